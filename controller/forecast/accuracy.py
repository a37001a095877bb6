"""Replays the forecaster over recorded days, and scores it against what came and against persistence."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from controller.forecast.forecaster import Forecaster
from controller.forecast.priors import level_key
from controller.forecast.scenario_set import Observations, ScenarioSet
from controller.series.source import SeriesSource
from controller.series.timegrid import Floats, TimeGrid
from controller.site.model import SeriesKey, Site
from controller.site.roles import Forecasted
from controller.site.series import SeriesForm
from drivers.times import DAY_S

LEADS_H = ((0, 1), (1, 3), (3, 6), (6, 12), (12, 24))
HORIZON_H = LEADS_H[-1][1]
BAND_SHARE, BAND_SD = 0.8, 1.2816
"""The band is the scenarios' mean, plus and minus this many of their standard deviations."""


@dataclass(frozen=True)
class Score:
    """Errors are mean absolute ones. The three kinds of persistence are scored on the same steps."""

    series: str
    unit: str
    lead_h: tuple[int, int]
    count: int
    mean: float
    error: float
    bias: float
    latest_error: float | None
    day_ago_error: float | None
    week_ago_error: float | None
    skill: float | None
    """The share of the best persistence's error that the forecast saves."""
    coverage: float | None
    """The share of outcomes within the band, of the steps that have one."""


def scores(site: Site, source: SeriesSource, origins_s: Iterable[float]) -> list[Score]:
    """Score a forecast from each origin. As in a backtest, it knows the present and nothing later."""
    forecaster, step_s = Forecaster(site, source), min(site.planning.step_min, 60) * 60
    levels = {
        level_key(name, asset): asset.history
        for name, asset in site.assets.items()
        if isinstance(asset, Forecasted) and asset.history is not None
    }
    samples: dict[tuple[str, str], list[Floats]] = defaultdict(list)
    for now_s in origins_s:
        grid = TimeGrid.regular(now_s, HORIZON_H * 3600 // step_s, step_s, site.timezone)
        present = {name: float(source.values(form, grid)[0, 0]) for (name, _), form in levels.items()}
        seen = Observations({name: level for name, level in present.items() if np.isfinite(level)})
        scenario_set = forecaster.scenario_set(grid, now_s, "stochastic", seen, expect_cars=True)
        for key, form in levels.items():
            samples[key[0], "kW"].append(_samples(source, form, scenario_set, key, grid.edges_s[1]))
        for key, from_s in scenario_set.estimated.items():
            if key in scenario_set.series:
                unit = f"{site.currency}/kWh" if key[1].endswith("price") else ""
                samples[".".join(key), unit].append(
                    _samples(source, site.series[key], scenario_set, key, from_s)
                )
        for name, clusters in scenario_set.expected_cars.items():
            expected_kwh = sum(cluster.energy_kwh for cluster in clusters)
            samples[name, "kWh"].append(_car_sample(source, name, now_s, expected_kwh))
    return [
        score for (name, unit), parts in samples.items() for score in _scored(name, unit, np.hstack(parts))
    ]


def _samples(
    source: SeriesSource, form: SeriesForm, scenario_set: ScenarioSet, key: SeriesKey, from_s: float
) -> Floats:
    """Return rows of lead, outcome, forecast, its standard deviation and the persistence forecasts."""
    grid, values = scenario_set.grid, scenario_set.series[key]
    weights = scenario_set.probabilities if len(values) > 1 else np.ones(1)
    mean = weights @ values
    outcome, day_ago, week_ago = (
        source.values(form, TimeGrid(grid.edges_s - days * DAY_S, grid.zone))[0] for days in (0, 1, 7)
    )
    is_open = grid.starts_s >= from_s
    latest = np.full(len(grid), np.nan if is_open.all() else outcome[~is_open][-1])
    leads_h = (grid.starts_s - grid.start_s) / 3600
    sd = np.sqrt(weights @ (values - mean) ** 2)
    return np.array([leads_h, outcome, mean, sd, latest, day_ago, week_ago])[:, is_open]


def _car_sample(source: SeriesSource, name: str, now_s: float, expected_kwh: float) -> Floats:
    """Return a sample of the energy that the cars which arrive within the horizon ask for."""
    cars = np.array([(car.arrival.timestamp(), car.energy_kwh) for car in source.sessions(name)])
    if not len(cars) or not cars[0, 0] <= now_s <= cars[-1, 0]:
        return np.empty((7, 0))
    leads_s = cars[:, 0] - now_s + DAY_S * np.array([[0], [1], [7]])
    outcome, day_ago, week_ago = ((leads_s > 0) & (leads_s < HORIZON_H * 3600)) @ cars[:, 1]
    return np.array([[np.nan, outcome, expected_kwh, 0.0, np.nan, day_ago, week_ago]]).T


def _scored(name: str, unit: str, samples: Floats) -> Iterator[Score]:
    leads_h = samples[0]
    spans = {(low, high): (leads_h >= low) & (leads_h < high) for low, high in LEADS_H}
    spans[0, HORIZON_H] = np.isnan(leads_h)
    for lead_h, within in spans.items():
        if score := _score(name, unit, lead_h, samples[:, within & np.isfinite(samples[1])]):
            yield score


def _score(name: str, unit: str, lead_h: tuple[int, int], samples: Floats) -> Score | None:
    """Score the forecast and the persistence forecasts on the steps that all of them have.

    A persistence forecast that lacks half of the steps is left out.
    """
    is_known = np.isfinite(samples[4:])
    is_usable = 2 * is_known.sum(axis=1) > samples.shape[1]
    _, outcome, mean, sd, *persistences = samples[:, is_known[is_usable].all(axis=0)]
    if not len(outcome):
        return None
    misses = np.abs(mean - outcome)
    latest, day_ago, week_ago = others = [
        float(np.abs(one - outcome).mean()) if usable else None
        for one, usable in zip(persistences, is_usable, strict=True)
    ]
    best = min((other for other in others if other is not None), default=0.0)
    has_band = sd > max(1e-3 * np.abs(outcome).mean(), 1e-9)
    return Score(
        series=name,
        unit=unit,
        lead_h=lead_h,
        count=len(outcome),
        mean=float(outcome.mean()),
        error=float(misses.mean()),
        bias=float((mean - outcome).mean()),
        latest_error=latest,
        day_ago_error=day_ago,
        week_ago_error=week_ago,
        skill=float(1 - misses.mean() / best) if best > 1e-9 else None,
        coverage=float((misses <= BAND_SD * sd)[has_band].mean()) if has_band.any() else None,
    )
