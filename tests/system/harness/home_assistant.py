"""A strict stand-in for Home Assistant's MQTT integration, for where the real one is not installed.

It holds discovery messages to Home Assistant's rules, renders templates with Jinja2, and sends commands as the real one
does. Whatever that would reject, ignore or log a warning about is an assertion error here.
"""
import datetime
import json
import math
import re

import jinja2.sandbox
import paho.mqtt.client as paho

from .wait import wait_until

SHARED = {"state_topic", "command_topic", "availability", "availability_mode", "availability_topic", "qos", "encoding"}
DEVICE_KEYS = {"identifiers", "name", "manufacturer", "model", "model_id", "serial_number", "hw_version", "sw_version",
               "suggested_area", "configuration_url", "via_device"}
COMMON = {"platform", "unique_id", "name", "device_class", "entity_category", "enabled_by_default", "icon"}
READS = {"state_topic", "value_template"}
# Keys that ask for optimism or for retained commands are left out on purpose.
PLATFORM_KEYS = {
    "binary_sensor": READS | {"payload_on", "payload_off"},
    "sensor": READS | {"unit_of_measurement", "state_class", "suggested_display_precision", "options"},
    "select": READS | {"command_topic", "command_template", "options"},
    "event": READS | {"event_types"},
    "switch": READS | {"command_topic", "payload_on", "payload_off", "state_on", "state_off"},
    "number": READS | {"command_topic", "min", "max", "step", "mode", "unit_of_measurement"},
    "button": {"command_topic", "payload_press"},
    "light": {"state_topic", "state_value_template", "command_topic"},
    "fan": {"state_topic", "state_value_template", "command_topic"},
    "valve": READS | {"command_topic", "payload_open", "payload_close", "state_open", "state_closed"},
    "cover": READS | {"command_topic", "payload_stop", "position_topic", "position_template", "set_position_topic"},
}
CLASSES = {
    "binary_sensor": "connectivity problem running power opening door garage_door window motion moisture smoke tamper",
    "switch": "switch outlet",
    "event": "button doorbell motion",
    "button": "identify restart update",
    "light": "",
    "fan": "",
    "valve": "gas water",
    "cover": "awning blind curtain damper door garage gate shade shutter window",
}
LEVEL, SUM = {"measurement"}, {"total", "total_increasing"}
UNITS = {
    "voltage": ("V mV \u00b5V kV MV", LEVEL),
    "pm25": ("\u00b5g/m³", LEVEL),
    "current": ("A mA", LEVEL),
    "frequency": ("Hz kHz MHz GHz", LEVEL),
    "power": ("W kW", LEVEL),
    "temperature": ("°C °F K", LEVEL),
    "pressure": ("Pa hPa kPa bar cbar mbar mmHg inHg psi", LEVEL),
    "distance": ("mm cm m km", LEVEL),
    "volume_flow_rate": ("m³/h L/min gal/min ft³/min", LEVEL),
    "duration": ("\u03bcs ms s min h d", LEVEL | SUM),
    "energy": ("Wh kWh MWh J kJ MJ GJ", SUM),
    "water": ("L m³ gal ft³ CCF", SUM),
    "gas": ("m³ ft³ CCF L", SUM),
}
ID = r"[A-Za-z0-9_-]+"
UNKNOWN, UNAVAILABLE = "unknown", "unavailable"
_JINJA = jinja2.sandbox.ImmutableSandboxedEnvironment(undefined=jinja2.StrictUndefined)


def _as_datetime(text, default):
    try:
        return datetime.datetime.fromisoformat(text)
    except ValueError:
        return default


_JINJA.globals.update(as_datetime=_as_datetime, is_number=str.isdigit)


def _check_component(config):
    platform = config["platform"]
    assert config["unique_id"] and isinstance(config["name"], str) and config["name"], config
    assert all(value is not None or key == "payload_stop" for key, value in config.items()), config
    assert "position_topic" in config or not config.keys() & {"position_template", "set_position_topic"}, config
    assert {"state_topic", "command_topic"} & PLATFORM_KEYS[platform] <= config.keys(), config
    assert not {"availability", "availability_topic"} <= config.keys(), config
    assert not config.get("qos"), "at QoS 1, a command may be sent twice or late"
    assert not re.search("[+#]", config.get("command_topic", "") + config.get("state_topic", "")), config
    categories = ["diagnostic"] if platform.endswith("sensor") else ["diagnostic", "config"]
    assert config.get("entity_category") in [None, *categories], config
    assert config.get("state_class") in {None} | LEVEL | SUM, config
    device_class = config.get("device_class")
    if device_class and platform in CLASSES:
        assert device_class in CLASSES[platform].split(), config
    elif device_class in ("enum", "date", "timestamp"):
        assert platform == "sensor" and not config.keys() & {"unit_of_measurement", "state_class"}, config
    elif device_class:
        units, state_classes = UNITS[device_class]
        assert config["unit_of_measurement"] in units.split(), config
        assert config.get("state_class") in {None} | state_classes, config
    if platform == "select" or "options" in config:
        assert config["options"] and (platform == "select" or device_class == "enum"), config
    if platform == "number":
        assert config["min"] < config["max"] and config["step"] >= 0.001, config
    if platform == "event":
        assert config["event_types"] and (device_class != "doorbell" or "ring" in config["event_types"]), config


class Entity:
    """`state` is as Home Assistant would show it, but that a number is a number. `fired` lists an event's firings."""

    def __init__(self, home, device, config):
        self.home, self.device, self.config = home, device, config
        self.platform, self.name = config["platform"], config["name"]
        self.enabled = config.get("enabled_by_default", True)
        self.value = UNKNOWN
        self.position = None
        self.fired = []

    def __repr__(self):
        return f"<{self.platform} {self.device['name']} {self.name}: {self.value}>"

    @property
    def state(self):
        self.home.catch_up()
        topics = [entry["topic"] for entry in self.config.get("availability", [])]
        assert len(topics) < 2 or self.config.get("availability_mode") == "all"
        topics += [self.config["availability_topic"]] if "availability_topic" in self.config else []
        return self.value if all(self.home.retained.get(topic) == "online" for topic in topics) else UNAVAILABLE

    def shows(self, state):
        __tracebackhide__ = True
        wait_until(lambda: self.state == state, lambda: f"{self} to show {state!r}, not {self.state!r}")

    def receive(self, payload):
        def render(template):
            return self.home.template(template).render(value=payload, value_json=json.loads(payload)).strip()
        template = self.config.get("value_template", self.config.get("state_value_template"))
        if not payload:
            assert not template, f"the state of {self} was cleared before it was withdrawn"
            return
        text = render(template) if template else payload
        if "position_topic" in self.config:
            assert self.config["position_topic"] == self.config["state_topic"], self
            if position := render(self.config["position_template"]):
                self.position = float(position)
        if self.platform == "event":
            if text:
                self.fired.append(json.loads(text))
                assert self.fired[-1]["event_type"] in self.config["event_types"]
        elif text == "None" or (self.platform == "select" and text.lower() == "none"):
            self.value = UNKNOWN
        elif "options" in self.config:
            assert text in self.config["options"], self
            self.value = text
        elif self.platform in ("cover", "valve"):
            # What it makes of a cover's "stopped" depends on the order in which it reads state and position.
            words = {self.config.get(f"state_{word}", word): word for word in ("open", "opening", "closed", "closing")}
            self.value = words[text]
        elif self.platform in ("binary_sensor", "switch", "light", "fan"):
            words = {self.config.get(f"state_{word}", self.config.get(f"payload_{word}", word.upper())): word
                     for word in ("on", "off")}
            self.value = words[text]
        elif self.platform == "number" or self.config.keys() & {"unit_of_measurement", "state_class",
                                                                "suggested_display_precision"}:
            self.value = float(text)
            assert math.isfinite(self.value), self
            assert self.config.get("min", self.value) <= self.value <= self.config.get("max", self.value), self
        else:
            assert len(text) <= 255, self
            if self.config.get("device_class") in ("date", "timestamp"):
                assert datetime.datetime.fromisoformat(text).tzinfo or self.config["device_class"] == "date", self
            self.value = text

    def _send(self, payload, topic_key="command_topic"):
        """Gives the gateway's result."""
        mqtt, topic = self.home.mqtt, self.config[topic_key]
        since = mqtt.mark()
        mqtt.publish("/" + topic, payload, qos=0)
        return mqtt.wait("/" + topic.rpartition("/set/")[0] + "/result", since=since).json

    def turn(self, word):
        """On or off, or for a cover and a valve open, close or stop."""
        return self._send(self.config.get(f"payload_{word}", word.upper()))

    def move_to(self, position):
        return self._send(str(position), "set_position_topic")

    def press(self):
        return self._send(self.config.get("payload_press", "PRESS"))

    def select(self, option):
        assert option in self.config["options"]
        return self._send(self.home.template(self.config["command_template"]).render(value=option).strip())

    def set(self, value):
        assert self.config["min"] <= value <= self.config["max"]
        return self._send(str(int(value) if float(value).is_integer() else value))


class HomeAssistant:
    """Follows all that a Watcher sees. Unlike the real one, it also runs the entities that are disabled by default."""

    def __init__(self, mqtt, prefix="homeassistant"):
        self.mqtt, self.prefix = mqtt, prefix
        self.retained = {}
        self.components = {}  # by discovery topic, then by platform and key
        self._templates = {}
        self._seen = 0

    def template(self, source):
        if source not in self._templates:
            self._templates[source] = _JINJA.from_string(source)
        return self._templates[source]

    def catch_up(self):
        news = self.mqtt.messages[self._seen:]
        self._seen += len(news)
        for message in news:
            if message.retain:
                self.retained[message.topic] = message.text
            if paho.topic_matches_sub(f"{self.prefix}/#", message.topic):
                self._discover(message)
            else:
                for entity in self._all():
                    if entity.platform != "button" and entity.config["state_topic"] == message.topic:
                        entity.receive(message.text)

    def _all(self):
        return [entity for entities in self.components.values() for entity in entities.values()]

    def _discover(self, message):
        assert re.fullmatch(f"{re.escape(self.prefix)}/device/({ID}/)?{ID}/config", message.topic), message.topic
        assert message.retain
        if not message.payload:
            self.components.pop(message.topic, None)
            return
        root = message.json
        device = root["device"]
        assert root.keys() <= SHARED | {"device", "origin", "components"}
        assert device.keys() <= DEVICE_KEYS and device["identifiers"] and device["name"]
        assert all(isinstance(value, str) for key, value in device.items() if key != "identifiers")
        assert root["origin"]["name"] and root["origin"].keys() <= {"name", "sw_version", "support_url"}
        others = [entity for topic, entities in self.components.items() if topic != message.topic
                  for entity in entities.values()]
        known = {identifier for entity in others for identifier in entity.device["identifiers"]}
        assert known.isdisjoint(device["identifiers"]), "two topics describe one device"
        assert "via_device" not in device or device["via_device"] in known, "the parent must come first"

        # Leaving a component out does not remove it.
        entities = self.components.setdefault(message.topic, {})
        for key, own in root["components"].items():
            assert re.fullmatch(ID, key)
            place = (own["platform"], key)
            if len(own) == 1:
                entities.pop(place, None)
                continue
            assert own.keys() <= COMMON | SHARED | PLATFORM_KEYS[own["platform"]], own
            config = {**{name: root[name] for name in SHARED & root.keys()}, **own}
            _check_component(config)
            if place in entities:
                assert entities[place].config["unique_id"] == config["unique_id"]
                entities[place].config, entities[place].device, entities[place].name = config, device, config["name"]
                continue
            entity = entities[place] = Entity(self, device, config)
            if entity.platform not in ("button", "event") and self.retained.get(config["state_topic"]):
                entity.receive(self.retained[config["state_topic"]])
        ids = [(entity.platform, entity.config["unique_id"]) for entity in self._all()]
        assert len(set(ids)) == len(ids)

    def delete(self, entity):
        """Deleting one entity clears its device's discovery topic, and so removes all of that device's entities."""
        topic, = [topic for topic, entities in self.components.items() if entity in entities.values()]
        del self.components[topic]
        self.mqtt.publish("/" + topic, "", retain=True, qos=0)

    def entities(self, device=None, platform=None):
        """Those that exist now."""
        self.catch_up()
        return [entity for entity in self._all()
                if device in (None, entity.device["name"]) and platform in (None, entity.platform)]

    def device(self, name):
        """Waits for a device, and gives its entities."""
        __tracebackhide__ = True
        return wait_until(lambda: self.entities(name), f"the device {name}")

    def entity(self, device, platform, name):
        """Waits for the one entity with that name."""
        __tracebackhide__ = True
        found, = wait_until(lambda: [entity for entity in self.entities(device, platform) if entity.name == name],
                            lambda: f"the {platform} {name!r} among {self.entities(device)}")
        return found
