"""What the Modbus server and the proxy share: a listener with a thread for each connection."""
import contextlib
import socket
import struct
import threading

from .ports import free_port


def wake(sock):
    """Ends a blocking read or accept in the socket's thread, which then closes it."""
    with contextlib.suppress(OSError):
        sock.shutdown(socket.SHUT_RD)


def reset(sock):
    """As wake, and the close will send RST."""
    with contextlib.suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    wake(sock)


class Listener:
    """Calls self.serve(socket) for each connection. `connections` counts them all; `open` holds the live ones."""

    def __init__(self, host, port):
        self.host = host
        self.port = port or free_port()
        self.connections = 0
        self.open = []
        self._listening = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        listener = socket.create_server((self.host, self.port), family=family)
        thread = threading.Thread(target=self._accept, args=[listener], daemon=True)
        self._listening = listener, thread
        thread.start()
        return self

    def stop(self):
        """Cuts every connection, and refuses new ones until start()."""
        if self._listening:
            (listener, thread), self._listening = self._listening, None
            wake(listener)
            thread.join()
        self.cut()

    def cut(self):
        """Resets every connection. New ones are still taken."""
        for sock in list(self.open):
            reset(sock)

    def adopt(self, sock):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.open.append(sock)
        self.connections += 1
        threading.Thread(target=self._run, args=[sock], daemon=True).start()

    def _accept(self, listener):
        with listener, contextlib.suppress(OSError):
            while True:
                self.adopt(listener.accept()[0])

    def _run(self, sock):
        try:
            with sock, contextlib.suppress(OSError):
                self.serve(sock)
        finally:
            self.open.remove(sock)
