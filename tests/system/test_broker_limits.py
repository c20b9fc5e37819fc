"""Brokers that lack a feature or refuse something, slow lines, and how often state is sent."""
import re
import subprocess
import time

import pytest

from harness import Watcher, free_port, wait_until

NO_DISCOVERY = {"home_assistant": {"enabled": False}}


def problems(mqtt, pattern):
    """Waits until gateway/info has a problem that matches, and gives it all."""
    return mqtt.wait_latest("gateway/info", lambda info: re.search(pattern, " ".join(info.json["problems"]))).json


def add_to_connack(properties):
    """For Proxy.on_reply."""
    def rewrite(data):
        if data[0] != 0x20:
            return data
        return bytes([0x20, data[1] + len(properties), *data[2:4], data[4] + len(properties)]) + properties + data[5:]
    return rewrite


@pytest.mark.parametrize("keys", [{}, {"version": "3.1.1", "retain": False, "max_qos": 0}], ids=["told", "configured"])
def test_broker_without_retain_and_qos_1(broker, gateway, sim, cleanup, keys):
    broker.config = "retain_available false\nmax_qos 0"
    mqtt = cleanup.enter_context(Watcher(broker.restart().port))
    fleet = sim("N7222")
    name = fleet.names[0]
    daemon = gateway({"modules": fleet.modules, "mqtt": keys})
    mqtt.online("gateway", name)
    mqtt.wait("/homeassistant/#", lambda message: name in message.text)
    fleet.set_input(name, 1, True)
    mqtt.wait(f"{name}/event")
    assert mqtt.command(name, {"do1": True}, qos=0)["ok"]
    info = mqtt.holds("gateway/info", outbox_depth=0, dropped_messages=0, degraded=not keys)
    assert [limit.partition(":")[0] for limit in info["broker_limits"]] == ["no retained messages", "no QoS 1"]
    assert len(info["problems"]) == (0 if keys else 2)

    since = mqtt.mark()
    mqtt.publish(f"{name}/get", "", qos=0)
    for leaf in ("info", "availability", "state"):
        mqtt.wait(f"{name}/{leaf}", since=since)
    daemon.stop()
    mqtt.offline("gateway")
    assert "lost the broker" not in daemon.log and "cannot connect" not in daemon.log


@pytest.mark.parametrize("limit, key", [("retain_available false", "mqtt.retain"), ("max_qos 0", "mqtt.max_qos")])
def test_with_3_1_1_the_log_names_the_key(broker, gateway, limit, key):
    broker.config = limit
    broker.restart()
    gateway({"mqtt": {"version": "3.1.1"}}).wait_log(key)


def test_the_brokers_keep_alive_is_followed(broker, gateway, proxy):
    broker.config = "log_type all"
    path = proxy(broker.restart().port)
    path.on_reply = add_to_connack(b"\x13\x00\x01")
    gateway({"mqtt": {"url": f"mqtt://127.0.0.1:{path.port}", "metered": True, "keepalive_s": 600}, **NO_DISCOVERY})
    wait_until(lambda: broker.log.count("Received UNSUBSCRIBE") >= 3)


def test_without_wildcards_each_topic_is_subscribed_to_and_a_command_runs_once(broker, gateway, sim, proxy, cleanup):
    broker.config = "log_type all"
    mqtt = cleanup.enter_context(Watcher(broker.restart().port))
    fleet = sim("N7222")
    name = fleet.names[0]
    path = proxy(broker.port)
    path.on_reply = add_to_connack(b"\x28\x00")
    gateway({"modules": fleet.modules, "mqtt": {"url": f"mqtt://127.0.0.1:{path.port}"}, **NO_DISCOVERY})
    broker.wait_log(f"{name}/set/do1 ")
    assert mqtt.command(name, "TOGGLE", point="do1")["confirmed"] == {"do1": True}
    assert "+" not in broker.log

    path.on_reply = None
    since, logged = mqtt.mark(), len(broker.log)
    path.cut()
    mqtt.wait("gateway/availability", lambda message: message.text == "online", since)
    assert mqtt.command(name, "TOGGLE", point="do1")["confirmed"] == {"do1": False}
    assert f"{name}/set/do1 " not in broker.log[logged:]


def test_refused_subscriptions_degrade_the_gateway(broker, gateway, mqtt, proxy):
    path = proxy(broker.port)
    path.on_reply = lambda data: re.sub(b"(\x90\x04..\x00)\x00", b"\\1\x87", data, flags=re.S)
    gateway({"mqtt": {"url": f"mqtt://127.0.0.1:{path.port}"}})
    assert problems(mqtt, "refused the subscription to .*access list")["degraded"]


def test_subscriptions_that_deliver_nothing_degrade_the_gateway(tmp_path, broker, gateway, cleanup):
    (tmp_path / "acl").write_text("topic readwrite #\nuser gateway\ntopic write #\n")
    broker.config = f"acl_file {tmp_path / 'acl'}"
    mqtt = cleanup.enter_context(Watcher(broker.restart().port))
    gateway({"mqtt": {"username": "gateway"}})
    assert problems(mqtt, "does not deliver .*access list")["degraded"]


def test_a_dot_in_a_name_is_a_problem_where_the_broker_takes_it_for_a_slash(broker, gateway, mqtt, sim, proxy):
    fleet = sim("N7222")
    path = proxy(broker.port)
    daemon = gateway({"modules": [{**fleet.modules[0], "name": "hall.1"}], **NO_DISCOVERY,
                      "mqtt": {"url": f"mqtt://127.0.0.1:{path.port}"}})
    mqtt.online("gateway", "hall.1")
    assert mqtt.command("hall.1", {"do1": True})["ok"]
    assert "takes a dot" not in daemon.log
    path.on_request = lambda data: data.replace(b"probe.dot", b"probe/dot")
    path.cut()
    problems(mqtt, 'takes a dot .*commands to "hall.1"')


def test_every_address_of_a_name_is_tried(broker, gateway, mqtt, proxy, hosts):
    port = free_port()
    proxy(broker.port, host="127.0.0.3", port=port)
    daemon = gateway({"mqtt": {"url": f"mqtt://broker.test:{port}"}}, **hosts)
    mqtt.online("gateway")
    assert "cannot connect" not in daemon.log
    gateway({"mqtt": {"url": f"mqtts://broker.test:{port}"}}, **hosts).wait_log("answers at 127.0.0.3 but not at")


@pytest.fixture
def hosts(tmp_path):
    """Options for a gateway to which broker.test is 127.0.0.1, and then 127.0.0.3."""
    (tmp_path / "hosts").write_text("127.0.0.1 broker.test\n127.0.0.3 broker.test\n")
    prefix = ["unshare", "-rm", "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', tmp_path / "hosts"]
    if subprocess.run([*prefix, "true"]).returncode != 0:
        pytest.skip("cannot make a mount namespace")
    return {"prefix": prefix, "env": {"RESOLV_MULTI": "on"}}


@pytest.mark.unsanitized
def test_a_slow_uplink_keeps_its_session_and_events_go_before_discovery(broker, gateway, mqtt, sim, proxy):
    fleet = sim("N7282P")
    name = fleet.names[0]
    path = proxy(broker.port)
    path.stop()
    path.gap = 0.1
    path.on_request = lambda data: [b"", *(data[start:start + 400] for start in range(0, len(data), 400))]
    daemon = gateway({"modules": fleet.modules, "mqtt": {"url": f"mqtt://127.0.0.1:{path.port}"}})
    for number in range(6):
        polls = fleet.record(name)["polls"]
        wait_until(lambda: fleet.record(name)["polls"] > polls + 1)
        fleet.set_input(name, 1, number % 2 == 0)
    path.start()
    discovery = mqtt.wait("/homeassistant/#", lambda message: name in message.text)
    assert len(discovery.payload) > 5 * 4000
    assert [event.at < discovery.at for event in mqtt.all(f"{name}/event")] == [True] * 6
    wait_until(lambda: mqtt.command(name, {"do1": True})["ok"])
    assert path.connections == 1
    assert "lost the broker" not in daemon.log

    # The broker still has the discovery, so it does not fill the line again. A deletion is still noticed.
    since = mqtt.mark()
    path.on_request = None
    path.cut()
    mqtt.wait("gateway/availability", lambda message: message.text == "online", since)
    assert mqtt.command(name, {"do1": False})["ok"]
    assert mqtt.command(name, {"do1": True})["ok"]
    assert not mqtt.all(f"/{discovery.topic}", since)
    mqtt.publish(f"/{discovery.topic}", "", retain=True)
    mqtt.wait(f"/{discovery.topic}", since=since)


def test_online_does_not_cover_the_last_runs_state(gateway, mqtt, sim):
    fleet = sim("N7222:2")
    alive, dead = fleet.names
    daemon = gateway({"modules": fleet.modules, "defaults": {"timeout_ms": 30000}, **NO_DISCOVERY})
    mqtt.online("gateway", alive, dead)
    daemon.stop()
    mqtt.offline("gateway")
    fleet.mute(dead)
    since = mqtt.mark()
    daemon.start()
    online = mqtt.wait("gateway/availability", lambda message: message.text == "online", since)
    before = {message.topic: message.text for message in mqtt.messages[since:] if message.at < online.at}
    assert before[f"io2mqtt/{dead}/availability"] == "offline"
    assert before[f"io2mqtt/{alive}/availability"] == "offline" or f"io2mqtt/{alive}/state" in before


def test_min_interval_holds_back_state_but_no_event_command_or_get(gateway, mqtt, sim):
    fleet = sim("N7222:2")
    slow, quick = fleet.names
    daemon = gateway({"modules": [fleet.modules[0], {**fleet.modules[1], "min_interval_ms": 500}], **NO_DISCOVERY,
                      "defaults": {"min_interval_ms": 3_600_000}})
    mqtt.online("gateway", slow, quick)

    def change_unseen(value):
        since = mqtt.mark()
        fleet.set_input(slow, 1, value)
        mqtt.wait(f"{slow}/event", since=since)
        assert not mqtt.all(f"{slow}/state", since)

    change_unseen(True)
    assert mqtt.command(slow, {"do1": True})["ok"]
    assert mqtt.latest(f"{slow}/state").json["do1"]
    change_unseen(False)
    mqtt.publish(f"{slow}/get", "")
    mqtt.state(slow, di1=False)

    asked = time.monotonic()
    assert mqtt.command(quick, {"do1": True})["ok"]
    fleet.set_input(quick, 1, True)
    assert mqtt.wait(f"{quick}/state", lambda message: message.json["di1"]).at >= asked + 0.5
    change_unseen(True)
    daemon.stop()
    mqtt.state(slow, di1=True)
