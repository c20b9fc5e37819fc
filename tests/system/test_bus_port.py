"""The serial port itself: opening, losing and regaining it, and reloading."""
import fcntl
import os
import socket
import struct
import termios
import time
from pathlib import Path

import pytest
import serial

from harness import free_port, is_listening, wait_until
from harness.line import METER_PROFILE, RtuLine, meter, modbus_bridge, read_reply, read_request

pytest_plugins = ["harness.bus_fixtures"]

NO_PATH = bytes([1, 0x83, 0x0A])
TIOCGEXCL = 0x80045440


def cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def closed_because(bus, words):
    return bus.status(lambda status: not status["open"] and words in status["error"])


@pytest.mark.parametrize("baud", [300, 14400, 921600])
def test_line_settings_reach_the_port(raw_bus, baud):
    raw_bus.start(baud=baud, data_bits=7, parity="odd", stop_bits=2)
    assert raw_bus.status()["line"] == f"{baud} 7O2" and raw_bus.line.baud == baud
    assert raw_bus.line.control_flags & (termios.CSTOPB | termios.PARODD) == termios.CSTOPB | termios.PARODD


def test_an_adapter_that_is_missing_then_plugged_in_then_pulled_and_put_back(rtu_bus, mqtt):
    bridge, raw = modbus_bridge(), {"port": free_port()}
    bus = rtu_bus({1: meter()}, plugged=False)
    bus.start(bridge, raw, modules=[{"name": "meter", "model": "meter"}], profiles=[METER_PROFILE], ready=False)
    wait_until(lambda: is_listening(raw["port"]))
    client, talker = bus.connect(bridge), bus.connect(raw)
    for _ in range(2):
        closed_because(bus, "is missing")
        mqtt.wait_latest("meter/info", lambda message: "is missing" in message.json.get("error", ""))
        talker.sendall(b"not for later")
        assert client.ask(read_request(1, 0)) == NO_PATH
        before = cpu_seconds(bus.gateway)
        time.sleep(0.5)
        assert cpu_seconds(bus.gateway) - before < 0.15

        bus.line.plug()
        mqtt.online("meter")
        assert client.ask(read_request(1, 3)) == read_reply(1, 1003)
        bus.line.unplug()
    assert bus.status()["tx_bytes"] % 8 == 0
    assert bus.gateway.log.count("bus rs485: opened") == 2


def test_the_port_is_ours_alone_and_one_in_use_says_so(raw_bus):
    path = str(raw_bus.line.path)
    with serial.Serial(path, 1200, exclusive=True) as other:
        closed_because(raw_bus.start(ready=False), "in use by another program")
        assert raw_bus.line.baud == 1200
        watched = os.dup(other.fileno())
        fcntl.flock(watched, fcntl.LOCK_UN)
    raw_bus.cleanup.callback(os.close, watched)

    def is_exclusive():
        return struct.unpack("i", fcntl.ioctl(watched, TIOCGEXCL, bytes(4)))[0]
    raw_bus.status(lambda status: status["open"])
    assert is_exclusive()
    with pytest.raises(serial.SerialException):
        serial.Serial(path, exclusive=True)
    raw_bus.gateway.stop()
    assert not is_exclusive()


def test_a_program_that_has_the_port_open_without_a_lock_is_named(rtu_bus, mqtt):
    bus = rtu_bus()
    bus.cleanup.callback(os.close, os.open(bus.line.path, os.O_RDWR | os.O_NOCTTY))
    bus.start(modules=[{"name": "meter", "model": "meter"}], profiles=[METER_PROFILE], timeout_ms=100)
    error = mqtt.wait_latest("meter/info", lambda message: "another program" in message.json.get("error", "")).json
    assert f"process {os.getpid()}" in error["error"] and "wiring" not in error["error"]


def test_no_permission_says_so(raw_bus, gateway):
    raw_bus.line.path.chmod(0)
    without_privilege = ["setpriv", "--bounding-set", "-dac_override"] if os.geteuid() == 0 else []
    gateway(raw_bus.config(), prefix=without_privilege)
    assert "dialout" in closed_because(raw_bus, "no permission")["error"]


def test_what_is_no_serial_port_or_has_no_rs485_mode_says_so(raw_bus, tmp_path):
    closed_because(raw_bus.start(kernel_rs485=True, ready=False), "has no RS485 mode")
    (tmp_path / "file").touch()
    raw_bus.gateway.reload(raw_bus.config(device=str(tmp_path / "file")))
    closed_because(raw_bus, "is not a serial port")


def test_a_port_that_went_deaf_is_opened_again(rtu_bus, gateway, mqtt, cleanup, tmp_path):
    """One bus has only a polled module, the other only a bridge. Each adapter works only once it is opened anew."""
    bridge, bus = modbus_bridge(), rtu_bus()
    deaf = [bus.line, cleanup.enter_context(RtuLine(tmp_path / "other"))]
    config = bus.config(modules=[{"name": "meter", "model": "meter"}], timeout_ms=300)
    config["buses"].append({"name": "other", "device": str(deaf[1].path), "timeout_ms": 300, "bridges": [bridge]})
    gateway(config, profiles=[METER_PROFILE])
    for name in ("rs485", "other"):
        mqtt.holds(f"bus/{name}/status", open=True)
    for line in deaf:
        line.path.unlink()
        cleanup.enter_context(RtuLine(line.path, {1: meter()}))

    client = bus.connect(bridge)
    wait_until(lambda: client.ask(read_request(1, 0)) == read_reply(1, 1000), "the bridge's port to be opened again")
    mqtt.state("meter", level=1000)
    assert all(len(line.frames) >= 3 for line in deaf)


def test_a_bridge_port_that_is_taken_is_tried_again(raw_bus):
    tcp, udp = {"port": free_port()}, {"mode": "udp-server", "port": free_port()}
    with socket.create_server(("127.0.0.1", tcp["port"])), socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", udp["port"]))
        raw_bus.start(tcp, udp, ready=False)
        status = raw_bus.status(lambda status: status["open"])
        assert all(bridge["address"] in bridge["error"] for bridge in status["bridges"])
    raw_bus.status(lambda status: not any("error" in bridge for bridge in status["bridges"]))
    raw_bus.connect(tcp).sendall(b"at last")
    assert raw_bus.line.read(7) == b"at last"


def test_a_reload_keeps_the_clients_of_untouched_bridges(rtu_bus, mqtt):
    kept, changed, removed = modbus_bridge(), modbus_bridge(), modbus_bridge()
    bus = rtu_bus({1: meter()}).start(removed, changed, kept, profiles=[METER_PROFILE])
    stays, *go = (bus.connect(bridge) for bridge in (kept, changed, removed))
    bus.clients(3)
    bus.gateway.reload(bus.config(kept, {**changed, "read_only": True}, modules=[{"name": "meter", "model": "meter"}]))
    assert all(client.is_closed_by_peer() for client in go)
    mqtt.state("meter", level=1000)
    assert stays.ask(read_request(1, 1)) == read_reply(1, 1001)
    assert bus.connect(changed).ask(b"\x01\x41") == b"\x01\xc1\x01" and not is_listening(removed["port"])
    assert bus.gateway.log.count("bus rs485: opened") == 1

    bus.gateway.reload(bus.config(kept, baud=19200))
    bus.status(lambda status: status["open"] and status["line"] == "19200 8N1")
    assert bus.connect(kept).ask(read_request(1, 2)) == read_reply(1, 1002) and bus.line.baud == 19200

    bus.gateway.reload({})
    mqtt.wait_latest("bus/rs485/status", lambda message: not message.payload)
    wait_until(lambda: not is_listening(kept["port"]))
