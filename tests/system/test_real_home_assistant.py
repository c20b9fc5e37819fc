"""The gateway and the examples of docs/home-assistant.md, against a real Home Assistant.

IO2MQTT_HA_PYTHON names a Python that can import it. A warning about the gateway's messages fails a test.
"""
import json
import re
import struct
import tempfile
import time

import pytest

from harness import MODELS, ROOT, Broker, Device, float_words, manual_module, run_cli, wait_until
from harness.real_home_assistant import PYTHON, RealHomeAssistant

pytestmark = [pytest.mark.skipif(not PYTHON, reason="IO2MQTT_HA_PYTHON is not set"), pytest.mark.unsanitized]

PAGE = (ROOT / "docs/home-assistant.md").read_text()
WATER_METER, GATE_OPENER = map(json.loads, re.findall(r"```json\n(.*?)```", PAGE, re.S))
AUTOMATIONS = re.findall(r"```yaml\n(.*?)```", PAGE, re.S)
NO_READING = ("unknown", "unavailable")
PATIENT = {"poll_ms": 200, "timeout_ms": 10000}


@pytest.fixture
def broker(tmp_path, cleanup):
    """It also listens on a Unix socket, whose path must be short."""
    path = cleanup.enter_context(tempfile.TemporaryDirectory()) + "/mqtt"
    made = cleanup.enter_context(Broker(tmp_path / "broker", config=f"listener 0 {path}"))
    made.socket = path
    return made.start()


@pytest.fixture
def home(tmp_path, cleanup, broker, mqtt):
    running = cleanup.enter_context(RealHomeAssistant(tmp_path / "home", broker.socket, AUTOMATIONS)).start()
    mqtt.wait("/homeassistant/status")
    return running


def at(modules, entry):
    return {**entry, "host": modules.modules[0]["host"], "port": modules.modules[0]["port"]}


def of_device(states, name, *platforms):
    return {entity: state for entity, state in states.items()
            if re.match(rf"({'|'.join(platforms) or '[a-z_]+'})\.{name}_", entity)}


def wait_for_readings(home, mqtt, name, device=None):
    """Waits until each entity that the module's discovery message enables is there, with a reading if it has one."""
    components = mqtt.wait(f"/homeassistant/device/io2mqtt__io2mqtt__{name}/config").json["components"].values()
    count = sum(component.get("enabled_by_default", True) for component in components)

    def complete(states):
        own = of_device(states, device or name)
        return len(own) == count and all(
            state["state"] not in (("unavailable",) if entity.startswith(("button", "event")) else NO_READING)
            for entity, state in own.items())
    return home.wait_states(complete, lambda: f"{count} entities, not {of_device(home.ask('states'), device or name)}")


def text_words(text, length):
    return struct.unpack(f">{length}H", text.encode().ljust(2 * length, b"\0"))


@pytest.mark.parametrize("language", ["en", "zh"])
def test_every_built_in_model_is_taken(language, home, gateway, sim, mqtt):
    models = sorted(path.stem for path in (ROOT / "config/profiles").glob("*.json"))
    entries = sim(*models).modules
    gateway({"home_assistant": {"language": language}, "defaults": {"poll_ms": 5000, "timeout_ms": 10000},
             "modules": [{**entry, "name": f"m{number}", "all_points": True} for number, entry in enumerate(entries)]})
    for number in range(len(models)):
        states = wait_for_readings(home, mqtt, f"m{number}")
    relay = home.ask("entities")[f"io2mqtt__io2mqtt__m{models.index(MODELS[0])}__do1-switch"]
    assert states[relay]["friendly_name"].endswith({"en": " Relay 1", "zh": " 继电器 1"}[language])


def test_every_kind_of_entity_shows_its_reading_and_sends_its_command(home, gateway, modbus, mqtt):
    def holding(name, kind, address, **keys):
        return {"name": name, "kind": kind, "table": "holding", "address": address, **keys}
    profile = {"model": "boiler", "points": [
        {"name": "flame", "kind": "di", "table": "discrete", "address": 0},
        {"name": "pump", "kind": "do", "table": "coil", "address": 0},
        {"name": "latch", "kind": "value", "table": "coil", "address": 1, "writable": True, "max": 0},
        holding("current", "value", 0, scale=0.1, unit="A"),
        holding("current_limit", "setting", 1, scale=0.1, min=5, max=63, unit="A"),
        holding("mode", "setting", 2, options={"0": "None", "1": "It's {{ on }}"}),
        holding("phase", "value", 3, options={"0": "Idle", "1": "Burning"}),
        holding("energy", "total", 4, type="f32", unit="kWh"),
        holding("reset", "action", 6, value=90),
        holding("code", "setting", 7, write_only=True),
        holding("note", "value", 10, type="string", length=4),
        holding("serviced", "value", 20, type="string", length=14, device_class="timestamp"),
        holding("built", "value", 40, type="string", length=5, device_class="date")]}
    server = modbus(Device(coils={0: 0, 1: 1}, discrete={0: 1}, holding={
        **dict.fromkeys(range(50), 0), **dict(enumerate([123, 160, 0, 1, *float_words(12.5)])),
        **dict(enumerate(text_words("eco", 4), 10))}))
    device = server.device
    gateway({"modules": [server.entry("b", model="boiler")], "defaults": PATIENT}, profiles=[profile])
    for entity, state in {"binary_sensor.b_flame": "on", "switch.b_pump": "off", "binary_sensor.b_latch": "on",
                          "sensor.b_current": 12.3, "select.b_mode": "(None)", "sensor.b_phase": "Burning",
                          "sensor.b_energy": 12.5, "number.b_code": "unknown", "sensor.b_note": "eco",
                          "binary_sensor.io2mqtt_gateway_connection": "on",
                          "sensor.io2mqtt_gateway_modules_online": 1}.items():
        home.shows(entity, state)
    assert home.shows("number.b_current_limit", 16)["friendly_name"] == "b Current limit"

    for service, entity, data, state in [("switch.turn_on", "switch.b_pump", {}, "on"),
                                         ("number.set_value", "number.b_current_limit", {"value": 6.3}, 6.3),
                                         ("select.select_option", "select.b_mode", {"option": "It's {{ on }}"},
                                          "It's {{ on }}")]:
        home.call(service, entity, **data)
        home.shows(entity, state)
    home.call("button.press", "button.b_latch_clear")
    home.call("button.press", "button.b_reset")
    home.call("number.set_value", "number.b_code", value=1234)
    wait_until(lambda: (device.coils[1], device.holding[6], device.holding[7]) == (0, 90, 1234), lambda: device.writes)

    # A reading that the entity cannot show is unknown.
    device.set(1, 700, 9, 9)
    mqtt.publish("b/get", "")
    for entity in ("number.b_current_limit", "select.b_mode", "sensor.b_phase"):
        home.shows(entity, "unknown")
    for serviced, built, shown in [
            ("2026-01-31T08:15:00+01:00", "20260131", ("2026-01-31T07:15:00+00:00", "2026-01-31")),
            ("2026-01-31 08:15:00", "0000-00-00", ("unknown", "unknown")),
            ("2026-01-31T08:15:00Z", "2026-02-01", ("2026-01-31T08:15:00+00:00", "2026-02-01")),
            ("20260131", "", ("unknown", "unknown"))]:
        device.set(20, *text_words(serviced, 14))
        device.set(40, *text_words(built, 5))
        home.shows("sensor.b_serviced", shown[0])
        home.shows("sensor.b_built", shown[1])


def test_each_class_and_unit_that_check_passes_without_a_note_is_taken(home, gateway, modbus, mqtt):
    source = (ROOT / "daemon/device/profile/device_class.cpp").read_text()
    lists = dict(re.findall(r'string_view (k\w+) = "(.*)";', source))
    rows = re.findall(r'\{"(\w+)", (?:"(.*?)"|(k\w+))', source.partition("kNumericClasses")[2].partition("});")[0])
    pairs = [(name, unit.replace("*", "EUR")) for name, units, shared in rows
             for unit in lists.get(shared, units).split(",")]
    points = [{"name": f"p{number}", "kind": "value", "table": "holding", "address": 0, "device_class": name,
               "unit": unit} for number, (name, unit) in enumerate(pairs)]
    server = modbus(Device(holding={0: 1}))
    stopped = gateway({"modules": [server.entry("all", model="all")]}, profiles=[{"model": "all", "points": points}],
                      start=False)

    # A note is given once for a class, so the check is repeated without the points that had one.
    noted = {}
    while new := re.findall(r": (p\d+) of the module", run_cli("check", "--config", stopped.config_file).stderr):
        noted.update(dict.fromkeys(new, {"enabled": False}))
        stopped.configure({"modules": [server.entry("all", model="all", points=noted)], "defaults": PATIENT})
    stopped.start()
    assert len(of_device(wait_for_readings(home, mqtt, "all"), "all")) == len(points) - len(noted) > 200
    if home.version.startswith("2025.6."):
        known = home.ask("units")
        assert not [pairs[int(name[1:])] for name in noted
                    if pairs[int(name[1:])][1] in known.get(pairs[int(name[1:])][0], [])]


def test_the_energy_dashboard_takes_the_water_meter_of_the_docs_and_a_total(home, gateway, sim):
    modules, meter = sim("N7282P"), sim("sdm120")
    gateway({"modules": [at(modules, WATER_METER), {**meter.modules[0], "name": "meter"}], "defaults": PATIENT})
    home.shows("sensor.pump_house_water", 0)
    home.ask("set_enabled", "number.pump_house_water_dial", True)
    home.ask("reload_mqtt")
    home.shows("number.pump_house_water_dial", 0)
    home.call("number.set_value", "number.pump_house_water_dial", value=1234.567)
    home.shows("sensor.pump_house_water", 1234.567)
    modules.pulses(modules.names[0], 2, 33)
    home.shows("sensor.pump_house_water", 1234.6)
    home.wait_states(lambda states: states["sensor.meter_energy_imported"]["state"] not in NO_READING, "the meter")
    issues = home.ask("energy_issues", [
        {"type": "water", "stat_energy_from": "sensor.pump_house_water"},
        {"type": "solar", "stat_energy_from": "sensor.meter_energy_imported"}])
    # The first statistics are compiled only after five minutes.
    assert [issue for source in issues for issue in source if issue["type"] != "statistics_not_defined"] == []


def test_the_gate_of_the_docs_opens_for_a_press_and_for_nothing_else(home, gateway, sim, broker, proxy, mqtt):
    modules = sim("N7282P")
    module, = modules.names
    path = proxy(broker.port)
    config = {"mqtt": {"url": f"mqtt://127.0.0.1:{path.port}"}, "modules": [at(modules, GATE_OPENER)],
              "defaults": PATIENT}
    running = gateway(config)
    key = "event.drive_key_press"
    presses = 0

    def only_a_press_opens():
        nonlocal presses
        home.wait_states(lambda states: all(states.get(entity, {}).get("state") not in (None, "unavailable")
                                            for entity in (key, "button.drive_gate_pulse")), "the key")
        assert len(home.ask("automations_fired")) == presses
        modules.pulses(module, 2, 1)
        presses += 1
        wait_until(lambda: modules.record(module)["relays"][0] == {"on": False, "rises": presses, "pulse_ms": 0},
                   lambda: f"pulse {presses}, not {modules.record(module)['relays']}")
        assert len(home.ask("automations_fired")) == presses

    only_a_press_opens()

    # Events of other types.
    for event in ({"type": "guard", "guard": "max_on", "point": "do1", "value": False},
                  {"type": "counter_wrap", "point": "count2", "pulses": 3, "uncertain": True, "alternative": 1}):
        mqtt.publish("drive/event", {**event, "point": "di2"})
        mqtt.publish("drive/event", event)
    modules.power_cycle(module)
    mqtt.wait("drive/event", lambda message: message.json["type"] == "counter_reset")
    only_a_press_opens()

    # The entity goes and comes: by the gateway's configuration, and by the user.
    points = {**GATE_OPENER["points"], "di2": {"label": "Key", "events": False}}
    running.reload({**config, "modules": [{**config["modules"][0], "points": points}]})
    home.shows(key, None)
    running.reload(config)
    only_a_press_opens()
    home.ask("set_enabled", key, False)
    home.shows(key, None)
    home.ask("set_enabled", key, True)
    home.ask("reload_mqtt")
    only_a_press_opens()

    # A press while the module is away for longer than the 5 s that make an event late.
    modules.cut()
    home.shows(key, "unavailable")
    modules.pulses(module, 2, 1)
    time.sleep(6)
    modules.restore()
    mqtt.wait("drive/event", lambda message: message.json.get("late"))
    only_a_press_opens()

    # A press while the broker is away.
    path.stop()
    home.shows(key, "unavailable")
    modules.pulses(module, 2, 1)
    polls = modules.record(module)["polls"]
    wait_until(lambda: modules.record(module)["polls"] > polls + 2, "the press to be read")
    path.start()
    mqtt.wait("drive/event", lambda message: message.json.get("replayed"))
    only_a_press_opens()

    # A press that was held up after it had left the gateway, so that nothing but its time tells.
    press = mqtt.wait("drive/event", lambda message: message.json.get("rises")).json
    held_up = time.strftime("%Y-%m-%dT%H:%M:%S.000Z", time.gmtime(time.time() - 15))
    mqtt.publish("drive/event", {**press, "ts": held_up})
    home.wait_states(lambda states: states[key].get("ts") == held_up, "the press to arrive")
    only_a_press_opens()

    # Restarts.
    running.stop()
    home.shows(key, "unavailable")
    running.start()
    only_a_press_opens()
    home.stop()
    home.start()
    home.wait_states(lambda states: states[key]["state"] not in NO_READING, "the last press to be restored")
    assert not home.ask("automations_fired") and modules.record(module)["relays"][0]["rises"] == presses


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_deleting_one_entity_does_not_lose_the_device(version, home, gateway, modbus, mqtt):
    gateway({"mqtt": {"version": version}, "modules": [modbus(manual_module("N7282P")).entry("io")],
             "defaults": PATIENT})
    before = of_device(wait_for_readings(home, mqtt, "io"), "io")
    home.ask("delete", "number.io_counter_1_dial")
    home.shows("switch.io_relay_1", None)
    assert of_device(wait_for_readings(home, mqtt, "io"), "io").keys() == before.keys()


def test_what_is_removed_goes_without_an_error(home, gateway, modbus, mqtt):
    entries = [modbus(manual_module("N7282P")).entry(name) for name in ("a", "b", "c")]
    running = gateway({"modules": entries, "defaults": PATIENT})
    for entry in entries:
        wait_for_readings(home, mqtt, entry["name"])

    def wait_until_gone(device, topic):
        mqtt.wait_latest(topic, lambda message: not message.payload)
        wait_until(lambda: device not in home.ask("devices"), f"{device} to go")

    running.reload({"modules": entries[1:], "defaults": PATIENT})
    wait_until_gone("a", "a/info")
    running.configure({"modules": entries[2:], "defaults": PATIENT})
    running.restart()
    wait_until_gone("b", "b/info")
    running.reload({"modules": [], "mqtt": {"base_topic": "barn"}})
    wait_until_gone("c", "c/info")
    wait_until_gone("io2mqtt gateway", "gateway/info")
    home.shows("binary_sensor.barn_gateway_connection", "on")
