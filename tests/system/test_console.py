"""The console's pages, in headless Chromium."""
import json
import socket

import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select

from browser_support import SELECT_ALL, field, mistake, point
from device_support import AWKWARD_OPTION, DRIVE, drive
from harness import NO_POLLS, Device, free_port, manual_module, wait_until
from harness.line import RtuLine
from web_support import AWKWARD_NAME, TOKEN, Site, meter_on_bus

pytest_plugins = ["browser_support"]
pytestmark = [pytest.mark.unsanitized, pytest.mark.xdist_group("browser")]


def position(relay):
    return point(relay, "[aria-pressed=true]")


def test_an_installer_signs_in_watches_switches_and_loses_a_module(page, gateway, sim):
    fleet = sim("N7222")
    [module] = fleet.names
    label = "<b>Door</b>"
    site = Site(gateway, {"modules": [{**fleet.modules[0], "name": AWKWARD_NAME, "points": {"di1": {"label": label}}}]},
                bind="0.0.0.0")
    page.open(site)
    page.find("#token").send_keys("wrong", Keys.ENTER)
    page.shows(".sign-in .note", "not the token")
    page.press(TOKEN, Keys.ENTER)
    page.shows(".row", "Online")
    page.shows(".row", "No. 1001")
    page.press(Keys.TAB)
    page.press("泵房", Keys.ENTER)
    page.shows(".title h1", AWKWARD_NAME)

    page.shows(point("di1", ".lamp"), "Off")
    fleet.set_input(module, 1, True)
    page.shows(point("di1", ".lamp"), "On")
    page.shows("[aria-label=Events] li", f"{label} on")
    assert not page.driver.find_elements(By.CSS_SELECTOR, "main img, main b")

    page.find(point("do1", ".on")).send_keys(Keys.SPACE)
    page.shows(position("do1"), "On")
    page.shows("[aria-label=Commands] li", "Relay 1: On")
    assert fleet.record(module)["relays"][0]["on"]
    page.find(point("do2", ".inline button")).click()
    wait_until(lambda: (relay := fleet.record(module)["relays"][1])["rises"] == 1 and not relay["on"], "the pulse")

    fleet.cut()
    page.shows(".title .badge", "Offline")
    page.shows(".notice", "Connection refused")
    page.shows(".stale " + point("di1"))
    page.find(point("do1", ".off")).click()
    page.shows(point("do1", ".note"), "Not sent")
    fleet.restore()
    page.shows(".title .badge", "Online")
    assert not page.texts(".stale") and fleet.record(module)["relays"][0]["on"]

    page.find("#sign-out").click()
    page.shows("#token")
    assert not page.texts(".point")


def test_a_switch_waits_for_the_module_and_a_lost_gateway_shows(page, gateway, sim):
    fleet = sim("T7004")
    site = Site(gateway, {"modules": fleet.modules, "defaults": {"poll_ms": NO_POLLS, "timeout_ms": 60000}})
    page.sign_in(site, fleet.names[0])
    page.shows(position("do1"), "Off")
    fleet.mute()
    page.find(point("do1", ".on")).click()
    page.shows(point("do1", ".note"), "Waiting")
    assert page.texts(position("do1")) == ["Off"]
    fleet.cut()
    page.shows(point("do1", ".note[data-tone=bad]"))
    assert page.texts(position("do1")) == ["Off"]

    fleet.restore()
    site.gateway.stop()
    page.shows("#lost", "No contact with the gateway since")
    page.shows(".stale " + point("do1"))
    site.gateway.start()
    wait_until(lambda: not page.texts("#lost, .stale"), "the page to recover")


def test_editing_is_not_disturbed_by_live_values(page, gateway, sim):
    fleet = sim("N7282P")
    [name] = fleet.names
    site = Site(gateway, {"modules": [{**fleet.modules[0], "points": {"di1_rise_latch": {"enabled": True}}}]})
    page.sign_in(site, name)
    edited, other = point("do1_pulse_ms", "input"), point("do2_pulse_ms", "input")
    page.shows(edited, "0")
    page.find(edited).send_keys(SELECT_ALL, "25")
    assert site.command(name, {"do1_pulse_ms": 7, "do2_pulse_ms": 9}).status == 200
    page.shows(other, "9")
    page.press("0000", Keys.ENTER)
    page.shows(point("do1_pulse_ms", ".note"), "from 0 to 65535")
    page.press(Keys.BACKSPACE * 3, Keys.ENTER)
    page.shows("[aria-label=Commands] li", "pulse time: 250")
    assert fleet.record(name)["relays"][0]["pulse_ms"] == 250
    page.find(other).send_keys("1", Keys.ESCAPE)
    assert page.texts(other) == ["9"]

    page.find(point("count1", "button")).click()
    page.press("1234", Keys.ENTER)
    page.shows(point("count1", ".figure"), "1234")
    fleet.pulses(name, 1, 5)
    page.shows(point("count1", ".figure"), "1239")
    page.shows(point("di1_rise_latch", ".lamp"), "On")
    page.find(point("di1_rise_latch", "button")).click()
    page.shows(point("di1_rise_latch", ".lamp"), "Off")


def test_without_a_token_it_plots_and_shows_the_bus_on_a_phone(page, phone, gateway, sim, broker, tmp_path, cleanup):
    fleet = sim("NA7348V", meter=tmp_path / "meter")
    config = meter_on_bus(tmp_path / "meter")
    config["modules"].append({**fleet.modules[0], "name": ".."})
    broker.stop()
    site = Site(gateway, config, token=None)

    wait_until(lambda: site.get("/api/modules/$../trend").json["samples"], "a value from before the page is opened")
    fleet.set_analog(fleet.names[0], 1, 2)
    wait_until(lambda: site.get("/api/modules/$..").json["state"]["ai1"] == 2, "the next value")
    page.open(site, "..")
    page.shows(point("ai1", ".figure"), "2 V")
    fleet.set_analog(fleet.names[0], 1, 3.25)
    page.shows(point("ai1", ".plot"), "0.5 to 3.25")
    page.shows(".facts div", "register 10")
    assert page.fits() and not page.texts("main button, main input, #sign-in")

    page.find(".back").click()
    page.shows("[aria-label=Broker]", "Not connected")
    assert page.fits()
    page.find("[aria-label=Buses] a").click()
    page.shows(".frame.tx", "01 04 00 00 00 02 71 CB")
    page.shows(".frame.rx", "01 04 04")
    client = cleanup.enter_context(socket.create_connection(("127.0.0.1", config["buses"][0]["bridges"][0]["port"])))
    page.shows("[aria-label=Bridges] li", f"127.0.0.1:{client.getsockname()[1]}")
    assert page.fits()

    page.open(site, "well")
    page.shows(".title", "Not found")


def test_a_thousand_modules_can_be_searched_and_a_caller_admitted(page, gateway, sim):
    port = free_port()
    modules = [{"name": f"unit-{n:04}", "dial_in": {"serial_number": 50000 + n}} for n in range(1000)]
    site = Site(gateway, {"modules": modules, "listeners": [{"port": port}], "home_assistant": {"enabled": False}})
    sim("N7222", dial=port)
    page.open(site)
    page.shows(".foot", "The first 100 of 1,000 modules")
    page.find(".foot button").click()
    assert len(page.texts(".row")) == 200
    page.find("input[type=search]").send_keys("UNIT 0987")
    wait_until(lambda: page.texts(".row strong") == ["unit-0987"], "the one match")

    entry = json.loads(page.find(".refusal code").text)
    site.gateway.reload({**site.gateway.config, "modules": [*modules, entry]})
    page.find("input[type=search]").send_keys(SELECT_ALL, "n7222")
    page.shows(".row", "Online")


def test_from_an_empty_configuration_to_a_labelled_relay(page, gateway, sim):
    fleet = sim("N7222")
    site = Site(gateway, configure=True)
    page.sign_in(site)
    page.find("#add-module").click()
    page.fill("name", " pump house ")
    page.fill("host", "no such host", Keys.ENTER)
    page.shows(mistake("host"), "is not a host name")
    page.fill("host", f"127.0.0.1:{fleet.modules[0]['port']}", Keys.TAB, Keys.ENTER)
    page.shows(".title .badge", "Online")

    page.find("#edit").click()
    page.find(field("points.do2.writable")).click()
    page.find(field("points.di1.invert")).click()
    page.fill("points.do1.label", "Well pump", Keys.ENTER)
    page.shows(point("do2"), "locked")
    path = "/api/modules/pump%20house"
    entry = site.get(path + "/entry", signed=True).json["entry"]
    assert entry == {"name": "pump house", "host": "127.0.0.1", "port": fleet.modules[0]["port"], "points": {
        "do1": {"label": "Well pump"}, "do2": {"writable": False}, "di1": {"invert": True}}}
    assert fleet.record(fleet.names[0])["relays"][0]["rises"] == 0
    page.shows(position("do1"), "Off")
    wait_until(lambda: page.find(point("do1", ".on")).click() or "Not sent" not in page.texts(point("do1", ".note"))[0],
               "the page to take the tap")
    page.shows("[aria-label=Commands] li", "Well pump: On")
    assert fleet.record(fleet.names[0])["relays"][0]["on"]
    page.find(".back").click()
    page.shows(".bit.do[title='Well pump: On']")

    page.find(".row").click()
    page.find("#edit").click()
    page.shows(field("host"))
    assert site.request("PUT", path, json.dumps({**entry, "refresh_s": 7}), signed=True).status == 200
    page.fill("points.do1.label", "Lost", Keys.ENTER)
    page.shows(".offer", "Somebody changed")
    page.find(".offer button").click()
    page.shows(field("points.do1.label"), "Well pump")
    page.fill("points.do1.label", "Pump", Keys.ENTER)
    page.shows(point("do1"), "Pump")
    assert site.get(path + "/entry", signed=True).json["entry"]["refresh_s"] == 7

    page.find("#edit").click()
    page.find(".form-actions .danger").click()
    page.find(".offer .danger").click()
    page.shows(".empty", "No modules yet")


def test_a_phone_in_chinese_admits_a_caller_and_adds_a_meter_on_a_bus(page, phone, gateway, sim, tmp_path, cleanup):
    def speak(language):
        agent = page.driver.execute_script("return navigator.userAgent")
        page.driver.execute_cdp_cmd("Emulation.setUserAgentOverride", {"userAgent": agent, "acceptLanguage": language})

    speak("zh-CN,en")
    cleanup.callback(speak, "en-US")
    port = free_port()
    site = Site(gateway, {"listeners": [{"port": port}], "modules": [{"name": "old", "dial_in": {"serial_number": 9}}]},
                configure=True)
    sim("N7222", dial=port, meter=tmp_path / "meter")
    page.sign_in(site)
    page.find(".refusal .button").click()
    page.shows(field("dial_in.serial_number"), "1001")
    page.fill("name", "泵房", Keys.ENTER)
    page.shows(".title .badge", "在线")
    page.shows(point("do1"), "继电器 1")

    page.open(site, "old")
    page.shows(".source", str(site.gateway.config_file))
    assert page.fits() and not page.texts("#edit")

    page.find(".back").click()
    page.find("#add-bus").click()
    page.fill("name", "rs485")
    page.pick("device", "")
    page.find("input" + field("device")).send_keys(str(tmp_path / "meter"))
    page.fill("baud", "115200", Keys.ENTER)
    page.shows(".title .badge", "已打开")
    page.find(".source .primary").click()
    page.pick("model", "test-meter")
    page.fill("name", "meter", Keys.ENTER)
    page.shows(point("voltage", ".figure"), " V")
    page.find("#edit").click()
    page.find("[aria-label=voltage] summary").click()
    page.fill("points.voltage.scale", "0", Keys.ENTER)
    page.shows(mistake("points.voltage.scale"), "scale of 0")
    assert page.fits()
    page.fill("points.voltage.unit", "kV")
    page.fill("points.voltage.scale", "0.001", Keys.ENTER)
    page.shows(point("voltage", ".figure"), " kV")


def test_options_totals_actions_and_points_that_cannot_be_read(page, gateway, modbus):
    device = drive()
    site = Site(lambda **keys: gateway(**{**keys, "profiles": [DRIVE]}),
                {"modules": [modbus(device).entry("pump", model="drive", timeout_ms=10000)]})
    page.sign_in(site, "pump")
    page.shows("[aria-label=Totals] " + point("energy", ".digits"), "100.4")
    page.shows(point("status", ".digits"), "Running")

    mode = Select(page.find(point("mode", "select")))
    wait_until(lambda: mode.first_selected_option.text == "Hand", "the option that was read")
    mode.select_by_index(3)
    page.find(point("clear", "> button")).click()
    assert device.writes == [], "neither picking an option nor the first tap on an action writes"
    page.find(point("mode", ".primary")).click()
    page.shows("[aria-label=Commands] li", f"Mode: {AWKWARD_OPTION}")
    assert not page.driver.find_elements(By.CSS_SELECTOR, "main b")
    page.find(point("clear", ".primary")).click()
    page.shows(point("clear", ".note"), "Sent")

    page.find(point("horn", ".inline button")).click()
    page.shows(point("horn", ".note"), "Sent")
    assert page.texts(position("horn")) == []
    page.find(point("tag", ".quiet")).click()
    page.press("c0de", Keys.ENTER)
    page.shows(point("tag", ".digits"), "C0DE")
    assert device.writes == [(6, 0, [0xCF]), (6, 10, [0x5AA5]), (6, 12, [1]), (6, 3, [0xC0DE])]


def test_guards_are_shown_with_the_time_left_and_outlive_an_edit(page, gateway, modbus):
    points = {"do1": {"max_on_s": 5400, "failsafe": {"value": False, "after_s": 90}, "interlock": "<b>"},
              "do2": {"interlock": "<b>", "interlock_ms": 200}}
    site = Site(gateway, configure=True)
    entry = modbus(manual_module("N7222")).entry("shutter", points=points)
    assert site.request("PUT", "/api/modules/shutter", json.dumps(entry), signed=True).json["ok"]
    page.sign_in(site, "shutter")
    page.shows(point("do1", ".guards"), "On for at most 1 h 30 min\nOff after 1 min 30 s without the broker")
    page.shows(point("do2", ".guards"), "Interlock “<b>”, with a pause of 200 ms")
    assert site.command("shutter", {"do1": True}).json["ok"]
    page.shows(point("do1", ".time-left"), "Goes off in 1 h 29 min")
    assert site.command("shutter", {"do2": True}).json["error"] == "interlocked"
    page.shows(".log", "Relay 2: the interlock refused a command")

    page.find("#edit").click()
    page.fill("points.do1.label", "Up", Keys.ENTER)
    page.shows(point("do1", ".name"), "Up")
    page.shows(point("do1", ".time-left"), "Goes off in 1 h 2")
    points["do1"]["label"] = "Up"
    assert site.get("/api/modules/shutter/entry", signed=True).json["entry"]["points"] == points


def test_the_form_ties_a_module_to_its_serial_number_and_a_relay_to_the_stop(page, gateway, sim):
    site = Site(gateway, configure=True)
    entry = {**sim("N7222").modules[0], "name": "pump"}
    assert site.request("PUT", "/api/modules/pump", json.dumps(entry), signed=True).json["ok"]
    page.sign_in(site, "pump")
    page.find("#edit").click()
    page.find("form summary").click()
    page.find(field("points.do1.off_at_stop")).click()
    page.fill("serial_number", "0", Keys.ENTER)
    page.shows(mistake("serial_number"), "0 never identifies a module")
    page.fill("serial_number", "1001", Keys.ENTER)
    page.shows(point("do1", ".guards"), "Off when the gateway stops")
    assert site.get("/api/modules/pump/entry", signed=True).json["entry"] == {
        **entry, "serial_number": 1001, "points": {"do1": {"off_at_stop": True}}}


def test_a_scan_leads_to_the_registers_and_to_a_module_on_a_new_bus(gateway, page, cleanup, tmp_path):
    sensor = Device(inputs={0: 0x4366, 1: 0x3333, 2: 480})
    line = cleanup.enter_context(RtuLine(tmp_path / "adapter", {2: sensor}))
    site = Site(gateway, configure=True)
    page.sign_in(site)
    page.find("#scan").click()
    page.find(".choice button:last-child").click()
    page.pick("bus", "")
    page.fill("device", str(line.path))
    page.fill("units", "2", Keys.ENTER)
    page.shows(".findings li", "Unit 2 · 9600 8N1")

    page.find(".findings a").click()
    page.pick("table", "input")
    page.fill("count", "3", Keys.ENTER)
    page.fill("sought", "230.2")
    page.shows("[data-type=f32] .fits", "230.2")
    page.find(field("watch")).click()
    sensor.inputs[2] = 2302
    page.shows("[data-type=u16] .fits", "2302 × 0.1")

    page.driver.back()
    page.find(".findings button").click()
    page.pick("model", "xy-md02")
    page.fill("name", "cellar", Keys.ENTER)
    assert site.wait_module("cellar")["bus"] == "rs485"
    assert sensor.writes == []
