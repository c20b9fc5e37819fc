"""The shipped flow and the examples of its page, in a real Node-RED."""
import json
import re
import urllib.request

import pytest

from harness import ROOT, TIMEOUT, Process, free_port, wait_until

FLOW = json.loads((ROOT / "config/examples/node-red-flow.json").read_text())
WATER_METER, GATE_OPENER = re.findall(r"```js\n(.*?)```", (ROOT / "docs/node-red.md").read_text(), re.S)
PROGRAM = ROOT / "tests/node-red/node_modules/node-red/red.js"

pytestmark = pytest.mark.unsanitized


class NodeRed(Process):
    """Runs the flow with the examples wired in. What a debug node shows is also published on tap/ITS NAME."""

    def __init__(self, folder, broker_port):
        assert PROGRAM.exists(), "run: npm ci --prefix tests/node-red --ignore-scripts --no-audit --no-fund"
        super().__init__(folder)
        self.port = free_port()
        self.nodes = {node.get("name", node["type"]): node for node in json.loads(json.dumps(FLOW))}
        broker = self.nodes["io2mqtt's broker"]
        broker["port"] = broker_port
        self._add("Water", "function", after="States", func=WATER_METER, outputs=1, wires=[["Litres"]])
        self._add("Litres", "debug")
        self._add("Gate", "function", after="Drop duplicates", func=GATE_OPENER, outputs=1,
                  wires=[[self.nodes["Command and result"]["id"]]])
        for debug in [node for node in self.nodes.values() if node["type"] == "debug"]:
            tap = f"tap/{debug['name']}"
            self._add(tap, "mqtt out", topic=tap, qos="1", retain="false", broker=broker["id"])
            for wires in [wires for node in self.nodes.values() for wires in node.get("wires", [])]:
                wires += [tap] if debug["id"] in wires else []

        settings = {"uiHost": "127.0.0.1", "uiPort": self.port, "flowFile": "flows.json", "credentialSecret": False,
                    "disableEditor": True, "telemetry": {"enabled": False, "updateNotification": False},
                    "externalModules": {"palette": {"allowInstall": False}, "modules": {"allowInstall": False}}}
        (self.folder / "settings.js").write_text(f"module.exports = {json.dumps(settings)};")
        (self.folder / "flows.json").write_text(json.dumps(list(self.nodes.values())))
        self.spawn(["node", PROGRAM, "--userDir", self.folder, "--settings", self.folder / "settings.js"])

    def _add(self, name, kind, after=None, **keys):
        self.nodes[name] = {"id": name, "name": name, "type": kind, "z": self.nodes["tab"]["id"], "x": 0, "y": 0,
                            "wires": [], **keys}
        if after:
            self.nodes[after]["wires"][0].append(name)

    def click(self, name, **message):
        """Clicks an inject node. `message` replaces what it sends."""
        props = [{"p": key, "v": json.dumps(value), "vt": "json"} for key, value in message.items()]
        request = urllib.request.Request(
            f"http://127.0.0.1:{self.port}/inject/{self.nodes[name]['id']}", method="POST",
            data=json.dumps({"__user_inject_props__": props} if props else {}).encode(),
            headers={"Content-Type": "application/json"})
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=TIMEOUT).close()


def test_the_flow_has_only_core_nodes_and_cannot_switch_by_itself():
    assert {node["type"] for node in FLOW} == {"tab", "comment", "mqtt-broker", "mqtt in", "mqtt out", "inject",
                                               "change", "function", "debug"}
    for node in FLOW:
        if node["type"] == "inject":
            assert not (node["once"] or node["repeat"] or node["crontab"])
        if node["type"] == "mqtt out":
            assert (node["retain"], node["qos"]) == ("false", "0")
        if node["type"] == "mqtt-broker":
            assert node["broker"] == "127.0.0.1"


def test_the_flow_watches_switches_and_matches_results(tmp_path, cleanup, broker, mqtt, gateway, sim):
    red = cleanup.enter_context(NodeRed(tmp_path / "node-red", broker.port))
    modules = sim("N7282P:2")
    pump, drive = modules.names
    running = gateway({"modules": [
        {**modules.modules[0], "name": "pump-house", "points": {"count2": {"scale": 0.001}}},
        {**modules.modules[1], "name": "drive"}]})

    def shown(debug, since=0, **fields):
        return mqtt.wait(f"/tap/{debug}", lambda message: fields.items() <= message.json.items(), since).json

    # Inputs: all of them at first, and then the changes.
    red.wait_log("Connected to broker", timeout=4 * TIMEOUT)
    shown("Input", module="pump-house", point="di8", value=False)
    shown("Input", module="drive", point="di8", value=False)
    since = mqtt.mark()
    modules.set_input(pump, 1, True)
    shown("Input", module="pump-house", point="di1", value=True)
    event = shown("Live event", module="pump-house", point="di1", value=True)
    assert len(mqtt.all("/tap/Input", since)) == 1
    assert not mqtt.all("+/set/#") and not modules.record(pump)["writes"]

    # Commands. Another client's result is not taken for the flow's own.
    assert mqtt.command("pump-house", {"do2": True, "id": "not-node-red"})["ok"]
    red.click("Relay on")
    assert shown("Confirmed", confirmed={"do1": True})["id"] == mqtt.latest("pump-house/set").json["id"]
    red.click("Relay off")
    shown("Confirmed", confirmed={"do1": False})
    red.click("Pulse 500 ms")
    wait_until(lambda: len(mqtt.all("/tap/Confirmed")) == 3, "the pulse's result")
    wait_until(lambda: modules.record(pump)["relays"][0] == {"on": False, "rises": 2, "pulse_ms": 0}, "the pulse")
    red.click("Relay on", module="pump-house", payload={"do9": True}, retain=True)
    shown("Failed", error="unknown_point")
    red.click("Relay on", module="a/b", payload={"do1": True})
    shown("Failed", error="bad_payload")
    assert not any(message.retain for message in mqtt.all("+/set"))

    # The two examples.
    modules.pulses(pump, 2, 25)
    assert mqtt.wait("/tap/Litres").json == 25
    modules.pulses(drive, 2, 1)
    key = shown("Live event", module="drive", point="di2", rises=1)
    wait_until(lambda: modules.record(drive)["relays"][0]["rises"] == 1, "the gate's pulse")

    # A duplicate is dropped, a replayed, late or guard event opens no gate, and a new epoch starts afresh.
    since = mqtt.mark()
    mqtt.publish("pump-house/event", event)
    mqtt.publish("drive/event", key)
    mqtt.publish("drive/event", {**key, "seq": key["seq"] + 1, "replayed": True})
    mqtt.publish("drive/event", {**key, "seq": key["seq"] + 2, "late": True})
    mqtt.publish("drive/event", {"ts": key["ts"], "epoch": key["epoch"], "seq": key["seq"] + 3, "type": "guard",
                                 "guard": "max_on", "point": "di2", "value": False})
    mqtt.publish("pump-house/event", {**event, "epoch": "another"})
    shown("Replayed event", since, module="drive", replayed=True)
    shown("Replayed event", since, module="drive", late=True)
    shown("Live event", since, epoch="another")
    assert len(mqtt.all("/tap/Live event", since)) == 2

    running.stop()
    red.click("Relay on", module="pump-house", payload={"do1": True}, wait_ms=100)
    shown("Failed", error="no_result")
    assert len(mqtt.all("drive/set")) == 1
    assert "[error]" not in red.log
