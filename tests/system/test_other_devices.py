"""Users' own profiles, and modules of the family that have none."""
import struct

import pytest

from harness import ROOT, Device, float_words, manual_module
from harness.manuals import BOTH, HOLDING

NUMBERS = {"u16": ("H", 0xFEDC), "i16": ("h", -2), "u32": ("I", 0xFEDCBA98), "i32": ("i", -19088744),
           "u64": ("Q", 0xFEDCBA9876543210), "i64": ("q", -0x0123456789ABCDEF), "f32": ("f", -10.56),
           "f64": ("d", 1234.56789012345)}
ORDERS = ["ABCD", "CDAB", "BADC", "DCBA"]


def on_the_wire(code, value, order):
    data = struct.pack((">" if order in ("ABCD", "BADC") else "<") + code, value)
    return list(struct.unpack((">" if order in ("ABCD", "DCBA") else "<") + "H" * (len(data) // 2), data))


def every_type_and_order(kind, table):
    """The points, their registers from address 0, and their values."""
    points, words, values = [], [], {}
    for type_name, (code, value) in NUMBERS.items():
        for order in ORDERS:
            name = f"{type_name}_{order}"
            points.append({"name": name, "kind": kind, "table": table, "address": len(words), "type": type_name,
                           "order": order})
            words += on_the_wire(code, value, order)
            values[name] = value
    return points, words, values


@pytest.fixture
def custom(polling, modbus):
    """custom(device, points) polls the device under the name "dev"."""
    def make(device, points, **keys):
        polling(modbus(device).entry("dev", model="mine"), profiles=[{"model": "mine", "points": points, **keys}])
        return device
    return make


def reads(device):
    return {(request.function, request.address, request.count) for request in device.wait_requests(12)}


def test_every_type_and_order_is_read_in_one_request(custom, mqtt):
    points, words, values = every_type_and_order("value", "input")
    device = custom(Device(inputs=enumerate(words)), points)
    state = mqtt.state("dev")
    assert {name: state[name] for name in values} == values
    assert reads(device) == {(4, 0, len(words))}
    assert {request.function for request in device.requests} == {4}, "a profile with no identity is not identified"


def test_every_type_and_order_is_written(custom, mqtt):
    points, words, values = every_type_and_order("setting", "holding")
    device = custom(Device(holding=enumerate([0] * len(words))), points)
    assert mqtt.command("dev", values) == {"ok": True, "confirmed": values}
    assert list(device.holding.values()) == words


def test_all_four_tables_with_bits_text_and_scale(custom, mqtt):
    text = struct.unpack(">4H", b'A"1\\\0\0\0\0')
    device = custom(
        Device(coils={7: 0}, discrete={7: 1, 8: 0}, holding={7: 0x8004, 8: 215}, inputs=enumerate(text, 100)),
        [{"name": "relay", "kind": "do", "table": "coil", "address": 7},
         {"name": "door", "kind": "di", "table": "discrete", "address": 7},
         {"name": "window", "kind": "di", "table": "discrete", "address": 8},
         {"name": "alarm", "kind": "di", "table": "holding", "address": 7, "bit": 15},
         {"name": "fan", "kind": "do", "table": "holding", "address": 7, "bit": 0},
         {"name": "setpoint", "kind": "setting", "table": "holding", "address": 8, "type": "i16", "scale": 0.1,
          "min": -5, "max": 30},
         {"name": "tag", "kind": "value", "table": "input", "address": "0x64", "type": "string", "length": 4}])
    mqtt.state("dev", relay=False, door=True, window=False, alarm=True, fan=False, tag='A"1\\')
    mqtt.holds("dev/settings", setpoint=21.5)

    command = {"relay": True, "fan": True, "setpoint": -2.3}
    assert mqtt.command("dev", command) == {"ok": True, "confirmed": command}
    assert device.writes == [(5, 7, [1]), (6, 7, [0x8005]), (6, 8, [0x10000 - 23])]
    assert mqtt.command("dev", {"setpoint": 30.1})["error"] == "out_of_range"
    assert mqtt.command("dev", {"relay": {"pulse_ms": 100}})["ok"] is False
    assert len(device.writes) == 3


def values_at(addresses):
    return [{"name": f"r{address}", "kind": "value", "table": "holding", "address": address} for address in addresses]


@pytest.mark.parametrize("addresses, keys, expected", [
    ([0, 1, 4, 65535], {}, {(3, 0, 2), (3, 4, 1), (3, 65535, 1)}),
    ([0, 1, 4, 9], {"max_gap": 2}, {(3, 0, 5), (3, 9, 1)}),
    (range(130), {}, {(3, 0, 125), (3, 125, 5)}),
], ids=["gaps", "bridged gaps", "longest read"])
def test_neighbours_are_read_together(custom, mqtt, addresses, keys, expected):
    device = custom(Device(holding={a: a for a in [*range(130), 65535]}), values_at(addresses), **keys)
    mqtt.state("dev", **{f"r{address}": address for address in addresses})
    assert reads(device) == expected


def test_a_refused_block_is_split_until_only_the_bad_points_are_null(custom, mqtt):
    custom(Device(holding={a: a for a in range(20) if a not in (0, 11)}), values_at(range(20)))
    mqtt.state("dev", **{f"r{a}": None if a in (0, 11) else a for a in range(20)})
    mqtt.online("dev")


def test_a_profile_of_the_users_replaces_a_built_in_one(polling, modbus, mqtt):
    profile = {"model": "N7222", "identity": "N7222",
               "points": [{"name": "door", "kind": "di", "table": "coil", "address": 100}]}
    polling(modbus(manual_module("N7222")).entry("io"), profiles=[profile])
    assert set(mqtt.state("io")) == {"ts", "door"}


def test_the_shipped_profile_reads_the_simulated_meter(gateway, sim, mqtt, tmp_path):
    sim(meter=tmp_path / "tty")
    daemon = gateway({"buses": [{"name": "rs485", "device": str(tmp_path / "tty"), "timeout_ms": 5000}],
                      "modules": [{"name": "meter", "bus": "rs485", "model": "sim-meter"}]}, start=False)
    (daemon.profiles_dir / "sim-meter.json").symlink_to(ROOT / "config/examples/sim-meter.json")
    daemon.start()
    mqtt.state("meter", voltage=230, current=10, power=2300, energy=1234.567, load=True)
    assert mqtt.command("meter", {"current_limit": 6.3})["ok"]
    mqtt.state("meter", current=6.3)


def unknown_module(floats):
    """Two inputs, their pulse forms, two relays, their power-on states, two voltages and a writable word."""
    return manual_module("N7999X", rows=[(100, 103, BOTH, False), (104, 107, BOTH, True), (108, 112, HOLDING, True)],
                         groups=[(2, 1, 0b01001, 0), (2, 1, 0b10001, 0), (2, 1, 0b011, 0), (2, 1, 0b111, 0),
                                 (floats, 0, 0b001, 1), (1, 0, 0b111, 0)])


@pytest.mark.parametrize("floats", [2, 4], ids=["floats counted in values", "floats counted in registers"])
def test_a_module_with_no_profile_describes_itself_and_is_read_only(polling, modbus, mqtt, floats):
    device = unknown_module(floats)
    device.set(101, 1, 1, 0, 1, 0, 0, 1, *float_words(1.2), *float_words(2.45), 77)
    polling(modbus(device).entry("io", all_points=True, points={"do2": {"writable": True}}))
    info = mqtt.holds("io/info", model="N7999X")
    assert [point["name"] for point in info["points"] if point["writable"]] == ["do2"]
    mqtt.state("io", di1=False, di2=True, di1_pulse=True, di2_pulse=False, do1=True, do2=False, ai1=1.2, ai2=2.45)
    mqtt.holds("io/settings", reg106=False, reg107=True, reg112=77)

    for point in ("do1", "reg106", "reg112"):
        assert mqtt.command("io", "0", point=point)["error"] == "read_only"
    assert mqtt.command("io", {"do2": True})["ok"]
    assert device.writes == [(5, 105, [1])]


def test_a_group_table_that_does_not_add_up_is_refused_with_the_reason(gateway, modbus, mqtt):
    device = unknown_module(floats=3)
    gateway({"modules": [modbus(device).entry("io")]})
    mqtt.offline("io")
    error = mqtt.holds("io/info")["error"]
    assert "N7999X" in error and "add up" in error and "13" in error
    assert all(request.address < 100 for request in device.requests)
