"""A clock that steps, a port that is taken, and modules that stay away."""
import datetime
import glob
import socket
import time

import pytest

from harness import free_port, free_ports, manual_module, wait_until


@pytest.mark.unsanitized
@pytest.mark.parametrize("step", [-3600, 365 * 86400], ids=["back an hour", "on a year"])
def test_a_step_of_the_wall_clock_changes_only_the_stamps(gateway, modbus, proxy, broker, mqtt, tmp_path, step):
    offset = tmp_path / "offset"
    offset.write_text("+0")
    library, = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    server = modbus(manual_module("N7282P"))
    server.device.set(138, 30000)
    path = proxy(broker.port)
    gateway({"mqtt": {"url": f"mqtt://127.0.0.1:{path.port}"}, "modules": [server.entry("pump")]},
            env={"LD_PRELOAD": library, "FAKETIME_TIMESTAMP_FILE": str(offset), "FAKETIME_NO_CACHE": "1",
                 "FAKETIME_DONT_FAKE_MONOTONIC": "1", "FAKETIME_FORCE_MONOTONIC_FIX": "0"})
    mqtt.online("pump")
    assert mqtt.command("pump", {"do1": {"pulse_ms": 1000}})["ok"]
    (tmp_path / "next").write_text(f"{step:+}")
    (tmp_path / "next").replace(offset)

    polls = server.device.wait_requests(20)
    assert polls[-1].at - polls[0].at > 0.3
    wait_until(lambda: len(server.device.writes) == 4, "the pulse to end")
    on, off = (request for request in server.requests if request.address == 116 and request.values)
    assert off.at - on.at >= 1
    assert server.connections == path.connections == 1

    server.stop()
    path.cut()
    mqtt.offline("pump")
    server.device.set(138, 3)
    server.start()
    stamp = datetime.datetime.fromisoformat(mqtt.state("pump", count1=30003, do1=False)["ts"])
    assert stamp.timestamp() - time.time() == pytest.approx(step, abs=120)


def test_a_listener_whose_port_is_taken_is_shown_and_tried_again(gateway, modbus, mqtt):
    port = free_port()
    with socket.create_server(("127.0.0.1", port)):
        daemon = gateway({"listeners": [{"port": port}],
                          "modules": [{"name": "gate", "dial_in": {"serial_number": 7}}]})
        daemon.wait_log(f"{port}.*in use")
        mqtt.wait_latest("gateway/info", lambda info: "in use" in info.text)
    modbus(manual_module("N7222", serial=7), listen=False).dial(port)
    mqtt.online("gate")
    mqtt.wait_latest("gateway/info", lambda info: "in use" not in info.text)


def test_modules_that_keep_refusing_get_a_log_line_each_and_not_one_for_each_try(gateway, modbus, mqtt):
    names = [f"away{number:02}" for number in range(50)]
    # It is tried at the same pace as the others, and can count the tries.
    hangs_up = modbus({})
    hangs_up.serve = lambda sock: None
    daemon = gateway({"modules": [hangs_up.entry("witness"), *(
        {"name": name, "host": "127.0.0.1", "port": port} for name, port in zip(names, free_ports(50)))]})
    mqtt.offline(*names)
    wait_until(lambda: hangs_up.connections >= 5, "five tries")
    lines = daemon.log.splitlines()
    assert [sum(name in line for line in lines) for name in names] == [1] * 50
    assert len(lines) < 65
    assert len(mqtt.all("away00/availability")) == 1
