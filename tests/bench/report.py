"""The targets, and the results as tables and as a plot. `figures` is {work: {contender: {figure: median}}}."""
import dataclasses
from xml.sax.saxutils import escape

TITLES = {
    "fleet": "500 modules at 100 ms", "noisy": "The same, every reply different",
    "mute": "The same, 100 of them mute", "quiet": "One quiet module",
    "small": "5 modules at 100 ms", "dialled": "10,000 modules at 1 s, dialled",
    "dialling in": "10,000 modules at 1 s, dialling in", "scaling 50": "50 modules at 1 s",
    "scaling 500": "500 modules at 1 s", "scaling 5000": "5,000 modules at 1 s", "outbox": "100,000 events waiting",
    "server": "One module behind a Modbus server",
    "no signals": "500 modules with a pulse every 10 s", "signals": "The same, with 8 rates and 8 thresholds each",
    "trigger": "500 modules, each switching the next",
}
LABELS = {
    "polls_made_percent": "polls made, %", "changes_seen_percent": "changes seen, %",
    "cpu_per_poll_us": "CPU a poll, µs", "cpu_percent": "CPU, % of a core",
    "memory_mb": "peak resident size, MB", "own_memory_mb": "own memory, MB",
    "state_p50_ms": "reply to subscriber p50, ms", "state_p99_ms": "reply to subscriber p99, ms",
    "commands_written_percent": "commands written, %", "command_p50_ms": "command to write p50, ms",
    "command_p99_ms": "command to write p99, ms", "all_online_s": "all online, s", "events_per_s": "events a second",
    "delivered_percent": "events delivered, %", "commands_answered_percent": "commands answered, %",
    "memory_over_empty_mb": "peak resident size over an empty outbox, MB",
    "own_memory_over_empty_mb": "own memory over an empty outbox, MB", "threads": "threads",
    "direct_p50_us": "request straight to the module p50, µs", "added_p50_us": "added to a request p50, µs",
    "requests_per_s": "requests a second, 64 clients", "least_share_percent": "slowest client's share of the mean, %",
    "flows_right_percent": "rates within 5%, %", "presses_written_percent": "presses that switched, %",
    "trigger_p50_ms": "reply with a press to its ON p50, ms", "trigger_p99_ms": "reply with a press to its ON p99, ms",
}
# A measurement may begin or end in the middle of a burst of polls.
EVERY_POLL = 99


@dataclasses.dataclass
class Target:
    """io2mqtt's figure is held against `bound`, times the same figure of `of`, a (work, contender), if one is given."""
    work: str
    figure: str
    at_most: bool
    bound: float
    of: tuple = ()

    def judge(self, figures):
        ours = figures[self.work]["io2mqtt"].get(self.figure)
        limit, text = self.bound, number(self.bound)
        if self.of:
            work, contender = self.of
            theirs = figures.get(work, {}).get(contender, {}).get(self.figure)
            limit = None if theirs is None else self.bound * theirs
            text = f"{number(limit)} ({self.bound:g} × {contender if work == self.work else TITLES[work]})"
        met = ours is not None and limit is not None and (ours <= limit if self.at_most else ours >= limit)
        return {"work": TITLES[self.work], "figure": LABELS[self.figure], "io2mqtt": ours,
                "own": figures[self.work]["io2mqtt"].get(f"own_{self.figure}"),
                "target": f"{'at most' if self.at_most else 'at least'} {text}",
                "verdict": "not measured" if limit is None else "met" if met else "missed"}


def complete(work):
    return [Target(work, "polls_made_percent", False, EVERY_POLL), Target(work, "changes_seen_percent", False, 100)]


TARGETS = [
    *complete("fleet"),
    Target("fleet", "cpu_per_poll_us", True, 0.45, ("fleet", "mqmgateway")),
    Target("fleet", "cpu_per_poll_us", True, 2, ("fleet", "floor")),
    Target("noisy", "cpu_per_poll_us", True, 3.5, ("noisy", "floor")),
    Target("fleet", "memory_mb", True, 22),
    Target("fleet", "state_p99_ms", True, 1, ("fleet", "mqmgateway")),
    Target("fleet", "commands_written_percent", False, 100),
    Target("fleet", "command_p99_ms", True, 1, ("fleet", "mqmgateway")),
    Target("quiet", "command_p50_ms", True, 1, ("quiet", "mqmgateway")),
    Target("quiet", "command_p99_ms", True, 1, ("quiet", "mqmgateway")),
    *complete("mute"),
    *(Target("mute", figure, True, 1.1, ("fleet", "io2mqtt"))
      for figure in ("cpu_per_poll_us", "state_p99_ms", "command_p99_ms")),
    *(target for work in ("dialled", "dialling in") for target in (
        Target(work, "all_online_s", True, 20), Target(work, "polls_made_percent", False, EVERY_POLL),
        Target(work, "memory_mb", True, 150), Target(work, "threads", True, 24))),
    Target("small", "cpu_percent", True, 1, ("small", "mqmgateway")),
    Target("small", "memory_mb", True, 16),
    Target("signals", "cpu_percent", True, 1.3, ("no signals", "io2mqtt")),
    Target("signals", "polls_made_percent", False, EVERY_POLL),
    Target("signals", "flows_right_percent", False, 100),
    Target("trigger", "trigger_p99_ms", True, 5),
    Target("trigger", "presses_written_percent", False, 100),
    Target("trigger", "polls_made_percent", False, EVERY_POLL),
    Target("scaling 500", "cpu_percent", True, 10, ("scaling 50", "io2mqtt")),
    Target("scaling 5000", "cpu_percent", True, 10, ("scaling 500", "io2mqtt")),
    Target("outbox", "delivered_percent", False, 100),
    Target("outbox", "events_per_s", False, 0.6, ("outbox", "bare Paho")),
    Target("outbox", "memory_over_empty_mb", True, 5),
    Target("outbox", "commands_answered_percent", False, 100),
    Target("server", "added_p50_us", True, 200),
    Target("server", "polls_made_percent", False, EVERY_POLL),
]


def number(value):
    return "–" if value is None else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def judge(figures):
    return [target.judge(figures) for target in TARGETS if "io2mqtt" in figures.get(target.work, {})]


def table(head, rows):
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (head, ["---"] * len(head), *rows)) + "\n"


def tables(figures, verdicts):
    def ours(verdict):
        own = "" if verdict["own"] is None else f" (own memory {number(verdict['own'])})"
        return number(verdict["io2mqtt"]) + own
    parts = [table(["Work", "Figure", "io2mqtt", "Target", "Verdict"],
                   [[x["work"], x["figure"], ours(x), x["target"], x["verdict"]] for x in verdicts])]
    for work, contenders in figures.items():
        parts.append(table([TITLES[work], *contenders],
                           [[label, *(number(each.get(figure)) for each in contenders.values())]
                            for figure, label in LABELS.items() if any(figure in x for x in contenders.values())]))
    return "\n".join(parts)


def panels(figures):
    """(title, {bar: value}) for each panel that has something to show."""
    compared = [("fleet", "cpu_per_poll_us"), ("small", "cpu_percent"), ("fleet", "memory_mb"),
                ("fleet", "own_memory_mb"), ("fleet", "state_p99_ms"), ("fleet", "command_p99_ms")]
    found = [(f"{TITLES[work]}: {LABELS[figure]}",
              {name: each[figure] for name, each in figures.get(work, {}).items() if figure in each})
             for work, figure in compared]
    for figure in ("memory_mb", "own_memory_mb", "cpu_percent"):
        found.append((f"io2mqtt at 1 s: {LABELS[figure]}",
                      {f"{int(work.split()[1]):,} modules": each["io2mqtt"][figure]
                       for work, each in figures.items() if work.startswith("scaling")}))
    found.append((f"{TITLES['outbox']}: {LABELS['events_per_s']}",
                  {name: each["events_per_s"] for name, each in figures.get("outbox", {}).items()}))
    return [(title, bars) for title, bars in found if bars]


def plot(figures):
    width, height, longest = 420, 135, 250
    shown = panels(figures)
    shapes = []
    for index, (title, bars) in enumerate(shown):
        left, top = index % 2 * width + 12, index // 2 * height + 24
        shapes.append(f'<text x="{left}" y="{top}" font-weight="bold">{escape(title)}</text>')
        for row, (name, value) in enumerate(bars.items()):
            y, length = top + 12 + 23 * row, max(1, longest * value / max(bars.values()))
            colour = "#1565c0" if name == "io2mqtt" or name.endswith("modules") else "#9aa4ad"
            shapes += [f'<text x="{left + 92}" y="{y + 13}" text-anchor="end">{escape(name)}</text>',
                       f'<rect x="{left + 98}" y="{y}" width="{length:.1f}" height="17" fill="{colour}"/>',
                       f'<text x="{left + 103 + length:.1f}" y="{y + 13}">{number(value)}</text>']
    size = f'width="{2 * width}" height="{(len(shown) + 1) // 2 * height}"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12">',
                      f'<rect {size} fill="white"/>', *shapes, "</svg>\n"])
