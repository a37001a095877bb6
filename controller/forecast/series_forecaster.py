"""Gathers what is known at an instant about a load or a renewable, and forecasts it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from controller.forecast import weather
from controller.forecast.extrapolation import with_older
from controller.forecast.priors import TEMPERATURE, prior_of
from controller.forecast.regression import Prediction, TrainingData, predict
from controller.forecast.scenario_set import Observations
from controller.forecast.timeline import DAY, SLOT_S, Timeline
from controller.series.plausibility import largest_kw
from controller.series.source import SeriesSource
from controller.series.timegrid import Floats, TimeGrid
from controller.site.roles import Forecasted

HEATING_BELOW_C, COOLING_ABOVE_C = 16.0, 18.0
USUAL_CLEARNESS, USUAL_WIND_SHARE = 0.55, 0.25
ENOUGH_DAYS = 14
"""With fewer days than this, older weeks of the history file are used too."""
OLDEST_YEARS = 2
SPIKES_AT_MOST = 0.1
"""If a larger share of the readings is implausible, it is the site file's ratings that are wrong."""


class SeriesForecaster:
    """Forecasts for one instant. It uses no later measurement, except with `perfect_foresight`."""

    def __init__(
        self,
        source: SeriesSource,
        timeline: Timeline,
        now_s: float,
        seen: Observations,
        perfect_foresight: bool = False,
    ) -> None:
        self.source, self.site, self.timeline = source, source.site, timeline
        self.now_s, self.seen, self.perfect_foresight = now_s, seen, perfect_foresight

    def measured(self, name: str, asset: Forecasted) -> Floats:
        """Return the history, filled in with the daemon's own quarter-hours and the present level."""
        grid = self.timeline.grid
        values = np.full(len(grid), np.nan)
        if asset.history is not None:
            values = self.source.measured(asset.history, grid, self.now_s)[0]
        past = values[: self.timeline.now]
        past[:] = np.where(np.isnan(past), self.own_readings(name, grid.start_s, len(past)), past)
        values = _without_spikes(values, largest_kw(self.site, asset))
        if np.isfinite(present_kw := self.seen.present_kw.get(name, np.nan)):
            values[self.timeline.now] = present_kw
        return np.asarray(values.clip(min=0.0))

    def own_readings(self, name: str, start_s: float, count: int) -> Floats:
        """Return the daemon's own means of so many quarter-hours, with NaN where it has none."""
        own = np.full(count, np.nan)
        if name in self.seen.past_kw:
            starts_s, levels_kw = map(np.asarray, self.seen.past_kw[name])
            slots = np.round((starts_s - start_s) / SLOT_S).astype(np.intp)
            usable = (slots >= 0) & (slots < count) & np.isfinite(levels_kw)
            own[slots[usable]] = levels_kw[usable]
        return own

    def with_older_history(self, asset: Forecasted, values: Floats) -> Floats:
        history = asset.history
        if history is None or np.count_nonzero(np.isfinite(values)) >= ENOUGH_DAYS * DAY:
            return values

        def read(grid: TimeGrid) -> Floats:
            older = self.source.measured(history, grid, self.now_s)[0]
            return np.asarray(_without_spikes(older, largest_kw(self.site, asset)).clip(min=0.0))

        return with_older(values, read, self.timeline, OLDEST_YEARS)

    def forecast(
        self, name: str, asset: Forecasted, values: Floats, with_errors: bool
    ) -> tuple[Prediction, Floats]:
        """Return the prediction, and the most that each quarter-hour ahead can reach."""
        known = values[np.isfinite(values)]
        if asset.consumes:
            usual_kw = float(known.mean()) if len(known) else 0.0
            data = TrainingData(values, usual_kw, drivers=self._degrees(asset))
            highest = np.full(len(values), 1.5 * known.max(initial=0.0))
        else:
            modelled = self._modelled_kw(name, asset)
            highest = np.full(len(values), known.max(initial=asset.supply_kw))
            if asset.follows_sun:
                usual = USUAL_CLEARNESS * asset.supply_kw * self._clear_sky
                data = TrainingData(values, usual, modelled)
                highest = np.minimum(highest, self._sunniest_kw(asset, values, modelled))
            else:
                usual_kw = (known.sum() + DAY * USUAL_WIND_SHARE * asset.supply_kw) / (len(known) + DAY)
                data = TrainingData(values, usual_kw, modelled)
        prediction = predict(self.timeline, data, prior_of(self.site, asset), with_errors)
        highest = highest[self.timeline.now :]
        return replace(prediction, mean=np.clip(prediction.mean, 0.0, highest)[None], stream=name), highest

    @cached_property
    def known_air_c(self) -> Floats | None:
        """Return the temperature: the weather forecast where there is one, else what was measured."""
        grid, temperature = self.timeline.grid, self.site.temperature
        air_c = np.full(len(grid), np.nan)
        if temperature.history is not None:
            air_c = self.source.measured(
                temperature.history, grid, np.inf if self.perfect_foresight else self.now_s
            )[0]
        if temperature.forecast is not None:
            forecast_c = self.source.values(temperature.forecast, grid, self.now_s).mean(axis=0)
            air_c = np.where(
                np.isfinite(air_c) & self.perfect_foresight | np.isnan(forecast_c), air_c, forecast_c
            )
        return None if np.isnan(air_c).all() else air_c

    @cached_property
    def air_c(self) -> Floats | None:
        """Return `known_air_c`, continued by a forecast from its own past."""
        air_c, now = self.known_air_c, self.timeline.now
        if air_c is None or np.isfinite(air_c[now:]).all():
            return air_c
        ahead = predict(self.timeline, TrainingData(air_c, float(np.nanmean(air_c))), TEMPERATURE, False)
        return np.concatenate([air_c[:now], ahead.mean])

    def _degrees(self, asset: Forecasted) -> list[Floats]:
        if (air_c := self.known_air_c) is None:
            return []
        heating, cooling = np.maximum(HEATING_BELOW_C - air_c, 0.0), np.maximum(air_c - COOLING_ABOVE_C, 0.0)
        by_carrier = {"heat": [heating], "cold": [cooling]}
        degrees = by_carrier.get(self.site.carriers[asset.main_bus], [heating, cooling])
        return [driver for driver in degrees if (driver > 0).any()]

    def _modelled_kw(self, name: str, asset: Forecasted) -> Floats | None:
        if (driver := weather.weather_input(asset)) is None:
            return None
        grid = self.timeline.grid
        given = self.source.values(driver[1], grid, self.now_s)
        return np.asarray(weather.power_kw(self.site, name, grid, given, lambda: self.air_c).mean(axis=0))

    @cached_property
    def _clear_sky(self) -> Floats:
        return weather.clear_sky_share(self.timeline, self.site.location)

    def _sunniest_kw(self, asset: Forecasted, values: Floats, modelled: Floats | None) -> Floats:
        """Return a cap somewhat above the best that each time of day has shown or a clear sky allows."""
        best = self.timeline.highest_so_far(values)
        clear = asset.supply_kw * self._clear_sky
        if None in (self.site.location.latitude, self.site.location.longitude):
            clear = np.where(best == 0, 0.0, clear)
        # Panels that face a low sun get several times what the ground does.
        best = np.where(np.isnan(best), 2.5 * clear, np.maximum(best, 0.6 * clear))
        return np.asarray(1.2 * (best if modelled is None else np.fmax(best, modelled)))


def _without_spikes(values_kw: Floats, plausible_kw: float | None) -> Floats:
    """Remove a counter's reset or an error code, which would distort that time of day for weeks."""
    is_spike = values_kw > (plausible_kw or np.inf)
    if is_spike.sum() <= SPIKES_AT_MOST * np.isfinite(values_kw).sum():
        values_kw = np.where(is_spike, np.nan, values_kw)
    known_kw = values_kw[np.isfinite(values_kw)]
    if len(known_kw) > DAY and (high_kw := np.quantile(known_kw, 0.995)) > 0:
        return np.minimum(values_kw, 5 * high_kw)
    return values_kw
