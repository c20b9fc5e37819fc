"""Measures io2mqtt beside other gateways, on one simulated fleet and one Mosquitto. Started by tests/bench/run."""
import argparse
import collections
import contextlib
import json
import os
import platform
import re
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

import contenders
import report
from harness import BUILD
from works import WORKS, Bench


def positive(text):
    if int(text) < 1:
        raise ValueError
    return int(text)


def parse_options():
    rows = [*WORKS, "bridge"]
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__.partition(" Started")[0])
    parser.add_argument("--rows", nargs="+", choices=rows, default=rows, help="the work to measure (default: all)")
    parser.add_argument("--contenders", nargs="+", choices=contenders.CONTENDERS,
                        help="who runs the rows fleet, quiet and small (default: all that are at hand)")
    parser.add_argument("--repeats", type=positive, default=3, help="runs to take the median of (default: 3)")
    parser.add_argument("--seconds", type=positive, default=6, help="the length of each measurement (default: 6)")
    parser.add_argument("--shrink", type=positive, default=1, metavar="N",
                        help="divide the large fleets and the outbox by N, to try the benchmark itself")
    parser.add_argument("--output", type=Path, default=BUILD / "bench-results", metavar="FOLDER",
                        help="for results.json, results.md, results.svg and the log (default: %(default)s)")
    options = parser.parse_args()
    at_hand = [name for name in contenders.CONTENDERS if name != "mqmgateway" or contenders.MQMGATEWAY]
    options.contenders = options.contenders or at_hand
    if not set(options.contenders) <= set(at_hand):
        parser.error("set IO2MQTT_BENCH_MQMGATEWAY to the path of modmqttd")
    if "mqmgateway" in options.contenders and not os.access(contenders.MQMGATEWAY, os.X_OK):
        parser.error(f"IO2MQTT_BENCH_MQMGATEWAY names {contenders.MQMGATEWAY}, which is not a program")
    # The bridges run last, and a failure there would cost all the figures before it.
    if "bridge" in options.rows and (mbusd := os.environ.get("IO2MQTT_BENCH_MBUSD")) and not shutil.which(mbusd):
        parser.error(f"IO2MQTT_BENCH_MBUSD names {mbusd}, which is not a program")
    return options


def machine():
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.M)
    return (f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}, Linux {platform.release()}, "
            f"load {os.getloadavg()[0]:.1f} at the start")


def collect(options):
    """{work: {contender: [figures of each run]}}. Contenders take turns, so that the machine's drift hits all alike."""
    runs = collections.defaultdict(lambda: collections.defaultdict(list))
    began = time.monotonic()
    # Not in the temporary folder, which may be in memory and would spare the store its disk.
    with tempfile.TemporaryDirectory(dir=options.output) as folder, Bench(options, Path(folder)) as bench:
        for repeat in range(options.repeats):
            for row in filter(options.rows.__contains__, WORKS):
                for work, contender, figures in WORKS[row](bench):
                    runs[work][contender].append(figures)
                    shown = " ".join(f"{name}={report.number(value)}" for name, value in figures.items())
                    print(f"{time.monotonic() - began:4.0f} s, run {repeat + 1}, {work}, {contender}: {shown}",
                          file=sys.stderr)
    return runs


def medians(runs):
    """A figure that one of the runs lacks has no median."""
    return {name: statistics.median(run[name] for run in runs) for name in runs[0] if all(name in run for run in runs)}


def main():
    options = parse_options()
    options.output.mkdir(parents=True, exist_ok=True)
    if "fleet" in options.rows and "node-red" in options.contenders:
        contenders.install_node_red()
    hardware = machine()
    # The harness prints the end of each process's log.
    with (options.output / "log").open("w") as log, contextlib.redirect_stdout(log):
        runs = collect(options)
    figures = {work: {name: medians(each) for name, each in by_name.items()} for work, by_name in runs.items()}
    verdicts = report.judge(figures)
    text = f"Medians of {options.repeats} runs of {options.seconds} s on {hardware}.\n\n"
    if options.shrink > 1:
        text += f"A trial: the large fleets and the outbox are 1/{options.shrink} of the sizes named.\n\n"
    text += report.tables(figures, verdicts)
    bridges = []
    if "bridge" in options.rows:
        import bridge
        bridges = bridge.measure(str(BUILD / "io2mqtt"), options.repeats, options.seconds / 3)
        text += "\n" + bridge.report(bridges)

    results = {"machine": hardware, "options": vars(options), "targets": verdicts, "medians": figures, "runs": runs,
               "bridge": bridges}
    (options.output / "results.json").write_text(json.dumps(results, indent=1, default=str))
    (options.output / "results.md").write_text(text)
    (options.output / "results.svg").write_text(report.plot(figures))
    print(f"{text}\nThe results are in {options.output}")


if __name__ == "__main__":
    main()
