"""Simulates PV, wind and solar heat: what the weather gives, up to a limit."""

from collections.abc import Iterator

import numpy as np

from controller.assets.source.settings import Renewable, Wind
from controller.forecast import weather
from controller.series.timegrid import Floats, TimeGrid
from controller.simulation.plant.base import (
    FOLLOWING,
    BalancingAction,
    Context,
    Machine,
    Stage,
    Values,
    clamp,
)

HEEDS = FOLLOWING


class SimRenewable(Machine):
    def __init__(self, name: str, asset: Renewable, context: Context) -> None:
        super().__init__(asset, context)
        self._name, self._asset, self._context = name, asset, context
        self._weather = context.playback.level(name, self._generated_kw, self._from_weather_kw)
        self._point = "heat_kw" if "heat_kw" in asset.reads else "power_kw"
        self._available_kw = 0.0
        self._limit_kw = self._next_limit_kw = asset.rated_kw

    def _generated_kw(self, grid: TimeGrid) -> Floats:
        climate = self._context.playback.climate
        return self._asset.rated_kw * (climate.wind if isinstance(self._asset, Wind) else climate.sun)(grid)

    def _from_weather_kw(self, grid: TimeGrid) -> Floats:
        site, mean = self._context.site, self._context.playback.mean
        if not (driver := weather.weather_input(self._asset)):
            return np.full(len(grid), np.nan)
        air, given = site.temperature.history or site.temperature.forecast, mean(driver[1], grid)
        power_kw = weather.power_kw(
            site, self._name, grid, given[np.newaxis], lambda: mean(air, grid) if air else None
        )
        return np.where(np.isnan(given), np.nan, power_kw[0])

    def nameplate(self) -> Values:
        return {"rated_kw": self._asset.rated_kw}

    def run_by_hand(self, output_kw: float) -> None:
        self.setpoints["limit_kw"] = output_kw

    def reach(self, time_s: float) -> None:
        self._available_kw = clamp(self._weather.at(time_s), 0.0, self._asset.rated_kw)

    def propose(self, seconds: float) -> None:
        wanted_kw = rated_kw = self._asset.rated_kw
        if self._asset.curtailable:
            wanted_kw = clamp(self.setpoints.get("limit_kw", rated_kw), 0.0, rated_kw)
        limit_kw, self._next_limit_kw = self.approach(self._limit_kw, wanted_kw, seconds)
        self.port.kw = 0.0 if self.tripped else min(self._available_kw, limit_kw)

    def follow_measurement(self) -> None:
        measured = self.measured
        self.port.kw = measured.get(self.port.column, measured.get(self._point, self.port.kw))

    def actions(self) -> Iterator[BalancingAction]:
        yield BalancingAction(self.port, Stage.SOURCE, self.port.cut)

    def commit(self, seconds: float) -> Values:
        self._limit_kw = self._next_limit_kw
        return {self.port.column: self.port.kw, "available_kw": self._available_kw}

    def read(self) -> Values:
        return {self._point: self.port.kw, self.port.column: self.port.kw, "available_kw": self._available_kw}


def simulate(name: str, asset: Renewable, context: Context) -> SimRenewable:
    return SimRenewable(name, asset, context)
