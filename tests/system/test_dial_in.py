"""Modules that call the gateway."""
import re
import select
import socket
import threading

import pytest

from harness import NO_POLLS, free_port, is_listening, manual_module, wait_until


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def listening(gateway, port):
    """listening({name: dial_in}, **listener) gives a gateway that listens on `port`."""
    def make(modules, timeout_ms=10000, poll_ms=30, **listener):
        made = gateway({"listeners": [{"port": port, **listener}], "home_assistant": {"enabled": False},
                        "defaults": {"poll_ms": poll_ms, "timeout_ms": timeout_ms},
                        "modules": [{"name": name, **keys} for name, keys in modules.items()]})
        wait_until(lambda: is_listening(port), "the listener")
        return made
    return make


@pytest.fixture
def caller(modbus, port):
    """caller(serial, ...) gives the server of a module that has just called."""
    def make(serial, model="N7222", unit=1, **options):
        server = modbus({unit: manual_module(model, serial)}, listen=False)
        server.dial(port, **options)
        return server
    return make


def by_serial(number, **keys):
    return {"dial_in": {"serial_number": number}, **keys}


def wait_turned_away(server):
    wait_until(lambda: not server.open, "the gateway to hang up")
    assert not any(request.values or request.address >= 100 for request in server.requests)


def is_closed(sock):
    poller = select.poll()
    poller.register(sock, select.POLLRDHUP)
    return bool(poller.poll(0))


def test_modules_behind_one_address_are_told_apart_by_serial_number(listening, caller, mqtt):
    listening({"gate": by_serial(11), "pump": by_serial(22), "absent": by_serial(33)})
    pump, gate = caller(22, "T7004"), caller(11)
    mqtt.online("gate", "pump")
    mqtt.holds("gate/info", model="N7222", serial_number=11, host="127.0.0.1")
    mqtt.holds("pump/info", model="T7004", serial_number=22)
    gate.device.set(100, 1)
    mqtt.state("gate", di1=True)
    assert mqtt.command("pump", {"do1": True})["ok"]
    assert (pump.device.writes, gate.device.writes) == ([(5, 100, [1])], [])
    assert mqtt.command("absent", {"do1": True})["error"] == "offline"

    gate.cut()
    mqtt.offline("gate")


def test_a_caller_that_hangs_up_after_each_reply_gets_each_write_once(listening, modbus, mqtt, port):
    listening({"io": {"dial_in": {"host": "127.0.0.2"}}}, timeout_ms=3000)
    server = modbus(manual_module("N7222"), listen=False)
    server.closes_after_reply = True
    ended = threading.Event()

    def keep_calling():
        while not ended.is_set():
            server.dial(port, source="127.0.0.2")
            wait_until(lambda: not server.open or ended.is_set(), interval=0.002)
    calling = threading.Thread(target=keep_calling)
    calling.start()
    try:
        mqtt.online("io")
        for on in (True, False, True):
            assert mqtt.command("io", "TOGGLE", point="do1") == {"ok": True, "confirmed": {"do1": on}}
        server.device.set(100, 1)
        mqtt.state("io", di1=True)
    finally:
        ended.set()
        calling.join()
    assert server.device.writes == [(5, 104, [1]), (5, 104, [0]), (5, 104, [1])]
    mqtt.offline("io")


def test_a_caller_can_be_known_by_its_address_or_by_both(listening, caller, mqtt):
    listening({"near": {"dial_in": {"host": "127.0.0.2"}},
               "far": {"dial_in": {"host": "127.0.0.3", "serial_number": 5}}})
    wait_turned_away(caller(5, source="127.0.0.4"))
    wait_turned_away(caller(6, source="127.0.0.3"))
    caller(0, source="127.0.0.2")
    caller(5, source="127.0.0.3")
    mqtt.online("near", "far")
    mqtt.holds("near/info", serial_number=0, host="127.0.0.2")
    mqtt.holds("far/info", serial_number=5, host="127.0.0.3")


def test_the_unit_ids_of_the_configuration_are_tried(listening, caller, mqtt):
    listening({"first": by_serial(1), "odd": by_serial(2, unit_id=9)}, timeout_ms=500)
    server = caller(2, unit=9)
    mqtt.online("odd")
    assert server.device.wait_requests(1)[0].address == 100


def test_an_unknown_caller_is_turned_away_with_the_entry_that_would_admit_it(listening, caller, mqtt):
    daemon = listening({"gate": by_serial(11)})
    for _ in range(3):
        wait_turned_away(caller(20417))
    daemon.wait_log(r'"dial_in": ?\{"serial_number": ?20417\}')
    assert len([line for line in daemon.log.splitlines() if "20417" in line]) == 1
    assert not any("20417" in message.topic for message in mqtt.messages)


def test_accept_any_names_callers_but_never_one_without_a_serial_number(listening, caller, mqtt):
    listening({"gate": by_serial(11)}, accept="any")
    wait_turned_away(caller(0))
    caller(11)
    stranger = caller(20417)
    mqtt.online("gate", "n7222-20417")
    assert mqtt.command("n7222-20417", {"do2": True})["ok"]
    assert stranger.device.writes == [(5, 105, [1])]
    stranger.cut()
    mqtt.offline("n7222-20417")
    caller(20417)
    mqtt.online("n7222-20417")
    assert {message.topic.split("/")[1] for message in mqtt.all("+/state")} == {"gate", "n7222-20417"}


def test_a_caller_from_outside_allow_is_not_even_asked(listening, caller, mqtt):
    listening({"gate": by_serial(11)}, allow=["127.0.0.8/30"], accept="any")
    outsider = caller(11, source="127.0.0.12")
    wait_turned_away(outsider)
    assert outsider.requests == []
    caller(11, source="127.0.0.9")
    mqtt.online("gate")


def test_a_reload_shuts_out_a_caller_that_is_still_being_identified(listening, modbus, port):
    daemon = listening({"gate": by_serial(11)}, timeout_ms=300)
    outsider = modbus({1: manual_module("N7222", 11)}, listen=False)
    outsider.device.mute = True
    outsider.dial(port, source="127.0.0.12")
    wait_until(lambda: outsider.requests, "the caller to be asked who it is")
    daemon.reload({**daemon.config, "listeners": [{"port": port, "allow": ["127.0.0.9"]}]})
    daemon.wait_log("reloaded")
    outsider.device.mute = False
    wait_turned_away(outsider)


def test_a_second_call_takes_over_from_a_connection_that_only_looks_open(listening, caller, mqtt):
    listening({"gate": by_serial(11)}, timeout_ms=1500, poll_ms=NO_POLLS)
    old = caller(11)
    mqtt.online("gate")
    since = mqtt.mark()
    old.device.mute = True
    new = caller(11)
    wait_until(lambda: not old.open, "the old connection to be closed")
    wait_until(lambda: any(request.address == 100 for request in new.requests), "a poll on the new one")
    assert mqtt.command("gate", {"do1": True})["ok"]
    assert (old.device.writes, new.device.writes) == ([], [(5, 104, [1])])
    assert mqtt.all("gate/availability", since) == []


def test_the_second_live_module_with_a_serial_number_is_turned_away(listening, caller, mqtt):
    daemon = listening({"gate": by_serial(11)})
    first = caller(11)
    mqtt.online("gate")
    since = mqtt.mark()
    for _ in range(2):
        wait_turned_away(caller(11, source="127.0.0.2"))
    assert re.search(r"serial number 11\b", daemon.wait_log("127.0.0.2"))
    assert mqtt.command("gate", {"do1": True})["ok"]
    assert first.device.writes == [(5, 104, [1])]
    assert mqtt.all("gate/availability", since) == []

    # Its twin must not get the gate's commands just because the gate has dropped out.
    first.cut()
    mqtt.offline("gate")
    wait_turned_away(caller(11, source="127.0.0.2"))


def test_a_greeting_and_heartbeats_are_dropped(listening, caller, mqtt):
    listening({"gate": by_serial(11)})
    server = caller(11, greeting=b"REG:00-11-22-33-44-55\r\n")
    mqtt.online("gate")
    mqtt.state("gate", di1=False)
    since = mqtt.mark()
    beats = []
    server.intercept = lambda _request, answer: (beats.pop() if beats else bytes)(answer())
    for heartbeat in (lambda reply: reply + b"\xfe", lambda reply: b"Q" + reply):
        beats.extend([heartbeat] * 2)
        wait_until(lambda: not beats, "the heartbeats")
        server.device.wait_requests(3)
    server.intercept = lambda _request, answer: answer() + b"\0"
    server.device.set(101, 1)
    mqtt.state("gate", di2=True)
    assert mqtt.command("gate", {"do1": True})["ok"]
    mqtt.state("gate", do1=True)
    assert [[name for name, value in message.json.items() if value is True]
            for message in mqtt.all("gate/state", since)] == [["di2"], ["di2", "do1"]]
    assert mqtt.all("gate/availability", since) == [] and server.open


def test_scanners_and_silent_callers_do_not_keep_a_module_out(listening, caller, mqtt, port, cleanup):
    daemon = listening({"gate": by_serial(11)}, timeout_ms=60000)
    mqtt.online("gateway")
    threads, descriptors = daemon.status("Threads"), daemon.descriptors()

    def connect():
        return cleanup.enter_context(socket.create_connection(("127.0.0.1", port)))
    for probe in (b"", b"GET / HTTP/1.1\r\n\r\n", b"\x16\x03\x01" + bytes(300), b"\xff" * 5000):
        with connect() as sock:
            sock.sendall(probe)
    silent = [connect() for _ in range(300)]
    caller(11)
    mqtt.online("gate")
    assert all(map(is_closed, silent[:300 - 256])), "the oldest make room"
    wait_until(lambda: all(map(is_closed, silent)), "their 10 s to pass", interval=0.2)
    wait_until(lambda: daemon.status("Threads") <= threads + 2 and daemon.descriptors() <= descriptors + 2,
               "their threads and descriptors to go")
    assert len(daemon.log.splitlines()) < 30
    assert mqtt.command("gate", {"do1": True})["ok"]


def test_a_caller_that_falls_mute_is_hung_up_on_so_that_it_calls_again(listening, caller, mqtt):
    listening({"gate": by_serial(11)}, timeout_ms=200)
    server = caller(11)
    mqtt.online("gate")
    server.device.mute = True
    mqtt.offline("gate")
    wait_until(lambda: not server.open, "the gateway to hang up")
    caller(11)
    mqtt.online("gate")


def test_the_simulator_dials_in_and_again_after_a_power_cut(listening, sim, mqtt, port):
    fleet = sim("N7282P", dial=port)
    [name] = fleet.names
    listening({name: fleet.modules[0]})
    mqtt.online(name)
    assert mqtt.command(name, {"do2_power_on": True})["ok"]
    fleet.power_cycle()
    mqtt.state(name, do2=True)
    assert fleet.record(name)["connections"] == 2
