"""A child process with a log file."""
import os
import re
import signal
import subprocess
from pathlib import Path

from .wait import TIMEOUT, wait_until

ROOT = Path(__file__).resolve().parents[3]
BUILD = Path(os.environ.get("IO2MQTT_BUILD", ROOT / "build")).resolve()
SANITIZED = os.environ.get("IO2MQTT_SANITIZED") == "1"

_SANITIZER_REPORT = re.compile(r"(ERROR|WARNING|FATAL|SUMMARY): \w+Sanitizer|: runtime error: ")


def run_cli(*arguments, program="io2mqtt", **options):
    """Runs a command of the product to its end, and gives the CompletedProcess with its output as text."""
    done = subprocess.run([BUILD / program, *map(str, arguments)], capture_output=True, encoding="utf-8",
                          errors="replace", timeout=3 * TIMEOUT, **options)
    assert not _SANITIZER_REPORT.search(done.stderr), done.stderr
    return done


class Process:
    """Leaving its `with` block stops it, and fails on a sanitizer report or an exit that the test did not ask for."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.log_file = self.folder / "log"
        self.log_file.touch()
        self.process = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            self.stop()
        finally:
            # pytest shows this only for a test that failed.
            print(f"--- {self.log_file}", *self.log.splitlines()[-60:], sep="\n")
        assert not _SANITIZER_REPORT.search(self.log), self.log[-20000:]

    def spawn(self, command, **options):
        """Starts the command, which the kernel kills if the tests are killed. Call it from the main thread."""
        assert self.process is None, "already started"
        with self.log_file.open("ab") as log:
            options.setdefault("stdout", log)
            options.setdefault("stdin", subprocess.DEVNULL)
            self.process = subprocess.Popen(["setpriv", "--pdeathsig", "KILL", *map(str, command)], stderr=log,
                                            **options)

    @property
    def pid(self):
        return self.process.pid

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    @property
    def log(self):
        """What it wrote to standard error, over all of its runs."""
        return self.log_file.read_text(errors="replace")

    def wait_log(self, pattern, since=0, timeout=TIMEOUT):
        """The first line that matches the regular expression, after the first `since` characters of the log."""
        __tracebackhide__ = True
        return wait_until(lambda: next((x for x in self.log[since:].splitlines() if re.search(pattern, x)), None),
                          f"a log line that matches {pattern!r}", timeout)

    def status(self, field):
        """A number from /proc/PID/status, such as "Threads" or "VmRSS" (kB)."""
        return int(re.search(rf"^{field}:\s*(\d+)", Path(f"/proc/{self.pid}/status").read_text(), re.M)[1])

    def descriptors(self):
        """How many files the main thread has open."""
        return len(os.listdir(f"/proc/{self.pid}/fd"))

    def freeze(self):
        """The signal stops nothing until one of its threads gets to run."""
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def wait(self, timeout=TIMEOUT):
        """Waits for it to end by itself, and gives its exit status."""
        process, self.process = self.process, None
        try:
            return process.wait(timeout)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
            raise AssertionError(f"{self.folder.name} did not end in {timeout} s") from None

    def stop(self):
        """Sends SIGTERM, and fails unless the exit status is 0."""
        if self.process is not None:
            self.thaw()
            self.process.terminate()
            status = self.wait()
            assert status == 0, f"{self.folder.name} ended with status {status}:\n{self.log[-8000:]}"

    def kill(self):
        """Sends SIGKILL, and fails if it had already ended."""
        self.process.kill()
        status = self.wait()
        assert status == -signal.SIGKILL, f"{self.folder.name} had ended with status {status}:\n{self.log[-8000:]}"
