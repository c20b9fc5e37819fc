"""Serial lines on pseudo-terminals, and the clients of a bus's bridges."""
import contextlib
import dataclasses
import fcntl
import os
import select
import socket
import struct
import threading
import time
import tty

from .framer import Framer
from .modbus import Device, ModbusServer
from .ports import free_port
from .wait import TIMEOUT, wait_until

_TCGETS2 = 0x802C542A

METER_PROFILE = {"model": "meter", "points": [
    {"name": "level", "kind": "value", "table": "holding", "address": 0},
    {"name": "relay", "kind": "do", "table": "coil", "address": 0}]}


def seal(body):
    """An RTU frame, with pymodbus's CRC."""
    return body + struct.pack(">H", Framer.crc(body))


def read_request(unit, address, count=1):
    """The body of a request for holding registers."""
    return struct.pack(">BBHH", unit, 3, address, count)


def read_reply(unit, *values):
    return struct.pack(f">BBB{len(values)}H", unit, 3, 2 * len(values), *values)


def write_request(unit, address, value):
    """The body of a write to one register, which is also that of its reply."""
    return struct.pack(">BBHH", unit, 6, address, value)


def mbap(transaction, body):
    return struct.pack(">HHH", transaction, 0, len(body)) + body


def meter(base=1000):
    """A Device whose holding registers hold `base` plus their address."""
    return Device(holding={address: base + address for address in range(200)}, coils={0: 0, 1: 0})


def modbus_bridge(**keys):
    return {"protocol": "modbus", "port": free_port(), **keys}


def read_exactly(source, count):
    """From a socket or anything else with a fileno()."""
    data = bytearray()
    while len(data) < count:
        assert select.select([source], [], [], TIMEOUT)[0], f"{len(data)} of {count} bytes came: {bytes(data[-80:])}"
        more = os.read(source.fileno(), count - len(data))
        assert more, f"the end came after {len(data)} of {count} bytes"
        data += more
    return bytes(data)


class Terminal:
    """The far end of a serial port. The gateway opens `path`, a symlink like those in /dev/serial/by-id."""

    def __init__(self, path, plugged=True):
        self.path = path
        self._ends = None
        if plugged:
            self.plug()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.unplug()

    def plug(self):
        # The test keeps the gateway's end open too, or its own would report a hang-up whenever the gateway lets go.
        self._ends = os.openpty()
        tty.setraw(self._ends[1])
        os.set_blocking(self._ends[0], False)
        self.path.symlink_to(os.ttyname(self._ends[1]))

    def unplug(self):
        if self._ends:
            self.path.unlink(missing_ok=True)
            for end in self._ends:
                os.close(end)
            self._ends = None

    def fileno(self):
        return self._ends[0]

    def read(self, count):
        return read_exactly(self, count)

    def write(self, data):
        data = memoryview(data)
        while data:
            assert select.select([], [self], [], TIMEOUT)[1], "the gateway does not read its port"
            with contextlib.suppress(BlockingIOError):
                data = data[os.write(self.fileno(), data):]

    def _termios(self):
        return struct.unpack("4I20x2I", fcntl.ioctl(self.fileno(), _TCGETS2, bytes(44)))

    @property
    def baud(self):
        return self._termios()[-1]

    @property
    def control_flags(self):
        """c_cflag. A pseudo-terminal keeps CSTOPB and PARODD, but not the character size or PARENB."""
        return self._termios()[2]


@dataclasses.dataclass
class Frame:
    body: bytes
    baud: int
    silence: float  # seconds since the last byte that a device wrote, never less than it really was


class RtuLine(Terminal):
    """Devices by unit id, served by pymodbus. `frames` holds each request, and `collisions` counts those that came
    before the last one was answered.

    `script(body, answer)`, when set, gives the bytes to send back, and may write() more itself. answer() carries the
    request out and gives the true reply.
    """

    def __init__(self, path, units=(), echo=False, turnaround=0.0, **options):
        self.server = ModbusServer(dict(units), framing="rtu", listen=False)
        self.echo, self.turnaround = echo, turnaround
        self.script = None
        self.frames = []
        self.collisions = 0
        self._spoke = 0.0
        self._thread = None
        super().__init__(path, **options)

    @property
    def bodies(self):
        return [frame.body for frame in self.frames]

    def plug(self):
        super().plug()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def unplug(self):
        if self._thread:
            self._stop.set()
            self._thread.join()
            self._thread = None
        super().unplug()

    def write(self, data):
        if data:
            self._spoke = time.monotonic()
            super().write(data)

    def wait_frame(self, body):
        wait_until(lambda: body in self.bodies, f"{body.hex()} on the line", interval=0.002)

    def _serve(self):
        heard = b""
        while not self._stop.is_set():
            if not select.select([self], [], [], 0.05)[0]:
                heard = b""
                continue
            heard += os.read(self.fileno(), 4096)
            if len(heard) >= 4 and seal(heard[:-2]) == heard:
                self._handle(heard)
                heard = b""

    def _handle(self, frame):
        self.frames.append(Frame(frame[:-2], self.baud, time.monotonic() - self._spoke))
        if self.echo:
            self.write(frame)
        reply = self.script(frame[:-2], lambda: self._answer(frame)) if self.script else self._answer(frame)
        if reply and self.turnaround:
            self.collisions += bool(select.select([self], [], [], self.turnaround)[0])
        self.write(reply)

    def _answer(self, frame):
        framer = Framer("rtu")
        decoded = framer.requests(frame) if frame[0] in self.server.units else []
        return b"".join(self.server._handle(framer, pdu, frame) for pdu in decoded)


class Client(socket.socket):
    """A bare TCP client of a bridge on loopback."""

    def __init__(self, port, source="127.0.0.1", receive_buffer=None):
        super().__init__()
        self.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if receive_buffer:
            self.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
        self.settimeout(TIMEOUT)
        self.bind((source, 0))
        self.connect(("127.0.0.1", port))
        self.name = "{}:{}".format(*self.getsockname())

    def read(self, count):
        return read_exactly(self, count)

    def answer(self):
        """The next Modbus TCP reply, as (transaction, body)."""
        transaction, protocol, length = struct.unpack(">HHH", self.read(6))
        assert protocol == 0
        return transaction, self.read(length)

    def ask(self, body, transaction=7):
        self.sendall(mbap(transaction, body))
        answered, reply = self.answer()
        assert answered == transaction
        return reply

    def is_closed_by_peer(self):
        """Reads to the end."""
        with contextlib.suppress(ConnectionResetError):
            while self.recv(1 << 16):
                pass
        return True


class BusRig:
    """A gateway with one bus, "rs485", on `line`."""

    def __init__(self, gateway, mqtt, cleanup, line):
        self.make_gateway, self.mqtt, self.cleanup, self.line = gateway, mqtt, cleanup, line
        self.gateway = None

    def config(self, *bridges, modules=(), **keys):
        """The long default timeout keeps a loaded machine from looking like a silent unit."""
        bus = {"name": "rs485", "device": str(self.line.path), "baud": 115200, "timeout_ms": 10000, **keys}
        return {"buses": [{**bus, "bridges": list(bridges)}], "modules": [{"bus": "rs485", **m} for m in modules]}

    def start(self, *bridges, profiles=(), ready=True, **keys):
        """With `ready`, waits until the port is open and every bridge is at work."""
        self.gateway = self.make_gateway(self.config(*bridges, **keys), profiles=profiles)
        self.status(lambda status: len(status["bridges"]) == len(bridges) and (
            not ready or status["open"] and not any(bridge.get("error") for bridge in status["bridges"])))
        return self

    def status(self, predicate=lambda status: True):
        """Waits until bus/rs485/status satisfies the predicate, and gives it."""
        __tracebackhide__ = True
        return self.mqtt.wait_latest("bus/rs485/status", lambda message: predicate(message.json)).json

    def clients(self, count):
        """Waits until the bridges have so many clients, and gives their addresses."""
        def listed(status):
            return [client for bridge in status["bridges"] for client in bridge["clients"]]
        return listed(self.status(lambda status: len(listed(status)) == count))

    def connect(self, bridge, **options):
        return self.cleanup.enter_context(Client(bridge["port"], **options))
