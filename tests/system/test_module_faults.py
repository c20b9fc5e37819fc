"""Modules and networks that misbehave."""
import itertools
import random
import time

import pytest

from harness import NO_POLLS, manual_module, wait_until


def availability(mqtt, name):
    return [message.text for message in mqtt.all(f"{name}/availability")]


def test_a_module_that_is_absent_at_the_start_is_found_later(gateway, modbus, mqtt):
    server = modbus(manual_module("N7222"), listen=False)
    gateway({"modules": [server.entry("io")]})
    mqtt.offline("io")
    assert "refused" in mqtt.holds("io/info")["error"].lower()
    assert mqtt.all("io/state") == []
    server.start()
    mqtt.online("io")
    mqtt.wait_latest("io/info", lambda message: message.json["model"] == "N7222" and "error" not in message.json)
    mqtt.state("io", di1=False)


@pytest.mark.parametrize("glued", [False, True], ids=["alone", "glued to the next"])
def test_a_reply_that_comes_after_the_timeout_is_never_used(polling, modbus, mqtt, glued):
    server = modbus(manual_module("N7222"))
    polling(server.entry("io", timeout_ms=300))
    held = []

    def hold(_request, answer):
        server.device.set(100, 1)
        held.append(answer())
        server.device.set(100, 0)
        server.intercept = release
        return b""

    # The next request, on whichever connection it comes, proves that the gateway gave up on the last.
    def release(_request, answer):
        server.intercept = None
        return held[0] + (answer() if glued else b"")

    server.intercept = lambda request, answer: hold(request, answer) if request.address == 100 else answer()
    wait_until(lambda: held and not server.intercept, "the late reply")
    server.device.set(101, 1)
    mqtt.state("io", di2=True)
    assert not any(message.json["di1"] for message in mqtt.all("io/state"))


def test_a_reply_that_comes_a_byte_at_a_time_is_read_whole(polling, modbus, proxy, mqtt):
    server = modbus(manual_module("N7222"))
    server.device.set(108, 0x1234)
    path = proxy(server.port)
    path.on_reply = lambda data: [bytes([byte]) for byte in data]
    polling(server.entry("io", port=path.port))
    mqtt.holds("io/settings", do1_pulse_ms=0x1234)
    assert mqtt.command("io", {"do1": True})["ok"]
    assert path.connections == 1


def test_a_connection_that_goes_mute_is_replaced(polling, modbus, proxy, mqtt):
    server = modbus(manual_module("N7222"))
    path = proxy(server.port)
    polling(server.entry("io", port=path.port, timeout_ms=200))
    path.swallow(new=False)
    server.device.set(100, 1)
    mqtt.state("io", di1=True)
    mqtt.online("io")
    assert path.connections >= 2


def test_a_mute_module_goes_offline_and_is_tried_less_often(polling, modbus, mqtt):
    server = modbus(manual_module("N7222"))
    daemon = polling(server.entry("io", timeout_ms=100))
    server.device.mute = True
    mqtt.offline("io")
    mqtt.wait_latest("io/info", lambda message: message.json.get("error"))
    logged = len(daemon.log.splitlines())
    last_poll = len(server.requests) - 1
    wait_until(lambda: any(later.at - earlier.at > 0.6
                           for earlier, later in itertools.pairwise(server.requests[last_poll:])), "a long pause")
    assert len(daemon.log.splitlines()) <= logged + 1
    server.device.mute = False
    mqtt.online("io")


def test_a_module_that_closes_idle_connections_stays_online(polling, modbus, mqtt):
    server = modbus(manual_module("N7222"), idle_close=0.4)
    polling(server.entry("io", poll_ms=1000))
    wait_until(lambda: server.connections >= 3 and not server.open, "the third connection to be closed")
    assert mqtt.command("io", "TOGGLE", point="do1") == {"ok": True, "confirmed": {"do1": True}}
    assert server.device.writes == [(5, 104, [1])]
    assert availability(mqtt, "io") == ["online"]


def test_a_command_lands_although_the_module_forgot_the_idle_connection(polling, modbus, mqtt):
    server = modbus(manual_module("N7222"))
    polling(server.entry("io", poll_ms=NO_POLLS))
    wait_until(lambda: time.monotonic() > server.requests[-1].at + 2.5, "the connection to have been idle")

    def forgotten(_request, _answer):
        server.intercept = None
        server.cut()
        return b""
    server.intercept = forgotten
    assert mqtt.command("io", {"do1": True}) == {"ok": True, "confirmed": {"do1": True}}
    assert server.device.writes == [(5, 104, [1])]
    assert server.connections == 2


def test_a_device_that_is_deaf_just_after_a_connect_works_with_a_delay(polling, modbus, mqtt):
    server = modbus(manual_module("N7222"), deaf_for=0.5)
    polling(server.entry("io", connect_delay_ms=1500))
    server.cut()
    wait_until(lambda: server.connections == 2, "a new connection")
    server.device.set(100, 1)
    mqtt.state("io", di1=True)
    assert server.connections == 2


def with_length(frame):
    return frame[:4] + (len(frame) - 6).to_bytes(2, "big") + frame[6:]


GARBLES = {
    "random bytes": lambda reply: random.Random(1).randbytes(300),
    "wrong transaction": lambda reply: bytes([reply[0] ^ 0x40]) + reply[1:],
    "wrong protocol": lambda reply: reply[:2] + b"\x12\x34" + reply[4:],
    "wrong function": lambda reply: reply[:7] + b"\x04" + reply[8:],
    "too few bytes": lambda reply: with_length(reply[:8] + bytes([reply[8] - 2]) + reply[9:-2]),
    "too many bytes": lambda reply: with_length(reply[:8] + bytes([reply[8] + 2]) + reply[9:] + b"\0\0"),
    "largest byte count": lambda reply: reply[:8] + b"\xff" + b"\x01" * 255,
    "cut short": lambda reply: reply[:-3],
    "unknown exception": lambda reply: with_length(reply[:7] + b"\x83\xee"),
}


def test_no_value_is_taken_from_a_garbled_reply(polling, modbus, mqtt):
    servers = {name: modbus(manual_module("N7222")) for name in GARBLES}
    polling(*(server.entry(name, timeout_ms=300) for name, server in servers.items()))

    def garble_once(server, garble):
        def intercept(request, answer):
            if request.address != 100:
                return answer()
            server.device.set(100, 1)
            reply = garble(answer())
            server.device.set(100, 0, 1)
            server.intercept = None
            return reply
        server.intercept = intercept

    for name, server in servers.items():
        garble_once(server, GARBLES[name])
    for name in servers:
        mqtt.state(name, di2=True)
        assert not any(message.json["di1"] for message in mqtt.all(f"{name}/state")), name


def test_a_module_replaced_by_another_model_is_identified_before_any_write(polling, modbus, mqtt):
    server = modbus(manual_module("N7222"))
    polling(server.entry("io", poll_ms=NO_POLLS))
    mqtt.holds("io/settings")
    # On a T7004 the old address of do1 is a power-on setting.
    new = server.units[1] = manual_module("T7004", serial=7)
    [connection] = server.open
    server.cut()
    wait_until(lambda: connection not in server.open, "the close")
    result = mqtt.command("io", {"do1": True})
    assert new.writes == ([(5, 100, [1])] if result["ok"] else [])
    mqtt.holds("io/info", model="T7004", serial_number=7)
    assert "di1" not in mqtt.state("io", do4=False)
    assert mqtt.command("io", {"do1": True})["ok"]
    assert (new.requests[0].address, new.writes[-1]) == (0, (5, 100, [1]))


def test_a_module_that_is_not_the_configured_model_is_never_written_to(gateway, modbus, mqtt):
    server = modbus(manual_module("N7222W"))
    gateway({"modules": [server.entry("io", model="n7222")]})
    mqtt.offline("io")
    assert "N7222W" in mqtt.holds("io/info")["error"]
    assert mqtt.command("io", {"do1": True})["error"] == "offline"
    assert server.device.writes == [] and mqtt.all("io/state") == []


def test_a_register_that_answers_with_an_exception_is_null_and_the_rest_go_on(polling, modbus, mqtt):
    server = modbus(manual_module("N7282P"))
    del server.device.holding[180]
    server.device.set(179, 20)
    server.device.set(181, 40)
    polling(server.entry("io"))
    state = mqtt.state("io", freq2=20, freq4=40)
    assert [name for name, value in state.items() if value is None] == ["freq3"]
    server.device.set(100, 1)
    mqtt.state("io", di1=True)
    assert mqtt.command("io", {"do1": True})["ok"]
    assert availability(mqtt, "io") == ["online"]


def test_a_refused_register_costs_one_more_request_a_poll_and_none_once_it_is_back(polling, modbus, mqtt):
    server = modbus(manual_module("N7282P"))
    del server.device.holding[180]
    polling(server.entry("io"))

    def polls_are(count):
        wait_until(lambda: len({(r.address, r.count) for r in server.device.wait_requests(8)}) == count,
                   lambda: f"{count} requests a poll: {[(r.address, r.count) for r in server.requests[-8:]]}")
    polls_are(2)
    server.device.holding[180] = 30
    mqtt.publish("io/get", "")
    mqtt.state("io", freq3=30)
    polls_are(1)
