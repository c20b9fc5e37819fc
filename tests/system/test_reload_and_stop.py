"""SIGHUP changes what differs and nothing else, and SIGTERM ends the gateway whatever state it is in."""
import time

import pytest

from harness import SANITIZED, Broker, Watcher, free_port, is_listening, manual_module, wait_until


def test_a_reload_touches_only_what_changed(gateway, modbus, broker, mqtt):
    kept, changed, removed, added = (modbus(manual_module("N7222", serial)) for serial in range(1, 5))
    daemon = gateway({"modules": [kept.entry("kept"), changed.entry("changed"), removed.entry("removed")]})
    mqtt.online("gateway", "kept", "changed", "removed")
    mqtt.wait("/homeassistant/#", lambda message: b"io2mqtt/removed/" in message.payload)
    since = mqtt.mark()
    daemon.reload({"modules": [added.entry("added"), changed.entry("changed", points={"di1": {"invert": True}}),
                               kept.entry("kept")]})
    mqtt.online("added")
    mqtt.state("changed", di1=True)
    wait_until(lambda: not removed.open, "the removed module's connection to close")
    for topic in ("availability", "info", "state", "settings"):
        mqtt.wait_latest(f"removed/{topic}", lambda message: not message.payload)
    assert mqtt.command("removed", {"do1": True})["error"] == "unknown_module"
    assert mqtt.command("kept", {"do1": True})["ok"]
    assert kept.connections == 1
    assert mqtt.all("kept/availability", since) == mqtt.all("gateway/availability", since) == []
    assert mqtt.all("changed/event") == []

    def nothing_of_it_is_retained():
        with Watcher(broker.port) as newcomer:
            newcomer.command("kept", {"do1": False})
            return not any("removed" in message.topic + message.text for message in newcomer.messages)
    wait_until(nothing_of_it_is_retained, "the broker to forget the removed module")


def test_a_neighbour_on_the_same_connection_is_not_disturbed(gateway, modbus, mqtt):
    host = modbus({unit: manual_module("N7222", unit) for unit in (1, 2, 3)})
    daemon = gateway({"modules": [host.entry("one"), host.entry("two", unit_id=2)]})
    mqtt.online("one", "two")
    since = mqtt.mark()
    daemon.reload({"modules": [host.entry("one"), host.entry("three", unit_id=3)]})
    mqtt.online("three")
    host.units[3].wait_requests(3)
    assert {request.unit for request in host.requests[-3:]} == {1, 3}
    assert host.connections == 1
    assert mqtt.all("one/availability", since) == []


def test_a_changed_module_keeps_its_total_and_its_pulse(gateway, modbus, mqtt):
    meter = modbus(manual_module("N7282P"))
    daemon = gateway({"modules": [meter.entry("meter")]})
    mqtt.online("meter")
    assert mqtt.command("meter", {"count1": 1000, "do1": {"pulse_ms": 1000}})["ok"]
    for number in range(1, 6):
        meter.device.set(138, number)
        daemon.reload({"modules": [meter.entry("meter", poll_ms=50 + number)]})
        mqtt.state("meter", count1=1000 + number)
    mqtt.state("meter", do1=False)
    wait_until(lambda: meter.device.holding[120] == 0, "the pulse time to be put back")
    assert [values for _, address, values in meter.device.writes if address == 116] == [[1], [0]]


def test_a_broken_file_leaves_the_running_configuration_in_force(gateway, modbus, mqtt):
    server = modbus(manual_module("N7222"))
    daemon = gateway({"modules": [server.entry("pump")]})
    mqtt.online("pump")
    for spoil, why in [(lambda: daemon.config_file.write_text('{"modules": [{"name": "pu'), "config.json:1:"),
                       (lambda: daemon.configure({"modules": [server.entry("pump", pol_ms=5)]}), "poll_ms"),
                       (daemon.config_file.unlink, "No such file|does not exist|is missing")]:
        since = len(daemon.log)
        spoil()
        daemon.reload()
        daemon.wait_log(why, since)
        assert mqtt.command("pump", {"do1": "TOGGLE"})["ok"]
    mqtt.wait_latest("gateway/info", lambda info: "reload" in info.text)
    daemon.reload({"modules": [server.entry("pump")]})
    mqtt.wait_latest("gateway/info", lambda info: "reload" not in info.text)
    assert server.connections == 1


def test_a_reload_moves_to_another_broker_and_keeps_the_links(gateway, modbus, mqtt, cleanup, tmp_path):
    other = cleanup.enter_context(Broker(tmp_path / "other")).start()
    server = modbus(manual_module("N7222"))
    daemon = gateway({"modules": [server.entry("pump")]})
    mqtt.online("pump")
    daemon.reload({"mqtt": {"url": other.url}, "modules": [server.entry("pump")]})
    mqtt.offline("gateway")
    cleanup.enter_context(Watcher(other.port)).online("gateway", "pump")
    assert server.connections == 1


@pytest.mark.parametrize("frozen", ["while connected", "while connecting"])
def test_sigterm_ends_it_in_three_seconds_with_mute_modules_and_a_frozen_broker(
        gateway, modbus, sim, broker, mqtt, frozen):
    mute = sim("N7222:5")
    door = modbus(manual_module("N7222"))
    shared = modbus({})
    port = free_port()
    if frozen == "while connecting":
        broker.freeze()
    daemon = gateway({"listeners": [{"port": port}], "modules": [
        *mute.modules, door.entry("door"), *(shared.entry(f"unit{n}", unit_id=n) for n in range(1, 9))]})
    if frozen == "while connected":
        mqtt.online("door", *mute.names)
        broker.freeze()
    mute.mute()
    door.device.wait_requests(4)
    door.device.set(100, 1)
    door.device.wait_requests(3)
    door.device.mute = True
    modbus({}, listen=False).dial(port)
    assert is_listening(port)

    started = time.monotonic()
    daemon.stop()
    assert SANITIZED or time.monotonic() - started < 3
    broker.thaw()
    daemon.start()
    assert mqtt.wait("door/event", lambda event: event.json.get("replayed")).json["value"] is True


def test_each_command_that_waits_at_a_stop_gets_its_result(gateway, modbus, mqtt):
    server = modbus(manual_module("N7222"))
    daemon = gateway({"modules": [server.entry("pump")]})
    mqtt.online("pump")
    server.device.mute = True
    for number in range(5):
        mqtt.publish("pump/set", {"do1": True, "id": number})
    mqtt.command("nobody", {"do1": True})  # Its answer shows that the others have arrived.
    daemon.stop()
    mqtt.offline("gateway")
    assert sorted((result.json["id"], result.json["ok"]) for result in mqtt.all("pump/result")) == [
        (number, False) for number in range(5)]
