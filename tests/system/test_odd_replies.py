"""Devices and hosts with odd habits, against the real program. The sequences are tested in simulated time."""
import json
import socket
import subprocess
import sys
import time

import pytest

from harness import NO_POLLS, Device, free_port, manual_module, wait_until
from harness.line import METER_PROFILE, mbap, meter, modbus_bridge, read_reply, read_request, seal

pytest_plugins = ["harness.bus_fixtures"]

COUNTER = {"model": "counter", "points": [{"name": "count", "kind": "counter", "table": "holding", "address": 0}]}


@pytest.mark.parametrize("protocol", ["modbus", "transparent"])
def test_a_very_late_reply_to_a_client_is_not_counted(rtu_bus, mqtt, protocol):
    bridge, device, asked = {"protocol": protocol, "port": free_port()}, meter(), read_request(1, 10)
    device.holding[10] = 50000
    bus = rtu_bus({1: device}).start(bridge, modules=[{"name": "meter", "model": "counter", "poll_ms": 50}],
                                     profiles=[COUNTER], timeout_ms=400)
    mqtt.state("meter", count=1000)

    def late(body, answer):
        time.sleep(1.2 if body == asked else 0)
        return answer()
    bus.line.script = late
    bus.connect(bridge).sendall(mbap(1, asked) if protocol == "modbus" else seal(asked))
    wait_until(lambda: any(request.address == 10 for request in device.requests), "the late reply")
    device.holding[0] = 1001
    mqtt.state("meter", count=1001)
    assert {message.json["count"] for message in mqtt.all("meter/state")} == {1000, 1001}


@pytest.mark.parametrize("restarts", [False, True])
def test_a_late_reply_from_before_a_reload_or_a_restart_is_not_counted(rtu_bus, mqtt, restarts):
    bridge, device, asked = modbus_bridge(), meter(), read_request(1, 10)
    device.holding[10] = 50000
    bus = rtu_bus({1: device}).start(bridge, modules=[{"name": "meter", "model": "counter", "poll_ms": NO_POLLS}],
                                     profiles=[COUNTER], timeout_ms=400)
    mqtt.state("meter", count=1000)
    held = []

    def late(body, answer):
        reply = answer()
        if body == asked:
            held.append(reply)
            return b""
        return held.pop() if held else reply
    bus.line.script = late
    bus.connect(bridge).sendall(mbap(1, asked))
    wait_until(lambda: held, "the client's request")
    device.holding[0] = 1001
    if restarts:
        bus.gateway.restart()
    else:
        bus.gateway.config["buses"][0]["gap_ms"] = 5
        bus.gateway.reload(bus.gateway.config)
    assert mqtt.wait("meter/state", lambda state: state.json["count"] != 1000).json["count"] == 1001


def test_a_device_that_closes_after_each_reply_gets_each_write_once(polling, modbus, mqtt):
    server = modbus(manual_module("N7222"))
    server.closes_after_reply = True
    polling(server.entry("io"))
    for on in (True, False, True):
        assert mqtt.command("io", "TOGGLE", point="do1") == {"ok": True, "confirmed": {"do1": on}}
    assert server.device.writes == [(5, 104, [1]), (5, 104, [0]), (5, 104, [1])]


def test_a_block_that_never_answers_is_null_and_its_relay_works(gateway, modbus, mqtt):
    profile = {"model": "three", "points": [{"name": "a", "kind": "value", "table": "input", "address": 0},
                                            {"name": "b", "kind": "value", "table": "input", "address": 50},
                                            {"name": "relay", "kind": "do", "table": "coil", "address": 0}]}
    server = modbus(Device(inputs={0: 7, 50: 8}, coils={0: 0}))
    server.intercept = lambda request, answer: b"" if request.address == 50 else answer()
    gateway({"modules": [server.entry("io", model="three", timeout_ms=500)]}, profiles=[profile])
    mqtt.state("io", a=7, b=None)
    mqtt.wait_latest("io/info", lambda info: str(info.json.get("warnings")).startswith("['b: null"))
    assert mqtt.command("io", {"relay": True})["ok"]


def test_a_udp_bridge_answers_from_the_address_that_was_asked(own_network, rtu_bus):
    if not own_network:
        return
    bridge = modbus_bridge(mode="udp-server", bind="0.0.0.0")
    rtu_bus({1: meter()}).start(bridge)
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.settimeout(20)
        client.sendto(mbap(7, read_request(1, 2)), ("127.0.0.2", bridge["port"]))
        assert client.recvfrom(300) == (mbap(7, read_reply(1, 1002)), ("127.0.0.2", bridge["port"]))


def test_another_program_on_the_port_is_named(rtu_bus, mqtt, cleanup):
    bus = rtu_bus({})
    program = "import os, sys; os.open(sys.argv[1], os.O_RDWR | os.O_NOCTTY); print(flush=True); input()"
    other = subprocess.Popen([sys.executable, "-c", program, bus.line.path], stdin=subprocess.PIPE,
                             stdout=subprocess.PIPE)
    cleanup.callback(other.communicate, b"\n")
    other.stdout.readline()
    bus.start(modules=[{"name": "meter", "model": "meter"}], profiles=[METER_PROFILE], timeout_ms=100)
    mqtt.wait_latest("meter/info", lambda info: f"process {other.pid}" in info.json.get("error", ""))


@pytest.mark.unsanitized
def test_a_slow_name_delays_no_other_module_no_reload_and_no_stop(gateway, modbus, mqtt, rtu_bus, tmp_path):
    source = tmp_path / "slow.cpp"
    source.write_text("""#include <dlfcn.h>
        #include <string.h>
        #include <unistd.h>
        extern "C" int getaddrinfo(const char* name, const char* port, const void* hints, void* found) {
          if (name && strstr(name, ".invalid")) return sleep(600), -2;
          return reinterpret_cast<decltype(&getaddrinfo)>(dlsym(RTLD_NEXT, "getaddrinfo"))(name, port, hints, found);
        }""")
    subprocess.run(["g++", "-shared", "-fPIC", "-o", tmp_path / "slow.so", source], check=True)
    server, line = modbus(manual_module("N7222")), rtu_bus({}).line
    slow = [{"name": f"slow{number}", "host": f"slow{number}.invalid"} for number in range(3)]
    bus = {"name": "rs485", "device": str(line.path),
           "bridges": [{"mode": mode, "host": "slow.invalid", "port": 502} for mode in ("tcp-client", "udp-client")]}
    daemon = gateway({"modules": [*slow, server.entry("io", host="localhost")], "buses": [bus]},
                     env={"LD_PRELOAD": str(tmp_path / "slow.so")})
    mqtt.online("io")
    daemon.reload({"modules": slow[1:], "buses": [{**bus, "baud": 19200}]})
    daemon.wait_log("reloaded")
    daemon.stop()


def test_a_log_that_nobody_reads_holds_nothing_up(gateway, sim, mqtt):
    fleet = sim("N7222")
    away = [{"name": f"away{number}", "dial_in": {"serial_number": number}} for number in range(1, 700)]
    unread = [sys.executable, "-c", "import os, sys; kept, end = os.pipe(); os.set_inheritable(kept, True); "
              "os.dup2(end, 2); os.execv(sys.argv[1], sys.argv[1:])"]
    gateway({"modules": [*away, *fleet.modules], "listeners": [{"port": free_port()}],
             "home_assistant": {"enabled": False}}, prefix=unread)
    mqtt.online(*fleet.names)
    assert mqtt.command(fleet.names[0], {"do1": True})["ok"]


def test_a_new_profile_does_not_cost_a_module_that_is_away_its_events(polling, modbus, mqtt):
    server = modbus(manual_module("N7282P"))
    daemon = polling(server.entry("io"))
    server.stop()
    mqtt.offline("io")
    (daemon.profiles_dir / "counter.json").write_text(json.dumps(COUNTER))
    daemon.reload()
    daemon.wait_log("reloaded: 0 modules added, 0 changed")
    server.device.set(138, 3)
    server.start()
    assert mqtt.wait("io/event").json["rises"] == 3
