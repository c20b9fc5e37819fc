"""Triggers, controls and covers in the real program. Unit tests prove their timing."""
import pytest
from pymodbus.client import ModbusTcpClient

from control_support import let_polls_pass, relay_counts, rule_events, trigger, wait_problem, wait_rule_events
from harness import TIMEOUT, free_port, manual_module, wait_until
from harness.line import RtuLine
from relay_support import Switchings, outcome, site, wait_off
from web_support import Site

DI1, DO1, DO2 = 100, 104, 105  # of an N7222
ILLEGAL_ADDRESS = 2


def wait_on(device, coil):
    __tracebackhide__ = True
    wait_until(lambda: device.coils[coil], lambda: f"coil {coil} to go on; the writes: {device.writes}")


def test_triggers_join_each_kind_of_link_with_no_broker(gateway, modbus, broker, mqtt, cleanup, tmp_path):
    """Each module's input toggles a relay of the next. Only one of them has a `model`."""
    devices = {name: manual_module("N7222", serial) for serial, name in enumerate(("tcp", "caller", "line"), 1)}
    sources = {"caller": "tcp", "line": "caller", "tcp": "line"}
    line = cleanup.enter_context(RtuLine(tmp_path / "adapter", {7: devices["line"]}))
    listener = free_port()
    entries = [modbus(devices["tcp"]).entry("tcp", model="N7222"), {"name": "caller", "dial_in": {"serial_number": 2}},
               {"name": "line", "bus": "rs485", "unit_id": 7}]
    for entry in entries:
        entry["points"] = {"do1": {"triggers": [trigger(f"{sources[entry['name']]}/di1", "change", "toggle")]}}
        devices[entry["name"]].set(DI1, 1)
    console = Site(gateway, site(*entries, mqtt={"url": f"mqtt://127.0.0.1:{free_port()}"},
                                 buses=[{"name": "rs485", "device": str(line.path), "baud": 115200}],
                                 listeners=[{"port": listener}]))
    modbus(devices["caller"], listen=False).dial(listener)
    for name, device in devices.items():
        console.wait_module(name)
        device.wait_requests(3)
    assert [device.writes for device in devices.values()] == [[], [], []]

    for level, wait in ((0, wait_on), (1, wait_off)):
        for target, source in sources.items():
            devices[source].set(DI1, level)
            wait(devices[target], DO1)

    console.gateway.reload({**console.gateway.config, "mqtt": {"url": broker.url}})
    for target, source in sources.items():
        wait_rule_events(mqtt, target, ("do1", True, f"{source}/di1"), ("do1", False, f"{source}/di1"))
        assert devices[target].writes == [(5, DO1, [1]), (5, DO1, [0])]


def test_an_on_is_not_kept_for_a_module_that_is_away_but_an_off_is(polling, sim, mqtt):
    modules = sim("N7282P", "N7222")
    wall, lamps = modules.names
    modules.modules[1]["points"] = {"do1": {"triggers": [trigger(f"{wall}/di1", "rise", "on")]},
                                    "do2": {"triggers": [trigger(f"{wall}/di1", "rise", "off")]}}
    polling(*modules.modules)
    assert mqtt.command(lamps, {"do2": True})["ok"]
    modules.cut(lamps)
    mqtt.offline(lamps)
    modules.pulses(wall, 1, 1)
    mqtt.state(wall, count1=1)
    modules.restore(lamps)
    mqtt.state(lamps, do2=False)
    let_polls_pass(modules, lamps)
    assert relay_counts(modules, lamps, "rises") == [0, 1]
    wait_rule_events(mqtt, lamps, ("do2", False, f"{wall}/di1"))


def test_a_press_while_its_module_was_away_moves_nothing(polling, sim, mqtt):
    modules = sim("N7282P")
    wall, = modules.names
    modules.modules[0]["points"] = {"do1": {"triggers": [trigger("di1", "rise", "toggle")]}}
    polling(*modules.modules)
    modules.cut(wall)
    mqtt.offline(wall)
    modules.pulses(wall, 1, 1)
    modules.restore(wall)
    mqtt.state(wall, count1=1)
    let_polls_pass(modules, wall)
    assert modules.record(wall)["writes"] == []

    modules.pulses(wall, 1, 4)
    mqtt.state(wall, count1=5, do1=True)
    wait_rule_events(mqtt, wall, ("do1", True, "di1"))


def test_the_off_of_for_s_outlives_a_crash(polling, modbus, mqtt):
    peer = modbus(manual_module("N7222"))
    running = polling(peer.entry("stairs", points={"do1": {"triggers": [trigger("di1", "rise", "on", for_s=2)]}}))
    peer.device.set(DI1, 1)
    wait_on(peer.device, DO1)
    running.kill()
    running.start()
    wait_off(peer.device, DO1)
    wait_until(lambda: ("do1", False, "di1") in rule_events(mqtt, "stairs"), "the event of the OFF")
    assert peer.device.writes == [(5, DO1, [1]), (5, DO1, [0])]


def test_a_control_that_was_taken_over_stays_so_after_a_crash(polling, modbus, mqtt):
    peer = modbus(manual_module("N7222"))
    switchings = Switchings(peer.device)
    peer.device.set(DI1, 1)
    running = polling(peer.entry("pump", points={"do1": {"control": {"by": "di1"}}}))
    mqtt.state("pump", do1=True, do1_auto=True)
    peer.device.set(DO1, 0)
    wait_rule_events(mqtt, "pump", ("do1", True, "di1"), ("do1", True, "di1"))

    assert mqtt.command("pump", {"do1": False})["ok"]
    mqtt.state("pump", do1=False, do1_auto=False)
    running.kill()
    since = mqtt.mark()
    running.start()
    assert mqtt.wait("pump/state", since=since).json["do1_auto"] is False
    peer.device.wait_requests(10)
    assert not peer.device.coils[DO1]

    assert mqtt.command("pump", "ON", "do1_auto")["confirmed"] == {"do1_auto": True}
    mqtt.state("pump", do1=True, do1_auto=True)
    running.stop()
    assert switchings.of(DO1) == [1, 0, 1, 0]


def test_a_control_whose_write_is_refused_says_so_and_tries_again(polling, modbus, mqtt):
    peer = modbus(manual_module("N7222"))
    peer.device.set(DI1, 1)
    peer.device.read_only.add(DO1)
    polling(peer.entry("pump", points={"do1": {"control": {"by": "di1"}}}))
    wait_problem(mqtt, "do1: its control cannot switch it on")
    peer.device.read_only.remove(DO1)
    mqtt.state("pump", do1=True, do1_auto=True)
    mqtt.holds("gateway/info", problems=[])
    wait_rule_events(mqtt, "pump", ("do1", True, "di1"))


@pytest.mark.parametrize("rule", [{"control": {"by": "di1"}}, {"triggers": [trigger("di1", "change", "toggle")]}],
                         ids=["control", "trigger"])
def test_a_loop_through_the_wiring_is_stopped_with_the_relay_off(polling, modbus, mqtt, rule):
    peer = modbus(manual_module("N7222"))
    polling(peer.entry("loop", points={"do1": rule}))

    def opening_contact(_request, answer):
        peer.device.set(DI1, not peer.device.coils[DO1])
        return answer()
    peer.intercept = opening_contact
    wait_problem(mqtt, "do1: its rules switched it 20 times in 10 s")
    peer.device.wait_requests(10)
    assert (len(peer.device.writes), peer.device.coils[DO1]) == (20, 0)


def test_a_cover_keeps_its_position_across_a_stop_but_not_a_crash_in_motion(polling, sim, mqtt):
    modules = sim("T7004")
    name, = modules.names
    modules.modules[0]["covers"] = {"blind": {"open": "do1", "close": "do2", "travel_s": 2}}
    running = polling(*modules.modules)
    assert "do1" not in mqtt.state(name, blind=None, blind_position=None)
    assert outcome(mqtt.command(name, {"blind": 50})) == "wrong_state"
    assert outcome(mqtt.command(name, {"do1": True})) == "unknown_point"
    assert mqtt.command(name, "OPEN", "blind")["confirmed"] == {"blind": "opening"}
    mqtt.state(name, blind="open", blind_position=100)

    running.stop()
    since = mqtt.mark()
    running.start()
    assert mqtt.wait(f"{name}/state", since=since).json["blind_position"] == 100
    mqtt.online("gateway", name)
    assert mqtt.command(name, "CLOSE", "blind")["ok"]
    running.kill()
    wait_until(lambda: not any(relay_counts(modules, name, "on")), "the module to stop the motor")
    since = mqtt.mark()
    running.start()
    assert mqtt.wait(f"{name}/state", since=since).json.items() >= {"blind": None, "blind_position": None}.items()
    assert relay_counts(modules, name, "rises") == [1, 1, 0, 0]


def test_a_gate_that_does_not_move_is_null_and_takes_only_toggle(gateway, sim, mqtt):
    modules = sim("N7222")
    name, = modules.names
    modules.set_input(name, 1, True)
    modules.modules[0]["covers"] = {"gate": {"pulse": "do1", "closed": "di1", "travel_s": 1}}
    console = Site(gateway, site(*modules.modules))
    mqtt.state(name, gate="closed")
    assert console.command(name, {"gate": "CLOSE"}).json["confirmed"] == {"gate": "closed"}
    assert modules.record(name)["writes"] == []

    assert console.command(name, {"gate": "OPEN"}).json["ok"]
    mqtt.wait_latest(f"{name}/info", lambda info: "has not shown its move" in str(info.json.get("warnings")))
    mqtt.state(name, gate=None)
    refused = console.command(name, {"gate": "OPEN"})
    assert (refused.status, refused.json["error"]) == (409, "wrong_state")
    assert console.command(name, {"gate": "TOGGLE"}).json["ok"]
    assert relay_counts(modules, name, "rises") == [2, 0]


def test_the_modbus_server_refuses_the_relays_of_controls_and_covers(polling, modbus, mqtt):
    pump, motors = modbus(manual_module("N7222", 1)), modbus(manual_module("T7004", 2))
    port = free_port()
    polling(pump.entry("pump", points={"do1": {"control": {"by": "di1"}, "off_at_stop": False},
                                       "do2": {"triggers": [trigger("di2", "rise", "on")]}}),
            motors.entry("motors", covers={"blind": {"open": "do1", "close": "do2", "travel_s": 20},
                                           "gate": {"pulse": "do3", "closed": "pump/di2", "travel_s": 20}}),
            modbus_servers=[{"port": port, "writable": True, "units": {"1": "pump", "2": "motors"}}])
    with ModbusTcpClient("127.0.0.1", port=port, timeout=TIMEOUT) as client:
        for unit, coil in ((1, DO1), (2, 100), (2, 101), (2, 102)):
            assert client.write_coil(coil, True, slave=unit).exception_code == ILLEGAL_ADDRESS
        assert client.write_register(DO1, 1, slave=1).exception_code == ILLEGAL_ADDRESS
        assert not client.write_coil(DO2, True, slave=1).isError()
        assert not client.write_coil(103, True, slave=2).isError()
    assert (pump.device.writes, motors.device.writes) == ([(5, DO2, [1])], [(5, 103, [1])])
    mqtt.state("pump", do1_auto=True, do2=True)


def test_a_module_without_model_that_lacks_a_source_is_reported(polling, sim, mqtt):
    modules = sim("T7004", "N7222")
    tank, pump = modules.names
    modules.modules[1]["points"] = {"do1": {"control": {"by": f"{tank}/ai1", "on_below": 1, "off_above": 3}}}
    polling(*modules.modules)
    mqtt.wait_latest(f"{pump}/info", lambda info: f"{tank}/ai1" in str(info.json.get("warnings")))
    let_polls_pass(modules, pump)
    assert modules.record(pump)["writes"] == []
