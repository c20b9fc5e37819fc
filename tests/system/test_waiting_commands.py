"""A command that must wait holds up nothing else, gives way to what is newer, and is answered in time."""
import concurrent.futures
import time

import pytest

from harness import NO_POLLS, manual_module, wait_until
from relay_support import (DO1, DO2, DO3, Switchings, lose_one, outcome, result_of, send, shutter_points, site,
                           wait_off, wait_polled_past, written_at)
from web_support import Site

pytest_plugins = ["harness.bus_fixtures"]

UP = {"do1": True, "do2": False, "id": "up"}
DOWN = {"do1": False, "do2": True, "id": "down"}
STOP = {"do1": False, "do2": False, "id": "stop"}


@pytest.fixture
def shutter(modbus):
    return modbus(manual_module("T7004"))


def begin_to_rise(mqtt, shutter):
    """Returns in the interlock's pause, which begins with the OFF of Down."""
    mqtt.online("shutter")
    mqtt.publish("shutter/set", UP)
    written_at(shutter.device, DO2, 0)


def test_a_shutter_that_is_stopped_in_its_pause_never_moves(gateway, shutter, mqtt):
    switchings = Switchings(shutter.device)
    gateway(site(shutter.entry("shutter", points=shutter_points(3000))))
    begin_to_rise(mqtt, shutter)
    send(mqtt, "shutter", DOWN, STOP)
    pause_ends = time.monotonic() + 3
    outcomes = [outcome(result_of(mqtt, "shutter", name)) for name in ("up", "down", "stop")]
    wait_polled_past(shutter.device, pause_ends)
    assert (outcomes, switchings.of(DO1), switchings.of(DO2)) == (["superseded", "superseded", "ok"], [], [])


def test_the_newest_direction_supersedes_one_that_waits(gateway, shutter, mqtt):
    switchings = Switchings(shutter.device)
    gateway(site(shutter.entry("shutter", points=shutter_points(2000))))
    begin_to_rise(mqtt, shutter)
    send(mqtt, "shutter", DOWN)
    assert [outcome(result_of(mqtt, "shutter", name)) for name in ("up", "down")] == ["superseded", "ok"]
    assert (switchings.of(DO1), switchings.of(DO2)) == ([], [1])


def test_commands_for_another_relay_run_in_order_during_a_pause_and_supersede_nothing(gateway, shutter, mqtt):
    switchings = Switchings(shutter.device)
    gateway(site(shutter.entry("shutter", points=shutter_points(2000))))
    begin_to_rise(mqtt, shutter)
    send(mqtt, "shutter", {"do3": True, "id": "light"}, {"do3": False, "id": "dark"})
    wait_until(lambda: len(mqtt.all("shutter/result")) == 3, "the three results")
    assert [(result.json["id"], outcome(result.json)) for result in mqtt.all("shutter/result")] == [
        ("light", "ok"), ("dark", "ok"), ("up", "ok")]
    assert (switchings.of(DO1), switchings.of(DO3)) == ([1], [1, 0])


def test_the_pauses_of_sixteen_shutters_on_a_bus_run_side_by_side(rtu_bus, mqtt):
    devices = {unit: manual_module("T7004", serial=unit) for unit in range(1, 17)}
    names = [f"shutter{unit}" for unit in devices]
    rtu_bus(devices).start(modules=[
        {"name": name, "unit_id": unit, "poll_ms": 1000, "points": shutter_points(500, max_on_s=40)}
        for name, unit in zip(names, devices)])
    mqtt.online(*names)
    for name in names:
        mqtt.publish(f"{name}/set", UP)
    assert [outcome(result_of(mqtt, name, "up")) for name in names] == ["ok"] * 16
    assert [(device.coils[DO1], device.coils[DO2]) for device in devices.values()] == [(1, 0)] * 16


def test_a_failsafe_supersedes_an_on_that_waits_for_its_pause(gateway, shutter, proxy, broker, mqtt):
    switchings = Switchings(shutter.device)
    path = proxy(broker.port)
    points = shutter_points(3000, failsafe={"value": False, "after_s": 1})
    console = Site(gateway, site(shutter.entry("shutter", points=points),
                                 mqtt={"url": f"mqtt://127.0.0.1:{path.port}"}))
    mqtt.online("shutter")
    with concurrent.futures.ThreadPoolExecutor() as pool:
        reply = pool.submit(console.command, "shutter", UP)
        pause_ends = written_at(shutter.device, DO2, 0) + 3
        path.stop()
    wait_polled_past(shutter.device, pause_ends)
    assert (outcome(reply.result().json), switchings.of(DO1)) == ("superseded", [])


def test_an_on_that_waits_behind_a_lost_reply_does_not_undo_a_failsafe(gateway, modbus, proxy, broker, mqtt):
    pump, path = modbus(manual_module("T7004")), proxy(broker.port)
    gateway(site(pump.entry("pump", timeout_ms=2500, points={"do1": {"failsafe": {"value": False, "after_s": 1}}}),
                 mqtt={"url": f"mqtt://127.0.0.1:{path.port}"}))
    mqtt.online("pump")
    lost = lose_one(pump)
    wait_until(lambda: lost, "a poll")
    send(mqtt, "pump", {"do1": True})
    path.stop()
    pump.device.wait_requests(20)
    wait_off(pump.device, DO1)


@pytest.mark.parametrize("value, points", [(True, shutter_points(0)), ("toggle", {}), ({"pulse_ms": 60000}, {})],
                         ids=["interlocked on", "toggle", "pulse"])
def test_a_read_that_is_lost_before_a_write_is_asked_again(gateway, modbus, mqtt, value, points):
    server = modbus(manual_module("T7004"))
    gateway(site(server.entry("io", poll_ms=NO_POLLS, timeout_ms=1000, points=points)))
    mqtt.online("io")
    lost = lose_one(server)
    assert outcome(mqtt.command("io", {"do1": value})) == "ok"
    assert not lost[0].values, "the request that was lost should be a read"
    assert [values for _, address, values in server.device.writes if address == DO1] == [[1]]


@pytest.mark.parametrize("poll_ms", [50, NO_POLLS], ids=["behind a poll", "in its own read"])
def test_a_command_for_a_mute_module_is_answered_after_five_seconds_whatever_the_timeout(
        gateway, modbus, mqtt, poll_ms):
    server = modbus(manual_module("T7004"))
    gateway(site(server.entry("io", poll_ms=poll_ms, timeout_ms=15000)))
    mqtt.online("io")
    lost = lose_one(server)
    wait_until(lambda: lost or poll_ms == NO_POLLS, "a poll")
    server.device.mute = True
    sent = time.monotonic()
    result = mqtt.command("io", {"do1": "toggle"})
    assert 4.9 < time.monotonic() - sent < 10, result
    assert (outcome(result), server.device.writes) == ("expired", [])
