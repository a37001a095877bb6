"""Any series of a site, on any time grid."""

import logging
import time
from collections.abc import Callable
from datetime import datetime
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from controller.series.feeds.cache import Cache, feed_id
from controller.series.feeds.fallbacks import fallback_of
from controller.series.files import Files
from controller.series.generated import Climate, as_found_at
from controller.series.interval_series import NOTHING, IntervalSeries
from controller.series.tariffs import adjusted, published_until_s, tariff_track
from controller.series.timegrid import Floats, TimeGrid
from controller.site.errors import InputError
from controller.site.model import Site
from controller.site.roles import Visited
from controller.site.series import (
    Adjustable,
    ByScenario,
    Constant,
    Daily,
    Feed,
    Generated,
    SeriesForm,
    Steps,
    Table,
)
from controller.site.sessions import GeneratedSessions, Session, Visitors
from controller.site.units import parse_unit
from drivers.times import DAY_S

if TYPE_CHECKING:
    from controller.series.feeds.direct import DirectFeeds

log = logging.getLogger(__name__)
Cut = Callable[[SeriesForm, IntervalSeries], IntervalSeries]
"""Cuts a source's rows to those that may be used."""
GENERATED_STEP_S = 900
GENERATED_DAYS = (-70, 770)
"""Generated cars cover these days around the start: the weeks that forecasts use, and any backtest."""


class SeriesSource:
    """Feeds are read from what `Feeds` keeps in `cache_dir`. Without one, they are fetched when needed."""

    def __init__(
        self,
        site: Site,
        cache_dir: Path | None = None,
        warn: Callable[[InputError], None] = log.warning,
        files: Files | None = None,
    ) -> None:
        """`files` are the site's tables, if they have been read already."""
        self.site = site
        self._cache = None if cache_dir is None else Cache(cache_dir)
        self.list_start_s: float | None = None
        """Where lists start if the site has no `planning.start`. Defaults to the current step."""
        self.files = files or Files(site.timezone, warn)
        self._tariffs: dict[str, tuple[range, IntervalSeries]] = {}
        self._cars: dict[tuple[str, float], list[Session]] = {}
        self._created_s = time.time()

    def values(self, form: SeriesForm, grid: TimeGrid, known_at_s: float | None = None) -> Floats:
        """Return each step's mean, in one row or one for each scenario. NaN is missing or not yet known."""
        return self._evaluate(form, grid, lambda part, track: self._published(part, track, known_at_s))

    def measured(self, form: SeriesForm, grid: TimeGrid, before_s: float) -> Floats:
        """Return the same as `values`, but only from rows that have ended by `before_s`."""
        values = self._evaluate(form, grid, lambda _, track: track.until(before_s))
        values[:, grid.starts_s >= before_s] = np.nan
        return values

    def fallback(self, form: SeriesForm, name: str) -> float | None:
        """Return what stands in for a feed without any value. Only the daemon must plan without one."""
        return fallback_of(form, name) if self._cache else None

    def sessions(self, asset_name: str) -> list[Session]:
        """Return a car park's sessions in order of arrival."""
        given = self.site.of(Visited)[asset_name].sessions
        if isinstance(given, list):
            return sorted(given, key=lambda session: session.arrival.timestamp())
        if isinstance(given, GeneratedSessions):
            return list(self._generated_cars(asset_name, given.generated))
        return list(self.files.sessions(given).sessions)

    def _generated_cars(self, name: str, visitors: Visitors) -> list[Session]:
        start_s = self.list_start_s or self._created_s
        if (name, start_s) not in self._cars:
            park = self.site.of(Visited)[name]
            first_s, last_s = (start_s + days * DAY_S for days in GENERATED_DAYS)
            endless = Climate.of(self.site).sessions(name, park.count, park.max_kw, first_s, visitors)
            cars = takewhile(lambda car: car.arrival.timestamp() < last_s, endless)
            self._cars[name, start_s] = [as_found_at(car, start_s) for car in cars]
        return self._cars[name, start_s]

    def _evaluate(self, form: SeriesForm, grid: TimeGrid, cut: Cut) -> Floats:
        if isinstance(form, ByScenario):
            return np.vstack([self._evaluate(part, grid, cut) for part in form.by_scenario])
        values = self._unadjusted(form, grid, cut)[np.newaxis]
        if not isinstance(form, Adjustable):
            return values
        return adjusted(form, values, lambda part: self._evaluate(part, grid, cut))

    def _unadjusted(self, form: SeriesForm, grid: TimeGrid, cut: Cut) -> Floats:
        if isinstance(form, Constant):
            return _converted(form, np.full(len(grid), form.value))
        if isinstance(form, Daily):
            return _converted(form, self._tariff(form, grid).means(grid.edges_s))
        return cut(form, self._track(form, grid)).means(grid.edges_s)

    def _track(self, form: SeriesForm, grid: TimeGrid) -> IntervalSeries:
        if isinstance(form, Steps):
            return self._list(form)
        if isinstance(form, Table):
            return self.files.series(form).covering(grid.start_s, grid.end_s)
        if isinstance(form, Generated):
            first, last = (int(edge_s // GENERATED_STEP_S) for edge_s in (grid.start_s, grid.end_s))
            rows = TimeGrid.regular(first * GENERATED_STEP_S, last - first + 1, GENERATED_STEP_S, grid.zone)
            values = _converted(form, Climate.of(self.site).values(form.generated, rows))
            return IntervalSeries.of(rows.starts_s, rows.edges_s[1:], values)
        assert isinstance(form, Feed)
        if self._cache:
            return self._cache.read(feed_id(form, self.site))
        return self._direct_feeds.track(form, grid.start_s, grid.end_s)

    @cached_property
    def _direct_feeds(self) -> "DirectFeeds":
        from controller.series.feeds.direct import DirectFeeds  # Only a site with feeds pays for httpx.

        return DirectFeeds(self.site)

    def _published(self, form: SeriesForm, track: IntervalSeries, known_at_s: float | None) -> IntervalSeries:
        """Return what has been published by then. All that a feed has delivered to the daemon counts."""
        published_at = getattr(form, "published_at", None)
        is_delivered = isinstance(form, Feed) and self._cache is not None
        if known_at_s is None or published_at is None or is_delivered:
            return track
        until_s = published_until_s(published_at, known_at_s, self.site.timezone)
        # A row that reaches past that day, such as a month's price, was published with its first day.
        started = np.searchsorted(track.starts_s, until_s)
        return track.until(track.ends_s[started - 1] if started else until_s)

    def _list(self, form: Steps) -> IntervalSeries:
        planning = self.site.planning
        step_s = planning.step_min * 60
        start_s = planning.start.timestamp() if planning.start else self.list_start_s
        if start_s is None:
            start_s = time.time() // step_s * step_s
        edges_s = TimeGrid.regular(start_s, len(form.value), step_s, self.site.timezone).edges_s
        return IntervalSeries.of(edges_s[:-1], edges_s[1:], np.array(form.value))

    def _tariff(self, form: Daily, grid: TimeGrid) -> IntervalSeries:
        zone = self.site.timezone
        first, last = (datetime.fromtimestamp(edge_s, zone).year for edge_s in (grid.start_s, grid.end_s))
        key = repr((form.daily, form.exceptions))
        years, track = self._tariffs.get(key, (range(0), NOTHING))
        if first not in years or last not in years:
            years = range(first - 1, last + 2)
            track = tariff_track(form, years, zone, self.site.location.country)
            self._tariffs[key] = years, track
        return track


def _converted(form: Adjustable, values: Floats) -> Floats:
    if form.unit is None:
        return values
    unit = parse_unit(form.unit)
    return values * unit.factor + unit.offset
