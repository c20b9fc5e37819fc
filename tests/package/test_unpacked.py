"""What a package holds, tried where tests/package/unpacked has put it."""
import hashlib
import os
import re
import subprocess
from pathlib import Path

import pytest

from harness import Broker, Gateway, Sim, Watcher
from harness.process import BUILD, ROOT, run_cli

UNPACKED = Path(os.environ["IO2MQTT_UNPACKED"])
COMMANDS = ["setup", "run", "check", "probe", "scan", "read", "status", "models", "import"]
MODELS = ["N7222", "N7222W", "N7282P", "NA7348V", "T7004"]


def output(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8", **options).stdout


def field(name):
    return re.search(rf"^{name}: (.*)", (UNPACKED / "DEBIAN/control").read_text(), re.M)[1]


def complete(*words):
    script = 'source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _io2mqtt "$1" "${@: -1}" "${@: -2:1}"; ' \
             'echo "${COMPREPLY[@]}"'
    completion = UNPACKED / "usr/share/bash-completion/completions" / words[0]
    return output("bash", "-c", script, completion, BUILD / words[0], *words[1:]).split()


@pytest.mark.parametrize("program", ["io2mqtt", "io2mqtt-sim"])
def test_programs_have_the_packages_version_and_no_path_into_the_checkout(program):
    assert field("Version").partition("+")[0] in run_cli("--version", program=program).stdout.split()
    assert f"{ROOT}/config".encode() not in (UNPACKED / "usr/bin" / program).read_bytes()


def test_libraries_are_required_and_the_broker_is_recommended():
    for library in ("libmicrohttpd", "libmodbus", "libpaho-mqttpp", "libsqlite3", "libsystemd"):
        assert library in field("Depends")
    assert "mosquitto" in field("Recommends")


def test_shipped_configuration_is_a_conffile_that_passes_the_check():
    assert (UNPACKED / "DEBIAN/conffiles").read_text().split() == ["/etc/io2mqtt/config.json"]
    done = run_cli("check", "--config", UNPACKED / "etc/io2mqtt/config.json")
    assert done.returncode == 0, done.stderr


def test_shipped_configuration_is_that_of_the_first_release():
    """Were it changed, dpkg would stop each upgrade to ask whether the user's own file is to be replaced."""
    assert hashlib.sha256((UNPACKED / "etc/io2mqtt/config.json").read_bytes()).hexdigest() == (
        "113a6c29ebd55d16d96fffb82f3cf9ed1ce75b8c8758b23dfc6f9ab0bbe7277e")


def test_every_installed_path_that_the_docs_and_the_configuration_name_is_there():
    pages = [UNPACKED / "etc/io2mqtt/config.json", *(UNPACKED / "usr/share/doc/io2mqtt").rglob("*.md")]
    named = {path for page in pages for path in re.findall(r"usr/share/(?:doc/)?io2mqtt[\w./-]*\w", page.read_text())}
    assert named
    assert [path for path in named if not (UNPACKED / path).exists()] == []


@pytest.mark.parametrize("words", [*(["io2mqtt", command] for command in COMMANDS), ["io2mqtt-sim"]], ids=" ".join)
def test_man_page_and_completion_know_every_option(words):
    options = set(re.findall(r"--[a-z][a-z-]+", run_cli(*words[1:], "--help", program=words[0]).stdout))
    page = output("zcat", UNPACKED / f"usr/share/man/man1/{words[0]}.1.gz").replace("\\-", "-")
    assert len(options) > 1
    assert [option for option in options if option not in page] == []
    assert set(complete(*words, "--")) == options


def test_completion_offers_commands_models_and_files():
    assert complete("io2mqtt", "") == COMMANDS
    assert complete("io2mqtt-sim", "N7") == MODELS[:3]
    assert complete("io2mqtt", "models", "sdm6") == ["sdm630"]
    assert complete("io2mqtt", "check", "--config", f"{UNPACKED}/etc/io") == [f"{UNPACKED}/etc/io2mqtt"]


def test_service_is_rated_two_or_better():
    output("systemd-analyze", "security", "--offline=true", "--threshold=20",
           *UNPACKED.glob("**/lib/systemd/system/io2mqtt.service"))


def test_gateway_polls_every_model_and_switches_a_relay(tmp_path):
    with (Broker(tmp_path / "broker").start() as broker, Watcher(broker.port) as mqtt,
          Sim(tmp_path / "sim", *MODELS) as sim,
          Gateway(tmp_path / "gateway", broker.url, {"modules": sim.modules}).start()):
        mqtt.online(*sim.names)
        name = sim.names[MODELS.index("N7282P")]
        sim.set_input(name, 1, True)
        mqtt.state(name, di1=True, count1=1)
        assert mqtt.command(name, {"do1": True})["ok"]
        assert sim.record(name)["relays"][0]["on"]


def test_gateway_reads_a_meter_on_a_serial_port_with_the_shipped_profile(tmp_path):
    config = {"buses": [{"name": "rs485", "device": str(tmp_path / "tty"), "timeout_ms": 5000}],
              "modules": [{"name": "meter", "bus": "rs485", "model": "sim-meter"}]}
    with (Broker(tmp_path / "broker").start() as broker, Watcher(broker.port) as mqtt,
          Sim(tmp_path / "sim", meter=tmp_path / "tty"),
          Gateway(tmp_path / "gateway", broker.url, config) as daemon):
        (daemon.profiles_dir / "sim-meter.json").symlink_to(UNPACKED / "usr/share/doc/io2mqtt/examples/sim-meter.json")
        daemon.start()
        mqtt.state("meter", voltage=230)
