"""Taking the figures of one running gateway."""
import collections
import contextlib
import dataclasses
import json
import math
import random
import re
import subprocess
import time
from pathlib import Path

from contenders import RELAY_COIL
from harness import BUILD, Process, wait_until

LINGER = 0.7  # seconds, for the last messages and writes of a measurement to arrive


@dataclasses.dataclass
class Line:
    at: float
    module: str
    leaf: str
    payload: str


class Observer(Process):
    """bench-observer, subscribed to io2mqtt/+/LEAF. `got` and `sent` hold Lines, as of the last refresh()."""

    def __init__(self, folder, broker, *leaves):
        super().__init__(folder)
        self.got, self.sent = [], []
        self._ready = False
        self._partial = ""
        record = self.folder / "record"
        with record.open("wb") as output:
            self.spawn([BUILD / "bench-observer", broker.port, *(f"io2mqtt/+/{leaf}" for leaf in leaves)],
                       stdin=subprocess.PIPE, stdout=output)
        self._record = record.open()
        wait_until(lambda: self.refresh()._ready, "the observer to subscribe")

    def refresh(self):
        *lines, self._partial = (self._partial + self._record.read()).split("\n")
        for line in lines:
            if line == "ready":
                self._ready = True
                continue
            what, at, topic, payload = line.split(" ", 3)
            (self.got if what == "got" else self.sent).append(Line(float(at), *topic.split("/", 2)[1:], payload))
        return self

    def record_size(self):
        return (self.folder / "record").stat().st_size

    def switch(self, schedule):
        """Has it publish each (time, module), with 1 and 0 in turn for a module."""
        counts = collections.Counter()
        for at, module in schedule:
            counts[module] += 1
            self.process.stdin.write(f"{at:.6f} io2mqtt/{module}/set/do1 {counts[module] % 2}\n".encode())
        self.process.stdin.flush()

    def stop(self):
        self._record.close()
        self.process.kill()
        self.process.stdin.close()
        self.wait()


def sleep_until(moment):
    time.sleep(max(0, moment - time.monotonic()))


def cpu_seconds(process):
    """Of all its threads, in user and kernel mode. The clock's id is what clock_getcpuclockid() gives on Linux."""
    return time.clock_gettime(~process.pid << 3 | 2)


def family_status(pid):
    """The numbers in /proc/PID/status, summed over the process and all its descendants."""
    children = collections.defaultdict(list)
    for file in Path("/proc").glob("[0-9]*/status"):
        with contextlib.suppress(OSError):  # The process has ended, or is hidden.
            fields = re.findall(r"^(\w+):\s*(\d+)", file.read_text(errors="replace"), re.M)
            status = {name: int(value) for name, value in fields}
            children[status["PPid"]].append(status)
    family = [status for each in children.values() for status in each if status["Pid"] == pid]
    assert family, f"process {pid} has ended"
    total = collections.Counter()
    while family:
        status = family.pop()
        total.update(status)
        family += children[status["Pid"]]
    return total


def memory_figures(process):
    """The resident size includes pages of files, such as shared libraries, which other processes use too. Its own
    memory does not. The kernel keeps no peak of that, so it is the figure of this moment."""
    status = family_status(process.pid)
    return {"memory_mb": status["VmHWM"] / 1024, "own_memory_mb": status["RssAnon"] / 1024}


def delay_figures(name, delays):
    ordered = sorted(delays)
    return {f"{name}_p{rank}_ms": 1000 * ordered[math.ceil(len(ordered) * rank / 100) - 1]
            for rank in (50, 99) if ordered}


def pair_up(causes, effects):
    """The delay from each (time, value) of `causes` to the next unused one of `effects` with that value."""
    delays = []
    place = 0
    for at, value in causes:
        found = next((i for i in range(place, len(effects)) if effects[i][0] >= at and effects[i][1] == value), None)
        if found is not None:
            delays.append(effects[found][0] - at)
            place = found + 1
    return delays


def by_module(lines, leaf, since):
    grouped = collections.defaultdict(list)
    for line in lines:
        if line.leaf == leaf and line.at >= since:
            grouped[line.module].append(line)
    return grouped


def measure_polling(gateway, sim, observer, names, poll_ms, seconds):
    """Cost, completeness and delay while the inputs move. With no observer, the cost alone."""
    began, cpu = time.monotonic(), cpu_seconds(gateway)
    before = sim.control("record", clear=True)["modules"]
    sleep_until(began + seconds)
    took, cpu = time.monotonic() - began, cpu_seconds(gateway) - cpu
    after = sim.records()
    polls = sum(after[name]["polls"] - before[name]["polls"] for name in names)
    figures = {"polls_made_percent": 100 * polls / (len(names) * took * 1000 / poll_ms),
               "cpu_percent": 100 * cpu / took, "cpu_per_poll_us": 1e6 * cpu / max(polls, 1),
               **memory_figures(gateway)}
    changes = sum(len(after[name]["changes"]) for name in names)
    if observer is None or changes == 0:
        return figures

    time.sleep(LINGER)
    states = by_module(observer.refresh().got, "state", began)
    delays = []
    for name in names:
        bodies = [(line.at, json.loads(line.payload)) for line in states[name]]
        for number in {change["input"] for change in after[name]["changes"]}:
            delays += pair_up([(x["at"], x["value"]) for x in after[name]["changes"] if x["input"] == number],
                              [(at, bool(body[f"di{number}"])) for at, body in bodies])
    return {**figures, "changes_seen_percent": 100 * len(delays) / changes, **delay_figures("state", delays)}


def command_schedule(names, seconds, pause, seed=1):
    """pause(n) gives the mean wait before command n. The waits vary, so as not to keep step with the polls."""
    dice = random.Random(seed)
    schedule, at = [], time.monotonic() + 0.2
    end = at + seconds
    while (at := at + pause(len(schedule)) + dice.uniform(-0.005, 0.005)) < end:
        schedule.append((at, dice.choice(names)))
    return schedule


def measure_commands(sim, observer, schedule):
    began = time.monotonic()
    observer.switch(schedule)
    sleep_until(schedule[-1][0] + LINGER)
    records = sim.control("record", clear=True)["modules"]
    delays = []
    for name, lines in by_module(observer.refresh().sent, "set/do1", began).items():
        writes = [(x["at"], bool(x["values"][0])) for x in records[name]["writes"] if x["address"] == RELAY_COIL]
        delays += pair_up([(line.at, line.payload == "1") for line in lines], writes)
    return {"commands_written_percent": 100 * len(delays) / len(schedule), **delay_figures("command", delays)}


def measure_triggers(sim, sources, poll_ms, press_every, seconds):
    """Presses the first inputs in turn. `sources` names, for each module, the one whose press switches its relay on.
    Both times are the simulator's: of its first reply with the press, and of the write's arrival."""
    dice = random.Random(1)
    names = dice.sample(sim.names, len(sim.names))
    pause = press_every / len(names)
    presses = math.ceil(seconds / pause)
    began = time.monotonic()
    before = sim.control("record", clear=True)["modules"]
    for number in range(presses):
        sleep_until(began + pause * (number + dice.random()))
        sim.press(names[number % len(names)], 1, 3 * poll_ms)
    time.sleep(LINGER)
    took = time.monotonic() - began
    after = sim.control("record", clear=True)["modules"]
    delays = []
    for name, source in sources.items():
        writes = [(x["at"], bool(x["values"][0])) for x in after[name]["writes"] if x["address"] == RELAY_COIL]
        delays += pair_up([(x["at"], True) for x in after[source]["changes"] if x["input"] == 1 and x["value"]], writes)
    polls = sum(after[name]["polls"] - before[name]["polls"] for name in names)
    return {"polls_made_percent": 100 * polls / (len(names) * took * 1000 / poll_ms),
            "presses_written_percent": 100 * len(delays) / presses, **delay_figures("trigger", delays)}
