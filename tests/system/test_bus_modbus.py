"""The Modbus bridge: Modbus TCP clients reach RTU units."""
import concurrent.futures
import re
import socket
import struct
import subprocess
import time

import pytest
from pymodbus.client import ModbusSerialClient, ModbusTcpClient, ModbusUdpClient

from harness import TIMEOUT, free_port, is_listening, wait_until
from harness.line import Client, Terminal, mbap, meter, modbus_bridge, read_reply, read_request, seal, write_request

pytest_plugins = ["harness.bus_fixtures"]

NO_REPLY, NO_PATH, BUSY = 0x0B, 0x0A, 0x06


def mbpoll(*arguments):
    done = subprocess.run(["mbpoll", "-1", "-0", "-o", "10", *map(str, arguments)], capture_output=True, text=True,
                          timeout=TIMEOUT)
    assert done.returncode == 0, done.stdout + done.stderr
    return [int(value) for value in re.findall(r"^\[\d+\]:\s*(\d+)", done.stdout, re.M)]


def test_mbpoll_and_pymodbus_read_and_write_through_a_tcp_server(rtu_bus):
    bridge, device = modbus_bridge(), meter()
    bus = rtu_bus({3: device}).start(bridge)
    assert mbpoll("-a", 3, "-r", 10, "-c", 3, "-p", bridge["port"], "127.0.0.1") == [1010, 1011, 1012]
    mbpoll("-a", 3, "-r", 20, "-p", bridge["port"], "127.0.0.1", 5, 6)
    with ModbusTcpClient("127.0.0.1", port=bridge["port"], timeout=TIMEOUT) as client:
        assert client.read_holding_registers(20, count=2, slave=3).registers == [5, 6]
        assert not client.write_coil(1, True, slave=3).isError()
        assert client.read_holding_registers(500, count=1, slave=3).exception_code == 2
    assert device.writes == [(16, 20, [5, 6]), (5, 1, [1])]

    name = bus.connect(bridge).name
    status = bus.status(lambda status: status["clients"] == [name])
    assert status["bridges"] == [
        {"protocol": "modbus", "mode": "tcp-server", "address": f"127.0.0.1:{bridge['port']}", "clients": [name]}]
    counts = ("line", "tx_frames", "rx_frames", "tx_bytes", "rx_bytes", "timeouts", "bad_frames")
    assert [status[key] for key in counts] == ["115200 8N1", 5, 5, 8 + 13 + 8 + 8 + 8, 11 + 8 + 9 + 8 + 5, 0, 0]


def test_a_tcp_client_bridge_dials_the_master_and_dials_again(rtu_bus, socat):
    bridge, front = modbus_bridge(mode="tcp-client", host="127.0.0.1"), free_port()
    bus = rtu_bus({1: meter()}).start(bridge, ready=False)
    bus.status(lambda status: "refused" in status["bridges"][0].get("error", ""))
    for _ in range(2):
        socat(f"TCP-LISTEN:{bridge['port']},bind=127.0.0.1,reuseaddr",
              f"TCP-LISTEN:{front},bind=127.0.0.1,reuseaddr")
        assert bus.clients(1) == [f"127.0.0.1:{bridge['port']}"]
        wait_until(lambda: is_listening(front))
        with ModbusTcpClient("127.0.0.1", port=front, timeout=TIMEOUT) as client:
            assert client.read_holding_registers(4, count=1, slave=1).registers == [1004]
        bus.clients(0)


def test_udp_server_and_udp_client(rtu_bus, cleanup):
    master = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    master.settimeout(TIMEOUT)
    server, client = modbus_bridge(mode="udp-server"), modbus_bridge(mode="udp-client", host="127.0.0.1")
    master.bind(("127.0.0.1", client["port"]))
    rtu_bus({1: meter()}).start(server, client)

    master.sendto(b"not Modbus at all", ("127.0.0.1", server["port"]))
    with ModbusUdpClient("127.0.0.1", port=server["port"], timeout=TIMEOUT) as pymodbus:
        assert pymodbus.read_holding_registers(2, count=2, slave=1).registers == [1002, 1003]

    greeting, gateway = master.recvfrom(300)
    assert greeting == b""
    master.sendto(mbap(0x1234, read_request(1, 5)), gateway)
    assert wait_until(lambda: master.recv(300)) == mbap(0x1234, read_reply(1, 1005))


def test_an_rtu_master_on_a_second_port(rtu_bus, socat, tmp_path):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    socat(f"PTY,link={ours},rawer", f"PTY,link={theirs},rawer")
    wait_until(theirs.exists)
    device = meter()
    rtu_bus({1: device}).start({"protocol": "modbus", "mode": "serial", "device": str(ours), "baud": 19200})
    assert mbpoll("-m", "rtu", "-b", 19200, "-P", "none", "-r", 7, "-c", 2, theirs) == [1007, 1008]
    with ModbusSerialClient(str(theirs), baudrate=19200, timeout=10) as client:
        assert not client.write_registers(0, [1, 2, 3], slave=1).isError()
    assert device.writes == [(16, 0, [1, 2, 3])]


def test_an_rtu_master_that_gave_up_never_gets_the_old_reply(rtu_bus, cleanup, tmp_path):
    master = cleanup.enter_context(Terminal(tmp_path / "master"))
    bus = rtu_bus({1: meter()})
    bus.line.script = lambda body, answer: b"" if body == read_request(1, 1) else answer()
    bus.start({"protocol": "modbus", "mode": "serial", "device": str(master.path)}, timeout_ms=1500)
    master.write(seal(read_request(1, 1)))
    bus.line.wait_frame(read_request(1, 1))
    master.write(b"\0" + seal(read_request(1, 2)))
    assert master.read(7) == seal(read_reply(1, 1002))


def test_many_clients_at_once_each_get_their_own_answers_and_the_gap_is_kept(rtu_bus):
    bridge = modbus_bridge()
    bus = rtu_bus({1: meter(), 2: meter(2000)}, turnaround=0.001).start(bridge, baud=9600)
    clients = [bus.connect(bridge) for _ in range(12)]

    def work(number):
        unit = 1 + number % 2
        for turn in range(8):
            address = number * 8 + turn
            assert clients[number].ask(read_request(unit, address), turn) == read_reply(unit, unit * 1000 + address)
    with concurrent.futures.ThreadPoolExecutor(len(clients)) as pool:
        list(pool.map(work, range(len(clients))))
    assert len(bus.line.frames) == 96 and bus.line.collisions == 0
    assert min(frame.silence for frame in bus.line.frames) >= 3.5 * 11 / 9600


def test_a_configured_gap_is_kept_and_clients_take_turns(rtu_bus):
    bridge = modbus_bridge()
    bus = rtu_bus({1: meter()}).start(bridge, gap_ms=40)
    greedy, modest = bus.connect(bridge), bus.connect(bridge)
    bus.clients(2)
    greedy.sendall(b"".join(mbap(number, read_request(1, number)) for number in range(30)))
    assert modest.ask(read_request(1, 99)) == read_reply(1, 1099)
    assert [greedy.answer()[0] for _ in range(30)] == list(range(30))
    assert bus.line.bodies.index(read_request(1, 99)) < 29
    assert min(frame.silence for frame in bus.line.frames) >= 0.040


def test_requests_glued_together_or_cut_apart(rtu_bus):
    bridge = modbus_bridge()
    client = rtu_bus({1: meter()}).start(bridge).connect(bridge)
    third = mbap(0xFFFF, read_request(1, 3))
    client.sendall(mbap(1, read_request(1, 1)) + mbap(2, read_request(1, 2)) + third[:5])
    assert [client.answer(), client.answer()] == [(1, read_reply(1, 1001)), (2, read_reply(1, 1002))]
    client.sendall(third[5:])
    # As netcat does when its input ends.
    client.shutdown(socket.SHUT_WR)
    transaction, reply = client.answer()
    assert transaction == 0xFFFF and reply in (read_reply(1, 1003), bytes([1, 0x83, BUSY]))
    assert client.is_closed_by_peer()


def test_any_function_passes(rtu_bus):
    replies = {b"\x01\x41maker": b"\x01\x41" + bytes(range(200)), b"\x01\x2b\x0e\x01\x00": b"\x01\x2b\x0e\x01identity",
               b"\x01\x64": b"\x01\xe4\x01", b"\x01\x11": b"\x01\x11\x02ab", b"\x01\x90x": b"\x01\x90long enough",
               write_request(1, 0, 1): b"\x01\x06\x00\x00\x00\x00\x00\x01"}
    bridge, bus = modbus_bridge(), rtu_bus()
    bus.line.script = lambda body, answer: seal(replies[body])
    client = bus.start(bridge).connect(bridge)
    assert {request: client.ask(request) for request in replies} == replies


def test_a_silent_unit_gives_0b_and_a_write_is_not_repeated(rtu_bus):
    bridge = modbus_bridge()
    bus = rtu_bus().start(bridge, timeout_ms=100)
    client = bus.connect(bridge)
    requests = [write_request(9, 0, 1), read_request(248, 0), read_request(255, 0)]
    for request in requests:
        assert client.ask(request) == bytes([request[0], request[1] | 0x80, NO_REPLY])
        bus.line.wait_frame(request)
    assert bus.line.bodies == requests
    bus.connect(bridge)
    assert bus.status(lambda status: len(status["clients"]) == 2)["timeouts"] == 3


def test_a_broadcast_is_sent_once_and_no_reply_is_awaited(rtu_bus):
    bridge = modbus_bridge()
    bus = rtu_bus({248: meter()}).start(bridge, timeout_ms=60000)
    client = bus.connect(bridge)
    many = struct.pack(">BBHHBH", 0, 16, 5, 1, 2, 77)
    assert client.ask(many) == many[:6]
    bus.line.wait_frame(many)
    assert client.ask(read_request(0, 0)) == bytes([0, 0x83, NO_PATH])
    assert client.ask(read_request(248, 1)) == read_reply(248, 1001)
    assert bus.line.bodies == [many, read_request(248, 1)]


def test_a_late_reply_is_not_given_to_the_next_client(rtu_bus):
    bridge, raw, bus = modbus_bridge(), {"port": free_port()}, rtu_bus({1: meter()})
    bus.line.script = lambda body, answer: b"" if body == read_request(1, 1) else answer()
    bus.start(bridge, raw, timeout_ms=1500)
    first, second, listener = bus.connect(bridge), bus.connect(bridge), bus.connect(raw)
    bus.clients(3)
    first.sendall(mbap(1, read_request(1, 1)))
    bus.line.wait_frame(read_request(1, 1))
    second.sendall(mbap(2, read_request(1, 2)))
    assert first.answer() == (1, bytes([1, 0x83, NO_REPLY]))
    time.sleep(0.3)  # The unit's lateness.
    bus.line.write(seal(read_reply(1, 1001)))
    assert second.answer() == (2, read_reply(1, 1002))
    bus.line.write(b"unasked")
    assert listener.read(7) == b"unasked"


def test_a_reply_in_usb_sized_pieces_is_one_frame(rtu_bus):
    bridge, bus = modbus_bridge(), rtu_bus({1: meter()})
    own = b"\x01\x42" + bytes(range(1, 120))

    def in_pieces(body, answer):
        reply = seal(own) if body[1] == 0x42 else answer()
        for number, start in enumerate(range(0, len(reply), 32)):
            time.sleep((0.016, 0.035)[number % 2])
            bus.line.write(reply[start:start + 32])
        return b""
    bus.line.script = in_pieces
    client = bus.start(bridge).connect(bridge)
    assert client.ask(read_request(1, 0, 125)) == read_reply(1, *range(1000, 1125))
    assert client.ask(b"\x01\x42") == own


def test_the_timeout_allows_for_time_on_a_slow_wire(rtu_bus):
    bridge, bus = modbus_bridge(), rtu_bus({1: meter()})
    character = 10 / 2400

    def at_2400_baud(body, answer):
        start, reply = time.monotonic() + (len(body) + 2) * character, answer()
        for place in range(0, len(reply), 5):
            time.sleep(max(0, start + (place + 5) * character - time.monotonic()))
            bus.line.write(reply[place:place + 5])
        return b""
    bus.line.script = at_2400_baud
    client = bus.start(bridge, baud=2400, timeout_ms=800).connect(bridge)
    assert client.ask(read_request(1, 0, 125)) == read_reply(1, *range(1000, 1125))
    write = struct.pack(">BBHHB123H", 1, 16, 0, 123, 246, *range(123))
    assert client.ask(write) == write[:6]


def test_an_echo_is_dropped_and_never_taken_for_a_reply(rtu_bus):
    bridge = modbus_bridge()
    client = rtu_bus({1: meter()}, echo=True).start(bridge, echo=True, timeout_ms=1000).connect(bridge)
    assert client.ask(write_request(1, 0, 5)) == write_request(1, 0, 5)
    assert client.ask(read_request(1, 0)) == read_reply(1, 5)
    assert client.ask(write_request(9, 0, 5)) == bytes([9, 0x86, NO_REPLY])


def test_an_echo_that_is_not_configured_is_named(rtu_bus):
    bridge = modbus_bridge()
    bus = rtu_bus({1: meter()}, echo=True).start(bridge)
    assert bus.connect(bridge).ask(read_request(1, 0)) == bytes([1, 0x83, NO_REPLY])
    bus.gateway.wait_log('hears its own requests; set "echo": true')


def test_stray_bytes_and_wrong_replies(rtu_bus):
    bridge, bus = modbus_bridge(), rtu_bus({1: meter(), 2: meter(2000)})
    faults = {1: lambda reply: b"\0" + reply, 2: lambda reply: reply + b"\0",
              3: lambda reply: reply[:-1] + bytes([reply[-1] ^ 1]) + seal(read_reply(7, 1))}
    bus.line.script = lambda body, answer: faults.get(body[3], bytes)(answer())
    client = bus.start(bridge, timeout_ms=1000).connect(bridge)
    assert [client.ask(read_request(1, address)) for address in (1, 2, 4)] == [
        read_reply(1, 1001), read_reply(1, 1002), read_reply(1, 1004)]
    assert client.ask(read_request(1, 3)) == bytes([1, 0x83, NO_REPLY])
    assert client.ask(read_request(2, 5)) == read_reply(2, 2005)
    bus.connect(bridge)
    assert bus.status(lambda status: len(status["clients"]) == 2)["bad_frames"] == 1


def test_a_read_only_bridge_lets_no_write_through(rtu_bus):
    bridge = modbus_bridge(read_only=True)
    bus = rtu_bus({1: meter()}).start(bridge)
    client = bus.connect(bridge)
    for request in (write_request(1, 0, 1), write_request(0, 0, 1), b"\x01\x05\x00\x00\xff\x00", b"\x01\x41maker",
                    b"\x01\x17" + bytes(8) + b"\x02ab", b"\x01\x08\x00\x04\x00\x00", b"\x01\x2b\x0d"):
        assert client.ask(request) == bytes([request[0], request[1] | 0x80, 1])
    assert client.ask(read_request(1, 0)) == read_reply(1, 1000)
    assert bus.line.bodies == [read_request(1, 0)]


def test_a_write_is_not_sent_after_its_client_left_or_after_five_seconds(rtu_bus):
    bridge, device = modbus_bridge(), meter()
    bus = rtu_bus({1: device}).start(bridge, timeout_ms=60000)
    blocker, patient = bus.connect(bridge), bus.connect(bridge)
    for wait, waiter in ((0.5, Client(bridge["port"])), (5.3, patient)):
        blocker.sendall(mbap(1, read_request(9, int(wait))))
        bus.line.wait_frame(read_request(9, int(wait)))
        # The second is refused at once, which shows that the first has been read.
        waiter.sendall(mbap(2, write_request(1, 0, 1)) + mbap(3, read_request(0, 0)))
        assert waiter.answer()[0] == 3
        if waiter is not patient:
            waiter.close()
        time.sleep(wait)
        bus.line.write(seal(read_reply(9, 0)))
        assert blocker.answer() == (1, read_reply(9, 0))
    assert patient.answer() == (2, bytes([1, 0x86, BUSY]))
    assert patient.ask(read_request(1, 0)) == read_reply(1, 1000)
    assert device.writes == []


@pytest.mark.parametrize("bytes_sent", [b"GET / HTTP/1.0\r\n\r\n", seal(read_request(1, 1))])
def test_a_client_that_speaks_something_else_is_dropped(rtu_bus, bytes_sent):
    bridge = modbus_bridge()
    bus = rtu_bus({1: meter()}).start(bridge)
    stranger = bus.connect(bridge)
    stranger.sendall(bytes_sent)
    assert stranger.is_closed_by_peer()
    bus.gateway.wait_log("does not speak Modbus TCP")
    assert bus.connect(bridge).ask(read_request(1, 0)) == read_reply(1, 1000)
    assert len(bus.line.frames) == 1
