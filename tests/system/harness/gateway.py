"""The daemon under test."""
import copy
import json
import os
import re
import signal
from pathlib import Path

from .process import BUILD, Process
from .wait import wait_until

# A poll_ms for tests that want no poll but the first. Polls fall on fixed instants of the clock, so even with a period
# of minutes the second can follow at once.
NO_POLLS = 86_400_000


class Gateway(Process):
    """`io2mqtt run`, with its configuration, state and profiles in `folder`.

    `config` is laid over defaults that keep it to `broker_url` and `folder`, with HTTP off unless it has an "http" key.
    `profiles` is a list of profiles as dicts, `env` adds to the environment, and `prefix` is a command to run it under.
    `limits` holds options of prlimit, such as {"nofile": 1024} or {"nofile": "1024:4096"}.
    """

    def __init__(self, folder, broker_url, config=None, profiles=(), env=None, limits=None, prefix=()):
        super().__init__(folder)
        self.broker_url = broker_url
        self.config_file = self.folder / "config.json"
        self.state_dir = self.folder / "state"
        self.profiles_dir = self.folder / "profiles"
        self.state_dir.mkdir(exist_ok=True)
        self.profiles_dir.mkdir(exist_ok=True)
        self.write_profiles(profiles)
        self.env = env or {}
        self.limits = limits or {}
        self.prefix = prefix
        self.configure(config or {})

    def write_profiles(self, profiles):
        for profile in profiles:
            (self.profiles_dir / f"{profile['model']}.json").write_text(json.dumps(profile))

    def configure(self, config):
        """Writes the configuration file. `self.config` is what it holds."""
        self.config = {"state_dir": str(self.state_dir), "profiles_dir": str(self.profiles_dir),
                       "http": {"enabled": False}, **copy.deepcopy(config)}
        self.config.setdefault("mqtt", {}).setdefault("url", self.broker_url)
        for listener in self.config.get("listeners", []):
            listener.setdefault("bind", "127.0.0.1")
        assert "port" in self.config["http"] or self.config["http"].get("enabled") is False, "give http a free_port()"
        self.config_file.write_text(json.dumps(self.config, indent=1, ensure_ascii=False), encoding="utf-8")

    def start(self):
        """Returns once the daemon takes signals, which may be before it has reached the broker or any module."""
        since = len(self.log)
        limits = ["prlimit", *(f"--{name}={value}" for name, value in self.limits.items())] if self.limits else []
        self.spawn([*limits, *self.prefix, BUILD / "io2mqtt", "run", "--config", self.config_file],
                   env={**os.environ, **self.env})
        wait_until(lambda: len(self.log) > since or not self.running or self._takes_signals(), "the daemon to start")
        return self

    def _takes_signals(self):
        masks = re.findall(r"^Sig(?:Blk|Cgt):\s*(\w+)", Path(f"/proc/{self.pid}/status").read_text(), re.M)
        return any(int(mask, 16) >> (signal.SIGTERM - 1) & 1 for mask in masks)

    def restart(self):
        self.stop()
        return self.start()

    def reload(self, config=None):
        """Sends SIGHUP, after writing `config` if there is one. Does not wait for the effect."""
        if config is not None:
            self.configure(config)
        self.process.send_signal(signal.SIGHUP)
