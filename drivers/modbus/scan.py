"""Lists the devices at one Modbus address: those that speak SunSpec, and those that a profile knows."""

import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from drivers.driver import DeviceError, Timing, Unreachable
from drivers.modbus import sunspec
from drivers.modbus.arbitration import Priority
from drivers.modbus.device import ModbusDriver
from drivers.modbus.framing import open_link
from drivers.modbus.identify import HURRIED_S, Identifier, Match, known_profiles
from drivers.modbus.link import Link
from drivers.modbus.requests import read_request, words_of
from drivers.modbus.settings import ModbusEndpoint
from drivers.modbus.sunspec_device import SunSpecDriver
from drivers.modbus.sunspec_placement import present_models
from drivers.profile import PART_KINDS, Fit
from drivers.settings import DeviceSettings

USUAL_UNITS = (1, 126, 2, 3, 200, 240)
"""126 is SMA's, and Fronius keeps its meter at 200 or 240."""
DEFINING_POINTS = {"inverter": "power_kw", "meter": "power_kw", "battery": "soc"}
ONE_LOOK = Timing(period_s=1.0, stale_after_s=3600.0, monotonic=time.monotonic)


class Silent(Unreachable):
    """It takes a connection, and answers nothing."""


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
    power_address: int | None = None
    profile: str | None = None
    """The profile that knows it, if it is no SunSpec device."""


async def survey(endpoint: ModbusEndpoint) -> tuple[list[FoundDevice], list[Match]]:
    """Return the devices, and the profiles whose identity fits. Raise Unreachable if nothing answers."""
    silence, devices = None, []
    try:
        devices = await scan(endpoint)
    except Silent as error:
        silence = error
    link, profiles = open_link(endpoint), known_profiles(Path())
    identifier = Identifier(link, is_hurried=silence is not None)
    # Some devices ignore a request that comes right after connecting.
    link.slow_down(
        0.0 if devices else max((each.connect_pause_s for each in profiles.values()), default=0.0), 0.0
    )
    try:
        matches = await identifier.matches(profiles, devices[0].unit if devices else endpoint.unit)
        if matches and not devices:
            devices = [each async for each in _known_by(matches[0], link)]
    finally:
        await link.stop()
    if silence and not identifier.answering:
        raise silence
    return devices, matches


async def _known_by(match: Match, link: Link) -> AsyncIterator[FoundDevice]:
    """Yield the device, or each part of a hybrid inverter, with what it reads now."""
    endpoint = link.endpoint.model_copy(update={"unit": match.unit})
    parameters = {name: value for name, value in match.profile.parameters.items() if value is not None}
    whole = DeviceSettings(modbus=endpoint, profile=match.name, parameters=parameters)
    fits = [Fit(kinds=(PART_KINDS[part],)) for part in match.profile.parts]
    for device in [whole.serving(fit) for fit in fits] or [whole]:
        driver = (SunSpecDriver if device.layout.sunspec else ModbusDriver)(device, ONE_LOOK, link)
        await driver.poll()
        values = {point: reading.value for point, reading in driver.readings().items()}
        maker, _, product = match.profile.description.partition(" ")
        yield FoundDevice(
            device.layout.kind, maker, product, match.unit, 1, values, device.writable, None, match.name
        )


async def scan(endpoint: ModbusEndpoint) -> list[FoundDevice]:
    """Find the SunSpec devices. Without a unit, stop at the first usual one that has any.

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
                if not link.has_connected:
                    raise
                silences.append(error)
            except DeviceError:
                continue
    finally:
        await link.stop()
    if len(silences) == len(units):
        raise Silent(str(silences[0]))
    return []


async def _scan_unit(link: Link, endpoint: ModbusEndpoint, unit: int) -> list[FoundDevice]:
    async def read(address: int, size: int) -> Sequence[int]:
        request = read_request("holding", address, size)
        return words_of(await link.request(unit, request, Priority.READ, endpoint.timeout_s), size)

    chain = await sunspec.discover(read)
    found = [each for kind in DEFINING_POINTS async for each in _of_kind(kind, link, endpoint, chain, read)]
    # An inverter that sleeps is still one, but a storage model without a charge is only listed.
    found = [device for device in found if device.kind != "battery" or "soc" in device.values]
    # A battery that reports through an inverter model is not an inverter besides.
    taken = {device.power_address for device in found if device.kind == "battery"} - {None}
    return [device for device in found if device.kind == "battery" or device.power_address not in taken]


async def _of_kind(
    kind: str, link: Link, endpoint: ModbusEndpoint, chain: sunspec.Chain, read: sunspec.Read
) -> AsyncIterator[FoundDevice]:
    for instance in count(1):
        device = DeviceSettings(modbus=endpoint, profile=f"sunspec-{kind}", parameters={"instance": instance})
        present = present_models(device.layout, chain)
        if not (at := next((at for model, at in present if DEFINING_POINTS[kind] in model.points), None)):
            return
        driver = SunSpecDriver(device, ONE_LOOK, link)
        if not await driver.poll():
            await read(at.address, 1)  # Raises if it has gone, and not merely refused.
            continue
        values = {point: reading.value for point, reading in driver.readings().items()}
        power = driver.layout.points.get("power_kw")
        if kind == "inverter" and "_output_kw" in values:
            # A hybrid that does not tell its PV from its battery still has an output.
            values.setdefault("power_kw", values["_output_kw"])
            power = power if "_strings_kw" in values else driver.layout.points["_output_kw"]
        yield FoundDevice(
            kind=kind,
            manufacturer=at.manufacturer,
            product=at.product,
            unit=device.unit,
            instance=instance,
            values=values,
            writable=frozenset(driver.layout.setpoints()),
            power_address=power.address if power else None,
        )
