"""Counters become totals that nothing resets and nothing inflates."""
import shutil
from pathlib import Path

import pytest

from harness import Device, manual_module, wait_until

COUNT1, COUNT2 = 138, 139


@pytest.fixture
def meter(modbus):
    return modbus(manual_module("N7282P"))


def site(server, **keys):
    return {"modules": [server.entry("meter", poll_ms=50, **keys)]}


def totals(mqtt, point="count1", name="meter"):
    """Each value that the point was published with."""
    return {message.json[point] for message in mqtt.all(f"{name}/state") if message.payload}


def resets(mqtt, name="meter"):
    """The points of the counter_reset events up to now."""
    mqtt.holds("gateway/info", modules_online=1)
    since = mqtt.mark()
    mqtt.publish(f"{name}/get", "now")
    mqtt.wait(f"{name}/state", since=since)
    events = {event.json["seq"]: event.json for event in mqtt.all(f"{name}/event")}
    return [event["point"] for event in events.values() if event["type"] == "counter_reset"]


def test_a_wrap_adds_the_distance(gateway, meter, mqtt):
    meter.device.set(COUNT1, 65530)
    gateway(site(meter))
    mqtt.state("meter", count1=65530)
    meter.device.set(COUNT1, 4)
    mqtt.state("meter", count1=65540)
    assert mqtt.wait("meter/event").json["rises"] == 10
    assert resets(mqtt) == []


@pytest.mark.parametrize("shows_zero_first", [False, True])
def test_a_power_cut_adds_what_was_counted_since(gateway, meter, mqtt, shows_zero_first):
    meter.device.set(COUNT1, 30000, 5)
    gateway(site(meter))
    mqtt.state("meter", count1=30000, count2=5)
    meter.stop()
    mqtt.offline("meter")
    meter.device.set(COUNT1, *([0, 0] if shows_zero_first else [3, 10]))
    meter.start()
    mqtt.online("meter")
    meter.device.set(COUNT1, 3, 10)
    mqtt.state("meter", count1=30003, count2=15)
    wait_until(lambda: resets(mqtt) == ["count1", "count2"], "both resets")
    assert totals(mqtt) == {30000, 30003}


def away_while(meter, mqtt, *counts):
    meter.stop()
    mqtt.offline("meter")
    meter.device.set(COUNT1, *counts)
    meter.start()


def test_an_idle_counter_tells_a_wrap_in_an_outage_from_a_restart(gateway, meter, mqtt):
    meter.device.set(COUNT1, 65300, 2000, 250)
    gateway(site(meter))
    mqtt.state("meter", count1=65300)
    away_while(meter, mqtt, 164, 2150, 250)
    mqtt.state("meter", count1=65700, count2=2150, count3=250)
    mqtt.wait("meter/event", lambda event: event.json["point"] == "di2")
    assert [(event.json["point"], event.json.get("rises")) for event in mqtt.all("meter/event")] == [
        ("di1", 400), ("di2", 150)]


def test_what_cannot_be_decided_is_told_until_the_total_is_set(gateway, meter, mqtt):
    meter.device.set(COUNT1, 64000)
    # So fast that a wrap of 2436 pulses fits the shortest outage.
    daemon = gateway(site(meter, points={"count1": {"max_hz": 50000}}))
    mqtt.state("meter", count1=64000)
    away_while(meter, mqtt, 900)
    event = mqtt.wait("meter/event").json
    assert (event["type"], event["uncertain"], event["pulses"], event["alternative"]) == (
        "counter_reset", True, 900, 2436)
    daemon.wait_log("warning.*count1: the total is uncertain: 900 pulses.*2436")
    mqtt.wait_latest("meter/info", lambda info: "uncertain" in info.text)
    assert mqtt.command("meter", {"count1": 66436})["ok"]
    mqtt.wait_latest("meter/info", lambda info: "uncertain" not in info.text)


def test_a_false_reading_leaves_no_trace(gateway, modbus, mqtt):
    profile = {"model": "flow", "points": [
        {"name": "wide", "kind": "counter", "table": "holding", "address": 0, "type": "u32"}]}
    server = modbus(Device(holding={0: 3, 1: 0}))
    gateway(site(server, model="flow"), profiles=[profile])
    for gained, false in enumerate([(2, 0xFFFF), (0xFFFF, 0xFFFF), (0, 0), (0x8003, 0)]):
        mqtt.state("meter", wide=3 * 2**16 + gained)
        server.device.set(0, *false)
        server.device.wait_requests(3)
        server.device.set(0, 3, gained + 1)
    mqtt.state("meter", wide=3 * 2**16 + 4)
    assert totals(mqtt, "wide") == set(range(3 * 2**16, 3 * 2**16 + 5))
    assert resets(mqtt) == []


def test_a_counter_that_was_not_read_through_a_power_cut_spoils_no_other(gateway, meter, mqtt):
    falling = COUNT1 + 8
    meter.device.set(COUNT1, 30000, 500)
    meter.device.set(falling, 30000)
    daemon = gateway(site(meter))
    mqtt.state("meter", count1=30000)
    since = mqtt.mark()
    daemon.reload(site(meter, points={"di1": {"events": False}}))
    mqtt.wait("meter/state", since=since)
    meter.device.set(falling, 7)
    away_while(meter, mqtt, 7, 2)
    mqtt.state("meter", count1=30007, count2=502)
    since = mqtt.mark()
    daemon.reload(site(meter))
    mqtt.wait("meter/state", since=since)
    meter.device.set(COUNT1, 8)
    mqtt.state("meter", count1=30008, count2=502)


def test_the_totals_and_events_of_release_0_1_0_go_on(gateway, meter, mqtt):
    daemon = gateway({"modules": []})
    daemon.stop()
    shutil.rmtree(daemon.state_dir)
    shutil.copytree(Path(__file__).parents[1] / "unit/store/release-0.1.0", daemon.state_dir)
    meter.device.set(COUNT1, 110, 2001, 250)
    daemon.configure(site(meter, points={"count2": {"scale": 0.01}}))
    daemon.start()
    mqtt.state("meter", count1=65646, count2=1234.575, count3=250)
    assert mqtt.wait("meter/event", lambda event: event.json["seq"] == 4).json["replayed"]


def test_no_zero_is_published_while_the_module_is_away_or_starting(gateway, meter, mqtt):
    meter.device.set(COUNT1, 5000)
    daemon = gateway(site(meter))
    mqtt.state("meter", count1=5000)
    daemon.stop()
    meter.stop()
    since = mqtt.mark()
    daemon.start()
    mqtt.wait("meter/info", lambda info: "error" in info.json, since)
    meter.device.set(COUNT1, 0)
    meter.start()
    mqtt.wait("meter/state", since=since)
    meter.device.set(COUNT1, 5003)
    mqtt.state("meter", count1=5003)
    assert totals(mqtt) == {5000, 5003}
    assert resets(mqtt) == []


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_a_dial_is_set_and_pulses_counted_while_the_gateway_was_down_are_added(gateway, meter, mqtt, end):
    meter.device.set(COUNT1, 65500)
    daemon = gateway(site(meter, points={"count1": {"scale": 0.001}}))
    mqtt.state("meter", count1=65.5)
    result = mqtt.command("meter", {"count1": 1234.5})
    if "warning" in result:  # The disk was slow. It must have worked all the same, and the next try shows it saved.
        assert (result["ok"], result["confirmed"]) == (True, {"count1": 1234.5})
        result = mqtt.command("meter", {"count1": 1234.5})
    assert result == {"ok": True, "confirmed": {"count1": 1234.5}}
    meter.device.set(COUNT1, 65520)
    mqtt.state("meter", count1=1234.52)
    getattr(daemon, end)()
    meter.device.set(COUNT1, 64)
    daemon.start()
    mqtt.state("meter", count1=1234.6)
    assert meter.device.writes == []
    assert resets(mqtt) == []


def test_a_raw_write_leaves_the_total_also_when_it_is_never_answered(gateway, meter, mqtt):
    meter.device.set(COUNT1, 30000)
    gateway(site(meter, points={"count1_raw": {"enabled": True}}))
    mqtt.state("meter", count1=30000)
    assert mqtt.command("meter", {"count1_raw": 100})["ok"]
    meter.device.set(COUNT1, 102)
    mqtt.state("meter", count1=30002, count1_raw=102)
    meter.intercept = lambda request, answer: answer()[:0 if request.values else None]
    assert mqtt.command("meter", {"count1_raw": 50000})["error"] == "outcome_unknown"
    mqtt.state("meter", count1_raw=50000)
    meter.device.set(COUNT1, 50001)
    mqtt.state("meter", count1_raw=50001)
    assert totals(mqtt) == {30000, 30002, 30003}
    assert resets(mqtt) == []


def test_clear_on_read_is_counted_while_it_is_switched_on_and_off(gateway, sim, mqtt):
    modules = sim("N7282P")
    name, = modules.names
    modules.pulses(name, 1, 500)
    daemon = gateway({"modules": modules.modules})
    mqtt.state(name, count1=500)
    modules.control("move", name, rate=0, pulse_hz=200)
    for clears in (True, False, True):
        assert mqtt.command(name, {"count1_clear_on_read": clears, "count8_clear_on_read": clears})["ok"]
        for _ in range(2):
            modules.pulses(name, 1, 7)
            mqtt.state(name, count1=modules.record(name)["inputs"][0]["rises"])
    mqtt.wait_latest(f"{name}/info", lambda info: "clear-on-read" in info.text)
    daemon.restart()
    modules.move(0)
    mqtt.state(name, count1=542, count8=modules.record(name)["inputs"][7]["rises"])
    assert resets(mqtt, name) == []


@pytest.mark.parametrize("gateway_is_down", [False, True])
def test_a_module_with_another_serial_number_continues_the_total(gateway, meter, mqtt, gateway_is_down):
    meter.device.set(COUNT1, 700)
    daemon = gateway(site(meter))
    mqtt.state("meter", count1=700)
    if gateway_is_down:
        daemon.stop()
    meter.stop()
    wait_until(lambda: not meter.open)
    meter.units[1] = manual_module("N7282P", serial=555)
    meter.device.set(COUNT1, 40000)
    meter.start()
    if gateway_is_down:
        daemon.start()
    mqtt.holds("meter/info", serial_number=555)
    meter.device.wait_requests(3)
    meter.device.set(COUNT1, 40002)
    mqtt.state("meter", count1=702)
    assert totals(mqtt) == {700, 702}
    assert resets(mqtt) == []


def test_the_counters_of_a_profile_are_totals_too(gateway, modbus, mqtt):
    profile = {"model": "flow", "points": [
        {"name": "wide", "kind": "counter", "table": "holding", "address": 0, "type": "u32"},
        {"name": "narrow", "kind": "counter", "table": "holding", "address": 2}]}
    server = modbus(Device(holding={0: 0xFFFF, 1: 0xFFFA, 2: 65535}))
    daemon = gateway(site(server, model="flow"), profiles=[profile])
    mqtt.state("meter", wide=2**32 - 6, narrow=65535)
    server.device.set(0, 0, 4, 1)
    mqtt.state("meter", wide=2**32 + 4, narrow=65537)
    daemon.stop()
    server.device.set(0, 2, 0, 2)
    daemon.start()
    mqtt.state("meter", wide=2**32 + 2**17, narrow=65538)
    server.device.set(0, 0, 9)
    mqtt.state("meter", wide=2**32 + 2**17 + 9, narrow=65538)
    wait_until(lambda: resets(mqtt) == ["wide"], "the reset")


def test_a_module_that_is_removed_and_added_again_keeps_its_totals(gateway, meter, mqtt):
    daemon = gateway(site(meter))
    mqtt.online("meter")
    assert mqtt.command("meter", {"count2": 9000})["ok"]
    daemon.reload({"modules": []})
    mqtt.wait_latest("meter/state", lambda state: not state.payload)
    daemon.restart()
    meter.device.set(COUNT2, 4)
    mqtt.online("gateway")
    daemon.reload(site(meter))
    mqtt.state("meter", count2=9004)
