"""A disk that is slow, full or locked switches no relay, and leaves none on."""
import fcntl
import os
import resource
import threading
import time

import pytest

from harness import Device, SlowDisk, manual_module, wait_until
from relay_support import DO1, PLAIN, Switchings, outcome, plain_device, site, wait_off

TWO_BITS = {"model": "two-bits", "points": [
    {"name": "gate", "kind": "do", "table": "holding", "address": 0, "bit": 0, "pulse_time": "gate_ms"},
    {"name": "pump", "kind": "do", "table": "holding", "address": 0, "bit": 1},
    {"name": "gate_ms", "kind": "setting", "table": "holding", "address": 1}]}


class TwoBits(Device):
    """The device of TWO_BITS. It times the pulses of the gate, and counts them."""

    def __init__(self):
        super().__init__(holding={0: 0, 1: 0})
        self.pulses = 0

    def setValues(self, function, address, values):
        was_on = self.holding[0] & 1
        super().setValues(function, address, values)
        if self.holding[0] & 1 and not was_on:
            self.pulses += 1
            threading.Timer(self.holding[1] / 1000, self._end_pulse).start()

    def _end_pulse(self):
        with self.lock:
            self.holding[0] &= ~1


@pytest.fixture
def disk(tmp_path):
    return SlowDisk(tmp_path / "disk")


@pytest.mark.unsanitized
def test_a_slow_start_is_no_outage_of_the_broker(gateway, modbus, proxy, broker, mqtt, disk):
    pump, path = modbus(manual_module("T7004")), proxy(broker.port)
    pump.device.set(DO1, 1)
    path.delay = 0.2  # So that the module is reached before the broker is.
    disk.set_sync_time(0.6)
    began = time.monotonic()
    gateway(site(pump.entry("pump", points={"do1": {"failsafe": {"value": False, "after_s": 1}}}),
                 mqtt={"url": f"mqtt://127.0.0.1:{path.port}"}), env=disk.env)
    wait_until(lambda: path.connections, "the first try to connect")
    assert time.monotonic() - began > 1, "the start should take longer than after_s"
    disk.set_sync_time(0)
    mqtt.online("gateway", "pump")
    pump.device.wait_requests(10)
    assert pump.device.writes == []


@pytest.mark.unsanitized
def test_a_pulse_that_ends_during_a_sync_is_not_started_again_by_its_neighbour_in_the_register(
        gateway, modbus, mqtt, disk):
    server = modbus(TwoBits())
    gateway(site(server.entry("io", model="two-bits", points={"pump": {"max_on_s": 600}})), profiles=[TWO_BITS],
            env=disk.env)
    mqtt.online("io")
    assert mqtt.command("io", {"gate": {"pulse_ms": 600}})["ok"]
    disk.set_sync_time(0.7)
    assert mqtt.command("io", {"pump": True})["ok"]
    disk.set_sync_time(0)
    mqtt.state("io", gate=False, pump=True)
    assert server.device.pulses == 1


@pytest.fixture
def gate(modbus):
    return modbus(plain_device())


@pytest.fixture
def daemon(gateway, gate, mqtt):
    """A gateway that times the gate's pulses."""
    made = gateway(site(gate.entry("gate", model="plain", points={"do1": {"gateway_pulse": True}})), profiles=[PLAIN])
    mqtt.online("gate")
    return made


def test_a_pulse_on_a_full_disk_is_refused_or_ends_after_a_restart(daemon, gate, mqtt):
    switchings = Switchings(gate.device)
    # Each save is added to the end of this file, which now cannot grow.
    size = (daemon.state_dir / "store.db-wal").stat().st_size
    resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (size, size))
    result = mqtt.command("gate", {"do1": {"pulse_ms": 3000}})
    daemon.wait_log("store.db cannot be used")
    daemon.restart()
    wait_off(gate.device, 0)
    assert (outcome(result), switchings.of(0)) in [("not_saved", []), ("ok", [1, 0])]


def test_a_pulse_ends_after_a_restart_that_finds_the_store_locked(daemon, gate, mqtt, cleanup):
    switchings = Switchings(gate.device)
    assert mqtt.command("gate", {"do1": {"pulse_ms": 3000}})["ok"]
    daemon.stop()
    folder = os.open(daemon.state_dir, os.O_RDONLY)
    cleanup.callback(os.close, folder)
    fcntl.flock(folder, fcntl.LOCK_EX)
    daemon.start()
    daemon.wait_log("another io2mqtt is using it")
    gate.device.wait_requests(5)
    fcntl.flock(folder, fcntl.LOCK_UN)
    wait_off(gate.device, 0)
    assert switchings.of(0) == [1, 0]
