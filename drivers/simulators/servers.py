"""Serves a site's devices over their real protocols, for a plant that supplies only numbers."""

import asyncio
import time
from collections.abc import Callable, Mapping
from functools import partial

from drivers.base import is_loopback
from drivers.driver import Clock, Connections
from drivers.settings import DeviceSettings
from drivers.simulators.device import PlantSide, SimulatedDevice
from drivers.simulators.faults import ProtocolFault
from drivers.simulators.modbus import ModbusLine
from drivers.simulators.mqtt import BrokerClient

SETTLE_S = 10.0


class DeviceServers:
    """Listens on loopback only. It serves every device that it is given, so give it the simulated ones."""

    def __init__(
        self,
        devices: Mapping[str, DeviceSettings],
        on_write: Callable[[str, str, float], None],
        on_release: Callable[[str], None],
        monotonic: Clock = time.monotonic,
    ) -> None:
        self._connections = Connections()
        self._devices = {
            device_id: self._serve(
                device, PlantSide(partial(on_write, device_id), partial(on_release, device_id), monotonic)
            )
            for device_id, device in devices.items()
        }

    async def start(self) -> None:
        """Raises OSError for a port or path that is taken."""
        try:
            await self._connections.start()
        except OSError:
            await self.stop()
            raise

    async def stop(self) -> None:
        await self._connections.stop()

    def update(self, device_id: str, values: Mapping[str, float]) -> None:
        """`rated_kw` is the base of setpoints in percent."""
        if device := self._devices.get(device_id):
            device.update(values)

    def set_fault(self, device_id: str, fault: ProtocolFault | str | None) -> None:
        self._devices[device_id].set_fault(None if fault is None else ProtocolFault(fault))

    async def settled(self) -> None:
        """Waits until the brokers have passed on what was published, in both directions."""
        await asyncio.gather(
            *(each.connection.round_trip(SETTLE_S) for each in self._connections.of(BrokerClient))
        )

    def _serve(self, device: DeviceSettings, plant: PlantSide) -> SimulatedDevice:
        served = device.modbus or device.ocpp
        if served and served.host and not is_loopback(served.host):
            raise ValueError(f"the simulator serves loopback only, not {served.host}")
        if modbus := device.modbus:
            return self._connections.shared(modbus.line, lambda: ModbusLine(modbus)).add(device, plant)
        if mqtt := device.mqtt:
            return self._connections.shared(mqtt, lambda: BrokerClient(mqtt)).add(device, plant)
        from drivers.simulators.ocpp import ChargePoint

        ocpp = device.ocpp
        assert ocpp
        station = self._connections.shared((ocpp.port, ocpp.station), lambda: ChargePoint(ocpp))
        return station.add(device, plant)
