"""Mosquitto, or Aedes, on a loopback port."""
import os
import shutil

from .ports import free_port
from .process import ROOT, Process


class Broker(Process):
    """Keeps nothing across a restart. `config` is more lines of mosquitto.conf, placed after its listener."""

    v5 = True

    def __init__(self, folder, config="", anonymous=True, port=None):
        super().__init__(folder)
        self.port = port or free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.config = config
        self.anonymous = anonymous

    def start(self):
        file = self.folder / "mosquitto.conf"
        # Mosquitto reads `user` only when it starts as root, which in a user namespace cannot become anyone else.
        file.write_text("user root\nset_tcp_nodelay true\nmax_queued_messages 1000000\n"
                        f"allow_anonymous {str(self.anonymous).lower()}\n"
                        f"listener {self.port} 127.0.0.1\n{self.config}\n")
        since = len(self.log)
        self.spawn([shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin") or "mosquitto", "-c", file])
        line = self.wait_log(r"mosquitto version \S+ running|Error", since)
        assert "running" in line, self.log
        return self

    def stop(self):
        """Ends it at once, as a crash would: it sends no wills."""
        if self.process is not None:
            self.kill()

    def restart(self):
        self.stop()
        return self.start()


class Aedes(Broker):
    """A second broker, with its default settings. It speaks only MQTT 3.1.1."""

    v5 = False

    def start(self):
        folder = ROOT / "tests/aedes"
        assert (folder / "node_modules").exists(), "run: packaging/install-deps test"
        since = len(self.log)
        self.spawn(["node", folder / "broker.js", self.port])
        assert "running" in self.wait_log("running|Error", since), self.log
        return self
