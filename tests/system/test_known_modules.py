"""`setup`, `scan`, `probe`, `read` and the console know a configured module under any host name or unit alias."""
import json
import os
import subprocess

import pytest

from harness import BUILD, TIMEOUT, Device, free_port, manual_module, run_cli, wait_until
from web_support import Site

# A device that cannot name itself. Its counter at 101 clears on read while register 110 is set.
PULSE_METER = {"model": "pulse-meter", "points": [
    {"name": "level", "kind": "value", "table": "holding", "address": 100},
    {"name": "pulses", "kind": "counter", "table": "holding", "address": 101, "clear_on_read": "clears"},
    {"name": "clears", "kind": "setting", "table": "holding", "address": 110, "type": "bool"}]}


def pulse_meter():
    return Device(holding={**dict.fromkeys(range(100, 110), 7), 110: 1})


def read_values(gateway, target, *options):
    done = run_cli("read", target, "holding", 100, 3, "--json", "--config", gateway.config_file, *options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["values"]


def counter_reads(requests):
    return [request for request in requests if request.address <= 101 < request.address + request.count]


def set_up(gateway, port, addresses="127.0.0.1/32"):
    """Runs `setup` with no systemctl to find. Returns what it said, and the modules that are configured then."""
    config = ("--config", gateway.config_file)
    done = subprocess.run([BUILD / "io2mqtt", "setup", *config, "--yes", "--scan", addresses, "--port", str(port)],
                          env={**os.environ, "PATH": str(gateway.folder)}, capture_output=True, text=True,
                          timeout=TIMEOUT)
    assert done.returncode == 0, done.stderr
    modules = json.loads(run_cli("check", "--print", *config).stdout)["modules"]
    return done.stdout + done.stderr, [module["name"] for module in modules]


def scan_entries(gateway, port):
    return json.loads(run_cli("scan", "127.0.0.1/32", "--port", port, "--json", "--config", gateway.config_file).stdout)


def console_findings(site):
    def look():
        scan = site.get("/api/explore/scan", signed=True).json
        return scan["state"] == "done" and scan
    return [(found.get("module"), "entry" in found) for found in wait_until(look, "the scan to end")["found"]]


def console_scan(site, port):
    site.request("POST", "/api/explore/scan", json.dumps({"range": "127.0.0.1/32", "port": port}), True)
    return console_findings(site)


@pytest.mark.parametrize("keys", [{"host": "localhost"}, {"unit_id": 255}, {"host": "LocalHost", "unit_id": 0},
                                  {"unit_id": 7}])
def test_with_the_gateway_stopped_only_the_new_module_is_added(modbus, gateway, keys):
    server = modbus(dict.fromkeys((0, 1, 7, 255), manual_module("N7222", serial=5)))
    modbus(manual_module("N7222", serial=6), host="127.0.0.2", port=server.port)
    stopped = gateway({"modules": [server.entry("pump", **keys)]}, start=False)
    said, names = set_up(stopped, server.port, "127.0.0.0/30")
    assert names == ["pump", "n7222-6"] and 'configured as "pump"' in said
    assert [entry["name"] for entry in scan_entries(stopped, server.port)] == ["pump"]


def test_another_unit_behind_a_configured_address_is_new(modbus, gateway):
    server = modbus({1: manual_module("N7222", serial=5), 7: manual_module("N7222", serial=6)})
    stopped = gateway({"modules": [server.entry("pump", unit_id=7)]}, start=False)
    assert set_up(stopped, server.port)[1] == ["pump", "n7222-5"]


@pytest.mark.parametrize("has_console", [True, False])
@pytest.mark.parametrize("availability", ["online", "offline"])
def test_no_scan_dials_a_module_of_the_running_gateway(modbus, gateway, mqtt, has_console, availability):
    server = modbus(dict.fromkeys((1, 255), manual_module("N7222")))
    model = "N7222" if availability == "online" else "T7004"
    config = {"modules": [server.entry("pump", host="localhost", unit_id=255, model=model, timeout_ms=10000)]}
    site = Site(gateway, config, configure=True) if has_console else None
    running = site.gateway if site else gateway(config)
    wait_until(lambda: f"pump is {availability}" in running.log, f"the pump to be {availability}")

    if site:
        assert console_scan(site, server.port) == ([("pump", False)] if availability == "online" else [])
    assert all(entry["name"] == "pump" for entry in scan_entries(running, server.port))
    said, names = set_up(running, server.port)
    assert names == ["pump"] and 'configured as "pump"' in said
    assert {request.unit for request in server.requests} == {255}, "a scan asks unit 1"
    assert availability == "offline" or server.connections == 1


def test_a_module_that_dials_in_is_known_by_its_serial_number(modbus, gateway, mqtt):
    server, listener = modbus(manual_module("N7222", serial=5)), free_port()
    site = Site(gateway, {"listeners": [{"port": listener, "accept": "any"}]}, configure=True)
    server.dial(listener, source="127.0.0.9")
    [module] = wait_until(lambda: site.get("/api/modules", signed=True).json, "the caller to be admitted")
    site.wait_module(module["name"])
    assert console_scan(site, server.port) == [(module["name"], False)]
    assert set_up(site.gateway, server.port)[1] == []


def test_the_consoles_scan_follows_the_modules_that_are_added_and_removed(modbus, gateway):
    server = modbus(dict.fromkeys((1, 255), pulse_meter()))
    site = Site(gateway, configure=True)
    assert console_scan(site, server.port) == [(None, True)]
    entry = server.entry("meter", host="localhost", unit_id=255, model="test-meter")
    assert site.request("PUT", "/api/modules/meter", json.dumps(entry), True, If_None_Match="*").status == 201
    assert console_findings(site) == [("meter", False)]
    tag = site.get("/api/modules/meter/entry", signed=True).headers["ETag"]
    assert site.request("DELETE", "/api/modules/meter", signed=True, If_Match=tag).status == 200
    assert console_findings(site) == [(None, True)]


@pytest.mark.parametrize("configured, asked", [(255, 1), (0, 1), (1, 255), (255, 0), (5, 1)])
def test_a_counter_is_spared_under_any_unit_id_that_the_device_answers(modbus, gateway, configured, asked):
    server = modbus(dict.fromkeys(range(256) if configured == 5 else (0, 1, 255), pulse_meter()))
    entry = server.entry("meter", host="localhost", unit_id=configured, model="pulse-meter")
    stopped = gateway({"modules": [entry]}, profiles=[PULSE_METER], start=False)
    assert read_values(stopped, f"127.0.0.1:{server.port}", "--unit-id", asked) == [7, None, 7]
    assert counter_reads(server.requests) == []


def test_each_unit_behind_one_address_is_known_whichever_name_its_entry_has(modbus, gateway):
    server = modbus({unit: pulse_meter() for unit in (1, 2, 3)})
    stopped = gateway({"modules": [server.entry("first", model="xy-md02"),
                                   server.entry("meter", host="localhost", unit_id=2, model="pulse-meter")]},
                      profiles=[PULSE_METER], start=False)
    target = f"127.0.0.1:{server.port}"
    assert read_values(stopped, target, "--unit-id", 2) == [7, None, 7]
    assert read_values(stopped, target, "--unit-id", 1) == [7, 7, 7]
    assert read_values(stopped, target, "--unit-id", 3, "--timeout-ms", 1500) == [7, 7, 7], "it has no entry"


@pytest.mark.parametrize("has_console", [True, False])
def test_beside_the_gateway_unit_1_of_a_module_at_255_keeps_its_counter(modbus, gateway, mqtt, has_console):
    server = modbus(dict.fromkeys((1, 255), pulse_meter()))
    entry = server.entry("meter", host="localhost", unit_id=255, model="pulse-meter", timeout_ms=10000)
    http = {"http": {"port": free_port()}} if has_console else {}
    running = gateway({"modules": [entry], **http}, profiles=[PULSE_METER])
    mqtt.state("meter", level=7)
    target = f"127.0.0.1:{server.port}"
    assert read_values(running, target) == [7, None, 7]
    probed = run_cli("probe", target, "--json", "--config", running.config_file)
    assert [json.loads(probed.stdout)["state"][point] for point in ("level", "pulses")] == [7, None]
    assert {request.unit for request in counter_reads(server.requests)} == {255}
    assert server.connections == 1 if has_console else "second connection" in probed.stderr
