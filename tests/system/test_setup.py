"""`io2mqtt setup`, with a script in the place of systemctl."""
import json
import os
import resource
import select
import stat
import subprocess

import pytest

from harness import BUILD, TIMEOUT, Broker, free_port, manual_module, run_cli, wait_until
from web_support import Site

PASSWORD = " a pass word"


class Conversation:
    """`setup` with its questions on a pipe."""

    def __init__(self, command, env, cleanup):
        self.process = cleanup.enter_context(subprocess.Popen(
            command, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, bufsize=0))
        cleanup.callback(self.process.kill)
        self.shown = b""

    def wait_for(self, question):
        while question.encode() not in self.shown:
            assert select.select([self.process.stdout], [], [], TIMEOUT)[0], f"no {question!r} in {self.shown}"
            more = self.process.stdout.read(4096)
            assert more, f"it ended without {question!r}: {self.shown}"
            self.shown += more

    def answer(self, *lines):
        """Gives the last answers, and returns the exit status."""
        self.shown += self.process.communicate("".join(f"{line}\n" for line in lines).encode(), TIMEOUT)[0]
        return self.process.returncode


class Box:
    """A gateway that has its console on and no token. It stands for the service when that reads its file."""

    def __init__(self, gateway, tools):
        self.site = Site(gateway, token=None)
        self.folder = self.site.gateway.folder
        self.systemctl = tools / "systemctl"
        self.command = [BUILD / "io2mqtt", "setup", "--config", self.site.gateway.config_file]
        self.env = {**os.environ, "PATH": f"{tools}:{os.environ['PATH']}"}
        tools.mkdir()
        self.let_service_read("/elsewhere/config.json")

    def let_service_read(self, file):
        self.systemctl.write_text(
            f'#!/bin/sh\nif [ "$1" = show ]; then echo "{{ argv[]=io2mqtt run --config {file} ; pid=0 }}"\n'
            f"else kill -HUP {self.site.gateway.pid}; fi\n")
        self.systemctl.chmod(0o755)

    def setup(self, *arguments, **options):
        return subprocess.run([*self.command, *map(str, arguments)], env=self.env, capture_output=True, text=True,
                              stdin=subprocess.DEVNULL, timeout=TIMEOUT, **options)

    def converse(self, cleanup, *arguments):
        return Conversation([*self.command, *map(str, arguments)], self.env, cleanup)

    def log_in(self, name, **options):
        password = self.systemctl.with_name("password")
        password.write_text(f"{name}'s password")
        return self.setup("--yes", "--username", name, "--password-file", password, **options)

    def passwords(self):
        """What the files in secrets/ hold, hidden ones too, but for the token."""
        return sorted(path.read_text().strip() for path in (self.folder / "secrets").iterdir()
                      if path.name != "http-token")

    def files(self):
        return {str(path.relative_to(self.folder)): path.read_text()
                for pattern in ("*.json", "conf.d/*", "secrets/*", "console/*") for path in self.folder.glob(pattern)}

    def config(self):
        return json.loads(run_cli("check", "--print", "--config", self.site.gateway.config_file).stdout)


@pytest.fixture
def box(gateway, tmp_path):
    return Box(gateway, tmp_path / "tools")


@pytest.fixture
def guarded(tmp_path, cleanup):
    logins = tmp_path / "logins"
    subprocess.run(["mosquitto_passwd", "-c", "-b", logins, "site", PASSWORD], check=True)
    return cleanup.enter_context(Broker(tmp_path / "guarded", f"password_file {logins}", anonymous=False)).start()


def test_in_a_terminal_it_leads_to_a_module_that_the_console_can_edit(box, guarded, sim, cleanup):
    box.let_service_read(box.site.gateway.config_file)
    port = sim("N7222").modules[0]["port"]
    keyboard, terminal = os.openpty()
    for end in (keyboard, terminal):
        cleanup.callback(os.close, end)
    process = subprocess.Popen([*box.command, "--port", str(port)], env=box.env, stdin=terminal, stdout=terminal,
                               stderr=terminal)
    cleanup.callback(process.kill)
    screen = bytearray()

    def shows(text, since=0):
        while select.select([keyboard], [], [], 0)[0]:
            screen.extend(os.read(keyboard, 4096))
        return text in screen[since:].decode()

    since = 0
    for question, answer in [
            ("broker [", f"127.0.0.1:{guarded.port}"), ("User name", "site"), ("Password", "not it"), ("Try again", ""),
            ("broker [", ""), ("User name [site]", ""), ("Password", PASSWORD), ("Scan", "y"), ("Range", "127.0.0"),
            ("Range", "127.0.0.1/32"), ("Add it?", ""), ("other computers", "")]:
        wait_until(lambda: shows(question, since), lambda: f"{question!r} in {screen.decode()}")
        since = len(screen)
        os.write(keyboard, f"{answer}\n".encode())
    assert process.wait(TIMEOUT) == 0

    box.site.token = (box.folder / "secrets/http-token").read_text().strip()
    assert shows(box.site.url) and shows(box.site.token) and not shows(PASSWORD) and not shows("not it")
    box.site.wait_module("n7222-1001")
    assert box.site.get("/api/modules/n7222-1001/entry", signed=True).json["editable"]
    wait_until(lambda: box.site.get("/api/gateway").json["broker"] == {"connected": True, "url": guarded.url})


def test_unattended_it_can_run_again_and_rewrites_no_file_of_the_users(box, guarded, sim, tmp_path):
    (tmp_path / "password").write_text(PASSWORD + "\n")
    (box.folder / "secrets").mkdir()
    (box.folder / "secrets/mqtt-password").write_text("the user's own")
    before = box.files()
    flags = ["--yes", "--broker", f"tcp://127.0.0.1:{guarded.port}", "--username", "site"]
    refused = box.setup(*flags)
    assert refused.returncode == 1 and "cannot connect" in refused.stderr
    assert [box.setup(*wrong).returncode for wrong in ([], ["--yes", "--broker", "http://a"])] == [1, 2]
    assert box.files() == before

    flags += ["--password-file", tmp_path / "password", "--scan", "127.0.0.1/32"]
    flags += ["--port", sim("N7222").modules[0]["port"]]
    done = box.setup(*flags)
    after = box.files()
    assert done.returncode == 0 and before.items() < after.items()
    assert set(after) - set(before) == {"conf.d/setup.json", "secrets/mqtt-password-2", "secrets/http-token"}
    assert after["secrets/http-token"].strip() not in done.stdout + done.stderr
    assert not (box.folder / "secrets/http-token").stat().st_mode & stat.S_IRWXO
    config = box.config()
    assert (config["mqtt"]["url"], config["http"]["configure"], len(config["modules"])) == (guarded.url, True, 1)
    assert "reloaded" not in box.site.gateway.log, "the service reads another file"
    assert box.setup(*flags).returncode == 0 and box.files() == after

    with (box.folder / "conf.d/setup.json").open("a") as file:
        file.write("// Mine now.\n")
    edited = box.files()
    assert box.setup("--yes", "--bind", "127.0.0.2").returncode == 0
    assert edited.items() < box.files().items() and box.config()["http"]["bind"] == "127.0.0.2"

    (box.folder / "conf.d/z.json").write_text(json.dumps({"http": {"bind": "127.0.0.1", "port": free_port()}}))
    assert "overrule" in box.setup("--yes", "--bind", "127.0.0.3").stderr


def test_a_full_disk_or_a_wrong_option_changes_nothing(box):
    def room_for_secrets_only():
        resource.setrlimit(resource.RLIMIT_FSIZE, (64, 64))

    for name in ("first", "second"):
        before = box.files()
        failed = box.log_in(name, preexec_fn=room_for_secrets_only, restore_signals=False)
        assert failed.returncode == 1 and "cannot write" in failed.stderr and box.files() == before
        assert box.log_in(name).returncode == 0
        assert box.files()["secrets/mqtt-password"] == f"{name}'s password\n"
    assert sorted(os.listdir(box.folder / "secrets")) == ["http-token", "mqtt-password"]
    assert box.setup("--yes", "--bind", "nowhere").stderr.startswith("http.bind: ")


@pytest.mark.parametrize("existed", [True, False])
def test_an_edit_that_is_made_while_it_waits_is_kept(box, cleanup, existed):
    own = box.folder / "conf.d/setup.json"
    if existed:
        assert box.log_in("first").returncode == 0
    talk = box.converse(cleanup, "--broker", box.site.gateway.broker_url, "--username", "second")
    talk.wait_for("Password")
    own.parent.mkdir(exist_ok=True)
    (box.folder / "my-token").write_text("a-token-of-the-users-own")
    edit = json.dumps({"log_level": "debug", "http": {"token_file": "my-token"},
                       "mqtt": {"username": "first", "password_file": "secrets/mqtt-password"} if existed else {}})
    own.write_text(edit)
    assert talk.answer("second's password", "n", "n") == 0, talk.shown
    config = box.config()
    assert own.read_text() == edit
    assert (config["log_level"], config["mqtt"]["username"]) == ("debug", "second")
    assert config["http"]["token_file"].endswith("my-token") and not config["http"]["configure"]
    assert box.passwords() == ["second's password"]


def test_a_module_that_is_configured_while_it_waits_is_not_added_again(box, modbus, cleanup):
    server = modbus(manual_module("N7222"))
    talk = box.converse(cleanup, "--broker", box.site.gateway.broker_url, "--username", "",
                        "--scan", "127.0.0.1/32", "--port", server.port)
    talk.wait_for("Add it?")
    (box.folder / "conf.d").mkdir()
    (box.folder / "conf.d/mine.json").write_text(json.dumps({"modules": [server.entry("pump", host="localhost")]}))
    assert talk.answer("y", "n") == 0, talk.shown
    assert [module["name"] for module in box.config()["modules"]] == ["pump"]


def test_a_login_that_is_cleared_or_replaced_leaves_no_password_behind(box):
    assert box.log_in("first").returncode == 0
    (box.folder / "secrets/.mqtt-password.old").write_text("left by a power cut")
    assert box.setup("--yes", "--username", "").returncode == 0
    assert box.passwords() == [] and not box.config()["mqtt"].get("password_file")

    assert box.log_in("second").returncode == 0
    with (box.folder / "conf.d/setup.json").open("a") as file:
        file.write("// Mine now.\n")
    assert box.log_in("third").returncode == 0
    assert box.passwords() == ["third's password"] and box.config()["mqtt"]["username"] == "third"
    refused = box.setup("--yes", "--username", "")
    assert refused.returncode == 2 and "setup.json" in refused.stderr
    assert box.passwords() == ["third's password"], "the edited file still names it"

    (box.folder / "secrets/newer").write_text("fourth's password")
    (box.folder / "conf.d/z.json").write_text(json.dumps({"mqtt": {"password_file": "secrets/newer"}}))
    assert box.log_in("fifth").returncode == 0
    assert box.passwords() == ["fifth's password"]


@pytest.mark.parametrize("place", ["outside", "link", "token"])
def test_a_new_login_spares_a_password_file_that_is_not_just_that_or_not_in_secrets(box, place):
    (box.folder / "secrets").mkdir()
    file = box.folder / ("secrets/shared" if place == "token" else "mine")
    file.write_text("the-users-own-and-long-enough")
    named = file
    if place == "link":
        named = box.folder / "secrets/link"
        named.symlink_to(file)
    (box.folder / "conf.d").mkdir()
    (box.folder / "conf.d/mine.json").write_text(json.dumps({
        "mqtt": {"username": "me", "password_file": str(named)},
        "http": {"token_file": str(file)} if place == "token" else {}}))
    assert box.log_in("first").returncode == 0
    assert named.read_text() == "the-users-own-and-long-enough"
    assert box.config()["mqtt"]["password_file"].endswith("secrets/mqtt-password")
