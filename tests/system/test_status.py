"""`io2mqtt status`."""
import json
import unicodedata

from harness import free_port, run_cli
from web_support import Site, meter_on_bus


def column_of(word, line):
    before = line[:line.index(word)]
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) == "W" else 1 for c in before)


def test_the_table_lines_up_and_gives_reasons(gateway, sim, tmp_path):
    fleet = sim("N7222", "T7004", meter=tmp_path / "meter")
    config = meter_on_bus(tmp_path / "meter")
    config["modules"] += [{**fleet.modules[0], "name": "一号泵房"}, {**fleet.modules[1], "name": "cafe\u0301"},
                          {"name": "gone", "host": "127.0.0.1", "port": free_port()}]
    site = Site(gateway, config, bind="0.0.0.0")
    for name in ("一号泵房", "cafe\u0301", "meter"):
        site.wait_module(name)
    reason = site.wait_module("gone", "offline")["error"]

    done = run_cli("status", "--config", site.gateway.config_file, env={"LC_ALL": "C"})
    assert (done.returncode, done.stderr) == (0, "")
    lines = {line.split()[0]: line for line in done.stdout.splitlines() if line}
    assert "3 of 4 online" in lines["Modules"]
    assert lines["一号泵房"].split()[1:3] == ["N7222", "1001"]
    assert lines["gone"].endswith(f"offline: {reason}")
    assert {column_of("online", lines[name]) for name in ("一号泵房", "cafe\u0301", "meter")} == {
        column_of("STATE", lines["MODULE"])}
    assert "115200 8N1" in lines["rs485"] and lines["rs485"].endswith("open")

    status = json.loads(run_cli("status", "--json", "--config", site.gateway.config_file).stdout)
    assert [module["name"] for module in status["modules"]] == ["cafe\u0301", "gone", "meter", "一号泵房"]
    assert status["buses"][0]["open"] and status["broker"]["url"] == site.gateway.broker_url


def test_each_failure_says_what_is_wrong(gateway):
    def fails(config_file, code, words):
        done = run_cli("status", "--config", config_file)
        assert (done.returncode, done.stdout) == (code, "") and words in done.stderr, done

    site = Site(gateway)
    (site.gateway.folder / "token").write_text("another-token-than-it-runs-with")
    fails(site.gateway.config_file, 1, "the token is not the one")
    site.gateway.stop()
    fails(site.gateway.config_file, 1, "is it running")
    fails(gateway(start=False).config_file, 1, "http.enabled")
    fails(site.gateway.folder / "missing.json", 78, "missing.json")
