"""The shipped profiles of other makers' devices: their published frames byte for byte, and each on the simulator."""
import pytest

from harness import MODELS, ROOT, run_cli, wait_until
from harness.framer import Framer
from harness.sockets import Listener

SHIPPED = sorted({path.stem for path in ROOT.glob("config/profiles/*.json")} - set(MODELS))


def points_of(model):
    """The rows of `io2mqtt models MODEL`, by the point's name."""
    table = run_cli("models", model, "--config", ROOT / "config/config.json").stdout.split("\n\n")[1]
    return {row.split()[0]: row for row in table.splitlines()[1:]}


class Transcript(Listener):
    """Answers only these RTU frames. Every frame is kept in `heard`."""

    def __init__(self, replies):
        super().__init__("127.0.0.1", None)
        self.replies = dict(replies)
        self.heard = []
        self.start()

    def entry(self, name, model, **keys):
        return {"name": name, "host": self.host, "port": self.port, "framing": "rtu", "model": model,
                "timeout_ms": 10000, **keys}

    def reply_to(self, frame):
        return bytes.fromhex(self.replies.get(frame.hex(" ").upper(), ""))

    def serve(self, sock):
        while frame := sock.recv(256):
            self.heard.append(frame.hex(" ").upper())
            sock.sendall(self.reply_to(frame))


def with_crc(frame):
    return frame + Framer.crc(frame).to_bytes(2, "big")


def first(prefix, *values):
    return {f"{prefix}{number}": value for number, value in enumerate(values, 1)}


PZEM = ({"01 04 00 00 00 0A 70 0D": "01 04 14 08 D1 00 6C 00 00 00 F4 00 00 00 26 00 00 01 F4 00 64 00 00 51 34"},
        {"voltage": 225.7, "current": 0.108, "power": 24.4, "energy_in": 0.038, "frequency": 50, "power_factor": 1})
COILS = {"01 01 00 00 00 08 3D CC": "01 01 01 41 91 B8"}
RELAYS = first("do", True, *[False] * 5, True, False)
VOLTS = {"01 04 00 00 00 02 71 CB": "01 04 04 43 66 33 34 1B 38"}
# The model, its frames from makers' manuals and users' logs, and what they mean. Only those points are polled.
READS = [
    ("waveshare-relay-8", COILS, RELAYS),
    ("waveshare-relay-d", {**COILS, "01 02 00 00 00 08 79 CC": "01 02 01 00 A1 88"},
     {**RELAYS, **first("di", *[False] * 8)}),
    ("waveshare-ai-8", {"01 04 00 00 00 08 F1 CC": "01 04 10" + " 00" * 16 + " 55 2C",
                        "01 03 10 00 00 08 40 CC": "01 03 10" + " 00 02" * 8 + " 09 C3"},
     {**first("ai", *[0] * 8), **{f"ai{number}_range": "0-20 mA" for number in range(1, 9)}}),
    # The second pair is not a published one: relays that have a timer are read now and then, also when disabled.
    ("r421a08", {"01 03 00 01 00 02 95 CB": "01 03 04 00 01 00 00 AB F3",
                 "01 03 00 01 00 08 15 CC": with_crc(bytes.fromhex("01 03 10 00 01" + " 00" * 14)).hex()},
     first("do", True, False)),
    ("sdm120", VOLTS, {"voltage": 230.2}),
    ("sdm630", VOLTS, {"voltage1": 230.2}),
    ("sdm72", VOLTS, {"voltage1": 230.2}),
    ("pzem-016", *PZEM),
    ("pzem-004t", *PZEM),
    ("abb-b23", {"01 03 5B 3A 00 01 B7 23": "01 03 02 01 B3 F8 61"}, {"power_factor": 0.435}),
    ("abb-b23", {"01 03 5B 3B 00 01 E6 E3": "01 03 02 7F FF D8 34"}, {"power_factor1": None}),
    ("abb-b23", {"01 03 5B 14 00 02 97 2B": "01 03 04 00 00 00 36 7A 25"}, {"power": 0.54}),
    ("xy-md02", {"01 04 00 01 00 02 20 0B": "01 04 04 01 31 02 22 2A CE"}, {"temperature": 30.5, "humidity": 54.6}),
    ("xy-md02", {"01 04 00 01 00 02 20 0B": "01 04 04 FF 33 02 22 BA E6"}, {"temperature": -20.5, "humidity": 54.6}),
]


def test_published_requests_are_sent_and_their_replies_understood(polling, mqtt, cleanup):
    made = []
    for index, (model, replies, values) in enumerate(READS):
        device = cleanup.enter_context(Transcript(replies))
        others = {point: {"enabled": False} for point in points_of(model) if point not in values}
        made.append((device, device.entry(f"{model}_{index}", model, points=others)))
    polling(*(entry for _, entry in made))
    for (device, entry), (_, replies, values) in zip(made, READS):
        settings = {name: value for name, value in values.items() if name.endswith("_range")}
        mqtt.state(entry["name"], **{name: value for name, value in values.items() if name not in settings})
        if settings:
            mqtt.holds(f"{entry['name']}/settings", **settings)
        wait_until(lambda: set(device.heard) >= set(replies), f"each request of {entry['name']}")
        assert set(device.heard) == set(replies), entry["name"]


class Board(Transcript):
    """Its reads are not published ones: every coil and register shows `value`. A write makes that `next_value`."""

    value = next_value = 0

    def reply_to(self, frame):
        if frame[1] in (5, 6):
            self.value = self.next_value
            return frame
        data = bytes([self.value]) if frame[1] in (1, 2) else bytes([0, self.value]) * frame[5]
        return with_crc(frame[:2] + bytes([len(data)]) + data)


# For each model: a command, its published frame, and what the board reads afterwards.
WRITES = {
    "waveshare-relay-d": [({"do1": True}, "01 05 00 00 FF 00 8C 3A", 1), ({"do1": False}, "01 05 00 00 00 00 CD CA", 0),
                          ({"do1_mode": "Follows the input"}, "01 06 10 00 00 01 4C CA", 1)],
    "waveshare-relay-8": [({"do1": {"pulse_ms": 700}}, "01 05 02 00 00 07 8D B0", 1)],
    "waveshare-ai-8": [({"ai1_range": "4-20 mA"}, "01 06 10 00 00 03 CD 0B", 3)],
    "r421a08": [({"do1": True}, "01 06 00 01 01 00 D9 9A", 1), ({"do1": False}, "01 06 00 01 02 00 D9 6A", 0),
                ({"do2": True}, "01 06 00 02 01 00 29 9A", 1)],
    "r4d3b16": [({"do1": {"pulse_ms": 10000}}, "01 06 00 01 06 0A 5B AD", 1)],
}


def test_commands_send_the_published_frames(polling, mqtt, cleanup):
    boards = {model: cleanup.enter_context(Board({})) for model in WRITES}
    polling(*(board.entry(model, model) for model, board in boards.items()))
    for model, board in boards.items():
        for command, _, board.next_value in WRITES[model]:
            assert mqtt.command(model, command)["ok"], command
        # A board whose pulse never ends may get an OFF afterwards.
        writes = [frame for frame in board.heard if frame[3:5] in ("05", "06", "0F", "10")]
        assert writes[:len(WRITES[model])] == [frame for _, frame, _ in WRITES[model]]


@pytest.mark.parametrize("link", ["tcp", "serial"])
def test_every_model_is_polled_switched_and_pulsed_on_the_simulator(polling, sim, mqtt, tmp_path, link):
    # One line carries a few models, since its requests take turns.
    models = SHIPPED if link == "tcp" else ["r421a08", "sdm630", "waveshare-relay-16", "xy-md02"]
    tty = tmp_path / "tty" if link == "serial" else None
    fleet = sim(*models, serial=tty)
    polling(*({**entry, "timeout_ms": 10000} for entry in fleet.modules),
            buses=[{"name": "rs485", "device": str(tty), "baud": 115200}] if tty else [])
    for name, record in fleet.records().items():
        state = {point: value for point, value in mqtt.state(name).items() if point != "ts"}
        assert state and None not in state.values(), name
        assert state == pytest.approx({point: record["values"][point] for point in state}, abs=0.001), name
        last = len(record["relays"])
        if last:
            assert mqtt.command(name, {f"do{last}": True}) == {"ok": True, "confirmed": {f"do{last}": True}}, name
        if name.startswith(("waveshare-relay", "r4")):
            assert mqtt.command(name, {"do1": {"pulse_ms": 1000}})["ok"], name

    for name, record in fleet.records().items():
        relays = len(record["relays"])
        rises = [int(name.startswith(("waveshare-relay", "r4"))), *[0] * (relays - 2), 1] if relays else []
        assert [relay["rises"] for relay in record["relays"]] == rises, name
        if relays:
            wait_until(lambda: not fleet.record(name)["relays"][0]["on"], f"the pulse of {name} to end")


def test_models_lists_the_shipped_profiles_and_the_users(tmp_path):
    (tmp_path / "config.json").write_text(f'{{"profiles_dir": "{tmp_path}/own"}}')
    (tmp_path / "own").mkdir()
    (tmp_path / "own/mine.json").symlink_to(ROOT / "config/examples/my-meter.json")
    listed = run_cli("models", "--config", tmp_path / "config.json").stdout.splitlines()[1:]
    assert {row.split()[0] for row in listed} == {*MODELS, *SHIPPED, "my-meter"}
    assert points_of("SDM630")["energy_in"].split()[1:6] == ["total", "input", "72", "f32", "kWh"]
    unknown = run_cli("models", "sdm360", "--config", tmp_path / "config.json")
    assert unknown.returncode == 1 and "did you mean" in unknown.stderr
