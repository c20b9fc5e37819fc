"""What the tests of the console, its API and `status` share."""
import http.client
import json
import socket
from dataclasses import dataclass
from urllib.parse import quote

from harness import TIMEOUT, free_port, is_listening, wait_until

TOKEN = "a-token-for-the-tests-only"
# Markup, quotes, a backslash, and the characters that mean something in a URL.
AWKWARD_NAME = '泵房 <img src=x> "a"\\ 100%41?&'
METER = {"model": "test-meter", "points": [
    {"name": "voltage", "kind": "value", "table": "input", "address": 0, "type": "f32", "unit": "V"}]}


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    text: str

    @property
    def json(self):
        return json.loads(self.text)


def read_reply(sock, method="GET"):
    response = http.client.HTTPResponse(sock, method=method)
    response.begin()
    return Reply(response.status, response.headers, response.read().decode())


def module_path(name):
    return f"/api/modules/{quote(name, safe='')}"


def meter_on_bus(device):
    """The part of a configuration that polls the simulator's meter, on a bus with a bridge."""
    bridge = {"protocol": "modbus", "port": free_port()}
    return {"buses": [{"name": "rs485", "device": str(device), "baud": 115200, "bridges": [bridge]}],
            "modules": [{"name": "meter", "bus": "rs485", "unit_id": 1, "model": "test-meter"}]}


class Site:
    """A running gateway with its console on, made by the `gateway` fixture."""

    def __init__(self, gateway, config=None, token=TOKEN, wait=True, **http_keys):
        self.port = http_keys.setdefault("port", free_port())
        self.url = f"http://127.0.0.1:{self.port}/"
        self.token = token
        self.gateway = gateway(start=False, profiles=[METER])
        if token:
            (self.gateway.folder / "token").write_text(token + "\n")
            http_keys["token_file"] = "token"
        self.gateway.configure({**(config or {}), "http": http_keys})
        self.gateway.start()
        if wait:
            self.wait_listening()

    def wait_listening(self):
        wait_until(lambda: is_listening(self.port), "the console to listen")

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port), TIMEOUT)

    def request(self, method, path, body=None, signed=False, **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        if signed:
            headers["Authorization"] = f"Bearer {self.token}"
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=TIMEOUT)
        try:
            connection.request(method, path, body, headers)
            return read_reply(connection.sock, method)
        finally:
            connection.close()

    def get(self, path, **options):
        return self.request("GET", path, **options)

    def command(self, name, body, signed=True, **headers):
        text = body if isinstance(body, str) else json.dumps(body)
        return self.request("POST", module_path(name) + "/set", text, signed, **headers)

    def wait_module(self, name, availability="online"):
        def look():
            module = self.get(module_path(name), signed=bool(self.token)).json
            is_read = availability != "online" or module.get("state")
            return module.get("availability") == availability and is_read and module
        return wait_until(look, f"{name} to be {availability}", interval=0.05)
