"""Modules that are polled on a bus, beside the bridges' clients."""
import concurrent.futures
import threading
import time

from harness import NO_POLLS, free_port, manual_module, wait_until
from harness.line import METER_PROFILE, mbap, meter, modbus_bridge, read_reply, read_request, seal

pytest_plugins = ["harness.bus_fixtures"]

POLL = read_request(1, 0)


def start_polling(bus, *bridges, poll_ms=20, **keys):
    bus.start(*bridges, modules=[{"name": "meter", "model": "meter", "poll_ms": poll_ms}], profiles=[METER_PROFILE],
              **keys)
    bus.mqtt.state("meter", level=1000)
    return bus


def test_a_module_of_the_family_is_identified_polled_and_switched(rtu_bus, mqtt):
    module = manual_module("N7222")
    rtu_bus({5: module}).start(modules=[{"name": "pump", "unit_id": 5}])
    mqtt.holds("pump/info", model="N7222", bus="rs485")
    mqtt.online("pump")
    assert mqtt.command("pump", {"do1": True})["ok"]
    mqtt.state("pump", do1=True)
    assert len(module.writes) == 1


def test_a_module_that_was_swapped_between_two_slow_polls_is_identified_again(rtu_bus, mqtt):
    bus = rtu_bus({1: manual_module("N7282P", serial=1)}).start(modules=[{"name": "meter", "poll_ms": NO_POLLS}])
    mqtt.state("meter", count1=0)
    swapped = time.monotonic()
    new = bus.line.server.units[1] = manual_module("N7282P", serial=2)
    new.set(138, 40000)
    wait_until(lambda: time.monotonic() > swapped + 15, "the time that a swap takes")
    assert mqtt.command("meter", {"do1": True})["ok"]
    assert new.requests[0].address == 0
    mqtt.holds("meter/info", serial_number=2)
    mqtt.state("meter", do1=True, count1=0)


def test_polls_commands_and_clients_share_the_line_without_a_collision(rtu_bus, mqtt):
    modbus, raw, polled = modbus_bridge(), {"port": free_port()}, meter()
    bus = start_polling(rtu_bus({1: polled, 2: meter(2000)}, turnaround=0.001), modbus, raw, poll_ms=10, baud=9600)
    done = threading.Event()

    def keep_asking(ask):
        count = 0
        while not done.is_set() or count < 10:
            ask(count % 200)
            count += 1

    def through_modbus(address, client=bus.connect(modbus)):
        assert client.ask(read_request(2, address)) == read_reply(2, 2000 + address)

    def transparently(address, client=bus.connect(raw)):
        client.sendall(seal(read_request(2, address)))
        assert client.read(7) == seal(read_reply(2, 2000 + address))

    with concurrent.futures.ThreadPoolExecutor() as pool:
        jobs = [pool.submit(keep_asking, ask) for ask in (through_modbus, transparently)]
        try:
            for level, relay in enumerate((True, False, True)):
                polled.holding[0] = level
                mqtt.state("meter", level=level)
                assert mqtt.command("meter", {"relay": relay})["ok"]
        finally:
            done.set()
        for job in jobs:
            job.result()
    assert polled.writes == [(5, 0, [1]), (5, 0, [0]), (5, 0, [1])]
    assert bus.line.collisions == 0 and min(frame.silence for frame in bus.line.frames) >= 3.5 * 11 / 9600


def test_a_command_goes_ahead_of_waiting_clients(rtu_bus, mqtt):
    bridge, polled = modbus_bridge(), meter()
    bus = start_polling(rtu_bus({1: polled, 2: meter()}, turnaround=0.05), bridge, poll_ms=NO_POLLS)
    bus.connect(bridge).sendall(b"".join(mbap(number, read_request(2, number)) for number in range(100)))
    bus.line.wait_frame(read_request(2, 0))
    assert mqtt.command("meter", {"relay": True})["ok"]
    assert read_request(2, 80) not in bus.line.bodies


def test_a_clients_bytes_hold_the_line_until_the_reply_ends_or_times_out(rtu_bus):
    bridge = {"port": free_port()}
    bus = start_polling(rtu_bus({1: meter()}), bridge, timeout_ms=1500)
    client, slow, mute = bus.connect(bridge), read_request(8, 0), read_request(9, 0)
    client.sendall(seal(slow))
    bus.line.wait_frame(slow)
    time.sleep(0.3)  # The unit's slowness.
    assert bus.line.bodies[-1] == slow
    bus.line.write(seal(read_reply(8, 42)))
    assert client.read(7) == seal(read_reply(8, 42))

    start = time.monotonic()
    client.sendall(seal(mute))
    bus.line.wait_frame(mute)
    wait_until(lambda: bus.line.bodies[-1] != mute, "polling to go on")
    assert time.monotonic() - start >= 1.5


def test_a_client_that_never_stops_sending_does_not_stop_the_polls(raw_bus):
    bridge = {"port": free_port()}
    raw_bus.start(bridge, modules=[{"name": "meter", "model": "meter"}], profiles=[METER_PROFILE], timeout_ms=100)
    client, heard = raw_bus.connect(bridge), b""
    while b"x\x01" not in heard:
        client.sendall(b"x")
        heard += raw_bus.line.read(1)
        assert len(heard) < 2000
        time.sleep(0.01)


def test_unasked_bytes_between_and_around_polls_reach_the_clients(rtu_bus, mqtt):
    bridge, polled = {"port": free_port()}, meter()
    bus = start_polling(rtu_bus({1: polled}), bridge, poll_ms=10)
    client = bus.connect(bridge)
    bus.clients(1)
    news = iter([(b"before ", b""), (b"", b"after "), (b"both ", b"sides")])
    bus.line.script = lambda body, answer: answer().join(next(news, (b"", b"")))
    assert client.read(23) == b"before after both sides"
    polled.wait_requests(2)
    assert {message.json["level"] for message in mqtt.all("meter/state")} == {1000}


def test_a_late_wrong_or_damaged_reply_is_never_published(rtu_bus, mqtt):
    polled = meter()
    bus = start_polling(rtu_bus({1: polled}), timeout_ms=1000)
    wrong = seal(read_reply(1, 666))

    def late():
        time.sleep(1.5)
        return wrong
    for fault in (late, lambda: seal(read_reply(2, 666)), lambda: b"\x02" + wrong[1:], lambda: wrong[:-1] + b"\0",
                  lambda: seal(read_reply(1, 666, 666))):
        faults = [fault]
        bus.line.script = lambda body, answer: faults.pop()() if faults and body == POLL else answer()
        wait_until(lambda: not faults)
        polled.holding[0] += 1
        mqtt.state("meter", level=polled.holding[0])
    assert 666 not in {message.json["level"] for message in mqtt.all("meter/state")}


def test_the_echo_of_a_write_does_not_confirm_it(rtu_bus, mqtt):
    bus = start_polling(rtu_bus({1: meter()}, echo=True), echo=True, timeout_ms=1000)
    assert mqtt.command("meter", {"relay": True})["ok"]
    bus.line.script = lambda body, answer: b"" if body[1] == 5 else answer()
    assert mqtt.command("meter", {"relay": False})["error"] == "outcome_unknown"
    assert sum(body[1] == 5 for body in bus.line.bodies) == 2
