"""The transparent bridge, in every mode."""
import concurrent.futures
import os
import random
import select
import socket
import time

import pytest

from harness import TIMEOUT, free_port, is_listening, wait_until
from harness.line import Terminal, meter, read_exactly, read_reply, read_request, seal, write_request
from harness.sockets import reset

pytest_plugins = ["harness.bus_fixtures"]

EVERY_BYTE = bytes(range(256))


def check_both_ways(process, line):
    process.stdin.write(EVERY_BYTE)
    assert line.read(256) == EVERY_BYTE
    line.write(EVERY_BYTE[::-1])
    assert read_exactly(process.stdout, 256) == EVERY_BYTE[::-1]


@pytest.mark.parametrize("mode, address", [("tcp-server", "TCP"), ("udp-server", "UDP")])
def test_socat_calls_the_bridge(raw_bus, socat, mode, address):
    port = free_port()
    raw_bus.start({"mode": mode, "port": port})
    check_both_ways(socat("-", f"{address}:127.0.0.1:{port}"), raw_bus.line)


def test_the_bridge_dials_socat_and_dials_again(raw_bus, socat):
    port = free_port()
    raw_bus.start({"mode": "tcp-client", "host": "localhost", "port": port}, ready=False, timeout_ms=200)
    for _ in range(2):
        server = socat("-", f"TCP-LISTEN:{port},bind=127.0.0.1,reuseaddr")
        raw_bus.clients(1)
        check_both_ways(server, raw_bus.line)
        server.kill()
        raw_bus.clients(0)


def test_the_bridge_sends_datagrams_to_socat(raw_bus, socat):
    port = free_port()
    raw_bus.start({"mode": "udp-client", "host": "127.0.0.1", "port": port})
    server = socat("-", f"UDP-LISTEN:{port},bind=127.0.0.1")
    # What is sent before socat listens is lost, and the error that comes back must not stop the bridge.
    wait_until(lambda: raw_bus.line.write(b"x") or select.select([server.stdout], [], [], 0.2)[0], "a datagram")
    raw_bus.line.write(b"!")
    while read_exactly(server.stdout, 1) != b"!":
        pass
    check_both_ways(server, raw_bus.line)


def test_serial_to_serial_with_a_second_port_that_comes_and_goes(raw_bus, cleanup, tmp_path):
    second = cleanup.enter_context(Terminal(tmp_path / "second", plugged=False))
    raw_bus.start({"mode": "serial", "device": str(second.path), "baud": 57600}, ready=False)
    raw_bus.status(lambda status: status["open"] and "is missing" in status["bridges"][0].get("error", ""))
    for _ in range(2):
        second.plug()
        assert raw_bus.clients(1) == [str(second.path)] and second.baud == 57600
        second.write(EVERY_BYTE)
        assert raw_bus.line.read(256) == EVERY_BYTE
        raw_bus.line.write(EVERY_BYTE)
        assert second.read(256) == EVERY_BYTE
        second.unplug()
        raw_bus.clients(0)


def test_raw_bytes_over_mqtt(raw_bus, mqtt):
    mqtt.publish("bus/rs485/tx", b"stale", retain=True)
    raw_bus.start({"mode": "mqtt"})
    mqtt.online("gateway")
    mqtt.publish("bus/rs485/tx", EVERY_BYTE)
    assert raw_bus.line.read(256) == EVERY_BYTE
    raw_bus.line.write(EVERY_BYTE * 5)
    wait_until(lambda: b"".join(message.payload for message in mqtt.all("bus/rs485/rx")) == EVERY_BYTE * 5)
    assert all(not message.retain and len(message.payload) <= 1024 for message in mqtt.all("bus/rs485/rx"))


def test_modbus_frames_in_messages_wait_for_their_replies_and_come_back_whole(rtu_bus, mqtt):
    bus = rtu_bus({1: meter()}, turnaround=0.02).start({"mode": "mqtt"})
    mqtt.online("gateway")
    for address in range(4):
        mqtt.publish("bus/rs485/tx", seal(read_request(1, address)))
    wait_until(lambda: [message.payload for message in mqtt.all("bus/rs485/rx")] == [
        seal(read_reply(1, 1000 + address)) for address in range(4)])
    assert bus.line.collisions == 0


def test_a_megabyte_each_way_at_once(raw_bus):
    bridge = {"port": free_port()}
    client = raw_bus.start(bridge, baud=921600).connect(bridge)
    raw_bus.clients(1)
    down, up = (random.Random(seed).randbytes(1 << 20) for seed in (1, 2))

    def device_to_client():
        # In steps, since a serial line cannot be told to wait for a client that is short of CPU.
        for start in range(0, len(up), 1 << 17):
            raw_bus.line.write(up[start:start + (1 << 17)])
            assert client.read(1 << 17) == up[start:start + (1 << 17)]
    with concurrent.futures.ThreadPoolExecutor() as pool:
        jobs = [pool.submit(client.sendall, down), pool.submit(device_to_client)]
        assert raw_bus.line.read(len(down)) == down
        for job in jobs:
            job.result()


def test_a_full_line_holds_the_sender_back_and_loses_nothing(raw_bus):
    bridge = {"port": free_port()}
    client = raw_bus.start(bridge, baud=921600).connect(bridge)
    client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 16)
    data, sent = random.Random(3).randbytes(16 << 20), 0
    while sent < len(data) and select.select([], [client], [], 0.5)[1]:
        sent += client.send(data[sent:sent + (1 << 14)])
    assert sent < len(data) / 2
    client.close()
    assert raw_bus.line.read(sent) == data[:sent]


def test_a_client_that_has_finished_sending_still_gets_its_reply(raw_bus):
    bridge = {"port": free_port()}
    client = raw_bus.start(bridge).connect(bridge)
    client.sendall(b"*IDN?\n")
    client.shutdown(socket.SHUT_WR)
    assert raw_bus.line.read(6) == b"*IDN?\n"
    raw_bus.line.write(b"scale\n")
    assert client.read(6) == b"scale\n"


def test_unasked_bytes_reach_the_clients_of_every_bridge(raw_bus, cleanup, mqtt):
    tcp, udp = {"port": free_port()}, {"mode": "udp-server", "port": free_port()}
    raw_bus.start(tcp, udp, {"mode": "mqtt"})
    datagrams = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    datagrams.sendto(b"", ("127.0.0.1", udp["port"]))
    listeners = [raw_bus.connect(tcp), raw_bus.connect(tcp), datagrams]
    raw_bus.clients(3)
    raw_bus.line.write(b"12.5 kg\r\n")
    assert [read_exactly(listener, 9) for listener in listeners] == [b"12.5 kg\r\n"] * 3
    assert mqtt.wait("bus/rs485/rx").payload == b"12.5 kg\r\n"


def test_rtu_masters_share_the_line_and_each_hears_only_its_own_replies(rtu_bus):
    bridge = {"port": free_port()}
    bus = rtu_bus({1: meter()}, turnaround=0.002).start(bridge, baud=9600)

    def work(client, first):
        for address in range(first, first + 15):
            client.sendall(seal(read_request(1, address)))
            assert client.read(7) == seal(read_reply(1, 1000 + address))
    with concurrent.futures.ThreadPoolExecutor() as pool:
        list(pool.map(work, [bus.connect(bridge) for _ in range(3)], (0, 50, 100)))
    assert bus.line.collisions == 0 and min(frame.silence for frame in bus.line.frames) >= 3.5 * 11 / 9600


def test_a_second_sender_waits_until_the_first_has_its_reply(raw_bus):
    bridge = {"port": free_port()}
    raw_bus.start(bridge)
    first, second = raw_bus.connect(bridge), raw_bus.connect(bridge)
    first.sendall(b"one?")
    assert raw_bus.line.read(4) == b"one?"
    second.sendall(b"two?")
    assert not select.select([raw_bus.line], [], [], 0.3)[0]
    raw_bus.line.write(b"1")
    assert first.read(1) == b"1" and raw_bus.line.read(4) == b"two?"


def test_the_gap_between_commands(raw_bus, mqtt):
    raw_bus.start({"mode": "mqtt"}, gap_ms=300)
    mqtt.online("gateway")
    start = time.monotonic()
    for command in (b"a", b"b", b"c"):
        mqtt.publish("bus/rs485/tx", command)
    assert raw_bus.line.read(3) == b"abc" and time.monotonic() - start >= 0.6


def test_an_echo_does_not_reach_the_client(raw_bus):
    bridge = {"port": free_port()}
    client = raw_bus.start(bridge, echo=True).connect(bridge)
    client.sendall(b"ping")
    raw_bus.line.write(b"\0" + raw_bus.line.read(4) + b"pong")
    assert client.read(4) == b"pong"


def test_a_client_that_stops_reading_or_vanishes_is_dropped_and_the_others_go_on(raw_bus):
    bridge = {"port": free_port()}
    raw_bus.start(bridge, baud=921600)
    stuck, vanishing, good = raw_bus.connect(bridge, receive_buffer=4096), *(raw_bus.connect(bridge) for _ in "12")
    raw_bus.clients(3)
    reset(vanishing)
    vanishing.close()
    block = os.urandom(1 << 17)
    for _ in range(256):
        raw_bus.line.write(block)
        assert good.read(len(block)) == block
        if "stopped reading" in raw_bus.gateway.log:
            break
    assert raw_bus.status(lambda status: status["clients"] == [good.name])["dropped_clients"] == 1
    assert stuck.name in raw_bus.gateway.wait_log("stopped reading")


def test_allow_and_the_limit_of_clients(raw_bus, cleanup):
    tcp = {"port": free_port(), "allow": ["127.0.0.2"]}
    udp = {"mode": "udp-server", "port": free_port(), "allow": ["127.0.0.2/32"]}
    raw_bus.start(tcp, udp)
    assert is_listening(tcp["port"]) and raw_bus.connect(tcp).is_closed_by_peer()
    raw_bus.gateway.wait_log('turned 127.0.0.1 away; add it to "allow"')
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.3", tcp["port"]), TIMEOUT)

    for source in ("127.0.0.1", "127.0.0.2"):
        sender = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        sender.bind((source, 0))
        sender.sendto(source.encode(), ("127.0.0.1", udp["port"]))
    assert raw_bus.line.read(9) == b"127.0.0.2"

    clients = [raw_bus.connect(tcp, source="127.0.0.2") for _ in range(65)]
    assert clients.pop().is_closed_by_peer()
    raw_bus.gateway.wait_log("a bridge takes 64 clients")
    raw_bus.line.write(b"all")
    assert {client.read(3) for client in clients} == {b"all"}


def test_an_rtu_write_is_not_sent_after_its_client_left(rtu_bus):
    bridge, device = {"port": free_port()}, meter()
    bus = rtu_bus({1: device}).start(bridge)
    blocker, quitter = bus.connect(bridge), bus.connect(bridge)
    blocker.sendall(seal(read_request(9, 0)))
    bus.line.wait_frame(read_request(9, 0))
    quitter.sendall(seal(write_request(1, 0, 1)))
    quitter.shutdown(socket.SHUT_WR)
    time.sleep(1)  # The unit's slowness.
    bus.line.write(seal(read_reply(9, 0)))
    assert quitter.is_closed_by_peer() and device.writes == []
