"""The rules that stand in for a plan: heat-led CHP, self-consumption, and cars charged on arrival.

The rules know no tariff. Their prices only rank the options: own power first, then the stores, then the
grid. Each kind has its own rule, and sees only what is still needed on the buses.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from controller.control.asset import AssetControl
from controller.control.bus import Bus
from controller.control.image import ProcessImage
from controller.control.reference import Reference
from controller.network.topology import POWER
from controller.site.model import SeriesKey, Site
from controller.site.roles import Storing
from controller.site.series import Constant

IMPORT_PRICE, STORED_VALUE, EXPORT_PRICE = 1.0, 0.5, 0.2


class AggregateStorage(NamedTuple):
    """Several stores as one."""

    fill: float | None
    """The share of their bands that is filled, or None without a store."""
    band_kwh: float
    has_free_supply: bool = True
    """True if the weather or a by-product feeds their bus, and so needs room in them."""


@dataclass
class Needs:
    """What the assets that are asked later must still cover. All electric buses count as one."""

    groups: Mapping[str, str]
    demands_kw: dict[str, float]
    stores: Mapping[str, AggregateStorage]

    def demand_kw(self, bus: str) -> float:
        return self.demands_kw[self.groups[bus]]

    def storage(self, bus: str) -> AggregateStorage:
        return self.stores[self.groups[bus]]

    def cover(self, bus: str, flow_kw: float) -> None:
        self.demands_kw[self.groups[bus]] -= flow_kw


def blank_reference(site: Site) -> Reference:
    """Return the rules' prices and the constant series, with no targets yet."""
    series: dict[SeriesKey, float] = {
        key: form.extremes[0]
        for key, form in site.series.items()
        if isinstance(form, Constant) and form.extremes[0] == form.extremes[1]
    }
    if name := site.grid_name:
        series[name, "import_price"], series[name, "export_price"] = IMPORT_PRICE, EXPORT_PRICE
    prices = dict.fromkeys(site.network.carriers, STORED_VALUE)
    return Reference({}, series, prices, dict.fromkeys(site.of(Storing), STORED_VALUE))


def reference_by_rules(
    image: ProcessImage, assets: Sequence[AssetControl[Any]], demands_kw: Mapping[Bus, float]
) -> Reference:
    groups = {bus.name: POWER if bus.is_electric else bus.name for bus in demands_kw}
    needs = Needs(groups, dict.fromkeys(groups.values(), 0.0), _storage(groups, list(demands_kw)))
    for bus, demand_kw in demands_kw.items():
        needs.cover(bus.name, -demand_kw)
    for asset in assets:
        needs.cover(asset.asset.main_bus, asset.expected_kw(image))
    targets = {}
    for asset in sorted(assets, key=lambda asset: asset.rule_order):
        if target := asset.rule(image, needs):
            targets[asset.name] = target
    return replace(image.reference, targets=targets)


def _storage(groups: Mapping[str, str], buses: Sequence[Bus]) -> dict[str, AggregateStorage]:
    stores = {}
    for group in set(groups.values()):
        members = [bus for bus in buses if groups[bus.name] == group]
        contents = [it.content for bus in members for it in bus.stores if it.is_usable]
        band_kwh = sum(content.band_kwh for content in contents)
        held_kwh = sum(content.held_kwh for content in contents)
        fill = held_kwh / band_kwh if band_kwh else None
        stores[group] = AggregateStorage(fill, band_kwh, any(bus.has_free_supply for bus in members))
    return stores
