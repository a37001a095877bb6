"""Shares a bus's demand among its levers, and switches a unit where they cannot balance."""

from controller.control.assets.units import UnitControl
from controller.control.bus import Bus
from controller.control.frame import Frame
from controller.control.merit import RESERVE, SHED, Clearing, Lever, Stage, clear

HOLDER_HEADROOM = 0.1
"""The share of its power that an island's holder keeps free. At its limit, no meter shows an overload."""


class Dispatcher:
    def __init__(self, bus: Bus, settle_s: float) -> None:
        self._bus, self._carrier, self._settle_s = bus, bus.carrier, settle_s
        self.last: Clearing | None = None
        self._surplus_s = 0.0

    def preview(self, frame: Frame, demand_kw: float) -> Clearing:
        """How it would clear. A unit that has to stop does so now, before the other bus counts on it."""
        _, clearing = self._offers(frame, demand_kw)
        return self._offers(frame, demand_kw)[1] if self._stop_for_surplus(frame, clearing) else clearing

    def settle(self, frame: Frame, demand_kw: float) -> None:
        """Starts or stops a unit if the levers cannot balance, then settles them stage by stage."""
        levers, clearing = self._offers(frame, demand_kw)
        switched = self._start_for_shortage(frame, clearing) | self._stop_for_surplus(frame, clearing)
        self._surplus_s = self._surplus_s + frame.elapsed_s if self._surplus_kw(frame, clearing) else 0.0
        if switched:
            levers, clearing = self._offers(frame, demand_kw)
        self.last = frame.latest[self._carrier] = clearing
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
            if lever.attainable and any(unit.switch.available for unit in self._bus.units):
                share_kw = clearing.shares_kw[lever]
                if (attained_kw := lever.attainable(share_kw)) > share_kw + 1e-3:
                    levers[at] = lever.from_kw(attained_kw)
                    clearing = self._clear(frame, levers, demand_kw)
        return levers, clearing

    def _levers(self, frame: Frame) -> list[Lever]:
        bus = self._bus
        levers = {m: m.levers(frame, bus.carrier) for m in bus.members if m is not bus.grid}
        if bus.carrier == "power" and bus.shows_imbalance(frame):
            for holder in (member for member in bus.plant if member.holds_island):
                levers[holder] = [lever.sparing(HOLDER_HEADROOM * holder.most_kw) for lever in levers[holder]]
        return [lever for own in levers.values() for lever in own]

    def _clear(self, frame: Frame, levers: list[Lever], demand_kw: float) -> Clearing:
        # The grid's room shrinks by what slow units still have to do, so it is asked anew each time.
        exchange = self._bus.grid.levers(frame, self._carrier) if self._bus.grid else []
        clearing = clear(levers + exchange, demand_kw)
        if self._carrier == "heat":
            clearing.cause = "the heat balance"
        elif self._bus.grid and exchange:
            clearing.cause = (
                self._bus.grid.cause(clearing.shares_kw[exchange[0]]) or "the cheapest way to balance"
            )
        else:
            clearing.cause = "the island's balance"
        return clearing

    @property
    def _sources(self) -> list[UnitControl]:
        """A heat pump is on the power bus too, but is no source of power."""
        return [
            unit for unit in self._bus.units if unit.usable and self._carrier in (unit.asset.main_bus, "heat")
        ]

    def _start_for_shortage(self, frame: Frame, clearing: Clearing) -> bool:
        """Whether it switched a unit."""
        short_kw = -clearing.spare_kw(SHED if self._carrier == "power" else 2 * RESERVE)
        if any(load.asset.lost_load_price is not None for load in self._bus.loads) and frame.guide.plan:
            short_kw = clearing.unmet_kw
        sources, switched = self._sources, False
        for unit in sources:
            if unit.switch.helping and -short_kw < unit.flow_kw(frame, self._carrier, unit.asset.max_kw):
                unit.switch.start_for(frame, clearing.cause)
        for unit in sources:
            needed = short_kw > 0.01 * unit.asset.max_kw and not unit.switch.run
            fits = needed and not any(
                unit.misfit(frame, bus) for bus in unit.carriers if bus != self._carrier
            )
            if fits and unit.switch.start_for(frame, clearing.cause):
                short_kw, switched = short_kw - unit.flow_kw(frame, self._carrier, unit.asset.max_kw), True
        for unit in self._bus.units:
            draw_kw = -unit.least_kw(frame, self._carrier)
            if short_kw > 0.02 * draw_kw > 0 and unit.usable and unit.switch.run:
                unit.switch.stop_for(clearing.cause)
                short_kw, switched = short_kw - draw_kw, True
        return switched

    def _surplus_kw(self, frame: Frame, clearing: Clearing) -> float:
        known = self._carrier == "power" or frame.heat_is_known
        return -clearing.unmet_kw if known and clearing.unmet_kw < -1e-3 else 0.0

    def _stop_for_surplus(self, frame: Frame, clearing: Clearing) -> bool:
        """Whether it stopped a unit."""
        # Water takes a short surplus; a grid limit does not.
        if not self._bus.on_grid and self._surplus_s + frame.elapsed_s <= self._settle_s:
            return False
        surplus_kw, stopped = self._surplus_kw(frame, clearing), False
        for unit in reversed(self._sources) if surplus_kw else ():
            least_kw = unit.least_kw(frame, self._carrier)
            if surplus_kw > 0.02 * least_kw > 0 and unit.switch.run and not unit.stays_on(frame):
                unit.switch.stop_for(f"nothing can take its {self._carrier}")
                surplus_kw, stopped = surplus_kw - least_kw, True
        return stopped
