"""A TCP proxy that misbehaves on request."""
import contextlib
import socket
import threading
import time

from .sockets import Listener, reset, wake


class Proxy(Listener):
    """Passes connections on `port` to the loopback port `target`. Besides cut(), stop() and start():

    - `on_request` and `on_reply` rewrite each piece on its way to and from the target. Each takes bytes, and gives
      bytes (b"" swallows them) or a list of pieces, which are sent `gap` seconds apart.
    - `delay` holds each reply back for so many seconds.
    """

    def __init__(self, target, host="127.0.0.1", port=None):
        super().__init__(host, port)
        self.target = target
        self.on_request = self.on_reply = None
        self.delay = 0
        self.gap = 0.002
        self.swallowed = 0  # bytes
        self._swallow_new = False
        self._dead = set()
        self.start()

    def swallow(self, new=True):
        """Open connections pass nothing from now on, not even a close. Nor do new ones, unless `new` is false."""
        self._swallow_new = new
        self._dead.update(self.open)

    def restore(self):
        """New connections work again. Those that lost bytes stay dead, until cut()."""
        self._swallow_new = False

    def serve(self, client):
        if self._swallow_new:
            self._dead.add(client)
        with socket.create_connection(("127.0.0.1", self.target)) as server:
            server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            replies = threading.Thread(target=self._pump, args=[client, server, client], daemon=True)
            replies.start()
            self._pump(client, client, server)
            reset(server)
            replies.join()

    def _pump(self, client, source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                if client in self._dead:
                    self.swallowed += len(data)
                    continue
                rewrite = self.on_request if source is client else self.on_reply
                pieces = rewrite(data) if rewrite else data
                if sink is client:
                    time.sleep(self.delay)
                for index, piece in enumerate([pieces] if isinstance(pieces, bytes) else pieces):
                    time.sleep(self.gap if index else 0)
                    sink.sendall(piece)
        if client not in self._dead:
            wake(client)
