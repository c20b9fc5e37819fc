"""Fixtures for the system tests. Whatever a fixture starts is stopped when the test ends.

    def test_relay(gateway, modbus, mqtt):
        server = modbus(manual_module("N7222"))
        gateway({"modules": [server.entry("pump")]})
        mqtt.online("pump")
        assert mqtt.command("pump", {"do1": True})["ok"]
        assert server.device.coils[104] == 1
"""
import contextlib
import itertools
import os
import subprocess
import sys

import pytest

from harness import SANITIZED, Broker, Gateway, ModbusServer, Proxy, Sim, Watcher

pytest.register_assert_rewrite("browser_support")


def pytest_collection_modifyitems(items):
    for item in items:
        if SANITIZED and item.get_closest_marker("unsanitized"):
            item.add_marker(pytest.mark.skip(reason="not run under a sanitizer"))


@pytest.fixture
def cleanup():
    """An ExitStack. Every class of the harness is a context manager: `cleanup.enter_context(Broker(...))`."""
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def broker(tmp_path, cleanup):
    """A running Mosquitto that lets anyone in."""
    return cleanup.enter_context(Broker(tmp_path / "broker")).start()


@pytest.fixture
def mqtt(broker, cleanup):
    """A Watcher of every topic on `broker`."""
    return cleanup.enter_context(Watcher(broker.port))


@pytest.fixture
def gateway(tmp_path, broker, cleanup):
    """gateway(config, start=True, **options) gives a Gateway that talks to `broker`."""
    numbers = itertools.count(1)

    def make(config=None, start=True, **options):
        made = cleanup.enter_context(Gateway(tmp_path / f"gateway{next(numbers)}", broker.url, config, **options))
        return made.start() if start else made
    return make


@pytest.fixture
def sim(tmp_path, cleanup):
    """sim("N7222", "N7282P:50", **options) gives a running Sim. Serial numbers start at 1001, 11001 for the next."""
    serials = itertools.count(1001, 10000)

    def make(*models, **options):
        serial = next(serials)
        options.setdefault("first_serial", serial)
        return cleanup.enter_context(Sim(tmp_path / f"sim{serial}", *models, **options))
    return make


@pytest.fixture
def modbus(cleanup):
    """modbus(device or {unit: device}, **options) gives a listening ModbusServer."""
    return lambda units, **options: cleanup.enter_context(ModbusServer(units, **options))


@pytest.fixture
def proxy(cleanup):
    """proxy(target_port) gives a listening Proxy."""
    return lambda target, **options: cleanup.enter_context(Proxy(target, **options))


@pytest.fixture
def polling(gateway, mqtt):
    """polling(*entries, **config) starts a gateway, and gives it once each of these modules has a state.

    It polls quickly, and waits so long for a reply that a slow machine causes no timeout unless an entry asks for one.
    """
    def make(*entries, profiles=(), **config):
        made = gateway({"modules": list(entries), "defaults": {"poll_ms": 30, "timeout_ms": 10000},
                        "home_assistant": {"enabled": False}, **config}, profiles=profiles)
        for entry in entries:
            mqtt.online(entry["name"])
            mqtt.state(entry["name"])
        return made
    return make


@pytest.fixture
def own_network(request):
    """True in a network namespace of the test's own. Outside, it runs the test again inside one, and is False."""
    if os.environ.get("IO2MQTT_OUTER_NETWORK", os.readlink("/proc/self/ns/net")) != os.readlink("/proc/self/ns/net"):
        return True
    inside = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && nft add table ip cable && exec "$@"', "sh"]
    environment = {**os.environ, "PATH": os.environ["PATH"] + ":/usr/sbin",
                   "IO2MQTT_OUTER_NETWORK": os.readlink("/proc/self/ns/net")}
    if subprocess.run([*inside, "true"], env=environment).returncode != 0:
        pytest.skip("no network namespace with nftables can be made here")
    subprocess.run([*inside, sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "--basetemp",
                    request.getfixturevalue("tmp_path") / "inside", f"{request.path}::{request.node.name}"],
                   env=environment, check=True)
    return False
