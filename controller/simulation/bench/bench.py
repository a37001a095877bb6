"""The plant behind real protocols, so that a controller cannot tell it from a site."""

import time
from collections import defaultdict
from collections.abc import Callable

from controller.simulation.plant.base import Values
from controller.simulation.plant.plant import Plant
from controller.site.model import Site
from drivers.base import is_loopback
from drivers.simulators.servers import DeviceServers


class Bench:
    """Serves the site's simulated devices. Its owner decides when time passes."""

    def __init__(self, site: Site, plant: Plant, monotonic: Callable[[], float] = time.monotonic) -> None:
        self.site, self.plant = site, plant
        self.served = {device_id: device for device_id, device in site.devices.items() if device.is_simulated}
        self.servers = DeviceServers(self.served, self._write, self._release, monotonic)
        self.received: defaultdict[str, Values] = defaultdict(dict)
        """Each device's latest setpoints, whether or not it follows them, and whether it is `released`."""
        self._grid = site.grid_name
        self._meters = {self._grid, *site.circuits}
        """Their power is positive towards the loads."""
        self._extras = {
            device_id: plant.nameplate(device_id) | {"import_kwh": 0.0, "export_kwh": 0.0}
            for device_id in self.served
        }
        self._inflows_kw: Values = {}

    @property
    def brokers(self) -> set[tuple[str, int]]:
        """Return the MQTT brokers on loopback that the simulated devices or the site's own link need."""
        members = (each for device in self.served.values() for each in device.members)
        endpoints = [self.site.mqtt, *(each.mqtt for each in members)]
        return {each.address for each in endpoints if each and is_loopback(each.address[0])}

    async def start(self) -> None:
        """Start the servers. Raise OSError for a port that is taken."""
        self.publish()
        await self.servers.start()

    async def stop(self) -> None:
        await self.servers.stop()

    async def settled(self) -> None:
        """Wait, for lockstep, until the brokers have passed on all messages, in both directions."""
        await self.servers.settled()

    def publish(self) -> None:
        """Put the plant's present readings into registers and messages."""
        readings = self.plant.readings()
        grid_kw = readings[self._grid]["power_kw"] if self._grid else 0.0
        for device_id, extras in self._extras.items():
            values = readings[device_id]
            self.servers.update(device_id, extras | {"grid_kw": grid_kw} | values)
            drawn_kw = values.get("demand_kw", values.get("charge_kw", -values.get("power_kw", 0.0)))
            self._inflows_kw[device_id] = values["power_kw"] if device_id in self._meters else drawn_kw

    def advance(self, seconds: float) -> dict[str, Values]:
        """Advance the plant, and count the energy that each device has seen."""
        for device_id, inflow_kw in self._inflows_kw.items():
            counter = "import_kwh" if inflow_kw > 0 else "export_kwh"
            self._extras[device_id][counter] += abs(inflow_kw) * seconds / 3600
        return self.plant.advance(seconds)

    def _write(self, device_id: str, point: str, value: float) -> None:
        self.received[device_id] |= {point: value, "released": 0.0}
        self.plant.write(device_id, point, value)

    def _release(self, device_id: str) -> None:
        self.received[device_id] = {"released": 1.0}
        self.plant.release(device_id)
