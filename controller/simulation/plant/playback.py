"""What really happens: the site's data, played minute by minute."""

import math
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta

import numpy as np

from controller.assets.converter.settings import AnyUnit, Chp
from controller.assets.ev.settings import EvChargers
from controller.assets.grid.settings import Grid
from controller.assets.load.settings import Demand
from controller.assets.source.settings import Renewable, Wind
from controller.assets.storage.settings import Battery
from controller.forecast import weather
from controller.series.source import SeriesSource
from controller.series.timegrid import Floats, TimeGrid, iso
from controller.simulation.generated import Climate
from controller.site.errors import InputError
from controller.site.model import Site
from controller.site.series import SeriesForm
from controller.site.sessions import Session

RESOLUTION_S = 60.0
CHUNK_STEPS = 1440
Supply = Callable[[TimeGrid], Floats]
STAND_INS = {"cop": 3.0, "ambient_c": 20.0}


class Tape:
    """One series, fetched a day at a time so that a step costs a list look-up."""

    def __init__(
        self, site: Site, recorded: Supply, stand_in: Supply, on_gap: Callable[[float], None]
    ) -> None:
        self._zone, self._recorded, self._stand_in, self._on_gap = site.timezone, recorded, stand_in, on_gap
        self._grid: TimeGrid | None = None
        self._first = 0
        self._values: list[float] = []
        self._stand_ins: list[float] = []

    def at(self, time_s: float) -> float:
        step = int(time_s // RESOLUTION_S) - self._first
        if self._grid is None or not 0 <= step < CHUNK_STEPS:
            self._first, step = self._first + step, 0
            self._grid = TimeGrid.regular(self._first * RESOLUTION_S, CHUNK_STEPS, RESOLUTION_S, self._zone)
            self._values, self._stand_ins = self._recorded(self._grid).tolist(), []
        if not math.isnan(value := self._values[step]):
            return value
        self._on_gap(time_s)
        self._stand_ins = self._stand_ins or self._stand_in(self._grid).tolist()
        return self._stand_ins[step]


class Playback:
    def __init__(
        self, site: Site, source: SeriesSource, start_s: float, *, seed: int, generate: bool
    ) -> None:
        self._site, self._source, self._start_s, self._generate = site, source, start_s, generate
        self.generated: set[str] = set()
        latitude, longitude = site.location.latitude, site.location.longitude
        if longitude is None:
            local = datetime.fromtimestamp(start_s, site.timezone)
            longitude = (
                (local.utcoffset() or timedelta()) - (local.dst() or timedelta())
            ).total_seconds() / 240
        self._climate = Climate(site.timezone, 48.0 if latitude is None else latitude, longitude, seed)

    def series(self, name: str, path: str) -> Tape:
        form = self._site.series[name, path]
        return self._track(
            name,
            path,
            lambda grid: self._mean(form, grid),
            lambda grid: np.full(len(grid), STAND_INS.get(path, 0.0)),
        )

    def level(self, name: str) -> Tape:
        """A load's natural demand, or the power available to a renewable."""
        return self._track(
            name,
            "history",
            lambda grid: self._recorded_kw(name, grid),
            lambda grid: self._generated_kw(name, grid),
        )

    def sessions(self, name: str) -> Iterator[Session]:
        """The cars that have not left by the start, in order of arrival."""
        park = self._site.of(EvChargers)[name]
        coming = [each for each in self._source.sessions(name) if each.departure.timestamp() > self._start_s]
        listed = "sessions" in park.model_fields_set and isinstance(park.sessions, list)
        if coming or listed or not self._generate:
            return iter(sorted(coming, key=lambda session: session.arrival.timestamp()))
        self.generated.add(name)
        return self._climate.sessions(name, park.count, park.max_kw, self._start_s)

    def _track(self, name: str, path: str, recorded: Supply, stand_in: Supply) -> Tape:
        def on_gap(time_s: float) -> None:
            if not self._generate:
                raise InputError(
                    f"{name} has no data for {iso(time_s)}",
                    f"give it a {path} that covers that time, or choose another span",
                    self._site.file,
                )
            self.generated.add(name)

        return Tape(self._site, recorded, stand_in, on_gap)

    def _mean(self, form: SeriesForm, grid: TimeGrid) -> Floats:
        values = np.atleast_2d(self._source.values(form, grid))
        given = self._site.scenarios.probabilities if self._site.scenarios else None
        return np.asarray(np.average(values, axis=0, weights=given if len(values) > 1 else None))

    def _recorded_kw(self, name: str, grid: TimeGrid) -> Floats:
        for path in ("history", "demand_kw", "available_kw"):
            if form := self._site.series.get((name, path)):
                return self._mean(form, grid)
        asset = self._site.assets[name]
        if isinstance(asset, Renewable) and (driver := weather.driver_of(asset)):
            air = self._site.temperature.history or self._site.temperature.forecast
            given = self._mean(driver[1], grid)
            power_kw = weather.power_kw(
                self._site, name, grid, given[np.newaxis], lambda: self._mean(air, grid) if air else None
            )
            return np.where(np.isnan(given), np.nan, power_kw[0])
        return np.full(len(grid), np.nan)

    def _generated_kw(self, name: str, grid: TimeGrid) -> Floats:
        asset, climate = self._site.assets[name], self._climate
        if isinstance(asset, Renewable):
            return asset.rated_kw * (climate.wind(grid) if isinstance(asset, Wind) else climate.sun(grid))
        share = climate.heat_demand if asset.main_bus == "heat" else climate.power_demand
        peers = sum(load.main_bus == asset.main_bus for load in self._site.of(Demand).values())
        return 0.6 * self._supply_kw(asset.main_bus) / peers * share(grid, name)

    def _supply_kw(self, carrier: str) -> float:
        """What the site is built to supply, which is the only hint at the size of its demand."""
        site = self._site
        units = [asset for asset in site.assets.values() if isinstance(asset, AnyUnit)]
        units_kw = sum(unit.max_kw for unit in units if unit.main_bus == carrier)
        if carrier == "heat":
            return units_kw or sum(max(heat for _, heat in chp.region) for chp in site.of(Chp).values())
        grid_kw = sum(grid.import_max_kw for grid in site.of(Grid).values())
        return grid_kw or units_kw or sum(store.discharge_max_kw for store in site.of(Battery).values()) / 4
