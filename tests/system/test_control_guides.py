"""The configurations in docs/well-pump.md and docs/house.md, with shorter times, and what those pages say to try."""
import json
import re

from control_support import let_polls_pass, relay_counts, rule_events, wait_rule_events
from harness import ROOT, run_cli, wait_until
from relay_support import outcome


def start_guide(gateway, broker, modules, page, **times):
    """The page's modules are those of the simulator, in their order. Each key in `times` gets that value."""
    text = re.search(r"```json\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)[1]

    def configuration(**keys):
        config = json.loads(text, object_pairs_hook=lambda pairs: {key: keys.get(key, value) for key, value in pairs})
        for entry, simulated in zip(config["modules"], modules.modules, strict=True):
            entry.update(host=simulated["host"], port=simulated["port"])
        return {**config, "mqtt": {"url": broker.url}, "defaults": {"timeout_ms": 10000}}
    running = gateway(configuration(), start=False)
    checked = run_cli("check", "--config", running.config_file)
    assert (checked.returncode, checked.stderr) == (0, "")
    running.configure(configuration(**times))
    return running.start()


def test_the_well_pump(gateway, sim, broker, mqtt):
    modules = sim("NA7348V", "N7222")
    tank, well = modules.names
    causes = []

    def fill_to(metres):
        modules.tank(tank, 1, percent=100 * metres / 3.5)
        mqtt.state("tank", ai1=metres)

    def pump_goes(value, by="tank/ai1"):
        causes.append(("do1", value, by))
        wait_rule_events(mqtt, "well", *causes)
        mqtt.state("well", do1=value)

    modules.set_input(well, 1, True)
    modules.tank(tank, 1, percent=50)
    running = start_guide(gateway, broker, modules, "well-pump.md", min_on_s=0.1, min_off_s=0.2)
    mqtt.state("well", do1=False, do1_auto=True, di1=False, pump_starts=0, pump_hours=0)
    fill_to(0.7)
    pump_goes(True)
    fill_to(2.8)
    let_polls_pass(modules, well)
    mqtt.state("well", do1=True, pump_starts=1)
    fill_to(3.15)
    pump_goes(False)

    fill_to(0.7)
    pump_goes(True)
    modules.set_input(well, 1, False)
    pump_goes(False, "di1")
    assert outcome(mqtt.command("well", "ON", "do1")) == "interlocked"
    modules.set_input(well, 1, True)
    pump_goes(True)
    modules.tank(tank, 1, broken=True)
    pump_goes(False)
    fill_to(0.7)
    pump_goes(True)
    modules.cut(tank)
    pump_goes(False)
    modules.tank(tank, 1, percent=50)
    modules.restore(tank)
    mqtt.state("tank", ai1=1.75)

    assert mqtt.command("well", "ON", "do1")["ok"]
    mqtt.state("well", do1=True, do1_auto=False)
    fill_to(3.15)
    pump_goes(False)
    fill_to(0.7)
    let_polls_pass(modules, well)
    mqtt.state("well", do1=False, do1_auto=False)
    assert mqtt.command("well", "ON", "do1_auto")["ok"]
    pump_goes(True)
    mqtt.state("well", pump_starts=6)
    mqtt.wait_latest("well/state", lambda state: state.json["pump_hours"] > 0)
    running.stop()
    assert modules.record(well)["relays"][0].items() >= {"on": False, "rises": 6}.items()


def test_the_house(gateway, sim, broker, mqtt):
    modules = sim("N7282P", "T7004")
    hall, motors = modules.names
    modules.set_input(hall, 7, True)
    start_guide(gateway, broker, modules, "house.md", for_s=1, travel_s=3, close_s=3)
    mqtt.state("hall", do1=False, do2=False)
    mqtt.state("motors", shutter=None, shutter_position=None, gate="closed")

    modules.pulses(hall, 1, 1)
    mqtt.state("hall", do1=True)
    modules.pulses(hall, 3, 1)
    wait_rule_events(mqtt, "hall", ("do1", True, "di1"), ("do2", True, "di3"), ("do2", False, "di3"))
    assert mqtt.command("hall", {"do2": True})["ok"]
    modules.set_input(hall, 1, True)
    mqtt.state("hall", do1=False, do2=False)
    modules.set_input(hall, 1, False)

    assert mqtt.command("motors", "OPEN", "shutter")["ok"]
    modules.set_input(hall, 6, True)
    mqtt.state("motors", gate="opening")
    modules.set_input(hall, 6, False)
    modules.set_input(hall, 7, False)
    mqtt.state("motors", shutter="open", shutter_position=100, gate="open")

    assert mqtt.command("motors", "40", "shutter")["ok"]
    assert mqtt.command("motors", "CLOSE", "gate")["confirmed"] == {"gate": "closing"}
    modules.set_input(hall, 7, True)
    assert abs(mqtt.state("motors", shutter="stopped", gate="closed")["shutter_position"] - 40) <= 3
    assert mqtt.command("motors", "CLOSE", "gate")["ok"]

    modules.set_input(hall, 4, True)
    mqtt.state("motors", shutter="opening")
    modules.set_input(hall, 4, False)
    wait_until(lambda: len(rule_events(mqtt, "motors")) == 3, "the STOP")
    assert rule_events(mqtt, "motors") == [
        ("gate", "TOGGLE", "hall/di6"), ("shutter", "OPEN", "hall/di4"), ("shutter", "STOP", "hall/di4")]
    assert relay_counts(modules, motors, "on")[:2] == [False, False]
    assert relay_counts(modules, motors, "rises") == [2, 1, 2, 0]
