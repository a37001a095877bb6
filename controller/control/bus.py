"""One bus: the demand that its levers must cover, and how it is shared among them."""

from collections.abc import Sequence
from typing import Any

from controller.control.assets.base import AssetControl
from controller.control.assets.grid import GridControl
from controller.control.assets.loads import LoadControl
from controller.control.assets.stores import StoreControl
from controller.control.assets.units import UnitControl
from controller.control.frame import Frame
from controller.control.guide import level_at
from controller.control.merit import RESERVE, SHED, Clearing, Lever, Stage, clear
from controller.control.tracking import Estimate, Probe, Recent
from controller.site.assets.base import Carrier

# With heat unmetered, a tank's distance from its plan is made up over this time.
TANK_CORRECTION_H = 0.5
# An island's holder keeps this share of its power free. At its limit, an overload would show on no meter.
HOLDER_HEADROOM = 0.1


class Bus:
    def __init__(self, carrier: Carrier, members: Sequence[AssetControl[Any]], settle_s: float) -> None:
        self.carrier, self.members, self._settle_s = carrier, members, settle_s
        self.grid = next((member for member in members if isinstance(member, GridControl)), None)
        self.loads = [member for member in members if isinstance(member, LoadControl)]
        self.units = [member for member in members if isinstance(member, UnitControl)]
        self.stores = [member for member in members if isinstance(member, StoreControl)]
        self.plant: list[StoreControl | UnitControl] = [*self.stores, *self.units]
        self.last: Clearing | None = None
        self._estimate = Estimate()
        self._probe = Probe(sum(unit.asset.max_kw for unit in self.units))
        self._arrived = Recent()
        self._surplus_s = 0.0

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

    def _follow_forecasts(self, frame: Frame, loads: Sequence[LoadControl]) -> None:
        correction_kw = self._tank_correction_kw(frame)
        for load in loads:
            forecast_kw = load.forecast_kw(frame)
            if forecast_kw is None and correction_kw is None:
                load.natural_kw = None
            else:
                load.natural_kw = max((forecast_kw or 0.0) + (correction_kw or 0.0) / len(loads), 0.0)

    def demand_kw(self, frame: Frame) -> float:
        """What the levers must put in together."""
        if self.on_grid or (self.carrier == "power" and self._all_measured(frame)):
            return self._estimate.update(member.span_kw(frame) for member in self.members)
        self._estimate.value = None
        unsteered_kw = sum(
            flow_kw - member.counted_kw.get(self.carrier, 0.0)
            for member in self.members
            if member not in self.loads and (flow_kw := member.flows_kw.get(self.carrier)) is not None
        )
        return sum(load.natural_kw or 0.0 for load in self.loads) + self._probe_kw(frame) - unsteered_kw

    def preview(self, frame: Frame, demand_kw: float) -> Clearing:
        """How it would clear. A unit that has to stop does so now, before the other bus counts on it."""
        _, clearing = self._offers(frame, demand_kw)
        return self._offers(frame, demand_kw)[1] if self._stop_for_surplus(frame, clearing) else clearing

    def dispatch(self, frame: Frame, demand_kw: float) -> None:
        """Starts or stops a unit if the levers cannot balance, then settles them stage by stage."""
        levers, clearing = self._offers(frame, demand_kw)
        switched = self._start_for_shortage(frame, clearing) | self._stop_for_surplus(frame, clearing)
        self._surplus_s = self._surplus_s + frame.elapsed_s if self._surplus_kw(frame, clearing) else 0.0
        if switched:
            levers, clearing = self._offers(frame, demand_kw)
        self.last = frame.latest[self.carrier] = clearing
        for stage in Stage:
            if stage is not Stage.SMOOTH and all(lever.stage is not stage for lever in levers):
                continue
            if any(lever.stage < stage for lever in clearing.shares_kw):
                clearing = self._clear(frame, levers, demand_kw)
            for lever, share_kw in clearing.shares_kw.items():
                if lever.stage is stage:
                    demand_kw -= lever.commit(share_kw, clearing)
            levers = [lever for lever in levers if lever.stage > stage]

    def _offers(self, frame: Frame, demand_kw: float) -> tuple[list[Lever], Clearing]:
        """Units must not make power for a taker whose share falls into a gap of its range."""
        levers = self._levers(frame)
        clearing = self._clear(frame, levers, demand_kw)
        for at, lever in enumerate(levers):
            if lever.attainable and any(unit.switch.available for unit in self.units):
                share_kw = clearing.shares_kw[lever]
                if (attained_kw := lever.attainable(share_kw)) > share_kw + 1e-3:
                    levers[at] = lever.from_kw(attained_kw)
                    clearing = self._clear(frame, levers, demand_kw)
        return levers, clearing

    def _levers(self, frame: Frame) -> list[Lever]:
        levers = {m: m.levers(frame, self.carrier) for m in self.members if m is not self.grid}
        if self.carrier == "power" and self._all_measured(frame):
            for holder in (member for member in self.plant if member.holds_island):
                levers[holder] = [lever.sparing(HOLDER_HEADROOM * holder.most_kw) for lever in levers[holder]]
        return [lever for own in levers.values() for lever in own]

    def _clear(self, frame: Frame, levers: list[Lever], demand_kw: float) -> Clearing:
        # The grid's room shrinks by what slow units still have to do, so it is asked anew each time.
        exchange = self.grid.levers(frame, self.carrier) if self.grid else []
        clearing = clear(levers + exchange, demand_kw)
        if self.carrier == "heat":
            clearing.cause = "the heat balance"
        elif self.grid and exchange:
            clearing.cause = self.grid.cause(clearing.shares_kw[exchange[0]]) or "the cheapest way to balance"
        else:
            clearing.cause = "the island's balance"
        return clearing

    def _shows_balance(self, frame: Frame) -> bool:
        """Whether all that takes up a change in demand is metered. A setpoint only echoes the last guess."""
        if self.grid and self.on_grid:
            return self.grid.power_kw is not None
        if self.carrier == "power":
            takers = [member for member in self.plant if member.holds_island]
        else:
            takers = [member for member in self.plant if member.asset.carrier == "heat"]
        wired = all(member.wired for member in self.plant)
        return wired and bool(takers) and all(member.is_metered(frame) for member in takers)

    def _all_measured(self, frame: Frame) -> bool:
        """Whether the meters show who takes an island's imbalance. If not, the loads' meters must do."""
        told = any("natural_kw" in frame.values(load.name) for load in self.loads)
        holders = [member for member in self.plant if member.holds_island]
        return not told and bool(holders) and all("power_kw" in frame.values(h.name) for h in holders)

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

    @property
    def _sources(self) -> list[UnitControl]:
        """A heat pump is on the power bus too, but is no source of power."""
        return [unit for unit in self.units if unit.usable and self.carrier in (unit.asset.carrier, "heat")]

    def _start_for_shortage(self, frame: Frame, clearing: Clearing) -> bool:
        """Whether it switched a unit."""
        short_kw = -clearing.spare_kw(SHED if self.carrier == "power" else 2 * RESERVE)
        if any(load.asset.lost_load_price is not None for load in self.loads) and frame.guide.plan:
            short_kw = clearing.unmet_kw
        sources, switched = self._sources, False
        for unit in sources:
            if unit.switch.helping and -short_kw < unit.flow_kw(frame, self.carrier, unit.asset.max_kw):
                unit.switch.start_for(frame, clearing.cause)
        for unit in sources:
            needed = short_kw > 0.01 * unit.asset.max_kw and not unit.switch.run
            fits = needed and not any(unit.misfit(frame, bus) for bus in unit.carriers if bus != self.carrier)
            if fits and unit.switch.start_for(frame, clearing.cause):
                short_kw, switched = short_kw - unit.flow_kw(frame, self.carrier, unit.asset.max_kw), True
        for unit in self.units:
            draw_kw = -unit.least_kw(frame, self.carrier)
            if short_kw > 0.02 * draw_kw > 0 and unit.usable and unit.switch.run:
                unit.switch.stop_for(clearing.cause)
                short_kw, switched = short_kw - draw_kw, True
        return switched

    def _surplus_kw(self, frame: Frame, clearing: Clearing) -> float:
        known = self.carrier == "power" or frame.heat_is_known
        return -clearing.unmet_kw if known and clearing.unmet_kw < -1e-3 else 0.0

    def _stop_for_surplus(self, frame: Frame, clearing: Clearing) -> bool:
        """Whether it stopped a unit."""
        # Water takes a short surplus; a grid limit does not.
        if not self.on_grid and self._surplus_s + frame.elapsed_s <= self._settle_s:
            return False
        surplus_kw, stopped = self._surplus_kw(frame, clearing), False
        for unit in reversed(self._sources) if surplus_kw else ():
            least_kw = unit.least_kw(frame, self.carrier)
            if surplus_kw > 0.02 * least_kw > 0 and unit.switch.run and not unit.stays_on(frame):
                unit.switch.stop_for(f"nothing can take its {self.carrier}")
                surplus_kw, stopped = surplus_kw - least_kw, True
        return stopped


def _share_out(frame: Frame, loads: Sequence[LoadControl], left_kw: float) -> None:
    """In proportion to their forecasts, if all have one. A rough size is enough to shed a load by."""
    weights = [load.forecast_kw(frame) or 0.0 for load in loads]
    weights = weights if all(weights) else [1.0] * len(loads)
    for load, weight in zip(loads, weights, strict=True):
        load.assume_share(frame, left_kw * weight / sum(weights))
