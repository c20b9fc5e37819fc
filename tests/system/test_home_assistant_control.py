"""Covers, `as` and the switch of a control, as the stand-in for Home Assistant sees them."""
import json

import pytest

from harness import Device, wait_until
from harness.home_assistant import UNKNOWN, HomeAssistant

PATIENT = {"timeout_ms": 5000}


@pytest.fixture
def home(mqtt):
    stand_in = HomeAssistant(mqtt)
    yield stand_in
    stand_in.catch_up()


def config(modules, **keys):
    return {"defaults": PATIENT, "modules": [{**modules.modules[0], "name": "m", **keys}]}


def outputs(home):
    """The platform and name of each entity that switches."""
    return {(entity.platform, entity.name) for entity in home.device("m")
            if "command_topic" in entity.config and "entity_category" not in entity.config}


def relays(modules, key):
    return [relay[key] for relay in modules.record(modules.names[0])["relays"]]


def test_as_replaces_the_switch(gateway, sim, home):
    modules = sim("T7004")
    running = gateway(config(modules))
    pulse_id = home.entity("m", "button", "Relay 4 pulse").config["unique_id"]
    running.reload(config(modules, points={"do1": {"as": "light"}, "do2": {"as": "fan"}, "do4": {"as": "button"},
                                           "do3": {"as": "valve", "device_class": "gas"}}))
    button = home.entity("m", "button", "Relay 4")
    assert button.config["unique_id"] == pulse_id
    assert outputs(home) == {("light", "Relay 1"), ("fan", "Relay 2"), ("valve", "Relay 3"), ("button", "Relay 4"),
                             *(("button", f"Relay {number} pulse") for number in (1, 2, 3))}
    assert home.entity("m", "valve", "Relay 3").config["device_class"] == "gas"
    for number, (platform, states) in enumerate([("light", {"on": "on", "off": "off"}),
                                                 ("fan", {"on": "on", "off": "off"}),
                                                 ("valve", {"open": "open", "close": "closed"})]):
        entity = home.entity("m", platform, f"Relay {number + 1}")
        for (word, state), on in zip(states.items(), (True, False)):
            assert entity.turn(word)["ok"] and relays(modules, "on")[number] == on
            entity.shows(state)
        entity.receive(json.dumps({f"do{number + 1}": None}))
        assert entity.value == UNKNOWN
    assert button.press()["ok"]
    wait_until(lambda: relays(modules, "rises") == [1, 1, 1, 1] and not any(relays(modules, "on")), "the pulse")


def test_a_cover_is_one_entity_with_its_position(gateway, sim, mqtt, home):
    modules = sim("N7222")
    gateway(config(modules, covers={"roof_window": {"open": "do1", "close": "do2", "travel_s": 50, "close_s": 0.5}}))
    cover = home.entity("m", "cover", "Roof window")
    assert outputs(home) == {("cover", "Roof window")}
    mqtt.state("m")
    assert (cover.state, cover.position) == (UNKNOWN, None)
    assert cover.turn("close")["ok"]
    cover.shows("closed")
    assert cover.position == 0
    assert cover.move_to(2)["ok"]
    cover.shows("open")
    assert cover.position == 2
    assert cover.turn("open")["ok"] and relays(modules, "on") == [True, False]
    cover.shows("opening")
    assert cover.turn("stop")["ok"] and relays(modules, "on") == [False, False]
    cover.shows("open")


def test_a_gate_has_no_stop_and_a_button_for_when_it_takes_no_direction(gateway, sim, home):
    modules = sim("N7222")
    modules.set_input(modules.names[0], 1, True)
    gateway(config(modules, covers={"gate": {"pulse": "do1", "closed": "di1", "travel_s": 60}}))
    gate = home.entity("m", "cover", "Gate")
    assert gate.config.items() >= {"device_class": "gate", "payload_stop": None}.items()
    assert "position_topic" not in gate.config
    gate.shows("closed")
    assert gate.turn("open")["ok"]
    gate.shows("opening")
    wait_until(lambda: relays(modules, "on") == [False, False], "the pulse to end")
    polls = modules.record(modules.names[0])["polls"]
    wait_until(lambda: modules.record(modules.names[0])["polls"] > polls + 2, "its end to be read")
    assert gate.turn("close")["error"] == "wrong_state"
    assert home.entity("m", "button", "Gate pulse").press()["ok"] and relays(modules, "rises") == [2, 0]
    gate.shows(UNKNOWN)


@pytest.mark.parametrize("language, own, labelled, pulse", [
    ("en", "Relay 1 automatic", "Power automatic", "Energy pulse"),
    ("zh", "继电器 1 自动控制", "Power 自动控制", "Energy 脉冲")])
def test_names_follow_the_language_and_labels_stay(language, own, labelled, pulse, gateway, modbus, home):
    server = modbus(Device(coils=dict.fromkeys(range(3), 0), discrete={0: 1}))
    profile = {"model": "m", "points": [{"name": "di1", "kind": "di", "table": "discrete", "address": 0}, *(
        {"name": f"do{number}", "label": f"Relay {number}", "kind": "do", "table": "coil", "address": number - 1}
        for number in (1, 2, 3))]}
    gateway({"home_assistant": {"language": language}, "defaults": PATIENT, "modules": [server.entry(
        "m", model="m", points={"do1": {"control": {"by": "di1"}}, "do2": {"label": "Power", "control": {"by": "di1"}}},
        covers={"gate": {"label": "Energy", "pulse": "do3", "closed": "di1", "travel_s": 9}})]}, profiles=[profile])
    assert outputs(home) >= {("switch", own), ("switch", labelled), ("cover", "Energy"), ("button", pulse)}
    automatic = home.entity("m", "switch", own)
    automatic.shows("on")
    assert automatic.turn("off")["ok"]
    automatic.shows("off")
