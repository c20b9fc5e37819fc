"""Modbus devices whose frames are parsed, executed and built by pymodbus, which shares no code with the product."""
import dataclasses
import socket
import struct
import threading
import time

from .framer import Framer
from .sockets import Listener
from .wait import wait_until

WRITES = (5, 6, 15, 16)
ILLEGAL_FUNCTION = 1


def float_words(value):
    """A 32-bit float as two registers, high word first."""
    return list(struct.unpack(">HH", struct.pack(">f", value)))


@dataclasses.dataclass
class Request:
    unit: int
    function: int
    address: int
    count: int
    values: list  # what a write carries
    frame: bytes
    reply: bytes = b""
    at: float = dataclasses.field(default_factory=time.monotonic)


class Device:
    """One unit. Its four tables are dicts from address to value; any other address answers exception 2.

    `mirrored` addresses are one cell in `coils` and `holding`: change them with set(). `read_only` addresses refuse
    writes. A `mute` device records requests and ignores them.
    """

    def __init__(self, coils=(), discrete=(), holding=(), inputs=(), mirrored=(), read_only=(),
                 functions=(1, 2, 3, 4, *WRITES)):
        self.coils, self.discrete, self.holding, self.inputs = dict(coils), dict(discrete), dict(holding), dict(inputs)
        self.mirrored, self.read_only, self.functions = set(mirrored), set(read_only), functions
        self.mute = False
        self.requests = []
        self.lock = threading.RLock()

    @property
    def writes(self):
        """(function, address, values) of each write that was asked for."""
        return [(r.function, r.address, r.values) for r in self.requests if r.function in WRITES]

    def set(self, address, *values):
        """Changes consecutive coils or holding registers, whichever exist, between two requests."""
        with self.lock:
            for place, value in enumerate(values, address):
                tables = [table for table in (self.coils, self.holding) if place in table]
                assert tables, f"no address {place}"
                for table in tables:
                    table[place] = int(value)

    def wait_requests(self, count):
        """Waits for `count` more requests, and gives them. This is how a test lets some polls go by."""
        first = len(self.requests)
        wait_until(lambda: len(self.requests) >= first + count, f"{count} more Modbus requests")
        return self.requests[first:first + count]

    def _table(self, function):
        return {1: self.coils, 5: self.coils, 15: self.coils, 2: self.discrete, 4: self.inputs}.get(
            function, self.holding)

    # pymodbus calls the next three.

    def validate(self, function, address, count=1):
        places = range(address, address + count)
        return all(place in self._table(function) for place in places) and (
            function not in WRITES or self.read_only.isdisjoint(places))

    def getValues(self, function, address, count=1):
        return [self._table(function)[place] for place in range(address, address + count)]

    def setValues(self, function, address, values):
        for place, value in enumerate(values, address):
            for table in (self.coils, self.holding) if place in self.mirrored else [self._table(function)]:
                table[place] = int(value)


class ModbusServer(Listener):
    """Serves a Device as unit 1, or a dict of them by unit id; other units are silent. `framing` is "tcp" or "rtu".

    `intercept(request, answer)`, when set, gives the bytes to send back (b"" for none). Calling answer() carries the
    Request out and gives the true reply; answer(code) gives that exception and does nothing.
    With `idle_close`, it closes a connection that was idle for so many seconds. With `deaf_for`, it ignores
    the first seconds of each connection. Setting `closes_after_reply` to 3 ends each connection after its third reply,
    and True after its first.
    """

    def __init__(self, units, framing="tcp", host="127.0.0.1", port=None, listen=True, idle_close=None, deaf_for=0):
        super().__init__(host, port)
        self.units = units if isinstance(units, dict) else {1: units}
        self.framing = framing
        self.idle_close = idle_close
        self.deaf_for = deaf_for
        self.intercept = None
        self.closes_after_reply = False
        self.requests = []
        if listen:
            self.start()

    @property
    def device(self):
        return next(iter(self.units.values()))

    def entry(self, name, **keys):
        """An entry for the gateway's "modules"."""
        framing = {"framing": "rtu"} if self.framing == "rtu" else {}
        return {"name": name, "host": self.host, "port": self.port, **framing, **keys}

    def dial(self, port, source="127.0.0.1", greeting=b""):
        """Calls a loopback port once, as soon as it listens, and answers requests there. Gives the socket."""
        def connect():
            try:
                return socket.create_connection(("127.0.0.1", port), source_address=(source, 0))
            except ConnectionRefusedError:
                return None
        sock = wait_until(connect, f"port {port} to listen")
        sock.sendall(greeting)
        self.adopt(sock)
        return sock

    def serve(self, sock):
        framer = Framer(self.framing)
        sock.settimeout(self.idle_close)
        hears_from = time.monotonic() + self.deaf_for
        replies = 0
        while frame := sock.recv(4096):
            if time.monotonic() < hears_from:
                continue
            for pdu in framer.requests(frame):
                sock.sendall(self._handle(framer, pdu, frame))
                replies += 1
                if self.closes_after_reply and replies >= self.closes_after_reply:
                    return

    def _handle(self, framer, pdu, frame):
        function = pdu.function_code
        values = pdu.written if function in WRITES else []
        request = Request(pdu.unit_id, function, getattr(pdu, "address", 0), len(values) or getattr(pdu, "count", 0),
                          [int(value) for value in values], frame)
        device = self.units.get(pdu.unit_id)

        def answer(exception=None):
            if function not in device.functions:
                exception = ILLEGAL_FUNCTION
            with device.lock:
                return framer.reply(pdu, device, exception)

        if device and not device.mute:
            intercept = self.intercept
            request.reply = intercept(request, answer) if intercept else answer()
        self.requests.append(request)
        if device:
            device.requests.append(request)
        return request.reply
