"""Sensors, push buttons and derived points in the console, in headless Chromium."""
import pytest
from selenium.webdriver.common.keys import Keys

from browser_support import edit, field, mistake, point, row, saved
from harness import Device, wait_until
from web_support import Site

pytest_plugins = ["browser_support"]
pytestmark = [pytest.mark.unsanitized, pytest.mark.xdist_group("browser")]

METER = {"model": "ct-meter", "points": [
    {"name": "current", "kind": "value", "table": "input", "address": 0, "scale": 0.001, "unit": "A", "valid": [0, 6]},
    {"name": "energy", "kind": "total", "table": "input", "address": 1, "type": "u32", "unit": "kWh"}]}


def test_a_loop_is_scaled_with_its_live_reading_on_show_and_a_broken_wire_is_an_alarm(page, phone, gateway, sim):
    fleet = sim("NA7348V")
    fleet.set_analog(fleet.names[0], 1, 2)
    site = Site(gateway, configure=True)
    edit(page, site, fleet.modules[0])
    page.shows(row("ai1", ".preview"), "Reads 2 V")
    page.pick("points.ai1.sensor", "loop")
    page.fill("points.ai1.loop.ohms", "200", Keys.TAB, Keys.TAB, Keys.ENTER)
    page.shows(mistake("points.ai1.loop.high"), "Fill this in")
    page.press("3.2", Keys.TAB, "m")
    page.shows(row("ai1", ".reads"), "2 V (10.00 mA)")
    page.shows(row("ai1", ".becomes"), "1.200 m")
    page.find("[data-add=missing]").click()
    page.press("wire", Keys.TAB, "Broken wire")
    page.pick("derived.wire.missing", "ai1")
    assert page.fits()
    page.fill("points.ai1.label", "Level", Keys.ENTER)
    page.shows(point("ai1", ".figure"), "1.200 m")
    page.shows("[aria-label=Alarms] " + point("wire"), "Level has no value\nOK")
    level = {"label": "Level", "range": {"from": [0.8, 4], "to": [0, 3.2]}, "valid": [-0.08, 3.4], "unit": "m",
             "device_class": "distance", "precision": 3}
    assert saved(site)["points"] == {"ai1": level}

    fleet.set_analog(fleet.names[0], 1, 0.5)
    page.shows(point("wire", ".lamp[data-tone=bad]"), "Alarm")
    page.shows("[aria-label=Events] li", "Broken wire: alarm")
    page.find(".back").click()
    page.shows(".alarm-line", "Broken wire")
    page.driver.get(site.url + "#/edit-modules/m")
    page.shows(field("points.ai1.loop.ohms"), "200")
    page.shows(row("ai1", ".becomes"), "-0.300 m is not valid")
    fleet.set_analog(fleet.names[0], 1, 0.25)
    page.shows(row("ai1", ".reads"), "0.25 V (1.25 mA)")
    page.pick("points.ai1.sensor", "volts10")
    page.pick("points.ai1.sensor", "loop")
    page.find(row("ai1", "summary")).click()
    page.fill("points.ai1.valid[0]", "9", Keys.ENTER)
    page.shows(row("ai1", ".group > .note"), "the first number must be below the second")
    page.fill("points.ai1.valid[0]", "-1", Keys.ENTER)
    page.shows(point("ai1", ".figure"), "-0.550 m")
    assert saved(site)["points"] == {"ai1": {**level, "valid": [-1, 3.4]}}


def test_derived_points_are_added_changed_and_removed_and_the_others_stay(page, gateway, sim):
    fleet = sim("N7282P")
    [name] = fleet.names
    kept = {"run": {"hours": "do1", "writable": True, "label": ""},
            "net": {"sum": ["freq1", "-freq2"], "deadband": 0},
            "old": {"rate": "count2", "per": "MIN", "enabled": False, "zero_after_s": 300},
            "slow": {"threshold": "old", "below": 1, "for_s": 0.5, "events": False, "device_class": "running"}}
    points = {"di2": {"gestures": {}, "debounce_ms": 0}, "di3": {"gestures": False}}
    site = Site(gateway, configure=True)
    edit(page, site, {**fleet.modules[0], "points": points, "derived": {**kept, "spare": {"starts": "di1"}}})
    page.pick("points.count1.sensor", "perLitre")
    page.fill("points.count1.perLitre.number", "4")
    fleet.pulses(name, 1, 5)
    page.shows(row("count1", ".becomes"), "1.25 L")
    page.find(field("points.di4.gestures")).click()
    page.find(row("di4", "summary")).click()
    page.fill("points.di4.gestures.long_ms", "400")

    page.find("[data-add=rate]").click()
    page.pick("derived.rate1.rate", "count1")
    offered = page.find(field("derived.rate1.rate")).text
    assert "run" in offered and "freq1" not in offered and "di1" not in offered
    page.find("[data-add=threshold]").click()
    page.press("run")
    page.pick("derived.ru.threshold", "rate1")
    page.fill("derived.rate1", "flow", Keys.ENTER)
    page.shows(mistake("derived.ru"), "taken")
    page.shows(mistake("derived.ru.above"), "Fill this in")
    page.fill("derived.ru", "leak")
    page.fill("derived.leak.above", "0", Keys.TAB, "-1")
    page.find(row("spare", "> button")).click()
    page.pick("derived.net.sum[1]", "count1")
    page.fill("derived.leak.for_s", "7200", Keys.ENTER)
    page.shows(mistake("derived.leak.hysteresis"), "out of range")
    page.shows(mistake("derived.net.sum[1]"), "give both the same unit")
    page.pick("derived.net.sum[1]", "freq2")
    page.fill("derived.leak.hysteresis", Keys.BACKSPACE, Keys.ENTER)

    page.shows(point("flow", ".figure"), "L/min")
    assert saved(site)["derived"] == {**kept, "flow": {"rate": "count1", "per": "min"},
                                      "leak": {"threshold": "flow", "above": 0, "for_s": 7200}}
    assert saved(site)["points"] == {**points, "di4": {"gestures": {"long_ms": 400}},
                                     "count1": {"scale": 0.25, "unit": "L", "device_class": "water", "precision": 2}}
    page.shows(point("leak"), "flow above 0 L/min for 2 h")
    page.shows("[aria-label=Values] " + point("slow", ".lamp"))
    page.shows(point("net", ".plot"))
    page.find(point("run", "button")).click()
    page.press("1234.5", Keys.ENTER)
    page.shows(point("run", ".figure"), "1234.5 h")
    fleet.set_input(name, 4, True)
    page.shows("[aria-label=Events] li", "Input 4: long press")


def test_a_transformer_keeps_the_unit_and_a_jump_of_a_total_is_told(page, gateway, modbus):
    device = Device(inputs={0: 5000, 1: 0, 2: 12})
    site = Site(lambda **keys: gateway(**{**keys, "profiles": [METER]}), configure=True)
    edit(page, site, modbus(device).entry("m", model="ct-meter", timeout_ms=10000))
    page.pick("points.current.sensor", "transformer")
    page.fill("points.current.transformer.ratio", "40")
    page.shows(row("current", ".becomes"), "200 A")
    device.inputs[0] = 7000
    page.shows(row("current", ".becomes"), "280 A is not valid")
    device.inputs[0] = 5000
    page.press(Keys.ENTER)
    page.shows(point("current", ".figure"), "200 A")
    wait_until(lambda: site.get("/api/modules/m").json["state"]["energy"] == 12, "the total")
    device.inputs[1] = 1000
    page.shows("[aria-label=Events] li", "energy jumped from 12 kWh to 65536012 kWh")
