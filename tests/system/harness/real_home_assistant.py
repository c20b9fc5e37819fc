"""A real Home Assistant, in a network namespace that has only loopback."""
import json
import os
import select
import subprocess
from pathlib import Path

from .process import Process
from .wait import TIMEOUT, wait_until

PYTHON = os.environ.get("IO2MQTT_HA_PYTHON")


class RealHomeAssistant(Process):
    """It reaches the broker through `broker_socket`. `automations` is a list of YAML texts.

    Leaving its `with` block fails if it has logged a warning or an error.
    """

    def __init__(self, folder, broker_socket, automations=()):
        super().__init__(folder)
        self.broker_socket = broker_socket
        (self.folder / "automations").mkdir()
        for number, text in enumerate(automations):
            (self.folder / f"automations/{number}.yaml").write_text(text)
        (self.folder / "configuration.yaml").write_text(
            "homeassistant: {time_zone: UTC, country: DE}\nhttp: {server_host: 127.0.0.1}\nrecorder:\n"
            "automation: !include_dir_list automations\n")

    def __exit__(self, *exception):
        super().__exit__(*exception)
        assert not self.complaints(), "\n".join(self.complaints()[:20])

    def complaints(self):
        """Its warnings and errors, but for those about its own workings and a slow machine."""
        unrelated = ("aiohttp_fast_zlib", "homeassistant.components.network", "homeassistant.setup: Setup of",
                     "homeassistant.util.executor", "is taking over", "calls async_forward_entry_setups",
                     "The connection was lost",
                     # It clears a removed device's topic once for each disabled entity, and warns of its own messages.
                     "No device components to cleanup")
        return [line for line in self.log.splitlines()
                if line.startswith(("WARNING", "ERROR", "CRITICAL")) and not any(text in line for text in unrelated)]

    def start(self):
        self.spawn(["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh", PYTHON, "-P",
                    Path(__file__).with_name("home_assistant_driver.py"), self.folder, self.broker_socket],
                   stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.version = self.ask("start")
        return self

    def stop(self):
        if self.process is not None:
            self.process.stdin.close()
            assert self.wait(3 * TIMEOUT) == 0, self.log

    def ask(self, method, *arguments):
        """Calls a method of the Driver."""
        self.process.stdin.write(json.dumps([method, *arguments]).encode() + b"\n")
        self.process.stdin.flush()
        line = self.process.stdout.readline() if select.select([self.process.stdout], [], [], 6 * TIMEOUT)[0] else b""
        assert line, f"Home Assistant does not answer:\n{self.log}"
        return json.loads(line)

    def call(self, service, entity_id, **data):
        self.ask("call", service, entity_id, data)

    def wait_states(self, predicate, what):
        """Waits until the dict of all states satisfies the predicate, and gives it."""
        __tracebackhide__ = True
        return wait_until(lambda: predicate(states := self.ask("states")) and states, what, 2 * TIMEOUT, 0.2)

    def shows(self, entity_id, state):
        """Waits for a state, or with None for the entity to have none. Gives its attributes."""
        __tracebackhide__ = True

        def shown(states):
            text = states.get(entity_id, {}).get("state")
            is_number = isinstance(state, (int, float)) and text not in (None, "unknown", "unavailable")
            return float(text) if is_number else text
        return self.wait_states(lambda states: shown(states) == state, lambda: (
            f"{entity_id} to show {state!r}, not {shown(self.ask('states'))!r}")).get(entity_id)
