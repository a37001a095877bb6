"""Simulates a demand on any bus."""

import math
from collections.abc import Iterator
from functools import partial

from controller.assets.load.settings import Demand
from controller.series.timegrid import Floats, TimeGrid
from controller.simulation.plant.base import (
    FOLLOWING,
    BalancingAction,
    BusState,
    Context,
    Machine,
    Stage,
    Values,
    clamp,
)
from controller.site.roles import Connection, Forecasted, Storing

FAULTS = ("load_step",)
HEEDS = FOLLOWING
REPORTED = ("shifted_kw", "curtailed_kw", "lost_kw")


def _supply_kw(bus: BusState, context: Context) -> float:
    """Return what the site is built to supply, which is the only hint at the size of its demand."""
    grid_kw = units_kw = by_products_kw = stores_kw = 0.0
    for model in context.models.values():
        for port in model.ports:
            if port.bus is not bus or not math.isfinite(rating_kw := model.rating_kw(port)):
                continue
            if isinstance(model.settings, Connection):
                grid_kw += rating_kw
            elif isinstance(model.settings, Storing):
                stores_kw += rating_kw
            elif port is not model.port:
                by_products_kw += rating_kw
            elif not isinstance(model.settings, Forecasted):
                units_kw += rating_kw
    return grid_kw or units_kw or by_products_kw or (stores_kw / 4 if bus.electric else 0.0)


def _generated_kw(name: str, bus: BusState, context: Context, grid: TimeGrid) -> Floats:
    climate = context.playback.climate
    share = {"heat": climate.heat_demand, "cold": climate.cold_demand}.get(bus.carrier, climate.power_demand)
    peers = sum(load.main_bus == bus.name for load in context.site.of(Demand).values())
    return 0.6 * _supply_kw(bus, context) / peers * share(grid, name)


class SimLoad(Machine):
    def __init__(self, name: str, asset: Demand, context: Context) -> None:
        super().__init__(asset, context)
        playback, self._priority = context.playback, asset.priority
        self._demand = playback.level(name, partial(_generated_kw, name, self.port.bus, context))
        self._shift_share = playback.series(name, "shift.share") if asset.shift else None
        self._recorded_kw = self._share = 0.0
        # The commands that have taken effect, and those that will have after the step in hand.
        self._applied = self._applying = (0.0, math.inf)
        self._natural_kw = self._shifted_kw = self._allowed_kw = 0.0

    def run_by_hand(self, output_kw: float) -> None:
        self.setpoints["limit_kw"] = output_kw

    def reach(self, time_s: float) -> None:
        self._recorded_kw = self._demand.at(time_s)
        if self._shift_share:
            self._share = clamp(self._shift_share.at(time_s), 0.0, 1.0)

    def propose(self, seconds: float) -> None:
        natural_kw = self._recorded_kw
        if "load_step" in self.kinds:
            steps_kw = sum(fault.kw or 0.0 for fault in self.faults if fault.kind == "load_step")
            natural_kw = max(natural_kw + steps_kw, 0.0)
        shift_kw, limit_kw = self._applying = self._applied
        if seconds:
            setpoints = self.setpoints
            shift_kw, end_shift_kw = self.approach(shift_kw, setpoints.get("shift_kw", 0.0), seconds)
            is_on = setpoints.get("on", 1.0) and not self.tripped
            limit_kw = max(setpoints.get("limit_kw", math.inf), 0.0) if is_on else 0.0
            self._applying = end_shift_kw, limit_kw
        movable_kw = self._share * max(natural_kw, 0.0)
        self._natural_kw = natural_kw
        self._shifted_kw = clamp(shift_kw, -movable_kw, movable_kw)
        self._allowed_kw = min(natural_kw + self._shifted_kw, limit_kw)
        self.port.kw = -self._allowed_kw

    def actions(self) -> Iterator[BalancingAction]:
        yield BalancingAction(self.port, Stage.RESTORE, self._restore, rank=-self._priority)
        yield BalancingAction(self.port, Stage.LOAD, self.port.cut, rank=self._priority)

    def _restore(self, excess_kw: float) -> float:
        return self.port.absorb(excess_kw, min(-self._allowed_kw, self.port.kw), self.port.kw)

    def commit(self, seconds: float) -> Values:
        self._applied = self._applying
        return {
            self.port.column: self.port.kw,
            "demand_kw": self._natural_kw,
            "shifted_kw": self._shifted_kw,
            "curtailed_kw": self._natural_kw + self._shifted_kw - self._allowed_kw,
            "lost_kw": self._allowed_kw + self.port.kw,
        }

    def read(self) -> Values:
        return {"demand_kw": 0.0 - self.port.kw, "natural_kw": self._natural_kw}


def simulate(name: str, asset: Demand, context: Context) -> SimLoad:
    return SimLoad(name, asset, context)
