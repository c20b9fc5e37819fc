"""Shared connections, cascaded devices, and more links than select() can watch."""
import time

import pytest

from harness import NO_POLLS, Device, free_port, manual_module, wait_until

PROBE = {"model": "probe", "points": [
    {"name": "level", "kind": "value", "table": "input", "address": 0},
    {"name": "valve", "kind": "do", "table": "coil", "address": 0}]}


def probe(level):
    return Device(inputs={0: level}, coils={0: 0})


def test_units_share_one_connection_and_a_mute_one_holds_nobody_up(gateway, modbus, mqtt):
    live, mute = manual_module("N7222"), manual_module("T7004")
    mute.mute = True
    server = modbus({1: mute, 2: live})
    gateway({"defaults": {"poll_ms": 20},
             "modules": [server.entry("mute", timeout_ms=200), server.entry("live", unit_id=2, timeout_ms=10000)]})
    mqtt.offline("mute")
    mqtt.online("live")
    tries = len(mute.requests)
    live.wait_requests(50)
    assert len(mute.requests) - tries <= 10
    assert mqtt.command("live", {"do1": True})["ok"]
    assert mqtt.command("mute", {"do1": True})["error"] == "offline"

    mute.mute = False
    mqtt.online("mute")
    assert mqtt.command("mute", {"do1": True})["ok"]
    assert (live.writes, mute.writes) == ([(5, 104, [1])], [(5, 100, [1])])
    assert [message.text for message in mqtt.all("live/availability")] == ["online"]
    assert len(server.open) == 1


def test_a_unit_that_falls_mute_does_not_cost_its_neighbour_the_connection(polling, modbus, mqtt):
    server = modbus({1: manual_module("N7222"), 2: manual_module("N7222")})
    polling(server.entry("live"), server.entry("mute", unit_id=2, timeout_ms=200))
    server.units[2].mute = True
    mqtt.offline("mute")
    server.units[1].wait_requests(10)
    assert server.connections == 1
    assert [message.text for message in mqtt.all("live/availability")] == ["online"]


def test_a_gateway_exception_takes_only_that_unit_offline(polling, modbus, mqtt):
    server = modbus({1: manual_module("N7222W"), 5: probe(7)})
    polling(server.entry("io"), server.entry("probe", unit_id=5, model="probe"), profiles=[PROBE])
    server.intercept = lambda request, answer: answer(0x0B if request.unit == 5 else None)
    mqtt.offline("probe")
    server.intercept = None
    mqtt.online("probe")
    assert [message.text for message in mqtt.all("io/availability")] == ["online"]
    assert {message.json["level"] for message in mqtt.all("probe/state")} == {7}


def test_a_unit_swapped_behind_a_gateway_between_two_slow_polls_is_identified_again(polling, modbus, mqtt):
    server = modbus({1: manual_module("N7222W"), 5: manual_module("N7222")})
    polling(server.entry("io", poll_ms=NO_POLLS), server.entry("cascaded", unit_id=5, poll_ms=NO_POLLS))
    swapped = time.monotonic()
    new = server.units[5] = manual_module("T7004", serial=7)
    wait_until(lambda: time.monotonic() > swapped + 15, "the time that a swap takes")
    assert mqtt.command("cascaded", {"do1": True})["ok"] and mqtt.command("io", {"do1": True})["ok"]
    assert new.writes == [(5, 100, [1])]
    mqtt.holds("cascaded/info", model="T7004", serial_number=7)
    assert [request.address for request in server.units[1].requests].count(0) == server.connections == 1


def test_rtu_framing_reaches_devices_behind_a_transparent_port(polling, modbus, mqtt):
    server = modbus({5: probe(50), 6: probe(60)}, framing="rtu")
    polling(*(server.entry(f"probe{unit}", unit_id=unit, model="probe") for unit in (5, 6)), profiles=[PROBE])
    mqtt.state("probe5", level=50)
    mqtt.state("probe6", level=60)
    assert mqtt.command("probe6", {"valve": True})["ok"]
    assert [request.frame.hex(" ") for request in server.requests if request.values] == ["06 05 00 00 ff 00 8d 8d"]
    assert server.connections == 1


def test_an_rtu_reply_with_a_bad_checksum_or_from_another_unit_is_not_used(polling, modbus, mqtt):
    server = modbus({5: probe(50), 6: probe(60)}, framing="rtu")
    polling(*(server.entry(f"probe{unit}", unit_id=unit, model="probe", timeout_ms=300) for unit in (5, 6)),
            profiles=[PROBE])
    other = next(request.reply for request in server.requests if (request.unit, request.function) == (6, 4))
    faults = [lambda reply: reply[:3] + b"\x7f" + reply[4:], lambda reply: other, lambda reply: b"\0" + reply]

    def intercept(request, answer):
        return faults.pop()(answer()) if faults and (request.unit, request.function) == (5, 4) else answer()
    server.intercept = intercept
    wait_until(lambda: not faults, "the bad replies")
    server.units[5].inputs[0] = 51
    mqtt.state("probe5", level=51)
    assert {message.json["level"] for message in mqtt.all("probe5/state")} == {50, 51}


def test_a_late_rtu_reply_from_a_slow_device_does_not_shift_the_replies_after_it(polling, modbus, mqtt):
    # RTU has no transaction id, and these two replies look alike.
    profile = {"model": "slow", "points": [{"name": "a", "kind": "value", "table": "input", "address": 0},
                                           {"name": "b", "kind": "value", "table": "input", "address": 9}]}
    server = modbus(Device(inputs={0: 10, 9: 20}), framing="rtu")
    polling(server.entry("slow", model="slow", timeout_ms=1500), profiles=[profile])
    # The first reply comes while the request's repeat waits, and the reply to that is late too.
    pauses = [2.0, 1.9, 0.35, 0.35, 0.35]

    def intercept(_request, answer):
        time.sleep(pauses.pop(0) if pauses else 0)
        return answer()
    server.intercept = intercept
    wait_until(lambda: not pauses, "the slow replies")
    server.device.inputs[0] = 11
    mqtt.state("slow", a=11, b=20)
    assert {(message.json["a"], message.json["b"]) for message in mqtt.all("slow/state")} == {(10, 20), (11, 20)}


def test_rtu_framing_on_a_listener_serves_a_port_that_dials_out(gateway, modbus, mqtt):
    port = free_port()
    gateway({"listeners": [{"port": port, "framing": "rtu"}], "defaults": {"timeout_ms": 10000},
             "modules": [{"name": f"probe{unit}", "dial_in": {"host": "127.0.0.2"}, "unit_id": unit, "model": "probe"}
                         for unit in (5, 6)]}, profiles=[PROBE])
    server = modbus({5: probe(50), 6: probe(60)}, framing="rtu", listen=False)
    server.dial(port, source="127.0.0.2")
    mqtt.online("probe5", "probe6")
    mqtt.state("probe5", level=50)
    mqtt.state("probe6", level=60)
    assert mqtt.command("probe5", {"valve": True})["ok"]
    assert (server.units[5].writes, server.units[6].writes) == ([(5, 0, [1])], [])


def test_a_cascaded_device_shares_the_call_of_its_module(gateway, modbus, mqtt):
    port, call = free_port(), {"serial_number": 11}
    gateway({"listeners": [{"port": port}], "defaults": {"timeout_ms": 10000},
             "modules": [{"name": "probe", "dial_in": call, "unit_id": 5, "model": "probe"},
                         {"name": "io", "dial_in": call}]}, profiles=[PROBE])
    server = modbus({1: manual_module("N7222W", serial=11), 5: probe(50)}, listen=False)
    server.dial(port)
    mqtt.state("probe", level=50)
    mqtt.state("io", di1=False)
    server.cut()
    mqtt.offline("io", "probe")


@pytest.mark.unsanitized
def test_over_1024_links_in_each_direction_under_a_soft_limit_of_1024_open_files(gateway, sim, mqtt):
    port = free_port()
    fleets = [sim("N7222:1100"), sim("T7004:1100", dial=port)]
    daemon = gateway({"modules": [module for fleet in fleets for module in fleet.modules],
                      "listeners": [{"port": port}], "defaults": {"poll_ms": 5000, "timeout_ms": 10000},
                      "home_assistant": {"enabled": False}}, limits={"nofile": "1024:4096"})
    for fleet in fleets:
        mqtt.online(*fleet.names)
    for fleet in fleets:
        for name in (fleet.names[0], fleet.names[-1]):
            assert mqtt.command(name, {"do2": True})["ok"]
        records = fleet.records()
        assert all(record["connected"] == 1 and record["polls"] for record in records.values())
        assert [name for name, record in records.items() if record["writes"]] == [fleet.names[0], fleet.names[-1]]
    assert daemon.status("Threads") < 12


def test_a_hard_limit_that_is_too_low_is_named_and_leaves_the_broker_its_connection(gateway, sim, broker, mqtt):
    fleet = sim("N7222:200")
    broker.stop()
    daemon = gateway({"modules": fleet.modules, "defaults": {"poll_ms": 5000, "timeout_ms": 10000},
                      "home_assistant": {"enabled": False}}, limits={"nofile": 200})
    daemon.wait_log("is offline: .* limit of open files")
    broker.start()
    mqtt.wait_latest("gateway/info", lambda info: "need a limit of 488 open files" in str(info.json["problems"]))
    mqtt.online(fleet.names[0])
    assert mqtt.command(fleet.names[0], {"do1": True})["ok"]
