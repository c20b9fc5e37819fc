"""An MQTT 5 client that records what it sees."""
import dataclasses
import itertools
import json
import socket
import threading
import time

import paho.mqtt.client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from .wait import TIMEOUT, wait_until


def _refuse_constant(name):
    raise AssertionError(f"{name} is not JSON")


@dataclasses.dataclass
class Message:
    topic: str
    payload: bytes
    retain: bool  # as it was published
    qos: int
    properties: Properties = dataclasses.field(repr=False)
    at: float = dataclasses.field(repr=False)  # time.monotonic()

    @property
    def text(self):
        return self.payload.decode()

    @property
    def json(self):
        """The payload as strict JSON, or None when it is empty."""
        return json.loads(self.text, parse_constant=_refuse_constant) if self.payload else None


class Watcher:
    """Subscribed when the constructor returns, and again after the broker restarts. It does not see its own messages.

    Topics and filters are below `base`, except those with a leading "/": "/homeassistant/#" is homeassistant/#.
    `since` is a mark(). `prepare` is given the Paho client before it connects, for a login or TLS.
    Without `v5` it does see its own messages, and `retain` is set only on those that the broker had kept.
    """

    def __init__(self, port, base="io2mqtt", subscribe="#", prepare=None, v5=True):
        self.base = base
        self.messages = []
        self._latest = {}
        self._subscribed = threading.Event()
        self.client = paho.Client(protocol=paho.MQTTv5 if v5 else paho.MQTTv311)
        options = {"options": SubscribeOptions(qos=1, noLocal=True, retainAsPublished=True)} if v5 else {"qos": 1}
        self.client.on_socket_open = lambda _client, _data, sock: sock.setsockopt(
            socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.on_connect = lambda client, *_: client.subscribe(subscribe, **options)
        self.client.on_subscribe = lambda *_: self._subscribed.set()
        self.client.on_disconnect = lambda *_: self._subscribed.clear()
        self.client.on_message = self._record
        self.client.reconnect_delay_set(0.05, 0.1)
        if prepare:
            prepare(self.client)
        self.client.connect("127.0.0.1", port, keepalive=600)
        self.client.loop_start()
        self.wait_connected()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()
        # pytest shows this only for a test that failed.
        print("--- the last messages", *(f"{x.topic} {x.payload[:200]}" for x in self.messages[-20:]), sep="\n")

    def _record(self, _client, _data, got):
        message = Message(got.topic, got.payload, bool(got.retain), got.qos, getattr(got, "properties", None),
                          time.monotonic())
        self.messages.append(message)
        self._latest[message.topic] = message

    def _full(self, topic):
        return topic[1:] if topic.startswith("/") else f"{self.base}/{topic}"

    def wait_connected(self):
        assert self._subscribed.wait(TIMEOUT), "the watcher could not subscribe"

    def mark(self):
        """The present place in the record."""
        return len(self.messages)

    def _matcher(self, topic):
        full = self._full(topic)
        if "+" not in full and "#" not in full:
            return full.__eq__
        return lambda seen: paho.topic_matches_sub(full, seen)

    def all(self, topic, since=0):
        """The messages so far on a topic or filter."""
        matches = self._matcher(topic)
        return [message for message in self.messages[since:] if matches(message.topic)]

    def latest(self, topic):
        """The last message on a topic, or None."""
        return self._latest.get(self._full(topic))

    def wait(self, topic, predicate=lambda message: True, since=0, timeout=TIMEOUT):
        """The first Message on a topic or filter that satisfies the predicate, whether past or to come."""
        __tracebackhide__ = True
        matches = self._matcher(topic)
        places = itertools.count(since)
        place = next(places)

        def look():
            nonlocal place
            while place < len(self.messages):
                message, place = self.messages[place], next(places)
                if matches(message.topic) and predicate(message):
                    return message
            return None
        return wait_until(look, lambda: f"a fitting message on {topic}; the last: {self.all(topic, since)[-3:]}",
                          timeout, interval=0.005)

    def wait_latest(self, topic, predicate, timeout=TIMEOUT):
        """Waits until the last Message on a topic satisfies the predicate, and gives it."""
        __tracebackhide__ = True
        return wait_until(lambda: (message := self.latest(topic)) and predicate(message) and message,
                          lambda: f"a fitting message on {topic}; the last: {self.latest(topic)}", timeout, 0.005)

    def holds(self, topic, /, **fields):
        """Waits until the last JSON object on a topic has these fields, and gives it."""
        __tracebackhide__ = True

        def fits(message):
            body = message.json
            return body is not None and all(key in body and body[key] == value for key, value in fields.items())
        try:
            return self.wait_latest(topic, fits).json
        except AssertionError as error:
            raise AssertionError(f"wanted {fields}: {error}") from None

    def state(self, name, /, **fields):
        """state("pump", do1=True) waits until the module's state says so, and gives the whole state."""
        __tracebackhide__ = True
        return self.holds(f"{name}/state", **fields)

    def online(self, *names):
        """Waits until each of these modules (or "gateway") is online."""
        __tracebackhide__ = True
        for name in names:
            self.wait_latest(f"{name}/availability", lambda message: message.payload == b"online")

    def offline(self, *names):
        __tracebackhide__ = True
        for name in names:
            self.wait_latest(f"{name}/availability", lambda message: message.payload == b"offline")

    def publish(self, topic, payload, retain=False, qos=1, **properties):
        """Sends text and bytes as they are, and anything else as JSON. Properties have Paho's names: ResponseTopic."""
        packet = Properties(PacketTypes.PUBLISH)
        for name, value in properties.items():
            setattr(packet, name, value)
        self.wait_connected()
        sent = self.client.publish(self._full(topic), payload if isinstance(payload, (str, bytes))
                                   else json.dumps(payload), qos, retain, packet)
        wait_until(sent.is_published, f"the broker to take a message on {topic}", interval=0.002)

    def command(self, name, payload, point=None, **options):
        """Publishes to NAME/set or NAME/set/POINT, and gives the module's next result as a dict."""
        __tracebackhide__ = True
        since = self.mark()
        self.publish(f"{name}/set/{point}" if point else f"{name}/set", payload, **options)
        return self.wait(f"{name}/result", since=since).json
