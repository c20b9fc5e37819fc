"""The five models, read from a pymodbus server that is laid out from the manuals."""
import math
import re
import socket

import pytest

from harness import MODELS, NO_POLLS, float_words, manual_module, wait_until


def numbered(pattern, first, count, step=1):
    return {pattern.format(number + 1): first + number * step for number in range(count)}


N7222_BITS = {**numbered("di{}", 100, 2), **numbered("di{}_pulse", 102, 2), **numbered("do{}", 104, 2),
              **numbered("do{}_power_on", 106, 2)}
BITS = {
    "N7222": N7222_BITS,
    "N7222W": N7222_BITS,
    "T7004": {**numbered("do{}", 100, 4), **numbered("do{}_power_on", 104, 4)},
    "N7282P": {**numbered("di{}", 100, 8), **numbered("di{}_pulse", 108, 8), **numbered("do{}", 116, 2),
               **numbered("do{}_power_on", 118, 2), **numbered("di{}_rise_latch", 122, 8),
               **numbered("di{}_fall_latch", 130, 8), **numbered("count{}_clear_on_read", 170, 8)},
    "NA7348V": {**numbered("di{}", 100, 4), **numbered("di{}_pulse", 104, 4)},
}
WORDS = {
    "N7222": numbered("do{}_pulse_ms", 108, 2),
    "N7222W": {**numbered("do{}_pulse_ms", 108, 2), **numbered("di{}_filter_ms", 110, 2)},
    "T7004": numbered("do{}_pulse_ms", 108, 4),
    "N7282P": {**numbered("do{}_pulse_ms", 120, 2), **numbered("count{}", 138, 8), **numbered("count{}_raw", 138, 8),
               **numbered("count{}_falling", 146, 8), **numbered("count{}_both", 154, 8),
               **numbered("count{}_filter_ms", 162, 8), **numbered("freq{}", 178, 8),
               **numbered("di{}_filter_ms", 186, 8)},
    "NA7348V": numbered("ai{}_mv", 156, 8),
}
FLOATS = {"NA7348V": {**numbered("ai{}", 108, 8, 2), **numbered("ai{}_gain", 124, 8, 2),
                      **numbered("ai{}_offset", 140, 8, 2)}}
SETTING = re.compile(r"_(power_on|pulse_ms|filter_ms|clear_on_read|gain|offset)$")
OPTIONAL = re.compile(r"_(pulse|latch|raw|falling|both|mv)$")


def without_time(message):
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z", message["ts"])
    return {key: value for key, value in message.items() if key != "ts"}


def points_of(model):
    return {*BITS[model], *WORDS[model], *FLOATS.get(model, {})}


@pytest.mark.parametrize("model", MODELS)
def test_every_point_comes_from_its_address_in_the_manual(polling, modbus, mqtt, model):
    # Module N holds bit N of each one-bit point's address, so the seven together tell all addresses apart.
    servers, expected = [], []
    for bit in range(7):
        device = manual_module(model)
        values = {name: bool(address >> bit & 1) for name, address in BITS[model].items()}
        for name, address in BITS[model].items():
            device.set(address, values[name])
        for name, address in WORDS[model].items():
            values[name] = address * 7
            device.set(address, values[name])
        for name, address in FLOATS.get(model, {}).items():
            values[name] = address / 50
            device.set(address, *float_words(values[name]))
        servers.append(modbus(device))
        expected.append(values)
    polling(*(server.entry(f"m{bit}", all_points=True, poll_ms=NO_POLLS) for bit, server in enumerate(servers)))

    for bit, values in enumerate(expected):
        state, settings = without_time(mqtt.state(f"m{bit}")), without_time(mqtt.holds(f"m{bit}/settings"))
        assert state == {name: value for name, value in values.items() if not SETTING.search(name)}
        assert settings == {name: value for name, value in values.items() if SETTING.search(name)}
        assert {name for name, value in {**state, **settings}.items() if isinstance(value, bool)} == set(BITS[model])


@pytest.mark.parametrize("model", MODELS)
def test_a_name_and_a_host_are_enough_and_a_poll_is_one_request(polling, modbus, mqtt, model):
    server = modbus(manual_module(model, serial=0x12345))
    polling(server.entry("io"))
    info = mqtt.holds("io/info", model=model, serial_number=0x12345, host="127.0.0.1")
    names = {name for name in points_of(model) if not OPTIONAL.search(name)}
    assert {point["name"] for point in info["points"]} == names
    assert all({"kind", "label", "unit", "writable"} <= set(point) for point in info["points"])
    assert isinstance(info["firmware"], str) and "error" not in info
    assert {*mqtt.state("io"), *mqtt.holds("io/settings")} == {"ts", *names}
    assert all(mqtt.latest(f"io/{topic}").retain for topic in ("availability", "info", "state", "settings"))

    [(function, address, _)] = {(r.function, r.address, r.count) for r in server.device.wait_requests(6)}
    assert (function, address) == (1 if model == "T7004" else 3, 100)
    assert len(mqtt.all("io/state")) == 1
    assert server.device.writes == [] and server.connections == 1


def test_the_manuals_worked_frames_and_floats(polling, modbus, mqtt):
    relays, analog, inputs = (modbus(manual_module(model)) for model in ("T7004", "NA7348V", "N7222"))
    relays.device.set(100, 1, 0, 1, 0)
    analog.device.set(108, 0x3F99, 0x999A, 0x401C, 0xCCCD, 0x40A3, 0x3333, 0x4128, 0xF5C3)
    polling(relays.entry("relays"), analog.entry("analog"), inputs.entry("inputs"))

    [poll] = relays.device.wait_requests(1)
    assert poll.frame[2:].hex(" ") == "00 00 00 06 01 01 00 64 00 04"
    assert poll.reply[2:].hex(" ") == "00 00 00 04 01 01 01 05"
    mqtt.state("relays", do1=True, do2=False, do3=True, do4=False)
    assert '"ai1":1.2,"ai2":2.45,"ai3":5.1,"ai4":10.56,' in mqtt.latest("analog/state").text.replace(" ", "")
    assert mqtt.command("inputs", "ON", point="do1")["ok"]
    assert [r.frame[2:].hex(" ") for r in inputs.requests if r.values] == ["00 00 00 06 01 05 00 68 ff 00"]


def test_the_name_may_be_swapped_padded_or_prefixed(polling, modbus, mqtt):
    names = [("N7222", b"7N22\x002"), ("N7222W", b"N7222W    "), ("N7222W", b"LW N7222W"), ("N7222", b"N7222\0W\xff"),
             ("NA7348V", b"AN3784 V  ")]
    polling(*(modbus(manual_module(model, name=name)).entry(f"m{i}") for i, (model, name) in enumerate(names)))
    for i, (model, _) in enumerate(names):
        assert mqtt.holds(f"m{i}/info")["model"] == model


def test_a_host_name_and_a_chinese_module_name(polling, modbus, mqtt):
    server = modbus(manual_module("N7222"))
    polling(server.entry("泵房", host="localhost"))
    assert mqtt.command("泵房", {"do2": True})["ok"]
    assert server.device.coils[105] == 1


def test_an_ipv6_address(polling, modbus, mqtt):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    server = modbus(manual_module("N7222"), host="::1")
    polling(server.entry("io"))
    server.device.set(101, 1)
    mqtt.state("io", di2=True)


def test_each_input_change_is_one_event_and_the_first_reading_is_none(polling, modbus, mqtt):
    server = modbus(manual_module("N7222"))
    server.device.set(100, 1)
    polling(server.entry("io"))
    server.device.set(100, 0, 1)
    mqtt.wait("io/event", lambda message: message.json["point"] == "di2")
    server.device.set(100, 1)
    last = mqtt.wait("io/event", lambda message: message.json["point"] == "di1" and message.json["value"])

    events = [message.json for message in mqtt.all("io/event")]
    assert [(e["type"], e["point"], e["value"], e["rises"], e["falls"]) for e in events] == [
        ("input", "di1", False, 0, 1), ("input", "di2", True, 1, 0), ("input", "di1", True, 1, 0)]
    assert events[0]["seq"] < events[1]["seq"] < events[2]["seq"] and len({e["epoch"] for e in events}) == 1
    assert (last.qos, last.retain) == (1, False)


def test_a_press_between_two_polls_is_an_event(polling, sim, mqtt):
    fleet = sim("N7282P")
    [name] = fleet.names
    polling({**fleet.modules[0], "poll_ms": NO_POLLS})
    fleet.press(name, 3, ms=80)
    wait_until(lambda: fleet.record(name)["inputs"][2]["falls"], "the release")
    mqtt.publish(f"{name}/get", "now")
    event = mqtt.wait(f"{name}/event").json
    assert (event["point"], event["value"], event["rises"], event["falls"]) == ("di3", False, 1, 1)
    mqtt.state(name, di3=False, count3=1)


def test_points_can_be_labelled_inverted_scaled_enabled_and_silenced(polling, modbus, mqtt):
    server = modbus(manual_module("N7282P"))
    server.device.set(139, 1234)
    polling(server.entry("io", points={
        "di1": {"label": 'Door "A"', "invert": True}, "di2": {"events": False}, "di8": {"enabled": False},
        "count2": {"scale": 0.001, "unit": "m³"}, "count2_falling": {"enabled": True}, "do2": {"writable": False}}))
    state = mqtt.state("io", di1=True, count2=1.234, count2_falling=0)
    assert "di8" not in state and "count1_falling" not in state
    points = {point["name"]: point for point in mqtt.holds("io/info")["points"]}
    assert (points["di1"]["label"], points["count2"]["unit"]) == ('Door "A"', "m³")
    assert (points["do1"]["writable"], points["do2"]["writable"]) == (True, False)

    for address in (101, 107, 100):
        with server.device.lock:
            server.device.set(address, 1)
            server.device.set(address + 38, server.device.holding[address + 38] + 1)
        server.device.wait_requests(2)
    event = mqtt.wait("io/event").json
    assert (event["point"], event["value"], event["rises"], event["falls"]) == ("di1", False, 0, 1)
    mqtt.state("io", di1=False, di2=True)


def test_the_deadband_is_measured_from_the_last_published_value(polling, modbus, mqtt):
    server = modbus(manual_module("NA7348V"))
    server.device.set(108, *float_words(1))
    polling(server.entry("io", points={"ai1": {"scale": 20, "offset": -10, "deadband": 0.5}}))
    server.device.set(110, *float_words(0.004))  # within the default deadband of ai2
    for volts in (1.01, 1.02, 1.03):
        server.device.set(108, *float_words(volts))
        server.device.wait_requests(3)
    mqtt.state("io", ai1=10.6)
    assert [message.json["ai1"] for message in mqtt.all("io/state")] == [10, 10.6]


def test_a_float_that_is_no_number_is_null_and_published_once(polling, modbus, mqtt):
    server = modbus(manual_module("NA7348V"))
    polling(server.entry("io"))
    server.device.set(108, *float_words(math.nan), *float_words(math.inf), *float_words(-math.inf))
    mqtt.state("io", ai1=None, ai2=None, ai3=None, ai4=0)
    server.device.set(108, 0x7FC0, 0x1234)  # another NaN
    server.device.wait_requests(8)
    server.device.set(108, *float_words(2))
    mqtt.state("io", ai1=2, ai2=None)
    assert len(mqtt.all("io/state")) == 3


def test_state_and_settings_are_refreshed_though_nothing_changes(polling, modbus, mqtt):
    server = modbus(manual_module("T7004"))
    polling(server.entry("io", refresh_s=1))
    server.device.set(108, 750)
    mqtt.holds("io/settings", do1_pulse_ms=750)
    wait_until(lambda: len(mqtt.all("io/state")) >= 2, "a refresh")
    first, second = (message.json for message in mqtt.all("io/state")[:2])
    assert first["ts"] < second["ts"] and without_time(first) == without_time(second)


def test_get_reads_now_and_publishes_even_what_is_unchanged(polling, modbus, mqtt):
    server = modbus(manual_module("T7004"))
    polling(server.entry("io", poll_ms=NO_POLLS))
    mqtt.holds("io/settings")
    server.device.set(101, 1)
    since = mqtt.mark()
    mqtt.publish("io/get", "")
    assert mqtt.wait("io/state", since=since).json["do2"] is True
    assert mqtt.wait("io/settings", since=since).json["do2_power_on"] is False
