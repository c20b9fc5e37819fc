"""What the tests of triggers, controls and covers share."""
import re

from harness import wait_until


def trigger(source, when, action, **keys):
    return {"input": source, "when": when, "do": action, **keys}


def rule_events(mqtt, name):
    """(point, value, by) of each, without those that came twice."""
    unique = {message.json["seq"]: message.json for message in mqtt.all(f"{name}/event")}
    return [(event["point"], event["value"], event["by"]) for event in unique.values() if event["type"] == "rule"]


def wait_rule_events(mqtt, name, *expected):
    """These are all that the module has sent."""
    __tracebackhide__ = True
    wait_until(lambda: len(rule_events(mqtt, name)) >= len(expected), lambda: f"more than {rule_events(mqtt, name)}")
    assert rule_events(mqtt, name) == list(expected)


def wait_problem(mqtt, pattern):
    __tracebackhide__ = True
    mqtt.wait_latest("gateway/info", lambda info: any(re.search(pattern, text) for text in info.json["problems"]))


def let_polls_pass(modules, name, count=5):
    first = modules.record(name)["polls"]
    wait_until(lambda: modules.record(name)["polls"] >= first + count, f"{count} more polls")


def relay_counts(modules, name, field):
    """The simulator's "on" or "rises" for each relay of a module."""
    return [relay[field] for relay in modules.record(name)["relays"]]
