"""Measures the figures of docs/guarantees.md: measure_store.py wear [SECONDS], or measure_store.py backlog."""
import contextlib
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import BUILD, Broker, Gateway, Sim, free_port, wait_until
from test_outages import fill_outbox

# What it is, its modules, input changes a second on each, and whether the broker is there.
SITES = [
    ("quiet", "N7282P:10", 0, True),
    ("inputs without counters", "N7222:10", 1, True),
    ("one module that counts", "N7282P", 2, True),
    ("50 modules that count", "N7282P:50", 2, True),
    ("one module that counts, broker away", "N7282P", 1, False),
]
SETTLE_SECONDS = 15


def bytes_written(daemon):
    return int(re.search(r"^write_bytes: (\d+)", Path(f"/proc/{daemon.pid}/io").read_text(), re.M)[1])


def wear(stack, folder, broker, seconds="600"):
    daemons = []
    for number, (_, models, rate, connected) in enumerate(SITES):
        modules = stack.enter_context(Sim(folder / f"sim{number}", models))
        modules.move(rate)
        url = broker.url if connected else f"mqtt://127.0.0.1:{free_port()}"
        config = {"modules": modules.modules, "mqtt": {"base_topic": f"site{number}"}}
        daemons.append(stack.enter_context(Gateway(folder / f"site{number}", url, config)).start())
    time.sleep(SETTLE_SECONDS)
    before = list(map(bytes_written, daemons))
    time.sleep(float(seconds))
    for (name, *_), daemon, start in zip(SITES, daemons, before):
        written = bytes_written(daemon) - start
        yield f"{name}: {written} bytes in {seconds} s, {written * 86400 / float(seconds) / 1e6:.0f} MB a day"


def backlog(stack, folder, broker):
    away = f"mqtt://127.0.0.1:{free_port()}"
    daemon = stack.enter_context(Gateway(folder / "gateway", away))
    for count in (0, 100_000):
        if count:
            daemon.stop()
            fill_outbox(daemon, count)
        since = len(daemon.log)
        daemon.start().wait_log("cannot connect", since)
        yield f"{count} events waiting: {daemon.status('VmRSS')} kB"
    subscriber = subprocess.Popen(["mosquitto_sub", "-p", str(broker.port), "-t", "io2mqtt/door/event", "-F", "%U",
                                   "-C", str(count), "-W", "300"], stdout=subprocess.PIPE)
    wait_until(lambda: "New client" in broker.log)
    time.sleep(1)
    daemon.reload({"mqtt": {"url": broker.url}})
    times = subscriber.communicate()[0].split()
    yield f"{len(times) / (float(times[-1]) - float(times[0])):.0f} events a second, peak {daemon.status('VmHWM')} kB"


def main():
    # Not in the system's folder for temporary files, which may be in memory.
    with tempfile.TemporaryDirectory(dir=BUILD) as name, contextlib.redirect_stdout(None):
        with contextlib.ExitStack() as stack:
            broker = stack.enter_context(Broker(Path(name, "broker"))).start()
            lines = list({"wear": wear, "backlog": backlog}[sys.argv[1]](stack, Path(name), broker, *sys.argv[2:]))
    print(*lines, sep="\n")


if __name__ == "__main__":
    main()
