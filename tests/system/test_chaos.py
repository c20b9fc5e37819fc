"""Fifty modules under random faults, held against the simulator's own record.

IO2MQTT_CHAOS_SECONDS and IO2MQTT_CHAOS_SEED choose the length and the faults. The gateway is killed only in the first
third, so that its last process lives long enough to show whether it grows.
"""
import collections
import datetime
import heapq
import itertools
import json
import os
import random
import statistics
import time
from pathlib import Path

import paho.mqtt.client as paho
import pytest

from harness import Broker, Gateway, wait_until

SECONDS = float(os.environ.get("IO2MQTT_CHAOS_SECONDS", 60))
SEED = int(os.environ.get("IO2MQTT_CHAOS_SEED", 1))
RELAY = 116
MAY_HAVE_WRITTEN = {"ok", "outcome_unknown", "not_confirmed"}
# A command may wait 5 s in the gateway, and then take a few exchanges of 1 s at most.
LATEST_WRITE = 8
LOST_TO_A_KILL = 2  # one second, and one for a machine under load
GUARDED = 20  # modules
MAX_ON = 2
PULSE = 0.3
# No outage of the broker lasts long enough for the failsafe, so any write of it is unasked.
GUARDS = {"do1": {"interlock": "pair", "max_on_s": MAX_ON},
          "do2": {"interlock": "pair", "failsafe": {"value": True, "after_s": 30}}}
LATE_OFF = 3  # for a machine under load
RULED = slice(10, 20)  # These modules get no commands. The inputs of each switch the relays of the next.
LATEST_READING = 5  # A module's values count for this long after its last reply.

State = collections.namedtuple("State", "time totals levels")


def stamp(body):
    return datetime.datetime.fromisoformat(body["ts"]).timestamp()


def ruled_sources(modules):
    """For each module that has rules, the module whose inputs they watch."""
    names = modules.names[RULED]
    return dict(zip(names, [names[-1], *names]))


def rules_on(source):
    return {"do1": {"triggers": [{"input": f"{source}/di1", "when": "rise", "do": "toggle"}]},
            "do2": {"control": {"by": f"{source}/di2"}}}


class Consumer:
    """A subscriber with a lasting session, so the broker keeps for it what comes while it is away."""

    def __init__(self, port):
        self.events = collections.defaultdict(dict)
        self.results = collections.defaultdict(list)
        self.states = collections.defaultdict(list)
        self.availability = {}
        self.faults = []
        self.client = paho.Client("consumer", clean_session=False)
        self.client.on_connect = lambda *_: self.client.subscribe(
            [(f"io2mqtt/+/{topic}", qos)
             for topic, qos in [("event", 1), ("result", 1), ("state", 0), ("availability", 1)]])
        self.client.on_message = self._take
        self.client.reconnect_delay_set(0.05, 0.1)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()

    def _take(self, _client, _data, message):
        _, name, topic = message.topic.split("/")
        if topic == "availability":
            self.availability[name] = message.payload.decode()
            return
        body = json.loads(message.payload)
        if topic == "result":
            self.results[body["id"]].append(body)
        elif topic == "event":
            body.pop("replayed", None)
            if self.events[name].setdefault((body["epoch"], body["seq"]), body) != body:
                self.faults.append(f"{name} gave one number to two events: {body}")
        else:
            self.states[name].append(State(stamp(body), *(
                [body[f"{point}{number}"] for number in range(1, 9)] for point in ("count", "di"))))

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


class Chaos:
    """Makes the faults and the commands, and notes them."""

    def __init__(self, modules, broker, daemon, consumer):
        self.modules, self.broker, self.daemon, self.consumer = modules, broker, daemon, consumer
        self.random = random.Random(SEED)
        self.made = collections.Counter()
        self.commands = []
        self.kills = []
        self.freezes = []
        self.samples = []
        self.outages = collections.defaultdict(list)  # when each module could not be reached
        self.sources = ruled_sources(modules)
        self.presses = collections.defaultdict(list)
        self.levels = {name: [(0, False)] for name in self.sources}  # since when input 2 had which level
        self._wall_ahead = time.time() - time.monotonic()
        self._agenda = []
        self._order = itertools.count()

    def _at(self, moment, action, *arguments):
        heapq.heappush(self._agenda, (moment, next(self._order), action, arguments))

    def _moments(self, pause, end):
        moment = 0
        while (moment := moment + pause * self.random.uniform(0.5, 1.5)) < end:
            yield moment

    def run(self):
        """The whole agenda is drawn first, so that a seed gives the same faults however fast the machine is."""
        for moment in self._moments(0.5, SECONDS):
            name = self.random.choice(self.modules.names)
            self._at(moment, self.random.choice([self.modules.cut, self.modules.mute]), name)
            self._at(moment, self.note_outage, name)
            self._at(moment + self.random.uniform(0.1, 5), self.modules.restore, name)
        for moment in self._moments(9, SECONDS):
            self._at(moment, self.freeze_broker)
            self._at(moment + self.random.uniform(0.5, 4), self.random.choice([self.thaw_broker, self.restart_broker]))
        for moment in self._moments(min(5 + SECONDS / 100, SECONDS / 6), SECONDS / 3):
            self._at(moment, self.kill_gateway)
        for moment in self._moments(13, SECONDS):
            self._at(moment, self.daemon.reload)
        commanded = [name for name in self.modules.names if name not in self.sources]
        for moment in self._moments(0.1, SECONDS):
            self._at(moment, self.command, self.random.choice(commanded), self.random.choice([1, 2]))
        for name, action in itertools.product(self.sources, (self.press, self.flip_level)):
            for moment in self._moments(2 if action == self.press else 7, SECONDS):
                self._at(moment, action, name)
        for moment in range(int(SECONDS / 2), int(SECONDS)):
            self._at(moment, self.sample)
        started = time.monotonic()
        while self._agenda:
            moment, _, action, arguments = heapq.heappop(self._agenda)
            time.sleep(max(0, started + moment - time.monotonic()))
            action(*arguments)
            self.made[action.__name__] += 1

    def note_outage(self, name):
        """A fault lasts 5 s at most."""
        self.outages[name].append((time.monotonic(), time.monotonic() + 5))

    def freeze_broker(self):
        self.freezes.append([time.monotonic(), None])
        self.broker.freeze()

    def thaw_broker(self):
        self.broker.thaw()
        self.freezes[-1][1] = time.monotonic()

    def restart_broker(self):
        """In order, so that it keeps what it has acknowledged."""
        self.broker.process.terminate()
        self.thaw_broker()
        self.broker.wait()
        self.broker.start()

    def kill_gateway(self):
        start = time.monotonic()
        self.daemon.kill()
        self.kills.append(time.time())
        self.daemon.start()
        for name in self.modules.names:
            self.outages[name].append((start, time.monotonic()))

    def command(self, name, relay):
        number = len(self.commands)
        self.commands.append((number, name, relay, time.monotonic()))
        value = "TOGGLE" if relay == 1 else {"pulse_ms": round(PULSE * 1000)}
        self.consumer.client.publish(f"io2mqtt/{name}/set", json.dumps({f"do{relay}": value, "id": number}))

    def press(self, name):
        self.presses[name].append(time.monotonic())
        self.modules.pulses(name, 1, 1)

    def flip_level(self, name):
        level = not self.levels[name][-1][1]
        self.levels[name].append((time.monotonic(), level))
        self.modules.set_input(name, 2, level)

    def monotonic(self, wall_time):
        return wall_time - self._wall_ahead

    def events(self, name, **fields):
        """(monotonic time, event) of those that have these fields."""
        return [(self.monotonic(stamp(event)), event) for event in list(self.consumer.events[name].values())
                if fields.items() <= event.items()]

    def was_away(self, name, start, end):
        return any(began < end and start < ended for began, ended in self.outages[name])

    def sample(self):
        # Each link's thread has a table of descriptors of its own.
        tables = {frozenset(opened(task)) for task in Path(f"/proc/{self.daemon.pid}/task").iterdir()}
        self.samples.append((self.daemon.status("VmRSS"), self.daemon.status("Threads"), len(set().union(*tables))))


def opened(task):
    try:
        return [os.readlink(entry) for entry in (task / "fd").iterdir()]
    except OSError:
        return []


def edges_unaccounted(chaos, name):
    """Within each run of the gateway, but for its last second, the events must add up to what the totals gained."""
    events = [(stamp(event), event) for event in list(chaos.consumer.events[name].values())]
    wrong = []
    for start, end in itertools.pairwise([0, *chaos.kills, float("inf")]):
        states = [state for state in chaos.consumer.states[name] if start < state.time < end - LOST_TO_A_KILL]
        if not states:
            continue
        first, last = states[0], states[-1]
        for index in range(8):
            own = [event for at, event in events if first.time < at <= last.time and event["point"] == f"di{index + 1}"]
            rises = last.totals[index] - first.totals[index]
            truth = rises, rises + first.levels[index] - last.levels[index]
            told = sum(event["rises"] for event in own), sum(event["falls"] for event in own)
            # A wrap that lands on 0 in a break is told some seconds late, so levels there say nothing about falls.
            at_a_wrap = any((state.totals[index] + 6) % 65536 < 8 < state.totals[index] for state in (first, last))
            if told[0] != truth[0] or (told[1] != truth[1] and not at_a_wrap):
                wrong.append(f"{name} di{index + 1} from {first.time}: {told} edges in events, {truth} in truth")
    return wrong


def check_order(chaos, name):
    events = list(chaos.consumer.events[name].values())
    assert len({event["epoch"] for event in events}) == 1
    others = {"guard"} if is_guarded(chaos, name) else {"rule"} if name in chaos.sources else set()
    assert {event["type"] for event in events} - others == {"input"}
    for before, after in itertools.pairwise(events):
        assert after["seq"] > before["seq"]
        assert after["seq"] == before["seq"] + 1 or any(stamp(before) < kill < stamp(after) for kill in chaos.kills)
    for before, after in itertools.pairwise(chaos.consumer.states[name]):
        assert after.time < before.time or all(new >= old for new, old in zip(after.totals, before.totals))


def is_guarded(chaos, name):
    return name in chaos.modules.names[-GUARDED:]


def times_on(record):
    """When relay 1 was switched on, and when it was next written."""
    writes = [write for write in record["writes"] if write["address"] == RELAY]
    return [(on["at"], then["at"]) for on, then in itertools.pairwise([*writes, {"at": float("inf")}])
            if on["values"] == [1]]


def check_guards(chaos, name, record):
    """The two relays are never on together, and the first is not on beyond its time while the module answers."""
    pulses = [write["at"] for write in record["writes"] if write["address"] == RELAY + 1 and write["values"] == [1]]
    for on, off in times_on(record):
        assert not any(on - PULSE < pulse < off for pulse in pulses), f"{name}: both relays were on"
        latest = on + MAX_ON + LATE_OFF
        for start, end in sorted(chaos.outages[name]):
            if start < latest:
                latest = max(latest, end + LATEST_WRITE)
        assert off < latest, f"{name}: relay 1 was on for {off - on} s"


def check_writes(chaos, name, record):
    """Each write but a due OFF has a command of its own, in time; each confirmed command has a write."""
    due_offs = {off for on, off in times_on(record) if off - on >= MAX_ON and is_guarded(chaos, name)}
    for relay in (1, 2):
        writes = [write["at"] for write in record["writes"]
                  if write["address"] == RELAY + relay - 1 and (relay == 1 or write["values"] == [1])]
        commands = [(number, sent) for number, to, which, sent in chaos.commands if (to, which) == (name, relay)]
        outcomes = {number: {result.get("error", "ok") for result in chaos.consumer.results[number]}
                    for number, _ in commands}
        assert all(len(outcome) <= 1 for outcome in outcomes.values()), f"{name}: a command has two results"
        assert len(writes) >= list(outcomes.values()).count({"ok"})
        may_write = [sent for number, sent in commands if outcomes[number] <= MAY_HAVE_WRITTEN]
        for written in (written for written in writes if written not in due_offs):
            while may_write and written > handed_over(chaos, may_write[0]) + LATEST_WRITE:
                may_write.pop(0)
            assert may_write and may_write.pop(0) < written, f"{name}: relay {relay} was written late, twice or unasked"
    assert all(write["address"] in (RELAY, RELAY + 1, 121) for write in record["writes"])


def writes_to(record, relay):
    return [(write["at"], write["values"] == [1]) for write in record["writes"]
            if write["address"] == RELAY + relay - 1]


def check_trigger(chaos, name, record):
    """Each write has a live edge of its own, shortly before it."""
    source = chaos.sources[name]
    told = chaos.events(source, type="input", point="di1")
    edges = [at for at, event in told if not event.get("late")]
    for kill in map(chaos.monotonic, chaos.kills):
        last_told = max((at for at, _ in told if at < kill), default=0)
        edges += [max(at, kill - LOST_TO_A_KILL) for at in chaos.presses[source] if last_told < at < kill]
    spans = [(at, at + (LATEST_WRITE if chaos.was_away(name, at, at + LATE_OFF) else LATE_OFF)) for at in sorted(edges)]
    for written, _ in writes_to(record, 1):
        spans = [(edge, latest) for edge, latest in spans if written < latest]
        assert spans and spans.pop(0)[0] < written, f"{name}: a trigger acted late, twice or with no edge at {written}"


def check_control(chaos, name, record):
    """Each write is of a level that the source had lately, or an OFF for a source that was away."""
    source = chaos.sources[name]
    spans = list(itertools.pairwise([*chaos.levels[source], (float("inf"), None)]))
    for written, value in writes_to(record, 2):
        was_away = chaos.was_away(source, written - LATEST_READING - LATEST_WRITE, written)
        since = written - LATE_OFF - (LATEST_READING if was_away else 0)
        had_level = any(level == value and start < written and since < end for (start, level), (end, _) in spans)
        # An OFF is owed for as long as its own module is away.
        may_be_off = was_away or chaos.was_away(name, written - LATEST_WRITE, written)
        assert had_level or (not value and may_be_off), f"{name}: the control wrote {value} at {written} for no reason"


def check_causes(chaos, name, record):
    """Each write has an event that names its cause, unless a fault took the write's reply or the event."""
    assert all(write["address"] in (RELAY, RELAY + 1) for write in record["writes"])
    for relay in (1, 2):
        events = chaos.events(name, type="rule", point=f"do{relay}", by=f"{chaos.sources[name]}/di{relay}")
        for written, value in writes_to(record, relay):
            is_told = any(event["value"] == value and -0.01 < at - written < LATE_OFF for at, event in events)
            assert is_told or chaos.was_away(name, written, written + LOST_TO_A_KILL), (
                f"{name}: no event tells why relay {relay} was written at {written}")


def handed_over(chaos, sent):
    """A frozen broker holds a command back, which the gateway cannot know."""
    return next((end for start, end in chaos.freezes if start - 1 <= sent <= end), sent)


def check_flat(samples):
    third = len(samples) // 3
    early, late = ([statistics.median(column) for column in zip(*part)] for part in (samples[:third], samples[-third:]))
    print("kB, threads, descriptors:", early, "then", late)
    assert late[0] <= early[0] + 1024
    assert late[1] <= early[1] + 2
    assert late[2] <= early[2] + 5


@pytest.mark.unsanitized
def test_totals_events_and_writes_agree_with_the_modules_after_chaos(sim, cleanup, tmp_path):
    modules = sim("N7282P:50", seed=SEED)
    broker = cleanup.enter_context(Broker(tmp_path / "broker", f"persistence true\npersistence_location {tmp_path}/"))
    broker.start()
    consumer = Consumer(broker.port)
    cleanup.callback(consumer.close)
    for name in modules.names:
        modules.pulses(name, 7, 65530)
    for entry in modules.modules[-GUARDED:]:
        entry["points"] = GUARDS
    sources = ruled_sources(modules)
    for entry in modules.modules[RULED]:
        entry["points"] = rules_on(sources[entry["name"]])
    daemon = cleanup.enter_context(Gateway(tmp_path / "gateway", broker.url, {
        "modules": modules.modules, "mqtt": {"keepalive_s": 5}, "home_assistant": {"enabled": False}})).start()
    wait_until(lambda: len(consumer.states) == 50, "every module's first state")
    for name in modules.names:
        modules.move(0 if name in sources else 1, name)
    for name in modules.names[:3]:
        modules.control("move", name, rate=1, pulse_hz=1500)

    chaos = Chaos(modules, broker, daemon, consumer)
    chaos.run()
    modules.move(0)
    check_flat(chaos.samples)
    records = modules.records()

    def totals_off():
        return [name for name, record in records.items() if consumer.states[name][-1][1:] != tuple(
            [truth[field] for truth in record["inputs"]] for field in ("rises", "level"))]

    def events_off():
        return [line for name in modules.names for line in edges_unaccounted(chaos, name)]

    def pulses_unfinished():
        return [name for name, record in modules.records().items()
                if name not in sources and (record["relays"][1]["on"] or record["relays"][1]["pulse_ms"])]

    def controls_off_level():
        now = modules.records()
        return [name for name, source in sources.items()
                if now[name]["relays"][1]["on"] != now[source]["inputs"][1]["level"]]

    def limits_unfinished():
        return [name for name, record in modules.records().items()
                if is_guarded(chaos, name) and record["relays"][0]["on"]]
    for off in (totals_off, events_off, pulses_unfinished, limits_unfinished, controls_off_level):
        wait_until(lambda: not off(), lambda: f"{off.__name__}: {off()}", timeout=60, interval=0.5)
    # With the faults over, every press acts.
    wait_until(lambda: all(consumer.availability[name] == "online" for name in sources), "the modules to be back")
    before = {name: len(writes_to(modules.record(name), 1)) for name in sources}
    for name in sources:
        chaos.press(name)
    for name in sources:
        wait_until(lambda: len(writes_to(modules.record(name), 1)) > before[name], f"the trigger of {name}")
        wait_until(lambda: chaos.events(name, type="rule", point="do1")[-1][0] > chaos.presses[sources[name]][-1]
                   and not events_off(), f"the events of {name}")

    outcomes = collections.Counter(results[0].get("error", "ok") for results in consumer.results.values() if results)
    print(f"seed {SEED}:", dict(chaos.made), dict(outcomes), sum(map(len, consumer.events.values())), "events")
    assert outcomes["ok"] > 0 and chaos.kills
    assert consumer.faults == []
    for name, record in modules.records().items():
        check_order(chaos, name)
        for check in (check_trigger, check_control, check_causes) if name in sources else (check_writes,):
            check(chaos, name, record)
        if is_guarded(chaos, name):
            check_guards(chaos, name, record)
    assert any(event.get("guard") == "max_on" for events in consumer.events.values() for event in events.values())
