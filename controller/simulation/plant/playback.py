"""What really happens: the site's data, played minute by minute."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from controller.series.generated import Climate
from controller.series.source import SeriesSource
from controller.series.timegrid import Floats, TimeGrid, iso
from controller.site.errors import InputError
from controller.site.model import Site
from controller.site.roles import Forecasted, Visited
from controller.site.series import SeriesForm
from controller.site.sessions import GeneratedSessions, Session

RESOLUTION_S = 60.0
CHUNK_STEPS = 1440
Supply = Callable[[TimeGrid], Floats]


class SeriesBuffer:
    """One series, fetched a day at a time so that a step costs a list look-up."""

    def __init__(
        self, site: Site, recorded: Supply, stand_in: Supply, on_gap: Callable[[float], None]
    ) -> None:
        self._zone, self._recorded, self._stand_in, self._on_gap = site.timezone, recorded, stand_in, on_gap
        self._grid: TimeGrid | None = None
        self._first = 0
        self._values: list[float] = []
        self._stand_ins: list[float] = []
        self.lowest, self.highest = math.inf, -math.inf
        """The extremes of all that has been fetched so far."""

    def at(self, time_s: float) -> float:
        step = int(time_s // RESOLUTION_S) - self._first
        if self._grid is None or not 0 <= step < CHUNK_STEPS:
            self._first, step = self._first + step, 0
            self._grid = TimeGrid.regular(self._first * RESOLUTION_S, CHUNK_STEPS, RESOLUTION_S, self._zone)
            self._values, self._stand_ins = self._fetch(self._recorded, self._grid), []
        if not math.isnan(value := self._values[step]):
            return value
        self._on_gap(time_s)
        self._stand_ins = self._stand_ins or self._fetch(self._stand_in, self._grid)
        return self._stand_ins[step]

    def _fetch(self, supply: Supply, grid: TimeGrid) -> list[float]:
        values = supply(grid)
        self.lowest = float(np.fmin.reduce(values, initial=self.lowest))
        self.highest = float(np.fmax.reduce(values, initial=self.highest))
        listed: list[float] = values.tolist()
        return listed


class Playback:
    def __init__(
        self, site: Site, source: SeriesSource, start_s: float, *, seed: int, generate: bool
    ) -> None:
        self._site, self._source, self._start_s, self._generate = site, source, start_s, generate
        self.generated: set[str] = set()
        self.climate = Climate.of(site, seed)

    def series(self, name: str, path: str, stand_in: float = 0.0) -> SeriesBuffer:
        """Play one of an asset's series. Where data is generated, `stand_in` fills its gaps."""
        form = self._site.series[name, path]
        return self._track(name, path, partial(self.mean, form), lambda grid: np.full(len(grid), stand_in))

    def level(self, name: str, generated: Supply, derived: Supply | None = None) -> SeriesBuffer:
        """Play a forecasted asset's history, or else its forecast, or else what `derived` works out."""
        series = self._site.series
        form = series.get((name, "history")) or series.get((name, self._site.of(Forecasted)[name].level_key))
        recorded = partial(self.mean, form) if form else derived or (lambda grid: np.full(len(grid), np.nan))
        return self._track(name, "history", recorded, generated)

    def sessions(self, name: str, generated: Callable[[float], Iterator[Session]]) -> Iterator[Session]:
        """Yield the visits that have not ended by the start, in order of arrival."""
        park = self._site.of(Visited)[name]
        coming = [each for each in self._source.sessions(name) if each.departure.timestamp() > self._start_s]
        if self._generate and isinstance(park.sessions, GeneratedSessions):
            # The daemon takes them as bookings, and cannot tell apart the cars that it finds at its start.
            coming = [each for each in coming if each.arrival.timestamp() >= self._start_s]
        listed = "sessions" in park.model_fields_set and isinstance(park.sessions, list)
        if coming or listed or not self._generate:
            return iter(sorted(coming, key=lambda session: session.arrival.timestamp()))
        self.generated.add(name)
        return generated(self._start_s)

    def _track(self, name: str, path: str, recorded: Supply, stand_in: Supply) -> SeriesBuffer:
        def on_gap(time_s: float) -> None:
            if not self._generate:
                raise InputError(
                    f"{name} has no data for {iso(time_s)}",
                    f"give it a {path} that covers that time, or choose another span",
                    self._site.file,
                )
            self.generated.add(name)

        return SeriesBuffer(self._site, recorded, stand_in, on_gap)

    def mean(self, form: SeriesForm, grid: TimeGrid) -> Floats:
        """Return a series on a grid, averaged over any scenarios that it has."""
        values = np.atleast_2d(self._source.values(form, grid))
        given = self._site.scenarios.probabilities if self._site.scenarios else None
        return np.asarray(np.average(values, axis=0, weights=given if len(values) > 1 else None))
