"""Turns forecasts and their past errors into scenarios whose mean is the forecast."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from controller.forecast.priors import Kind
from controller.forecast.reduction import reduce_backward
from controller.forecast.regression import Prediction
from controller.forecast.timeline import DAY, PAST_DAYS, SLOT_S, Timeline
from controller.series.timegrid import Floats, TimeGrid
from controller.site.model import SeriesKey
from controller.site.scenarios import Scenarios

PATHS = PAST_DAYS - 1
HALF_LIFE_DAYS = 28.0
WEIGHTS = 0.5 ** (np.arange(PATHS) / HALF_LIFE_DAYS) / np.sum(0.5 ** (np.arange(PATHS) / HALF_LIFE_DAYS))
ASSUMED_PATHS = 3.0
"""How many observed days the assumed spread counts for, while days are missing."""
ASSUMED_MEMORY_H = 6.0
NEAR_H = 4.0
NET_WEIGHTS = {"load": 1.0, "heat": 0.3, "solar": -1.0, "wind": -1.0, "other": 0.0}
"""What a kW counts in the site's net demand. Heat is usually worth about a third of power."""


@dataclass(frozen=True)
class ForecastWithErrors:
    """One series over the planner's steps."""

    kind: Kind
    mean: Floats
    errors: Floats
    """Paths by steps, all finite, with a mean of zero. Row k of every series is from the same day."""
    lowest: float
    highest: Floats

    @property
    def sd(self) -> Floats:
        return sd_of(self.errors)


def sd_of(errors: Floats) -> Floats:
    return np.sqrt(WEIGHTS @ errors**2)


def completed(prediction: Prediction, timeline: Timeline) -> Floats:
    """Fill in the errors of days without data, with noise as large as the known ones suggest."""
    errors = prediction.errors
    assert errors is not None
    known = np.isfinite(errors)
    if not known.all():
        assumed = ASSUMED_PATHS * WEIGHTS[0] * (1 - WEIGHTS @ known)
        squares = WEIGHTS @ np.where(known, errors, 0.0) ** 2 + assumed * prediction.assumed_sd**2
        sd = np.sqrt(squares / (WEIGHTS @ known + assumed)) * np.where(prediction.assumed_sd < 0, -1, 1)
        errors = np.where(known, errors, assumed_errors(timeline, prediction.stream) * sd)
    return np.asarray(errors - WEIGHTS @ errors)


def assumed_errors(timeline: Timeline, stream: str) -> Floats:
    """Return paths of unit variance. They depend on the clock, so successive forecasts share them."""
    noise = _noise(stream)
    slots = (timeline.grid.starts_s[timeline.now :] // SLOT_S).astype(np.int64)
    drawn = noise[(slots - 3 * DAY * np.arange(PATHS)[:, None]) % len(noise)]
    drawn -= WEIGHTS @ drawn
    return np.asarray(drawn / sd_of(drawn))


@lru_cache(maxsize=16)
def _noise(stream: str) -> Floats:
    """Return periodic Gaussian noise whose autocorrelation falls exponentially."""
    size = 1 << 15
    white = np.random.default_rng(zlib.crc32(stream.encode())).standard_normal(size)
    fading = np.exp(-np.arange(size) * SLOT_S / 3600 / ASSUMED_MEMORY_H)
    return np.fft.irfft(np.fft.rfft(white) * np.fft.rfft(fading))


def scenarios_of(
    uncertain: Mapping[SeriesKey, ForecastWithErrors], settings: Scenarios, grid: TimeGrid
) -> tuple[Floats, dict[SeriesKey, Floats]]:
    """Return the probabilities, and each series as scenarios by steps."""
    series = list(uncertain.values())
    methods = {
        "three_level": _three_level,
        "monte_carlo": _monte_carlo,
        "taguchi": _taguchi,
        "sigma_points": _sigma_points,
    }
    probabilities, values = methods.get(settings.method, _correlated)(series, settings, grid)
    return probabilities, {
        key: _within_bounds(rows, probabilities, one)
        for (key, one), rows in zip(uncertain.items(), values, strict=True)
    }


def _correlated(
    series: Sequence[ForecastWithErrors], settings: Scenarios, grid: TimeGrid
) -> tuple[Floats, list[Floats]]:
    """Combine past days' errors so that a few scenarios have their main covariances exactly.

    Many combinations do that. The chosen one is nearest to assigning the days to scenarios by their date, so
    a scenario changes little from one hour to the next.
    """
    count, root = settings.count, np.sqrt(WEIGHTS)
    weighted = root[:, None] * _comparable(series, grid)
    variances, patterns = np.linalg.eigh(weighted @ weighted.T)
    rank = min(count - 1, int(np.count_nonzero(variances > 1e-10 * variances[-1])))
    if not rank:
        return np.ones(1), [one.mean[None] for one in series]
    variances, patterns = variances[-rank:], patterns[:, -rank:]

    dealt = (grid.days[0] - np.arange(PATHS)) % count == np.arange(count)[:, None]
    wanted = (dealt + 0.01 * np.random.default_rng(0).standard_normal(dealt.shape)) @ patterns * variances
    left, _, right = np.linalg.svd(wanted - wanted.mean(axis=0), full_matrices=False)
    blend = np.sqrt(count) * left @ right @ patterns.T * root

    values = []
    for one in series:
        errors = blend @ one.errors
        values.append(one.mean + errors * one.sd / np.maximum(errors.std(axis=0), 1e-12))
    return np.full(count, 1 / count), values


def _sigma_points(
    series: Sequence[ForecastWithErrors], _: Scenarios, grid: TimeGrid
) -> tuple[Floats, list[Floats]]:
    """Return the forecast, and more or less net demand in the next hours and in the later ones.

    These two energies are what stores and units must be ready for. Each series moves as it did on the days
    on which they were off, so five scenarios have their variances and their correlation exactly.
    """
    root, is_near = np.sqrt(WEIGHTS), grid.starts_s < grid.start_s + NEAR_H * 3600
    net_kwh = sum(NET_WEIGHTS[one.kind] * one.errors for one in series) * grid.hours * root[:, None]
    directions, sizes = np.linalg.qr(net_kwh @ np.column_stack([is_near, ~is_near]))
    near, later = (directions * np.sign(sizes.diagonal().round(9))).T * root * np.sqrt(5 / 4)
    blend = np.array([0 * near, near + later, near - later, later - near, -near - later])
    return np.full(len(blend), 1 / len(blend)), [one.mean + blend @ one.errors for one in series]


def _monte_carlo(
    series: Sequence[ForecastWithErrors], settings: Scenarios, grid: TimeGrid
) -> tuple[Floats, list[Floats]]:
    """Draw Gaussian paths with the covariance of past errors, and apply backward reduction."""
    blends = np.random.default_rng(0).standard_normal((settings.samples, PATHS)) * np.sqrt(WEIGHTS)
    # Distances are the same in the span of the paths, which is far smaller than series times steps.
    coordinates = np.transpose(np.linalg.qr(_comparable(series, grid).T, mode="r"))
    equal = np.full(settings.samples, 1 / settings.samples)
    kept, probabilities = reduce_backward(blends @ coordinates, equal, settings.count)
    return probabilities, [one.mean + blends[kept] @ one.errors for one in series]


def _three_level(
    series: Sequence[ForecastWithErrors], _: Scenarios, grid: TimeGrid
) -> tuple[Floats, list[Floats]]:
    """Combine low, middle and high demand, sun and wind in every way. The rest stays at its mean."""
    from controller.forecast import discretisation

    factor_of = {"load": "demand", "heat": "demand", "solar": "sun", "wind": "wind"}
    present = {factor_of.get(one.kind) for one in series}
    factors: list[str] = [factor for factor in ("wind", "demand", "sun") if factor in present]
    if not factors:
        return np.ones(1), [one.mean[None] for one in series]
    choices, probabilities = discretisation.combinations(*[discretisation.PROBABILITIES] * len(factors))
    values = []
    for one in series:
        if one.kind == "other":
            values.append(one.mean[None])
            continue
        if one.kind == "solar":
            three = discretisation.beta_levels(one.mean, one.sd, one.highest)
        else:
            three = (discretisation.weibull_levels if one.kind == "wind" else discretisation.normal_levels)(
                one.mean, one.sd
            )
        values.append(three[choices[factors.index(factor_of[one.kind])]])
    return probabilities, values


def _taguchi(
    series: Sequence[ForecastWithErrors], _: Scenarios, grid: TimeGrid
) -> tuple[Floats, list[Floats]]:
    """Move each load and renewable one standard deviation up or down, by an orthogonal array."""
    from controller.forecast.discretisation import orthogonal_array

    array = orthogonal_array(sum(one.kind != "other" for one in series))
    columns = iter(array.T)
    values = [
        one.mean[None] if one.kind == "other" else one.mean + next(columns)[:, None] * one.sd
        for one in series
    ]
    return np.full(len(array), 1 / len(array)), values


def _comparable(series: Sequence[ForecastWithErrors], grid: TimeGrid) -> Floats:
    """Return all errors side by side, weighted so that large series and early hours count most."""
    sizes = np.array([np.sqrt(np.mean(one.sd**2)) for one in series])
    in_kw = np.array([one.kind != "other" for one in series])
    # A price counts as a small series in kW; the root keeps small series from vanishing beside large ones.
    importance = np.where(in_kw, np.sqrt(sizes / max(np.max(sizes * in_kw), 1e-12)), 0.3)
    weights = importance / np.maximum(sizes, 1e-12)
    steps = np.sqrt(grid.hours / (1 + (grid.starts_s - grid.start_s) / (6 * 3600)))
    return np.hstack([one.errors * steps * weight for one, weight in zip(series, weights, strict=True)])


def _within_bounds(rows: Floats, probabilities: Floats, one: ForecastWithErrors) -> Floats:
    """Clip to what is possible, then shrink the heavier side so that the mean is the forecast again."""
    if len(rows) == 1 or not one.errors.any():
        return one.mean[None]
    rows = rows + (one.mean - probabilities @ rows)
    errors = np.clip(rows, one.lowest, one.highest) - one.mean
    above, below = np.maximum(errors, 0.0), np.maximum(-errors, 0.0)
    up, down = probabilities @ above, probabilities @ below
    both = np.minimum(up, down)
    rows = one.mean + above * both / np.maximum(up, 1e-300) - below * both / np.maximum(down, 1e-300)
    return np.asarray(np.clip(rows, one.lowest, one.highest))
