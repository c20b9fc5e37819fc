"""The life of a session: the will, restarts and freezes of the broker, and messages that it does not take."""
import ctypes
import os
import re
import socket
import threading
import time
from pathlib import Path

import pytest

from harness import TIMEOUT, Aedes, Broker, Watcher, wait_until

on_both_brokers = pytest.mark.parametrize("broker", [Broker, pytest.param(Aedes, marks=pytest.mark.unsanitized)],
                                          ids=["mosquitto", "aedes"], indirect=True)


@pytest.fixture
def broker(request, tmp_path, cleanup):
    return cleanup.enter_context(getattr(request, "param", Broker)(tmp_path / "broker")).start()


@pytest.fixture
def mqtt(broker, cleanup):
    return cleanup.enter_context(Watcher(broker.port, v5=broker.v5))


def retained_topics(broker):
    """What a new subscriber gets."""
    with Watcher(broker.port, v5=broker.v5) as newcomer:
        newcomer.client.subscribe("fence")
        with Watcher(broker.port, subscribe="nothing", v5=broker.v5) as sender:
            sender.publish("/fence", "x")
        newcomer.wait("/fence")
        return {message.topic: message for message in newcomer.messages if message.retain}


@on_both_brokers
def test_will_and_clean_stop(broker, gateway, mqtt):
    daemon = gateway()
    mqtt.online("gateway")
    daemon.kill()
    mqtt.offline("gateway")
    daemon.start()
    mqtt.online("gateway")
    since = len(broker.log)
    daemon.stop()
    assert retained_topics(broker)["io2mqtt/gateway/availability"].text == "offline"
    if not isinstance(broker, Aedes):
        broker.wait_log(r"Client io2mqtt\w+ disconnected\.", since)
    assert "lost the broker" not in daemon.log


@on_both_brokers
def test_all_is_restored_after_the_broker_restarts(broker, gateway, mqtt, sim):
    fleet = sim("N7222:2")
    here, gone = fleet.names
    daemon = gateway({"modules": fleet.modules, "store": {"history_s": 0}})
    mqtt.online("gateway", here, gone)
    wait_until(lambda: len({message.topic for message in mqtt.all("/homeassistant/#")}) == 3)
    before = set(retained_topics(broker))

    broker.stop()
    daemon.wait_log("lost the broker")
    fleet.set_input(gone, 1, True)
    polls = fleet.record(gone)["polls"]
    wait_until(lambda: fleet.record(gone)["polls"] > polls + 1)
    fleet.cut(gone)
    daemon.wait_log(f"{gone}.*offline")
    broker.start()
    # What was read from the other during the outage is the past by now.
    wait_until(lambda: set(retained_topics(broker)) == before - {f"io2mqtt/{gone}/state"}, interval=0.3)
    assert mqtt.command(here, {"do1": True})["ok"]
    assert not any(message.json["di1"] for message in mqtt.all(f"{gone}/state"))


@on_both_brokers
def test_what_was_removed_meanwhile_is_cleared(broker, gateway, mqtt, sim):
    fleet = sim("N7222:2")
    kept, removed = fleet.names
    bus = {"name": "line", "device": str(fleet.folder / "absent")}
    quiet = {"home_assistant": {"enabled": False}}
    daemon = gateway({"modules": fleet.modules, "buses": [bus], **quiet})
    mqtt.online("gateway", kept, removed)
    mqtt.holds("bus/line/status", open=False)
    daemon.stop()
    daemon.configure({"modules": fleet.modules[:1], **quiet})
    daemon.start()
    leaves = ["gateway/availability", "gateway/info",
              *(f"{kept}/{leaf}" for leaf in ("availability", "info", "state", "settings"))]
    wait_until(lambda: set(retained_topics(broker)) == {f"io2mqtt/{leaf}" for leaf in leaves}, interval=0.3)
    daemon.reload({"modules": fleet.modules[:1], "mqtt": {"base_topic": "new/base"}, **quiet})
    wait_until(lambda: set(retained_topics(broker)) == {f"new/base/{leaf}" for leaf in leaves}, interval=0.3)


@on_both_brokers
def test_command_in_a_frozen_broker_dies_with_the_session(broker, gateway, mqtt, sim):
    fleet = sim("N7222")
    name = fleet.names[0]
    daemon = gateway({"modules": fleet.modules})
    mqtt.online("gateway", name)
    broker.freeze()
    mqtt.client.publish(f"io2mqtt/{name}/set/do1", "ON")
    daemon.wait_log("lost the broker .*no answer for 5 s")
    since = mqtt.mark()
    broker.thaw()
    mqtt.wait("gateway/availability", lambda message: message.text == "online", since)
    assert mqtt.command(name, {"do2": True})["ok"]
    assert [relay["rises"] for relay in fleet.record(name)["relays"]] == [0, 1]


def test_commands_that_waited_for_a_paused_gateway_expire(broker, gateway, mqtt, proxy, sim):
    fleet = sim("N7222")
    name = fleet.names[0]
    line = proxy(broker.port)
    daemon = gateway({"modules": fleet.modules, "mqtt": {"url": f"mqtt://127.0.0.1:{line.port}"}})
    mqtt.online("gateway", name)
    thawed = threading.Event()

    def freeze_in_a_round_trip(data):
        if b"gateway/ping" in data:
            daemon.freeze()
            line.on_request = None
            thawed.wait(TIMEOUT)
        return data
    line.on_request = freeze_in_a_round_trip
    wait_until(lambda: not line.on_request, "a round trip")
    # More than a broker keeps in flight.
    for number in range(50):
        mqtt.publish(f"{name}/set", {"do1": True, "id": number})
    sent = time.monotonic()
    wait_until(lambda: time.monotonic() > sent + 5.1, "the commands to be too old")
    daemon.thaw()
    thawed.set()
    mqtt.wait(f"{name}/result", lambda message: message.json["id"] == 49)
    assert [message.json["error"] for message in mqtt.all(f"{name}/result")] == ["expired"] * 50
    wait_until(lambda: mqtt.command(name, {"do2": True})["ok"])
    assert [relay["rises"] for relay in fleet.record(name)["relays"]] == [0, 1]
    assert "lost the broker" not in daemon.log


def test_stops_while_the_broker_is_frozen(broker, gateway, mqtt):
    daemon = gateway()
    mqtt.online("gateway")
    broker.freeze()
    daemon.stop()
    assert "lost the broker" not in daemon.log
    broker.thaw()
    mqtt.offline("gateway")


def test_socket_has_no_delay(broker, gateway, mqtt):
    daemon = gateway()
    mqtt.online("gateway")
    pidfd_getfd = 438
    libc = ctypes.CDLL(None, use_errno=True)
    handle = os.pidfd_open(daemon.pid)
    found = set()
    for number in os.listdir(f"/proc/{daemon.pid}/fd"):
        if Path(f"/proc/{daemon.pid}/fd/{number}").is_socket():
            copy = libc.syscall(pidfd_getfd, handle, int(number), 0)
            if copy < 0:
                pytest.skip(f"cannot look at a child's sockets: {os.strerror(ctypes.get_errno())}")
            with socket.socket(fileno=copy) as sock:
                if sock.family == socket.AF_INET and sock.getpeername()[1] == broker.port:
                    found.add(sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY))
    os.close(handle)
    assert found == {1}


def test_round_trips_keep_paho_awake_unless_metered(broker, gateway):
    broker.config = "log_type all"
    broker.restart()
    gateway({"mqtt": {"client_id": "metered", "base_topic": "a", "metered": True, "keepalive_s": 600}})
    broker.wait_log("Received PUBLISH from metered .*a/gateway/availability")
    gateway({"mqtt": {"client_id": "usual", "base_topic": "b", "keepalive_s": 600}})
    wait_until(lambda: broker.log.count("Received UNSUBSCRIBE from usual") >= 6)
    # One may follow a message that was overdue.
    assert broker.log.count("Received UNSUBSCRIBE from metered") <= 2


def test_event_that_the_access_list_refuses_does_not_block_the_outbox(tmp_path, broker, gateway, sim, cleanup):
    fleet = sim("N7222:2")
    barred, allowed = fleet.names
    (tmp_path / "acl").write_text(f"topic deny io2mqtt/{barred}/event\ntopic readwrite #\n")
    broker.config = f"acl_file {tmp_path / 'acl'}"
    mqtt = cleanup.enter_context(Watcher(broker.restart().port))
    daemon = gateway({"modules": fleet.modules})
    mqtt.online("gateway", barred, allowed)
    fleet.set_input(barred, 1, True)
    daemon.wait_log(f"does not take a message .*{barred}/event.*access list")
    fleet.set_input(allowed, 1, True)
    mqtt.wait(f"{allowed}/event")
    mqtt.holds("gateway/info", outbox_depth=0, dropped_messages=1)


def test_outbox_is_kept_from_a_broker_that_takes_nothing(tmp_path, broker, gateway, sim):
    fleet = sim("N7222")
    name = fleet.names[0]
    (tmp_path / "acl").write_text("topic read #\n")
    broker.config = f"acl_file {tmp_path / 'acl'}\nlog_type all"
    broker.restart()
    gateway({"modules": fleet.modules})
    broker.wait_log(f"Denied PUBLISH .*{name}/state")
    since = len(broker.log)
    fleet.set_input(name, 1, True)
    broker.wait_log(f"Denied PUBLISH .*{name}/state", since)
    wait_until(lambda: broker.log[since:].count("Received UNSUBSCRIBE") >= 2)
    assert f"{name}/event" not in broker.log
    broker.config = "log_type all"
    broker.restart().wait_log(f"Received PUBLISH .*{name}/event")


@pytest.mark.parametrize("code", [b"\x97", b"\x80"], ids=["quota", "full queue"])
def test_event_refused_for_now_is_sent_again(broker, gateway, mqtt, sim, proxy, code):
    fleet = sim("N7222")
    name = fleet.names[0]
    path = proxy(broker.port)
    gateway({"modules": fleet.modules, "mqtt": {"url": f"mqtt://127.0.0.1:{path.port}"},
             "home_assistant": {"enabled": False}})
    mqtt.online("gateway", name)
    refused = []

    def note_first_event(data):
        if not refused:
            refused.extend(re.findall(b"/event(..)", data, re.S))
        return data
    path.on_reply = lambda data: (data.replace(b"\x40\x02" + refused[0], b"\x40\x03" + refused[0] + code)
                                  if refused else data)
    path.on_request = note_first_event
    fleet.set_input(name, 1, True)
    wait_until(lambda: len(mqtt.all(f"{name}/event")) == 2)
    assert len({message.text for message in mqtt.all(f"{name}/event")}) == 1
    mqtt.holds("gateway/info", outbox_depth=0, dropped_messages=0)
    assert path.connections == 1


@pytest.mark.parametrize("version, complaint", [("5", "its limit is 3000 bytes"), ("3.1.1", "hangs up on a message")])
def test_message_over_the_brokers_limit_does_not_block_the_rest(broker, gateway, sim, cleanup, version, complaint):
    broker.config = "max_packet_size 3000"
    mqtt = cleanup.enter_context(Watcher(broker.restart().port))
    fleet = sim("N7282P")
    name = fleet.names[0]
    daemon = gateway({"modules": fleet.modules, "mqtt": {"version": version}, "home_assistant": {"enabled": False}})
    daemon.wait_log(complaint)
    assert f"{name}/info" in daemon.log
    mqtt.online("gateway", name)
    fleet.set_input(name, 1, True)
    mqtt.wait(f"{name}/event")
    assert mqtt.command(name, {"do1": True})["ok"]


def test_response_topic(gateway, mqtt, sim):
    fleet = sim("N7222")
    name = fleet.names[0]
    gateway({"modules": fleet.modules})
    mqtt.online("gateway", name)
    since = mqtt.mark()
    result = mqtt.command(name, {"do1": True}, ResponseTopic="replies/7", CorrelationData=b"\x00\xff")
    response = mqtt.wait("/replies/7")
    assert (response.json, response.properties.CorrelationData) == (result, b"\x00\xff")
    first = next(x for x in mqtt.all(f"{name}/#", since) if x.topic.endswith("/result") or x.json.get("do1"))
    assert first.topic.endswith("/state")

    since = mqtt.mark()
    # A topic with a wildcard is left to the unit tests, since a newer Mosquitto hangs up on its sender.
    for topic in ("$SYS/x", f"io2mqtt/{name}/set", f"io2mqtt/{name}/set/do2", f"io2mqtt/{name}/availability",
                  f"io2mqtt/{name}/result"):
        assert mqtt.command(name, {"do1": True}, ResponseTopic=topic)["ok"]
    mqtt.publish(f"{name}/set", "")
    assert mqtt.command(name, {"do1": True, "id": "last"})["id"] == "last"
    assert [x.topic for x in mqtt.messages[since:] if '"ok"' in x.text] == [f"io2mqtt/{name}/result"] * 6
    assert not mqtt.all("gateway/availability", since)
