"""Serves a site's devices over their real protocols, for a plant that supplies only numbers."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from drivers.base import is_loopback
from drivers.driver import Clock, Connections
from drivers.dumps import DeviceDump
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
            name: [
                self._serve(each, PlantSide(partial(on_write, name), partial(on_release, name), monotonic))
                for each in device.members
                if each is device or each.is_simulated
            ]
            for name, device in devices.items()
        }

    async def start(self) -> None:
        """Start serving. Raise OSError for a port or path that is taken."""
        try:
            await self._connections.start()
        except OSError:
            await self.stop()
            raise

    async def stop(self) -> None:
        await self._connections.stop()

    def update(self, device_id: str, values: Mapping[str, float]) -> None:
        """Show the plant's values. `rated_kw` is the base of setpoints in percent."""
        for device in self._devices.get(device_id, ()):
            device.update(values)

    def set_fault(self, device_id: str, fault: ProtocolFault | str | None) -> None:
        for device in self._devices[device_id]:
            device.set_fault(None if fault is None else ProtocolFault(fault))

    def replay(self, device: DeviceSettings, dumps: Sequence[DeviceDump]) -> None:
        """Serve a device's recorded registers in place of the plant's values. Call it before `start`."""
        for member, dump in zip(device.members, dumps, strict=False):
            if member.modbus and member.is_simulated:
                line = self._connections.shared(member.modbus.line, partial(ModbusLine, member.modbus))
                for unit, tables in (dump.other_units | {member.unit: dump.registers}).items():
                    line.replay(unit, tables)

    async def settled(self) -> None:
        """Wait until the brokers have passed on what was published, in both directions."""
        await asyncio.gather(
            *(each.connection.round_trip(SETTLE_S) for each in self._connections.of(BrokerClient))
        )

    def _serve(self, device: DeviceSettings, plant: PlantSide) -> SimulatedDevice:
        if not device.mqtt and (host := device.endpoint.host) and not is_loopback(host):
            raise ValueError(f"the simulator serves loopback only, not {host}")
        if modbus := device.modbus:
            return self._connections.shared(modbus.line, lambda: ModbusLine(modbus)).add(device, plant)
        if mqtt := device.mqtt:
            return self._connections.shared(mqtt, lambda: BrokerClient(mqtt)).add(device, plant)
        if web := device.http or device.home_assistant:
            from drivers.simulators.http import WebServer

            return self._connections.shared(web.address, lambda: WebServer(web)).add(device, plant)
        if bacnet := device.bacnet:
            from drivers.simulators.bacnet import BacnetPort

            port = self._connections.shared(("udp", bacnet.address), lambda: BacnetPort(bacnet))
            return port.add(device, plant)
        from drivers.simulators.ocpp import ChargePoint

        ocpp = device.ocpp
        assert ocpp
        station = self._connections.shared((ocpp.port, ocpp.station), lambda: ChargePoint(ocpp))
        return station.add(device, plant)
