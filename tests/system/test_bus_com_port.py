"""The virtual COM port (RFC 2217), with pyserial as its client."""
import termios

import pytest
import serial

from harness import TIMEOUT, free_port, is_listening, wait_until
from harness.line import METER_PROFILE, meter, read_reply, read_request, seal

pytest_plugins = ["harness.bus_fixtures"]

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:serial")

EVERY_BYTE = bytes(range(256)) + b"\xff\xff\r\0\r\n\xff\xfa"


def open_port(port, **settings):
    return serial.serial_for_url(f"rfc2217://127.0.0.1:{port}?timeout={TIMEOUT}", timeout=TIMEOUT, **settings)


def check_both_ways(port, line):
    port.write(EVERY_BYTE)
    assert line.read(len(EVERY_BYTE)) == EVERY_BYTE
    line.write(EVERY_BYTE)
    assert port.read(len(EVERY_BYTE)) == EVERY_BYTE


def test_a_client_sets_the_line_and_it_is_restored_when_it_leaves(raw_bus):
    bridge, line = {"protocol": "rfc2217", "port": free_port()}, raw_bus.line
    raw_bus.start(bridge, baud=9600, timeout_ms=300)
    before = line.control_flags
    with open_port(bridge["port"], baudrate=19200, bytesize=7, parity="O", stopbits=2) as port:
        assert line.baud == 19200 and line.control_flags & termios.CSTOPB and line.control_flags & termios.PARODD
        raw_bus.status(lambda status: status["line"] == "19200 7O2")
        check_both_ways(port, line)
        # Its bytes hold an FF, which Telnet doubles.
        port.baudrate = 0xFF00
        assert line.baud == 0xFF00
        port.dtr = port.rts = False
        port.send_break(0.01)
        assert (port.cts, port.dsr, port.cd, port.ri) == (False,) * 4
        with pytest.raises(ValueError, match="rejected"):
            port.baudrate = 5
        assert line.baud == 0xFF00
    wait_until(lambda: (line.baud, line.control_flags) == (9600, before), "the bus's own settings")
    raw_bus.status(lambda status: status["line"] == "9600 8N1" and not status["clients"])


def test_a_bridge_that_dials_out_is_a_com_port_too(raw_bus, socat):
    front, back = free_port(), free_port()
    socat(f"TCP-LISTEN:{back},bind=127.0.0.1", f"TCP-LISTEN:{front},bind=127.0.0.1")
    raw_bus.start({"protocol": "rfc2217", "mode": "tcp-client", "host": "127.0.0.1", "port": back})
    wait_until(lambda: is_listening(front))
    with open_port(front, baudrate=38400) as port:
        assert raw_bus.line.baud == 38400
        check_both_ways(port, raw_bus.line)


def test_polls_never_run_at_a_clients_settings(rtu_bus, mqtt):
    bridge, polled = {"protocol": "rfc2217", "port": free_port()}, meter()
    bus = rtu_bus({1: polled, 2: meter(2000)})
    bus.start(bridge, modules=[{"name": "meter", "model": "meter", "poll_ms": 20}], profiles=[METER_PROFILE])
    mqtt.online("meter")
    with open_port(bridge["port"], baudrate=19200) as port:
        for address in range(5):
            port.write(seal(read_request(2, address)))
            assert port.read(7) == seal(read_reply(2, 2000 + address))
            polled.wait_requests(2)
    assert {(frame.body[0], frame.baud) for frame in bus.line.frames} == {(1, 115200), (2, 19200)}


def test_a_client_can_suspend_what_it_is_sent(raw_bus):
    bridge, witness = {"protocol": "rfc2217", "port": free_port()}, {"port": free_port()}
    client, other = raw_bus.start(bridge, witness).connect(bridge), raw_bus.connect(witness)
    raw_bus.clients(2)
    client.read(9)
    client.sendall(b"\xff\xfa\x2c\x08\xff\xf0?")
    assert raw_bus.line.read(1) == b"?"
    raw_bus.line.write(b"kept")
    assert other.read(4) == b"kept"
    client.settimeout(0.2)
    with pytest.raises(TimeoutError):
        client.recv(1)
    client.sendall(b"\xff\xfa\x2c\x09\xff\xf0")
    assert client.read(4) == b"kept"
