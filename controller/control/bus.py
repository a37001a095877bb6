"""One bus: who is on it, and what its meters say of the demand."""

from collections.abc import Sequence
from typing import Any

from controller.control.assets.base import AssetControl
from controller.control.assets.grid import GridControl
from controller.control.assets.loads import LoadControl
from controller.control.assets.stores import StoreControl
from controller.control.assets.units import UnitControl
from controller.control.frame import Frame
from controller.control.guide import level_at
from controller.control.tracking import Estimate, Probe, Recent
from controller.site.asset import Carrier

# With heat unmetered, a tank's distance from its plan is made up over this time.
TANK_CORRECTION_H = 0.5


class Bus:
    def __init__(self, carrier: Carrier, members: Sequence[AssetControl[Any]]) -> None:
        self.carrier, self.members = carrier, members
        self.grid = next((member for member in members if isinstance(member, GridControl)), None)
        self.loads = [member for member in members if isinstance(member, LoadControl)]
        self.units = [member for member in members if isinstance(member, UnitControl)]
        self.stores = [member for member in members if isinstance(member, StoreControl)]
        self.plant: list[StoreControl | UnitControl] = [*self.stores, *self.units]
        self._estimate = Estimate()
        self._probe = Probe(sum(unit.asset.max_kw for unit in self.units))
        self._arrived = Recent()

    @property
    def on_grid(self) -> bool:
        return self.grid is not None and not self.grid.islanded

    @property
    def is_blind(self) -> bool:
        """Whether some load's demand is unknown."""
        return any(load.natural_kw is None for load in self.loads)

    def compare_meters(self, frame: Frame) -> None:
        """A setpoint alone proves no meter wrong, but it may explain why the meter has not moved."""
        if self.grid:
            others = [member for member in self.members if member is not self.grid]
            flows_kw = {m: kw for m in others if (kw := m.flows_kw.get(self.carrier)) is not None}
            metered_kw = {member.name: kw for member, kw in flows_kw.items() if member.is_metered(frame)}
            self.grid.cross_check(frame, metered_kw, {member.name: kw for member, kw in flows_kw.items()})

    def infer_loads(self, frame: Frame) -> None:
        """Loads without a meter draw what the balance leaves, or else their forecasts."""
        unmetered = [load for load in self.loads if not load.metered]
        if not unmetered:
            return
        flows_kw = [m.flows_kw.get(self.carrier) for m in self.members if m.wired and m not in unmetered]
        left_kw = max(sum(flow_kw or 0.0 for flow_kw in flows_kw), 0.0)
        balanced, alone, complete = self._shows_balance(frame), len(unmetered) == 1, None not in flows_kw
        if balanced and alone and (complete or self.carrier == "power"):
            unmetered[0].take_demand(frame, left_kw)
            if not complete:
                # With a silent device in it, the figure will do to steer by, but is no measurement.
                del frame.decision.measured[unmetered[0].name]
        elif balanced and self.carrier == "power":
            _share_out(frame, unmetered, left_kw)
        else:
            self._follow_forecasts(frame, unmetered)

    def demand_kw(self, frame: Frame) -> float:
        """What the levers must put in together."""
        if self.on_grid or (self.carrier == "power" and self.shows_imbalance(frame)):
            if self._estimate.value is not None:
                # A load's lever starts from its natural demand, so the two must move together.
                self._estimate.value += sum(load.revised_kw for load in self.loads)
            return self._estimate.update(member.span_kw(frame) for member in self.members)
        self._estimate.value = None
        unsteered_kw = sum(
            flow_kw - member.counted_kw.get(self.carrier, 0.0)
            for member in self.members
            if member not in self.loads and (flow_kw := member.flows_kw.get(self.carrier)) is not None
        )
        return sum(load.natural_kw or 0.0 for load in self.loads) + self._probe_kw(frame) - unsteered_kw

    def shows_imbalance(self, frame: Frame) -> bool:
        """Whether the meters show who takes an island's imbalance. If not, the loads' meters must do."""
        told = any("natural_kw" in frame.values(load.name) for load in self.loads)
        holders = [member for member in self.plant if member.holds_island]
        return not told and bool(holders) and all("power_kw" in frame.values(h.name) for h in holders)

    def _shows_balance(self, frame: Frame) -> bool:
        """Whether all that takes up a change in demand is metered. A setpoint only echoes the last guess."""
        if self.grid and self.on_grid:
            return self.grid.power_kw is not None
        if self.carrier == "power":
            takers = [member for member in self.plant if member.holds_island]
        else:
            takers = [member for member in self.plant if member.asset.main_bus == "heat"]
        wired = all(member.wired for member in self.plant)
        return wired and bool(takers) and all(member.is_metered(frame) for member in takers)

    def _follow_forecasts(self, frame: Frame, loads: Sequence[LoadControl]) -> None:
        correction_kw = self._tank_correction_kw(frame)
        for load in loads:
            forecast_kw = load.forecast_kw(frame)
            if forecast_kw is None and correction_kw is None:
                load.natural_kw = None
            else:
                load.natural_kw = max((forecast_kw or 0.0) + (correction_kw or 0.0) / len(loads), 0.0)

    def _probe_kw(self, frame: Frame) -> float:
        """A heat meter shows only what arrives. If no tank can give more, some extra reveals the demand."""
        if self.carrier != "heat" or any(tank.can_give_more for tank in self.stores):
            return 0.0
        shown_kw = [
            load.natural_kw or 0.0
            for load in self.loads
            if load.flows_kw["heat"] is not None and "natural_kw" not in frame.values(load.name)
        ]
        if not shown_kw:
            return 0.0
        # A dip may be only the late echo of a setpoint that was too low.
        self._arrived.add(frame.tick.clock_s, 0.0, sum(shown_kw))
        _, high_kw = self._arrived.span(frame.since_s, sum(shown_kw))
        return high_kw - sum(shown_kw) + self._probe.extra_kw(high_kw, frame.since_s, frame.tick.clock_s)

    def _tank_correction_kw(self, frame: Frame) -> float | None:
        plan, tanks = frame.guide.plan, [store for store in self.stores if store.usable]
        if plan is None or self.carrier != "heat" or not tanks:
            return None
        behind_kwh = sum(
            (level_at(plan, tank.name, "soc", frame.tick.time_s) - tank.soc) * tank.asset.capacity_kwh
            for tank in tanks
        )
        return behind_kwh / TANK_CORRECTION_H


def _share_out(frame: Frame, loads: Sequence[LoadControl], left_kw: float) -> None:
    """In proportion to their forecasts, if all have one. A rough size is enough to shed a load by."""
    weights = [load.forecast_kw(frame) or 0.0 for load in loads]
    weights = weights if all(weights) else [1.0] * len(loads)
    for load, weight in zip(loads, weights, strict=True):
        load.assume_share(frame, left_kw * weight / sum(weights))
