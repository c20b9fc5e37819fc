"""A module is known by its serial number, so that no write goes to another one that has taken its address."""
import pytest

from harness import manual_module, wait_until
from relay_support import DO1, outcome, site, wait_off

PUMP, GATE, STRANGER = 4711, 4712, 4713


def put_at(server, device):
    """The device takes the server's address. Connections to the one before end."""
    server.stop()
    wait_until(lambda: not server.open, "the connections to end")
    server.units[1] = device
    server.start()


def error_with(mqtt, name, *words):
    """Waits until the module is offline with an error that has all these words."""
    __tracebackhide__ = True
    mqtt.wait_latest(f"{name}/info", lambda info: all(str(word) in info.json.get("error", "") for word in words))
    mqtt.offline(name)


@pytest.fixture
def traded(gateway, modbus, mqtt):
    """traded() runs a pump and a gate, and makes them trade addresses. It gives the gateway and the two addresses."""
    def trade(gateway_is_down=False):
        pump, gate = manual_module("T7004", PUMP), manual_module("T7004", GATE)
        first, second = modbus(pump), modbus(gate)
        daemon = gateway(site(first.entry("pump"), second.entry("gate")))
        mqtt.online("pump", "gate")
        if gateway_is_down:
            daemon.stop()
            mqtt.offline("gateway")
        put_at(first, gate)
        put_at(second, pump)
        if gateway_is_down:
            daemon.start()
        for device in pump, gate:
            device.wait_requests(2)
        mqtt.online("gateway")
        return daemon, first, second
    return trade


@pytest.mark.parametrize("gateway_is_down", [False, True])
def test_modules_that_trade_addresses_stay_offline_until_the_addresses_are_corrected(traded, mqtt, gateway_is_down):
    daemon, first, second = traded(gateway_is_down)
    gate, pump = first.device, second.device
    assert (outcome(mqtt.command("pump", {"do1": True})), gate.writes) == ("offline", [])
    error_with(mqtt, "pump", "gate", "serial_number")
    error_with(mqtt, "gate", "pump", "serial_number")

    daemon.reload(site(second.entry("pump"), first.entry("gate")))
    mqtt.online("pump", "gate")
    assert mqtt.command("pump", {"do1": True})["ok"]
    assert (pump.writes, gate.writes) == ([(5, DO1, [1])], [])


def test_serial_number_accepts_modules_that_were_exchanged_on_purpose(traded, mqtt):
    daemon, first, second = traded()
    error_with(mqtt, "pump", "serial_number")
    error_with(mqtt, "gate", "serial_number")
    daemon.reload(site(first.entry("pump", serial_number=GATE), second.entry("gate", serial_number=PUMP)))
    mqtt.online("pump", "gate")
    mqtt.holds("pump/info", serial_number=GATE)
    assert mqtt.command("pump", {"do1": True})["ok"]
    assert (first.device.writes, second.device.writes) == ([(5, DO1, [1])], [])


def test_a_module_with_another_number_than_its_serial_number_is_never_published_or_written(gateway, modbus, mqtt):
    stranger = manual_module("T7004", STRANGER)
    server = modbus(stranger)
    gateway(site(server.entry("pump", serial_number=PUMP)))
    error_with(mqtt, "pump", STRANGER, "serial_number")
    assert outcome(mqtt.command("pump", {"do1": True})) == "offline"
    assert stranger.writes == []
    assert not any(state.payload for state in mqtt.all("pump/state"))

    put_at(server, manual_module("T7004", PUMP))
    mqtt.online("pump")
    assert mqtt.command("pump", {"do1": True})["ok"]


def test_a_due_off_waits_for_the_module_with_its_serial_number(gateway, modbus, mqtt):
    pump, stranger = manual_module("T7004", PUMP), manual_module("T7004", STRANGER)
    stranger.set(DO1, 1)
    server = modbus(pump)
    gateway(site(server.entry("pump", serial_number=PUMP, points={"do1": {"max_on_s": 1.5}})))
    mqtt.online("pump")
    assert mqtt.command("pump", {"do1": True})["ok"]
    put_at(server, stranger)
    mqtt.wait_latest("gateway/info", lambda info: "pump: do1 may still be on" in info.text)
    put_at(server, pump)
    wait_off(pump, DO1)
    assert stranger.requests and stranger.writes == []
