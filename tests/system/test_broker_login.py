"""Getting a session: login, TLS, WebSockets, the version of MQTT, and a list of brokers."""
import socket
import subprocess

import pytest

from harness import Broker, Watcher, free_port, wait_until

SECRET = "s3cret-phrase"


def openssl(folder, arguments):
    subprocess.run(["openssl", *arguments.split()], cwd=folder, check=True, capture_output=True)


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    """NAME.crt and NAME.key for two authorities, and for a broker on 127.0.0.1, one elsewhere and a client."""
    folder = tmp_path_factory.mktemp("pki")
    make = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={0} -keyout {0}.key -out {0}.crt"
    for name in ("ca", "stranger"):
        openssl(folder, make.format(name))
    for name, address in (("broker", "127.0.0.1,IP:::1"), ("elsewhere", "127.0.0.9"), ("client", "127.0.0.1")):
        openssl(folder, make.format(name) + " -CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE"
                f" -addext subjectAltName=IP:{address}")
    return folder


def add_listener(broker, lines):
    """Restarts the broker with one more listener, and gives its port."""
    port = free_port()
    broker.config += f"listener {port} 127.0.0.1\nsocket_domain ipv4\n{lines}\n"
    broker.restart()
    return port


def tls_lines(pki, name="broker"):
    return f"cafile {pki}/ca.crt\ncertfile {pki}/{name}.crt\nkeyfile {pki}/{name}.key\nrequire_certificate true\n"


def client_tls(pki, **changes):
    files = {"ca_file": "ca.crt", "cert_file": "client.crt", "key_file": "client.key", **changes}
    return {key: str(pki / name) for key, name in files.items() if name}


def answers_commands(mqtt):
    mqtt.online("gateway")
    return mqtt.command("nobody", {"do1": True})["error"] == "unknown_module"


def test_polling_goes_on_while_the_broker_is_down_at_start(broker, gateway, sim, cleanup):
    fleet = sim("N7222")
    name = fleet.names[0]
    broker.stop()
    daemon = gateway({"modules": fleet.modules})
    daemon.wait_log("cannot connect to the broker.*connection refused; start the broker")
    polls = fleet.record(name)["polls"]
    wait_until(lambda: fleet.record(name)["polls"] > polls + 15)
    assert daemon.log.count("connection refused") == 1
    broker.start()
    cleanup.enter_context(Watcher(broker.port)).online("gateway", name)
    daemon.wait_log(r"connected to the broker .*\(MQTT 5\)")


@pytest.mark.parametrize("version", ["auto", "3.1.1"])
def test_refused_login_is_logged_once_and_tried_again(tmp_path, gateway, cleanup, version):
    passwords = tmp_path / "passwords"

    def set_password(password):
        subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, "pump", password], check=True)
    set_password("another")
    broker = cleanup.enter_context(Broker(tmp_path / "locked", f"password_file {passwords}", anonymous=False)).start()
    (tmp_path / "secret").write_text(SECRET + "\n")
    daemon = gateway({"log_level": "debug", "mqtt": {"url": broker.url, "version": version, "username": "pump",
                                                     "password_file": str(tmp_path / "secret")}})
    wait_until(lambda: broker.log.count("not authorised") >= 3)
    assert daemon.log.count("check mqtt.username") == 1

    set_password(SECRET)
    broker.restart()
    mqtt = cleanup.enter_context(Watcher(broker.port, prepare=lambda client: client.username_pw_set("pump", SECRET)))
    assert answers_commands(mqtt)
    assert SECRET not in daemon.log
    assert not any(SECRET in message.text for message in mqtt.messages)


@pytest.mark.parametrize("scheme", ["mqtts", "ws", "wss"])
def test_transport(broker, gateway, sim, pki, cleanup, scheme):
    secure = scheme != "ws"
    port = add_listener(broker, ("protocol websockets\n" if scheme != "mqtts" else "") + tls_lines(pki) * secure)
    mqtt = cleanup.enter_context(Watcher(broker.port))
    fleet = sim("N7282P")
    gateway({"mqtt": {"url": f"{scheme}://127.0.0.1:{port}", **({"tls": client_tls(pki)} if secure else {})},
             "modules": fleet.modules})
    mqtt.online("gateway", *fleet.names)
    assert mqtt.command(fleet.names[0], {"do1": True})["ok"]
    mqtt.wait("/homeassistant/#", lambda message: fleet.names[0] in message.text)


@pytest.mark.parametrize("certificate, changes, reason", [
    ("elsewhere", {}, 'its certificate is not for "127.0.0.1"'),
    ("broker", {"ca_file": "stranger.crt"}, "not trusted .*set mqtt.tls.ca_file"),
    ("broker", {"ca_file": None}, "not trusted .*set mqtt.tls.ca_file"),
    ("broker", {"cert_file": None, "key_file": None}, "certificate required.*set mqtt.tls.cert_file"),
    ("broker", {"key_file": "stranger.key"}, "cannot use .*set mqtt.tls.key_file"),
], ids=["wrong name", "wrong authority", "system authorities", "no client certificate", "wrong key"])
def test_tls_fault_is_named(broker, gateway, pki, certificate, changes, reason):
    port = add_listener(broker, tls_lines(pki, certificate))
    daemon = gateway({"mqtt": {"url": f"mqtts://127.0.0.1:{port}", "tls": client_tls(pki, **changes)}})
    daemon.wait_log(reason)
    assert "New client connected" not in broker.log


def test_tls_to_an_ipv6_address_checks_the_certificate(broker, gateway, pki, proxy, cleanup):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("no IPv6 on loopback")
    wrong, right = (add_listener(broker, tls_lines(pki, name)) for name in ("elsewhere", "broker"))
    mqtt = cleanup.enter_context(Watcher(broker.port))
    urls = [f"mqtts://[::1]:{proxy(port, host='::1').port}" for port in (wrong, right)]
    daemon = gateway({"mqtt": {"url": urls, "tls": client_tls(pki)}})
    assert answers_commands(mqtt)
    assert 'its certificate is not for "::1"' in daemon.log
    assert f"connected to the broker at {urls[1]}" in daemon.log


def test_alpn_is_in_every_handshake(broker, gateway, pki, proxy, cleanup):
    path = proxy(add_listener(broker, tls_lines(pki)))
    hellos = []

    def note_hello(data):
        if data[:1] == b"\x16":
            hellos.append(data)
        return data
    path.on_request = note_hello
    mqtt = cleanup.enter_context(Watcher(broker.port))
    gateway({"mqtt": {"url": f"mqtts://127.0.0.1:{path.port}", "tls": {**client_tls(pki), "alpn": "x-mqtt-ca"}}})
    assert answers_commands(mqtt)
    assert hellos and all(b"\x00\x10\x00\x0c\x00\x0a\x09x-mqtt-ca" in hello for hello in hellos)


def test_plain_mqtt_to_a_tls_port_points_at_the_scheme(broker, gateway, pki):
    port = add_listener(broker, tls_lines(pki))
    gateway({"mqtt": {"url": f"mqtt://127.0.0.1:{port}"}}).wait_log("hung up .*check that the scheme")


@pytest.mark.parametrize("manner", ["refuses", "hangs up"])
def test_falls_back_to_3_1_1(broker, gateway, mqtt, proxy, manner):
    def know_no_mqtt_5(data):
        if manner == "hangs up" and b"MQTT\x05" in data:
            raise ConnectionAbortedError
        return data.replace(b"MQTT\x05", b"MQTT\x09")
    old = proxy(broker.port)
    old.on_request = know_no_mqtt_5
    daemon = gateway({"mqtt": {"url": f"mqtt://127.0.0.1:{old.port}"}})
    assert answers_commands(mqtt)
    assert "(MQTT 3.1.1)" in daemon.log
    assert "cannot connect" not in daemon.log


def test_fails_over_and_returns(tmp_path, broker, gateway, mqtt, cleanup):
    first = cleanup.enter_context(Broker(tmp_path / "first"))
    gateway({"mqtt": {"url": [first.url, broker.url]}})
    assert answers_commands(mqtt)
    first.start()
    broker.stop()
    assert answers_commands(cleanup.enter_context(Watcher(first.port)))


def test_web_proxy_of_the_environment_is_not_used(gateway, mqtt):
    gateway(env={"http_proxy": f"http://127.0.0.1:{free_port()}"})
    assert answers_commands(mqtt)
