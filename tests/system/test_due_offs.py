"""An OFF that is due is sent as soon as the device takes it, and is reported until then."""
import time

import pytest

from harness import Device, free_port, manual_module
from relay_support import DO1, calling, site, wait_off, wait_polled_past, written_at

pytest_plugins = ["harness.bus_fixtures"]

DEVICE_FAILURE = 4
# The promise is 3 s. The rest is for a busy machine.
LATEST_S = 5


def problems_name_the_pump(mqtt, named):
    __tracebackhide__ = True
    mqtt.wait_latest("gateway/info", lambda info: named == any(
        "pump: do1 may still be on" in problem for problem in info.json["problems"]))


def test_an_off_is_sent_while_the_only_sensor_of_its_module_fails(gateway, modbus, mqtt):
    profile = {"model": "doser", "points": [
        {"name": "do1", "kind": "do", "table": "coil", "address": 0, "write_only": True},
        {"name": "level", "kind": "value", "table": "input", "address": 0}]}
    pump = modbus(Device(coils={0: 0}, inputs={0: 5}))
    gateway(site(pump.entry("pump", model="doser", points={"do1": {"max_on_s": 2}})), profiles=[profile])
    mqtt.online("pump")
    assert mqtt.command("pump", {"do1": True})["ok"]
    pump.intercept = lambda request, answer: answer() if request.values else answer(DEVICE_FAILURE)
    assert written_at(pump.device, 0, 0) - written_at(pump.device, 0, 1) < 2 + LATEST_S


def test_an_off_reaches_a_module_that_dials_in_and_hangs_up_after_five_replies(gateway, modbus, mqtt):
    pump, port = modbus(manual_module("T7004", serial=7), listen=False), free_port()
    gateway(site({"name": "pump", "dial_in": {"serial_number": 7}, "points": {"do1": {"max_on_s": 2}}},
                 listeners=[{"port": port}]))
    with calling(pump, port):
        mqtt.online("pump")
        assert mqtt.command("pump", {"do1": True})["ok"]
        pump.closes_after_reply = 5
        assert written_at(pump.device, DO1, 0) - written_at(pump.device, DO1, 1) < 2 + LATEST_S


def test_an_off_does_not_wait_for_the_slow_probes_of_a_module_that_was_long_off_its_bus(rtu_bus, mqtt):
    pump, neighbour = manual_module("T7004", serial=1), manual_module("T7004", serial=2)
    rtu_bus({1: pump, 2: neighbour}).start(modules=[
        {"name": "pump", "timeout_ms": 300, "points": {"do1": {"max_on_s": 2}}}, {"name": "neighbour", "unit_id": 2}])
    mqtt.online("pump", "neighbour")
    assert mqtt.command("pump", {"do1": True})["ok"]
    pump.mute = True
    # By then an absent unit that is owed nothing is asked less often than every LATEST_S.
    wait_polled_past(neighbour, time.monotonic() + 8)
    missed, = pump.wait_requests(1)
    pump.mute = False
    wait_off(pump, DO1)
    assert time.monotonic() - missed.at < LATEST_S


@pytest.mark.parametrize("trouble", ["is away", "refuses it"])
def test_an_overdue_off_is_among_the_problems_until_it_is_done(gateway, modbus, mqtt, trouble):
    pump = modbus(manual_module("T7004"))
    gateway(site(pump.entry("pump", points={"do1": {"max_on_s": 1.5}})))
    mqtt.online("pump")
    assert mqtt.command("pump", {"do1": True})["ok"]
    if trouble == "is away":
        pump.stop()
    else:
        pump.device.read_only.add(DO1)
    problems_name_the_pump(mqtt, True)
    assert mqtt.latest("gateway/info").json["degraded"]

    if trouble == "is away":
        pump.start()
    else:
        pump.device.read_only.remove(DO1)
    wait_off(pump.device, DO1)
    problems_name_the_pump(mqtt, False)
