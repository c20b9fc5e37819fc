"""Other makers' devices, converters and modems that bend the rules."""
import socket
import struct
import time

import pytest

from device_support import point
from harness import Device, free_port, wait_until

pytest_plugins = ["harness.bus_fixtures"]

PLAIN = {"model": "mine", "points": [point("a", "value", 0), point("b", "value", 9), point("relay", "do", 0, "coil")]}


def plain(a=1):
    return Device(holding={0: a, 9: 2}, coils={0: 0})


def deaf_after_reply(server, seconds):
    hears_from = 0

    def intercept(_request, answer):
        nonlocal hears_from
        if time.monotonic() < hears_from:
            return b""
        hears_from = time.monotonic() + seconds
        return answer()
    server.intercept = intercept
    return server


def wait_advice(mqtt, name, words):
    mqtt.wait(f"{name}/info", lambda info: words in str([info.json.get("error"), info.json.get("warnings")]))


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
def test_a_device_that_is_deaf_after_each_reply_is_told_to_get_a_gap_and_works_with_it(gateway, modbus, mqtt, framing):
    without, with_gap = (deaf_after_reply(modbus(plain(), framing=framing), 0.09) for _ in range(2))
    gateway({"modules": [without.entry("without", model="mine", timeout_ms=1000),
                         with_gap.entry("with", model="mine", timeout_ms=10000, gap_ms=100)]}, profiles=[PLAIN])
    wait_advice(mqtt, "without", '"gap_ms": 100')
    assert not any("unit_id" in info.json.get("error", "") for info in mqtt.all("without/info"))
    mqtt.state("with", a=1, b=2)
    assert mqtt.command("with", {"relay": True}) == {"ok": True, "confirmed": {"relay": True}}
    assert all(request.reply for request in with_gap.requests)


@pytest.mark.parametrize("link", ["host", "bus"])
def test_an_rtu_reply_is_found_among_a_converters_own_bytes(polling, modbus, rtu_bus, mqtt, link):
    def wrap(request, answer):
        # The bytes around it begin as an exception and as a long reply would.
        return bytes([0, 0xFF, 1, request.function | 0x80, 1, request.function, 0xF0]) + answer() + b"\x01\r\n"
    device = plain()
    if link == "bus":
        rig = rtu_bus({1: device})
        rig.line.server.intercept = wrap
        rig.start(modules=[{"name": "dev", "model": "mine"}], profiles=[PLAIN])
    else:
        server = modbus(device, framing="rtu")
        server.intercept = wrap
        polling(server.entry("dev", model="mine"), profiles=[PLAIN])
    mqtt.state("dev", a=1, b=2)
    assert mqtt.command("dev", {"relay": True}) == {"ok": True, "confirmed": {"relay": True}}
    assert device.writes == [(5, 0, [1])]
    assert {(state.json["a"], state.json["b"]) for state in mqtt.all("dev/state")} == {(1, 2)}


def test_modems_behind_one_address_are_told_apart_by_their_whole_greetings(gateway, modbus, mqtt):
    port = free_port()
    made = gateway({"listeners": [{"port": port}], "defaults": {"timeout_ms": 10000}, "modules": [
        {"name": name, "model": "mine", "dial_in": {"greeting": name}} for name in ("well1", "well10")]},
        profiles=[PLAIN])
    one, ten, stranger = (modbus(plain(a), listen=False) for a in (1, 10, 11))
    stranger.dial(port, greeting=b"well11")
    wait_until(lambda: '"greeting":"well11"' in made.log, "the stranger to be turned away")

    sock = ten.dial(port, greeting=b"well1")
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    time.sleep(0.4)  # The rest of this greeting is late, as after a lost packet.
    sock.sendall(b"0")
    one.dial(port, greeting=b"well1\r\n")
    mqtt.state("well10", a=10)
    mqtt.state("well1", a=1)
    assert {state.json["a"] for state in mqtt.all("well1/state")} == {1}
    assert mqtt.command("well1", {"relay": True})["ok"]
    assert (one.device.writes, ten.device.writes, stranger.device.writes) == ([(5, 0, [1])], [], [])


@pytest.mark.parametrize("locks", ["reads", "writes"])
def test_the_setup_is_written_again_when_a_device_restarts_and_no_connection_ends(polling, modbus, mqtt, locks):
    device = Device(holding={0: 7, 1: 0, 14: 0})
    server = modbus(device, framing="rtu")
    locked = {"reads": (3, 0), "writes": (6, 1)}[locks]
    server.intercept = lambda request, answer: answer(
        2 if (request.function, request.address) == locked and device.holding[14] != 1000 else None)
    polling(server.entry("dev", model="mine", setup=True), profiles=[{
        "model": "mine", "setup": {"password": 1000},
        "points": [point("level", "value", 0), point("limit", "setting", 1),
                   point("password", "setting", 14, write_only=True)]}])
    device.set(14, 0)
    if locks == "writes":
        assert mqtt.command("dev", {"limit": 5})["error"] == "rejected"
    wait_until(lambda: device.holding[14] == 1000, "the password")
    assert mqtt.command("dev", {"limit": 5})["ok"]
    mqtt.state("dev", level=7)
    device.wait_requests(5)
    assert device.writes.count((6, 14, [1000])) == 2


def test_a_write_to_a_neighbouring_bit_does_not_start_an_ending_pulse_again(polling, modbus, mqtt):
    device = Device(holding={0: 0, 10: 0})
    polling(modbus(device).entry("dev", model="mine"), profiles=[{"model": "mine", "points": [
        point("gate", "do", 0, bit=0, pulse_time="gate_ms"), point("lamp", "do", 0, bit=1),
        point("gate_ms", "setting", 10)]}])
    # The gate still reads as on when the lamp is switched, as it does just before a timer drops it.
    assert mqtt.command("dev", {"gate": {"pulse_ms": 200}, "lamp": True})["ok"]
    on, neighbour = [request for request in device.requests if (request.function, request.address) == (6, 0)][:2]
    assert (on.values, neighbour.values) == ([0b01], [0b10])
    assert neighbour.at - on.at >= 0.2


def test_a_device_with_nothing_to_poll_has_a_warning_while_it_ignores_writes(gateway, modbus, mqtt):
    server = modbus(Device(coils={0: 0}))
    gateway({"modules": [server.entry("dev", model="mine", timeout_ms=1000)]},
            profiles=[{"model": "mine", "points": [point("horn", "do", 0, "coil", write_only=True)]}])
    mqtt.online("dev")
    server.device.mute = True
    assert mqtt.command("dev", {"horn": True})["error"] == "outcome_unknown"
    wait_advice(mqtt, "dev", "did not answer the last write")
    server.device.mute = False
    wait_until(lambda: mqtt.command("dev", {"horn": True})["ok"], "a write to be answered")
    mqtt.wait_latest("dev/info", lambda info: not info.json.get("warnings"))


def test_an_identified_module_is_told_that_its_profiles_defaults_need_the_model(polling, modbus, mqtt):
    def server():
        name = dict(enumerate(struct.unpack(">5H", b"ZED1".ljust(10, b"\0")), 11))
        return modbus(Device(holding={**dict.fromkeys(range(19), 0), **name}))
    polling(server().entry("found"), server().entry("named", model="zed"), profiles=[
        {"model": "zed", "identity": "ZED1", "defaults": {"gap_ms": 5}, "points": [point("a", "value", 0)]}])
    wait_advice(mqtt, "found", 'add "model": "zed"')
    assert not mqtt.holds("named/info", model="zed").get("warnings")
