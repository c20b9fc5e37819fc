"""Rules, guards and covers in the console, in headless Chromium."""
import json

import pytest
from selenium.webdriver.common.keys import Keys

from browser_support import edit, field, mistake, point, row, saved
from harness import Device, wait_until
from web_support import Site

pytest_plugins = ["browser_support"]
pytestmark = [pytest.mark.unsanitized, pytest.mark.xdist_group("browser")]

BOARD = {"model": "board", "points": [
    {"name": "do{n}", "count": 7, "kind": "do", "table": "coil", "address": 0},
    {"name": "di{n}", "count": 5, "kind": "di", "table": "discrete", "address": 0},
    {"name": "level", "kind": "value", "table": "input", "address": 0}]}


def pick_source(page, name, source):
    module, _, own = source.rpartition("/")
    modules = page.find(f".rule-source:has({field(name)}) [name=module]")
    if module:
        modules.send_keys(module)
    page.shows(field(name), own)
    page.pick(name, own)


def test_a_control_and_a_trigger_are_made_with_sources_in_another_module(page, phone, gateway, sim):
    fleet = sim("N7282P", "NA7348V")
    house, tank = fleet.names
    fleet.set_analog(tank, 1, 2)
    site = Site(gateway, configure=True)
    entry = json.dumps({**fleet.modules[1], "name": "tank"})
    assert site.request("PUT", "/api/modules/tank", entry, signed=True).json["ok"]
    site.wait_module("tank")
    edit(page, site, fleet.modules[0])

    page.find(row("do1", "summary")).click()
    page.find(row("do1", "[data-add=control]")).click()
    assert page.find(field("points.do1.off_at_stop")).is_selected()
    pick_source(page, "points.do1.control.by", "tank/ai1")
    page.fill("points.do1.control.on_below", "3", Keys.TAB, "1")
    page.find(row("do2", "summary")).click()
    page.find(row("do2", "[data-add=trigger]")).click()
    page.fill("points.do1.max_on_s", "600", Keys.ENTER)
    page.shows(mistake("points.do2.triggers[0].input"), "Fill this in")
    pick_source(page, "points.do2.triggers[0].input", "di1")
    assert "count1" not in page.find(field("points.do2.triggers[0].input")).text
    page.pick("points.do2.triggers[0].do", "on")
    page.pick("points.do2.as", "light")
    page.fill("points.do2.triggers[0].for_s", "120", Keys.ENTER)
    page.shows(mistake("points.do1.control.on_below"), "swap the two numbers")
    assert page.fits()
    page.fill("points.do1.control.on_below", "1", Keys.TAB, "3", Keys.ENTER)

    page.shows(point("do1", ".rule-lines"), "Follows tank/ai1: on below 1, off above 3")
    page.shows(point("do2", ".rule-lines"), "Input 1, comes on → On for 2 min")
    assert saved(site)["points"] == {
        "do1": {"control": {"by": "tank/ai1", "on_below": 1, "off_above": 3}, "max_on_s": 600},
        "do2": {"triggers": [{"input": "di1", "when": "rise", "do": "on", "for_s": 120}], "as": "light"}}
    page.shows(point("do1_auto", ".on[aria-pressed=true]"))
    fleet.set_analog(tank, 1, 0.5)
    page.shows("[aria-label=Events] li", "Relay 1 on, because of tank/ai1")
    fleet.set_input(house, 1, True)
    page.shows("[aria-label=Events] li", "Relay 2 on, because of Input 1")
    page.find(point("do1_auto", ".off")).click()
    page.shows(point("do1_auto", ".off[aria-pressed=true]"))
    assert page.fits()

    page.driver.get(site.url + "#/edit-modules/tank")
    page.find(field("points.ai1.enabled")).send_keys(Keys.SPACE, Keys.ENTER)
    page.shows(".notice", 'the module "m", at points.do1.control.by: tank/ai1 is not enabled')
    page.find(".form-actions .danger").click()
    page.find(".notice .danger").click()
    page.shows(".notice", 'the module "tank" is a source for the rules of m/do1;')


def test_covers_are_made_and_moved_and_the_other_rules_stay_as_they_are_written(page, gateway, modbus):
    device = Device(coils=dict.fromkeys(range(7), 0), discrete=dict.fromkeys(range(5), 0), inputs={0: 0})
    points = {"di1": {"gestures": True},
              "do5": {"control": {"by": "m/level", "on_above": 9, "off_below": 5, "unless": "di2", "unknown": "KEEP",
                                  "min_on_s": 0}, "triggers": [], "off_at_stop": False, "as": "Switch",
                      "failsafe": {"value": False}},
              "do6": {"triggers": [{"do": "Toggle", "when": "SHORT", "input": "di1"}], "interlock": "g",
                      "interlock_ms": 0, "gateway_pulse": False},
              "do7": {"control": {"by": "di3", "unknown": False}, "interlock": "g", "off_at_stop": True},
              "do3": {"max_on_s": 5}}
    gate = {"pulse": "do3", "closed": "m/di4", "travel_s": 15, "device_class": "GATE",
            "triggers": [{"input": "di5", "when": "rise", "do": "toggle"}]}
    site = Site(lambda **keys: gateway(**{**keys, "profiles": [BOARD]}), configure=True)
    edit(page, site, modbus(device).entry("m", model="board", timeout_ms=10000, poll_ms=50, points=points,
                                          covers={"gate": gate}))
    page.find("[data-add=shutter]").click()
    page.press("blind", Keys.TAB, "Kitchen")
    page.pick("covers.blind.open", "do1")
    page.pick("covers.blind.close", "do3")
    page.fill("covers.blind.travel_s", "60", Keys.ENTER)
    page.shows(mistake("covers.blind.close"), 'the cover "gate" has do3 already')
    page.pick("covers.blind.close", "do2")
    page.fill("covers.blind.travel_s", "60", Keys.ENTER)

    page.shows(point("blind", ".cover-state"), "Unknown")
    assert saved(site)["points"] == points
    assert saved(site)["covers"] == {"gate": gate,
                                     "blind": {"open": "do1", "close": "do2", "travel_s": 60, "label": "Kitchen"}}
    page.shows(point("gate", ".cover-state"), "Open")
    page.find(point("blind_position", "input")).send_keys("40", Keys.TAB, Keys.ENTER)
    page.shows(point("blind", ".note"), "not possible in its present state")
    page.find(point("blind", "[data-order=OPEN]")).click()
    page.shows(point("blind", ".cover-state"), "Opening")
    assert device.coils[0] and not device.coils[1]
    page.find(point("blind", "[data-order=STOP]")).click()
    wait_until(lambda: not device.coils[0], "the motor to stop")
    page.find(point("gate", "[data-order=CLOSE]")).click()
    page.shows(point("gate", ".cover-state"), "Closing")
    device.discrete[3] = 1
    page.shows(point("gate", ".cover-state"), "Closed")
