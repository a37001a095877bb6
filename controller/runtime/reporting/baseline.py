"""Works out what a site would have done without control.

The baseline has the same demand, cars, sun and wind at the same prices. Its stores and generators stand
idle, and no load is shifted or curtailed. Each bus is supplied by its cheapest boiler, or else by the
converter that is nearest to the grid, and the grid takes the balance. Without any supply, the heat bus runs
as it did; for any other bus there is then no baseline.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.network.topology import HEAT, POWER
from controller.runtime.accounts import Accountant, AssetColumns
from controller.runtime.reporting.recording import Recording
from controller.series.timegrid import Floats, TimeGrid
from controller.site.model import Site
from controller.site.roles import Connection

Flags = NDArray[np.bool_]
UNMET_SHARE = 0.01
"""A baseline that leaves more than this of a bus's need unmet would not have been the same site."""


class RecordedSteps:
    """Some steps of a recording, ready for the accountant."""

    def __init__(self, site: Site, recording: Recording, steps: Flags) -> None:
        self.site, self.steps, self.hours = site, steps, recording.hours[steps]
        self.columns = {
            name: {key: np.where(np.isnan(values), 0.0, values)[steps] for key, values in each.items()}
            for name, each in recording.columns.items()
        }
        # With the gaps closed up, nothing is charged for them and no unit seems to start again after one.
        self._grid = TimeGrid(np.append(0.0, self.hours.cumsum() * 3600), site.timezone)
        self._series = {
            (name, key): values for name, each in self.columns.items() for key, values in each.items()
        }
        accountant = self._accountant(self.columns)
        self.entries = accountant.entries
        for name, (account, record) in self.entries.items():
            self.columns[name] |= account.derived_columns(record)
        accounts = accountant.accounts()
        self.real = np.array([accounts.cost, accounts.emissions_kg])
        """The cost and emissions of what was recorded."""

    def _accountant(self, flows: Mapping[str, AssetColumns]) -> Accountant:
        return Accountant(self.site, self._grid, flows, self._series, from_initial=False)

    def get(self, name: str, column: str) -> Floats:
        return self.entries[name][1].column(column)

    def total_kw(self, flows: Mapping[str, AssetColumns], bus: str) -> Floats:
        key = f"{bus}_kw"
        return sum((each[key] for each in flows.values() if key in each), 0 * self.hours)

    def cost_and_kg(self, flows: Mapping[str, AssetColumns]) -> Floats:
        accounts = self._accountant(flows).accounts()
        return np.array([accounts.cost, accounts.emissions_kg])

    def own_cost_and_kg(self, name: str, flows: AssetColumns) -> Floats:
        """Return what one asset would have cost and emitted with other flows."""
        account, record = self.entries[name]
        record, weights = replace(record, columns=flows), self.site.planning.emission_weights
        kg = sum(getattr(weights, key) * each for key, each in account.pollutants_kg(record).items())
        return np.array([sum(amount for _, amount in account.costs(record)), kg])


class Supply(NamedTuple):
    """How the baseline feeds a bus."""

    assets: list[str]
    """Each takes the need that those before it leave."""
    per_kwh: Floats
    """The mean cost and emissions of one more kWh."""
    grid_kwh: float
    """What the grid gives for that kWh."""


def supplies_of(recorded: RecordedSteps, grid: str) -> dict[str, Supply]:
    """Find each bus's supply, working outwards from the grid."""
    one_kw, hours = np.ones_like(recorded.hours), float(recorded.hours.sum())
    supplies = {POWER: Supply([], recorded.own_cost_and_kg(grid, {"power_kw": one_kw}) / hours, 1.0)}

    def offer(name: str, bus: str) -> Supply:
        account, record = recorded.entries[name]
        # An inverter that cannot feed its DC side still prices it, by what it does with a surplus.
        for need_kw in (one_kw, -one_kw):
            flows = {key: kw for key, kw in account.supply(record, bus, need_kw).items() if key != "on"}
            if given_kwh := record.total(flows[f"{bus}_kw"]):
                others = (each for each in account.asset.buses if each != bus)
                taken = [(-record.total(flows[f"{each}_kw"]) / given_kwh, supplies[each]) for each in others]
                own = recorded.own_cost_and_kg(name, flows) / given_kwh
                per_kwh = own + sum(kwh * supply.per_kwh for kwh, supply in taken)
                return Supply([], per_kwh, sum(kwh * supply.grid_kwh for kwh, supply in taken))
        return Supply([], np.zeros(2), 0.0)

    while True:
        offers = [
            (len(account.asset.buses) > 1, offer(name, bus), name, bus)
            for name, (account, _) in recorded.entries.items()
            for bus in account.supplies
            if set(account.asset.buses) - supplies.keys() == {bus}
        ]
        if not offers:
            return supplies
        for _, supply, name, bus in sorted(offers, key=lambda each: (each[0], each[1].per_kwh[0])):
            supplies.setdefault(bus, supply).assets.append(name)


def baseline_flows(
    recorded: RecordedSteps, supplies: Mapping[str, Supply], grid: str
) -> dict[str, AssetColumns] | None:
    """Return each asset's flows, or None if there is no baseline."""
    flows: dict[str, AssetColumns] = {}
    for name, (account, record) in recorded.entries.items():
        unsupplied = set(account.asset.buses) - supplies.keys()
        if unsupplied - {HEAT}:
            return None
        flows[name] = record.columns if unsupplied else account.baseline(record)
    for bus, supply in reversed(list(supplies.items())[1:]):
        needed_kwh = (-recorded.total_kw(flows, bus)).clip(min=0) @ recorded.hours
        for name in supply.assets:
            account, record = recorded.entries[name]
            flows[name] = account.supply(record, bus, -recorded.total_kw(flows, bus))
        if (-recorded.total_kw(flows, bus)).clip(min=0) @ recorded.hours > UNMET_SHARE * needed_kwh + 0.1:
            return None
    # As a change to what the meter showed, so that whatever has no meter of its own stays in.
    power_kw = (
        recorded.get(grid, "power_kw")
        + recorded.total_kw(recorded.columns, POWER)
        - recorded.total_kw(flows, POWER)
    )
    flows[grid] = {"power_kw": power_kw.clip(min=-recorded.site.of(Connection)[grid].export_max_kw)}
    return flows
