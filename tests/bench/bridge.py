#!/usr/bin/python3
"""The RS485 bridge beside ser2net and mbusd, on pseudo-terminals. IO2MQTT_BENCH_MBUSD names mbusd's binary."""
import argparse
import contextlib
import math
import multiprocessing
import os
import select
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "system"))

from harness import BUILD, Gateway, Process, free_port, is_listening, wait_until  # noqa: E402
from harness.line import Client, Terminal, read_reply, read_request, seal  # noqa: E402

REQUEST, REPLY = read_request(1, 0, 10), read_reply(1, *range(10))
MESSAGE = b"0123456789abcde\n"
GAP_MS = {9600: 0, 115200: 2}  # mbusd takes whole milliseconds, so it cannot be given the specification's 1.75
TIMEOUT_MS = 5000  # so that a busy machine slows a run, and does not fail it
WARM_UP = 0.2  # seconds
FIFO = 8  # bytes that a UART hands over at a time


def gap_of(baud):
    return max(3.5 * 11 / baud, GAP_MS[baud] / 1000)


def sleep_until(moment):
    """Spins at the end, since a sleep overshoots by more than a character lasts."""
    if (left := moment - time.monotonic() - 0.0003) > 0:
        time.sleep(left)
    while time.monotonic() < moment:
        pass


def paced_unit(line, baud):
    """Answers as a unit on a real wire would: after the request's time on it and a gap, and at the baud rate."""
    character, reply = 10 / baud, seal(REPLY)
    while select.select([line], [], []):
        start = time.monotonic() + (len(REQUEST) + 2) * character + gap_of(baud)
        assert line.read(len(REQUEST) + 2)[:-2] == REQUEST
        for place in range(0, len(reply), FIFO):
            sleep_until(start + min(place + FIFO, len(reply)) * character)
            os.write(line.fileno(), reply[place:place + FIFO])


def io2mqtt(binary, protocol):
    def start(folder, device, baud, port):
        bus = {"name": "bench", "device": device, "baud": baud, "gap_ms": GAP_MS[baud] if protocol == "modbus" else 0,
               "timeout_ms": TIMEOUT_MS, "bridges": [{"protocol": protocol, "port": port}]}
        gateway = Gateway(folder, f"mqtt://127.0.0.1:{free_port()}", {"buses": [bus]})
        gateway.spawn([binary, "run", "--config", gateway.config_file])
        gateway.wait_log("bus bench: opened")
        return gateway
    return start


def mbusd(folder, device, baud, port):
    # It waits two characters on top of its pause. No retries, as with io2mqtt.
    pause_ms = math.ceil((gap_of(baud) - 2 * 10 / baud) * 1000)
    process = Process(folder)
    process.spawn([os.environ["IO2MQTT_BENCH_MBUSD"], "-d", "-L", "-", "-v", 0, "-p", device, "-s", baud, "-m", "8N1",
                   "-A", "127.0.0.1", "-P", port, "-N", 0, "-W", TIMEOUT_MS, "-R", pause_ms])
    return process


def ser2net(folder, device, baud, port):
    # Its best settings: by default it holds bytes back for a millisecond or more.
    process = Process(folder)
    (folder / "ser2net.yaml").write_text(
        f"connection: &bench\n  accepter: tcp(nodelay),127.0.0.1,{port}\n"
        f"  connector: serialdev(nouucplock),{device},{baud}n81,local\n"
        "  options:\n    chardelay: false\n    mdns: false\n")
    process.spawn([shutil.which("ser2net") or "/usr/sbin/ser2net", "-n", "-c", folder / "ser2net.yaml"])
    return process


@contextlib.contextmanager
def bridged(start, baud):
    """Gives a Terminal, and a Client of the contender that bridges it."""
    with tempfile.TemporaryDirectory() as folder, Terminal(Path(folder, "line")) as line:
        port = free_port()
        process = start(Path(folder, "contender"), str(line.path), baud, port)
        try:
            wait_until(lambda: is_listening(port), lambda: f"the bridge to listen: {process.log}")
            with Client(port) as client:
                # ser2net opens the port only now, and drops what came before.
                time.sleep(WARM_UP)
                yield line, client
        finally:
            process.kill()


def time_calls(call, seconds):
    """How long each call took, made one after another."""
    end = time.monotonic() + WARM_UP
    while time.monotonic() < end:
        call()
    times = [time.monotonic()]
    while times[-1] < times[0] + seconds:
        call()
        times.append(time.monotonic())
    return [after - before for before, after in zip(times, times[1:])]


def requests_a_second(start, baud, seconds):
    with bridged(start, baud) as (line, client):
        unit = multiprocessing.get_context("fork").Process(target=paced_unit, args=(line, baud), daemon=True)
        unit.start()

        def ask():
            reply = client.ask(REQUEST)
            assert reply == REPLY, reply.hex()
        try:
            return 1 / statistics.fmean(time_calls(ask, seconds))
        finally:
            unit.kill()
            unit.join()


def round_trip_us(start, seconds):
    """The line is not paced here: its time would be the same for all, and hide the difference."""
    with bridged(start, 115200) as (line, client):
        os.set_blocking(line.fileno(), True)
        with subprocess.Popen(["cat"], stdin=line, stdout=line) as echo:
            def ask():
                client.sendall(MESSAGE)
                assert client.read(len(MESSAGE)) == MESSAGE
            try:
                return 1e6 * statistics.median(time_calls(ask, seconds))
            finally:
                echo.kill()


def medians(contenders, repeats, run):
    """The contenders take turns, so that a drift of the machine meets them all."""
    rounds = [{name: run(start) for name, start in contenders.items()} for _ in range(repeats)]
    return {name: statistics.median(figures[name] for figures in rounds) for name in contenders}


def measure(binary, repeats=3, seconds=2.0):
    """One row for each work, with each contender's median."""
    rows = []
    contenders = {"io2mqtt": io2mqtt(binary, "modbus")}
    if os.environ.get("IO2MQTT_BENCH_MBUSD"):
        contenders["mbusd"] = mbusd
    for baud in GAP_MS:
        figures = medians(contenders, repeats, lambda start: requests_a_second(start, baud, seconds))
        figures["wire"] = 1 / ((len(REQUEST) + len(REPLY) + 4) * 10 / baud + 2 * gap_of(baud))
        rows.append({"work": f"Modbus bridge, {baud:,} baud", "unit": "requests/s", "figures": figures,
                     "target": "90% of the wire" + (", and mbusd's rate" if "mbusd" in figures else ""),
                     "met": figures["io2mqtt"] >= max(0.9 * figures["wire"], figures.get("mbusd", 0))})
    figures = medians({"io2mqtt": io2mqtt(binary, "transparent"), "ser2net": ser2net}, repeats,
                      lambda start: round_trip_us(start, seconds))
    rows.append({"work": "Transparent bridge, round trip", "unit": "µs", "figures": figures,
                 "target": "no slower than ser2net", "met": figures["io2mqtt"] <= figures["ser2net"]})
    return rows


def report(rows):
    """A Markdown table."""
    names = ("io2mqtt", "wire", "mbusd", "ser2net")
    lines = [["Work", *names, "Target", "Met"], ["---"] * (len(names) + 3)]
    for row in rows:
        figures = [f"{row['figures'][name]:.1f}" if name in row["figures"] else "" for name in names]
        lines.append([f"{row['work']} ({row['unit']})", *figures, row["target"], "yes" if row["met"] else "no"])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", nargs="?", default=BUILD / "io2mqtt", help="the io2mqtt to measure")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=2.0, help="of each run")
    options = parser.parse_args()
    print(report(measure(options.binary, options.repeats, options.seconds)), end="")
