"""io2mqtt-sim, driven through its control interface (docs/simulator.md)."""
import json
import select
import subprocess

from .ports import free_ports
from .process import BUILD, Process
from .wait import TIMEOUT


class Sim(Process):
    """Running when the constructor returns. Each of `models` is "MODEL" or "MODEL:COUNT".

    `modules` holds the entries for the gateway's configuration, and `names` their names, such as "n7222-1001".
    `rate` is input changes a second for each module; at 0 nothing moves by itself. With `dial`, the modules call that
    loopback port and do not listen. `meter` is the path of a symlink to make to an RS485 meter (unit 1).
    With `serial`, also such a path, the modules are units 1, 2 and so on of the bus "rs485".
    `options` are further words for its command line.
    Inputs and relays count from 1. Where `module` is None, a call acts on every module.
    """

    def __init__(self, folder, *models, rate=0, seed=1, first_serial=1001, dial=None, meter=None, timestamps=False,
                 serial=None, options=()):
        super().__init__(folder)
        command = [BUILD / "io2mqtt-sim", *models, "--control", "--rate", rate, "--seed", seed,
                   "--first-serial", first_serial, *options]
        if dial:
            command += ["--dial", f"127.0.0.1:{dial}"]
        elif serial:
            command += ["--serial", serial]
        elif models:
            command += ["--port", free_ports(sum(int(model.partition(":")[2] or 1) for model in models))[0]]
        if meter:
            command += ["--meter", meter]
        if timestamps:
            command += ["--timestamps"]
        self.spawn(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.modules = self._read()["modules"]
        self.names = [module["name"] for module in self.modules]

    def _read(self):
        ready = select.select([self.process.stdout], [], [], TIMEOUT)[0]
        line = self.process.stdout.readline() if ready else b""
        assert line, f"the simulator does not answer:\n{self.log}"
        return json.loads(line)

    def send(self, line):
        """Sends one line as it is, and gives the answer."""
        self.process.stdin.write(line.encode() + b"\n")
        self.process.stdin.flush()
        return self._read()

    def control(self, action, module=None, **arguments):
        """Returns once the action has taken effect."""
        answer = self.send(json.dumps({"do": action, **({"module": module} if module else {}), **arguments}))
        assert answer["ok"], answer
        return answer

    def set_input(self, module, number, value):
        self.control("set", module, input=number, value=value)

    def set_analog(self, module, number, volts):
        self.control("analog", module, input=number, volts=volts)

    def press(self, module, number, ms=80):
        """The input goes high now, and low after `ms`."""
        self.control("press", module, input=number, ms=ms)

    def pulses(self, module, number, count):
        """Whole pulses, all at once: the level ends as it was."""
        self.control("pulses", module, input=number, count=count)

    def tank(self, module, number, **state):
        """A 4-20 mA sensor into 200 Ω on an analog input: tank(module, 1, percent=50), or broken=True."""
        self.control("tank", module, input=number, **state)

    def tap(self, module, number, litres_per_min, pulses_per_litre=1):
        self.control("tap", module, input=number, litres_per_min=litres_per_min, pulses_per_litre=pulses_per_litre)

    def button(self, module, number, gesture):
        """Begins a "short", "long" or "double" press."""
        self.control("button", module, input=number, gesture=gesture)

    def power_cycle(self, module=None):
        """Connections are reset, counters restart at 0, and relays take their power-on states."""
        self.control("power_cycle", module)

    def cut(self, module=None):
        """Connections are reset and refused until restore(). The module goes on counting."""
        self.control("cut", module)

    def mute(self, module=None):
        """Connections stay, and requests are ignored until restore()."""
        self.control("mute", module)

    def restore(self, module=None):
        self.control("restore", module)

    def move(self, rate, module=None):
        """Sets the input changes a second for each module. 0 also stills counters and analog inputs."""
        self.control("move", module, rate=rate)

    def records(self, module=None):
        """The simulator's own record of each module, by name. Times are as time.monotonic() gives them.

        {"requests": 812, "polls": 800, "connections": 1, "connected": 1,
         "inputs": [{"level": False, "rises": 3, "falls": 3}, ...],      # true edges, across power cycles
         "relays": [{"on": True, "rises": 1, "pulse_ms": 0}, ...],
         "writes": [{"function": 5, "address": 104, "values": [1], "at": 5.25}, ...],
         "changes": [{"input": 1, "value": True, "at": 5.5}, ...]}       # with timestamps: the first reply to carry it
        """
        return self.control("record", module)["modules"]

    def record(self, module):
        return self.records(module)[module]
