"""Changing modules and buses over HTTP, and the token that only reads."""
import json
import os
import resource
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import BUILD, free_port, manual_module, wait_until
from web_support import AWKWARD_NAME, Site, module_path


@pytest.fixture
def pump(modbus):
    return modbus(manual_module("N7222"))


@pytest.fixture
def site(gateway, pump):
    site = Site(gateway, {"modules": [pump.entry("pump")]}, configure=True)
    site.wait_module("pump")
    return site


@pytest.fixture
def terminal(cleanup):
    ends = os.openpty()
    for end in ends:
        cleanup.callback(os.close, end)
    return os.ttyname(ends[1])


def put(site, path, entry, **headers):
    return site.request("PUT", path, entry if isinstance(entry, str) else json.dumps(entry), signed=True, **headers)


def delete(site, path, **headers):
    return site.request("DELETE", path, signed=True, **headers)


def saved(site):
    path = site.gateway.folder / "console/entries.json"
    return json.loads(path.read_text()) if path.exists() else None


def names(site):
    return [module["name"] for module in site.get("/api/modules").json]


def fields(reply):
    assert reply.status == 422, reply.text
    return {mistake["field"]: mistake["message"] for mistake in reply.json["mistakes"]}


def absent():
    return {"host": "127.0.0.1", "port": free_port()}


def test_a_module_is_added_changed_kept_and_removed(site, modbus, mqtt):
    gate = modbus(manual_module("N7222"))
    path, entry = module_path(AWKWARD_NAME), gate.entry(AWKWARD_NAME)
    hand_written = site.gateway.config_file.read_bytes()
    assert put(site, path, entry).status == 201
    site.wait_module(AWKWARD_NAME)
    entry["points"] = {"do1": {"label": "Gate", "writable": False}}
    assert put(site, path, entry).status == 200
    assert site.gateway.log.count("0 modules added, 1 changed, 0 removed") == 1
    assert saved(site)["modules"] == [entry] == [site.get(path + "/entry", signed=True).json["entry"]]

    site.gateway.restart()
    site.wait_listening()
    assert "Gate" in [point["label"] for point in site.wait_module(AWKWARD_NAME)["info"]["points"]]
    assert site.command(AWKWARD_NAME, {"do1": True}).json["error"] == "read_only"
    assert [delete(site, path).status for _ in range(2)] == [200, 404]
    assert names(site) == ["pump"] and not gate.device.writes
    assert site.gateway.config_file.read_bytes() == hand_written


def test_a_mistake_is_given_with_its_field_and_changes_nothing(site, pump):
    tank = absent()
    assert put(site, "/api/modules/tank", tank).status == 201
    before = saved(site)
    wrong = {"host": "a b", "model": "N7222", "points": {"di1": {"scale": 2}}}
    assert set(fields(put(site, "/api/modules/well", wrong))) == {"host", "points.di1.scale"}
    assert 'the module "tank" is the same device' in fields(put(site, "/api/modules/well", tank))["unit_id"]
    for name, entry in [("a%2Fb", absent()), ("%FF", absent()), ("well", {**absent(), "name": "other"})]:
        assert set(fields(put(site, f"/api/modules/{name}", entry))) == {"name"}
    for text in ("", "[]", "{", '{"host": "a", "host": "b"}', '{"a":' * 5000):
        assert put(site, "/api/modules/well", text).json["error"] == "bad_payload"

    for reply in (put(site, "/api/modules/pump", absent()), delete(site, "/api/modules/pump")):
        assert (reply.status, reply.json["error"]) == (409, "hand_written")
    shown = site.get("/api/modules/pump/entry", signed=True).json
    assert shown == {"file": str(site.gateway.config_file), "editable": False}
    assert saved(site) == before and names(site) == ["pump", "tank"]


def test_nothing_names_a_file_or_a_port_to_listen_on(site, terminal):
    refusals = {fields(put(site, "/api/buses/line", {"device": device}))["device"]
                for device in (str(site.gateway.folder / "token"), "token", "/dev/null", "/dev/ptmx", "/absent")}
    assert len(refusals) == 1, "the answer must not tell which paths exist"
    for bridge in ({"port": free_port()}, {"mode": "serial", "device": "token"}):
        assert set(fields(put(site, "/api/buses/line", {"device": terminal, "bridges": [bridge]}))) == {"bridges"}
    assert set(fields(put(site, "/api/modules/well", {**absent(), "listeners": []}))) == {"listeners"}
    assert saved(site) is None

    assert put(site, "/api/buses/line", {"device": terminal, "bridges": []}).status == 201
    assert put(site, "/api/modules/meter", {"bus": "line", "model": "test-meter"}).status == 201
    reply = delete(site, "/api/buses/line")
    assert reply.json["error"] == "in_use" and '"meter"' in reply.json["message"]
    assert [delete(site, path).status for path in ("/api/modules/meter", "/api/buses/line")] == [200, 200]

    (site.gateway.folder / "console/entries.json").write_text('{"http": {"port": 1}}')
    check = subprocess.run([BUILD / "io2mqtt", "check", "-c", site.gateway.config_file], capture_output=True, text=True)
    assert check.returncode == 78 and "only modules and buses" in check.stderr


def test_nobody_overwrites_another(site):
    path = "/api/modules/tank"
    assert [put(site, path, absent(), If_None_Match="*").status for _ in range(2)] == [201, 412]
    revision = site.get(path + "/entry", signed=True).headers["ETag"]
    entries = [absent() for _ in range(4)]
    with ThreadPoolExecutor(8) as pool:
        others = pool.map(lambda n: put(site, f"/api/modules/m{n}", {**entries[0], "unit_id": n + 2}).status, range(4))
        statuses = list(pool.map(lambda entry: put(site, path, entry, If_Match=revision).status, entries))
    assert sorted(statuses) == [200, 412, 412, 412] and list(others) == [201] * 4
    assert delete(site, path, If_Match=revision).status == 412
    assert {"name": "tank", **entries[statuses.index(200)]} in saved(site)["modules"] and len(names(site)) == 6

    site.gateway.configure({**site.gateway.config, "modules": []})
    assert delete(site, path).json["error"] == "files_changed" and "pump" in names(site)
    site.gateway.reload()
    wait_until(lambda: delete(site, path).status == 200, "the reload")


def test_a_full_disk_or_a_crash_leaves_the_old_configuration(site):
    assert put(site, "/api/modules/tank", absent()).status == 201
    before = saved(site)
    large = {**absent(), "points": {f"di{n}": {"label": "x" * 250} for n in range(1, 100)}}
    resource.prlimit(site.gateway.pid, resource.RLIMIT_FSIZE, (16384, resource.RLIM_INFINITY))
    reply = put(site, "/api/modules/well", large)
    assert (reply.status, reply.json["error"]) == (507, "not_saved")
    assert saved(site) == before and names(site) == ["pump", "tank"]
    assert os.listdir(site.gateway.folder / "console") == ["entries.json"]

    site.gateway.kill()
    (site.gateway.folder / "console/.entries.json.new").write_text('{"modules": [{"na')
    site.gateway.start()
    site.wait_listening()
    assert names(site) == ["pump", "tank"]
    assert put(site, "/api/modules/well", large).status == 201


def test_the_read_token_only_reads_and_configuring_is_off_by_default(gateway, pump, tmp_path):
    (tmp_path / "reader").write_text("a-token-that-only-reads\n")
    site = Site(gateway, {"modules": [pump.entry("pump")]}, bind="0.0.0.0", read_token_file=str(tmp_path / "reader"))
    site.wait_module("pump")
    reply = put(site, "/api/modules/tank", absent())
    assert reply.status == 403 and "configure" in reply.json["message"]
    site.token = "a-token-that-only-reads"
    assert [site.get(path, signed=True).status for path in ("/metrics", "/api/modules/pump")] == [200, 200]
    assert site.get("/api/modules/pump/raw", signed=True).status == 403
    assert site.command("pump", {"do1": True}).status == put(site, "/api/modules/tank", absent()).status == 403
    assert not pump.device.writes and saved(site) is None
