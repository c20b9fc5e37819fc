"""packaging/demo, as a newcomer runs it."""
import os
import re
import shlex
import signal
import subprocess
import urllib.request
from pathlib import Path

import pytest

from harness import BUILD, ROOT, TIMEOUT, Process, is_listening, wait_until

MODULES = ["n7222-1001", "n7222w-1002", "n7282p-1003", "na7348v-1004", "t7004-1005", "n7222-2001", "meter",
           "tank", "house"]


@pytest.fixture
def demo(tmp_path, cleanup):
    def start(*arguments):
        process = cleanup.enter_context(Process(tmp_path))
        # Tests that a shell started in the background ignore SIGINT, and would hand that on.
        process.spawn(["env", "--default-signal=INT", ROOT / "packaging/demo", *arguments], cwd=tmp_path,
                      start_new_session=True, env={**os.environ, "IO2MQTT_BUILD": str(BUILD)})
        return process
    return start


def assert_ends_and_leaves_nothing(process):
    group = process.pid
    assert process.wait(3 * TIMEOUT) == 0
    assert not Path(process.wait_log("^Configuration").split(": ")[1]).exists()
    assert not any(is_listening(int(port)) for port in re.findall(r"127\.0\.0\.1(?::| -p )(\d+)", process.log))

    def still_running():
        for stat in Path("/proc").glob("[0-9]*/stat"):
            try:
                state, _, its_group = stat.read_text().rpartition(") ")[2].split()[:3]
            except OSError:
                continue
            if int(its_group) == group and state != "Z":
                return True
        return False
    wait_until(lambda: not still_running(), "its processes to end")


@pytest.mark.unsanitized
def test_the_demo_shows_live_topics_and_its_hints_work(demo):
    process = demo()
    for name in MODULES:
        process.wait_log(rf'^io2mqtt/{name}/state {{"ts"')
    subprocess.run(shlex.split(process.wait_log("mosquitto_pub")), check=True)
    process.wait_log(r'^io2mqtt/n7222-1001/result {"ok":true,"confirmed":{"do1":true}}')

    console, token = (process.wait_log(f"^{label}:").split()[1] for label in ("Console", "Token"))
    request = urllib.request.Request(console + "api/modules/meter/set", b'{"load": false}',
                                     {"Authorization": f"Bearer {token}", "Content-Type": "application/json"})
    urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=TIMEOUT).close()
    process.wait_log(r'^io2mqtt/meter/state .*"load":false')

    process.wait_log(r'^io2mqtt/house/state .*"flow":(1[5-9]|2[0-5])\b')
    process.wait_log(r'^io2mqtt/house/event .*"gesture":"short"')
    for thing in ("tank", "tap", "button"):
        subprocess.run(process.wait_log(f'echo .*"do": "{thing}"'), shell=True, check=True)
    process.wait_log(r'^io2mqtt/tank/state .*"ai1":null.*"broken_wire":true')
    process.wait_log(r'^io2mqtt/house/event .*"gesture":"double"')
    answers = Path(process.wait_log("^Configuration").split(": ")[1], "site.out")
    assert answers.read_text().splitlines()[1:] == 3 * ['{"ok":true}']

    os.killpg(process.pid, signal.SIGINT)  # as Ctrl-C does
    assert_ends_and_leaves_nothing(process)


@pytest.mark.unsanitized
def test_the_demo_ends_by_itself_after_the_seconds_asked_for(demo):
    assert_ends_and_leaves_nothing(demo("--seconds", "1"))
