"""Real processes and independent peers for the system tests, all on loopback."""
from .broker import Aedes, Broker
from .gateway import NO_POLLS, Gateway
from .manuals import MODELS, manual_module
from .modbus import Device, ModbusServer, Request, float_words
from .ports import free_port, free_ports, is_listening
from .process import BUILD, ROOT, SANITIZED, Process, run_cli
from .proxy import Proxy
from .sim import Sim
from .slow_disk import SlowDisk
from .wait import TIMEOUT, wait_until
from .watcher import Message, Watcher

__all__ = [
    "BUILD", "MODELS", "NO_POLLS", "ROOT", "SANITIZED", "TIMEOUT", "Aedes", "Broker", "Device", "Gateway", "Message",
    "ModbusServer", "Process", "Proxy", "Request", "Sim", "SlowDisk", "Watcher", "float_words", "free_port",
    "free_ports", "is_listening", "manual_module", "run_cli", "wait_until",
]
