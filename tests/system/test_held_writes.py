"""A serial server may pass an ON on seconds after the gateway has given up on it."""
import threading

import pytest

from harness import TIMEOUT, manual_module
from relay_support import DO1, DO2, PLAIN, Switchings, outcome, plain_device, shutter_points, site, wait_off

TIMEOUT_MS = 750
HELD_S = 3  # Several timeouts, and within the 5 s for which an unanswered ON is in doubt.


def hold_the_next_on(server, coil):
    """That write is never answered, and reaches the device after HELD_S. Gives its Timer, in a list."""
    held = []

    def intercept(request, answer):
        if held or (request.address, request.values) != (coil, [1]):
            return answer()
        held.append(threading.Timer(HELD_S, answer))
        held[0].start()
        return b""
    server.intercept = intercept
    return held


@pytest.mark.parametrize("meanwhile", ["nothing", "an off", "a reload", "a restart"])
def test_the_partner_of_a_held_on_does_not_come_on_beside_it(gateway, modbus, mqtt, meanwhile):
    shutter = modbus(manual_module("T7004"))
    switchings = Switchings(shutter.device)
    entry = shutter.entry("shutter", timeout_ms=TIMEOUT_MS, points=shutter_points(0))
    daemon = gateway(site(entry))
    mqtt.online("shutter")
    held = hold_the_next_on(shutter, DO1)
    assert outcome(mqtt.command("shutter", {"do1": True})) == "outcome_unknown"

    if meanwhile == "an off":
        assert mqtt.command("shutter", {"do1": False})["ok"]
    elif meanwhile == "a reload":
        daemon.reload(site({**entry, "poll_ms": 60}))
        daemon.wait_log("reloaded")
    elif meanwhile == "a restart":
        daemon.stop()
        mqtt.offline("gateway")
        daemon.start()
    shutter.device.wait_requests(6)
    mqtt.online("gateway", "shutter")
    result = mqtt.command("shutter", {"do2": True})
    held[0].join(TIMEOUT)
    shutter.device.wait_requests(5)
    assert switchings.of(DO1)[0] == 1
    assert not any(coils[DO1] and coils[DO2] for coils in switchings.states), result


@pytest.mark.parametrize("timed_by", ["the module", "the gateway"])
def test_a_held_pulse_ends_though_an_off_has_overtaken_it(gateway, modbus, mqtt, timed_by):
    if timed_by == "the module":
        gate, coil, keys = modbus(manual_module("T7004")), DO1, {}
    else:
        gate, coil, keys = modbus(plain_device()), 0, {"model": "plain", "points": {"do1": {"gateway_pulse": True}}}
    switchings = Switchings(gate.device)
    gateway(site(gate.entry("gate", timeout_ms=TIMEOUT_MS, **keys)), profiles=[PLAIN])
    mqtt.online("gate")
    held = hold_the_next_on(gate, coil)
    assert outcome(mqtt.command("gate", {"do1": {"pulse_ms": 300}})) == "outcome_unknown"
    assert mqtt.command("gate", {"do1": False})["ok"]
    held[0].join(TIMEOUT)
    wait_off(gate.device, coil)
    assert switchings.of(coil) == [1, 0]
