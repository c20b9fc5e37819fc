"""The JSON Schemas and the reader agree. Every address here is an example's, so these files are never run."""
import copy
import functools
import json
import re

import jsonschema
import pytest

from harness import ROOT, run_cli

SCHEMAS = {name: json.loads((ROOT / f"config/{name}.schema.json").read_text()) for name in ("config", "profile")}
PEM = "-----BEGIN CERTIFICATE----- -----BEGIN PRIVATE KEY-----"
MODULE = {"name": "m", "host": "192.0.2.1"}
BUS = {"name": "b", "device": "/dev/example"}
POINT = {"name": "p", "kind": "value", "table": "holding", "address": 0}
RANGE = {"from": [1, 5], "to": [0, 3.5]}
NUMBER_KEYS = [{"factor": 0}, {"range": [1, 5]}, {"range": {"from": [1, 5]}}, {"range": {**RANGE, "to": [2, 2]}},
               {"range": {**RANGE, "from": [5, 1]}}, *({"valid": ends} for ends in [[0, 1], [1, 1], [1], [0, "1"], 1])]
TRIGGER = {"input": "di1", "when": "rise", "do": "on"}
SHUTTER = {"open": "do1", "close": "do2", "travel_s": 20}
GATE = {"pulse": "do1", "closed": "di1", "travel_s": 20}


def module(**keys):
    return {"modules": [{**MODULE, **keys}]}


def derived(**keys):
    return module(derived={"d": keys})


def relay(**keys):
    return module(points={"do1": {"gateway_pulse": True, **keys}, "di1": {"gestures": True}}, poll_ms=10)


def cover(keys):
    return module(covers={"c": keys})


def bridge(**keys):
    return {"buses": [{**BUS, "bridges": [keys]}]}


def profile(**keys):
    return {"model": "m", "points": [{**POINT, **keys}]}


# A sound document for each kind of object, the way to that object, and the keys that can vary freely in it.
OBJECTS = [
    ("config", {}, [], None),
    *(("config", {key: {}}, [key], None) for key in ("mqtt", "defaults", "store", "home_assistant", "http")),
    ("config", {"mqtt": {"tls": {}}}, ["mqtt", "tls"], None),
    ("config", module(), ["modules", 0],
     ["connect_delay_ms", "framing", "gap_ms", "poll_ms", "port", "refresh_s", "serial_number", "timeout_ms",
      "unit_id"]),
    ("config", {"modules": [{"name": "m", "bus": "b"}], "buses": [BUS]}, ["modules", 0], None),
    ("config", module(points={"ai1": {}}), ["modules", 0, "points", "ai1"],
     ["deadband", "factor", "offset", "poll_ms", "precision", "scale"]),
    ("config", module(points={"ai1": {"range": RANGE}}), ["modules", 0, "points", "ai1", "range"], None),
    ("config", module(points={"di1": {}}), ["modules", 0, "points", "di1"], ["debounce_ms"]),
    ("config", module(points={"di1": {"gestures": {}}}, poll_ms=1), ["modules", 0, "points", "di1", "gestures"], None),
    ("config", derived(rate="count1", per="s"), ["modules", 0, "derived", "d"],
     ["deadband", "per", "precision", "scale", "zero_after_s"]),
    ("config", derived(threshold="ai1", above=1), ["modules", 0, "derived", "d"], ["above", "for_s", "hysteresis"]),
    ("config", derived(threshold="ai1", below=1), ["modules", 0, "derived", "d"], ["below"]),
    ("config", module(points={"count1": {}}), ["modules", 0, "points", "count1"], ["max_hz"]),
    ("config", module(points={"do1": {"interlock": "g"}, "do2": {"interlock": "g"}}), ["modules", 0, "points", "do1"],
     ["interlock_ms", "max_on_s"]),
    ("config", module(points={"do1": {"failsafe": {"value": False}}}), ["modules", 0, "points", "do1", "failsafe"],
     None),
    ("config", relay(), ["modules", 0, "points", "do1"], ["as"]),
    ("config", relay(triggers=[TRIGGER]), ["modules", 0, "points", "do1", "triggers", 0], None),
    ("config", relay(control={"by": "di1"}), ["modules", 0, "points", "do1", "control"],
     ["min_off_s", "min_on_s", "unknown"]),
    ("config", cover(SHUTTER), ["modules", 0, "covers", "c"], None),
    ("config", {"modules": [{"name": "m", "dial_in": {"host": "192.0.2.1"}}], "listeners": [{"port": 2}]},
     ["modules", 0, "dial_in"], None),
    ("config", {"listeners": [{"port": 1}]}, ["listeners", 0], None),
    ("config", {**module(), "modbus_servers": [{"port": 1, "units": {"1": "m"}}]}, ["modbus_servers", 0],
     ["port", "writable"]),
    ("config", {"buses": [BUS]}, ["buses", 0], None),
    ("config", bridge(port=1), ["buses", 0, "bridges", 0], ["mode", "port", "protocol"]),
    ("config", bridge(mode="serial", device="/dev/other"), ["buses", 0, "bridges", 0], ["baud"]),
    ("profile", profile(), [], None),
    ("profile", profile(), ["points", 0], ["bit", "kind", "length", "order", "step", "table", "type"]),
    ("profile", profile(name="p{n}", count=1), ["points", 0], ["count", "step"]),
    ("profile", profile(type="string", length=1), ["points", 0], ["chars_per_register", "length"]),
    ("profile", profile(kind="total"), ["points", 0], ["factor", "poll_ms", "precision", "reset_after_s"]),
    ("profile", profile(range=RANGE), ["points", 0, "range"], None),
    ("profile", profile(kind="di"), ["points", 0], ["debounce_ms"]),
    ("profile", profile(kind="di", gestures={}), ["points", 0, "gestures"], None),
    ("profile", profile(kind="do", pulse_write={"address": 9, "unit_ms": 1, "max": 1}), ["points", 0, "pulse_write"],
     None),
    ("profile", {**profile(), "defaults": {}}, ["defaults"], None),
    ("profile", {**profile(), "blocks": [{"table": "coil", "address": 0, "count": 1}]}, ["blocks", 0], None),
]

CASES = [("config", document) for document in [
    {"$schema": "x"}, {"modules": {}}, {"state_dir": ""}, {"state_dir": "~/s"}, {"state_dir": None},
    *({"mqtt": {"url": url}}
      for url in ["WSS://a.example/m", ["mqtt://a.example"], [], "a.example", "mqtt://u@a.example"]),
    *({"mqtt": {"base_topic": topic}} for topic in ["a/b", "a/", "/a", "$a", "a/+", ""]),
    *({"mqtt": {"version": version}} for version in [5, "5", "3.1.1", "AUTO", 3, "4"]),
    {"mqtt": {"username": "u", "password": "p", "password_file": "pem"}},
    *({"mqtt": {"url": "mqtts://a.example", "tls": {key: "pem"}}} for key in ["ca_file", "cert_file", "key_file"]),
    *(module(name=name) for name in ["泵房", "a$", "$a", "a/b", "a\tb", "bus", ""]),
    *(module(unit_id=unit, framing=framing) for unit in [0, 247, 248, 255, 256] for framing in ["tcp", "RTU", "ascii"]),
    module(baud=9600), module(check_transaction_id=False), module(check_transaction_id=False, framing="rtu"),
    module(port=502.0), module(port="502"), module(bus="b"), {"modules": [{"name": "m"}]},
    {"modules": [{"name": "m", "bus": "b", "port": 1}], "buses": [BUS]},
    {"modules": [{"name": "m", "dial_in": {}}], "listeners": [{"port": 1}]},
    *(module(points={"do1": keys}) for keys in [{"interlock_ms": 1}, {"interlock": ""}, {"failsafe": {}}]),
    module(points={"ai1": {"scale": 0}}), module(points={"a-b": {}}), {"listeners": [{}]}, {"buses": [{"name": "b"}]},
    *(module(points={"ai1": keys}) for keys in NUMBER_KEYS),
    *(module(points={"di1": {"gestures": gestures}}) for gestures in [True, False, 1, "long"]),
    *(module(derived={name: {"hours": "do1"}}) for name in ["a_1", "a-1", "ts", "", "a" * 64, "a" * 65]),
    derived(), derived(rate="count1"), derived(hours="do1", starts="do1"), derived(missing="other/ai1"),
    derived(threshold="ai1"), derived(threshold="ai1", above=2, below=1), derived(threshold="ai1", missing="ai1"),
    *(derived(sum=terms) for terms in [["ai1"], [], "ai1", ["ai1", "--ai2"]]),
    *(derived(**formula, **keys) for formula in [{"missing": "ai1"}, {"starts": "do1"}, {"sum": ["ai1", "-ai2"]}]
      for keys in [{"per": "s"}, {"above": 1}, {"for_s": 1}, {"unit": "V"}, {"scale": -1}, {"events": False},
                   {"writable": True}, {"writable": False, "enabled": False, "label": "D"}, {"valid": [0, 1]}]),
    *(relay(triggers=[{**TRIGGER, **keys}]) for keys in [{"input": "m/di1"}, {"input": "/di1"}, {"input": "m/"},
                                                         {"do": "off", "for_s": 1}, {"do": "ON", "for_s": 1}]),
    relay(triggers=[{"input": "di1", "do": "on"}]), relay(triggers=TRIGGER), relay(control={}),
    *(relay(control={"by": "di1", "unless": "m/di2"}, **keys) for keys in
      [{"triggers": []}, {"triggers": [TRIGGER]}, {"failsafe": {"value": True}}, {"failsafe": {"value": False}}]),
    *(relay(control={"by": "di1", "unknown": unknown}) for unknown in [True, False, 0]),
    *(relay(control={"by": "count1", **limits}) for limits in [
        {"on_below": 1, "off_above": 2}, {"on_above": 2, "off_below": 1}, {"on_below": 1}, {"off_below": 1},
        {"on_below": 1, "off_below": 0}, {"on_below": 1, "off_above": 2, "on_above": 2, "off_below": 1}]),
    *(cover({**keys, "triggers": [{**TRIGGER, "do": word}]}) for keys in [SHUTTER, GATE]
      for word in ["OPEN", "close", "Toggle", "STOP", "on"]),
    cover({**SHUTTER, "triggers": [{**TRIGGER, "do": "OPEN", "for_s": 1}]}),
    *(cover({key: value for key, value in keys.items() if key != gone}) for keys in [SHUTTER, GATE] for gone in keys),
    cover({**SHUTTER, **GATE}), cover({**GATE, "close_s": 1}), cover({**SHUTTER, "closed": "di1"}),
    *(module(covers={name: GATE}) for name in ["a_1", "a-1", "ts", ""]),
    *(bridge(protocol=protocol, mode=mode, **keys) for protocol in ["transparent", "modbus", "rfc2217"]
      for mode, keys in [("tcp-server", {"port": 1}), ("udp-server", {"port": 1}), ("serial", {"device": "/dev/other"}),
                         ("tcp-client", {"host": "a.example", "port": 1}), ("mqtt", {}),
                         ("udp-client", {"host": "a.example", "port": 1})]),
    bridge(port=1, read_only=True), bridge(port=1, read_only=True, protocol="modbus"), bridge(mode="mqtt", port=1),
]] + [("profile", document) for document in [
    {"model": "m"}, {"model": "m", "points": []}, {**profile(), "identity": "ELEVEN12345"},
    *(profile(address=address) for address in [65535, 65536, -1, "0x64", "0XFFFF", "0x10000", "100"]),
    *(profile(name=name) for name in ["a_1", "a-1", "ts", "电压"]),
    profile(kind="counter", type="f32"), profile(kind="counter", scale=-1), profile(table="coil", bit=0),
    profile(events=False), profile(kind="di", events=False), profile(max_hz=1), profile(write_table="input"),
    profile(mask="0xFF00"), profile(mask="0x10000"), profile(no_value=["0x7FFF", 0]), profile(no_value="7FFF"),
    profile(options={"0xCF": "Run"}), profile(options={"Run": "1"}), profile(options={}), profile(value=1),
    *(profile(**keys) for keys in NUMBER_KEYS), profile(kind="counter", factor=-1), profile(debounce_ms=1),
    profile(gestures=True), profile(kind="di", gestures=True),
    profile(kind="action", value=1), profile(kind="action"), profile(reset_after_s=1), profile(chars_per_register=1),
]]


@pytest.fixture
def complaints(tmp_path):
    """What `check` says about a configuration or a profile."""
    (tmp_path / "pem").write_text(PEM)
    (tmp_path / "profiles").mkdir()

    def run(kind, document):
        if kind == "profile":
            (tmp_path / "profiles/p.json").write_text(json.dumps(document))
            document = {"profiles_dir": "profiles"}
        (tmp_path / "c.json").write_text(json.dumps(document))
        done = run_cli("check", "--config", tmp_path / "c.json")
        assert done.returncode == (78 if done.stderr else 0)
        return done.stderr
    return run


def is_valid(kind, document):
    return jsonschema.Draft202012Validator(SCHEMAS[kind]).is_valid(document)


def resolved(kind, schema):
    if "$ref" not in schema:
        return schema
    return {**functools.reduce(dict.get, schema["$ref"].split("/")[1:], SCHEMAS[kind]), **schema}


def properties(kind, way):
    schema = SCHEMAS[kind]
    for step in way:
        inner = schema.get("items") or schema.get("properties", {}).get(step) or schema["additionalProperties"]
        schema = resolved(kind, inner)
    return {key: resolved(kind, inner) for key, inner in schema["properties"].items()}


def changed(document, way, key, value):
    result = inner = copy.deepcopy(document)
    for step in way:
        inner = inner[step]
    inner[key] = value
    return result


def edge_values(schema):
    if "maximum" in schema:
        low, high = schema["minimum"], schema["maximum"]
        step = 1 if schema["type"] == "integer" else None
        return [low, high, low - (step or abs(low) or 1), high + (step or high)]
    words = schema.get("anyOf", [{}])[0].get("enum")
    return [*(str(word).swapcase() for word in words), "other"] if words else []


@pytest.mark.unsanitized
@pytest.mark.parametrize("kind, document, way, free", OBJECTS, ids=[str(entry[2]) for entry in OBJECTS])
def test_both_know_the_same_keys_ranges_and_words(complaints, kind, document, way, free):
    known = properties(kind, way)
    stranger = changed(document, way, "zzzzzz", 1)
    assert set(re.search(r"the keys here are (.*)", complaints(kind, stranger))[1].split(", ")) == set(known)
    assert not is_valid(kind, stranger)
    for key in free or known:
        for value in edge_values(known[key]):
            variant = changed(document, way, key, value)
            said = complaints(kind, variant)
            assert is_valid(kind, variant) == (not said), (variant, said)


@pytest.mark.unsanitized
def test_both_take_and_refuse_the_same_documents(complaints):
    verdicts = [(document, is_valid(kind, document), complaints(kind, document)) for kind, document in CASES]
    assert [verdict for verdict in verdicts if verdict[1] != (not verdict[2])] == []
    assert {valid for _, valid, _ in verdicts} == {True, False}


def test_the_schemas_defaults_are_the_readers(tmp_path):
    signals = module(points={"di1": {"gestures": True}, "ai1": {"range": RANGE, "factor": 2, "valid": [0, 1]},
                             "do1": {"control": {"by": "di1"}}, "do2": {"triggers": [TRIGGER]}},
                     covers={"c": {**GATE, "pulse": "do3"}},
                     derived={"flow": {"rate": "count1", "per": "h"}, "leak": {"threshold": "flow", "above": 0}})
    (tmp_path / "c.json").write_text(json.dumps({**signals, **bridge(port=1), "listeners": [{"port": 2}]}))
    printed = json.loads(run_cli("check", "--print", "--config", tmp_path / "c.json").stdout)
    assert is_valid("config", printed)
    for way in [[], ["mqtt"], ["defaults"], ["store"], ["home_assistant"], ["http"], ["modules", 0], ["listeners", 0],
                ["buses", 0], ["buses", 0, "bridges", 0], ["modules", 0, "points", "di1", "gestures"],
                ["modules", 0, "derived", "flow"], ["modules", 0, "derived", "leak"],
                ["modules", 0, "points", "do1", "control"]]:
        defaults = {key: inner["default"] for key, inner in properties("config", way).items() if "default" in inner}
        part = printed
        for step in way:
            part = part[step]
        assert defaults and all(part.get(key, value) == value for key, value in defaults.items()), (way, part)


def test_the_shipped_files_fit_their_schemas():
    for schema in SCHEMAS.values():
        jsonschema.Draft202012Validator.check_schema(schema)
    profiles = [*ROOT.glob("config/profiles/*.json"), *ROOT.glob("config/examples/*-meter.json")]
    for kind, path in [("config", ROOT / "config/config.json"), *(("profile", path) for path in profiles)]:
        strict = re.sub(r",(?=\s*[]}])", "", re.sub(r"(^|\s)// .*", "", path.read_text()))
        jsonschema.validate(json.loads(strict), SCHEMAS[kind])
