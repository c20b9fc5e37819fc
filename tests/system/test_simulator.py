"""io2mqtt-sim, as clients that we did not write see it."""
import json
import re
import socket
import subprocess
import time

import pytest
from pymodbus.client import ModbusTcpClient

from harness import BUILD, MODELS, TIMEOUT, float_words, free_port, is_listening, manual_module, run_cli, wait_until


def mbpoll(*arguments):
    """The values that it read, by address."""
    done = subprocess.run(["mbpoll", "-0", "-1", "-o", "10", *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return {int(address): float(value) for address, value in re.findall(r"^\[(\d+)\]:\s+(\S+)", done.stdout, re.M)}


class Client:
    def __init__(self, entry):
        self.modbus = ModbusTcpClient(entry["host"], port=entry["port"], timeout=TIMEOUT)
        assert self.modbus.connect()

    def read(self, address, count=1):
        return self.modbus.read_holding_registers(address, count=count, slave=1).registers

    def write(self, address, *values):
        assert not self.modbus.write_registers(address, list(values), slave=1).isError()


@pytest.fixture
def one(sim):
    """one(model) gives the Sim, the name of its module and a Client."""
    def make(model, **options):
        fleet = sim(model, **options)
        return fleet, fleet.names[0], Client(fleet.modules[0])
    return make


def exchange(sock, request):
    sock.sendall(bytes.fromhex(request))
    return sock.recv(300).hex(" ")


def test_mbpoll_reads_and_writes_the_modules(sim):
    fleet = sim("N7282P", "NA7348V", "T7004")
    counter, analog, relays = (("-p", module["port"], "127.0.0.1") for module in fleet.modules)
    fleet.set_input(fleet.names[0], 2, True)
    fleet.pulses(fleet.names[0], 1, 1234)
    fleet.set_analog(fleet.names[1], 1, 2.45)
    assert mbpoll("-t0", "-r100", "-c3", *counter) == {100: 0, 101: 1, 102: 0}
    assert mbpoll("-r138", "-c2", *counter) == {138: 1234, 139: 1}
    assert mbpoll("-t4:int", "-B", "-r2", *counter) == {2: 1001}
    assert mbpoll("-t4:float", "-B", "-r108", *analog) == {108: 2.45}
    assert mbpoll("-r156", *analog) == {156: 2450}
    mbpoll("-t0", "-r102", *relays, 1)
    assert [relay["on"] for relay in fleet.record(fleet.names[2])["relays"]] == [False, False, True, False]


def test_mbpoll_reads_the_meter_on_its_terminal(sim, tmp_path):
    link = tmp_path / "tty"
    link.symlink_to("/dev/pts/999999")
    meter = sim(meter=link)
    line = ("-mrtu", "-b9600", "-Pnone", link)
    assert mbpoll("-t3:float", "-B", "-r0", "-c3", *line) == {0: 230, 2: 10, 4: 2300}
    mbpoll("-t0", "-r0", *line, 0)
    assert mbpoll("-t3:float", "-B", "-r2", *line) == {2: 0}
    meter.stop()
    assert not link.is_symlink()


@pytest.mark.parametrize("model", MODELS)
def test_each_address_allows_what_the_manual_allows(one, model):
    _, _, client = one(model)
    manual, modbus = manual_module(model), client.modbus
    assert client.read(11, 7) == [manual.holding[address] for address in range(11, 18)]
    for address in range(99, 196):
        assert modbus.read_coils(address, count=1, slave=1).isError() != (address in manual.coils), address
        refused = modbus.read_holding_registers(address, count=1, slave=1).isError()
        assert refused != (address in manual.holding), address
        assert modbus.write_coil(address, False, slave=1).isError() != manual.validate(5, address), address
        assert modbus.write_register(address, 0, slave=1).isError() != manual.validate(6, address), address
    assert modbus.read_discrete_inputs(100, count=1, slave=1).exception_code == 1
    assert modbus.read_input_registers(100, count=1, slave=1).exception_code == 1

    size, groups = client.read(17, 2)
    table = client.read(19, 4 * groups)
    assert sum(count * (2 if is_float else 1) for count, is_float in zip(table[::4], table[3::4])) == size


def test_the_manuals_worked_frames_get_their_worked_replies(sim):
    fleet = sim("N7222")
    fleet.set_input(None, 1, True)
    with socket.create_connection(("127.0.0.1", fleet.modules[0]["port"]), TIMEOUT) as sock:
        assert exchange(sock, "00 01 00 00 00 06 01 01 00 64 00 04") == "00 01 00 00 00 04 01 01 01 05"
        assert exchange(sock, "00 01 00 00 00 06 01 05 00 68 ff 00") == "00 01 00 00 00 06 01 05 00 68 ff 00"
        assert exchange(sock, "00 01 00 00 00 08 01 0f 00 68 00 02 01 03") == "00 01 00 00 00 06 01 0f 00 68 00 02"
        assert exchange(sock, "00 02 00 00 00 06 01 03 00 64 00 7e") == "00 02 00 00 00 03 01 83 03"
        assert exchange(sock, "00 03 00 00 00 07 01 10 00 6c 00 02 04") == "00 03 00 00 00 03 01 90 03"
        assert exchange(sock, b"GET / HTTP/1.0\r\n\r\n".hex()) == ""


def test_counters_wrap_latch_and_clear_on_read(one):
    fleet, name, client = one("N7282P")
    fleet.pulses(name, 1, 65540)
    fleet.set_input(name, 1, True)
    assert [client.read(address)[0] for address in (122, 130, 138, 146, 154)] == [1, 1, 5, 4, 9]
    client.write(122, 0)
    client.write(170, 1)
    assert [client.read(address)[0] for address in (122, 138, 138)] == [0, 5, 0]
    assert fleet.record(name)["inputs"][0] == {"level": True, "rises": 65541, "falls": 65540}


def test_a_pulse_train_shows_in_the_frequency(one):
    fleet, name, client = one("N7282P")
    fleet.control("move", name, rate=0, pulse_hz=50)
    wait_until(lambda: 49 <= client.read(185)[0] <= 51, "50 Hz")
    assert client.read(145)[0] >= 49


def test_a_tank_gives_4_to_20_ma_into_200_ohms_and_nothing_through_a_broken_wire(one):
    fleet, name, client = one("NA7348V", rate=200, options=["--tank"])
    first, = client.read(156)
    assert 1280 <= first <= 3840
    wait_until(lambda: client.read(156) != [first], "the level to move")
    for state, millivolts in [({"percent": 0}, 800), ({"percent": 100}, 4000), ({"percent": 100, "broken": True}, 0)]:
        fleet.tank(name, 1, **state)
        assert client.read(156) == [millivolts]


def test_a_tap_gives_pulses_at_its_flow_until_it_is_closed(one):
    fleet, name, client = one("N7282P", options=["--tap", 600])
    wait_until(lambda: client.read(139)[0] > 0, "the tap of the command line")
    before = time.monotonic()
    fleet.tap(name, 3, 60, pulses_per_litre=500)
    opened = time.monotonic()
    wait_until(lambda: client.read(140)[0] >= 100, "100 pulses")
    closing = time.monotonic()
    fleet.tap(name, 3, 0)
    closed = time.monotonic()
    assert 500 * (closing - opened) - 1 <= client.read(140)[0] <= 500 * (closed - before)


def test_a_button_is_pressed_once_or_twice_and_released(one):
    fleet, name, _ = one("N7222")
    fleet.button(name, 1, "short")
    fleet.button(name, 2, "double")
    wait_until(lambda: fleet.record(name)["inputs"] == [{"level": False, "rises": count, "falls": count}
                                                        for count in (1, 2)], "the presses to end")


def test_the_module_ends_a_pulse_by_itself(one):
    fleet, name, client = one("N7222")
    client.write(108, 200)
    start = time.monotonic()
    client.write(104, 1, 1)
    wait_until(lambda: client.read(104, 2) == [0, 1], "the relay to drop")
    assert time.monotonic() - start >= 0.2
    assert fleet.record(name)["relays"][0] == {"on": False, "rises": 1, "pulse_ms": 200}


def test_a_power_cycle_loses_counts_and_keeps_settings(one):
    fleet, name, client = one("N7282P")
    fleet.pulses(name, 1, 30)
    client.write(116, 1, 0, 0, 1)
    fleet.power_cycle(name)
    assert fleet.record(name)["connected"] == 0
    client = Client(fleet.modules[0])
    assert client.read(116, 4) == [0, 1, 0, 1]
    assert client.read(138) == [0]


def test_gain_and_offset_apply_to_the_voltage(one):
    fleet, name, client = one("NA7348V")
    fleet.set_analog(name, 2, 1.5)
    client.write(126, *float_words(2))
    client.write(142, *float_words(0.25))
    assert client.read(110, 2) == float_words(3.25)
    assert client.read(157) == [3250]


def test_the_record_holds_the_times_of_writes_and_of_changes_read(one):
    fleet, name, client = one("N7222", timestamps=True)
    client.read(100, 2)
    fleet.set_input(name, 2, True)
    before = time.monotonic()
    client.read(100, 2)
    client.write(105, 1)
    client.read(100, 2)
    record = fleet.control("record", name, clear=True)["modules"][name]
    [change], [write] = record["changes"], record["writes"]
    assert before < change.pop("at") < write.pop("at") < time.monotonic()
    assert (change, write) == ({"input": 2, "value": True}, {"function": 16, "address": 105, "values": [1]})
    assert (record["requests"], record["polls"]) == (4, 3)
    assert fleet.record(name)["writes"] == []


def test_inputs_move_until_they_are_stilled(sim):
    fleet = sim("N7222", rate=200)
    wait_until(lambda: all(each["falls"] > 3 for each in fleet.record(fleet.names[0])["inputs"]), "movement")
    fleet.move(0)
    still = fleet.records()
    assert all(fleet.records() == still for _ in range(200))


def test_a_cut_module_refuses_connections_until_it_is_restored(sim):
    fleet = sim("N7222:2")
    fleet.cut(fleet.names[0])
    assert [is_listening(module["port"]) for module in fleet.modules] == [False, True]
    fleet.restore()
    assert Client(fleet.modules[0]).read(3) == [1001]


def test_a_module_dials_until_it_gets_through_and_again_when_dropped(sim):
    port = free_port()
    sim("T7004", dial=port, first_serial=0x1234)
    with socket.create_server(("127.0.0.1", port)) as listener:
        listener.settimeout(TIMEOUT)
        for _ in range(2):
            with listener.accept()[0] as sock:
                assert exchange(sock, "00 07 00 00 00 06 01 03 00 03 00 01") == "00 07 00 00 00 05 01 03 02 12 34"


def test_a_bad_control_request_is_answered_with_its_cause(sim):
    fleet = sim("N7222")
    for line, cause in [('{"do": "set", "input": 3, "value": true}', "from 1 to 2"), ('{"do": "jump"}', "power_cycle"),
                        ('{"do": "analog", "input": 1, "volts": 1}', "no input"), ("{", "parse error"),
                        ('{"do": "tap", "input": 1, "litres_per_min": 1}', "no input"),
                        ('{"do": "button", "input": 1, "gesture": 3}', "short, long or double"),
                        ('{"do": "cut", "module": "pump"}', 'no module "pump"'), ("[]", "array")]:
        answer = fleet.send(line)
        assert answer["ok"] is False and cause in answer["error"]


def test_with_no_arguments_it_prints_entries_for_one_of_each_model():
    with subprocess.Popen([BUILD / "io2mqtt-sim"], stdout=subprocess.PIPE, text=True) as process:
        try:
            entries = json.loads("".join(process.stdout.readline() for _ in range(len(MODELS) + 2)))
            assert all(entry["host"] == "127.0.0.1" and is_listening(entry["port"]) for entry in entries)
        finally:
            process.terminate()
    assert process.returncode == 0
    assert sorted(entry["name"].split("-")[0].upper() for entry in entries) == sorted(MODELS)


@pytest.mark.parametrize("arguments, status, cause", [
    (["N9999"], 2, "the models are N7222"),
    (["N7222:0"], 2, "count"),
    (["--dial", "8008"], 2, "HOST:PORT"),
    (["--rate", "nan"], 2, "--rate"),
    (["N7222:10", "--port", "65530"], 1, "lower --port"),
    (["--meter", "precious"], 1, "File exists"),
])
def test_wrong_arguments_are_explained(tmp_path, arguments, status, cause):
    (tmp_path / "precious").write_text("kept")
    done = run_cli(*arguments, program="io2mqtt-sim", cwd=tmp_path)
    assert done.returncode == status and cause in done.stderr
    assert (tmp_path / "precious").read_text() == "kept"
