"""Runs in Home Assistant's own Python: starts its MQTT, recorder, energy and automation parts, and takes requests.

Its arguments are a configuration folder and the broker's Unix socket, which it offers on 127.0.0.1:1883 of its network
namespace. Each line of standard input is a JSON list of a method of Driver and its arguments, and gets a line of JSON.
Warnings and errors go to standard error.
"""
import asyncio
import json
import logging
import socket
import sys

from homeassistant import bootstrap, config_entries, const, core, core_config, loader
from homeassistant.components.energy.data import async_get_manager
from homeassistant.components.energy.validate import async_validate
from homeassistant.components.number.const import NumberDeviceClass
from homeassistant.components.recorder import get_instance
from homeassistant.components.sensor.const import DEVICE_CLASS_UNITS
from homeassistant.config import async_hass_config_yaml
from homeassistant.helpers import device_registry, entity_registry, recorder
from homeassistant.setup import async_setup_component


class Driver:
    def __init__(self, folder):
        self.hass = core.HomeAssistant(folder)
        self.fired = []

    async def start(self):
        hass = self.hass
        hass.config.skip_pip = True
        loader.async_setup(hass)
        config = await async_hass_config_yaml(hass)
        hass.config_entries = config_entries.ConfigEntries(hass, config)
        await bootstrap.async_load_base_functionality(hass)
        await core_config.async_process_ha_core_config(hass, config["homeassistant"])
        recorder.async_initialize_recorder(hass)
        hass.bus.async_listen("automation_triggered",
                              core.callback(lambda event: self.fired.append(event.data["name"])))
        for part in ("recorder", "mqtt", "energy", "automation"):
            assert await async_setup_component(hass, part, config), part
        if not hass.config_entries.async_entries("mqtt"):
            await hass.config_entries.async_add(config_entries.ConfigEntry(
                domain="mqtt", title="broker", data={"broker": "127.0.0.1", "port": 1883}, options={}, source="user",
                version=1, minor_version=2, unique_id=None, discovery_keys={}, subentries_data=()))
        await hass.async_start()
        return const.__version__

    async def states(self):
        return {state.entity_id: {"state": state.state, **state.attributes} for state in self.hass.states.async_all()}

    async def entities(self):
        """The entity id of each unique id, disabled ones too."""
        return {entry.unique_id: entry.entity_id for entry in entity_registry.async_get(self.hass).entities.values()}

    async def devices(self):
        return [device.name for device in device_registry.async_get(self.hass).devices.values()]

    async def automations_fired(self):
        await self.hass.async_block_till_done()
        return self.fired

    async def call(self, service, entity_id, data):
        await self.hass.services.async_call(*service.split("."), {"entity_id": entity_id, **data}, blocking=True)

    async def set_enabled(self, entity_id, enabled):
        entity_registry.async_get(self.hass).async_update_entity(
            entity_id, disabled_by=None if enabled else entity_registry.RegistryEntryDisabler.USER)

    async def delete(self, entity_id):
        entity_registry.async_get(self.hass).async_remove(entity_id)

    async def reload_mqtt(self):
        await self.hass.config_entries.async_reload(self.hass.config_entries.async_entries("mqtt")[0].entry_id)

    async def units(self):
        """The units of each numeric device class."""
        return {name: [unit or "" for unit in units] for name, units in DEVICE_CLASS_UNITS.items()
                if name in set(NumberDeviceClass)}

    async def energy_issues(self, sources):
        """What the energy dashboard finds wrong with these sources."""
        await get_instance(self.hass).async_block_till_done()
        await (await async_get_manager(self.hass)).async_update({"energy_sources": sources})
        return (await async_validate(self.hass)).as_dict()["energy_sources"]


async def forward(path, reader, writer):
    async def copy(source, target):
        try:
            while data := await source.read(65536):
                target.write(data)
        except OSError:
            pass
        target.close()
    try:
        broker_reader, broker_writer = await asyncio.open_unix_connection(path)
    except OSError:
        writer.close()
    else:
        await asyncio.gather(copy(reader, broker_writer), copy(broker_reader, writer))


async def main(folder, broker_socket):
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "run this in a network namespace of its own"
    logging.basicConfig(level=logging.WARNING, format="%(levelname)s %(name)s: %(message)s")
    await asyncio.start_server(lambda *ends: forward(broker_socket, *ends), "127.0.0.1", 1883)
    driver = Driver(folder)
    requests = asyncio.StreamReader()
    await asyncio.get_running_loop().connect_read_pipe(lambda: asyncio.StreamReaderProtocol(requests), sys.stdin)
    while line := await requests.readline():
        method, *arguments = json.loads(line)
        print(json.dumps(await getattr(driver, method)(*arguments), default=str), flush=True)
    await driver.hass.async_stop()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
