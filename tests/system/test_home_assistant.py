"""Discovery, as the stand-in for Home Assistant sees it. That checks each message and renders each template."""
import json
import re
import shutil
import struct

import pytest

from harness import MODELS, ROOT, Device, float_words, free_port, manual_module, run_cli, wait_until
from harness.home_assistant import UNAVAILABLE, UNKNOWN, HomeAssistant

WATER_METER, GATE_OPENER = map(json.loads, re.findall(r"```json\n(.*?)```",
                                                      (ROOT / "docs/home-assistant.md").read_text(), re.S))
DISCOVERY = "/homeassistant/device/+/config"


@pytest.fixture
def home(mqtt):
    stand_in = HomeAssistant(mqtt)
    yield stand_in
    stand_in.catch_up()


def names(entities):
    return {entity.name for entity in entities}


def ids(entities):
    return {entity.config["unique_id"] for entity in entities}


def at(modules, entry):
    """An example's entry, with the simulator's address in place of its own."""
    return {**entry, "host": modules.modules[0]["host"], "port": modules.modules[0]["port"]}


@pytest.mark.parametrize("model", MODELS)
def test_every_entity_shows_a_reading_and_every_command_is_confirmed(model, gateway, sim, mqtt, home):
    modules = sim(model)
    gateway({"modules": [{**modules.modules[0], "name": "io", "all_points": True}],
             "defaults": {"poll_ms": 500, "timeout_ms": 5000}})
    entities = home.device("io")
    published = {*mqtt.state("io"), *mqtt.holds("io/settings")} - {"ts"}
    readers = [entity for entity in entities if entity.platform not in ("button", "event")]
    assert {re.search(r"'(\w+)'", entity.config["value_template"])[1] for entity in readers} == published
    assert len(names(entities)) == len(entities)
    assert entities[0].device.items() >= {"model": model, "serial_number": "1001", "manufacturer": "NKWOD"}.items()
    wait_until(lambda: all(entity.state not in (UNKNOWN, UNAVAILABLE) for entity in readers), lambda: readers)

    for entity in home.entities("io", "switch"):
        for word in ("on", "off"):
            assert entity.turn(word)["ok"], entity
            entity.shows(word)
    for entity in home.entities("io", "button"):
        assert entity.press()["ok"], entity
    relays = [entity for entity in home.entities("io", "switch") if "entity_category" not in entity.config]
    wait_until(lambda: modules.record(modules.names[0])["relays"] == len(relays) * [
        {"on": False, "rises": 2, "pulse_ms": 0}], "each relay to have switched once and pulsed once")
    for entity in home.entities("io", "number"):
        for value in (entity.config["min"], entity.config["max"]):
            assert entity.set(value)["ok"], entity
            entity.shows(value)


def test_what_most_people_need_is_enabled(gateway, modbus, home):
    server = modbus(manual_module("N7282P"))
    gateway({"modules": [server.entry("io", points={"di3_filter_ms": {"label": "Debounce"}})]})
    enabled = [entity for entity in home.device("io") if entity.enabled]
    assert names(entity for entity in enabled if entity.config.get("entity_category") == "config") == {
        "Relay 1 pulse time", "Relay 2 pulse time", "Relay 1 on at power-up", "Relay 2 on at power-up", "Debounce"}
    everyday = [entity.platform for entity in enabled if "entity_category" not in entity.config]
    assert {platform: everyday.count(platform) for platform in everyday} == {
        "binary_sensor": 8, "event": 8, "switch": 2, "button": 2, "sensor": 16}
    assert home.entity("io", "number", "Debounce").config.items() >= {
        "min": 0, "max": 65535, "step": 1, "unit_of_measurement": "ms"}.items()
    home.entity("io2mqtt gateway", "sensor", "Modules online").shows(1)
    for entity in home.entities("io2mqtt gateway"):
        assert entity.state not in (UNKNOWN, UNAVAILABLE), entity


def test_the_water_meter_of_the_docs(gateway, sim, home):
    modules = sim("N7282P")
    gateway({"modules": [at(modules, WATER_METER)]})
    water = home.entity("pump-house", "sensor", "Water")
    assert water.config.items() >= {"device_class": "water", "unit_of_measurement": "m³",
                                    "state_class": "total_increasing", "suggested_display_precision": 3}.items()
    flow, leak = home.entity("pump-house", "sensor", "Flow"), home.entity("pump-house", "binary_sensor", "Leak")
    assert flow.config.items() >= {"device_class": "volume_flow_rate", "unit_of_measurement": "L/min",
                                   "state_class": "measurement"}.items()
    assert "Input 2 press" not in names(home.entities("pump-house"))
    water.shows(0)
    assert home.entity("pump-house", "number", "Water dial").set(1234.567)["ok"]
    modules.pulses(modules.names[0], 2, 33)
    water.shows(1234.6)
    assert (flow.state, leak.state) == (UNKNOWN, UNKNOWN)
    modules.tap(modules.names[0], 2, litres_per_min=10)
    wait_until(lambda: flow.state != UNKNOWN and 9.5 <= flow.state <= 10.5, flow)
    leak.shows("off")


def test_the_gate_opener_of_the_docs(gateway, sim, home):
    modules = sim("N7222")
    module, = modules.names
    gateway({"modules": [at(modules, GATE_OPENER)]})
    position, key = home.entity("drive", "binary_sensor", "Gate position"), home.entity("drive", "event", "Key press")
    position.shows("on")
    assert position.config["device_class"] == "garage_door"
    assert key.enabled and not home.entity("drive", "event", "Gate position press").enabled
    modules.set_input(module, 2, True)
    home.entity("drive", "binary_sensor", "Key").shows("on")
    modules.set_input(module, 2, False)
    modules.set_input(module, 1, True)
    position.shows("off")
    home.mqtt.wait("drive/event", lambda message: message.json["point"] == "di1")
    home.catch_up()
    press = home.mqtt.wait("drive/event", lambda message: message.json["point"] == "di2" and message.json["rises"])
    assert key.fired == [{"event_type": "press", "presses": 1, "ts": press.json["ts"]}]

    def pulse_times():
        return [write["values"][0] for write in modules.record(module)["writes"] if write["address"] == 108]

    button = home.entity("drive", "button", "Gate pulse")
    assert button.press()["ok"]
    wait_until(lambda: pulse_times() == [500, 0], pulse_times)
    assert home.entity("drive", "number", "Gate pulse time").set(120)["ok"]
    assert button.press()["ok"]
    wait_until(lambda: modules.record(module)["relays"][0] == {"on": False, "rises": 2, "pulse_ms": 120}, "the pulse")
    assert set(pulse_times()[2:]) == {120}


def test_a_short_press_fires_and_a_replayed_or_late_one_does_not(gateway, sim, broker, proxy, mqtt, home):
    modules = sim("N7282P")
    module, = modules.names
    path = proxy(broker.port)
    gateway({"mqtt": {"url": f"mqtt://127.0.0.1:{path.port}"},
             "modules": [{**modules.modules[0], "points": {"di1": {"label": "Bell", "device_class": "doorbell"}}}]})
    bell = home.entity(module, "event", "Bell ring")
    mqtt.state(module)
    path.stop()
    mqtt.offline("gateway")
    modules.pulses(module, 1, 1)
    polls = modules.record(module)["polls"]
    wait_until(lambda: modules.record(module)["polls"] > polls + 2, "the press to be read")
    path.start()
    mqtt.wait(f"{module}/event", lambda message: message.json.get("replayed"))
    modules.pulses(module, 1, 2)
    mqtt.wait(f"{module}/event", lambda message: message.json["rises"] == 2)
    press = mqtt.latest(f"{module}/event")
    for other in ({**press.json, "late": True}, {"type": "guard", "guard": "max_on", "point": "di1", "value": False},
                  {"type": "counter_wrap", "point": "di1", "pulses": 1, "uncertain": True}):
        bell.receive(json.dumps(other))
    modules.power_cycle(module)
    mqtt.wait(f"{module}/event", lambda message: message.json["type"] == "counter_reset")
    home.catch_up()
    assert [entity.fired for entity in home.entities(module, "event") if entity.fired] == [bell.fired]
    assert bell.fired == [{"event_type": "ring", "presses": 2, "ts": press.json["ts"]}]


def test_entities_need_both_module_and_gateway(gateway, sim, home):
    modules = sim("N7222")
    running = gateway({"modules": modules.modules})
    relay = home.entity(modules.names[0], "switch", "Relay 1")
    relay.shows("off")
    modules.cut()
    relay.shows(UNAVAILABLE)
    modules.restore()
    relay.shows("off")
    running.kill()
    home.entity("io2mqtt gateway", "binary_sensor", "Connection").shows("off")
    assert {entity.state for entity in home.entities(modules.names[0])} == {UNAVAILABLE}


def test_a_profile_device_with_unreadable_and_awkwardly_named_points(gateway, modbus, home):
    profile = {"model": "boiler", "points": [
        {"name": "items", "kind": "value", "table": "input", "address": 0, "type": "f32", "unit": "kWh"},
        {"name": "get", "kind": "value", "table": "input", "address": 2, "type": "f32", "unit": "\u00b5V",
         "device_class": "voltage"},
        {"name": "mode", "kind": "value", "table": "input", "address": 4, "type": "string", "length": 2},
        {"name": "flame", "kind": "di", "table": "discrete", "address": 0},
        {"name": "pump", "kind": "do", "table": "coil", "address": 0},
        {"name": "valve", "kind": "do", "table": "coil", "address": 1},
        {"name": "setpoint", "kind": "setting", "table": "holding", "address": 10, "type": "i16", "scale": 0.1,
         "min": 5, "max": 30, "unit": "°C", "device_class": "temperature"},
        {"name": "trim", "kind": "setting", "table": "holding", "address": 11, "type": "f64", "scale": 10}]}
    server = modbus(Device(inputs=enumerate([*float_words(12.5), *float_words(float("nan")), 0x6563, 0x6F00]),
                           coils={0: 1}, holding=enumerate([200, 0, 0, 0, 0], 10)))
    gateway({"modules": [server.entry("b", model="boiler")]}, profiles=[profile])
    energy = home.entity("b", "sensor", "Items")
    energy.shows(12.5)
    assert energy.config.items() >= {"device_class": "energy", "state_class": "total"}.items()
    home.entity("b", "switch", "Pump").shows("on")
    home.entity("b", "sensor", "Mode").shows("eco")
    for platform, name in [("sensor", "Get"), ("binary_sensor", "Flame"), ("switch", "Valve")]:
        assert home.entity("b", platform, name).state == UNKNOWN
    assert not home.entities("b", "button")
    setpoint = home.entity("b", "number", "Setpoint")
    assert setpoint.enabled and setpoint.config.items() >= {"min": 5, "max": 30, "step": 0.1}.items()
    assert setpoint.set(21.5)["ok"] and server.device.holding[10] == 215
    setpoint.shows(21.5)


def test_a_reading_that_an_entity_cannot_show_is_unknown(gateway, modbus, mqtt, home):
    profile = {"model": "meter", "points": [
        {"name": "current", "kind": "value", "table": "holding", "address": 0, "unit": "A"},
        {"name": "current_limit", "kind": "setting", "table": "holding", "address": 1, "min": 5, "max": 63},
        {"name": "read_at", "kind": "value", "table": "holding", "address": 2, "type": "string", "length": 10,
         "device_class": "timestamp"}]}
    server = modbus(Device(holding=enumerate([1, 16, *struct.unpack(">10H", b"2026-01-31T08:15:00Z")])))
    gateway({"modules": [server.entry("m", model="meter")]}, profiles=[profile])
    limit, read_at = home.entity("m", "number", "Current limit"), home.entity("m", "sensor", "Read at")
    assert limit.enabled
    limit.shows(16)
    read_at.shows("2026-01-31T08:15:00+00:00")
    server.device.set(1, 64)
    server.device.set(11, ord("0") << 8)
    mqtt.publish("m/get", "")
    limit.shows(UNKNOWN)
    read_at.shows(UNKNOWN)


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_a_device_returns_after_one_of_its_entities_is_deleted(version, gateway, modbus, broker, mqtt, home):
    broker.config += "\nlog_type all"
    broker.restart().wait_log(r"# \(QoS")
    gateway({"mqtt": {"version": version}, "home_assistant": {"language": "zh"},
             "modules": [modbus(manual_module("T7004")).entry("io")]})
    before = ids(home.device("io"))
    broker.wait_log(r"homeassistant/device/(\+|\w+__io)/config \(QoS")
    home.delete(home.entity("io", "switch", "继电器 1"))
    assert ids(home.device("io")) == before


def test_an_unknown_model_that_dials_in_is_read_only_and_stays_over_a_restart(gateway, modbus, mqtt, home):
    port = free_port()
    device = manual_module("N7999", rows=[(100, 101, "both", False), (102, 103, "both", True)],
                           groups=[(2, 1, 0b01001, 0), (2, 1, 0b00011, 0)])
    running = gateway({"listeners": [{"port": port, "accept": "any"}]})
    modbus(device, listen=False).dial(port)
    entities = home.device("n7999-20417")
    assert sorted(entity.platform for entity in entities) == 4 * ["binary_sensor"] + 2 * ["event"]
    entities[0].shows("off")
    running.stop()
    since = mqtt.mark()
    running.start()
    # Withdrawals would come before the gateway's own device.
    mqtt.wait(DISCOVERY, lambda message: "__gateway/" in message.topic, since)
    assert ids(home.entities("n7999-20417")) == ids(entities)


def test_any_name_on_two_gateways_gets_ids_of_its_own_and_stays_text(gateway, sim, home):
    awkward = ["泵房", "水房", "a.b", "a b", "a_2eb", "A.b", "{{ 1 }}'\"{%", "~"]
    label = "{{ 7 * 7 }} {% raw"
    entries = sim(f"T7004:{len(awkward)}").modules
    for base, some in [("io2mqtt", awkward), ("site/b", awkward[:2])]:
        gateway({"mqtt": {"base_topic": base}, "defaults": {"poll_ms": 1000},
                 "modules": [{**entry, "name": name, "points": {"do1": {"label": label}}}
                             for entry, name in zip(entries, some)]})
    wait_until(lambda: sum(entity.name == label for entity in home.entities()) == len(awkward) + 2, "all devices")
    assert len({entity.device["via_device"] for entity in home.entities("泵房")}) == 2
    for entity in home.entities(platform="switch"):
        if entity.name == label:
            assert entity.config["value_template"] == "{{ value_json.get('do1') }}"
            wait_until(lambda: entity.state in ("on", "off"), entity)
            assert entity.turn("on")["ok"]


def test_ids_survive_a_new_module_a_new_label_and_a_new_store(gateway, modbus, home):
    running = gateway({"modules": [modbus(manual_module("N7222", serial=1)).entry("io")]})
    before = ids(home.device("io"))
    running.stop()
    shutil.rmtree(running.state_dir)
    running.state_dir.mkdir()
    running.configure({"modules": [modbus(manual_module("N7222", serial=2)).entry(
        "io", points={"do1": {"label": "Pump"}})]})
    running.start()
    assert home.entity("io", "switch", "Pump").device["serial_number"] == "2"
    assert ids(home.entities("io")) == before


def test_discovery_returns_on_birth_and_after_a_broker_restart(gateway, modbus, broker, mqtt):
    gateway({"home_assistant": {"prefix": "ha", "status_topic": "ha-status"},
             "modules": [modbus(manual_module("T7004")).entry("io")]})
    topic = "/ha/device/io2mqtt__io2mqtt__io/config"
    first = mqtt.wait(topic)
    for cause in (lambda: mqtt.publish("/ha-status", "online", qos=0), broker.restart):
        since = mqtt.mark()
        cause()
        assert mqtt.wait(topic, since=since).payload == first.payload
    assert not mqtt.all("/homeassistant/#")


@pytest.mark.parametrize("how", ["reload", "restart"])
def test_what_leaves_the_configuration_disappears_and_what_is_offline_stays(how, gateway, modbus, home):
    servers = {name: modbus(manual_module("N7222")) for name in ("kept", "offline", "gone")}
    running = gateway({"modules": [server.entry(name) for name, server in servers.items()]})
    before = {name: ids(home.device(name)) for name in servers}
    servers["offline"].stop()
    running.configure({"modules": [
        servers["kept"].entry("kept", points={"di2": {"enabled": False}, "do1": {"writable": False}}),
        servers["offline"].entry("offline")]})
    getattr(running, how)()
    home.entity("kept", "binary_sensor", "Relay 1").shows("off")
    wait_until(lambda: not home.entities("gone"), "the device to go")
    home.mqtt.wait_latest("gone/info", lambda message: not message.payload)
    assert names(home.entities("kept", "event")) == {"Input 1 press"}
    assert all("Relay 2" in entity.name for entity in home.entities("kept") if "command_topic" in entity.config)
    assert home.entity("kept", "sensor", "Relay 1 pulse time").config["entity_category"] == "diagnostic"
    assert ids(home.entities("offline")) == before["offline"]


def test_a_new_base_topic_or_switching_off_withdraws_the_old_devices(gateway, modbus, home):
    config = {"modules": [modbus(manual_module("T7004")).entry("io")]}
    running = gateway(config)
    before = ids(home.device("io"))
    config["mqtt"] = {"base_topic": "barn"}
    running.reload(config)
    wait_until(lambda: (now := ids(home.entities("io"))) and now.isdisjoint(before), "new ids alone")
    assert not home.entities("io2mqtt gateway")
    home.mqtt.wait_latest("gateway/info", lambda message: not message.payload)
    running.reload({**config, "home_assistant": {"enabled": False}})
    wait_until(lambda: not home.entities(), "every device to go")


@pytest.mark.parametrize("model", [{"model": "N7282P"}, {}], ids=["named model", "any model"])
def test_check_catches_a_unit_that_home_assistant_would_reject(model, gateway):
    stopped = gateway({"modules": [{"name": "io", "host": "127.0.0.1", **model,
                                    "points": {"count1": {"unit": "m3", "device_class": "water"}}}]}, start=False)
    done = run_cli("check", "--config", stopped.config_file)
    assert done.returncode == 78
    assert 'did you mean "m³"?' in done.stdout + done.stderr


@pytest.mark.parametrize("model", [{"model": "NA7348V"}, {}], ids=["named model", "any model"])
def test_check_names_the_release_that_a_new_class_needs(model, gateway):
    stopped = gateway({"modules": [{"name": "io", "host": "127.0.0.1", **model,
                                    "points": {"ai1": {"unit": "\u00b5g/m³", "device_class": "pm4"}}}]}, start=False)
    done = run_cli("check", "--config", stopped.config_file)
    assert done.returncode == 0
    assert 'ai1 of the module "io": the device class "pm4" needs Home Assistant 2025.10' in done.stderr
