"""Holds the battery rules in each tick, and prices export at what a unit's bonus adds to it."""

from collections.abc import Mapping
from dataclasses import replace

from controller.control.groups import Groups, Term
from controller.control.image import ProcessImage
from controller.control.offers import Limit
from controller.control.reference import Reference
from controller.control.tuning import NOTICEABLE_KW
from controller.network.priority import Priority
from controller.network.topology import EXPORT, IMPORT, POWER, RULE, Row
from controller.site.contracts import STORE_RULES, AssetBus, makers, other_users, paid_for_export, restricted
from controller.site.model import Site


def _rule(key: str, direction: int, cause: str) -> Limit:
    """Return a battery rule as a limit that ranks above overrides and below electric loads.

    No unit is started or stopped for it.
    """
    return Limit(Row(key, RULE, direction), 0.0, cause, Priority.OVERRIDE, rank=1)


NO_EXPORT = _rule("may_export", EXPORT, "the battery may not export")
NO_GRID_CHARGING = _rule("may_charge_from_grid", IMPORT, "the battery may not charge from the grid")
NO_FEEDING_CARS = _rule("may_feed_cars", EXPORT, "the battery may not feed cars")


class Contracts:
    def __init__(self, site: Site) -> None:
        self._stores = {rule: restricted(site, rule) for rule in STORE_RULES}
        self._makers, self._users, self._paid = makers(site), other_users(site), paid_for_export(site)
        self._grid_name = site.grid_name
        self._electric = {bus for bus, carrier in site.carriers.items() if carrier == "power"}
        self.has_rules = any(self._stores.values())

    def add_rules(self, image: ProcessImage, groups: Groups, demands_kw: Mapping[str, float]) -> None:
        """Add the rows of the battery rules. `demands_kw` is what no setpoint controls, by bus."""
        grid = [(self._grid_name, POWER)] if self._grid_name and not image.persistent.islanded else []
        demand_kw = sum(kw for bus, kw in demands_kw.items() if bus in self._electric)
        made = groups.term(self._makers, -1.0)
        if grid and self._stores["may_export"]:
            inside = groups.term((it for it in groups.ports if it[1] == POWER and it not in grid), 1.0)
            exported = Term(inside.effects, -demands_kw[POWER])
            # A surplus that no meter explains comes from no battery that emsd steers.
            groups.add(NO_EXPORT, [exported, Term(made.effects, min(made.uncontrolled_kw, demand_kw, 0.0))])
        if grid and (stores := self._stores["may_charge_from_grid"]):
            made = Term(made.effects, min(made.uncontrolled_kw, 0.0))
            groups.add(NO_GRID_CHARGING, [made], _steered(groups, stores, -1.0))
        if image.persistent.stays and (stores := self._stores["may_feed_cars"]):
            others = (
                it for it in groups.ports if it[1] in self._electric and it not in (*self._users, *grid)
            )
            used_kw = demand_kw + groups.term(others, 1.0).uncontrolled_kw
            terms = [Term(groups.term(self._users, 1.0).effects, -max(used_kw, 0.0))]
            # Export counts only while there is some, so the side that the plan chose is the one that holds.
            if grid and self._plans_to_export(image.reference, stores):
                terms.append(Term(groups.term(grid, 1.0).effects))
            groups.add(NO_FEEDING_CARS, terms, _steered(groups, stores, 1.0))

    def with_export_bonus(self, reference: Reference) -> Reference:
        """Raise the export price where one more kWh of export would count as a paid unit's."""
        for name, bus in self._paid if reference.plan else ():
            if reference.target(name, "exported_kw") - NOTICEABLE_KW > 0 and not exports_all(
                reference, name, bus
            ):
                series, key = reference.series, (self._grid_name or "", "export_price")
                premium = series[name, "bonus.export"] - series[name, "bonus.own_use"]
                return replace(reference, series={**series, key: series.get(key, 0.0) + premium})
        return reference

    def _plans_to_export(self, reference: Reference, stores: list[AssetBus]) -> bool:
        is_giving = any(reference.target(name, f"{bus}_kw") > NOTICEABLE_KW for name, bus in stores)
        return is_giving and reference.target(self._grid_name or "", "power_kw") < -NOTICEABLE_KW


def exports_all(reference: Reference, name: str, bus: str) -> bool:
    """Say whether the plan counts a unit's whole output as exported."""
    exported_kw = reference.target(name, "exported_kw")
    return exported_kw > max(reference.target(name, f"{bus}_kw") - NOTICEABLE_KW, NOTICEABLE_KW)


def _steered(groups: Groups, stores: list[AssetBus], weight: float) -> list[Term]:
    """Count what the stores are told to do. Nothing else is moved for one that does not listen."""
    return [Term(groups.term([store], weight).effects) for store in stores]
