"""A made-up drive with a point of each newer sort, for the tests of Home Assistant and of the console."""
from harness import Device

AWKWARD_OPTION = """{{ 7*7 }} <b>'自动"\\"""


def point(name, kind, address, table="holding", **keys):
    return {"name": name, "kind": kind, "table": table, "address": address, **keys}


DRIVE = {"model": "drive", "points": [
    point("mode", "setting", 0, label="Mode", options={"0": "None", "1": "Hand", "0xCF": AWKWARD_OPTION}),
    point("status", "value", 1, label="Status", options={"0": "Stopped", "1": "Running"}),
    point("energy", "total", 2, label="Energy", scale=0.125, precision=1, unit="kWh"),
    point("clear", "action", 10, label="Clear", value="0x5AA5"),
    point("horn", "do", 11, label="Horn", write_only=True, pulse_write={"address": 12, "unit_ms": 1000, "max": 9}),
    point("tag", "setting", 3, label="Tag", type="hex", length=1),
]}


def drive():
    return Device(holding={0: 1, 1: 1, 2: 803, 3: 0xBEEF, 10: 0, 11: 0, 12: 0})
