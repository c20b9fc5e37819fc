"""`io2mqtt scan`, inside 127.0.0.0/8 and on a port that only the test uses."""
import contextlib
import json
import os
import pty
import subprocess

import pytest

from harness import BUILD, TIMEOUT, Device, free_port, manual_module, run_cli


def test_what_a_scan_prints_runs_as_it_is(modbus, gateway, mqtt, tmp_path):
    port = free_port()
    devices = {
        1: manual_module("N7222", serial=7), 20: manual_module("N7222", serial=7), 21: manual_module("T7004", serial=0),
        22: Device(holding=dict.fromkeys(range(100), 0x4142)), 23: Device(holding=dict.fromkeys(range(100), 0)),
        24: Device(), 254: manual_module("N7222", serial=9, name=b'N7/9"+', groups=[(10, 0, 1, 0)])}
    for last, device in devices.items():
        modbus(device, host=f"127.0.77.{last}", port=port)
    scan = ["scan", "127.0.77.0/24", "--port", port, "--timeout-ms", 10000]

    done = run_cli(*scan, "--json")
    entries = json.loads(done.stdout)
    assert [(entry["name"], entry["host"], entry.get("model")) for entry in entries] == [
        ("n7222-7", "127.0.77.1", "N7222"), ("n7222-7-at-127_0_77_20", "127.0.77.20", "N7222"),
        ("t7004-at-127_0_77_21", "127.0.77.21", "T7004"), ("n7_9__-9", "127.0.77.254", None)]
    assert all(f"127.0.77.{last}:{port} answers Modbus" in done.stderr for last in (22, 23, 24))
    assert "\r" not in done.stderr
    assert {(r.function, r.address, r.count) for device in devices.values() for r in device.requests} == {(3, 0, 19)}

    (tmp_path / "found.json").write_text(run_cli(*scan).stdout)
    assert "4 modules" in run_cli("check", "--config", tmp_path / "found.json").stdout
    gateway({"modules": entries})
    for entry in entries:
        mqtt.online(entry["name"])


def test_silent_addresses_are_tried_side_by_side(modbus):
    # One after another, they would take longer than run_cli() waits.
    port = free_port()
    servers = [modbus({}, host=f"127.0.78.{last}", port=port) for last in range(64)]
    done = run_cli("scan", "127.0.78.0/26", "--port", port, "--json", "--timeout-ms", int(TIMEOUT * 50))
    assert (done.returncode, json.loads(done.stdout)) == (0, [])
    assert "Found no module" in done.stderr
    assert any(server.requests for server in servers)


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    subprocess.run([BUILD / "io2mqtt", "scan", "127.0.79.0/30", "--port", str(free_port())], stderr=theirs,
                   stdout=subprocess.DEVNULL, check=True, timeout=TIMEOUT)
    os.close(theirs)
    shown = b""
    with contextlib.suppress(OSError), open(ours, "rb", buffering=0) as terminal:
        while chunk := terminal.read(4096):
            shown += chunk
    assert b"#--" in shown and b"#] 4/4" in shown


@pytest.mark.parametrize("arguments, reason", [
    ([], "required"), (["127.0.0.1-20"], "not a range"), (["127.0.0.0/33"], "not a range"),
    (["127.2.0.0/15"], "65536")])
def test_a_range_is_needed_and_bounded(arguments, reason):
    done = run_cli("scan", *arguments, "--port", free_port())
    assert (done.returncode, done.stdout) == (2, "")
    assert reason in done.stderr
