"""No fault makes a relay switch late or twice, or leaves it or its setting as a pulse had them."""
import subprocess

import pytest

from harness import manual_module, wait_until

DO1, DO1_PULSE_MS = 104, 108


@pytest.fixture
def gate(modbus):
    """Its pulses never end by themselves, so every OFF is the gateway's."""
    server = modbus(manual_module("N7222"))
    server.device.set(DO1_PULSE_MS, 77)
    return server


def relay_writes(gate):
    return [values[0] for _, address, values in gate.device.writes if address == DO1]


def test_commands_sent_while_the_cable_is_out_fail_and_are_not_kept(gateway, gate, proxy, mqtt):
    cable = proxy(gate.port)
    gateway({"modules": [gate.entry("gate", port=cable.port)]})
    mqtt.online("gate")
    cable.swallow()
    mqtt.publish("gate/set", {"do1": True, "id": "on"})
    mqtt.publish("gate/set", {"do1": False, "id": "off"})
    mqtt.wait("gate/result", lambda result: result.json["id"] == "off")
    mqtt.offline("gate")
    assert mqtt.command("gate", {"do1": True, "id": "again"})["error"] == "offline"
    cable.restore()
    mqtt.online("gate")
    gate.device.wait_requests(5)
    assert [(result.json["id"], result.json["ok"]) for result in mqtt.all("gate/result")] == [
        ("on", False), ("off", False), ("again", False)]
    assert gate.device.writes == []


@pytest.mark.unsanitized
def test_the_kernel_does_not_deliver_a_failed_write_when_the_cable_is_back(own_network, gateway, gate, mqtt):
    if not own_network:
        return
    gateway({"modules": [gate.entry("gate")]})
    mqtt.online("gate")
    # The cable goes just as the write leaves: bit 312 is the function code, after a TCP header with timestamps.
    subprocess.run(["nft", "add chain ip cable in { type filter hook input priority 0; }; "
                    f"add rule ip cable in tcp dport {gate.port} @th,312,8 {{ 5, 6, 15, 16 }} drop"], check=True)
    assert mqtt.command("gate", {"do1": True})["error"] == "outcome_unknown"
    subprocess.run(["nft", "flush chain ip cable in"], check=True)

    def nothing_unsent():
        sockets = subprocess.check_output(["ss", "-Htn", f"dport = :{gate.port}"], text=True)
        return all(line.split()[2] == "0" for line in sockets.splitlines())
    wait_until(nothing_unsent, "the kernel to send all that it holds")
    gate.device.wait_requests(5)
    assert gate.device.writes == []


@pytest.mark.parametrize("value, writes", [("TOGGLE", [1]), ({"pulse_ms": 200}, [1, 0])], ids=["toggle", "pulse"])
def test_a_write_that_is_applied_but_never_answered_is_not_repeated(gateway, gate, mqtt, value, writes):
    gate.intercept = lambda request, answer: answer()[:0 if (request.address, request.values) == (DO1, [1]) else None]
    gateway({"modules": [gate.entry("gate")]})
    mqtt.online("gate")
    for _ in range(2):
        assert mqtt.command("gate", {"do1": value, "id": "once"})["error"] == "outcome_unknown"
    wait_until(lambda: len(relay_writes(gate)) >= len(writes) and gate.device.holding[DO1_PULSE_MS] == 77)
    gate.device.wait_requests(5)
    mqtt.state("gate", do1=bool(writes[-1]))
    assert relay_writes(gate) == writes


@pytest.mark.parametrize("value", ["TOGGLE", {"pulse_ms": 60000}], ids=["toggle", "pulse"])
def test_a_retry_of_a_command_that_a_crash_left_unanswered_does_not_switch_again(gateway, gate, mqtt, value):
    daemon = gateway({"modules": [gate.entry("gate")]})
    mqtt.online("gate")

    def freeze_at_the_relay(request, answer):
        if request.address == DO1 and request.values:
            gate.intercept = None
            daemon.freeze()
        return answer()
    gate.intercept = freeze_at_the_relay
    mqtt.publish("gate/set", {"do1": value, "id": "once"})
    wait_until(lambda: relay_writes(gate), "the write")
    daemon.kill()
    since = mqtt.mark()
    daemon.start()
    mqtt.wait("gate/state", since=since)

    result = mqtt.command("gate", {"do1": value, "id": "once"})
    assert (result["error"], result["id"], relay_writes(gate)) == ("outcome_unknown", "once", [1])
    assert mqtt.command("gate", {"do1": value, "id": "another"})["ok"]


def start_pulse(gateway, gate, mqtt, length):
    daemon = gateway({"modules": [gate.entry("gate")]})
    mqtt.online("gate")
    assert mqtt.command("gate", {"do1": {"pulse_ms": length}})["ok"]
    return daemon


@pytest.mark.parametrize("end", ["kill", "stop"])
def test_a_pulse_that_the_gateway_did_not_see_out_is_finished_when_the_module_is_back(gateway, gate, mqtt, end):
    daemon = start_pulse(gateway, gate, mqtt, 2500)
    gate.stop()
    wait_until(lambda: not gate.open)
    getattr(daemon, end)()
    since = mqtt.mark()
    daemon.start()
    mqtt.wait("gate/info", lambda info: "error" in info.json, since)
    daemon.kill()
    gate.start()
    daemon.start()
    wait_until(lambda: gate.device.holding[DO1_PULSE_MS] == 77, "the setting to be put back")
    mqtt.holds("gate/settings", do1_pulse_ms=77)
    assert relay_writes(gate) == [1, 0]


def test_a_kill_between_the_pulse_time_and_the_on_leaves_the_setting_as_it_was(gateway, gate, mqtt):
    daemon = gateway({"modules": [gate.entry("gate")]})
    mqtt.online("gate")

    def freeze_at_the_setting(request, answer):
        if request.values == [300]:
            daemon.freeze()
        return answer()
    gate.intercept = freeze_at_the_setting
    mqtt.publish("gate/set", {"do1": {"pulse_ms": 300}})
    wait_until(lambda: gate.device.holding[DO1_PULSE_MS] == 300)
    daemon.kill()
    daemon.start()
    wait_until(lambda: gate.device.holding[DO1_PULSE_MS] == 77, "the setting to be put back")
    assert relay_writes(gate) == []


def test_a_newer_command_cancels_the_off_that_a_killed_pulse_owed(gateway, gate, mqtt):
    gate.device.set(DO1_PULSE_MS, 0)
    daemon = start_pulse(gateway, gate, mqtt, 60000)
    daemon.kill()
    since = mqtt.mark()
    daemon.start()
    mqtt.wait("gate/state", since=since)
    assert mqtt.command("gate", {"do1": True})["ok"]
    assert [write[1:] for write in gate.device.writes] == [
        (DO1_PULSE_MS, [60000]), (DO1, [1]), (DO1_PULSE_MS, [0]), (DO1, [1])]
    daemon.kill()
    assert subprocess.check_output(["sqlite3", daemon.state_dir / "store.db", "SELECT count(*) FROM relays"]) == b"0\n"
