"""`modbus_servers`, with mbpoll, pymodbus and bare sockets as clients."""
import re
import socket
import struct
import subprocess
import threading

from pymodbus.client import ModbusTcpClient

from harness import NO_POLLS, TIMEOUT, free_port, is_listening, manual_module, run_cli, wait_until
from harness.line import Client, RtuLine, mbap, read_reply, read_request, write_request
from web_support import Site

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, BUSY, NO_PATH, NO_REPLY = 1, 2, 3, 6, 0x0A, 0x0B


def mbpoll(port, unit, *arguments, write=()):
    done = subprocess.run(["mbpoll", "-1", "-0", "-o", "10", *map(str, (
        "-p", port, "-a", unit, *arguments, "127.0.0.1", *write))], capture_output=True, text=True, timeout=TIMEOUT)
    assert done.returncode == 0, done.stdout + done.stderr
    return [int(value) for value in re.findall(r"^\[\d+\]:\s*(\d+)", done.stdout, re.M)]


def server_for(*names, **keys):
    return {"port": free_port(), "units": {str(unit): name for unit, name in enumerate(names, 1)}, **keys}


def refusal(request, code):
    return bytes([request[0], request[1] | 0x80, code])


def coil_request(unit, address, on):
    return struct.pack(">BBHH", unit, 5, address, 0xFF00 if on else 0)


def test_mbpoll_and_pymodbus_reach_a_module_on_each_kind_of_link(gateway, modbus, mqtt, cleanup, tmp_path):
    devices = {name: manual_module("N7222", serial) for serial, name in enumerate(("tcp", "caller", "rtu", "line"), 1)}
    tcp, caller = modbus(devices["tcp"]), modbus(devices["caller"], listen=False)
    rtu = modbus({9: devices["rtu"]}, framing="rtu")
    line = cleanup.enter_context(RtuLine(tmp_path / "adapter", {7: devices["line"]}))
    listener = free_port()
    units = dict(zip((11, 12, 13, 14), devices))
    server = server_for(units=units, writable=True)
    # With no polls and a long interval, only the write itself can bring the new state.
    running = gateway({
        "defaults": {"poll_ms": NO_POLLS, "timeout_ms": 10000, "min_interval_ms": 600000},
        "modules": [tcp.entry("tcp"), {"name": "caller", "dial_in": {"serial_number": 2}}, rtu.entry("rtu", unit_id=9),
                    {"name": "line", "bus": "rs485", "unit_id": 7}],
        "buses": [{"name": "rs485", "device": str(line.path), "baud": 115200}], "listeners": [{"port": listener}],
        "modbus_servers": [server]})
    caller.dial(listener)

    for unit, name in units.items():
        device = devices[name]
        mqtt.online(name)
        mqtt.state(name, do1=False)
        device.set(108, 0, unit)
        assert mbpoll(server["port"], unit, "-r", 108, "-c", 2) == [0, unit]
        mbpoll(server["port"], unit, "-t", 0, "-r", 104, write=[1])
        mqtt.state(name, do1=True)
        running.wait_log(rf"{name}: the Modbus client 127\.0\.0\.1:\d+ wrote coil 104 = 1 \(do1\)")
        with ModbusTcpClient("127.0.0.1", port=server["port"], timeout=TIMEOUT) as client:
            assert client.read_coils(104, count=2, slave=unit).bits[:2] == [True, False]
            assert not client.write_registers(108, [250, 0], slave=unit).isError()
            assert client.read_holding_registers(900, count=1, slave=unit).exception_code == ILLEGAL_ADDRESS
        mqtt.holds(f"{name}/settings", do1_pulse_ms=250)
        assert device.writes == [(5, 104, [1]), (16, 108, [250, 0])]


def test_each_failure_has_its_exception_and_its_count(gateway, modbus, cleanup):
    peer = modbus(manual_module("N7222"))
    peer.intercept = lambda request, answer: b"" if request.address == 500 else answer()
    server = server_for("pump", "gone", allow=["127.0.0.1"])
    site = Site(gateway, {"modules": [peer.entry("pump", timeout_ms=1000, poll_ms=NO_POLLS),
                                      {"name": "gone", "host": "127.0.0.1", "port": free_port()}],
                          "modbus_servers": [server]})
    site.wait_module("pump")
    client = cleanup.enter_context(Client(server["port"]))
    for request, code in ((read_request(3, 100), NO_PATH), (read_request(2, 100), NO_PATH),
                          (coil_request(1, 104, True), ILLEGAL_FUNCTION), (read_request(1, 100, 126), ILLEGAL_VALUE),
                          (read_request(1, 100)[:-1], ILLEGAL_VALUE), (read_request(1, 500), NO_REPLY)):
        assert client.ask(request) == refusal(request, code)
    assert client.ask(read_request(1, 100), transaction=0xBEEF) == read_reply(1, 0)
    assert [request.address for request in peer.requests].count(500) == 1 and peer.device.writes == []

    with Client(server["port"], source="127.0.0.2") as stranger, Client(server["port"]) as garbled:
        garbled.sendall(b"GET / HTTP/1.1\r\n\r\n")
        assert stranger.is_closed_by_peer() and garbled.is_closed_by_peer()
    address = f"127.0.0.1:{server['port']}"
    wanted = [{"address": address, "writable": False, "units": server["units"], "clients": [client.name],
               "requests": {"answered": 1, "refused": 4, "offline": 1, "silent": 1, "busy": 0}, "writes": 0,
               "dropped_clients": 1}]
    wait_until(lambda: site.get("/api/gateway").json["modbus_servers"] == wanted,
               lambda: site.get("/api/gateway").json["modbus_servers"])
    metrics = site.get("/metrics").text
    assert f'io2mqtt_modbus_server_requests_total{{server="{address}",outcome="refused"}} 4\n' in metrics
    assert f'io2mqtt_modbus_server_clients{{server="{address}"}} 1\n' in metrics
    table = run_cli("status", "--config", site.gateway.config_file).stdout
    assert re.search(rf"^{address} +1 +1 +0 +4 +1 +1 +0 +read-only$", table, re.M), table
    assert client.name in table


def test_locked_and_guarded_relays_cannot_be_reached(polling, modbus, cleanup):
    peer = modbus(manual_module("T7004"))
    server = server_for("pump", writable=True)
    running = polling(peer.entry("pump", points={"do1": {"writable": False}, "do2": {"max_on_s": 60}}),
                      modbus_servers=[server])
    client = cleanup.enter_context(Client(server["port"]))
    for request in (coil_request(1, 100, True), write_request(1, 101, 1), write_request(1, 109, 0),
                    write_request(1, 10, 5), struct.pack(">BBHHBB", 1, 15, 101, 2, 1, 3)):
        assert client.ask(request) == refusal(request, ILLEGAL_ADDRESS)
    for request in (b"\x01\x41\x00\x64", struct.pack(">BBHH", 1, 8, 4, 0)):
        assert client.ask(request) == refusal(request, ILLEGAL_FUNCTION)
    running.wait_log(f"{client.name} got exception 02 .* coil 100 = 1 was not written: do1 is locked")
    assert client.ask(coil_request(1, 102, True)) == coil_request(1, 102, True)
    assert peer.device.writes == [(5, 102, [1])]


def test_a_client_costs_no_pulse(gateway, sim, mqtt, cleanup):
    fleet = sim("N7282P")
    name = fleet.names[0]
    server = server_for(name, writable=True)
    gateway({"modules": fleet.modules, "defaults": {"poll_ms": NO_POLLS, "timeout_ms": 10000},
             "modbus_servers": [server]})
    mqtt.online(name)
    mqtt.state(name, count1=0)
    client = cleanup.enter_context(Client(server["port"]))

    fleet.pulses(name, 1, 7)
    assert client.ask(write_request(1, 138, 5000)) == write_request(1, 138, 5000)
    assert client.ask(read_request(1, 138)) == read_reply(1, 5000)
    fleet.pulses(name, 1, 3)
    assert client.ask(write_request(1, 170, 1)) == write_request(1, 170, 1)
    assert client.ask(read_request(1, 100, 2)) == read_reply(1, 0, 0)
    fleet.pulses(name, 1, 20)
    assert client.ask(read_request(1, 130, 10)) == refusal(read_request(1, 130), ILLEGAL_ADDRESS)
    assert client.ask(read_request(1, 139)) == read_reply(1, 0)
    mqtt.publish(f"{name}/get", "")
    mqtt.state(name, count1=30)


def test_a_write_during_a_pulse_is_the_newer_command(polling, modbus, mqtt, cleanup):
    peer = modbus(manual_module("N7222"))
    server = server_for("pump", writable=True)
    polling(peer.entry("pump"), modbus_servers=[server])
    client = cleanup.enter_context(Client(server["port"]))
    assert mqtt.command("pump", {"do1": {"pulse_ms": 1500}})["ok"]
    assert client.ask(coil_request(1, 104, True)) == coil_request(1, 104, True)
    assert mqtt.command("pump", {"do2": {"pulse_ms": 1500}})["ok"]
    assert client.ask(write_request(1, 109, 700)) == write_request(1, 109, 700)
    # This device ends no pulse itself, so the OFF of the later pulse shows that the time of both is over.
    wait_until(lambda: (5, 105, [0]) in peer.device.writes, "the OFF of relay 2")
    peer.device.wait_requests(5)
    assert (peer.device.coils[104], peer.device.holding[108], peer.device.holding[109]) == (1, 0, 700)


def test_a_flood_waits_its_turn_and_nothing_is_sent_for_a_client_that_has_gone(polling, modbus, cleanup):
    peer = modbus(manual_module("N7222"))
    server = server_for("pump", writable=True)
    polling(peer.entry("pump", poll_ms=10), modbus_servers=[server])
    held, release = threading.Event(), threading.Event()

    def hold(request, answer):
        if request.address == 2:
            held.set()
            release.wait(TIMEOUT)
        return answer()
    peer.intercept = hold
    flooder, leaver, other = (cleanup.enter_context(Client(server["port"])) for _ in range(3))
    flooder.sendall(mbap(0, read_request(1, 2)))
    assert held.wait(TIMEOUT)
    # A refusal for a full queue comes at once, and so shows that the requests before it are waiting.
    for client, request in ((flooder, read_request(1, 3)), (leaver, coil_request(1, 104, True)),
                            (other, read_request(1, 4))):
        client.sendall(b"".join(mbap(number, request) for number in range(1, 258 if client is flooder else 259)))
        assert client.answer()[1] == refusal(request, BUSY)
    leaver.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    leaver.close()
    with Client(server["port"]) as last:
        assert last.ask(read_request(9, 0))[2] == NO_PATH
    first = len(peer.requests)
    release.set()

    assert [flooder.answer()[0] for _ in range(257)] == list(range(257))
    served = [request.address for request in peer.requests[first:]]
    assert served[:40].count(4) >= served[:40].count(3) - 1 and 100 in served[:-1]
    assert peer.device.writes == []


def test_a_reload_keeps_the_clients_of_a_server_that_stays(polling, modbus, cleanup):
    peer = modbus(manual_module("N7222"))
    stays, goes = server_for("pump"), server_for("pump")
    running = polling(peer.entry("pump"), modbus_servers=[stays, goes])
    kept, dropped = (cleanup.enter_context(Client(server["port"])) for server in (stays, goes))
    assert kept.ask(read_request(1, 100)) == dropped.ask(read_request(1, 100)) == read_reply(1, 0)

    comes = server_for("pump")
    running.reload({**running.config, "listeners": [{"port": goes["port"]}],
                    "modbus_servers": [comes, {**stays, "writable": True, "units": {"0": "pump"}}]})
    running.wait_log("reloaded")
    assert dropped.is_closed_by_peer() and is_listening(comes["port"]) and "cannot listen" not in running.log
    assert kept.ask(read_request(1, 100))[2] == NO_PATH
    assert kept.ask(coil_request(0, 104, True)) == coil_request(0, 104, True)
    assert kept.ask(read_request(0, 104)) == read_reply(0, 1)


def test_a_client_that_an_rtu_device_ignores_leaves_the_link_free_half_of_the_time(gateway, modbus, mqtt):
    rtu = modbus(manual_module("T7004"), framing="rtu")
    rtu.intercept = lambda request, answer: b"" if request.address == 999 else answer()
    server = server_for("rtu")
    gateway({"modules": [rtu.entry("rtu", poll_ms=NO_POLLS, timeout_ms=400)], "modbus_servers": [server]})
    mqtt.online("rtu")
    with ModbusTcpClient("127.0.0.1", port=server["port"], timeout=TIMEOUT) as client:
        for _ in range(3):
            assert client.read_holding_registers(999, count=1, slave=1).exception_code == NO_REPLY
    # A request takes the timeout and as long again for a late reply, and the pause is as long as both.
    _, second, third = (request.at for request in rtu.requests if request.address == 999)
    assert third - second > 1.2
