"""What the tests of relays share: a record of what a device's relays really did, and faults to put in their way."""
import contextlib
import threading

from harness import Device, wait_until

DO1, DO2, DO3, DO4 = range(100, 104)  # of a T7004

# One relay on coil 0, with no timer and no serial number.
PLAIN = {"model": "plain", "points": [{"name": "do1", "kind": "do", "table": "coil", "address": 0}]}


def plain_device():
    return Device(coils={0: 0})


def site(*modules, **keys):
    """A configuration that polls quickly, and has no timeout on a slow machine unless a module asks for one."""
    return {"defaults": {"poll_ms": 50, "timeout_ms": 10000}, "home_assistant": {"enabled": False},
            "modules": list(modules), **keys}


def shutter_points(pause_ms, **guards):
    """Up on do1, and Down on do2."""
    return {"do1": {"interlock": "motor", "interlock_ms": pause_ms, **guards}, "do2": {"interlock": "motor", **guards}}


class Switchings:
    """Watches the writes that a device carries out. `states` holds its coils at the start, and after each write."""

    def __init__(self, device):
        self.states = [dict(device.coils)]
        carry_out = device.setValues

        def record(*write):
            carry_out(*write)
            self.states.append(dict(device.coils))
        device.setValues = record

    def of(self, coil):
        """Each new value that the coil took. A write that changed nothing is not among them."""
        values = [state[coil] for state in self.states]
        return [new for old, new in zip(values, values[1:]) if new != old]


def written_at(device, address, value):
    """Waits until the device is asked to write this value, and gives the time of the first such request."""
    __tracebackhide__ = True
    return wait_until(lambda: [request.at for request in device.requests
                               if (request.address, request.values) == (address, [value])],
                      lambda: f"{value} to be written to {address}; the writes: {device.writes}", interval=0.005)[0]


def wait_off(device, coil):
    __tracebackhide__ = True
    wait_until(lambda: not device.coils[coil], lambda: f"coil {coil} to go off; the writes: {device.writes}")


def wait_polled_past(device, moment):
    """Waits until the gateway has polled the device beyond a time, so that a write due by then has had its chance."""
    wait_until(lambda: device.requests[-1].at > moment, "the polls to go on")
    device.wait_requests(5)


def lose_one(server, fits=lambda request: True):
    """The next request that fits never reaches the device. Gives a list, which then holds that request."""
    lost = []

    def intercept(request, answer):
        if lost or not fits(request):
            return answer()
        lost.append(request)
        return b""
    server.intercept = intercept
    return lost


def send(mqtt, name, *commands):
    """Returns once the gateway has the commands. Give each an `id` for result_of()."""
    for command in commands:
        mqtt.publish(f"{name}/set", command)
    mqtt.command("nobody", {"do1": True})  # Its answer shows that the others have arrived.


def result_of(mqtt, name, command_id):
    __tracebackhide__ = True
    return mqtt.wait(f"{name}/result", lambda result: result.json.get("id") == command_id).json


def outcome(result):
    """The result's error, or "ok"."""
    return "ok" if result["ok"] else result["error"]


@contextlib.contextmanager
def calling(server, port):
    """Meanwhile the server dials in, and does so again as soon as its connection has ended."""
    ended = threading.Event()

    def keep_calling():
        while not ended.is_set():
            server.dial(port)
            while server.open and not ended.wait(0.002):
                pass
    thread = threading.Thread(target=keep_calling)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
