"""Keeps impossible readings from becoming data."""

from collections.abc import Mapping
from math import inf

from controller.assets.converter.settings import Chp, Generator, HeatPump, RangedUnit
from controller.assets.ev.settings import EvChargers
from controller.assets.grid.settings import Grid
from controller.assets.load.settings import Demand
from controller.assets.source.settings import Renewable
from controller.assets.storage.settings import Store
from controller.control.assets.grid import KW_PER_A
from controller.control.merit import clamp
from controller.control.tick import Decision, Readings
from controller.network.topology import PHASE_CURRENTS
from controller.site.asset import Asset
from controller.site.model import Site

Ranges = Mapping[str, tuple[float, float]]
SOC_NOISE = 0.02


class Screen:
    """The last believable value stands in for an impossible one, until it would be stale."""

    def __init__(self, site: Site) -> None:
        self._stale_after_s = site.control.stale_after_s
        site_kw = sum(_rating_kw(asset) for asset in site.assets.values())
        self._ranges = {
            device: _ranges(asset, site_kw)
            for name, asset in site.assets.items()
            for device in asset.device_settings(name)
        }
        self._believed: dict[tuple[str, str], tuple[float, float]] = {}

    def filter(self, readings: Readings, clock_s: float, decision: Decision) -> Readings:
        screened = {}
        for device, values in readings.items():
            screened[device] = kept = dict(values)
            for point, (low, high) in self._ranges.get(device, {}).items():
                if (value := kept.get(point)) is None:
                    continue
                if low <= value <= high:
                    kept[point] = clamp(value, 0.0, 1.0) if point == "soc" else value
                    self._believed[device, point] = kept[point], clock_s
                    continue
                decision.impossible.add((device, point))
                kept[point], seen_s = self._believed.get((device, point), (value, -inf))
                if clock_s - seen_s > self._stale_after_s:
                    del kept[point]
                    decision.alarms[f"reading:{device}.{point}"] = (
                        f"{device} gives an impossible {point}; check its scale, sign and word order"
                    )
        return screened


def _rating_kw(asset: Asset) -> float:
    if isinstance(asset, Grid):
        return max(asset.import_max_kw, asset.export_max_kw)
    if isinstance(asset, Store):
        return max(asset.charge_max_kw, asset.discharge_max_kw)
    if isinstance(asset, Renewable):
        return asset.rated_kw
    if isinstance(asset, Chp):
        return max(max(corner) for corner in asset.region)
    return getattr(asset, "max_kw", 0.0)


def _ranges(asset: Asset, site_kw: float) -> Ranges:
    """Wide on purpose: an overload is a fact to act on, not an error."""
    if isinstance(asset, Grid):
        most_kw = 10 * site_kw + 100
        most_a = most_kw / KW_PER_A
        return {"power_kw": (-most_kw, most_kw)} | dict.fromkeys(PHASE_CURRENTS, (-most_a, most_a))
    if isinstance(asset, Demand):
        return {"demand_kw": (-0.02 * site_kw - 1, 10 * site_kw + 100)}
    most_kw = 2 * _rating_kw(asset) + 5
    either_way, one_way = (-most_kw, most_kw), (-0.1 * most_kw, most_kw)
    soc = (-SOC_NOISE, 1 + SOC_NOISE)
    if isinstance(asset, Store):
        return {
            "soc": soc,
            "power_kw": either_way,
            "charge_max_kw": (0.0, inf),
            "discharge_max_kw": (0.0, inf),
        }
    if isinstance(asset, EvChargers):
        return {
            "charge_kw": either_way,
            "soc": soc,
            "requested_kwh": (0.0, 2000.0),
            "departure_in_h": (-24.0, 24.0 * 60),
        }
    if isinstance(asset, HeatPump):
        return {"power_kw": either_way, "heat_kw": either_way}
    if isinstance(asset, Generator):
        return {"power_kw": one_way}
    if isinstance(asset, Renewable | Chp | RangedUnit):
        return {"power_kw": one_way, "heat_kw": either_way}
    return {"temperature_c": (-100.0, 300.0)}
