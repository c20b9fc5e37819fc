"""The five models, from the register tables in section 6.2 of their manuals.

Neither the product's profiles nor its simulator is used here, so a wrong address cannot agree with itself.
These are plain memory: nothing counts, and no pulse ends by itself.
"""
import struct

from .modbus import WRITES, Device, float_words

BOTH, COIL, HOLDING = "both", "coil", "holding"

# first address, last address, table, writable
_TABLES = {
    "N7222": [
        (100, 103, BOTH, False),  # level inputs, pulse inputs
        (104, 107, BOTH, True),  # relays, power-on states
        (108, 109, HOLDING, True),  # pulse times
    ],
    "N7222W": [
        (100, 103, BOTH, False),  # level inputs, pulse inputs
        (104, 107, BOTH, True),  # relays, power-on states
        (108, 111, HOLDING, True),  # pulse times, input filters
    ],
    "T7004": [
        (100, 107, COIL, True),  # relays, power-on states
        (108, 111, HOLDING, True),  # pulse times
    ],
    "N7282P": [
        (100, 115, BOTH, False),  # level inputs, pulse inputs
        (116, 119, BOTH, True),  # relays, power-on states
        (120, 177, HOLDING, True),  # pulse times, latches, counters, counter filters, clear-on-read
        (178, 185, HOLDING, False),  # frequencies
        (186, 193, HOLDING, True),  # input filters
    ],
    "NA7348V": [
        (100, 107, BOTH, False),  # level inputs, pulse inputs
        (108, 155, HOLDING, True),  # volts, gains and offsets, as floats
        (156, 163, HOLDING, False),  # millivolts
    ],
}
MODELS = list(_TABLES)


def manual_module(model, serial=20417, name=None, rows=None, groups=()):
    """A Device laid out as `model`, with every I/O register 0 but the gains, which are 1.

    `name` is other bytes for the name registers. For a model with no manual, `rows` is its table as in _TABLES, and
    `groups` its group table: (count, table, attributes, is float) for each.
    """
    rows = rows or _TABLES[model]
    common = [0, 7000, serial >> 16, serial & 0xFFFF, 1, 2, 1, 0, 0, 0, 1,
              *struct.unpack(">5H", (name or model.encode()).ljust(10, b"\0")),
              100, rows[-1][1] - 99, len(groups), *(word for group in groups for word in group)]
    device = Device(holding=enumerate(common), read_only=set(range(len(common))) - {8, 9, 10},
                    functions=(1, 3, *WRITES))
    for first, last, table, writable in rows:
        cells = dict.fromkeys(range(first, last + 1), 0)
        if table != HOLDING:
            device.coils.update(cells)
        if table != COIL:
            device.holding.update(cells)
        if table == BOTH:
            device.mirrored.update(cells)
        if not writable:
            device.read_only.update(cells)
    if model == "NA7348V":
        device.set(124, *float_words(1) * 8)
    return device
