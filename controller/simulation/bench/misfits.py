"""Finds the `simulation` keys that would have no effect on their asset."""

from collections.abc import Iterator

from controller.network.registry import module_of
from controller.site.asset import STATUS_POINTS, Asset
from controller.site.errors import Finding, quoted, suggestion, within
from controller.site.model import Site
from controller.site.roles import Connection
from controller.site.simulation import Fmu, Response

METER_KEYS = ("meter_refresh_s", "meter_delay_s")
FLOWS = ("power_kw", "heat_kw", "demand_kw", "charge_kw")


def has_fmu(asset: Asset) -> bool:
    return bool(asset.simulation and asset.simulation.fmu)


def unheeded_keys(response: Response, asset: Asset | None) -> Iterator[Finding]:
    """Yield the keys that mean nothing to an asset's model, or without an asset to a circuit's meter."""
    subject, heeded = "a simulated meter", list(METER_KEYS)
    if asset and has_fmu(asset):
        subject, heeded = "an FMU", [*heeded, "dead_time_s"]
    elif asset:
        subject, heeded = (
            f"a simulated {asset.type}",
            [*heeded, *getattr(module_of(asset, "plant"), "HEEDS", ())],
        )
    for key in response.stated:
        if key not in heeded:
            yield (key,), f"this means nothing to {subject}", f"remove it; it takes {', '.join(heeded)}"


def site_misfits(site: Site) -> Iterator[Finding]:
    for name, asset in site.assets.items():
        if simulation := asset.simulation:
            findings = list(unheeded_keys(simulation, asset))
            if simulation.fmu:
                misfits = _fmu_misfits(simulation.fmu, name, asset)
                findings += [(("fmu", *keys), cause, remedy) for keys, cause, remedy in misfits]
            yield from within(
                name, [(("simulation", *keys), cause, remedy) for keys, cause, remedy in findings]
            )


def _fmu_misfits(fmu: Fmu, name: str, asset: Asset) -> Iterator[Finding]:
    devices = [device for device in asset.device_settings(name).values() if device]
    if isinstance(asset, Connection):
        yield (), "the grid takes the balance, so no FMU can play it", "remove fmu"
        return
    if not all(device.is_simulated for device in devices):
        yield (), "the asset's device is real", "remove fmu, or move the device to loopback"
    readable = (*asset.readable, *STATUS_POINTS)
    for point in fmu.outputs:
        if point not in readable:
            yield ("outputs", point), f"the asset reads no {quoted(point)}", suggestion(point, readable)
    sent = [point for point in asset.writes if all(point in device.writable for device in devices)]
    for point in fmu.inputs:
        if point not in sent:
            remedy = suggestion(point, sent) if sent else "remove it, or give the device this point"
            yield ("inputs", point), f"the asset is sent no {quoted(point)}", remedy
    flows = [point for point in readable if point in FLOWS or point.removesuffix("_kw") in asset.buses]
    if not fmu.outputs.keys() & flows:
        yield (
            ("outputs",),
            "no output is a flow, so the buses would not see the FMU",
            f"add {' or '.join(flows)}",
        )
