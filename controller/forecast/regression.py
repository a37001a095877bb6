"""Fits the one regression model that is behind every forecast.

A series is its typical day plus an anomaly. For each lead time, a ridge regression learns from the
same time of earlier days how the anomalies of the last hours carry on. Replaying it on those days
gives paths of past errors, from which scenarios are made.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller.forecast.daily_profile import LAGS_DAYS, DailyProfile, day_similarity, day_type_correction
from controller.forecast.priors import SeriesPrior
from controller.forecast.timeline import DAY, HOUR, PAST_DAYS, Ints, Timeline
from controller.series.timegrid import Floats

LEADS = np.array([1, 2, 3, 4, 5, 8, 12, 16, 24, 32, 48, 64, 80, 96, 97, 128, 160, 192])
"""The leads, in quarter-hours, at which coefficients are fitted. Others are interpolated."""
WINDOWS = (1, HOUR, 4 * HOUR, DAY)
"""The spans over which the latest anomaly is taken."""
NEARBY_HOURS = np.arange(-2, 3)
FIT_HALF_LIFE_DAYS = 45.0
RIDGE = 15.0
"""How many examples the assumed coefficients count for."""
OUTLIER = 1.5
"""A miss of more than this many mean misses gets less weight (Huber)."""
SCALE_FLOOR = 0.2
NOVELTY = 0.3


@dataclass(frozen=True)
class TrainingData:
    """Arrays over a whole timeline, with NaN for what is unknown."""

    values: Floats
    fallback: Floats | float
    """Stands in for the typical day until a time of day has been seen."""
    modelled: Floats | None = None
    """What physics makes of a weather forecast."""
    drivers: Sequence[Floats] = ()
    """Influences such as degrees of heating, known for the past and perhaps ahead."""


@dataclass(frozen=True)
class Prediction:
    """A forecast from the running quarter-hour on."""

    mean: Floats
    errors: Floats | None = None
    """Row k is what came minus what was forecast k + 1 days ago, scaled to today. NaN where unknown."""
    assumed_sd: Floats | float = 0.0
    """The spread to assume where few errors are known."""
    stream: str = ""
    """Names the noise that stands in for unknown errors."""

    def scaled(self, factor: Floats | float) -> Self:
        if self.errors is None:
            return self
        return replace(self, errors=self.errors * factor, assumed_sd=self.assumed_sd * factor)


def predict(timeline: Timeline, data: TrainingData, prior: SeriesPrior, with_errors: bool) -> Prediction:
    values = data.values
    known = np.flatnonzero(np.isfinite(values))
    last = int(known[-1]) if len(known) else timeline.now - 1
    model = _Model(timeline if prior.weekly else timeline.by_the_sun, data, prior, last)

    targets = np.arange(timeline.now, len(timeline))
    leads = np.maximum(targets - last, 1)
    days_ago = np.arange(PAST_DAYS if with_errors else 1)
    origins = last - DAY * days_ago
    forecasts, scales = model.forecast(origins, leads)
    is_open = targets > last
    mean = np.where(is_open, forecasts[0], np.where(np.isnan(values), model.expected[0], values)[targets])
    if not with_errors:
        return Prediction(mean)
    errors = (model.actual(origins, leads) - forecasts) * np.minimum(scales[0] / scales, 4.0)
    growth = np.sqrt(1 - np.exp(-2 * leads / (prior.memory_h * HOUR))) if len(known) else 1.0
    level = np.abs(model.expected[0, targets]) if prior.proportional else scales[0]
    return Prediction(mean, errors[1:] * is_open, prior.error * level * growth * is_open)


class _Model:
    def __init__(self, timeline: Timeline, data: TrainingData, prior: SeriesPrior, last: int) -> None:
        self.values, self.prior, self.last = data.values, prior, last
        values = data.values
        similarity = day_similarity(timeline, values) if prior.weekly else np.ones(1)
        typical = DailyProfile(timeline, similarity, prior.half_life_days)
        usual = typical(values, np.nan)
        is_new = np.isnan(usual)
        if data.modelled is None and not is_new[0, min(last + 1, len(values) - 1)]:
            # The first day's distance from the fallback is no anomaly once that day is the typical one.
            self.values = values = np.where(is_new[0], np.nan, values)
        self.expected = usual = _smoothed(np.where(is_new, data.fallback, usual), prior.smoothing)
        if prior.kind == "load":
            usual += day_type_correction(timeline, values, usual[0], prior.half_life_days)
        if data.modelled is not None:
            calibrated = data.modelled * _calibration(values, data.modelled, typical)
            self.expected = np.where(np.isnan(calibrated), usual, calibrated)
        self.scale = self._scale()
        anomaly = values - self.expected[0]

        # Features at the origin, as shares of the scale and as they are, and features at the target.
        self.recent = _relative(anomaly, self.scale[0], WINDOWS)
        anomaly = np.where(np.isnan(anomaly), 0.0, anomaly)
        self.offsets = anomaly[None]
        self.ahead = [np.array([_delayed(anomaly, lag * DAY) for lag in LAGS_DAYS])]
        if prior.weekly:
            self.ahead.append(np.array([_delayed(anomaly, 7 * DAY)] * 2))
        if data.modelled is not None:
            self.ahead.append(usual - self.expected)
        for driver in data.drivers:
            self._add_driver(driver, typical)
        like_today = similarity[timeline.day[last], timeline.day] if prior.weekly else np.ones(len(values))
        self.coefficients = self._fit(np.maximum(like_today, 0.3))

    def _scale(self) -> Floats:
        """Return the size of a likely anomaly, up to a factor."""
        if self.prior.proportional:
            level = np.abs(self.expected)
            return np.asarray(level + (SCALE_FLOOR * level.mean() or 1.0))
        seen = self.values[np.isfinite(self.values)]
        return np.full_like(self.expected, max(seen.std(), 1e-9) if len(seen) else 1.0)

    def _add_driver(self, driver: Floats, typical: DailyProfile) -> None:
        unusual = driver - typical(np.where(np.isfinite(self.values), driver, np.nan), np.nan)
        # The running quarter-hour's weather has not been measured yet, so it is left out on earlier days too.
        self.offsets = np.vstack([self.offsets, _relative(_delayed(unusual[0], 1), 1.0, (2 * HOUR, DAY))])
        if np.isfinite(driver[self.last + HOUR :]).any():
            self.ahead.append(np.nan_to_num(unusual))
            self.ahead.append(np.concatenate([_relative(row, 1.0, (DAY,)) for row in unusual]))

    def _places(self, origins: Ints, leads: Ints) -> Ints:
        """Return where each target lies in a flattened array of both lags."""
        size = len(self.values)
        return np.asarray(np.clip(origins + leads[:, None], 0, size - 1) + size * (leads[:, None] > DAY))

    def _features(self, origins: Ints, leads: Ints) -> Floats:
        """Return an array of features by leads by origins."""
        places, origins = self._places(origins, leads), np.maximum(origins, 0)
        recent = self.recent[:, None, origins] * self.scale.take(places)
        offsets = np.broadcast_to(self.offsets[:, None, origins], (len(self.offsets), *places.shape))
        return np.concatenate([recent, offsets, [feature.take(places) for feature in self.ahead]])

    def actual(self, origins: Ints, leads: Ints) -> Floats:
        """Return the outcomes as origins by leads, with NaN unless both origin and target were measured."""
        targets = origins[:, None] + leads
        usable = (origins >= 0) & np.isfinite(self.values[np.maximum(origins, 0)])
        return np.where(
            usable[:, None] & (targets <= self.last), self.values.take(targets, mode="clip"), np.nan
        )

    def _fit(self, relevance: Floats) -> Floats:
        """Return the coefficients, as leads by features."""
        days_ago = np.arange(PAST_DAYS - 7)[:, None]
        origins = (self.last - DAY * days_ago + HOUR * NEARBY_HOURS).ravel()
        nearness = (0.5 ** (days_ago / FIT_HALF_LIFE_DAYS) * (1 - np.abs(NEARBY_HOURS) / 3)).ravel()
        usable = (origins >= 0) & (origins < self.last)
        origins, nearness = origins[usable], nearness[usable]

        features = self._features(origins, LEADS).transpose(1, 0, 2)
        anomaly = self.actual(origins, LEADS).T - self.expected.take(self._places(origins, LEADS))
        known = np.isfinite(anomaly)
        assumed = np.zeros(features.shape[:2])
        assumed[:, 0] = np.exp(-LEADS / (self.prior.memory_h * HOUR))
        weights = known * nearness * relevance[origins]
        latest = self._features(np.array([self.last]), LEADS)[:, :, 0].T
        return robust_ridge(features, np.where(known, anomaly, 0.0), weights, assumed, latest)

    def forecast(self, origins: Ints, leads: Ints) -> tuple[Floats, Floats]:
        """Return the forecasts and their scales, as origins by leads."""
        coefficients = np.array([np.interp(leads, LEADS, column) for column in self.coefficients.T])
        past_features = len(self.recent) + len(self.offsets)
        coefficients[:past_features] *= np.exp(-np.maximum(leads - LEADS[-1], 0) / (2 * DAY))
        places = self._places(origins, leads)
        anomaly = np.einsum("fl,flo->lo", coefficients, self._features(origins, leads))
        return (self.expected.take(places) + anomaly).T, self.scale.take(places).T


def robust_ridge(
    features: Floats, targets: Floats, weights: Floats, assumed: Floats, latest: Floats
) -> Floats:
    """Fit one regression for each lead, shrunk towards the assumed coefficients as the data are noisy.

    It is shrunk more where the `latest` feature is larger than any in the training data. `features` are
    leads by features by examples, or lack the first axis if all leads share them.
    """
    coefficients, trusted = assumed, weights
    for is_refit in (False, True):
        misses = np.abs(targets - _times(coefficients, features))
        if is_refit:
            usual_miss = np.vecdot(weights, misses) / np.maximum(weights.sum(axis=1), 1e-9)
            trusted = weights * np.minimum(1, (OUTLIER * usual_miss[:, None] + 1e-12) / (misses + 1e-12))
        gram, weighted_targets = _gram(features, trusted), trusted * targets
        sizes = np.einsum("lff->lf", gram) / np.maximum(trusted.sum(axis=1), 1e-9)[:, None]
        sizes += NOVELTY * latest**2
        unexplained = np.vecdot(trusted, misses**2) / (np.vecdot(weighted_targets, targets) + 1e-30)
        ridge = np.where(sizes > 1e-18, RIDGE * np.clip(unexplained, 1e-3, 1)[:, None] * sizes, 1.0)
        gram += ridge[:, :, None] * np.eye(features.shape[-2])
        moments = _times(weighted_targets, features.mT) + ridge * assumed
        coefficients = np.linalg.solve(gram, moments[:, :, None])[:, :, 0].astype(np.float64)
    return coefficients


def _times(rows: Floats, matrices: Floats) -> Floats:
    """Multiply each lead's row by that lead's matrix, or by the one that all share."""
    return rows @ matrices if matrices.ndim == 2 else (rows[:, None] @ matrices)[:, 0]


def _gram(features: Floats, weights: Floats) -> Floats:
    """Return each lead's weighted Gram matrix. With shared features, one product gives them all."""
    if features.ndim == 2:
        return np.tensordot(weights, features[:, None] * features, axes=(1, 2))
    return (features * weights[:, None]) @ features.mT


def _calibration(values: Floats, modelled: Floats, typical: DailyProfile) -> Floats:
    """Return measured over modelled power at each time of day, which allows for shade and dirt."""
    both = np.isfinite(values + modelled)
    outcome, promised = (
        _smoothed(typical(np.where(both, one, np.nan), 0.0), 2) for one in (values, modelled)
    )
    doubt = 0.05 * promised.max() + 1e-9
    return np.asarray(np.clip((outcome + doubt) / (promised + doubt), 0.0, 3.0))


def _relative(anomaly: Floats, scale: Floats | float, windows: Sequence[int]) -> Floats:
    """Return the anomaly over each trailing window as a share of the scale, or 0 where none is known."""
    known = np.isfinite(anomaly)
    sums = np.cumsum([np.where(known, anomaly, 0.0), known * scale], axis=1)
    shares = np.zeros((len(windows), len(anomaly)))
    for row, window in zip(shares, windows, strict=True):
        total, size = sums - _delayed(sums, window)
        np.divide(total, size, out=row, where=size > 0)
    return shares


def _delayed(values: Floats, slots: int) -> Floats:
    return np.concatenate([np.zeros((*values.shape[:-1], slots)), values[..., :-slots]], axis=-1)


def _smoothed(rows: Floats, reach: int) -> Floats:
    if not reach:
        return rows
    sums = np.cumsum(np.pad(rows, ((0, 0), (reach + 1, reach)), mode="edge"), axis=1)
    return np.asarray((sums[:, 2 * reach + 1 :] - sums[:, : -2 * reach - 1]) / (2 * reach + 1))
