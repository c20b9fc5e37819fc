"""Signals from the registers to MQTT, the API and Home Assistant. Unit tests prove their timing."""
import json
import re

import pytest
from pymodbus.client import ModbusTcpClient

from device_support import point
from harness import ROOT, TIMEOUT, Device, free_port, manual_module, run_cli, wait_until
from harness.home_assistant import UNKNOWN, HomeAssistant
from relay_support import site
from web_support import Site

GUIDE = (ROOT / "docs/current-loop.md").read_text()
COUNT1 = 138  # of an N7282P


def events(mqtt, name, since=0):
    """Without the fields that each event has, and without those that came twice."""
    unique = {message.json["seq"]: message.json for message in mqtt.all(f"{name}/event", since)}
    return [{key: value for key, value in event.items() if key not in ("ts", "epoch", "seq")}
            for event in unique.values()]


def wait_events(mqtt, name, count, since=0):
    __tracebackhide__ = True
    wait_until(lambda: len(events(mqtt, name, since)) >= count, lambda: f"{count} of {events(mqtt, name, since)}")
    return events(mqtt, name, since)


def edge(name, value, **more):
    return {"type": "input", "point": name, "value": value, "rises": int(value), "falls": int(not value), **more}


def gesture(name, which, **more):
    return {"type": "button", "point": name, "gesture": which, **more}


def described(mqtt, name):
    info = mqtt.wait_latest(f"{name}/info", lambda message: message.json.get("points")).json
    return {entry["name"]: entry for entry in info["points"]}


def warnings(mqtt, name, pattern):
    __tracebackhide__ = True
    return mqtt.wait_latest(f"{name}/info", lambda message: any(
        re.search(pattern, warning) for warning in message.json.get("warnings", []))).json["warnings"]


def let_polls_pass(modules, count):
    name = modules.names[0]
    first = modules.record(name)["polls"]
    wait_until(lambda: modules.record(name)["polls"] >= first + count, f"{count} more polls")


def test_the_level_sensor_of_the_guide(gateway, sim, broker, mqtt):
    modules = sim("NA7348V")
    module, = modules.names
    modules.tank(module, 1, percent=50)
    config = json.loads(re.search(r"```json\n(.*?)```", GUIDE, re.S)[1])
    config["mqtt"]["url"] = broker.url
    config["modules"][0].update(host=modules.modules[0]["host"], port=modules.modules[0]["port"])
    console, home = Site(gateway, config), HomeAssistant(mqtt)
    assert run_cli("check", "--config", console.gateway.config_file).stderr == ""

    half_full = {"ai1": 1.75, "full": False, "broken_wire": False}
    mqtt.state("tank", **half_full)
    assert console.wait_module("tank")["state"].items() >= half_full.items()
    points = described(mqtt, "tank")
    assert points["ai1"].items() >= {"unit": "m", "valid": [-0.09, 3.72]}.items()
    assert points["full"].items() >= {"type": "bool", "writable": False, "derived": {
        "threshold": "ai1", "above": 3.2, "hysteresis": 0.1, "for_s": 0}}.items()
    level, full = home.entity("tank", "sensor", "Level"), home.entity("tank", "binary_sensor", "Full")
    broken = home.entity("tank", "binary_sensor", "Broken wire")
    assert (level.config["unit_of_measurement"], broken.config["device_class"]) == ("m", "problem")

    for percent, metres, is_full in [(96, 3.36, True), (90, 3.15, True), (88, 3.08, False), (0, 0, False)]:
        modules.tank(module, 1, percent=percent)
        mqtt.state("tank", ai1=metres, full=is_full)
        full.shows("on" if is_full else "off")
    since = mqtt.mark()
    modules.tank(module, 1, broken=True)
    mqtt.state("tank", ai1=None, full=None, broken_wire=True)
    assert mqtt.all("tank/state", since)[0].json["broken_wire"] is False
    assert warnings(mqtt, "tank", "ai1") == [re.search(r"```text\n(.*)", GUIDE)[1]]
    broken.shows("on")
    assert (level.state, full.state) == (UNKNOWN, UNKNOWN)

    modules.tank(module, 1, percent=50)
    level.shows(1.75)
    mqtt.wait_latest("tank/info", lambda message: not message.json.get("warnings"))
    assert wait_events(mqtt, "tank", 4) == [
        edge("full", True), edge("full", False), edge("broken_wire", True), edge("broken_wire", False)]
    assert all(-0.09 <= (message.json["ai1"] or 0) <= 3.72 for message in mqtt.all("tank/state"))
    assert mqtt.command("tank", {"full": False})["error"] == "read_only"


def test_the_example_of_the_reference_page_passes_check(gateway):
    entry = json.loads(re.search(r"```json\n(.*?)```", (ROOT / "docs/signals.md").read_text(), re.S)[1])
    done = run_cli("check", "--config", gateway({"modules": [entry]}, start=False).config_file)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_profile_gives_defaults_and_a_module_changes_them(polling, modbus, mqtt):
    profile = {"model": "plant", "points": [
        point("pressure", "value", 0, scale=0.001, range={"from": [4, 20], "to": [0, 16]}, valid=[-0.4, 17]),
        point("current", "value", 1, scale=0.01, unit="A", factor=20),
        point("door", "di", 2, debounce_ms=3600000), point("bell", "di", 3, gestures={"double_ms": 0}, events=False)]}
    server = modbus({unit: Device(holding={0: 12000, 1: 250, 2: 0, 3: 0}) for unit in (1, 2)})
    polling(server.entry("plain", model="plant"), server.entry("changed", model="plant", unit_id=2, points={
        "pressure": {"valid": [-5, 17]}, "current": {"factor": 40}, "door": {"debounce_ms": 60},
        "bell": {"gestures": False}}), profiles=[profile], home_assistant={})
    mqtt.state("plain", pressure=8, current=50)
    mqtt.state("changed", pressure=8, current=100)
    assert HomeAssistant(mqtt).entity("changed", "sensor", "Current").config.items() >= {
        "device_class": "current", "unit_of_measurement": "A"}.items()

    for device in server.units.values():
        device.set(0, 0, 250, 1, 1)
    mqtt.state("changed", pressure=-4, door=True, bell=True)
    assert wait_events(mqtt, "plain", 1) == [gesture("bell", "long")]
    mqtt.state("plain", pressure=None, door=False, bell=True)
    assert wait_events(mqtt, "changed", 1) == [edge("door", True)]


def test_a_command_outside_valid_is_refused(polling, modbus, mqtt):
    server = modbus(manual_module("N7282P"))
    polling(server.entry("io", points={"do1_pulse_ms": {"valid": [0, 500]}, "count1": {"valid": [0, 1e6]}}))
    assert mqtt.command("io", {"do1_pulse_ms": 501})["message"] == "do1_pulse_ms must be from 0 to 500, not 501"
    assert mqtt.command("io", {"count1": 2e6})["error"] == "out_of_range"
    assert server.device.writes == []
    assert mqtt.command("io", {"do1_pulse_ms": 500})["confirmed"] == {"do1_pulse_ms": 500}


def test_a_debounced_input_hides_its_bounces_and_its_counter_counts_them(polling, sim, mqtt):
    modules = sim("N7282P")
    module, = modules.names
    polling({**modules.modules[0], "points": {"di1": {"debounce_ms": 90}}, "derived": {"opened": {"starts": "di1"}}})
    modules.pulses(module, 1, 5)
    mqtt.state(module, count1=5, di1=False, opened=0)
    modules.set_input(module, 1, True)
    mqtt.state(module, count1=6, di1=True, opened=1)
    assert wait_events(mqtt, module, 1) == [edge("di1", True)]


@pytest.mark.parametrize("model", ["N7282P", "N7222"], ids=["with edge counters", "without"])
def test_gestures_are_events_and_event_types(model, polling, sim, mqtt):
    modules = sim(model)
    module, = modules.names
    # Each step waits for the gateway, so a slow machine must not make a short press long, or part a double one.
    polling({**modules.modules[0], "points": {
        "di1": {"label": "Hall", "gestures": {"long_ms": 200}},
        "di2": {"label": "Bell", "gestures": {"long_ms": 60000, "double_ms": 2000}, "events": False}}},
        home_assistant={})
    home = HomeAssistant(mqtt)
    hall, bell = home.entity(module, "event", "Hall press"), home.entity(module, "event", "Bell press")
    assert described(mqtt, module)["di1"]["gestures"] == {"long_ms": 200, "double_ms": 300}

    modules.set_input(module, 1, True)
    assert wait_events(mqtt, module, 2) == [edge("di1", True), gesture("di1", "long")]
    modules.set_input(module, 1, False)
    for level in 3 * [True, False]:
        modules.set_input(module, 2, level)
        mqtt.state(module, di2=level)
    assert wait_events(mqtt, module, 5)[2:] == [edge("di1", False), gesture("di2", "double"), gesture("di2", "short")]
    home.catch_up()
    assert [[fired["event_type"] for fired in entity.fired] for entity in (hall, bell)] == [
        ["press", "long"], ["double", "short"]]


def test_what_happens_while_the_broker_is_away_waits_in_the_outbox(gateway, sim, broker, proxy, mqtt):
    modules = sim("N7282P")
    module, = modules.names
    path, home = proxy(broker.port), HomeAssistant(mqtt)
    running = gateway(site({**modules.modules[0],
                            "points": {"di1": {"gestures": {"double_ms": 0}, "events": False}},
                            "derived": {"counted": {"threshold": "count1", "above": 0}}},
                           mqtt={"url": f"mqtt://127.0.0.1:{path.port}"}, home_assistant={}))
    button = home.entity(module, "event", "Input 1 press")
    mqtt.state(module, counted=False)
    path.stop()
    mqtt.offline("gateway")
    modules.pulses(module, 1, 1)  # a whole press between two polls
    let_polls_pass(modules, 3)
    running.stop()
    path.start()
    running.start()
    assert wait_events(mqtt, module, 2) == [
        gesture("di1", "short", replayed=True), edge("counted", True, replayed=True)]
    mqtt.state(module, counted=True)
    modules.pulses(module, 1, 1)
    assert wait_events(mqtt, module, 3)[2:] == [gesture("di1", "short")]
    home.catch_up()
    assert [fired["event_type"] for fired in button.fired] == ["short"]


def test_nothing_fires_from_a_start_a_reload_or_an_outage(gateway, sim, mqtt):
    modules = sim("N7282P")
    module, = modules.names
    modules.set_input(module, 1, True)
    entry = {**modules.modules[0], "poll_ms": 25,
             "points": {"di1": {"gestures": {"long_ms": 100, "double_ms": 0}, "events": False},
                        "di2": {"gestures": {"double_ms": 0}, "events": False}, "di3": {"events": False}},
             "derived": {"held": {"threshold": "count1", "above": 0}, "gone": {"missing": "count1"},
                         "flow": {"rate": "count3", "per": "s", "zero_after_s": 1}, "presses": {"starts": "di1"}}}
    running = gateway(site(entry))

    def is_quiet(since):
        mqtt.wait(f"{module}/state", lambda message: message.json["flow"] is None, since)
        return mqtt.state(module, flow=0, held=True, gone=False, presses=0) and events(mqtt, module) == []

    def reload():
        entry["refresh_s"] = 61
        running.reload(site(entry))

    def outage():
        modules.cut()
        mqtt.offline(module)
        modules.pulses(module, 2, 1)
        modules.pulses(module, 3, 500)
        modules.restore()

    assert is_quiet(0)
    for upset in (running.restart, reload, outage):
        since = mqtt.mark()
        upset()
        assert is_quiet(since), upset
    # The end of the press whose start was not seen is no gesture either. The press after it shows that all have come.
    modules.set_input(module, 1, False)
    modules.pulses(module, 2, 1)
    assert wait_events(mqtt, module, 1) == [gesture("di2", "short")]
    assert {message.json["flow"] for message in mqtt.all(f"{module}/state")} == {None, 0}


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_hours_starts_and_a_standing_alarm_outlive_the_gateway(end, gateway, sim, mqtt):
    modules = sim("N7222")
    module, = modules.names
    console = Site(gateway, site({**modules.modules[0], "derived": {
        "run": {"hours": "do1"}, "starts": {"starts": "do1"}, "service": {"threshold": "run", "above": 1000}}},
        store={"save_s": 1}, home_assistant={}))
    home = HomeAssistant(mqtt)
    hours = home.entity(module, "sensor", "Run")
    assert hours.config.items() >= {"device_class": "duration", "unit_of_measurement": "h",
                                    "state_class": "total_increasing"}.items()
    mqtt.state(module, run=0, starts=0, service=False)
    assert home.entity(module, "number", "Run dial").set(1000) == {"ok": True, "confirmed": {"run": 1000}}
    assert mqtt.command(module, {"run": -1})["error"] == "out_of_range"
    for value in (True, False, True):
        assert mqtt.command(module, {"do1": value})["ok"]
    before = mqtt.state(module, starts=2, service=True)["run"]
    assert 1000 < before < 1000 + TIMEOUT / 3600
    assert wait_events(mqtt, module, 1) == [edge("service", True)]
    # A total that is set is on disk before its result, and with it all else of the module.
    assert console.command(module, {"starts": 40}).json == {"ok": True, "confirmed": {"starts": 40}}

    getattr(console.gateway, end)()
    mqtt.offline("gateway")
    since = mqtt.mark()
    console.gateway.start()
    first = mqtt.wait(f"{module}/state", since=since).json
    assert (first["starts"], first["service"]) == (40, True) and before <= first["run"] < before + TIMEOUT / 3600
    mqtt.wait_latest(f"{module}/state", lambda message: message.json["run"] > first["run"])
    assert mqtt.command(module, {"do1": False})["ok"] and mqtt.command(module, {"run": 0})["ok"]
    hours.shows(0)
    assert [(event["point"], event["value"]) for event in wait_events(mqtt, module, 2)] == [
        ("service", True), ("service", False)]


def test_rates_and_a_sum_on_a_bus_and_without_a_model(gateway, sim, mqtt, tmp_path):
    modules = sim("N7282P", serial=tmp_path / "tty")
    module, = modules.names
    litres = {"scale": 0.1, "unit": "L", "device_class": "water"}
    gateway(site({**modules.modules[0], "poll_ms": 30,
                  "points": {"count1": litres, "count2": litres, "di1": {"events": False}},
                  "derived": {"flow": {"rate": "count1", "per": "min", "zero_after_s": 1},
                              "rest": {"sum": ["count1", "-count2"]}, "level": {"threshold": "ai1", "above": 1}}},
                 buses=[{"name": "rs485", "device": str(tmp_path / "tty"), "baud": 921600}], home_assistant={}))
    home = HomeAssistant(mqtt)
    flow, rest = home.entity(module, "sensor", "Flow"), home.entity(module, "sensor", "Rest")
    assert [(entity.config["device_class"], entity.config["unit_of_measurement"], entity.config["state_class"])
            for entity in (flow, rest)] == [("volume_flow_rate", "L/min", "measurement"), ("water", "L", "total")]
    assert warnings(mqtt, module, "level") == ['the derived point level is left out: N7282P has no point "ai1"']

    flow.shows(0)
    modules.pulses(module, 2, 3)
    rest.shows(-0.3)
    assert mqtt.command(module, {"count1": 5000})["ok"]
    rest.shows(4999.7)
    modules.tap(module, 1, litres_per_min=120, pulses_per_litre=10)
    wait_until(lambda: flow.state != UNKNOWN and 114 <= flow.state <= 126, flow)
    modules.tap(module, 1, 0)
    flow.shows(0)
    for state in (message.json for message in mqtt.all(f"{module}/state")):
        assert (state["flow"] or 0) < 240, "the dial showed as a flow"
        assert state["rest"] == pytest.approx(state["count1"] - state["count2"])


def test_a_spike_of_a_total_is_never_published_and_a_jump_that_lasts_is(polling, modbus, mqtt):
    def words(kwh):
        return divmod(round(kwh * 10), 0x10000)

    profile = {"model": "meter", "points": [point("energy", "total", 0, type="u32", scale=0.1, unit="kWh")]}
    server = modbus(Device(holding=enumerate(words(12000))))
    polling(server.entry("m", model="meter", derived={"power": {"rate": "energy", "per": "h"}}), profiles=[profile])
    assert described(mqtt, "m")["power"]["unit"] == "kW"

    spike = iter(10 * [200000000])

    def intercept(_request, answer):
        server.device.set(0, *words(next(spike, 12000.1)))
        return answer()
    server.intercept = intercept
    mqtt.state("m", energy=12000.1)
    assert {message.json["energy"] for message in mqtt.all("m/state")} == {12000, 12000.1}

    server.intercept = None
    server.device.wait_requests(2)
    server.device.set(0, *words(200000000))
    mqtt.state("m", energy=200000000)
    assert wait_events(mqtt, "m", 1) == [{"type": "total_jump", "point": "energy", "from": 12000.1, "to": 200000000}]
    assert {message.json["power"] for message in mqtt.all("m/state")} == {None}


def test_check_says_that_min_and_max_do_not_make_a_reading_null(gateway):
    profile = {"model": "pump", "points": [point("pressure", "value", 0, type="i16", min=0, max=10)]}
    entry = {"name": "p", "host": "127.0.0.1", "port": free_port(), "model": "pump"}
    stopped = gateway({"modules": [entry]}, profiles=[profile], start=False)
    done = run_cli("check", "--config", stopped.config_file)
    assert done.returncode == 0 and re.search('pressure .* limit only commands.* add "valid"', done.stderr)
    stopped.configure({"modules": [{**entry, "points": {"pressure": {"valid": [0, 10]}}}]})
    done = run_cli("check", "--config", stopped.config_file)
    assert (done.returncode, done.stderr) == (0, "")


def test_other_masters_and_the_commands_that_read_see_only_registers(gateway, modbus, mqtt):
    server, port = modbus(manual_module("N7282P")), free_port()
    server.device.set(COUNT1, 7)
    console = Site(gateway, site(server.entry("io", points={"di1": {"debounce_ms": 100}}, derived={
        "run": {"hours": "do1"}, "starts": {"starts": "do1"}, "flow": {"rate": "count1", "per": "s"}}),
        modbus_servers=[{"port": port, "units": {"1": "io"}, "writable": True}]))
    mqtt.state("io", starts=0)
    with ModbusTcpClient("127.0.0.1", port=port, timeout=TIMEOUT) as client:
        assert client.read_holding_registers(0, count=4, slave=1).registers == [
            server.device.holding[address] for address in range(4)]
        assert not client.write_coil(116, True, slave=1).isError()
    mqtt.state("io", do1=True, starts=1)
    assert server.device.writes == [(5, 116, [1])]

    def run(*arguments):
        done = run_cli(*arguments, "--config", console.gateway.config_file, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)
    assert run("read", "io", "holding", COUNT1)["values"][0] == 7
    probed = run("probe", "io")["state"]
    assert probed["count1"] == 7 and not probed.keys() & {"run", "starts", "flow"}
