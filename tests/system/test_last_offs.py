"""What becomes of a relay that is on when the gateway stops, or a reload gives its device up."""
import re
import threading
import time

import pytest

from harness import NO_POLLS, SANITIZED, manual_module, wait_until
from harness.line import RtuLine
from relay_support import (DO1, DO2, DO3, DO4, PLAIN, Switchings, lose_one, plain_device, result_of, send,
                           shutter_points, site, wait_polled_past, written_at)

pytest_plugins = ["harness.bus_fixtures"]

LIMITED = {"do1": {"max_on_s": 600}}


@pytest.fixture
def pump(modbus):
    return modbus(manual_module("T7004"))


@pytest.fixture
def running(gateway, pump, mqtt):
    """running(**keys) gives a gateway that has switched the pump's do1 on."""
    def start(**keys):
        daemon = gateway(site(pump.entry("pump", **keys)))
        mqtt.online("pump")
        assert mqtt.command("pump", {"do1": True})["ok"]
        return daemon
    return start


def stop_in_time(daemon):
    began = time.monotonic()
    daemon.stop()
    assert SANITIZED or time.monotonic() - began < 3


def test_the_off_of_a_removed_pump_goes_ahead_of_the_commands_that_wait_on_its_bus(rtu_bus, mqtt):
    pump, slow = manual_module("T7004", serial=1), manual_module("T7004", serial=2)
    neighbour = {"name": "slow", "unit_id": 2}
    bus = rtu_bus({1: pump, 2: slow}).start(modules=[{"name": "pump", "points": LIMITED}, neighbour])
    mqtt.online("pump", "slow")
    assert mqtt.command("pump", {"do1": True})["ok"]

    def write_slowly(request, answer):
        if request.unit == 2 and request.values and pump.coils[DO1]:
            time.sleep(2)  # The unit's slowness.
        return answer()
    bus.line.server.intercept = write_slowly
    send(mqtt, "slow", *({f"do{number}": True} for number in range(1, 5)))
    bus.gateway.reload(bus.config(modules=[neighbour]))
    bus.gateway.wait_log("reloaded")
    assert pump.writes == [(5, DO1, [1]), (5, DO1, [0])]
    earlier = [request for request in slow.requests if request.values and request.at < written_at(pump, DO1, 0)]
    assert len(earlier) <= 2, "only a command that had the line when the reload began may go first"


def test_the_off_of_a_removed_pump_is_sent_again_when_it_is_lost(running, pump):
    daemon = running(timeout_ms=1000, points=LIMITED)
    lost = lose_one(pump, lambda request: request.values)
    daemon.reload(site())
    daemon.wait_log("reloaded")
    assert (len(lost), pump.device.coils[DO1]) == (1, 0)
    daemon.wait_log("pump: do1 is switched off early")


def test_the_off_of_a_removed_pump_reaches_it_when_it_comes_back_during_the_reload(running, pump, mqtt):
    daemon = running(points=LIMITED)
    pump.stop()
    mqtt.offline("pump")
    daemon.reload(site())
    outage = threading.Timer(1, pump.start)
    outage.start()
    outage.join()
    daemon.wait_log("reloaded")
    assert pump.device.coils[DO1] == 0


def test_a_pulse_is_ended_on_the_old_line_when_its_bus_gets_another_device(rtu_bus, mqtt, cleanup, tmp_path):
    gate, stranger = plain_device(), plain_device()
    stranger.set(0, 1)
    modules = [{"name": "gate", "model": "plain", "poll_ms": 50, "points": {"do1": {"gateway_pulse": True}}}]
    bus = rtu_bus({1: gate}).start(modules=modules, profiles=[PLAIN])
    new_line = cleanup.enter_context(RtuLine(tmp_path / "other-adapter", {1: stranger}))
    mqtt.online("gate")
    assert mqtt.command("gate", {"do1": {"pulse_ms": 2500}})["ok"]
    pulse_ends = time.monotonic() + 2.5
    bus.gateway.reload(bus.config(modules=modules, device=str(new_line.path)))
    wait_until(lambda: stranger.requests, "a poll on the new line")
    wait_polled_past(stranger, pulse_ends)
    assert (gate.writes, stranger.writes) == ([(5, 0, [1]), (5, 0, [0])], [])


def test_a_motor_that_waits_for_its_pause_does_not_start_after_sigterm(gateway, modbus, mqtt):
    shutter = modbus(manual_module("T7004"))
    # The pause is shorter than the second that a command on the wire is given to finish.
    daemon = gateway(site(shutter.entry("shutter", points=shutter_points(900))))
    mqtt.online("shutter")
    mqtt.publish("shutter/set", {"do1": True, "do2": False, "id": "up"})
    written_at(shutter.device, DO2, 0)
    signalled = time.monotonic()
    stop_in_time(daemon)
    assert [request for request in shutter.requests if request.values == [1] and request.at > signalled] == []
    assert result_of(mqtt, "shutter", "up")["ok"] == bool(shutter.device.coils[DO1])


def test_a_stop_warns_of_each_relay_that_stays_on_with_an_off_pending(running, pump, mqtt):
    daemon = running(points={**LIMITED, "do2": {"gateway_pulse": True, "invert": True}, "do4": {"max_on_s": 600}})
    assert mqtt.command("pump", {"do2": {"pulse_ms": 60000}, "do3": True})["ok"]
    writes = pump.device.writes
    stop_in_time(daemon)
    assert sorted(re.findall(r"warning.*pump: (\w+) stays on", daemon.log)) == ["do1", "do2"]
    assert pump.device.writes == writes


def test_sigterm_does_not_wait_for_the_last_offs_of_a_reload(running, pump):
    daemon = running(poll_ms=NO_POLLS, points=LIMITED)
    pump.device.mute = True
    asked = len(pump.requests)
    daemon.reload(site())
    wait_until(lambda: len(pump.requests) > asked, "the first try of the OFF")
    stop_in_time(daemon)
    assert re.search("pump: do1 (stays|may stay) on", daemon.log)


def test_off_at_stop_switches_its_relays_off_at_a_stop_and_no_others(running, pump, mqtt):
    pump.device.set(DO2, 1)
    switchings = Switchings(pump.device)
    daemon = running(points={"do1": {"off_at_stop": True, "max_on_s": 600},
                             "do2": {"off_at_stop": True, "invert": True}, "do4": {"off_at_stop": True}})
    assert mqtt.command("pump", {"do2": True, "do3": True})["ok"]
    pump.device.set(DO4, 1)  # As another master would.
    mqtt.state("pump", do4=True)
    stop_in_time(daemon)
    assert [switchings.of(coil) for coil in (DO1, DO2, DO3)] == [[1, 0], [0, 1], [1]]
    assert pump.device.coils[DO4] == 0
    assert "stays on" not in daemon.log


def test_off_at_stop_leaves_its_relay_on_through_a_reload(running, pump):
    points = {"do1": {"off_at_stop": True}}
    daemon = running(points=points)
    daemon.reload(site(pump.entry("pump", poll_ms=60, points=points)))
    daemon.wait_log("reloaded")
    pump.device.wait_requests(10)
    assert pump.device.writes == [(5, DO1, [1])]


def test_off_at_stop_on_a_mute_module_is_reported_and_holds_up_neither_the_stop_nor_other_offs(gateway, modbus, mqtt):
    mute, sound = (modbus(manual_module("T7004", serial)) for serial in (1, 2))
    points = {"do1": {"off_at_stop": True}}
    daemon = gateway(site(mute.entry("mute", points=points), sound.entry("sound", points=points)))
    for name in "mute", "sound":
        mqtt.online(name)
        assert mqtt.command(name, {"do1": True})["ok"]
    mute.device.mute = True
    stop_in_time(daemon)
    assert sound.device.coils[DO1] == 0
    assert set(re.findall(r"(\w+): do1 (?:stays|may stay|may still be) on", daemon.log)) == {"mute"}
