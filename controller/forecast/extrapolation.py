"""Extrapolates the series that the site file gives, where they run out or are not yet published."""

from collections.abc import Callable
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from controller.forecast.priors import SeriesPrior
from controller.forecast.regression import Prediction, TrainingData, predict
from controller.forecast.timeline import DAY, Timeline
from controller.forecast.weather import clear_sky_share
from controller.series.source import SeriesSource
from controller.series.tariffs import adjusted, published_until_s
from controller.series.timegrid import Floats, TimeGrid
from controller.site.errors import InputError
from controller.site.series import Adjustable, ByScenario, Feed, SeriesForm
from drivers.times import DAY_S

UNADJUSTED = {"scale": None, "add": None, "tax": 0.0, "min": None, "max": None}


class Extrapolator:
    """Estimates for one instant.

    What is forecast is the source itself, before fees and taxes. So import and export prices from one
    market share one forecast, and a fee that changes with the time of day stays exact.
    """

    def __init__(
        self,
        source: SeriesSource,
        timeline: Timeline,
        known_at_s: float | None,
        years: int,
        with_errors: bool,
    ) -> None:
        self.source, self.timeline, self.known_at_s = source, timeline, known_at_s
        self.years, self.with_errors = years, with_errors
        self._done: list[tuple[SeriesForm, Prediction]] = []

    def estimate(self, label: str, form: SeriesForm, prior: SeriesPrior) -> Prediction:
        """Forecast a given series. The mean has a row for each given scenario."""
        if isinstance(form, ByScenario):
            return Prediction(
                np.vstack([self.estimate(label, part, prior).mean for part in form.by_scenario])
            )
        if not isinstance(form, Adjustable):
            return self._of_source(label, form, prior)
        plain = self._of_source(label, form.model_copy(update=UNADJUSTED), prior)

        def estimate(part: SeriesForm) -> Prediction:
            return self.estimate(f"{label}.{'scale' if part is form.scale else 'add'}", part, prior)

        mean = adjusted(form, plain.mean, lambda part: estimate(part).mean)
        if len(mean) > 1:
            return Prediction(mean)
        if plain.errors is None and form.add is not None:
            return replace(estimate(form.add).scaled(1 + form.tax), mean=mean)
        scale = 1.0 if form.scale is None else estimate(form.scale).mean
        return replace(plain.scaled(scale * (1 + form.tax)), mean=mean)

    def _of_source(self, label: str, form: SeriesForm, prior: SeriesPrior) -> Prediction:
        for earlier, prediction in self._done:
            if earlier == form:
                return prediction

        def read(grid: TimeGrid) -> Floats:
            return np.asarray(self.source.values(form, grid, self.known_at_s)[0])

        timeline = self.timeline
        values = read(timeline.grid)
        if np.isfinite(values[timeline.now :]).all():
            return Prediction(values[None, timeline.now :])
        if np.isnan(values).all():
            values = with_older(values, read, timeline, self.years)
        if np.isnan(values).all():
            if (fallback := self.source.fallback(form, label)) is None:
                raise nothing_near(self.source, label, timeline, isinstance(form, Feed))
            return Prediction(np.full((1, len(values) - timeline.now), fallback))
        usual: Floats | float = float(np.nanmean(values))
        lowest, highest = float(np.nanmin(values)), np.full(len(values), np.nanmax(values))
        if prior.kind == "solar":
            # Forecasts of sunlight often leave out the night.
            clear = clear_sky_share(timeline, self.source.site.location)
            usual = np.nansum(values) / max(clear[np.isfinite(values)].sum(), 1.0) * clear
            best = timeline.highest_so_far(values)
            lowest, highest = 0.0, np.minimum(highest, 1.2 * np.where(np.isnan(best), usual, best))
        prediction = predict(timeline, TrainingData(values, usual), prior, self.with_errors)
        mean, errors = np.clip(prediction.mean, lowest, highest[timeline.now :]), prediction.errors
        if errors is not None:
            # One day's price spike must not become scenarios of prices that the market has never shown.
            low, high = np.nanquantile(values, [0.01, 0.99])
            errors = np.clip(errors, np.minimum(low - mean, 0.0), np.maximum(high - mean, 0.0))
        self._done.append((form, Prediction(mean[None], errors, prediction.assumed_sd, stream="market")))
        return self._done[-1][1]


def with_older(values: Floats, read: Callable[[TimeGrid], Floats], timeline: Timeline, years: int) -> Floats:
    """Put older weeks before the first known value: the same season if it is there, else the latest."""
    known = np.flatnonzero(np.isfinite(values))
    # The last two days stay empty, or the weather of an old day would pass for today's.
    end = min(timeline.now - 2 * DAY, *known[:1].tolist(), len(values))
    for weeks in (52 * year + weeks for year in range(years) for weeks in (52, 11, 22, 33, 44)):
        older = read(TimeGrid(timeline.grid.edges_s[: end + 2] - weeks * 7 * DAY_S, timeline.grid.zone))[:end]
        if np.count_nonzero(np.isfinite(older)) >= DAY:
            return np.concatenate([older, values[end:]])
    return values


def nothing_near(source: SeriesSource, label: str, timeline: Timeline, is_feed: bool = False) -> InputError:
    day = timeline.dates[timeline.day[timeline.now]]
    return InputError(
        f"{label} has no value on {day} or in the twelve weeks before",
        "repair its feed, or give it a fallback for the daemon"
        if is_feed
        else "choose a start within its data (--start, or planning.start), or bring the data up to date",
        source.site.file,
    )


def due_until_s(form: SeriesForm, now_s: float, zone: ZoneInfo) -> float:
    """Return the time up to which a price should be known by now."""
    hours = [at for _, part in form.parts() if (at := getattr(part, "published_at", None)) is not None]
    return published_until_s(max(hours, default=None), now_s, zone)
