"""A Modbus server's cost to one request, and its polls while 64 clients ask as fast as they are answered."""
import contextlib
import selectors
import statistics
import time

from bridge import time_calls
from contenders import start_io2mqtt
from harness import free_port, is_listening, wait_until
from harness.line import Client, mbap, read_request

CLIENTS = 64
POLL_MS = 100
# Registers that no poll reads, so that the simulator's count of polls holds only the gateway's own.
REQUEST = read_request(1, 0, 10)


def ask(client):
    reply = client.ask(REQUEST)
    assert reply[1] == REQUEST[1], reply.hex()


def median_us(port, seconds):
    with Client(port) as client:
        return 1e6 * statistics.median(time_calls(lambda: ask(client), seconds))


def crowd(port, seconds):
    """How many replies each of the clients got."""
    with contextlib.ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        replies = {stack.enter_context(Client(port)): 0 for _ in range(CLIENTS)}
        for client in replies:
            selector.register(client, selectors.EVENT_READ)
            client.sendall(mbap(1, REQUEST))
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            for key, _ in selector.select(0.1):
                client = key.fileobj
                replies[client] += client.answer()[1][1] == REQUEST[1]
                client.sendall(mbap(1, REQUEST))
        return list(replies.values())


def server(bench):
    sim = bench.fleet(1, rate=0)
    name, port = sim.names[0], free_port()
    servers = [{"port": port, "units": {"1": name}}]
    with bench.watched_broker("state") as (broker, _), \
            start_io2mqtt(bench.folder("io2mqtt"), broker, sim.modules, POLL_MS, modbus_servers=servers) as gateway:
        gateway.wait_log(f"{name} is online")
        wait_until(lambda: is_listening(port), "the server to listen")
        direct = median_us(sim.modules[0]["port"], bench.seconds / 3)
        through = median_us(port, bench.seconds / 3)
        began, polls = time.monotonic(), sim.record(name)["polls"]
        replies = crowd(port, bench.seconds)
        polls, took = sim.record(name)["polls"] - polls, time.monotonic() - began
    yield "server", "io2mqtt", {
        "direct_p50_us": direct, "added_p50_us": through - direct, "requests_per_s": sum(replies) / took,
        "least_share_percent": 100 * min(replies) / statistics.fmean(replies),
        # A stretch of time holds at least its whole periods.
        "polls_made_percent": min(100, 100 * polls / max(1, int(1000 * took / POLL_MS)))}
