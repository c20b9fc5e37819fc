"""Mosquitto on a loopback port."""
import os
import shutil

from .ports import free_port
from .process import Process


class Broker(Process):
    """Keeps nothing across a restart. `config` is more lines of mosquitto.conf, placed after its listener."""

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
