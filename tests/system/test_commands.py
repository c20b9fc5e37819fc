"""Commands: each is checked whole, written once, read back and answered."""
import threading
import time

import pytest

from harness import TIMEOUT, float_words, manual_module, wait_until


@pytest.fixture
def module(polling, modbus):
    """module(model, **keys) gives the server of a module that is polled under the name "io"."""
    def make(model="N7222", **keys):
        server = modbus(manual_module(model))
        polling(server.entry("io", **keys))
        return server
    return make


def error_of(result):
    assert result["ok"] is False and result["message"], result
    return result["error"]


def results(mqtt, count):
    wait_until(lambda: len(mqtt.all("io/result")) >= count, f"{count} results")
    return [message.json for message in mqtt.all("io/result")]


class Gate:
    """Holds a server's replies back from now until open()."""

    def __init__(self, server):
        self.reached, self.opened = threading.Event(), threading.Event()
        self.open = self.opened.set
        server.intercept = self.hold
        assert self.reached.wait(TIMEOUT)

    def hold(self, _request, answer):
        self.reached.set()
        self.opened.wait(TIMEOUT)
        return answer()


def test_every_spelling_of_on_off_and_toggle(module, mqtt):
    server = module()
    spellings = [("ON", True), ("off", False), ("true", True), ("False", False), ("True", True), ("0", False),
                 ("1", True), ('"OFF"', False), ('"on"', True), ("TOGGLE", False), ("toggle", True), ("OFF\n", False)]
    for payload, value in spellings:
        assert mqtt.command("io", payload, point="do2") == {"ok": True, "confirmed": {"do2": value}}, payload
        mqtt.state("io", do1=False, do2=value)
    assert server.device.writes == [(5, 105, [value]) for _, value in spellings]
    assert {(message.qos, message.retain) for message in mqtt.all("io/result")} == {(1, False)}


def test_several_points_in_one_command(module, mqtt):
    server = module("T7004")
    values = {"do4": True, "do1": True, "do2_power_on": True, "do3_pulse_ms": 65535}
    assert mqtt.command("io", {**values, "id": "abc"}) == {"ok": True, "id": "abc", "confirmed": values}
    assert [(address, values) for _, address, values in server.device.writes] == [
        (103, [1]), (100, [1]), (105, [1]), (110, [65535])]
    mqtt.state("io", do1=True, do2=False, do4=True)
    mqtt.holds("io/settings", do2_power_on=True, do3_pulse_ms=65535)


@pytest.mark.parametrize("model, settings", [
    ("N7222", [("do2_power_on", True, 107, [1]), ("do2_pulse_ms", 250, 109, [250])]),
    ("N7222W", [("do1_power_on", True, 106, [1]), ("di2_filter_ms", 40, 111, [40])]),
    ("N7282P", [("do1_power_on", True, 118, [1]), ("do2_pulse_ms", 9, 121, [9]), ("count3_filter_ms", 5, 164, [5]),
                ("count8_clear_on_read", True, 177, [1]), ("di8_filter_ms", 65535, 193, [65535])]),
    ("NA7348V", [("ai1_gain", 10.56, 124, [0x4128, 0xF5C3]), ("ai8_offset", 1.2, 154, [0x3F99, 0x999A])]),
])
def test_settings_are_written_to_their_addresses(module, mqtt, model, settings):
    server = module(model)
    for point, value, address, words in settings:
        assert mqtt.command("io", value, point=point) == {"ok": True, "confirmed": {point: value}}
        assert server.device.writes[-1][1:] == (address, words)
        mqtt.holds("io/settings", **{point: value})
    assert len(server.device.writes) == len(settings)


def test_a_latch_can_be_cleared_but_not_set(module, mqtt):
    server = module("N7282P", all_points=True)
    server.device.set(123, 1)
    server.device.set(131, 1)
    mqtt.state("io", di2_rise_latch=True, di2_fall_latch=True)
    assert mqtt.command("io", "0", point="di2_rise_latch")["confirmed"] == {"di2_rise_latch": False}
    assert error_of(mqtt.command("io", "1", point="di2_rise_latch")) == "out_of_range"
    mqtt.state("io", di2_rise_latch=False, di2_fall_latch=True)
    assert server.device.writes == [(6, 123, [0])]


def test_an_inverted_relay_is_written_the_other_way_round(module, mqtt):
    server = module(points={"do1": {"invert": True}})
    mqtt.state("io", do1=True)
    assert mqtt.command("io", {"do1": False})["confirmed"] == {"do1": False}
    assert server.device.writes == [(5, 104, [1])]


def test_the_module_times_a_pulse_and_gets_its_old_pulse_time_back(polling, sim, mqtt):
    fleet = sim("T7004")
    [name] = fleet.names
    polling(*fleet.modules)
    assert mqtt.command(name, 9000, point="do2_pulse_ms")["ok"]
    assert mqtt.command(name, {"do2": {"pulse_ms": 300}})["ok"]
    wait_until(lambda: fleet.record(name)["relays"][1] == {"on": False, "rises": 1, "pulse_ms": 9000}, "its end")
    assert [(write["address"], write["values"]) for write in fleet.record(name)["writes"]] == [
        (109, [9000]), (109, [300]), (101, [1]), (109, [9000])]
    mqtt.state(name, do2=False)
    mqtt.holds(f"{name}/settings", do2_pulse_ms=9000)


def test_a_pulse_that_is_over_before_it_is_read_back_succeeds(polling, sim, proxy, mqtt):
    fleet = sim("N7222")
    path = proxy(fleet.modules[0]["port"])
    path.delay = 0.02
    polling({"name": "io", "host": "127.0.0.1", "port": path.port})
    assert mqtt.command("io", {"pulse_ms": 1}, point="do1")["ok"]
    wait_until(lambda: fleet.record(fleet.names[0])["relays"][0] == {"on": False, "rises": 1, "pulse_ms": 0})


def test_the_gateway_ends_a_pulse_that_the_module_does_not(module, mqtt):
    server = module(timeout_ms=2000)
    assert mqtt.command("io", {"pulse_ms": 200}, point="do1")["ok"]
    wait_until(lambda: len(server.device.writes) >= 4, "the OFF and the old pulse time")
    on, off = (request for request in server.requests if request.function == 5)
    assert (on.values, off.values) == ([1], [0]) and off.at - on.at >= 0.2
    assert server.device.holding[108] == 0
    mqtt.state("io", do1=False)


def test_switching_on_during_a_pulse_stays_on(polling, sim, mqtt):
    fleet = sim("N7222")
    [name] = fleet.names
    polling(*fleet.modules)
    assert mqtt.command(name, {"do1": {"pulse_ms": 400}})["ok"]
    assert mqtt.command(name, {"do1": True})["ok"]
    assert mqtt.command(name, {"do2": {"pulse_ms": 900}})["ok"]  # outlasts the first, and so marks the time
    wait_until(lambda: fleet.record(name)["relays"][1]["pulse_ms"] == 0, "the longer pulse to end")
    relay = fleet.record(name)["relays"][0]
    assert (relay["on"], relay["pulse_ms"]) == (True, 0)


def test_bad_commands_get_their_error_and_write_nothing(module, mqtt):
    server = module(points={"do2": {"writable": False}})
    bad = {
        "bad_payload": [
            (None, '"x"'), (None, "[]"), (None, "null"), (None, "{}"), (None, "ON"), (None, '{"do1": true'),
            (None, '{"do1": true, "do1": false}'), (None, '{"do1": null}'), (None, b'{"do1": true, "id": "\xff"}'),
            (None, b'{"do1": true}\0junk'), (None, '{"do1": ' + "[" * 5000 + "]" * 5000 + "}"),
            (None, '{"do1": true}' + " " * 65536), ("do1", '"x"'), ("do1", "[]"), ("do1", "null"), ("do1", b"\xc3\x28"),
            ("do1", '{"pulse": 5}'), ("do1_pulse_ms", "ON"), ("do1_pulse_ms", "NaN"),
            ("do1_power_on", '{"pulse_ms": 5}')],
        "out_of_range": [
            ("do1", "2"), ("do1", "-1"), ("do1_pulse_ms", "-1"), ("do1_pulse_ms", "65536"), ("do1_pulse_ms", "1.5"),
            ("do1", '{"pulse_ms": 0}'), ("do1", '{"pulse_ms": 65536}'), (None, '{"do1": true, "do1_pulse_ms": 1e9}')],
        "unknown_point": [("do3", "ON"), ("unit_id", "5"), (None, '{"do1": true, "d02": true}')],
        "read_only": [("di1", "ON"), ("do2", "ON"), ("do2", '{"pulse_ms": 5}'), ("do2_power_on", "ON"),
                      ("do2_pulse_ms", "5"), (None, '{"do1": true, "do2": true}')],
    }
    for error, commands in bad.items():
        for point, payload in commands:
            assert error_of(mqtt.command("io", payload, point=point)) == error, (point, payload[:60])
    assert mqtt.command("io", {"do9": True, "id": 7})["id"] == 7
    assert error_of(mqtt.command("nobody", {"do1": True})) == "unknown_module"
    server.device.wait_requests(2)
    assert server.device.writes == []


def test_measurements_and_calibration_out_of_range_are_not_written(module, mqtt):
    server = module("NA7348V")
    for point, value, error in [("ai1", 1, "read_only"), ("ai1_offset", 5.1, "out_of_range"),
                                ("ai1_gain", -0.5, "out_of_range"), ("ai1_gain", 65536, "out_of_range")]:
        assert error_of(mqtt.command("io", {point: value})) == error
    assert server.device.writes == []


def test_an_empty_payload_is_ignored(module, mqtt):
    module()
    mqtt.publish("io/set", "")
    mqtt.publish("io/set/do1", "")
    assert mqtt.command("io", {"do1": True, "id": "after"})["id"] == "after"
    assert len(mqtt.all("io/result")) == 1


def test_a_retained_command_that_waits_on_the_broker_is_not_carried_out(module, mqtt):
    mqtt.publish("io/set/do1", "ON", retain=True)
    mqtt.publish("io/set", {"do2": True}, retain=True)
    server = module()
    assert [error_of(result) for result in results(mqtt, 2)] == ["retained", "retained"]
    server.device.wait_requests(3)
    assert server.device.writes == []


def test_a_command_for_an_offline_module_fails_and_is_not_kept(module, mqtt):
    server = module()
    server.stop()
    mqtt.offline("io")
    assert error_of(mqtt.command("io", {"do1": True})) == "offline"
    server.start()
    mqtt.online("io")
    server.device.wait_requests(3)
    assert server.device.writes == []


def test_an_exception_is_named_and_the_result_tells_what_was_done(module, mqtt):
    server = module()
    server.intercept = lambda request, answer: answer(6 if request.values and request.address == 105 else None)
    result = mqtt.command("io", {"do1": True, "do2": True, "do1_power_on": True})
    assert error_of(result) == "rejected" and "busy" in result["message"].lower()
    assert result["confirmed"] == {"do1": True}
    assert [address for _, address, _ in server.device.writes] == [104, 105]
    assert [message.text for message in mqtt.all("io/availability")] == ["online"]


def test_a_write_that_is_acknowledged_but_not_applied_is_not_confirmed(module, mqtt):
    server = module(timeout_ms=1500)
    server.intercept = lambda request, answer: request.frame if request.values else answer()
    assert error_of(mqtt.command("io", {"do1": True})) == "not_confirmed"
    assert server.device.writes == [(5, 104, [1])]
    assert not any(message.json["do1"] for message in mqtt.all("io/state"))


def test_a_write_that_is_applied_late_is_confirmed(module, mqtt):
    server = module()

    def slowly(request, answer):
        if not request.values:
            return answer()
        threading.Timer(0.3, answer).start()
        return request.frame
    server.intercept = slowly
    assert mqtt.command("io", {"do1": True}) == {"ok": True, "confirmed": {"do1": True}}
    mqtt.state("io", do1=True)
    server.device.wait_requests(3)
    assert [message.json["do1"] for message in mqtt.all("io/state")] == [False, True]
    assert server.device.writes == [(5, 104, [1])]


def test_a_write_that_the_module_accepts_for_later_is_read_back(module, mqtt):
    server = module()

    def acknowledge(request, answer):
        reply = answer()
        return answer(5) if request.values else reply  # exception 5 means "taken, and under way"
    server.intercept = acknowledge
    assert mqtt.command("io", {"do1": True}) == {"ok": True, "confirmed": {"do1": True}}
    assert server.device.writes == [(5, 104, [1])]


def test_a_write_whose_reply_is_lost_is_not_repeated(module, mqtt):
    server = module()

    def hang_up(request, answer):
        reply = answer()
        if request.values:
            server.cut()
            return b""
        return reply
    server.intercept = hang_up
    assert error_of(mqtt.command("io", "TOGGLE", point="do1")) == "outcome_unknown"
    mqtt.state("io", do1=True)
    assert server.device.writes == [(5, 104, [1])]


def test_commands_run_in_the_order_they_came(module, mqtt):
    server = module()
    for number in range(1, 41):
        mqtt.publish("io/set", {"do1_pulse_ms": number, "id": number}, qos=0)
    assert [(result["ok"], result["id"]) for result in results(mqtt, 40)] == [(True, n) for n in range(1, 41)]
    assert server.device.writes == [(6, 108, [n]) for n in range(1, 41)]


def test_too_many_commands_are_refused_and_old_ones_expire(module, mqtt):
    server = module(timeout_ms=60000)
    gate = Gate(server)
    for number in range(260):
        mqtt.publish("io/set", {"do1": True, "id": number}, qos=0)
    refused = results(mqtt, 4)[:4]
    assert [(error_of(result), result["id"]) for result in refused] == [("busy", n) for n in range(256, 260)]
    assert "256" in refused[0]["message"]
    time.sleep(5.1)  # the life of a command
    gate.open()
    assert [(error_of(result), result["id"]) for result in results(mqtt, 260)[4:]] == [
        ("expired", n) for n in range(256)]
    assert server.device.writes == []


def test_a_repeated_id_and_body_get_the_first_result_and_no_write(module, mqtt):
    server = module()
    toggle = {"do1": "TOGGLE", "id": "a"}
    gate = Gate(server)
    mqtt.publish("io/set", toggle)
    mqtt.publish("io/set", toggle)
    mqtt.command("nobody", toggle)  # shows that the gateway has taken both
    gate.open()
    assert [*results(mqtt, 2), mqtt.command("io", toggle)] == [{"ok": True, "id": "a", "confirmed": {"do1": True}}] * 3
    assert len(server.device.writes) == 1

    assert mqtt.command("io", {**toggle, "id": "b"})["confirmed"] == {"do1": False}
    assert mqtt.command("io", {"do2": True, "id": "a"})["confirmed"] == {"do2": True}
    assert len(server.device.writes) == 3


def test_the_result_also_goes_to_the_response_topic(module, mqtt):
    module()
    for body in ({"do1": True}, {"do9": True}):
        since = mqtt.mark()
        result = mqtt.command("io", body, ResponseTopic="app/replies", CorrelationData=b"\0\xff7")
        reply = mqtt.wait("/app/replies", since=since)
        assert (reply.json, reply.properties.CorrelationData, reply.retain) == (result, b"\0\xff7", False)


def test_a_float_is_written_in_one_request(module, mqtt):
    server = module("NA7348V")
    assert mqtt.command("io", "1.5", point="ai2_gain")["ok"]
    assert server.device.writes == [(16, 126, float_words(1.5))]
