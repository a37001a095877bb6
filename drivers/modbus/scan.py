"""Lists the SunSpec devices behind one Modbus unit."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

from drivers.driver import DeviceError, Timing, Unreachable
from drivers.modbus import sunspec
from drivers.modbus.device import ModbusDriver
from drivers.modbus.framing import open_link
from drivers.modbus.link import Link, Urgency
from drivers.modbus.requests import read_request, words_of
from drivers.modbus.settings import ModbusEndpoint
from drivers.settings import DeviceSettings

USUAL_UNITS = (1, 126, 2, 3, 200, 240)
"""126 is SMA's, and Fronius keeps its meter at 200 or 240."""
HURRIED_S = 0.6
"""The timeout once a unit has proved silent."""
DEFINING_POINTS = {"battery": "soc", "inverter": "power_kw", "meter": "power_kw"}
ONE_LOOK = Timing(period_s=1.0, stale_after_s=3600.0, monotonic=time.monotonic)


@dataclass(frozen=True)
class FoundDevice:
    kind: str
    manufacturer: str
    product: str
    unit: int
    instance: int
    values: dict[str, float]
    """Its points, a meter's as on the grid."""
    writable: frozenset[str]


async def scan(endpoint: ModbusEndpoint) -> list[FoundDevice]:
    """Only reads. Without a unit it stops at the first usual one that has a device.

    Raises Unreachable if nothing answers at all.
    """
    link = open_link(endpoint)
    silences: list[Unreachable] = []
    units = USUAL_UNITS if endpoint.unit is None else (endpoint.unit,)
    try:
        for unit in units:
            changes = {"unit": unit, "timeout_s": HURRIED_S} if silences else {"unit": unit}
            try:
                if found := await _scan_unit(link, endpoint.model_copy(update=changes), unit):
                    return found
            except Unreachable as error:
                if not (link.is_open or link.losses):
                    raise
                silences.append(error)
            except DeviceError:
                continue
    finally:
        await link.stop()
    if len(silences) == len(units):
        raise silences[0]
    return []


async def _scan_unit(link: Link, endpoint: ModbusEndpoint, unit: int) -> list[FoundDevice]:
    async def read(address: int, size: int) -> Sequence[int]:
        request = read_request("holding", address, size)
        return words_of(await link.request(unit, request, Urgency.READ, endpoint.timeout_s), size)

    chain = await sunspec.discover(read)
    found: list[FoundDevice] = []
    powers = set()
    for kind, defining in DEFINING_POINTS.items():
        for instance in count(1):
            device = DeviceSettings(
                modbus=endpoint, profile=f"sunspec-{kind}", parameters={"instance": instance}
            )
            models = [
                at for model, at in sunspec.present_models(device.layout, chain) if defining in model.points
            ]
            if not models:
                break
            driver = ModbusDriver(device, ONE_LOOK, link)
            if not await driver.poll():
                await read(models[0].address, 1)  # Raises if it has gone, and not merely refused.
                continue
            values = {point: reading.value for point, reading in driver.readings().items()}
            power = driver.layout.points.get("power_kw")
            # An inverter that sleeps is still one, but a storage model without a charge is only listed.
            if (kind != "battery" or defining in values) and not (power and power.address in powers):
                powers.add(power and power.address)
                names, writable = (
                    (models[0].manufacturer, models[0].product),
                    frozenset(driver.layout.setpoints()),
                )
                found.append(FoundDevice(kind, *names, unit, instance, values, writable))
    return sorted(found, key=lambda device: ("inverter", "meter", "battery").index(device.kind))
