"""Turns what is known at an instant into the planner's scenarios."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from controller.forecast import cars, weather
from controller.forecast.extrapolation import Extrapolator, due_until_s, nothing_near
from controller.forecast.past import error_paths, recent_past
from controller.forecast.priors import MARKET, Kind, SeriesPrior, level_key, prior_of
from controller.forecast.regression import Prediction
from controller.forecast.scenario_set import (
    ErrorPaths,
    ExpectedCars,
    Foresight,
    Observations,
    Past,
    ScenarioSet,
    pool_of,
)
from controller.forecast.scenarios import (
    WEIGHTS,
    ForecastWithErrors,
    assumed_errors,
    completed,
    scenarios_of,
    sd_of,
)
from controller.forecast.series_forecaster import ENOUGH_DAYS, SeriesForecaster
from controller.forecast.timeline import DAY, SLOT_S, Calendar, Timeline
from controller.forecast.update import REFIT_SLOTS, Fit
from controller.network.topology import POWER
from controller.series.source import SeriesSource
from controller.series.timegrid import Floats, TimeGrid
from controller.site.model import SeriesKey, Site
from controller.site.roles import Forecasted, Visited
from controller.site.scenarios import Scenarios
from controller.site.series import SeriesForm

NOTHING_SEEN = Observations()
LIVE_YEARS = 20
"""A running site would rather have prices this old than no plan."""


class Forecaster:
    """Gives the same scenarios for the same inputs, unless it is `rolling`.

    A rolling one serves the plans of a running site. It updates its fits for some hours before it makes them
    again, and adds what a plan needs to value the time after its horizon.
    """

    def __init__(self, site: Site, source: SeriesSource, *, rolling: bool = False) -> None:
        self.site, self.source, self.rolling = site, source, rolling
        self.fits: dict[SeriesKey, Fit] = {}
        self._past: Past | None = None
        self._past_slots = range(0)
        self._arrivals = {name: cars.Arrivals() for name in site.of(Visited)}
        self.calendar = Calendar(site.location.country)
        levels = {
            (name, key)
            for name, asset in site.of(Forecasted).items()
            for key in (asset.level_key, asset.weather_key, "history")
        }
        self._given = {key: form for key, form in site.series.items() if key not in levels}

    def scenario_set(
        self,
        grid: TimeGrid,
        now_s: float,
        foresight: Foresight,
        observations: Observations = NOTHING_SEEN,
        expect_cars: bool = False,
    ) -> ScenarioSet:
        now_s = float(now_s)
        draft = _Draft(self, grid, now_s, foresight, observations)
        for name, asset in self.site.of(Forecasted).items():
            draft.add_level(name, asset)
        for key, form in self._given.items():
            draft.add_given(key, form)
        scenario_set = draft.finish()
        if self.rolling:
            self.fits, past = draft.fits, self._recent(now_s, observations)
            scenario_set = replace(scenario_set, past=past, paths=draft.paths(past))
        if not expect_cars or foresight == "perfect":
            return scenario_set
        expected = {name: self._cars(name, grid, now_s, observations) for name in self.site.of(Visited)}
        return replace(scenario_set, expected_cars=expected)

    def _recent(self, now_s: float, seen: Observations) -> Past | None:
        """Return the recent days, gathered anew once a day."""
        if (slot := int(now_s // SLOT_S)) not in self._past_slots:
            self._past = recent_past(self.source, self.calendar, now_s, seen)
            self._past_slots = range(slot, slot + DAY)
        return self._past

    def _cars(self, name: str, grid: TimeGrid, now_s: float, seen: Observations) -> list[ExpectedCars]:
        past = self._arrivals[name].until(now_s, self.source.sessions(name), seen.sessions.get(name, ()))
        return cars.expected_cars(self.site.of(Visited)[name], past, grid, now_s, self.calendar)


class _Draft:
    """Holds one scenario set while it is put together."""

    def __init__(
        self, forecaster: Forecaster, grid: TimeGrid, now_s: float, foresight: Foresight, seen: Observations
    ) -> None:
        self.site, self.source, self.calendar = forecaster.site, forecaster.source, forecaster.calendar
        self.grid, self.now_s, self.foresight, self.seen = grid, now_s, foresight, seen
        self.is_perfect = foresight == "perfect"
        self.known_at_s = None if self.is_perfect else now_s
        self.is_live = bool(seen.present_kw or seen.past_kw)
        self.is_rolling, self.fits, self.slot = (
            forecaster.rolling,
            dict(forecaster.fits),
            int(min(now_s, grid.start_s) // SLOT_S),
        )
        self.settings = self.site.scenarios or Scenarios(
            method="sigma_points" if self.is_rolling else "correlated"
        )
        self.draws = foresight == "stochastic" and self.settings.method != "given"
        self.wants_errors = self.draws or (self.is_rolling and not self.is_perfect)
        self.series: dict[SeriesKey, Floats] = {}
        self.uncertain: dict[SeriesKey, ForecastWithErrors] = {}
        self.estimated: dict[SeriesKey, float] = {}
        self.warnings: list[str] = []
        self.has_learnt = False

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline.around(self.grid, self.now_s, self.calendar, REFIT_SLOTS * self.is_rolling)

    @cached_property
    def level_forecaster(self) -> SeriesForecaster:
        return SeriesForecaster(
            self.source, self.timeline, self.now_s, self.seen, perfect_foresight=self.is_perfect
        )

    @cached_property
    def extrapolator(self) -> Extrapolator:
        years = LIVE_YEARS if self.is_live else 0
        return Extrapolator(self.source, self.timeline, self.known_at_s, years, self.wants_errors)

    def add_given(self, key: SeriesKey, form: SeriesForm) -> None:
        self.series[key], prediction = self._extrapolated(key, form, MARKET)
        if prediction is None or not key[1].endswith("price"):
            return
        if self.estimated[key] < due_until_s(form, self.now_s, self.grid.zone):
            self.warnings.append(f"{'.'.join(key)} is missing though due, and is estimated")
        lowest, highest = form.bounds
        self._add_errors(key, "other", prediction, lowest, np.full(len(self.grid), highest))

    def add_level(self, name: str, asset: Forecasted) -> None:
        key = level_key(name, asset)
        given = getattr(asset, key[1])
        driver = weather.weather_input(asset)
        has_readings = name in self.seen.past_kw and not self.is_perfect and self.settings.method != "given"
        is_measured = asset.history is not None or has_readings
        if given is not None and not self._has_run_out(key, given):
            self._add_stated(key, asset, self._extrapolated(key, given, prior_of(self.site, asset))[0])
        elif driver and not self._has_run_out((name, driver[0]), driver[1]) and not is_measured:
            values = self._extrapolated((name, driver[0]), driver[1], prior_of(self.site, asset))[0]
            self._add_stated(key, asset, weather.power_kw(self.site, name, self.grid, values, self._air_c))
        elif self.is_perfect and asset.history is not None:
            actual = self.series[key] = np.maximum(self.source.values(asset.history, self.grid), 0.0)
            if np.isnan(actual).any():
                self._add_learnt(key, asset)
                self.series[key] = np.where(np.isnan(actual), self.series[key], actual)
                self.estimated[name, "history"] = float(self.grid.starts_s[np.isnan(actual).any(axis=0)][0])
        else:
            self._add_learnt(key, asset)

    def finish(self) -> ScenarioSet:
        series, probabilities = self.series, np.ones(1)
        if self.settings.method == "given":
            shares = self.settings.probabilities or [1.0] * max(map(len, series.values()), default=1)
            probabilities = np.array(shares) / sum(shares)
            if self.foresight != "stochastic":
                means = {key: (probabilities @ rows)[None] for key, rows in series.items() if len(rows) > 1}
                series, probabilities = series | means, np.ones(1)
        elif self.draws and self.uncertain and (self.has_learnt or self.site.scenarios):
            probabilities, drawn = scenarios_of(self.uncertain, self.settings, self.grid)
            series = series | drawn
        return ScenarioSet(self.grid, probabilities, series, {}, self.estimated, self.warnings)

    def paths(self, past: Past | None) -> ErrorPaths | None:
        demand_kw, supply_kw = levels_kw = np.zeros((2, len(WEIGHTS), len(self.grid)))
        for name, asset in self.site.of(Forecasted).items():
            one = self.uncertain.get(level_key(name, asset))
            if one and pool_of(self.site, asset.main_bus) == POWER:
                levels_kw[0 if asset.consumes else 1] += np.clip(
                    one.mean + one.errors, one.lowest, one.highest
                )
        return error_paths(demand_kw, supply_kw, past, self.grid) if levels_kw.any() else None

    def _has_run_out(self, key: SeriesKey, form: SeriesForm) -> bool:
        """Say whether a running site has lost a whole forecast, and must learn from its readings."""
        missing = np.isnan(self.source.values(form, self.grid, self.known_at_s)).any(axis=0)
        if missing.any():
            self.estimated[key] = float(self.grid.starts_s[missing][0])
        if not (self.is_live and missing.all()):
            return False
        self.warnings.append(f"{'.'.join(key)} has run out; {key[0]} is forecast from its readings")
        return True

    def _extrapolated(
        self, key: SeriesKey, form: SeriesForm, prior: SeriesPrior
    ) -> tuple[Floats, Prediction | None]:
        values = self.source.values(form, self.grid, self.known_at_s)
        missing = np.isnan(values)
        if not missing.any():
            return values, None
        self.estimated[key] = float(self.grid.starts_s[missing.any(axis=0)][0])
        known_until_s = np.array([self.estimated[key]])
        if not ((fit := self._kept(key)) and np.array_equal(fit.inputs, known_until_s)):
            made = self._completed(self.extrapolator.estimate(".".join(key), form, prior))
            fit = self.fits[key] = Fit(self.slot, made, np.full(made.mean.shape[1], np.inf), known_until_s)
        prediction = fit.from_slot(self.slot).prediction
        return np.where(missing, self.timeline.onto(self.grid, prediction.mean), values), prediction

    def _add_stated(self, key: SeriesKey, asset: Forecasted, values: Floats) -> None:
        """Add a level whose forecast the site file gives, corrected by the present reading."""
        prior, grid = prior_of(self.site, asset), self.grid
        highest_kw = np.inf if asset.consumes else values.max(initial=asset.supply_kw)
        highest = np.full(len(grid), highest_kw)
        present_kw = np.nan if self.is_perfect else self.seen.present_kw.get(key[0], np.nan)
        lead_h = np.maximum(grid.starts_s - self.now_s, 0.0) / 3600
        if np.isfinite(present_kw):
            correction_kw = (present_kw - values[:, :1]) * np.exp(-4 * lead_h / prior.memory_h)
            if prior.kind == "solar":
                correction_kw *= (values > 0) | (lead_h == 0)
            values = np.clip(values + correction_kw, np.minimum(values, 0.0), highest)
        self.series[key] = values
        if self.wants_errors and (self.site.scenarios or self.is_rolling):
            share = getattr(self.settings.errors, prior.kind)
            sd = share * np.abs(values[0]) * (lead_h > 0 if np.isfinite(present_kw) else 1.0)
            # All panels see the same clouds and all turbines the same wind.
            stream = key[0] if asset.consumes else prior.kind
            errors = self.timeline.onto(grid, assumed_errors(self.timeline, stream))
            errors *= sd / sd_of(errors)
            self.uncertain[key] = ForecastWithErrors(
                prior.kind, values[0], errors, min(values.min(), 0.0), highest
            )

    def _add_learnt(self, key: SeriesKey, asset: Forecasted) -> None:
        fit, timeline = self._updated(key, asset) or self._fitted(key, asset), self.timeline
        prediction, highest = fit.prediction, fit.highest
        self.warnings += fit.warnings
        self.series[key] = np.maximum(timeline.onto(self.grid, prediction.mean), 0.0)
        highest = np.maximum(timeline.onto(self.grid, highest), self.series[key][0])
        self._add_errors(key, prior_of(self.site, asset).kind, prediction, 0.0, highest)
        self.has_learnt = True

    def _kept(self, key: SeriesKey) -> Fit | None:
        """Return an earlier fit that covers the horizon."""
        fit = self.fits.get(key)
        return fit if fit and fit.first_slot <= self.slot and self.grid.end_s <= fit.end_s else None

    def _updated(self, key: SeriesKey, asset: Forecasted) -> Fit | None:
        fit = self._kept(key)
        if fit is None or not np.array_equal(fit.inputs, self._weather(asset, fit), equal_nan=True):
            return None
        seen_kw = self.level_forecaster.own_readings(
            key[0], fit.first_slot * SLOT_S, self.slot - fit.first_slot
        )
        present_kw = self.seen.present_kw.get(key[0], np.nan)
        return fit.given(np.append(seen_kw, present_kw).clip(min=0), prior_of(self.site, asset).memory_h)

    def _fitted(self, key: SeriesKey, asset: Forecasted) -> Fit:
        name = key[0]
        recent = self.level_forecaster.measured(name, asset)
        values = self.level_forecaster.with_older_history(asset, recent)
        warnings = tuple(self._scant_history(name, asset, recent, values))
        prediction, highest = self.level_forecaster.forecast(name, asset, values, self.wants_errors)
        fit = Fit(self.slot, self._completed(prediction), highest, np.zeros(0), warnings)
        # With little history, each new reading changes the typical day itself.
        if self.is_rolling and np.count_nonzero(np.isfinite(values)) >= 2 * DAY:
            self.fits[key] = replace(fit, inputs=self._weather(asset, fit))
        return fit

    def _weather(self, asset: Forecasted, fit: Fit) -> Floats:
        """Return the weather forecasts, as they are known now, over the span of a fit."""
        span = TimeGrid.regular(fit.first_slot * SLOT_S, len(fit.highest), SLOT_S, self.grid.zone)
        forms = [form for form in (asset.weather, self.site.temperature.forecast) if form is not None]
        return np.array([self.source.values(form, span, self.now_s).mean(axis=0) for form in forms])

    def _completed(self, made: Prediction) -> Prediction:
        return made if made.errors is None else Prediction(made.mean, completed(made, self.timeline))

    def _scant_history(self, name: str, asset: Forecasted, recent: Floats, used: Floats) -> Iterator[str]:
        recent_days, days = (np.count_nonzero(np.isfinite(values)) / DAY for values in (recent, used))
        if days > recent_days:
            yield f"{name} has under {ENOUGH_DAYS} days of recent history; older weeks fill in"
        elif days >= 1:
            if np.isnan(recent[self.timeline.now - 7 * DAY :]).all():
                yield f"{name} has no history of the last week"
        elif days or (not asset.consumes and self._may_lack_history(asset)):
            yield f"{name} has under a day of history, so its forecast is rough"
        elif self._may_lack_history(asset):
            yield f"{name} has neither history nor a reading, and is planned as 0 kW"
        else:
            raise nothing_near(self.source, f"{name}.history", self.timeline)

    def _may_lack_history(self, asset: Forecasted) -> bool:
        """Return False for a single plan on a date far from the history file, which is a mistake."""
        if self.is_live or asset.history is None:
            return True
        return bool(np.isfinite(self.source.values(asset.history, self.timeline.grid)).any())

    def _add_errors(
        self, key: SeriesKey, kind: Kind, made: Prediction, lowest: float, highest: Floats
    ) -> None:
        if made.errors is not None:
            errors = self.timeline.onto(self.grid, made.errors)
            self.uncertain[key] = ForecastWithErrors(kind, self.series[key][0], errors, lowest, highest)

    def _air_c(self) -> Floats | None:
        air_c = self.level_forecaster.air_c
        return None if air_c is None else self.timeline.onto(self.grid, air_c[self.timeline.now :])
