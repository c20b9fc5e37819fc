"""The kinds of work that are measured. Each function runs once, and yields (work, contender, figures)."""
import concurrent.futures
import contextlib
import itertools
import json
import math
import re
import shutil
import subprocess
import time
import urllib.request

from contenders import CONTENDERS, prepare_io2mqtt, start_io2mqtt
from harness import BUILD, Broker, Sim, free_port, is_listening, wait_until
from instruments import (Observer, command_schedule, measure_commands, measure_polling, measure_triggers,
                         memory_figures)
from modbus_server import server

START_LIMIT = 40  # seconds, after which a gateway is measured as it is
PART = 1250  # modules of a large fleet in one simulator, which needs two open files and a free port for each
PULSE_EVERY = 10  # seconds, in the row "signals"
PRESS_EVERY = 10  # seconds, in the row "trigger"


class Parts:
    """Several simulators as one fleet."""

    def __init__(self, sims):
        self._sims = sims
        self.modules = [module for sim in sims for module in sim.modules]
        self.names = [name for sim in sims for name in sim.names]

    def control(self, action, **arguments):
        answers = [sim.control(action, **arguments) for sim in self._sims]
        return {"modules": {name: record for answer in answers for name, record in answer["modules"].items()}}

    def records(self):
        return self.control("record")["modules"]


class Bench(contextlib.ExitStack):
    """What the runs share: the options, a folder, and one simulated fleet of each size."""

    def __init__(self, options, folder):
        super().__init__()
        self.options = options
        self.seconds = options.seconds
        self.full_store = None
        self._folder = folder
        self._numbers = itertools.count()
        self._fleets = {}

    def folder(self, name):
        return self._folder / f"{next(self._numbers)}-{name}"

    def size(self, count):
        return max(1, count // self.options.shrink)

    def contenders(self, *names):
        return [name for name in names if name in self.options.contenders]

    def fleet(self, count, rate=0.2, copy=0):
        """Each module changes an input `rate` times a second. Each `copy` is a fleet of its own."""
        if count > PART:
            return Parts([self.fleet(min(PART, count - first), rate, first // PART) for first in range(0, count, PART)])
        if (count, copy) not in self._fleets:
            self._fleets[count, copy] = self.enter_context(
                Sim(self.folder("sim"), f"N7282P:{count}", first_serial=1 + copy * PART, timestamps=True))
        sim = self._fleets[count, copy]
        sim.restore()
        sim.move(rate)
        return sim

    @contextlib.contextmanager
    def watched_broker(self, *leaves):
        """Started anew, so that no run meets the retained messages of another."""
        with Broker(self.folder("broker")).start() as broker:
            with Observer(self.folder("observer"), broker, *leaves) as observer:
                yield broker, observer

    @contextlib.contextmanager
    def running(self, contender, sim, poll_ms, modules=None):
        """Gives the gateway, warmed up, and an observer of its states, if it publishes any."""
        modules = list(modules or sim.modules)
        with self.watched_broker("state") as (broker, observer):
            with CONTENDERS[contender](self.folder(contender), broker, modules, poll_ms) as gateway:
                if contender != "floor":
                    wait_for_all(gateway, observer, sim.names, lambda line: True)
                time.sleep(1.5)
                yield gateway, observer if contender != "floor" else None


def wait_for_all(gateway, observer, names, counts):
    """When the last of the modules had its first message that `counts`, or None if one has none in time."""
    waiting, place = set(names), 0
    deadline = time.monotonic() + START_LIMIT
    while time.monotonic() < deadline:
        assert gateway.running, f"{gateway.folder.name} has ended:\n{gateway.log[-2000:]}"
        time.sleep(0.2)
        for line in observer.refresh().got[place:]:
            place += 1
            if counts(line):
                waiting.discard(line.module)
            if not waiting:
                return line.at
    return None


def busy_figures(bench, gateway, sim, observer, names):
    figures = measure_polling(gateway, sim, observer, names, 100, bench.seconds)
    if observer:
        figures |= measure_commands(sim, observer, command_schedule(names, bench.seconds, lambda _: 0.01))
    return figures


def fleet(bench):
    for contender in bench.contenders("floor", "io2mqtt", "mqmgateway", "node-red"):
        sim = bench.fleet(bench.size(500))
        with bench.running(contender, sim, 100) as (gateway, observer):
            yield "fleet", contender, busy_figures(bench, gateway, sim, observer, sim.names)
            sim.control("move", rate=0.2, noise=True)
            yield "noisy", contender, measure_polling(gateway, sim, observer, sim.names, 100, bench.seconds)
            sim.move(0.2)
            if contender == "io2mqtt":
                mute = sim.names[::5]
                for name in mute:
                    sim.mute(name)
                time.sleep(6)  # until they have gone offline, and been dialled anew
                others = [name for name in sim.names if name not in mute]
                yield "mute", contender, busy_figures(bench, gateway, sim, observer, others)


def at_the_same_time(bench, work, count, rate, measure):
    """For light work, where the machine drifts by more between two turns than the gateways differ. Each has a broker
    and a fleet of its own. measure(gateway, sim, observer, place) gives the figures."""
    names = bench.contenders("io2mqtt", "mqmgateway")
    with contextlib.ExitStack() as stack, concurrent.futures.ThreadPoolExecutor() as pool:
        sims = [bench.fleet(count, rate, place) for place in range(len(names))]
        rigs = [stack.enter_context(bench.running(name, sim, 100)) for name, sim in zip(names, sims)]
        jobs = [pool.submit(measure, gateway, sims[place], observer, place)
                for place, (gateway, observer) in enumerate(rigs)]
        return [(work, name, job.result()) for name, job in zip(names, jobs)]


def quiet(bench):
    def measure(_gateway, sim, observer, place):
        def pause(number):
            """Over one in a hundred follow a second of silence, so that p99 shows a client that dozes off."""
            return 1.05 if number % 60 == 15 + 30 * place else 0.015
        return measure_commands(sim, observer, command_schedule(sim.names, 4 * bench.seconds, pause, seed=place))
    return at_the_same_time(bench, "quiet", 1, 0, measure)


def small(bench):
    def measure(gateway, sim, observer, _place):
        return measure_polling(gateway, sim, observer, sim.names, 100, 2 * bench.seconds)
    return at_the_same_time(bench, "small", 5, 0.2, measure)


def with_signals(module):
    """A rate of each counter, and a threshold of each rate. The idle rates are 0, not null, when measuring begins."""
    numbers = range(1, 9)
    return {**module, "derived": {
        **{f"flow{n}": {"rate": f"count{n}", "per": "min", "zero_after_s": 15} for n in numbers},
        **{f"leak{n}": {"threshold": f"flow{n}", "above": 0, "for_s": 7200} for n in numbers}}}


def flows_right_percent(observer, names):
    """How many of the modules last showed the flow of their pulses to within 5%."""
    last = {line.module: line.payload for line in observer.refresh().got if line.leaf == "state"}
    flows = [json.loads(last.get(name, "{}")).get("flow8") or 0 for name in names]
    return 100 * sum(abs(flow * PULSE_EVERY / 60 - 1) <= 0.05 for flow in flows) / len(names)


def signals(bench):
    """Both gateways run at once, each on a fleet of its own, so that the machine's drift is not taken for a cost."""
    works = {"no signals": lambda module: module, "signals": with_signals}
    seconds = PULSE_EVERY * math.ceil(bench.seconds / PULSE_EVERY)
    with contextlib.ExitStack() as stack, concurrent.futures.ThreadPoolExecutor() as pool:
        rigs = {}
        for place, (work, entry) in enumerate(works.items()):
            sim = bench.fleet(bench.size(500), 0, place)
            sim.control("move", rate=0, pulse_hz=1 / PULSE_EVERY)
            rigs[work] = (sim, *stack.enter_context(bench.running("io2mqtt", sim, 100, map(entry, sim.modules))))
        time.sleep(2 * PULSE_EVERY)  # until each rate has had the two pulses that it needs
        jobs = {work: pool.submit(measure_polling, gateway, sim, None, sim.names, 100, seconds)
                for work, (sim, gateway, _) in rigs.items()}
        figures = {work: job.result() for work, job in jobs.items()}
        sim, _, observer = rigs["signals"]
        figures["signals"]["flows_right_percent"] = flows_right_percent(observer, sim.names)
        return [(work, "io2mqtt", figures[work]) for work in works]


def trigger(bench):
    """The first input of each module switches the first relay of the next, so each ON crosses to another link."""
    sim = bench.fleet(bench.size(500), 0)
    sim.control("set", input=1, value=False)
    sources = dict(zip(sim.names, [sim.names[-1], *sim.names]))
    modules = [{**module, "points": {"do1": {"triggers": [
        {"input": f"{sources[module['name']]}/di1", "when": when, "do": action}
        for when, action in (("rise", "on"), ("fall", "off"))]}}} for module in sim.modules]
    with bench.running("io2mqtt", sim, 100, modules):
        yield "trigger", "io2mqtt", measure_triggers(sim, sources, 100, PRESS_EVERY, bench.seconds)


def scaling(bench):
    for count in (50, 500, 5000):
        sim = bench.fleet(bench.size(count), 0.02)
        with bench.running("io2mqtt", sim, 1000) as (gateway, observer):
            yield f"scaling {count}", "io2mqtt", measure_polling(gateway, sim, observer, sim.names, 1000, bench.seconds)


def large(bench):
    """Here with discovery for Home Assistant too, as a user would first start it."""
    count = bench.size(10_000)
    for work in ("dialled", "dialling in"):
        with bench.watched_broker("availability", "state") as (broker, observer), contextlib.ExitStack() as stack:
            more = {"home_assistant": {"enabled": True}}
            if work == "dialled":
                sim = bench.fleet(count, 0.01)
                modules = sim.modules
            else:
                port = free_port()
                more["listeners"] = [{"port": port}]
                modules = [{"name": f"n7282p-{serial}", "dial_in": {"serial_number": serial}}
                           for serial in range(1, count + 1)]
            began = time.monotonic()
            gateway = stack.enter_context(start_io2mqtt(bench.folder("io2mqtt"), broker, modules, 1000, **more))
            if work == "dialling in":
                wait_until(lambda: is_listening(port), "the listener")
                sim = stack.enter_context(Sim(bench.folder("sim"), f"N7282P:{count}", rate=0.01, first_serial=1,
                                              dial=port, timestamps=True))
            online = wait_for_all(gateway, observer, sim.names, lambda line: line.payload == "online")
            figures = measure_polling(gateway, sim, observer, sim.names, 1000, bench.seconds)
            figures["threads"] = gateway.status("Threads")
            yield work, "io2mqtt", figures | ({"all_online_s": online - began} if online else {})


def outbox_depth(gateway):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://127.0.0.1:{gateway.config['http']['port']}/metrics") as answer:
        return int(re.search(r"^io2mqtt_outbox_messages (\d+)", answer.read().decode(), re.M)[1])


def fill_outbox(bench, count):
    """Has a gateway collect real events while it has no broker. Gives its state folder."""
    sim = bench.fleet(50, rate=400)
    with prepare_io2mqtt(bench.folder("filler"), f"mqtt://127.0.0.1:{free_port()}", sim.modules, 20,
                         store={"history_s": 0}).start() as gateway:
        wait_until(lambda: is_listening(gateway.config["http"]["port"]), "the console")
        wait_until(lambda: outbox_depth(gateway) >= count, "the outbox to fill", timeout=300, interval=0.1)
    sim.control("record", clear=True)
    return gateway.state_dir


def delivery_rate(observer, count):
    """Of the first `count` events. Waits for them without reading, which would take time from the sender."""
    size = -1
    while size != (size := observer.record_size()):
        time.sleep(1.5)
    events = [line.at for line in observer.refresh().got if line.leaf == "event"][:count]
    return {"delivered_percent": 100 * len(events) / count,
            "events_per_s": (len(events) - 1) / (events[-1] - events[0])}


def outbox(bench):
    count = bench.size(100_000)
    bench.full_store = bench.full_store or fill_outbox(bench, count)
    with bench.watched_broker("event") as (broker, observer):
        subprocess.run([BUILD / "bench-paho", str(broker.port), str(count)], check=True)
        yield "outbox", "bare Paho", delivery_rate(observer, count)

    sim = bench.fleet(50, rate=0)
    with bench.running("io2mqtt", sim, 1000) as (gateway, _):
        empty = memory_figures(gateway)
    with bench.watched_broker("event", "result", "availability") as (broker, observer):
        gateway = prepare_io2mqtt(bench.folder("io2mqtt"), broker.url, sim.modules, 1000)
        shutil.copytree(bench.full_store, gateway.state_dir, dirs_exist_ok=True)
        with gateway.start():
            wait_for_all(gateway, observer, sim.names, lambda line: line.payload == "online")
            schedule = command_schedule(sim.names, 2, lambda _: 0.02)
            figures = measure_commands(sim, observer, schedule) | delivery_rate(observer, count)
            answered = sum(line.leaf == "result" and '"ok":true' in line.payload for line in observer.got)
            full = memory_figures(gateway)
            figures |= full | {name.replace("_mb", "_over_empty_mb"): full[name] - empty[name] for name in full}
            yield "outbox", "io2mqtt", {**figures, "commands_answered_percent": 100 * answered / len(schedule)}


WORKS = {work.__name__: work for work in (fleet, quiet, small, signals, trigger, large, scaling, outbox, server)}
