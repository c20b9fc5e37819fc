"""Fixtures for the tests of a bus."""
import subprocess

import pytest

from .line import BusRig, RtuLine, Terminal


@pytest.fixture
def raw_bus(gateway, mqtt, cleanup, tmp_path):
    """A BusRig, not yet started, whose line is a Terminal that the test reads and writes."""
    return BusRig(gateway, mqtt, cleanup, cleanup.enter_context(Terminal(tmp_path / "adapter")))


@pytest.fixture
def rtu_bus(gateway, mqtt, cleanup, tmp_path):
    """rtu_bus({unit: device}, **options) gives a BusRig, not yet started, on an RtuLine."""
    def make(units=(), **options):
        return BusRig(gateway, mqtt, cleanup, cleanup.enter_context(RtuLine(tmp_path / "adapter", units, **options)))
    return make


@pytest.fixture
def socat(cleanup):
    """socat(address, address) gives a running Popen, with unbuffered pipes for the address "-"."""
    def start(*addresses):
        process = cleanup.enter_context(subprocess.Popen(
            ["setpriv", "--pdeathsig", "KILL", "socat", *addresses], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            bufsize=0))
        cleanup.callback(process.kill)
        return process
    return start
