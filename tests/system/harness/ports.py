"""Loopback ports that no other test, in this run or another, is given.

They lie below the kernel's ephemeral range, so no outgoing connection takes one while its server is down. Port N is
reserved by a lock on byte N of a shared file, which the kernel drops when the process ends.
"""
import fcntl
import functools
import os
import random
import socket
import tempfile
import threading
from pathlib import Path

_given = set()
_guard = threading.Lock()


@functools.cache
def _lock_file():
    return os.open(Path(tempfile.gettempdir(), f"io2mqtt-test-ports-{os.getuid()}"), os.O_RDWR | os.O_CREAT, 0o600)


def _can_bind(port):
    try:
        for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
            with socket.socket(type=kind) as probe:
                probe.bind(("127.0.0.1", port))
    except OSError:
        return False
    return True


def _reserve(ports):
    if not _given.isdisjoint(ports):
        return False
    try:
        fcntl.lockf(_lock_file(), fcntl.LOCK_EX | fcntl.LOCK_NB, len(ports), ports.start)
    except OSError:
        return False
    if not all(map(_can_bind, ports)):
        fcntl.lockf(_lock_file(), fcntl.LOCK_UN, len(ports), ports.start)
        return False
    _given.update(ports)
    return True


def free_ports(count):
    """A range of `count` consecutive ports."""
    ephemeral = int(Path("/proc/sys/net/ipv4/ip_local_port_range").read_text().split()[0])
    end = max(ephemeral, 32768)
    # Short, middling and long ranges keep apart, so that none breaks up the room for a longer kind.
    low, high = (10000, 16000) if count < 10 else (5100, 10000) if count < 100 else (16000, end)
    with _guard:
        for _ in range(2000):
            first = random.SystemRandom().randrange(low, high - count)
            if _reserve(ports := range(first, first + count)):
                return ports
    raise RuntimeError(f"found no {count} free ports in a row")


def free_port():
    return free_ports(1)[0]


def is_listening(port):
    """Whether a TCP socket listens on the port. Makes no connection, so the server sees nothing."""
    tables = [path for name in ("tcp", "tcp6") if (path := Path("/proc/net", name)).exists()]
    for table in tables:
        with table.open() as lines:
            next(lines)
            for line in lines:
                _, local, _, state, _ = line.split(maxsplit=4)
                if state != "0A":  # listeners come first
                    break
                if int(local.rpartition(":")[2], 16) == port:
                    return True
    return False
