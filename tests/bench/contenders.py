"""The gateways that are compared. Each polls a fleet of N7282P with one request a poll. Except for the floor, each
publishes the same 26 points on a change to io2mqtt/NAME/state, and takes 1 and 0 on io2mqtt/NAME/set/do1."""
import json
import os
import subprocess
from pathlib import Path

from harness import BUILD, Gateway, Process, free_port

FIRST_REGISTER, REGISTERS, RELAY_COIL = 100, 94, 116
POINTS = {f"{kind}{number + 1}": first + number
          for kind, first, count in (("di", 100, 8), ("do", 116, 2), ("count", 138, 8), ("freq", 178, 8))
          for number in range(count)}
MQMGATEWAY = os.environ.get("IO2MQTT_BENCH_MQMGATEWAY")
NODE_RED = Path(os.environ.get("IO2MQTT_BENCH_NODE_RED", BUILD / "bench-node-red")).resolve()


class Peer(Process):
    def stop(self):
        """How a peer takes SIGTERM is not what is measured."""
        if self.process is not None:
            self.process.kill()
            self.wait()


def prepare_io2mqtt(folder, broker_url, modules, poll_ms, **more):
    """With events, the store and the console on, and the soft limit on open files that a program starts with."""
    config = {"defaults": {"poll_ms": poll_ms}, "modules": modules, "http": {"port": free_port()},
              "home_assistant": {"enabled": False}, **more}
    return Gateway(folder, broker_url, config, limits={"nofile": "1024:"})


def start_io2mqtt(folder, broker, modules, poll_ms, **more):
    return prepare_io2mqtt(folder, broker.url, modules, poll_ms, **more).start()


def start_floor(folder, _broker, modules, poll_ms):
    peer = Peer(folder)
    peer.spawn([BUILD / "bench-floor", modules[0]["port"], len(modules), poll_ms])
    return peer


def start_mqmgateway(folder, broker, modules, poll_ms):
    group = {"register": hex(FIRST_REGISTER), "register_type": "holding", "count": REGISTERS}
    networks = [{"name": module["name"], "address": module["host"], "port": module["port"],
                 "slaves": [{"address": 1, "poll_groups": [group]}]} for module in modules]
    objects = [{"topic": f"io2mqtt/{module['name']}", "network": module["name"], "slave": 1,
                "commands": [{"name": "set/do1", "register": hex(RELAY_COIL), "register_type": "coil"}],
                "state": [{"name": name, "register": hex(address), "register_type": "holding"}
                          for name, address in POINTS.items()]} for module in modules]
    peer = Peer(folder)
    # JSON is YAML.
    (peer.folder / "config.yaml").write_text(json.dumps({
        "modbus": {"networks": networks},
        "mqtt": {"client_id": "mqmgateway", "refresh": f"{poll_ms}ms",
                 "broker": {"host": "127.0.0.1", "port": broker.port}, "objects": objects}}, indent=1))
    peer.spawn([MQMGATEWAY, "--config", peer.folder / "config.yaml", "--loglevel", 2])
    return peer


def install_node_red():
    if not (NODE_RED / "node_modules/node-red-contrib-modbus").exists():
        subprocess.run(["npm", "install", "--prefix", NODE_RED, "--ignore-scripts", "--no-audit", "--no-fund",
                        "node-red@4", "node-red-contrib-modbus@5.23.3"], check=True)


def node_red_flow(broker, modules, poll_ms):
    fields = ", ".join(f"{name}: r[{address - FIRST_REGISTER}]" for name, address in POINTS.items())
    on_change = f"""const r = msg.payload, text = JSON.stringify({{{fields}}});
        if (context.get(msg.topic) === text) return null;
        context.set(msg.topic, text);
        return {{topic: `io2mqtt/${{msg.topic}}/state`, payload: text}};"""
    outputs = {module["name"]: index for index, module in enumerate(modules)}
    route = """const out = [];
        out[context.get("outputs")[msg.topic.split("/")[1]]] = {payload: msg.payload === "1"};
        return out;"""
    configs = [{"id": "broker", "type": "mqtt-broker", "broker": "127.0.0.1", "port": broker.port}]
    nodes = [
        {"id": "changed", "type": "function", "func": on_change, "outputs": 1, "wires": [["out"]]},
        {"id": "out", "type": "mqtt out", "broker": "broker", "qos": "0", "retain": "true", "wires": []},
        {"id": "in", "type": "mqtt in", "broker": "broker", "topic": "io2mqtt/+/set/do1", "qos": "0",
         "datatype": "utf8", "wires": [["route"]]},
        {"id": "route", "type": "function", "func": route, "outputs": len(modules),
         "initialize": f'context.set("outputs", {json.dumps(outputs)});',
         "wires": [[f"write-{name}"] for name in outputs]}]
    for module in modules:
        name = module["name"]
        configs.append({"id": name, "type": "modbus-client", "clienttype": "tcp", "tcpType": "DEFAULT",
                        "tcpHost": module["host"], "tcpPort": module["port"], "unit_id": 1, "bufferCommands": False,
                        "commandDelay": 0, "clientTimeout": 5000, "reconnectOnTimeout": True,
                        "reconnectTimeout": 2000, "parallelUnitIdsAllowed": True})
        nodes.append({"id": f"read-{name}", "type": "modbus-read", "server": name, "topic": name, "unitid": 1,
                      "dataType": "HoldingRegister", "adr": FIRST_REGISTER, "quantity": REGISTERS, "rate": poll_ms,
                      "rateUnit": "ms", "wires": [["changed"], []]})
        nodes.append({"id": f"write-{name}", "type": "modbus-write", "server": name, "unitid": 1, "dataType": "Coil",
                      "adr": RELAY_COIL, "quantity": 1, "wires": [[], []]})
    return [{"id": "tab", "type": "tab"}, *configs, *({**node, "z": "tab"} for node in nodes)]


def start_node_red(folder, broker, modules, poll_ms):
    peer = Peer(folder)
    settings = {"flowFile": "flows.json", "uiHost": "127.0.0.1", "uiPort": free_port(), "httpAdminRoot": False,
                "httpNodeRoot": False, "credentialSecret": False,
                "telemetry": {"enabled": False, "updateNotification": False},
                "externalModules": {"autoInstall": False}, "logging": {"console": {"level": "error"}}}
    (peer.folder / "settings.js").write_text(f"module.exports = {json.dumps(settings)};")
    (peer.folder / "flows.json").write_text(json.dumps(node_red_flow(broker, modules, poll_ms)))
    peer.spawn(["node", NODE_RED / "node_modules/node-red/red.js", "--userDir", peer.folder])
    return peer


CONTENDERS = {"floor": start_floor, "io2mqtt": start_io2mqtt, "mqmgateway": start_mqmgateway,
              "node-red": start_node_red}
