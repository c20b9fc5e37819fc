"""Each key of a profile and of a module against pymodbus, spread over the kinds of link."""
import os
import select
import struct

import pytest

from device_support import point
from harness import Device, ModbusServer, float_words, free_port, run_cli, wait_until
from harness.framer import Framer
from harness.line import BusRig, RtuLine, modbus_bridge, read_reply, read_request

pytest_plugins = ["harness.bus_fixtures"]

LINKS = ["tcp", "rtu", "ascii", "dial_in", "bus", "ascii bus"]


class AsciiServer(ModbusServer):
    def serve(self, sock):
        framer = Framer("ascii")
        while frame := sock.recv(4096):
            for pdu in framer.requests(frame):
                sock.sendall(self._handle(framer, pdu, frame))


class AsciiLine(RtuLine):
    def _serve(self):
        framer = Framer("ascii")
        while not self._stop.is_set():
            if select.select([self], [], [], 0.05)[0]:
                frame = os.read(self.fileno(), 4096)
                self.write(b"".join(self.server._handle(framer, pdu, frame) for pdu in framer.requests(frame)))


@pytest.fixture
def ascii_bus(gateway, mqtt, cleanup, tmp_path):
    return lambda units: BusRig(gateway, mqtt, cleanup, cleanup.enter_context(AsciiLine(tmp_path / "adapter", units)))


@pytest.fixture
def attach(gateway, modbus, rtu_bus, ascii_bus, mqtt, cleanup):
    """attach(link, device, profile, **entry) polls the device as "dev", and gives the gateway and the ModbusServer."""
    def make(link, device, profile, unit=1, **keys):
        entry = {"name": "dev", "model": "mine", "unit_id": unit, "timeout_ms": 10000, **keys}
        config = {"defaults": {"poll_ms": 30}, "home_assistant": {"enabled": False}}
        if link.endswith("bus"):
            rig = (rtu_bus if link == "bus" else ascii_bus)({unit: device})
            server = rig.line.server
            config.update(rig.config(modules=[{**entry, "framing": "rtu" if link == "bus" else "ascii"}]))
        elif link == "dial_in":
            server = modbus({unit: device}, listen=False)
            config.update(listeners=[{"port": free_port()}], modules=[{**entry, "dial_in": {"greeting": "modem-7"}}])
        else:
            server = (cleanup.enter_context(AsciiServer({unit: device})) if link == "ascii"
                      else modbus({unit: device}, framing=link))
            config.update(modules=[server.entry(**entry, framing=link)])
        made = gateway(config, profiles=[{"model": "mine", **profile}])
        if link == "dial_in":
            server.dial(config["listeners"][0]["port"], greeting=b"modem-7")
        mqtt.online("dev")
        return made, server
    return make


def reads(requests):
    return {(request.function, request.address, request.count) for request in requests if request.function <= 4}


@pytest.mark.parametrize("link", LINKS)
def test_codes_fields_and_other_addresses_on_every_link(attach, mqtt, link):
    device = Device(coils={0: 0, 512: 0}, inputs={0: 0x8000, 1: 0, 2: 0x7FFF},
                    holding={0: 1, 1: 0x1234, 2: 0, 3: 0x4D53, 4: 0x0012, 5: 0x3456, 20: 0})
    _, server = attach(link, device, {"points": [
        point("power", "value", 0, "input", type="i32", no_value="0x80000000"),
        point("factor", "value", 2, "input", type="i16", scale=0.001, no_value=["0x7FFF", "0x8000"]),
        point("pump", "do", 0, on_value=4, off_value=1),
        point("valve", "do", 512, "coil", write_address=0),
        point("speed", "setting", 1, mask="0xFF00"),
        point("mode", "setting", 2, options={"0": "Stop", "0xCF": "Run"}),
        point("half", "value", 3, type="f16"),
        point("serial", "value", 4, type="bcd32"),
        point("limit", "setting", 20, write_only=True)]}, unit=250)

    def follow(request, answer):
        reply = answer()
        device.coils[512] = device.coils[0]
        return reply
    server.intercept = follow
    state = mqtt.state("dev", power=None, factor=None, pump=False, valve=False, half=21.3, serial=123456)
    assert "limit" not in {*state, *mqtt.holds("dev/settings", speed=0x12, mode="Stop")}

    device.set(1, 0x12AB)
    command = {"pump": True, "valve": True, "speed": 255, "mode": "Run"}
    assert mqtt.command("dev", {**command, "limit": 9}) == {"ok": True, "confirmed": command, "sent": {"limit": 9}}
    assert mqtt.command("dev", {"valve": "TOGGLE"}) == {"ok": True, "confirmed": {"valve": False}}
    for refused in ({"speed": 256}, {"mode": "Fly"}, {"mode": 3}):
        assert mqtt.command("dev", refused)["error"] == "out_of_range"

    device.set(0, 2)
    mqtt.state("dev", pump=None)
    assert not mqtt.command("dev", {"pump": "TOGGLE"})["ok"], "there is nothing to toggle from"
    assert device.writes == [(6, 0, [4]), (5, 0, [1]), (6, 1, [0xFFAB]), (6, 2, [0xCF]), (6, 20, [9]), (5, 0, [0])]
    assert all(request.address + request.count <= 20 for request in device.requests if request.function == 3)
    assert "warnings" not in mqtt.holds("dev/info")


def test_a_relay_board_that_takes_orders_and_times_pulses_itself(attach, mqtt):
    device = Device(holding={1: 0, 2: 0})
    _, server = attach("bus", device, {"points": [
        point("do{n}", "do", 1, count=2, on_value="0x0100", off_value="0x0200", on_state=1, off_state=0,
              pulse_write={"base": "0x0600", "unit_ms": 1000, "max": 255})]})

    def obey(request, answer):
        reply = answer()
        if request.function == 6:
            device.set(request.address, request.values[0] != 0x0200)
        return reply
    server.intercept = obey
    for value, state in [(True, True), ("TOGGLE", False), ({"pulse_ms": 100000}, True)]:
        assert mqtt.command("dev", {"do2": value}) == {"ok": True, "confirmed": {"do2": state}}
    for length in (1500, 256000):
        assert mqtt.command("dev", {"do1": {"pulse_ms": length}})["error"] == "out_of_range"
    assert device.writes == [(6, 2, [0x0100]), (6, 2, [0x0200]), (6, 2, [0x0664])]


def test_a_timer_in_the_coil_table_gets_its_time_in_function_5(attach, mqtt):
    device = Device(coils={0: 0, 512: 0})
    _, server = attach("rtu", device, {"points": [
        point("do1", "do", 0, "coil", pulse_write={"table": "coil", "address": 512, "unit_ms": 100, "max": 32767})]})

    def echo(request, answer):
        if request.function != 5:
            return answer()
        device.set(0, 1)
        return request.frame
    server.intercept = echo
    assert mqtt.command("dev", {"do1": {"pulse_ms": 700}})["ok"]
    assert [request.frame.hex() for request in device.requests if request.function == 5] == ["0105020000078db0"]


def test_groups_and_function_16_write_in_one_request(attach, mqtt):
    device = Device(coils={0: 0}, holding={0: 5, 1: 6, 2: 7, 9: 0, 30: 0, 31: 0}, functions=(1, 3, 15, 16))
    attach("ascii", device, {"write_multiple": True, "points": [
        point("clock{n}", "setting", 0, count=3, write_group="clock"), point("single", "setting", 9),
        point("key{n}", "setting", 30, count=2, write_group="key", write_only=True), point("do1", "do", 0, "coil")]})
    device.set(0, 55)
    assert mqtt.command("dev", {"clock2": 1})["confirmed"] == {"clock2": 1}
    assert mqtt.command("dev", {"clock3": 3, "clock1": 2})["ok"]
    assert mqtt.command("dev", {"single": 4, "do1": True})["ok"]
    assert "key2" in mqtt.command("dev", {"key1": 1})["message"]
    assert mqtt.command("dev", {"key1": 1, "key2": 2})["sent"] == {"key1": 1, "key2": 2}
    assert device.writes == [(16, 0, [55, 1, 7]), (16, 0, [2, 1, 3]), (16, 9, [4]), (15, 0, [1]), (16, 30, [1, 2])]


def test_blocks_the_most_bits_and_a_points_own_pace_shape_the_reads(attach, mqtt):
    device = Device(coils=enumerate([0] * 8), discrete=enumerate([0] * 20), holding={0: 1, 50: 2})
    attach("tcp", device, {"max_read_bits": 16, "blocks": [{"table": "coil", "address": 0, "count": 8}], "points": [
        point("do1", "do", 3, "coil"), point("di{n}", "di", 0, "discrete", count=20), point("quick", "value", 0),
        point("slow", "counter", 50, poll_ms=86400000)]})
    mqtt.state("dev", quick=1, slow=2)
    assert mqtt.command("dev", {"do1": True})["ok"]
    device.wait_requests(40)
    assert reads(device.requests) == {(1, 0, 8), (2, 0, 16), (2, 16, 4), (3, 0, 1), (3, 50, 1)}
    assert sum(request.address == 50 for request in device.requests) <= 3
    device.set(0, 9)
    mqtt.state("dev", quick=9, slow=2)


def test_a_value_and_its_power_of_ten_come_from_one_request(attach, mqtt):
    device = Device(holding={0: 2307, 1: 0, 2: 0, 3: 0xFFFF})
    gateway, server = attach("tcp", device, {"max_gap": 2, "points": [
        point("power", "value", 0, type="i16", scale_from="power_sf"),
        point("power_sf", "value", 3, type="i16", enabled=False)]})
    mqtt.state("dev", power=230.7)
    device.set(0, 231, 0, 0, 0)
    mqtt.state("dev", power=231)
    assert reads(device.requests) == {(3, 0, 4)}
    device.set(0, 2307, 0, 0, 0xFFFF)
    probed = run_cli("probe", f"{server.host}:{server.port}", "--profile", gateway.profiles_dir / "mine.json")
    assert "230.7" in probed.stdout


@pytest.mark.parametrize("asked", [True, False])
def test_the_setup_is_written_after_each_connect_and_only_if_asked(attach, mqtt, asked):
    device = Device(holding={0: 0, 14: 0, 15: 0, 20: 0})
    gateway, server = attach("dial_in", device, {"setup": {"password": 1000, "mode": "Remote"}, "points": [
        point("level", "value", 0), point("password", "setting", 14, type="f32", write_only=True, enabled=False),
        point("mode", "setting", 20, options={"0": "Local", "7": "Remote"})]}, setup=asked)
    once = [(16, 14, float_words(1000)), (6, 20, [7])] if asked else []
    mqtt.holds("dev/settings", mode="Remote" if asked else "Local")
    device.wait_requests(5)
    assert device.writes == once
    server.cut()
    server.dial(gateway.config["listeners"][0]["port"], greeting=b"modem-7")
    device.wait_requests(8)
    assert device.writes == 2 * once


def test_a_total_is_null_while_it_reads_lower_also_after_a_restart(attach, mqtt):
    device = Device(holding=enumerate(float_words(1234.5)))
    gateway, _ = attach("rtu", device, {"points": [point("energy", "total", 0, type="f32")]})
    mqtt.state("dev", energy=1234.5)
    assert mqtt.command("dev", {"energy": 5})["error"] == "read_only"
    gateway.stop()
    device.set(0, *float_words(0.5))
    since = mqtt.mark()
    gateway.start()
    assert mqtt.wait("dev/state", since=since).json["energy"] is None
    mqtt.wait_latest("dev/info", lambda message: "reads lower" in message.text)
    assert mqtt.all("dev/event") == []

    gateway.config["modules"][0]["points"] = {"energy": {"reset_after_s": 1}}
    gateway.reload(gateway.config)
    mqtt.state("dev", energy=0.5)
    event = mqtt.wait("dev/event").json
    assert (event["type"], event["point"]) == ("counter_reset", "energy")
    mqtt.wait_latest("dev/info", lambda message: "reads lower" not in message.text)


@pytest.mark.parametrize("link", ["tcp", "bus"])
def test_a_profiles_gap_keeps_silence_before_each_request(attach, mqtt, link):
    device = Device(holding={0: 1, 9: 2})
    attach(link, device, {"defaults": {"gap_ms": 60}, "points": [point("a", "setting", 0), point("b", "value", 9)]})
    assert mqtt.command("dev", {"a": 5})["ok"]
    times = [request.at for request in device.requests]
    assert min(after - before for before, after in zip(times, times[1:])) >= 0.06


def test_a_device_that_does_not_echo_the_transaction_id(polling, modbus, mqtt):
    server = modbus(Device(holding={0: 1}))
    server.intercept = lambda request, answer: struct.pack(">H", 0) + answer()[2:]
    polling(server.entry("dev", model="mine", check_transaction_id=False),
            profiles=[{"model": "mine", "points": [point("a", "setting", 0), point("b", "value", 0)]}])
    assert mqtt.command("dev", {"a": 5})["ok"]
    mqtt.state("dev", b=5)


@pytest.mark.parametrize("link", ["tcp", "bus"])
def test_a_board_that_cannot_be_read_at_all(attach, mqtt, link):
    device = Device(coils={0: 0, 7: 0}, functions=(5,))
    attach(link, device, {"points": [point("do1", "do", 0, "coil", write_only=True),
                                     point("restart", "action", 7, "coil", value=True)]})
    assert mqtt.command("dev", "ON", point="do1") == {"ok": True, "sent": {"do1": True}}
    assert mqtt.command("dev", "PRESS", point="restart") == {"ok": True, "sent": {"restart": True}}
    assert mqtt.command("dev", "TOGGLE", point="do1")["error"] == "bad_payload"
    assert [(request.function, request.address) for request in device.requests] == [(5, 0), (5, 7)]


def test_units_on_one_bus_have_line_settings_of_their_own(rtu_bus, mqtt):
    rig = rtu_bus({1: Device(holding={0: 1}), 2: Device(holding={0: 2})})
    rig.start(profiles=[{"model": "mine", "points": [point("a", "value", 0)]}], modules=[
        {"name": "usual", "model": "mine"}, {"name": "own", "model": "mine", "unit_id": 2, "baud": 38400}])
    mqtt.state("usual", a=1)
    mqtt.state("own", a=2)
    wait_until(lambda: len(rig.line.frames) >= 6, "some polls")
    assert {(frame.body[0], frame.baud) for frame in rig.line.frames} == {(1, 115200), (2, 38400)}


def test_a_bridge_on_an_ascii_bus_reaches_a_unit_that_is_not_polled(ascii_bus):
    rig, bridge = ascii_bus({9: Device(holding={4: 1234})}), modbus_bridge()
    rig.start(bridge, framing="ascii")
    assert rig.connect(bridge).ask(read_request(9, 4)) == read_reply(9, 1234)


def test_a_modem_that_dials_in_with_ascii(gateway, mqtt, cleanup):
    server, port = cleanup.enter_context(AsciiServer(Device(holding={0: 7}), listen=False)), free_port()
    gateway({"listeners": [{"port": port, "framing": "ascii"}],
             "modules": [{"name": "dev", "model": "mine", "dial_in": {"greeting": "hex:00FF"}, "timeout_ms": 10000}]},
            profiles=[{"model": "mine", "points": [point("a", "value", 0)]}])
    server.dial(port, greeting=b"\x00\xff")
    mqtt.state("dev", a=7)
