"""Runs the real Home Assistant core on loopback, with only its API, energy dashboard and MQTT.

It needs Home Assistant's own Python: `python core.py FOLDER PORT [BROKER_PORT]`. Once it is up, it prints an
access token. Warnings go to standard error. It ends when its standard input is closed.
"""

import asyncio
import logging
import os
import sys
from datetime import timedelta
from types import MappingProxyType

FOLDER, PORT, *BROKER_PORT = sys.argv[1:]
os.environ["SETUP_PORT"] = PORT

from homeassistant import auth, bootstrap, config_entries, core, core_config, loader, setup  # noqa: E402
from homeassistant.components.http import server  # noqa: E402
from homeassistant.components.network import util  # noqa: E402
from homeassistant.helpers import recorder  # noqa: E402

COMPONENTS = ("homeassistant", "http", "recorder", "api", "websocket_api", "energy")
COMPONENTS += ("input_boolean", "input_number", "input_select")
SETTINGS = {"time_zone": "UTC", "currency": "EUR", "country": "DE"}

# Its fallback for a port that is taken would listen on every interface, and it would look for a route out.
server.DEFAULT_BIND[:] = ["127.0.0.1"]
util.async_get_source_ip = lambda _: "127.0.0.1"


def broker_entry(port):
    return config_entries.ConfigEntry(
        domain="mqtt",
        title="broker",
        data={"broker": "127.0.0.1", "port": port, "protocol": "5"},
        version=2,
        minor_version=1,
        source="user",
        options={},
        unique_id=None,
        discovery_keys=MappingProxyType({}),
        subentries_data=None,
    )


async def main():
    hass = core.HomeAssistant(FOLDER)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await loader.async_get_custom_components(hass)
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    await core_config.async_process_ha_core_config(hass, SETTINGS)
    recorder.async_initialize_recorder(hass)
    for component in COMPONENTS:
        assert await setup.async_setup_component(hass, component, {}), component
    for port in BROKER_PORT:
        await hass.config_entries.async_add(broker_entry(int(port)))
    await hass.async_start()
    await hass.async_block_till_done()
    user = await hass.auth.async_create_user("test", group_ids=["system-admin"])
    login = await hass.auth.async_create_refresh_token(
        user, client_name="test", token_type="long_lived_access_token", access_token_expiration=timedelta(1)
    )
    print(hass.auth.async_create_access_token(login), flush=True)
    await asyncio.to_thread(sys.stdin.read)
    await hass.async_stop()


logging.basicConfig(level=logging.WARNING)
asyncio.run(main())
