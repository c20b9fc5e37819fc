"""What an earlier release left under way is finished by this one."""
import shutil
import subprocess

import pytest

from harness import ROOT, manual_module, wait_until
from relay_support import DO1, DO2, wait_off

pytest_plugins = ["harness.bus_fixtures"]

METER_DO1, METER_DO2, METER_DO1_PULSE_MS, METER_COUNT1 = 116, 117, 120, 138  # of an N7282P


@pytest.fixture
def an_hour_later():
    """A prefix that puts the gateway's monotonic clock an hour ahead, however recently this machine has booted."""
    prefix = ["unshare", "-rT", "--monotonic", "3600"]
    seen = subprocess.run([*prefix, "readlink", "/proc/self/ns/time", "/proc/self/ns/time_for_children"],
                          capture_output=True, text=True)
    # An older kernel moves only the children of a process into its new time namespace.
    if seen.returncode != 0 or len(set(seen.stdout.split())) != 1:
        pytest.skip("no time namespace can be entered here")
    return prefix


def test_the_pulses_and_time_limits_in_a_store_of_release_0_2_0_are_finished(
        gateway, modbus, rtu_bus, mqtt, an_hour_later):
    # As that release left them: the meter's do1 in a pulse of 60 s that borrowed its pulse time of 20 ms, its do2 on
    # with a limit of 900 s, the yard's inverted do1 in a pulse that the gateway times, and its do2 on by a failsafe.
    meter, yard = modbus(manual_module("N7282P", serial=20417)), manual_module("T7004", serial=30001)
    meter.device.set(METER_DO1, 1, 1)
    meter.device.set(METER_DO1_PULSE_MS, 60000)
    meter.device.set(METER_COUNT1, 115, 0, 1)  # The first input has had 5 more pulses.
    meter.device.set(METER_COUNT1 + 8, 115)  # its falling edges
    yard.set(DO1, 0, 1)
    config = rtu_bus({1: yard}).config(modules=[{"name": "yard", "poll_ms": 50, "points": {
        "do1": {"invert": True, "gateway_pulse": True, "max_on_s": 600},
        "do2": {"failsafe": {"value": True, "after_s": 60}}}}])
    config["modules"].append(meter.entry("meter", poll_ms=50, points={"do2": {"max_on_s": 900}}))
    daemon = gateway(config, start=False, prefix=an_hour_later)
    shutil.copytree(ROOT / "tests/unit/store/release-0.2.0", daemon.state_dir, dirs_exist_ok=True)
    daemon.start()

    wait_off(meter.device, METER_DO1)
    wait_off(meter.device, METER_DO2)
    wait_until(lambda: meter.device.holding[METER_DO1_PULSE_MS] == 20, "the pulse time to be put back")
    daemon.wait_log("meter: do2 is switched off, since it has been on for its max_on_s of 900")
    mqtt.state("yard", do1=False, do2=True)
    mqtt.state("meter", do1=False, do2=False, count1=115)
    assert mqtt.wait("yard/event", lambda event: event.json.get("guard") == "failsafe").json["replayed"]
    for device in meter.device, yard:
        device.wait_requests(5)
    assert sorted(meter.device.writes) == [(5, METER_DO1, [0]), (5, METER_DO2, [0]), (6, METER_DO1_PULSE_MS, [20])]
    assert (yard.writes, yard.coils[DO2]) == ([(5, DO1, [1])], 1)
