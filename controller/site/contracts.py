"""The roles by which contracts bind assets, and who counts as making, drawing or feeding power."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple

from controller.network.topology import EXPORT, IMPORT, Carrier
from controller.site.asset import Asset
from controller.site.base import Settings, Share
from controller.site.errors import Finding
from controller.site.roles import Connection, Storing, Visited
from controller.site.series import ZERO, Series

if TYPE_CHECKING:
    from controller.site.model import Site

AssetBus = tuple[str, str]
"""An asset's name, and one of its buses."""
STORE_RULES = ("may_export", "may_charge_from_grid", "may_feed_cars")


class ContractedStore(Storing):
    """A store that a contract or its owner may restrict."""

    may_export: bool = True
    """If false, the site exports no more than its PV, wind and units make."""
    may_charge_from_grid: bool = True
    """If false, such batteries together charge no more than the site's PV, wind and units make."""
    may_feed_cars: bool = True
    """If false, such batteries together give no more than the site exports and uses without its cars."""
    backup_soc: Share | None = None
    """A floor that only an island may go below."""

    @property
    def soc_band(self) -> tuple[float, float]:
        raise NotImplementedError

    def mistakes(self, site: "Site") -> Iterator[Finding]:
        yield from super().mistakes(site)
        if self.backup_soc is not None and self.backup_soc > (max_soc := self.soc_band[1]):
            cause = f"{self.backup_soc:g} is above max_soc ({max_soc:g}), so the reserve could never be full"
            yield ("backup_soc",), cause, "lower backup_soc or raise max_soc"
        if (carrier := site.carriers.get(self.bus, "power")) != "power":
            for key in (key for key in STORE_RULES if not getattr(self, key)):
                yield (key,), f"this rule is about power, and the store holds {carrier}", f"remove {key}"

    def warnings(self, site: "Site") -> Iterator[Finding]:
        yield from super().warnings(site)
        if self.backup_soc and site.grid is None:
            yield ("backup_soc",), "a site without a grid is always an island", "use min_soc for a floor"
        elif self.backup_soc and not any(asset.forms_grid for asset in site.assets.values()):
            cause = "no asset can hold an island, so emsd could never spend this reserve"
            yield ("backup_soc",), cause, "set grid_forming on the asset that holds one"
        if not self.may_feed_cars and not site.of(Visited):
            yield ("may_feed_cars",), "the site has no car chargers", "remove may_feed_cars"
        barred = restricted(site, "may_export")
        if barred and self.may_export and site.carriers[self.bus] == "power":
            cause = f"it cannot export either, since may_export of {barred[0][0]} binds the whole site"
            yield (), cause, "give it may_export: false too"


class Bonus(Settings):
    own_use: Series = ZERO
    """Per kWh made and not exported."""
    export: Series = ZERO
    """Per kWh made and exported, on top of the grid's `export_price`."""


class Subsidised(Asset):
    """A unit that may be paid for what it makes."""

    bonus: Bonus | None = None
    """Paid for each kWh made. As much of the site's export as can be counts as such units'."""


class Consumer(NamedTuple):
    """A device as a grid operator counts it."""

    use: Literal["heating", "cooling", "charging"]
    rated_kw: float | None
    """The most power that it draws, or None where only a table tells."""


class Dimmable(Asset):
    """Is made of devices that a grid operator may limit."""

    def consumers(self, carriers: Mapping[str, Carrier]) -> list[Consumer]:
        raise NotImplementedError


def directions(asset: Asset, bus: str) -> set[int]:
    """Return `IMPORT` if the asset can draw from the bus, and `EXPORT` if it can feed it."""
    if isinstance(asset, Storing) or getattr(asset, "discharge_max_kw", 0.0) > 0:
        return {IMPORT, EXPORT}
    found = {EXPORT if way[bus] > 0 else IMPORT for way in asset.conversions(lambda _: 1.0) if way.get(bus)}
    return found or {EXPORT if bus in asset.source_buses else IMPORT}


def makers(site: "Site") -> list[AssetBus]:
    """List where PV, wind and units make power. An inverter makes none, since it only passes power on."""
    carriers = site.carriers

    def makes(asset: Asset, bus: str) -> bool:
        return bus in asset.source_buses or any(
            way.get(bus, 0.0) > 0 and all(carriers[other] != "power" for other in way if way[other] < 0)
            for way in asset.conversions(lambda _: 1.0)
        )

    return [(name, bus) for name, bus in _electric(site) if makes(site.assets[name], bus)]


def other_users(site: "Site") -> list[AssetBus]:
    """List the flows that add up to the power that the site uses without its cars and stores."""
    making = makers(site)
    return [
        (name, bus)
        for name, bus in _electric(site)
        if (name, bus) not in making and not isinstance(site.assets[name], Storing | Visited)
    ]


def restricted(site: "Site", rule: str) -> list[AssetBus]:
    """List the stores for which one of `STORE_RULES` is false."""
    return [(name, it.bus) for name, it in site.of(ContractedStore).items() if not getattr(it, rule)]


def paid_for_export(site: "Site") -> list[AssetBus]:
    """List the units whose bonus depends on where their power goes."""
    paid = [(name, unit.main_bus) for name, unit in site.of(Subsidised).items() if unit.bonus]
    return [unit for unit in paid if site.grid and unit in makers(site)]


def _electric(site: "Site") -> Iterator[AssetBus]:
    carriers = site.carriers
    for name, asset in site.assets.items():
        if not isinstance(asset, Connection):
            yield from ((name, bus) for bus in asset.buses if carriers[bus] == "power")
