"""`read`, and `probe` and `scan` on a serial port: directly, through the running gateway, and over HTTP."""
import json
import re
import signal
import subprocess
import termios

import pytest

from harness import BUILD, TIMEOUT, Device, float_words, free_port, manual_module, run_cli, wait_until
from harness.line import RtuLine, Terminal, meter
from web_support import Site

PATIENT = ("--timeout-ms", 10000)


@pytest.fixture
def line(cleanup, tmp_path):
    """line({unit: device}, {unit: (baud, has odd parity)}): a unit that is listed hears only at those settings."""
    def make(units, settings=None):
        made = cleanup.enter_context(RtuLine(tmp_path / "adapter", units))

        def answer_if_understood(body, answer):
            now = (made.baud, bool(made.control_flags & termios.PARODD))
            return answer() if (settings or {}).get(body[0], now) == now else b""
        made.script = answer_if_understood
        return made
    return make


def voltmeter():
    return Device(inputs=enumerate(float_words(230.2)[::-1]))


def clearing_module():
    """Its second counter, at 139, 147 and 155, clears on read."""
    module = manual_module("N7282P")
    module.set(138, 11, 22, 33)
    module.set(171, 1)
    return module


def places(found):
    return [(unit["unit_id"], unit["baud"], unit["parity"], unit.get("model")) for unit in found]


def post(site, route, signed=True, **query):
    return site.request("POST", f"/api/explore/{route}", json.dumps(query), signed)


def scan_ended(site):
    def look():
        scan = site.get("/api/explore/scan", signed=True).json
        return scan["state"] != "running" and scan
    return wait_until(look, "the scan to end", interval=0.05)


def test_read_shows_which_type_and_order_give_the_value(modbus):
    server = modbus(voltmeter())
    read = ["read", f"{server.host}:{server.port}", *PATIENT, "input"]
    assert re.search(r"\n +0 +f32 +\S+ +230\.2 +\S+ +\S+\n", run_cli(*read, 0).stdout)
    [first, second] = json.loads(run_cli(*read, "0x0", 2, "--json").stdout)["registers"]
    assert (first["f32"]["CDAB"], first["u32"]["ABCD"], second["u16"]) == (
        230.2, 0x33334366, {"ABCD": 0x4366, "BADC": 0x6643})
    assert "0x4366" in run_cli(*read, 1).stdout, "without a count, the last register is read alone"
    refused = run_cli(*read, 2)
    assert (refused.returncode, refused.stdout) == (1, "") and "illegal data address" in refused.stderr
    assert {request.function for request in server.requests} == {4}


@pytest.mark.parametrize("arguments, reason", [
    (["registers", 0], "holding"), (["holding", 400001], "no address"), (["holding", 0, 126], "1 to 125"),
    (["coil", 65535, 2], "past"), (["holding", 0, "--baud", 9600], "serial port"),
    (["holding", 0, "--rtu", "--unit-id", 0], "broadcast")])
def test_read_names_what_is_wrong_with_its_arguments(arguments, reason):
    done = run_cli("read", f"127.0.0.1:{free_port()}", *arguments)
    assert (done.returncode, done.stdout) == (2, "") and reason in done.stderr


def test_read_goes_around_a_counter_that_clears(modbus):
    server = modbus(clearing_module())
    done = run_cli("read", f"{server.host}:{server.port}", "holding", 138, 3, "--json", *PATIENT)
    assert json.loads(done.stdout)["values"] == [11, None, 33]
    assert not any(request.address <= 139 < request.address + request.count for request in server.requests)


def test_watch_prints_changes_and_gives_the_port_back(line, cleanup):
    device = meter()
    rs485 = line({1: device})
    read = ["read", str(rs485.path), "holding", "5", "1", "--json", "--timeout-ms", "10000"]
    watch = cleanup.enter_context(subprocess.Popen([BUILD / "io2mqtt", *read, "--watch", "--interval-ms", "20"],
                                                   stdout=subprocess.PIPE))
    cleanup.callback(watch.kill)
    device.wait_requests(3)
    assert "in use" in run_cli(*read).stderr
    device.set(5, 7)
    device.wait_requests(3)
    watch.send_signal(signal.SIGINT)
    assert [json.loads(text)["values"] for text in watch.communicate(timeout=TIMEOUT)[0].splitlines()] == [[1005], [7]]
    assert (watch.returncode, run_cli(*read).returncode) == (0, 0)


def test_probe_on_a_serial_port_identifies_or_takes_a_model(line):
    sensor = Device(inputs={1: 215, 2: 480})
    rs485 = line({1: manual_module("N7222"), 9: sensor}, {9: (4800, True)})
    assert "N7222" in run_cli("probe", rs485.path, *PATIENT).stdout
    probe = ["probe", rs485.path, "--unit-id", 9, "--baud", 4800, "--parity", "O", *PATIENT]
    assert "--model" in run_cli(*probe).stderr
    assert json.loads(run_cli(*probe, "--model", "xy-md02", "--json").stdout)["state"]["temperature"] == 21.5
    assert 'did you mean "xy-md02"' in run_cli(*probe, "--model", "xy-md2").stderr


def test_ascii_frames_on_a_serial_port(cleanup, tmp_path):
    port = cleanup.enter_context(Terminal(tmp_path / "adapter"))
    with subprocess.Popen([BUILD / "io2mqtt", "read", port.path, "holding", "107", "1", "--unit-id", "17",
                           "--ascii", "--data-bits", "7", "--parity", "even", "--json", "--timeout-ms", "10000"],
                          stdout=subprocess.PIPE) as read:
        assert port.read(17) == b":1103006B000180\r\n"
        port.write(b":110302022BBD\r\n")
        assert json.loads(read.communicate(timeout=TIMEOUT)[0])["values"] == [555]


def test_scan_finds_each_unit_at_its_own_settings(line, tmp_path):
    # Unit 3 has no holding register, and answers with an exception.
    rs485 = line({1: manual_module("N7222"), 3: voltmeter()}, {1: (19200, False), 3: (9600, True)})
    scan = ["scan", rs485.path, "--baud", "9600,19200", "--parity", "none,odd", "--timeout-ms", 400]
    done = run_cli(*scan, "--units", "1,3", "--json")
    assert places(json.loads(done.stdout)) == [(1, 19200, "none", "N7222"), (3, 9600, "odd", None)]
    assert (rs485.frames[0].body[0], rs485.frames[0].baud) == (1, 9600)
    assert {body[1] for body in rs485.bodies} == {3}
    (tmp_path / "found.json").write_text(run_cli(*scan, "--units", 1).stdout)
    assert "1 module" in run_cli("check", "--config", tmp_path / "found.json").stdout


def test_scan_says_that_the_adapter_echoes(line):
    rs485 = line({2: meter()})
    rs485.echo = True
    scan = ["scan", rs485.path, "--baud", 115200, "--parity", "none", "--json"]
    done = run_cli(*scan, "--timeout-ms", 20)
    assert done.returncode == 1 and "echo" in done.stderr
    assert places(json.loads(run_cli(*scan, "--units", 2, "--echo", *PATIENT).stdout)) == [(2, 115200, "none", None)]


def test_the_commands_go_through_a_gateway_that_holds_the_port_and_has_no_token(line, gateway, mqtt):
    module = manual_module("N7222")
    rs485 = line({1: module, 3: voltmeter()}, {1: (115200, False), 3: (9600, False)})
    site = Site(gateway, {"buses": [{"name": "rs485", "device": str(rs485.path), "baud": 115200}],
                          "modules": [{"name": "gate", "bus": "rs485", "unit_id": 1, "timeout_ms": 10000}]}, token=None)
    mqtt.online("gate")
    since, first = mqtt.mark(), len(rs485.frames)
    config = ("--config", site.gateway.config_file)
    done = run_cli("scan", rs485.path.resolve(), "--baud", "115200,9600", "--parity", "none", "--units", "1-3",
                   "--timeout-ms", 400, "--json", *config)
    found = json.loads(done.stdout)
    assert places(found) == [(1, 115200, "none", "N7222"), (3, 9600, "none", None)] and found[0]["module"] == "gate"
    asked = [body[0] for body in rs485.bodies[first:]]
    assert (2, 2) not in zip(asked, asked[1:]) and (2, 3) not in zip(asked, asked[1:]), "a poll follows each silence"
    assert "230.2" in run_cli("read", rs485.path, "input", 0, "--unit-id", 3, "--baud", 9600, *config).stdout
    assert json.loads(run_cli("probe", "gate", "--json", *config).stdout)["model"] == "N7222"
    assert mqtt.all("gate/availability", since) == [] and module.writes == []
    assert post(site, "read", False, host="127.0.0.1", port=free_port()).status == 403
    assert post(site, "scan", False, bus="rs485").status == 403


def test_the_commands_use_the_gateways_connection_and_spare_its_counters(modbus, gateway, mqtt):
    server = modbus(clearing_module())
    site = Site(gateway, {"modules": [server.entry("counter", poll_ms=3600000, timeout_ms=10000)]})
    mqtt.state("counter", count1=11)
    first = len(server.requests)
    config = ("--config", site.gateway.config_file, "--json")
    target = f"localhost:{server.port}"
    assert json.loads(run_cli("read", target, "holding", 138, 3, *config).stdout)["values"] == [11, None, 33]
    assert json.loads(run_cli("probe", target, *config).stdout)["state"]["count2"] is None
    [entry] = json.loads(run_cli("scan", "127.0.0.1/32", "--port", server.port, *config).stdout)
    assert entry["model"] == "N7282P"
    assert not any(request.address <= 139 < request.address + request.count for request in server.requests[first:])
    assert server.connections == 1
    assert post(site, "read", False, module="counter").status == 401
    assert post(site, "read", host="127.0.0.1", port=free_port()).status == 403


def test_over_http_a_scan_runs_stops_and_names_no_file(modbus, line, gateway, tmp_path):
    port = free_port()
    modbus(manual_module("T7004", serial=5), host="127.0.81.2", port=port)
    rs485 = line({2: voltmeter()})
    site = Site(gateway, configure=True)
    assert post(site, "scan", False, range="127.0.81.0/29", port=port).status == 401
    assert post(site, "scan", range="127.0.81.0/29", port=port, timeout_ms=3000).status == 202
    assert [found["entry"] for found in scan_ended(site)["found"]] == [
        {"name": "t7004-5", "host": "127.0.81.2", "port": port, "model": "T7004"}]

    for query in ({"device": "/dev/null"}, {"device": str(site.gateway.config_file)}, {"bus": "none"}, {},
                  {"device": str(rs485.path), "profile": "/etc/hostname"}, {"range": "127.0.0.0/8"},
                  {"device": str(rs485.path), "unit_id": 0}, {"device": str(rs485.path), "bauds": [[9600]]}):
        assert [post(site, route, **query).status for route in ("scan", "read")] == [400, 400], query

    assert post(site, "scan", device=str(rs485.path), timeout_ms=400).status == 202
    wait_until(lambda: site.get("/api/explore/scan", signed=True).json["found"], "a finding", interval=0.05)
    assert post(site, "scan", range="127.0.81.0/29", port=port).status == 409
    site.request("DELETE", "/api/explore/scan", signed=True)
    scan = scan_ended(site)
    assert (scan["state"], scan["bus_entry"]["device"], scan["found"][0]["entry"]["unit_id"]) == (
        "stopped", str(rs485.path), 2)
    assert 0 < scan["done"] < scan["total"] and scan["left_s"] > 60
    assert post(site, "read", device=str(rs485.path), unit_id=2, table="input", count=2,
                timeout_ms=3000).json["registers"][0]["f32"]["CDAB"] == 230.2
    assert post(site, "scan", device=str(rs485.path), timeout_ms=3000, units="9-99").status == 202
    site.gateway.stop()
