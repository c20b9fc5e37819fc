"""What the gateway tells systemd, read from a socket that stands in for systemd's."""
import ctypes
import os
import socket
import threading
from pathlib import Path

import pytest

from harness import manual_module, wait_until

PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT = 17, 0x4206, 0x4207
THREADS_TOO = 0x40000000


class Systemd:
    def __init__(self, sock):
        self.env = {"NOTIFY_SOCKET": "@" + sock.getsockname()[1:].decode(), "WATCHDOG_USEC": "30000000"}
        self.lines = []
        self._read = 0
        self._listener = threading.Thread(target=self._listen, args=[sock], daemon=True)
        self._listener.start()

    def _listen(self, sock):
        while message := sock.recv(4096):
            self.lines += message.decode().splitlines()

    def hears(self, line):
        """Waits for the line, after the one that was last waited for."""
        wait_until(lambda: line in self.lines[self._read:], lambda: f"{line} in {self.lines[self._read:]}")
        self._read = self.lines.index(line, self._read) + 1

    def join(self):
        self._listener.join()


@pytest.fixture
def systemd():
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
        sock.bind("")
        stand_in = Systemd(sock)
        yield stand_in
        sock.shutdown(socket.SHUT_RD)
        stand_in.join()


def test_ready_status_reloading_and_stopping(gateway, modbus, broker, systemd):
    here, away = modbus(manual_module("N7222")), modbus({}, listen=False)
    broker.stop()
    daemon = gateway({"modules": [here.entry("here"), away.entry("away")]}, env=systemd.env)
    systemd.hears("READY=1")
    systemd.hears("WATCHDOG=1")
    broker.start()
    systemd.hears("STATUS=1/2 modules online, broker connected")

    daemon.reload({"modules": [here.entry("here")]})
    for line in ("RELOADING=1", "EXTEND_TIMEOUT_USEC=300000000", "READY=1",
                 "STATUS=1/1 modules online, broker connected"):
        systemd.hears(line)
    daemon.stop()
    systemd.hears("STOPPING=1")


def test_a_store_that_is_slow_to_open_runs_into_no_time_limit_and_delays_no_stop(gateway, systemd):
    daemon = gateway(start=False, env=systemd.env)
    os.mkfifo(daemon.state_dir / "instance")
    (daemon.state_dir / "store.db").touch()
    daemon.start()
    systemd.hears("STATUS=checking the store")
    systemd.hears("EXTEND_TIMEOUT_USEC=10000000")
    daemon.stop()
    assert "READY=1" not in systemd.lines


@pytest.mark.unsanitized
@pytest.mark.parametrize("name", ["link", "mqtt"])
def test_the_watchdog_is_not_fed_while_a_thread_is_stuck(gateway, modbus, mqtt, systemd, name):
    server = modbus(manual_module("N7222"))
    daemon = gateway({"modules": [server.entry("pump", poll_ms=3000)]}, env=systemd.env)
    mqtt.online("gateway", "pump")
    # A link that waits for a reply sleeps too, and is allowed minutes. After a poll it is not in a request.
    server.device.set(100, 1)
    mqtt.state("pump", di1=True)
    task, = (path for path in Path(f"/proc/{daemon.pid}/task").iterdir() if (path / "comm").read_text() == name + "\n")
    wait_until(lambda: "State:\tS" in (task / "status").read_text(), "the thread to sleep")
    libc, thread = ctypes.CDLL(None, use_errno=True), int(task.name)
    if libc.ptrace(PTRACE_SEIZE, thread, None, None) != 0:
        pytest.skip(f"cannot halt a child's thread: {os.strerror(ctypes.get_errno())}")
    libc.ptrace(PTRACE_INTERRUPT, thread, None, None)
    os.waitpid(thread, THREADS_TOO)
    try:
        daemon.wait_log("a thread has stopped making progress", timeout=120)
        for _ in range(2):
            daemon.reload()
            systemd.hears("RELOADING=1")
        systemd.hears("READY=1")
        assert "WATCHDOG=1" not in systemd.lines[systemd.lines.index("RELOADING=1"):]
    finally:
        libc.ptrace(PTRACE_DETACH, thread, None, None)
    systemd.hears("WATCHDOG=1")
