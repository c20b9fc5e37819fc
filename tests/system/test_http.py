"""The API, its access rules and limits, and the metrics."""
import contextlib
import json
import re
import select
import socket
import ssl
import subprocess
import urllib.error
import urllib.request
from pathlib import Path

import pytest

from harness import ROOT, TIMEOUT, Process, free_port, is_listening, manual_module, wait_until
from web_support import AWKWARD_NAME, TOKEN, Site, meter_on_bus, module_path, read_reply


@pytest.fixture
def pump(modbus):
    return modbus(manual_module("N7222"))


@pytest.fixture
def site(gateway, pump):
    site = Site(gateway, {"log_level": "debug", "modules": [pump.entry("pump", points={"do2": {"writable": False}})]})
    site.wait_module("pump")
    return site


def documented(page, language, holding):
    blocks = re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)
    return next(block for block in blocks if holding in block)


def test_a_command_is_written_confirmed_and_seen_on_mqtt(site, pump, mqtt):
    reply = site.command("pump", {"do1": True, "id": "a"})
    assert (reply.status, reply.json) == (200, {"ok": True, "id": "a", "confirmed": {"do1": True}})
    assert pump.device.coils[104] == 1
    mqtt.state("pump", do1=True)
    assert site.command("pump", {"do1": True, "id": "a"}).json == reply.json
    assert len(pump.device.writes) == 1
    assert site.request("POST", "/api/modules/pump/set/do1", "OFF", signed=True).json["confirmed"] == {"do1": False}
    wait_until(lambda: site.get("/api/modules/pump").json["results"][-1]["confirmed"] == {"do1": False})


def test_a_bad_command_gets_a_fitting_status_and_writes_nothing(site, pump):
    for name, body, status, error in [
            ("pump", "{", 400, "bad_payload"), ("pump", "", 400, "bad_payload"),
            ("pump", {"do1": True, "do2": True}, 403, "read_only"), ("well", {"do1": True}, 404, "unknown_module"),
            ("pump", {"do9": True}, 422, "unknown_point"), ("pump", {"do1_pulse_ms": 70000}, 422, "out_of_range")]:
        reply = site.command(name, body)
        assert (reply.status, reply.json["ok"], reply.json["error"]) == (status, False, error)
    assert site.get("/api/modules/pump/set", signed=True).status == 405
    now = int(site.get("/api/modules").headers["X-Clock"])
    assert site.command("pump", {"do1": True}, X_Not_After=str(now - 1)).json["error"] == "expired"
    pump.stop()
    site.wait_module("pump", "offline")
    reply = site.command("pump", {"do1": True})
    assert (reply.status, reply.json["error"]) == (503, "offline")
    assert not pump.device.writes


def test_only_the_token_switches_and_it_is_never_shown(site, pump):
    assert site.command("pump", {"do1": True}, signed=False).status == 401
    assert site.command("pump", {"do1": True}, signed=False, Authorization=f"Bearer {TOKEN}x").status == 401
    assert site.command("pump", {"do1": True}, Origin="http://site.example").status == 403
    assert site.get("/api/modules", Origin="http://site.example").status == 403
    assert site.get("/api/modules", Host="site.example").status == 401
    assert not pump.device.writes
    assert site.command("pump", {"do1": True}, Origin=site.url.rstrip("/")).status == 200
    answers = [site.get(path, signed=True).text for path in ("/api/gateway", "/api/modules/pump", "/metrics")]
    assert TOKEN not in "".join(answers) + site.gateway.log


def test_a_reload_replaces_the_token(site):
    (site.gateway.folder / "token").write_text("the-next-token-of-the-tests")
    site.gateway.reload()
    wait_until(lambda: site.gateway.log.count("console: listening") == 2, "the new console")
    assert site.command("pump", {"do1": True}).status == 401
    site.token = "the-next-token-of-the-tests"
    assert site.command("pump", {"do1": True}).status == 200


def test_without_a_token_it_is_read_only_and_local(gateway, pump):
    site = Site(gateway, {"modules": [pump.entry("pump")]}, token=None)
    assert site.wait_module("pump")["state"]["do1"] is False
    reply = site.command("pump", {"do1": True})
    assert reply.status == 403 and "token_file" in reply.json["message"]
    assert site.get("/api/modules", Host=f"site.example:{site.port}").status == 403
    assert not pump.device.writes
    page = site.get("/")
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]
    assert "Access-Control-Allow-Origin" not in page.headers


def test_off_loopback_all_data_needs_the_token(gateway, pump):
    site = Site(gateway, {"modules": [pump.entry("pump")]}, bind="0.0.0.0")
    for path in ("/api/gateway", "/api/modules", "/api/modules/pump", "/metrics"):
        assert (site.get(path).status, site.get(path, signed=True).status) == (401, 200)
    assert site.get("/api/modules/well").status == 401
    assert [site.get(path).status for path in ("/", "/app.js", "/healthz")] == [200] * 3


def test_it_works_with_the_broker_down(site, broker, pump):
    broker.stop()
    wait_until(lambda: site.get("/api/gateway").json["broker"].get("error"), "the reason")
    assert site.command("pump", {"do1": True}).json["ok"]
    pump.device.set(100, 1)
    wait_until(lambda: site.get("/api/gateway").json["outbox_depth"] > 0, "the outbox to fill")
    assert site.get("/api/modules/pump").json["events"][-1]["point"] == "di1"
    assert site.get("/healthz").status == 200
    assert "\nio2mqtt_broker_up 0\n" in site.get("/metrics").text


def test_a_taken_port_is_named_and_taken_over_once_free(gateway, pump, mqtt):
    with socket.create_server(("127.0.0.1", free_port()), reuse_port=True) as other:
        site = Site(gateway, {"modules": [pump.entry("pump")]}, port=other.getsockname()[1], wait=False)
        site.gateway.wait_log(rf"cannot listen on 127.0.0.1:{site.port}.*stop the program")
        mqtt.online("pump")
        mqtt.wait_latest("gateway/info", lambda message: str(site.port) in "".join(message.json["problems"]))
    site.wait_listening()
    wait_until(lambda: site.get("/api/gateway").json["problems"] == [])


def test_oversized_requests_are_refused_with_the_limit(site, pump):
    padded = '{"do1": true}' + " " * 65536
    for reply, status, limit in [
            (site.command("pump", padded), 413, "64 KiB"),
            (site.request("POST", "/api/modules/pump/set", iter([padded.encode()] * 16), signed=True), 413, "64 KiB"),
            (site.get("/" + "a" * 100000), 414, "16 KiB"),
            (site.get("/", Range="bytes=" + "0-1," * 9000), 431, "16 KiB")]:
        assert reply.status == status and limit in reply.json["message"]
    assert not pump.device.writes
    assert site.command("pump", padded[:65536]).status == 200


def test_slow_clients_are_cut_off_and_keep_nobody_out(site, pump, cleanup):
    crowd = [cleanup.enter_context(site.connect()) for _ in range(200)]
    for sock in crowd:
        with contextlib.suppress(OSError):
            sock.sendall(b"GET / HTTP/1.1\r\nX-Slow: ")
    assert site.command("pump", {"do1": True}).status == 200

    trickler = cleanup.enter_context(site.connect())
    trickler.sendall(b"GET / HTTP/1.1\r\nX-Slow: ")
    wait_until(lambda: trickler.send(b"a") and select.select([trickler], [], [], 0.2)[0], "the cut")
    assert read_reply(trickler).json["error"] == "too_slow"

    cleanup.enter_context(site.connect()).sendall(b"GET /views.css HTTP/1.1\r\n\r\n" * 1000)  # and never reads
    assert site.get("/healthz").status == 200
    site.gateway.stop()


def test_one_connection_serves_requests_in_turn(site):
    with site.connect() as sock:
        sock.sendall(b"GET /api/modules HTTP/1.1\r\nHost: localhost\r\n\r\n")
        tag = read_reply(sock).headers["ETag"]
        sock.sendall(f"POST /api/modules/pump/set/do1 HTTP/1.1\r\nAuthorization: Bearer {TOKEN}\r\n"
                     "Host: localhost\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n".encode())
        assert sock.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        sock.sendall(f"ONGET /api/modules HTTP/1.1\r\nHost: localhost\r\nIf-None-Match: {tag}\r\n\r\n"
                     "HEAD /nothing HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n".encode())
        answers = sock.makefile("rb").read().decode()
    assert re.findall(r"HTTP/1.1 (\d+)", answers) == ["200", "304", "404"]
    assert answers.endswith("\r\n\r\n")


def test_an_unwatched_console_never_wakes(site, pump):
    task = next(path for path in Path(f"/proc/{site.gateway.pid}/task").iterdir()
                if (path / "comm").read_text() == "console\n")

    def sleeps_through_polls():
        before = re.findall(r"ctxt_switches.*", (task / "status").read_text())
        pump.device.wait_requests(15)
        return re.findall(r"ctxt_switches.*", (task / "status").read_text()) == before
    wait_until(sleeps_through_polls, "the console's thread to rest")


def test_metrics_pass_promtool_and_are_all_documented(gateway, sim, tmp_path):
    fleet = sim("N7222", meter=tmp_path / "meter")
    config = meter_on_bus(tmp_path / "meter")
    config["modules"] += [{**fleet.modules[0], "name": AWKWARD_NAME},
                          {"name": "..", "host": "127.0.0.1", "port": free_port()}]
    site = Site(gateway, config)
    assert site.wait_module(AWKWARD_NAME)["name"] == AWKWARD_NAME
    site.wait_module("meter")
    wait_until(lambda: site.get(module_path("$..")).json["availability"] == "offline")
    site.command(AWKWARD_NAME, {"do1": True})
    site.command(AWKWARD_NAME, {"do9": True})
    label = f"module={json.dumps(AWKWARD_NAME, ensure_ascii=False)}"
    text = site.get("/metrics").text
    checked = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True, text=True)
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")

    samples = {name: float(value) for name, value in re.findall(r"^io2mqtt_(.*) (\S+)$", text, re.M)}
    assert (samples[f"module_up{{{label}}}"], samples['module_up{module=".."}']) == (1, 0)
    assert samples['module_errors_total{module="..",kind="connect"}'] >= 1
    assert samples[f'module_commands_total{{{label},outcome="ok"}}'] == 1
    assert samples[f'module_commands_total{{{label},outcome="unknown_point"}}'] == 1
    assert samples[f"module_poll_duration_seconds_count{{{label}}}"] >= 1
    assert samples['bus_frames_total{bus="rs485",direction="rx"}'] >= 1
    assert samples['bus_dropped_bytes_total{bus="rs485",direction="tx"}'] == 0

    page = (ROOT / "docs/metrics.md").read_text()
    listed = {name for cell in re.findall(r"^\| (`.*?) \|", page, re.M) for name in re.findall(r"`(\w+)`", cell)}
    assert listed == set(re.findall(r"# TYPE io2mqtt_(\w+)", text))
    (tmp_path / "rules.yml").write_text(documented("metrics.md", "yaml", "alert:"))
    subprocess.run(["promtool", "check", "rules", tmp_path / "rules.yml"], check=True)


@pytest.mark.unsanitized
def test_the_documented_proxy_gives_tls_and_keeps_the_checks(site, pump, tmp_path, cleanup):
    port, certificate, key = free_port(), tmp_path / "gateway.crt", tmp_path / "gateway.key"
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
                    "-subj", "/CN=gateway", "-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate,
                    "-keyout", key], check=True, capture_output=True)
    server = (documented("console.md", "nginx", "proxy_pass").replace("listen 443", f"listen 127.0.0.1:{port}")
              .replace(":8502", f":{site.port}").replace("/etc/ssl/private", str(tmp_path))
              .replace("/etc/ssl", str(tmp_path)))
    scratch = "".join(f"{kind}_temp_path {tmp_path};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (tmp_path / "nginx.conf").write_text(f"daemon off; master_process off; pid {tmp_path}/nginx.pid; events {{}}"
                                         f"http {{ access_log off; {scratch} {server} }}")
    nginx = cleanup.enter_context(Process(tmp_path / "nginx"))
    nginx.spawn(["/usr/sbin/nginx", "-e", "stderr", "-c", tmp_path / "nginx.conf"])
    wait_until(lambda: is_listening(port), "nginx")
    origin = f"https://127.0.0.1:{port}"
    trust = ssl.create_default_context(cafile=certificate)
    client = urllib.request.build_opener(urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=trust))

    def status(path, body=None, **headers):
        try:
            return client.open(urllib.request.Request(origin + path, body, headers), timeout=TIMEOUT).status
        except urllib.error.HTTPError as error:
            return error.code

    signed = {"Authorization": f"Bearer {TOKEN}"}
    assert (status("/"), status("/api/modules"), status("/api/modules", **signed)) == (200, 401, 200)
    assert status("/api/modules/pump/set/do1", b"ON", Origin="https://site.example", **signed) == 403
    assert not pump.device.writes
    assert status("/api/modules/pump/set/do1", b"ON", Origin=origin, **signed) == 200
    assert pump.device.coils[104] == 1
