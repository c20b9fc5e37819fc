"""Covers, `as`, controls, derived points and gestures, against a real Home Assistant."""
import json
import re

import test_real_home_assistant as shared
from harness import ROOT, Device, wait_until
from test_real_home_assistant import NO_READING, PATIENT, at

pytestmark, broker, home = shared.pytestmark, shared.broker, shared.home


def test_a_cover_moves_and_shows_its_position(home, gateway, sim, mqtt):
    modules = sim("T7004")
    module, = modules.names
    running = gateway({"defaults": PATIENT, "modules": [at(modules, {"name": "m", "model": "T7004", "covers": {
        "shutter": {"open": "do1", "close": "do2", "travel_s": 40, "close_s": 2, "device_class": "shutter"}}})]})
    cover = "cover.m_shutter"

    def motor_is(*wanted):
        def motor():
            return tuple((relay["on"], relay["rises"]) for relay in modules.record(module)["relays"][:2])
        wait_until(lambda: motor() == wanted, motor)

    shown = home.shows(cover, "unknown")
    assert shown["device_class"] == "shutter" and "current_position" not in shown
    assert not [entity for entity in home.ask("entities").values() if re.search("position|relay_[12]", entity)]
    home.call("cover.close_cover", cover)
    assert home.shows(cover, "closed")["current_position"] == 0
    motor_is((False, 0), (False, 1))
    home.call("cover.set_cover_position", cover, position=10)
    assert home.shows(cover, "open")["current_position"] == 10
    motor_is((False, 1), (False, 1))
    home.call("cover.open_cover", cover)
    home.wait_states(lambda states: states[cover]["current_position"] > 12, "the position to follow")
    home.shows(cover, "opening")
    motor_is((True, 2), (False, 1))
    home.call("cover.stop_cover", cover)
    assert home.shows(cover, "open")["current_position"] == mqtt.state("m", shutter="stopped")["shutter_position"]
    motor_is((False, 2), (False, 1))

    home.call("cover.open_cover", cover)
    home.shows(cover, "opening")
    running.kill()
    home.shows(cover, "unavailable")
    running.start()
    home.shows(cover, "unknown")


def test_a_gate_opens_and_closes_and_has_no_stop(home, gateway, sim):
    modules = sim("N7222")
    module, = modules.names
    modules.set_input(module, 1, True)
    gateway({"defaults": PATIENT, "modules": [at(modules, {"name": "m", "covers": {
        "gate": {"pulse": "do1", "closed": "di1", "travel_s": 4}}})]})

    def pulsed(times):
        wait_until(lambda: modules.record(module)["relays"][0] == {"on": False, "rises": times, "pulse_ms": 0},
                   lambda: modules.record(module)["relays"])

    open_and_close = 3
    assert home.shows("cover.m_gate", "closed").items() >= {
        "device_class": "gate", "supported_features": open_and_close}.items()
    home.call("cover.open_cover", "cover.m_gate")
    home.shows("cover.m_gate", "opening")
    modules.set_input(module, 1, False)
    home.shows("cover.m_gate", "open")
    pulsed(1)
    home.call("cover.close_cover", "cover.m_gate")
    home.shows("cover.m_gate", "closing")
    pulsed(2)
    home.shows("cover.m_gate", "unknown")
    home.call("button.press", "button.m_gate_pulse")
    pulsed(3)
    modules.set_input(module, 1, True)
    home.shows("cover.m_gate", "closed")


def test_a_relay_is_what_its_as_says_and_nothing_else(home, gateway, sim):
    modules = sim("T7004")
    module, = modules.names

    def config(**keys):
        return {"defaults": PATIENT, "modules": [at(modules, {"name": "m", "points": {"do1": {"label": "X", **keys}}})]}

    def is_only(*wanted):
        home.wait_states(lambda states: {entity for entity in states if re.search(r"\.m_x(_pulse)?$", entity)} == {
            *wanted, "button.m_x_pulse"}, f"only {wanted}")
        assert {entity for key, entity in home.ask("entities").items() if "__do1-" in key} == {
            *wanted, "button.m_x_pulse"}

    running = gateway(config())
    is_only("switch.m_x")
    on_and_off = [("turn_on", "on"), ("turn_off", "off")]
    for platform, keys, steps in [("light", {}, on_and_off), ("fan", {}, on_and_off), (
            "valve", {"device_class": "water"}, [("open_valve", "open"), ("close_valve", "closed")])]:
        running.reload(config(**{"as": platform}, **keys))
        is_only(f"{platform}.m_x")
        assert home.shows(f"{platform}.m_x", steps[1][1]).items() >= keys.items()
        for (service, state), on in zip(steps, (True, False)):
            home.call(f"{platform}.{service}", f"{platform}.m_x")
            home.shows(f"{platform}.m_x", state)
            assert modules.record(module)["relays"][0]["on"] == on
    running.reload(config(**{"as": "button"}))
    is_only()
    assert home.shows("button.m_x_pulse", "unknown")["friendly_name"] == "m X"
    home.call("button.press", "button.m_x_pulse")
    wait_until(lambda: modules.record(module)["relays"][0] == {"on": False, "rises": 4, "pulse_ms": 0}, "the pulse")


def test_a_light_a_fan_and_a_valve_that_cannot_be_read_are_unknown(home, gateway, modbus):
    platforms = {"light": "on", "fan": "on", "valve": "open"}
    server = modbus(Device(coils={0: 1, 1: 1, 2: 1}, holding={0: 0}))
    gateway({"defaults": PATIENT, "modules": [server.entry("m", model="m", points={
        name: {"as": name} for name in platforms})]}, profiles=[{"model": "m", "points": [
            {"name": "level", "kind": "value", "table": "holding", "address": 0},
            *({"name": name, "kind": "do", "table": "coil", "address": number}
              for number, name in enumerate(platforms))]}])
    for name, state in platforms.items():
        home.shows(f"{name}.m_{name}", state)
    server.device.coils.clear()
    for name in platforms:
        home.shows(f"{name}.m_{name}", "unknown")


def test_a_command_takes_a_relay_from_its_control_and_the_automatic_switch_gives_it_back(home, gateway, sim):
    modules = sim("N7222")
    module, = modules.names
    modules.set_input(module, 1, True)
    gateway({"defaults": PATIENT, "modules": [at(modules, {"name": "m", "points": {
        "do1": {"label": "Pump", "control": {"by": "di1"}}}})]})
    pump, automatic = "switch.m_pump", "switch.m_pump_automatic"
    for service, entity, state in [(None, None, "on"), ("switch.turn_off", pump, "off"),
                                   ("switch.turn_on", automatic, "on")]:
        if service:
            home.call(service, entity)
        home.shows(pump, state)
        home.shows(automatic, state)
        assert modules.record(module)["relays"][0]["on"] == (state == "on")


def test_the_derived_points_and_gestures_of_the_docs(home, gateway, sim):
    entry = json.loads(re.search(r"```json\n(.*?)```", (ROOT / "docs/signals.md").read_text(), re.S)[1])
    entry["derived"]["gone"] = {"missing": "count2"}
    modules = sim("N7282P")
    module, = modules.names
    gateway({"defaults": {**PATIENT, "poll_ms": 50}, "modules": [at(modules, {**entry, "name": "m"})]})
    for entity, state in {"sensor.m_flow": "unknown", "binary_sensor.m_leak": "unknown", "sensor.m_garden": 0,
                          "sensor.m_pump_hours": 0, "binary_sensor.m_service_due": "off",
                          "binary_sensor.m_gone": "off"}.items():
        home.shows(entity, state)
    modules.pulses(module, 2, 5)
    modules.pulses(module, 4, 7)
    home.shows("sensor.m_garden", -2)
    modules.tap(module, 2, litres_per_min=60)
    states = home.wait_states(lambda states: states["sensor.m_flow"]["state"] != "unknown" and 54 < float(
        states["sensor.m_flow"]["state"]) < 66, "the flow")
    assert states["sensor.m_flow"]["unit_of_measurement"] == "L/min"
    home.shows("binary_sensor.m_leak", "off")
    home.call("switch.turn_on", "switch.m_relay_1")
    home.shows("sensor.m_pump_starts", 1)
    home.ask("set_enabled", "number.m_pump_hours_dial", True)
    home.ask("reload_mqtt")
    home.wait_states(lambda states: states.get("number.m_pump_hours_dial", {}).get("state") not in (None, *NO_READING),
                     "the dial")
    home.call("number.set_value", "number.m_pump_hours_dial", value=2001)
    home.shows("binary_sensor.m_service_due", "on")
    for gesture in ("short", "double", "long"):
        modules.button(module, 1, gesture)
        home.wait_states(lambda states, wanted=gesture: states["event.m_input_1_press"].get("event_type") == wanted,
                         gesture)
