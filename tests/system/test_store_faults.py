"""A store that is damaged, read-only or full stops nothing and hides nothing, and a quiet site does not wear it."""
import contextlib
import os
import subprocess
import time
from pathlib import Path

import pytest

from harness import manual_module, wait_until

COUNT1 = 138


@pytest.fixture
def meter(modbus):
    server = modbus(manual_module("N7282P"))
    server.device.set(COUNT1, 20)
    return server


def start_with_total(gateway, meter, mqtt, **options):
    daemon = gateway({"modules": [meter.entry("meter", poll_ms=50)], "store": {"save_s": 1}}, **options)
    mqtt.online("meter")
    assert mqtt.command("meter", {"count1": 5000})["ok"]
    mqtt.state("meter", count1=5000)
    return daemon


def count_to(meter, mqtt, raw):
    """Gives the epoch and seq of the event."""
    since = mqtt.mark()
    meter.device.set(COUNT1, raw)
    event = mqtt.wait("meter/event", lambda message: not message.json.get("replayed"), since).json
    return event["epoch"], event["seq"]


def start_again(daemon, mqtt):
    """Gives the first state."""
    daemon.stop()
    mqtt.offline("gateway")
    since = mqtt.mark()
    daemon.start()
    return mqtt.wait("meter/state", since=since).json


def gateway_says(mqtt, words, says=True):
    mqtt.wait_latest("gateway/info", lambda info: (words in info.text) == says)


@pytest.mark.parametrize("damage", [lambda _: b"", lambda file: file[:len(file) // 2], lambda file: bytes(len(file))],
                         ids=["emptied", "cut short", "full of NULs"])
def test_after_a_damaged_store_a_total_is_null_until_it_is_set(gateway, meter, mqtt, damage):
    daemon = start_with_total(gateway, meter, mqtt)
    epoch, _ = count_to(meter, mqtt, 21)
    daemon.stop()
    file = daemon.state_dir / "store.db"
    damaged = damage(file.read_bytes())
    file.write_bytes(damaged)

    assert start_again(daemon, mqtt)["count1"] is None
    daemon.wait_log("error.*store.db was damaged")
    gateway_says(mqtt, "store.db.damaged-1")
    assert (daemon.state_dir / "store.db.damaged-1").read_bytes() == damaged
    assert count_to(meter, mqtt, 22)[0] != epoch

    assert start_again(daemon, mqtt)["count1"] is None
    mqtt.wait_latest("meter/info", lambda info: "damaged" in info.text)
    assert mqtt.command("meter", {"count1": 5002})["ok"]
    count_to(meter, mqtt, 23)
    state = start_again(daemon, mqtt)
    assert (state["count1"], state["count2"]) == (5003, None)


def bound_by_permissions():
    return ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] if os.geteuid() == 0 else []


def set_modes(folder, mode):
    for path in folder.iterdir():
        path.chmod(mode & 0o666)
    folder.chmod(mode)


def test_a_read_only_store_keeps_its_totals_and_repeats_no_event_number(gateway, meter, mqtt, cleanup):
    daemon = start_with_total(gateway, meter, mqtt, prefix=bound_by_permissions())
    numbers = [count_to(meter, mqtt, 21)]
    daemon.stop()
    set_modes(daemon.state_dir, 0o500)
    cleanup.callback(daemon.state_dir.chmod, 0o700)
    for raw in (22, 23):
        assert start_again(daemon, mqtt)["count1"] == 4979 + raw
        gateway_says(mqtt, "read-only")
        numbers.append(count_to(meter, mqtt, raw))
    set_modes(daemon.state_dir, 0o700)
    gateway_says(mqtt, "read-only", says=False)
    numbers.append(count_to(meter, mqtt, 24))
    assert len(set(numbers)) == 4
    assert numbers[3][0] == numbers[0][0] and numbers[3][1] > numbers[0][1]
    assert start_again(daemon, mqtt)["count1"] == 5004


def test_totals_come_back_with_a_store_that_could_not_be_read_at_the_start(gateway, meter, mqtt, cleanup):
    daemon = start_with_total(gateway, meter, mqtt, prefix=bound_by_permissions())
    daemon.stop()
    daemon.state_dir.chmod(0)
    cleanup.callback(daemon.state_dir.chmod, 0o700)
    assert start_again(daemon, mqtt)["count1"] is None
    gateway_says(mqtt, "Permission denied")
    count_to(meter, mqtt, 25)
    daemon.state_dir.chmod(0o700)
    mqtt.state("meter", count1=5005)
    gateway_says(mqtt, "Permission denied", says=False)


@pytest.fixture
def small_disk(tmp_path):
    """A prefix that gives the first gateway a state_dir of 1 MiB, which only it can see."""
    if subprocess.run(["unshare", "-rm", "mount", "-t", "tmpfs", "none", tmp_path]).returncode != 0:
        pytest.skip("no mount namespace can be made here")
    return ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=1m none "$0" && exec "$@"',
            tmp_path / "gateway1" / "state"]


@pytest.mark.unsanitized
def test_an_outbox_larger_than_the_disk_does_not_wedge_the_store(gateway, sim, proxy, broker, mqtt, small_disk):
    modules = sim("N7282P:4")
    path = proxy(broker.port)
    daemon = gateway({"mqtt": {"url": f"mqtt://127.0.0.1:{path.port}"}, "modules": modules.modules,
                      "defaults": {"poll_ms": 20}}, prefix=small_disk)
    mqtt.online(*modules.names)
    path.stop()
    modules.move(400)
    daemon.wait_log("store.db is full")
    modules.move(0)
    path.start()
    mqtt.online("gateway")
    for name, record in modules.records().items():
        rises = sum(truth["rises"] for truth in record["inputs"])
        wait_until(lambda: sum(event.json["rises"] for event in mqtt.all(f"{name}/event")) == rises, interval=0.3)
    mqtt.holds("gateway/info", degraded=False, dropped_events=0)
    assert "cannot be used" not in daemon.log


def test_a_full_disk_is_reported_and_caught_up_with(gateway, meter, mqtt, small_disk):
    daemon = start_with_total(gateway, meter, mqtt, prefix=small_disk)
    state_dir = daemon.state_dir
    disk = Path(f"/proc/{daemon.pid}/root{state_dir}")
    with contextlib.suppress(OSError):
        (disk / "ballast").write_bytes(bytes(2**20))

    for total in range(6000, 6010):
        mqtt.command("meter", {"count1": total})
    daemon.wait_log("error.*store.db.*full")
    gateway_says(mqtt, "full")
    result = mqtt.command("meter", {"count1": 6009})
    assert result["ok"] and "not on disk" in result["warning"]
    assert mqtt.command("meter", {"do1": True})["ok"]
    count_to(meter, mqtt, 21)
    mqtt.state("meter", count1=6010)

    (disk / "ballast").unlink()
    daemon.wait_log("works again")
    gateway_says(mqtt, "full", says=False)
    for file in disk.iterdir():
        (state_dir / file.name).write_bytes(file.read_bytes())
    daemon.kill()
    daemon.prefix = []
    assert start_again(daemon, mqtt)["count1"] == 6010


def test_a_quiet_site_writes_nothing_and_a_busy_one_writes_once_in_save_s(gateway, sim, mqtt):
    modules = sim("N7282P", "NA7348V")
    daemon = gateway({"modules": modules.modules, "store": {"save_s": 1, "history_s": 1},
                      "defaults": {"poll_ms": 50, "refresh_s": 1}})
    mqtt.online(*modules.names)

    def writes_in_refreshes(count):
        """How many times a file was seen to change while the states were refreshed so often."""
        seen = set()
        since = mqtt.mark()

        def look():
            seen.add(tuple(sorted(file.stat().st_mtime_ns // 300_000_000 for file in daemon.state_dir.iterdir())))
            return len(mqtt.all(f"{modules.names[0]}/settings", since)) >= count
        wait_until(look, "the refreshes")
        return len(seen) - 1

    wait_until(lambda: writes_in_refreshes(2) == 0, "the writes of the start to end")
    assert writes_in_refreshes(3) == 0

    log = daemon.state_dir / "store.db-wal"
    modules.control("move", modules.names[0], rate=0, pulse_hz=100)

    def writes_a_page_a_second():
        size, started, since = log.stat().st_size, time.monotonic(), mqtt.mark()
        writes = writes_in_refreshes(3)
        return (writes > 0 and len(mqtt.all(f"{modules.names[0]}/event", since)) > 10
                and 0 < log.stat().st_size - size < 4096 * (time.monotonic() - started + 1))
    # Events rightly go to the disk while a busy machine holds their acknowledgements up.
    wait_until(writes_a_page_a_second, "some seconds in which only the totals are written")
