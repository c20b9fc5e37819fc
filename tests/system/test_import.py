"""`io2mqtt import`, from Home Assistant's YAML to a gateway that polls and switches."""
import json

from harness import Device, float_words, run_cli

SITE = """\
modbus:
  - name: Keller
    type: tcp
    host: !secret host
    port: {port}
    timeout: 20
    sensors: !include sensors.yaml
    binary_sensors:
      - {{name: Tür, address: 3, slave: 2}}
    switches:
      - {{name: Pump, address: 5, command_on: 0xAA, command_off: 0x55, verify: }}
      - {{name: Valve, address: 6, write_type: coils, slave: 3}}
    covers:
      - {{name: Gate, address: 9}}
"""
SENSORS = """\
- {name: Outside, address: 0, scale: 0.1, precision: 1, unit_of_measurement: °C, scan_interval: 1}
- {name: Flow, address: 1, input_type: input, data_type: float32, swap: word}
- {name: Spare, address: 1, nan_value: 0x8000}
"""


def write_site(folder, port):
    folder.mkdir()
    (folder / "secrets.yaml").write_text("host: 127.0.0.1\n")
    (folder / "sensors.yaml").write_text(SENSORS, encoding="utf-8")
    (folder / "modbus.yaml").write_text(SITE.format(port=port), encoding="utf-8-sig", newline="\r\n")
    return folder / "modbus.yaml"


def test_an_imported_site_runs_as_it_is(gateway, modbus, mqtt, tmp_path):
    units = {1: Device(holding={0: 0xFFCB, 1: 0x8000, 5: 0x55}, inputs=enumerate(float_words(1.256)[::-1], 1)),
             2: Device(coils={3: 1}), 3: Device(coils={6: 0}, functions=[15])}
    daemon = gateway(start=False)
    done = run_cli("import", write_site(tmp_path / "ha", modbus(units).port), "--out", daemon.folder)
    assert done.returncode == 0, done.stderr
    assert 'modbus.yaml:14: left out the cover "Gate"' in done.stdout
    daemon.start()

    mqtt.state("Keller-1", outside=-5.3, flow=1.26, spare=None, pump=False)
    mqtt.state("Keller-2", tur=True)
    assert mqtt.command("Keller-1", {"pump": True}) == {"ok": True, "confirmed": {"pump": True}}
    mqtt.online("Keller-3")
    assert mqtt.command("Keller-3", {"valve": True})["ok"]
    assert units[1].writes == [(6, 5, [0xAA])]
    assert [(request.function, request.address, request.values) for request in units[3].requests] == [(15, 6, [1])]


def test_it_overwrites_nothing_and_leaves_nothing_half_done(tmp_path):
    site, out = write_site(tmp_path / "ha", 502), tmp_path / "out"
    (out / "conf.d").mkdir(parents=True)
    (out / "conf.d/ha-Keller.json").write_text("{}")
    refused = run_cli("import", site, "--out", out)
    assert refused.returncode == 1 and "ha-Keller.json is there already" in refused.stderr
    assert {path.name: path.read_text() for path in out.glob("*/*")} == {"ha-Keller.json": "{}"}

    (out / "conf.d/ha-Keller.json").rename(out / "config.json")
    assert run_cli("import", site, "--out", out).returncode == 0
    assert len(json.loads(run_cli("check", "--print", "--config", out / "config.json").stdout)["modules"]) == 3
