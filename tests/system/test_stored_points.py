"""What is stored for a point follows it to a new name, and is not applied to another register."""
import pytest

from harness import Device, manual_module
from relay_support import outcome, plain_device, site, written_at

COUNT1 = 138  # of an N7282P
ILLEGAL_VALUE = 3


def change(daemon, by, profile, config):
    if by == "a restart":
        daemon.stop()
    daemon.write_profiles([profile])
    daemon.configure(config)
    if by == "a restart":
        daemon.start()
    else:
        daemon.reload()
        daemon.wait_log("reloaded")


@pytest.mark.parametrize("by", ["a reload", "a restart"])
def test_the_time_limit_of_a_write_only_relay_follows_its_new_name(gateway, modbus, mqtt, by):
    server = modbus(plain_device())

    def profile(name):
        return {"model": "blind", "points": [
            {"name": name, "kind": "do", "table": "coil", "address": 0, "write_only": True}]}

    def config(name):
        return site(server.entry("io", model="blind", points={name: {"max_on_s": 2.5}}))
    daemon = gateway(config("do1"), profiles=[profile("do1")])
    mqtt.online("io")
    assert mqtt.command("io", {"do1": True})["ok"]
    change(daemon, by, profile("pump"), config("pump"))
    assert written_at(server.device, 0, 0) - written_at(server.device, 0, 1) > 2.4
    daemon.wait_log("io: pump is switched off, since it has been on for its max_on_s of 2.5")


@pytest.mark.parametrize("by", ["a reload", "a restart"])
def test_a_counter_whose_address_is_corrected_gains_no_pulses_by_it(gateway, modbus, mqtt, by):
    server = modbus(Device(holding={0: 7, 1: 40000}))
    config = site(server.entry("meter", model="flow"))

    def profile(address):
        return {"model": "flow", "points": [
            {"name": "count", "kind": "counter", "table": "holding", "address": address}]}
    daemon = gateway(config, profiles=[profile(0)])
    mqtt.state("meter", count=7)
    change(daemon, by, profile(1), config)
    server.device.wait_requests(10)
    server.device.set(1, 40002)
    assert mqtt.wait("meter/state", lambda state: state.payload and state.json["count"] != 7).json["count"] == 9


def test_a_raw_write_that_is_refused_costs_no_pulses(gateway, modbus, mqtt):
    meter = modbus(manual_module("N7282P"))
    meter.device.set(COUNT1, 100)
    gateway(site(meter.entry("meter", points={"count1_raw": {"enabled": True}})))
    mqtt.online("meter")
    meter.intercept = lambda request, answer: answer(ILLEGAL_VALUE) if request.values else answer()
    assert outcome(mqtt.command("meter", {"count1_raw": 140})) == "rejected"
    meter.device.set(COUNT1, 150)
    mqtt.state("meter", count1_raw=150, count1=150)
