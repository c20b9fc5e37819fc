"""`io2mqtt check`. Every address here is an example's, so these files are never run."""
import json
import os
import re
import select
import socket

import pytest

from harness import ROOT, run_cli

SITE = """{
  // 泵房, at 20 °C
  "mqtt": {"username": "io", "password": "hunter2",},
  "modules": [
    {"name": "泵房", "host": "192.0.2.30", "model": "n7282p", /* the water meter */
     "points": {"count2": {"label": "水表", "scale": 0.001, "unit": "m³", "device_class": "water"}}},
  ],
}
"""


@pytest.fixture
def check(tmp_path):
    def run(content, *arguments, **options):
        file = tmp_path / "config.json"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return run_cli("check", "--config", file, *arguments, **options)
    return run


def test_print_gives_the_effective_configuration_which_loads_again(check):
    printed = check(SITE, "--print")
    assert (printed.returncode, printed.stderr) == (0, "")
    assert "hunter2" not in printed.stdout
    module = json.loads(printed.stdout)["modules"][0]
    assert (module["name"], module["model"], module["port"], module["poll_ms"]) == ("泵房", "N7282P", 502, 100)
    assert check(printed.stdout, "--print").stdout == printed.stdout


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le"])
def test_a_file_from_windows_reads_like_a_clean_one(check, encoding):
    saved = check(SITE.replace("\n", "\r\n").encode(encoding), "--print")
    assert (saved.returncode, saved.stdout) == (0, check(SITE, "--print").stdout)


def test_a_legacy_encoding_is_refused_with_its_place(check):
    done = check(SITE.encode("gb18030"))
    assert done.returncode == 78
    assert re.search(r"config.json:2:\d+: this is not UTF-8.*GBK", done.stderr)


def test_mistakes_in_the_configuration_and_in_profiles_come_together(check, tmp_path):
    (tmp_path / "profiles").mkdir()
    (tmp_path / "profiles/meter.json").write_text(
        '{"model": "meter", "points": [\n{"name": "u", "kind": "value", "table": "input", "adress": 0}]}')
    done = check('{"profiles_dir": "profiles", "modules": [\n{"name": "a/b", "bus": "b", "model": "metre"}]}',
                 "--print")
    assert (done.returncode, done.stdout) == (78, "")
    assert [line.split(": ")[:2] for line in done.stderr.replace(f"{tmp_path}/", "").splitlines()] == [
        ["profiles/meter.json:2:1", "points[0]"], ["profiles/meter.json:2:50", "points[0].adress"],
        ["config.json:2:10", "modules[0].name"], ["config.json:2:24", "modules[0].bus"],
        ["config.json:2:38", "modules[0].model"]]


def test_a_file_that_cannot_be_read_is_named(tmp_path):
    for path, reason in [(tmp_path / "none.json", "No such file"), (tmp_path, "Is a directory")]:
        done = run_cli("check", "--config", path)
        assert done.returncode == 78
        assert f"{path} ({reason}" in done.stderr


def test_relative_paths_start_at_the_files_folder(tmp_path):
    (tmp_path / "etc").mkdir()
    (tmp_path / "etc/token").write_text("t0ken\n")
    (tmp_path / "etc/c.json").write_text('{"state_dir": "../state", "http": {"token_file": "token"}}')
    for folder, path in [(tmp_path, "etc/c.json"), (tmp_path / "etc", "c.json")]:
        printed = run_cli("check", "--print", "--config", path, cwd=folder).stdout
        assert json.loads(printed)["state_dir"] == str(tmp_path.resolve() / "state")
        assert "t0ken" not in printed


def test_credentials_are_read_in_the_service_and_noted_outside_it(check, tmp_path):
    config = '{"http": {"token_file": "$CREDENTIALS_DIRECTORY/test-token"}}'
    outside = {name: value for name, value in os.environ.items() if name != "CREDENTIALS_DIRECTORY"}
    inside = {**outside, "CREDENTIALS_DIRECTORY": str(tmp_path)}
    by_hand = check(config, env=outside)
    assert by_hand.returncode == 0 and "http.token_file: not checked" in by_hand.stderr
    assert check(config, env=inside).returncode == 78
    (tmp_path / "test-token").write_text("t0ken")
    served = check(config, env=inside)
    assert (served.returncode, served.stderr) == (0, "")


def test_check_opens_no_connection(check):
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        assert check(json.dumps({"mqtt": {"url": f"mqtt://127.0.0.1:{port}"}, "http": {"port": port},
                                 "modules": [{"name": "m", "host": "127.0.0.1", "port": port}]})).returncode == 0
        assert select.select([server], [], [], 0)[0] == []


def test_the_shipped_configuration_is_idle_and_its_examples_are_sound(check):
    text = (ROOT / "config/config.json").read_text()
    assert "0 modules, 0 listeners, 0 buses" in check(text).stdout
    assert "3 modules, 1 listener, 1 bus" in check(re.sub(r'// +(?=\{|"(di1|do2|count2|bridges)")', "", text)).stdout


def test_the_examples_in_the_manual_are_sound(check, tmp_path):
    def examples(page):
        return re.findall(r"```jsonc\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)

    (tmp_path / "profiles").mkdir()
    (tmp_path / "profiles/example.json").write_text(examples("profiles.md")[0])
    for number, points in enumerate(re.findall(r"```json\n(.*?)```", (ROOT / "docs/profiles.md").read_text(), re.S)):
        (tmp_path / f"profiles/{number}.json").write_text(f'{{"model": "m{number}", "points": [{points}]}}')
    done = check(examples("configuration.md")[0].replace("{", '{"profiles_dir": "profiles",', 1))
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.unsanitized
def test_ten_thousand_modules_are_the_limit(check):
    modules = [{"name": f"m{n}", "host": f"m{n}.example"} for n in range(10001)]
    done = check(json.dumps({"modules": modules}))
    assert [line.split(": ", 1)[1] for line in done.stderr.splitlines()] == [
        "modules: has 10001 entries, and the limit is 10000"]
