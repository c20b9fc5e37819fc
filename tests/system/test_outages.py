"""What happens while the broker is away reaches it later, in order, and marked as the past."""
import sqlite3

import pytest

from harness import Broker, Watcher, manual_module, wait_until

DI1 = 100


@pytest.fixture
def door(modbus):
    return modbus(manual_module("N7222"))


@pytest.fixture
def path(proxy, broker):
    """The way to the broker."""
    return proxy(broker.port)


def site(path, modules, **keys):
    return {"mqtt": {"url": f"mqtt://127.0.0.1:{path.port}"}, "defaults": {"poll_ms": 20}, "modules": modules, **keys}


def toggle(door, times):
    """Each change is seen by a poll of its own."""
    for _ in range(times):
        door.device.set(DI1, not door.device.holding[DI1])
        door.device.wait_requests(3)


def wait_events(mqtt, count):
    """As a consumer has them that drops duplicates."""
    def distinct():
        events = {}
        for message in mqtt.all("door/event"):
            events.setdefault((message.json["epoch"], message.json["seq"]), message.json)
        return len(events) >= count and list(events.values())
    events = wait_until(distinct, f"{count} events")
    assert [event["value"] for event in events] == [number % 2 == 0 for number in range(count)]
    assert [event["seq"] for event in events] == sorted(event["seq"] for event in events)
    assert len({event["epoch"] for event in events}) == 1
    return events


def test_events_that_the_path_to_the_broker_swallowed_are_sent_again(gateway, door, path, mqtt):
    gateway(site(path, [door.entry("door")]))
    mqtt.online("door")
    toggle(door, 2)
    wait_events(mqtt, 2)
    path.swallow()
    toggle(door, 10)
    wait_until(lambda: path.swallowed)
    assert len(wait_events(mqtt, 2)) == 2
    path.restore()
    path.cut()
    assert all(event["replayed"] for event in wait_events(mqtt, 12)[2:])
    toggle(door, 1)
    assert "replayed" not in wait_events(mqtt, 13)[-1]


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_events_outlive_the_gateway(gateway, door, path, mqtt, end):
    daemon = gateway(site(path, [door.entry("door")]))
    mqtt.online("door")
    toggle(door, 2)
    wait_events(mqtt, 2)
    path.stop()
    mqtt.offline("gateway")
    toggle(door, 5)
    if end == "kill":
        log = daemon.state_dir / "store.db-wal"
        wait_until(lambda: b'"seq":7,' in log.read_bytes(), "the last event to be written")
        door.device.wait_requests(5)
    getattr(daemon, end)()
    path.start()
    since = mqtt.mark()
    daemon.start()
    mqtt.wait("door/state", since=since)
    toggle(door, 1)
    events = wait_events(mqtt, 8)
    assert all(event["replayed"] for event in events[2:7])
    assert (events[7]["seq"] == 8) == (end == "stop")


def test_states_of_an_outage_go_to_history_and_never_to_state(gateway, door, path, mqtt):
    daemon = gateway(site(path, [door.entry("door")], store={"history_s": 1, "save_s": 1}))
    mqtt.online("door")
    path.stop()
    mqtt.offline("gateway")
    since = mqtt.mark()
    toggle(door, 1)
    log = daemon.state_dir / "store.db-wal"
    wait_until(lambda: b'"di1":true' in log.read_bytes(), "the state to be written")
    toggle(door, 1)
    path.start()
    past = mqtt.wait("door/history", lambda state: state.json["di1"], since)
    assert (past.qos, past.retain) == (1, False)
    assert past.json["ts"] < mqtt.wait("door/state", since=since).json["ts"]
    wait_events(mqtt, 2)
    assert not any(state.json["di1"] for state in mqtt.all("door/state", since))


def test_events_follow_a_failover_to_the_next_broker(gateway, door, broker, mqtt, cleanup, tmp_path):
    spare = cleanup.enter_context(Broker(tmp_path / "spare")).start()
    on_spare = cleanup.enter_context(Watcher(spare.port))
    gateway({"mqtt": {"url": [broker.url, spare.url]}, "modules": [door.entry("door", poll_ms=20)]})
    mqtt.online("door")
    broker.freeze()
    toggle(door, 4)
    broker.stop()
    assert all(event["replayed"] for event in wait_events(on_spare, 4))
    on_spare.online("door")


def fill_outbox(daemon, count):
    """Leaves `count` events in the store of a stopped gateway, as a long outage would."""
    store = sqlite3.connect(daemon.state_dir / "store.db")
    with store:
        store.executemany("INSERT INTO outbox VALUES (?, 0, 'door', ?)", (
            (seq, f'{{"ts":"2026-01-31T08:15:00.250Z","epoch":"9f2c41d7","seq":{seq},"type":"input","point":"di1"}}')
            for seq in range(1, count + 1)))
    store.close()


@pytest.mark.unsanitized
def test_a_lowered_max_mb_drops_the_oldest_events_and_says_how_many(gateway, path, mqtt):
    daemon = gateway(site(path, []))
    mqtt.online("gateway")
    daemon.stop()
    fill_outbox(daemon, 20_000)
    daemon.configure(site(path, [], store={"max_mb": 1}))
    daemon.start()
    daemon.wait_log(r"outbox is full: \d+ events.*max_mb")
    mqtt.wait_latest("door/event", lambda event: event.json["seq"] == 20_000)
    numbers = [event.json["seq"] for event in mqtt.all("door/event")]
    assert numbers == list(range(numbers[0], 20_001))
    daemon.stop()
    assert (daemon.state_dir / "store.db").stat().st_size < 1.1 * 2**20
    since = mqtt.mark()
    daemon.start()
    assert mqtt.wait("gateway/info", since=since).json["dropped_events"] == numbers[0] - 1 > 0


@pytest.mark.unsanitized
def test_memory_stays_flat_while_the_path_to_the_broker_swallows_a_flood(gateway, sim, path, mqtt):
    modules = sim("N7282P:10")
    daemon = gateway(site(path, modules.modules))
    mqtt.online(*modules.names)
    path.swallow()
    modules.move(400)

    def memory_with_megabytes_waiting(size):
        wait_until(lambda: (daemon.state_dir / "store.db").stat().st_size > size * 2**20, "a backlog", timeout=120)
        return daemon.status("VmRSS")
    early = memory_with_megabytes_waiting(1)
    assert memory_with_megabytes_waiting(3) - early < 1500
