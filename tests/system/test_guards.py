"""A relay's guards in the running gateway. Their sequences under faults are proved in tests/unit/polling."""
import glob
import time

import pytest

from harness import Device, manual_module, wait_until
from web_support import Site

DO1 = 100  # of a T7004
QUICK = {"defaults": {"poll_ms": 50, "timeout_ms": 10000}, "home_assistant": {"enabled": False}}


def switchings(device, address):
    """(value, time) of each write to a relay."""
    return [(request.values[0], request.at) for request in device.requests
            if request.values and request.address == address]


def wait_switchings(device, address, *values):
    """Waits until the relay has had just these writes, and gives their times."""
    __tracebackhide__ = True
    wait_until(lambda: len(switchings(device, address)) >= len(values), f"the writes {values} to {address}")
    written, times = zip(*switchings(device, address))
    assert written == values
    return times


def wait_guard(mqtt, name, guard, point, value):
    __tracebackhide__ = True
    wanted = {"type": "guard", "guard": guard, "point": point, "value": value}
    mqtt.wait(f"{name}/event", lambda event: wanted.items() <= event.json.items())


def test_a_time_limit_and_a_gateway_pulse_on_an_inverted_relay_and_another_makers(gateway, modbus, mqtt):
    pump = modbus(manual_module("T7004"))
    pump.device.set(DO1, 1)
    adam = modbus(Device(coils=dict.fromkeys(range(22), 0), holding=dict.fromkeys(range(24), 0)))
    site = Site(gateway, {**QUICK, "modules": [
        pump.entry("pump", points={"do1": {"invert": True, "max_on_s": 0.5, "gateway_pulse": True}}),
        adam.entry("adam", model="adam-6050", points={"do1": {"gateway_pulse": True}, "do2": {"max_on_s": 0.3}})]})
    mqtt.online("pump", "adam")
    assert mqtt.latest("pump/info").json["points"][0]["guards"] == {"max_on_s": 0.5, "gateway_pulse": True}

    assert mqtt.command("pump", "TOGGLE", "do1")["ok"]
    on, off = wait_switchings(pump.device, DO1, 0, 1)
    assert off - on > 0.49
    wait_guard(mqtt, "pump", "max_on", "do1", False)
    site.gateway.wait_log("pump: do1 is switched off, since it has been on for its max_on_s of 0.5")
    assert site.command("pump", {"do1": {"pulse_ms": 60000}}).json["ok"]
    wait_switchings(pump.device, DO1, 0, 1, 0, 1)

    assert site.command("adam", {"do1": {"pulse_ms": 200}}).json["ok"]
    adam.device.set(17, 1)
    on, off = wait_switchings(adam.device, 16, 1, 0)
    assert off - on > 0.19
    wait_switchings(adam.device, 17, 0)
    wait_guard(mqtt, "adam", "gateway_pulse", "do1", False)
    wait_until(lambda: 'guard_actions_total{module="pump",guard="max_on"} 2\n' in site.get("/metrics").text)


def test_an_interlock_refuses_swaps_and_reports(gateway, modbus, mqtt):
    shutter = modbus(manual_module("T7004"))
    device = shutter.device
    site = Site(gateway, {**QUICK, "modules": [shutter.entry("shutter", points={
        "do1": {"interlock": "motor", "interlock_ms": 300}, "do2": {"interlock": "motor"}})]})
    mqtt.online("shutter")
    assert mqtt.command("shutter", {"do1": True, "do1_power_on": True})["ok"]
    written = device.writes
    for command in [{"do2": True}, {"do3": True, "do2": "toggle"}, {"do2": "pulse"}, {"do2_power_on": True}]:
        assert mqtt.command("shutter", command)["error"] == "interlocked"
    assert site.command("shutter", {"do2": True}).json["error"] == "interlocked"
    assert device.writes == written
    wait_guard(mqtt, "shutter", "interlock", "do2", False)

    assert site.command("shutter", {"do2": True, "do1": False}).json["confirmed"] == {"do1": False, "do2": True}
    assert wait_switchings(device, DO1 + 1, 1)[0] - wait_switchings(device, DO1, 1, 0)[1] > 0.29

    device.set(DO1, 1)
    mqtt.wait_latest("gateway/info", lambda info: "do1 and do2 are on together" in info.text)
    assert mqtt.command("shutter", {"do1": False})["ok"]
    mqtt.holds("gateway/info", degraded=False)


def test_a_failsafe_acts_once_and_never_switches_on_late(gateway, modbus, proxy, broker, mqtt):
    points = {"do1": {"failsafe": {"value": False, "after_s": 2}}, "do2": {"failsafe": {"value": True, "after_s": 2}}}
    near, far = (modbus(manual_module("T7004")) for _ in range(2))
    path = proxy(broker.port)
    daemon = gateway({**QUICK, "mqtt": {"url": f"mqtt://127.0.0.1:{path.port}"},
                      "modules": [near.entry("near", points=points), far.entry("far", points=points)]})
    mqtt.online("near", "far")
    assert mqtt.command("near", {"do1": True})["ok"] and mqtt.command("far", {"do1": True})["ok"]
    far.stop()
    lost = time.monotonic()
    path.stop()
    assert wait_switchings(near.device, DO1, 1, 0)[1] - lost > 1.99
    wait_switchings(near.device, DO1 + 1, 1)
    daemon.wait_log("near: do2 is switched on by its failsafe")

    # After a restart in the same outage the OFF is sent again, which shows that the ON has had its chance.
    daemon.stop()
    near.device.set(DO1, 1, 0)
    daemon.start()
    wait_switchings(near.device, DO1, 1, 0, 0)
    path.start()
    wait_guard(mqtt, "near", "failsafe", "do2", True)
    far.start()
    wait_guard(mqtt, "far", "failsafe", "do1", False)
    far.device.wait_requests(5)
    assert far.device.writes == [(5, DO1, [1]), (5, DO1, [0])]
    wait_switchings(near.device, DO1 + 1, 1)


@pytest.mark.unsanitized
def test_a_due_off_outlives_a_reload_a_crash_and_a_step_of_the_clock(gateway, modbus, mqtt, tmp_path):
    offset = tmp_path / "offset"
    offset.write_text("+0")
    library, = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    pump = modbus(manual_module("T7004"))

    def config(label):
        return {**QUICK, "modules": [pump.entry("pump", points={
            "do1": {"max_on_s": 3, "label": label}, "do2": {"gateway_pulse": True, "invert": True}})]}
    daemon = gateway(config("Before"), env={
        "LD_PRELOAD": library, "FAKETIME_TIMESTAMP_FILE": str(offset), "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1", "FAKETIME_FORCE_MONOTONIC_FIX": "0"})
    mqtt.online("pump")
    assert mqtt.command("pump", {"do1": True, "do2": {"pulse_ms": 3000}})["ok"]
    daemon.reload(config("After"))
    mqtt.wait_latest("pump/info", lambda info: "After" in info.text)
    daemon.kill()
    offset.write_text("-3600")
    daemon.start()
    for on, off in wait_switchings(pump.device, DO1, 1, 0), wait_switchings(pump.device, DO1 + 1, 0, 1):
        assert off - on > 2.99


def test_a_reload_that_gives_a_device_up_sends_its_pending_offs_first(gateway, modbus, mqtt):
    points = {"do1": {"max_on_s": 600}, "do2": {"gateway_pulse": True, "invert": True}}
    names = ["removed", "renamed", "moved", "kept", "away"]
    removed, renamed, moved, kept, away = servers = [modbus(manual_module("T7004")) for _ in names]
    elsewhere = modbus(manual_module("T7004"))
    daemon = gateway({**QUICK, "modules": [server.entry(name, points=points) for name, server in zip(names, servers)]})
    mqtt.online(*names)
    for name in names:
        assert mqtt.command(name, {"do1": True, "do2": {"pulse_ms": 60000}, "do3": True})["ok"]
    away.stop()
    mqtt.offline("away")

    daemon.reload({**QUICK, "modules": [renamed.entry("new"), elsewhere.entry("moved", points=points),
                                        kept.entry("kept", points=points, poll_ms=60)]})
    daemon.wait_log("reloaded")
    daemon.wait_log("away: do1 may stay on")
    for server in removed, renamed, moved:
        wait_switchings(server.device, DO1, 1, 0)
        wait_switchings(server.device, DO1 + 1, 0, 1)
        wait_switchings(server.device, DO1 + 2, 1)
    kept.device.wait_requests(5)
    assert len(kept.device.writes) == 3
    assert elsewhere.device.writes == []


def test_a_pending_off_stays_with_its_relay_when_names_and_addresses_change_during_a_stop(gateway, modbus, mqtt):
    def profile(model, name="relay", address=0):
        return {"model": model, "points": [{"name": name, "kind": "do", "table": "coil", "address": address}]}

    def entry(server, name, model="plain", relay="relay"):
        return server.entry(name, model=model, points={relay: {"gateway_pulse": True}})
    renamed, moved, removed, relabelled, readdressed, other = (modbus(Device(coils={0: 1, 1: 1})) for _ in range(6))
    before = [entry(renamed, "old"), entry(moved, "moved"), entry(removed, "removed"),
              entry(relabelled, "relabelled", "named"), entry(readdressed, "readdressed", "placed")]
    daemon = gateway({**QUICK, "modules": before}, profiles=[profile("plain"), profile("named"), profile("placed")])
    mqtt.online(*(module["name"] for module in before))
    for module in before:
        assert mqtt.command(module["name"], {"relay": {"pulse_ms": 6000}})["ok"]
    daemon.stop()

    daemon.write_profiles([profile("plain"), profile("named", name="valve"), profile("placed", address=1)])
    daemon.configure({**QUICK, "modules": [entry(renamed, "new"), entry(other, "moved"), before[4],
                                           entry(relabelled, "relabelled", "named", "valve")]})
    daemon.start()
    for server in renamed, relabelled:
        on, off = wait_switchings(server.device, 0, 1, 0)
        assert off - on > 5.99
    for name in "moved", "removed", "readdressed":
        daemon.wait_log(f"{name}: relay may stay on")
    for server in other, readdressed:
        server.device.wait_requests(10)
    assert other.device.writes == [] and len(readdressed.device.writes) == 1
