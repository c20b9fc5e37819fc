"""`io2mqtt probe`, against pymodbus servers laid out from the manuals."""
import json
import re

import pytest

from harness import MODELS, Device, float_words, free_port, manual_module, run_cli


def probe(server, *arguments):
    return run_cli("probe", f"{server.host}:{server.port}", "--timeout-ms", 10000, *arguments)


@pytest.mark.parametrize("model", MODELS)
def test_every_model_is_identified_and_read_without_a_write(modbus, model):
    server = modbus(manual_module(model, serial=70000))
    server.device.set(101, 1)
    done = probe(server, "--json")
    seen = json.loads(done.stdout)
    assert (done.returncode, seen["model"], seen["serial_number"], seen["host"]) == (0, model, 70000, "127.0.0.1")
    assert [name for name, value in seen["state"].items() if value is True] == ["do2" if model == "T7004" else "di2"]
    assert {*seen["state"], *seen["settings"]} == {"ts", *(point["name"] for point in seen["points"])}
    assert None not in [*seen["state"].values(), *seen["settings"].values()]
    assert server.device.writes == []


def test_the_table_shows_values_and_the_dump_shows_registers(modbus):
    server = modbus({7: manual_module("NA7348V")})
    server.device.set(108, 0x3F99, 0x999A)
    shown = probe(server, "--unit-id", 7, "--dump").stdout
    assert re.search(r"Serial number +20417", shown)
    assert re.search(r"ai1 +1\.2 V +Analog input 1\n", shown)
    assert "100: 0000 0000 0000 0000 0000 0000 0000 0000 3f99 999a\n" in shown
    blocks = json.loads(probe(server, "--unit-id", 7, "--dump", "--json").stdout)["registers"]
    dumped = {at: word for block in blocks for at, word in enumerate(block["values"], block["address"])}
    assert dumped == server.device.holding


def test_counters_that_clear_on_read_are_not_read(modbus):
    server = modbus(manual_module("N7282P"))
    server.device.set(138, 11, 22, 33)
    server.device.set(171, 1)
    state = json.loads(probe(server, "--json", "--dump").stdout)["state"]
    assert [state["count1"], state["count2"], state["count3"]] == [11, None, 33]
    read = {at for request in server.requests for at in range(request.address, request.address + request.count)}
    assert read.isdisjoint({139, 147, 155})


def test_a_table_that_does_not_add_up_fails_but_is_still_dumped(modbus):
    server = modbus(manual_module("N7222", name=b"N7999", groups=[(3, 0, 9, 0)]))
    done = probe(server, "--dump")
    assert done.returncode == 1
    assert "add up" in done.stderr
    assert "N7999" in done.stdout and "19: 0003 0000 0009 0000" in done.stdout


def test_a_profile_can_be_tried_on_a_device_behind_a_transparent_port(modbus, tmp_path):
    server = modbus({3: Device(inputs=enumerate(float_words(230.5)))}, framing="rtu")
    file = tmp_path / "meter.json"
    file.write_text(json.dumps({"model": "meter", "points": [
        {"name": "voltage", "kind": "value", "table": "input", "address": 0, "type": "f32"}]}))
    arguments = ["--rtu", "--unit-id", 3, "--profile", file, "--json"]
    assert json.loads(probe(server, *arguments).stdout)["state"]["voltage"] == 230.5
    file.write_text('{"model": "meter"}')
    assert probe(server, *arguments).returncode == 78


def test_an_absent_module_fails_with_the_reason():
    address = f"127.0.0.1:{free_port()}"
    done = run_cli("probe", address)
    assert (done.returncode, done.stdout) == (1, "")
    assert "refused" in done.stderr
    assert "refused" in json.loads(run_cli("probe", address, "--json").stdout)["error"]


@pytest.mark.parametrize("arguments", [[], ["127.0.0.1:0"], ["127.0.0.1:x"], ["127.0.0.256"],
                                       ["127.0.0.1:{port}", "--unit-id", "256"]])
def test_wrong_usage(arguments):
    done = run_cli("probe", *(word.format(port=free_port()) for word in arguments))
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr
