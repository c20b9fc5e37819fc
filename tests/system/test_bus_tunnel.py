"""A bridge with the master on either side, adapters that echo, and the tunnel between two lines."""
import json
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from harness import TIMEOUT, Process, free_port, wait_until
from harness.line import Terminal, meter, read_exactly, read_reply, read_request, seal, write_request

pytest_plugins = ["harness.bus_fixtures"]

MANUAL = Path(__file__).resolve().parents[2] / "docs/rs485.md"

PYMODBUS_SLAVES = """
import sys
from pymodbus.datastore import ModbusSequentialDataBlock, ModbusServerContext, ModbusSlaveContext
from pymodbus.server import StartSerialServer
from pymodbus.transaction import ModbusRtuFramer

class Registers(ModbusSequentialDataBlock):
    def setValues(self, address, values):
        print("wrote", address, values, flush=True)
        super().setValues(address, values)

units = {unit: ModbusSlaveContext(hr=Registers(0, [1000 * unit + n for n in range(200)]), zero_mode=True)
         for unit in map(int, sys.argv[2:])}
StartSerialServer(context=ModbusServerContext(units, single=False), framer=ModbusRtuFramer, port=sys.argv[1])
"""


class Topics:
    """The far end of an mqtt bridge."""

    def __init__(self, mqtt):
        self.mqtt, self.taken = mqtt, 0

    def write(self, data):
        self.mqtt.publish("bus/rs485/tx", data)

    def read(self, count):
        def unread():
            return b"".join(message.payload for message in self.mqtt.all("bus/rs485/rx"))[self.taken:]
        wait_until(lambda: len(unread()) >= count, interval=0.002)
        data = unread()[:count]
        self.taken += count
        return data


class Socket:
    """The far end of a TCP or UDP bridge."""

    def __init__(self, connected, telnet=False):
        self.connected, self.coded = connected, b"\xff\xff" if telnet else b"\xff"
        if telnet:
            read_exactly(connected, 9)

    def write(self, data):
        self.connected.send(data.replace(b"\xff", self.coded))

    def read(self, count):
        data = b""
        while len(data.replace(self.coded, b"\xff")) < count:
            data += self.connected.recv(1024)
        return data.replace(self.coded, b"\xff")


def start_with_far_end(bus, kind, tmp_path, **keys):
    """Starts the bus with one bridge of that kind, and gives what reads and writes at its far end."""
    if kind == "mqtt":
        bus.start({"mode": kind}, **keys).mqtt.online("gateway")
        return Topics(bus.mqtt)
    if kind == "serial":
        second = bus.cleanup.enter_context(Terminal(tmp_path / "second"))
        bus.start({"mode": kind, "device": str(second.path), "baud": 115200}, **keys)
        return second
    address = ("127.0.0.1", free_port())
    bridge = {"port": address[1], **({"protocol": kind} if kind == "rfc2217" else {"mode": kind})}
    end = bus.cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM if "udp" in kind else socket.SOCK_STREAM))
    end.settimeout(TIMEOUT)
    if kind.endswith("client"):
        bridge["host"] = address[0]
        end.bind(address)
    if kind == "tcp-client":
        end.listen()
    bus.start(bridge, **keys)
    if kind == "tcp-client":
        end = bus.cleanup.enter_context(end.accept()[0])
        end.settimeout(TIMEOUT)
    elif kind == "udp-client":
        bus.line.write(b"here")
        end.connect(end.recvfrom(4)[1])
    else:
        end.connect(address)
        end.send(b"")
    bus.clients(1)
    return Socket(end, telnet=kind == "rfc2217")


def exchange(master, slave, request, reply):
    master.write(request)
    assert slave.read(len(request)) == request
    slave.write(reply)
    assert master.read(len(reply)) == reply


def counts(bus, bridge):
    """The status as it is now. A new client has it published at once."""
    name = bus.connect(bridge).name
    return bus.status(lambda status: name in status["clients"])


@pytest.mark.parametrize("kind", ["tcp-server", "tcp-client", "udp-server", "udp-client", "serial", "mqtt", "rfc2217"])
def test_every_mode_passes_every_byte_with_the_master_on_either_side(raw_bus, tmp_path, kind):
    far_end, write = start_with_far_end(raw_bus, kind, tmp_path, timeout_ms=50), seal(write_request(1, 7, 0xFF))
    for master, slave in ((raw_bus.line, far_end), (far_end, raw_bus.line)):
        for _ in range(4):
            exchange(master, slave, write, write)
            time.sleep(0.15)  # The master's cycle, in which the line is given up.
        exchange(master, slave, seal(read_request(2, 7, 2)), seal(read_reply(2, 7, 8)))
        exchange(master, slave, b"weight?\r\n", b"12.5 kg\r\n")


def test_a_master_on_the_line_reaches_several_slaves_and_no_reply_holds_the_line(raw_bus):
    bridge = {"port": free_port()}
    raw_bus.start(bridge, timeout_ms=60000)
    slaves = {unit: raw_bus.connect(bridge) for unit in (1, 2, 3)}
    raw_bus.clients(3)
    for value, unit in enumerate((1, 2, 1, 3, 3, 2)):
        write = seal(write_request(unit, 7, value))
        raw_bus.line.write(write)
        assert [slave.read(8) for slave in slaves.values()] == [write] * 3
        slaves[unit].sendall(write)
        assert raw_bus.line.read(8) == write


def test_the_only_master_gets_its_late_reply(raw_bus):
    bridge = {"port": free_port()}
    client = raw_bus.start(bridge, timeout_ms=50).connect(bridge)
    client.sendall(seal(read_request(1, 0)))
    raw_bus.line.read(8)
    time.sleep(0.3)  # The unit's lateness.
    raw_bus.line.write(seal(read_reply(1, 5)))
    assert client.read(7) == seal(read_reply(1, 5))


@pytest.mark.parametrize("echo", [True, False])
@pytest.mark.parametrize("protocol", ["modbus", "transparent"])
def test_the_echo_of_a_second_port_is_not_taken_for_a_write(rtu_bus, cleanup, tmp_path, protocol, echo):
    """At 300 baud the reply is on the wire for so long that a busy machine cannot delay its echo too much."""
    second, device, witness = cleanup.enter_context(Terminal(tmp_path / "second")), meter(), {"port": free_port()}
    bus = rtu_bus({1: device}).start(
        {"protocol": protocol, "mode": "serial", "device": str(second.path), "baud": 300, "echo": echo}, witness)
    for request, reply in ((write_request(1, 0, 5), write_request(1, 0, 5)), (read_request(1, 0), read_reply(1, 5)),
                           (read_request(1, 1), read_reply(1, 1001))):
        second.write(seal(request))
        assert second.read(len(reply) + 2) == seal(reply)
        if request != read_request(1, 1):
            second.write(seal(reply))
    assert device.writes == [(6, 0, [5])] and len(bus.line.frames) == 3
    assert ('set "echo": true' in bus.gateway.log) != echo
    assert counts(bus, witness)["dropped_tx_bytes"] == (0 if echo else 8 + 7)


def test_the_echo_of_the_bus_does_not_go_back_to_a_slave(raw_bus):
    bridge, write = {"port": free_port()}, seal(write_request(1, 0, 5))
    slave = raw_bus.start(bridge, baud=300).connect(bridge)
    raw_bus.clients(1)
    raw_bus.line.write(write)
    slave.sendall(slave.read(8))
    raw_bus.line.write(raw_bus.line.read(8) + b"and next")
    assert slave.read(8) == b"and next"
    raw_bus.gateway.wait_log('set "echo": true')
    assert counts(raw_bus, bridge)["dropped_rx_bytes"] == 8


@pytest.mark.parametrize("message", [b"0123456789abcde\n", seal(write_request(1, 0, 5))])
def test_a_device_on_the_bus_may_say_back_whatever_it_is_told(raw_bus, tmp_path, message):
    client = start_with_far_end(raw_bus, "tcp-server", tmp_path)
    for _ in range(50):
        exchange(client, raw_bus.line, message, message)


def test_a_modem_on_the_bus_says_each_command_back_before_its_answer(raw_bus, tmp_path):
    client = start_with_far_end(raw_bus, "tcp-server", tmp_path)
    for _ in range(30):
        exchange(client, raw_bus.line, b"AT\r", b"AT\r\r\nOK\r\n")


def test_a_modem_on_a_second_port_without_an_echo_loses_nothing(raw_bus, cleanup, tmp_path):
    modem = cleanup.enter_context(Terminal(tmp_path / "second"))
    raw_bus.start({"mode": "serial", "device": str(modem.path), "echo": False})
    for _ in range(10):
        exchange(raw_bus.line, modem, b"AT\r", b"AT\r\r\nOK\r\n")


def test_one_damaged_echo_does_not_end_the_care_for_echoes(rtu_bus, cleanup, tmp_path):
    second, device = cleanup.enter_context(Terminal(tmp_path / "second")), meter()
    rtu_bus({1: device}).start({"protocol": "modbus", "mode": "serial", "device": str(second.path), "baud": 300})
    for value, is_damaged in ((5, True), (6, False)):
        write = seal(write_request(1, 0, value))
        second.write(write)
        assert second.read(8) == write
        second.write(write[:-1] + bytes([write[-1] ^ is_damaged]))
        time.sleep(0.5)  # The master's cycle.
    second.write(seal(read_request(1, 0)))
    assert second.read(7) == seal(read_reply(1, 6))
    assert device.writes == [(6, 0, [5]), (6, 0, [6])]


def start_blocked(bus, bridge):
    """Gives a client of a transparent bridge that holds the line, until the test answers for the unit 9."""
    own = {"port": free_port()}
    blocker = bus.start(bridge, own, timeout_ms=60000).connect(own)
    blocker.sendall(seal(read_request(9, 0)))
    assert bus.line.read(8) == seal(read_request(9, 0))
    return blocker


def test_a_write_ages_from_its_arrival_however_many_turns_its_client_has_had(raw_bus):
    bridge, writes = {"port": free_port()}, [seal(write_request(1, 0, value)) for value in range(3)]
    blocker, writer = start_blocked(raw_bus, bridge), raw_bus.connect(bridge)
    other = raw_bus.connect(bridge)
    raw_bus.clients(3)
    writer.sendall(writes[0] + writes[1])
    other.sendall(seal(read_request(9, 1)))
    time.sleep(2.7)  # The unit's slowness.
    raw_bus.line.write(seal(read_reply(9, 0)))
    assert blocker.read(7) and raw_bus.line.read(8) == writes[0]
    raw_bus.line.write(writes[0])
    assert raw_bus.line.read(8) == seal(read_request(9, 1))
    time.sleep(2.7)
    writer.sendall(writes[2])
    raw_bus.line.write(seal(read_reply(9, 1)))
    assert raw_bus.line.read(8) == writes[2]
    assert counts(raw_bus, bridge)["dropped_tx_bytes"] == 8
    assert writer.name in raw_bus.gateway.wait_log("waited too long")


@pytest.mark.parametrize("protocol", ["transparent", "rfc2217"])
def test_what_a_client_sent_before_it_closed_outlives_a_failed_write_to_it(raw_bus, protocol):
    bridge = {"protocol": protocol, "port": free_port()}
    raw_bus.start(bridge)
    first, second = raw_bus.connect(bridge), raw_bus.connect(bridge)
    raw_bus.clients(2)
    first.sendall(b"first?\n")
    assert raw_bus.line.read(7) == b"first?\n"
    second.sendall(b"second\n")
    second.close()
    for piece in (b"one ", b"two ", b"end\n"):
        raw_bus.line.write(piece)
        wait_until(lambda: first.recv(100).endswith(piece), interval=0)
    assert raw_bus.line.read(7) == b"second\n"
    raw_bus.status(lambda status: status["clients"] == [first.name])


@pytest.mark.parametrize("protocol", ["transparent", "rfc2217"])
def test_an_old_write_is_dropped_once_its_client_has_closed(raw_bus, protocol):
    bridge = {"protocol": protocol, "port": free_port()}
    blocker, quitter = start_blocked(raw_bus, bridge), raw_bus.connect(bridge)
    quitter.sendall(seal(write_request(1, 0, 1)))
    quitter.shutdown(socket.SHUT_WR)
    time.sleep(0.6)  # The unit's slowness.
    raw_bus.line.write(seal(read_reply(9, 0)))
    raw_bus.gateway.wait_log("waited too long")
    blocker.sendall(b"next one")
    assert raw_bus.line.read(8) == b"next one"
    assert counts(raw_bus, bridge)["dropped_tx_bytes"] == 8


def mbpoll(device, unit, address, *more, must_work=True):
    options = ["-m", "rtu", "-b", 9600, "-P", "none", "-o", 10 if must_work else 2, "-a", unit, "-r", address]
    done = subprocess.run(["mbpoll", "-1", "-0", *map(str, (*options, device, *more))], capture_output=True, text=True,
                          timeout=TIMEOUT)
    assert done.returncode == 0 or not must_work, done.stdout + done.stderr
    return [int(value) for value in re.findall(r"^\[\d+\]:\s*(\d+)", done.stdout, re.M)]


def test_the_tunnel_of_the_manual_takes_mbpoll_to_pymodbus_in_both_directions(gateway, mqtt, socat, tmp_path):
    example = MANUAL.read_text().partition("## A tunnel between two lines")[2].partition("\n## ")[0]
    port, ends = free_port(), []
    for text in re.findall(r"```jsonc\n(.*?)```", example, re.S):
        config = json.loads(re.sub(r"192\.0\.2\.\d+", "127.0.0.1", re.sub(r"^//.*", "", text, flags=re.M)))
        ours, theirs = tmp_path / f"adapter{len(ends)}", tmp_path / f"line{len(ends)}"
        socat(f"PTY,link={ours},rawer", f"PTY,link={theirs},rawer")
        wait_until(theirs.exists)
        config["buses"][0]["device"], config["buses"][0]["bridges"][0]["port"] = str(ours), port
        del config["mqtt"]["url"]
        gateway(config)
        ends.append((theirs, config["mqtt"]["base_topic"]))
    assert len(ends) == 2
    for _, base in ends:
        mqtt.wait_latest(f"/{base}/bus/tunnel/status", lambda message: message.json["open"] and message.json["clients"])

    for (master, _), (slave, _) in (ends, ends[::-1]):
        with Process(tmp_path / f"slaves-{slave.name}") as slaves:
            slaves.spawn([sys.executable, "-c", PYMODBUS_SLAVES, slave, 1, 2])
            wait_until(lambda: mbpoll(master, 1, 0, must_work=False) == [1000], "pymodbus to answer")
            for _ in range(3):
                mbpoll(master, 2, 7, 42)
            mbpoll(master, 1, 20, 5, 6)
            assert mbpoll(master, 2, 0, "-c", 125) == [42 if n == 7 else 2000 + n for n in range(125)]
            assert mbpoll(master, 1, 19, "-c", 3) == [1019, 5, 6]
            assert re.findall("wrote (.*)", slaves.log) == ["7 [42]"] * 3 + ["20 [5, 6]"]
            slaves.kill()
