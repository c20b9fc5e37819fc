"""Several gateways on one broker."""
from harness import Watcher, wait_until


def test_two_gateways_split_a_fleet(broker, gateway, sim, cleanup):
    sites = {}
    for base in ("site/north", "site/south"):
        fleet = sim("N7222:3")
        # The same names on both, as separate installers would choose them.
        modules = [{**module, "name": f"pump{number}"} for number, module in enumerate(fleet.modules)]
        sites[base] = (fleet, cleanup.enter_context(Watcher(broker.port, base)),
                       gateway({"mqtt": {"base_topic": base}, "modules": modules}))
    for _, mqtt, _ in sites.values():
        mqtt.online("gateway", "pump0", "pump1", "pump2")
    (north, north_mqtt, north_daemon), (south, south_mqtt, south_daemon) = sites.values()
    wait_until(lambda: len({message.topic for message in north_mqtt.all("/homeassistant/#")}) == 8)

    assert north_mqtt.command("pump0", {"do1": True})["ok"]
    assert [fleet.record(fleet.names[0])["relays"][0]["rises"] for fleet in (north, south)] == [1, 0]
    north_daemon.kill()
    north_mqtt.offline("gateway")
    south.set_input(south.names[1], 1, True)
    south_mqtt.state("pump1", di1=True)
    assert [message.text for message in south_mqtt.all("gateway/availability")] == ["online"]
    assert "another gateway" not in north_daemon.log + south_daemon.log


def test_two_default_installs_notice_each_other(gateway, mqtt, sim):
    fleets = sim("N7222"), sim("T7004")
    first = gateway({"modules": fleets[0].modules})
    mqtt.online("gateway", *fleets[0].names)
    second = gateway({"modules": fleets[1].modules})
    mqtt.online(*fleets[1].names)
    for daemon in (first, second):
        daemon.wait_log("another gateway .* give each gateway its own mqtt.base_topic")
    for fleet in fleets * 2:
        assert mqtt.command(fleet.names[0], {"do1": "toggle"})["ok"]
    assert len(mqtt.all("+/result")) == 4
    assert "lost the broker" not in first.log + second.log

    since = mqtt.mark()
    second.stop()
    mqtt.wait("gateway/availability", lambda message: message.text == "offline", since)
    mqtt.online("gateway")


def test_info_left_by_a_replaced_store_is_no_conflict(gateway, mqtt):
    mqtt.publish("gateway/info", {"instance": "0ld", "started": "2020-01-01T00:00:00.000Z"}, retain=True)
    daemon = gateway()
    mqtt.online("gateway")
    assert mqtt.command("nobody", {"do1": True})["error"] == "unknown_module"
    assert "another gateway" not in daemon.log


def test_shared_client_id_is_named_and_not_logged_for_ever(gateway):
    daemons = [gateway({"mqtt": {"client_id": "same", "base_topic": base}}) for base in ("a", "b")]
    wait_until(lambda: any("no other client has the same mqtt.client_id" in daemon.log for daemon in daemons))
    assert all(daemon.log.count("lost the broker") <= 5 for daemon in daemons)
