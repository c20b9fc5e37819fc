"""A module that dials in, and ends each connection after a few replies."""
import pytest

from harness import free_port, manual_module, wait_until
from relay_support import DO1, DO2, calling, site


@pytest.mark.parametrize("replies", [3, 4])
def test_a_module_that_dials_in_and_hangs_up_after_a_few_replies_works_and_stays_online(gateway, modbus, mqtt, replies):
    server, port = modbus(manual_module("T7004", serial=7), listen=False), free_port()
    server.closes_after_reply = replies
    gateway(site({"name": "io", "dial_in": {"serial_number": 7}, "timeout_ms": 3000}, listeners=[{"port": port}]))
    with calling(server, port):
        mqtt.state("io", do2=False)
        # The gateway needs a few connections to learn that hanging up is the module's habit.
        wait_until(lambda: server.connections > 5, "the module to dial in again")
        mqtt.online("io")
        since, connections = mqtt.mark(), server.connections
        wait_until(lambda: server.connections > connections + 20, "the module to dial in again")
        server.device.set(DO2, 1)
        mqtt.state("io", do2=True)
        assert [message.text for message in mqtt.all("io/availability", since)] == []

        for on in (True, False):
            assert mqtt.command("io", "TOGGLE", point="do1") == {"ok": True, "confirmed": {"do1": on}}
        assert mqtt.all("io/availability", since) == []
    assert server.device.writes == [(5, DO1, [1]), (5, DO1, [0])]
