"""The one learner behind every forecast.

A series is its typical day plus an anomaly. For each lead time, a ridge regression learns from the
same time of earlier days how the anomalies of the last hours carry on. Replaying it on those days
gives paths of past errors, from which scenarios are made. Nothing is kept between calls.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller.forecast.natures import Nature
from controller.forecast.timeline import DAY, HOUR, PAST_DAYS, Ints, Timeline
from controller.forecast.typical import P, Typical, likeness_of_days
from controller.series.timegrid import Floats

LEADS = np.array([1, 2, 3, 4, 5, 8, 12, 16, 24, 32, 48, 64, 80, 96, 97, 128, 160, 192])
"""In quarter-hours. Coefficients are fitted at these leads and interpolated between them."""
WINDOWS = (1, HOUR, 4 * HOUR, DAY)


@dataclass(frozen=True)
class Evidence:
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
    """From the running quarter-hour on."""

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


def predict(timeline: Timeline, evidence: Evidence, nature: Nature, with_errors: bool) -> Prediction:
    values = evidence.values
    known = np.flatnonzero(np.isfinite(values))
    last = int(known[-1]) if len(known) else timeline.now - 1
    model = _Model(timeline, evidence, nature, last)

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
    growth = np.sqrt(1 - np.exp(-2 * leads / (nature.memory_h * HOUR))) if len(known) else 1.0
    level = np.abs(model.expected[0, targets]) if nature.proportional else scales[0]
    return Prediction(mean, errors[1:] * is_open, nature.error * level * growth * is_open)


class _Model:
    def __init__(self, timeline: Timeline, evidence: Evidence, nature: Nature, last: int) -> None:
        self.values, self.nature, self.last = evidence.values, nature, last
        values, fallback = evidence.values, evidence.fallback
        likeness = likeness_of_days(timeline, values) if nature.weekly else np.ones(1)
        # A target more than a day ahead cannot lean on the day before it, so everything comes in two lags.
        slow = [Typical(timeline, likeness, nature.half_life_days, lag) for lag in (1, 2)]
        fast = [Typical(timeline, likeness, P["fast"], lag) for lag in (1, 2)]
        usual = np.array([_smoothed(typical(values, fallback), nature.smoothing) for typical in slow])
        self.expected = usual
        if evidence.modelled is not None:
            self.expected = np.array([_calibrated(evidence, *pair) for pair in zip(slow, usual, strict=True)])
        self.scale = self._scale()
        anomaly = values - self.expected[0]

        self.recent = np.array([_relative(anomaly, self.scale[0], window) for window in WINDOWS])
        self.offsets = np.array([_relative(anomaly, np.ones(len(values)), 1)])
        self.ahead = [
            np.array([typical(values, fallback) for typical in fast]) - usual,
            np.nan_to_num([_delayed(anomaly, lag * DAY) for lag in (1, 2)]),
        ]
        if evidence.modelled is not None:
            self.ahead.append(usual - self.expected)
        for driver in evidence.drivers:
            self._add_driver(driver, slow)
        self.coefficients = self._fit()

    def _scale(self) -> Floats:
        """The size of a likely anomaly, up to a factor."""
        if self.nature.proportional:
            level = np.abs(self.expected)
            return np.asarray(level + (P["floor"] * level.mean() or 1.0))
        seen = self.values[np.isfinite(self.values)]
        return np.full_like(self.expected, max(seen.std(), 1e-9) if len(seen) else 1.0)

    def _add_driver(self, driver: Floats, slow: Sequence[Typical]) -> None:
        alongside = np.where(np.isfinite(self.values), driver, np.nan)
        unusual = np.array([driver - typical(alongside, np.nan) for typical in slow])
        ones = np.ones(len(driver))
        lately = [_relative(_delayed(unusual[0], 1), ones, window) for window in (HOUR, DAY)]
        self.offsets = np.vstack([self.offsets, *lately])
        if np.isfinite(driver[self.last + 1 :]).any():
            self.ahead.append(np.nan_to_num(unusual))
            self.ahead.append(np.array([_relative(row, ones, DAY) for row in unusual]))

    def _places(self, origins: Ints, leads: Ints) -> Ints:
        """Where each target lies in a flattened array of both lags."""
        size = len(self.values)
        return np.asarray(np.clip(origins + leads[:, None], 0, size - 1) + size * (leads[:, None] > DAY))

    def _features(self, origins: Ints, leads: Ints) -> Floats:
        """Features by leads by origins."""
        places, origins = self._places(origins, leads), np.maximum(origins, 0)
        recent = self.recent[:, None, origins] * self.scale.take(places)
        offsets = np.broadcast_to(self.offsets[:, None, origins], (len(self.offsets), *places.shape))
        return np.concatenate([recent, offsets, [feature.take(places) for feature in self.ahead]])

    def actual(self, origins: Ints, leads: Ints) -> Floats:
        """Origins by leads; NaN unless both ends were seen."""
        targets = origins[:, None] + leads
        usable = (origins >= 0) & np.isfinite(self.values[np.maximum(origins, 0)])
        return np.where(
            usable[:, None] & (targets <= self.last), self.values.take(targets, mode="clip"), np.nan
        )

    def _fit(self) -> Floats:
        """Coefficients, leads by features."""
        days_ago, hours_off = np.arange(PAST_DAYS - 7)[:, None], np.arange(-P["tod"], P["tod"] + 1)
        origins = (self.last - DAY * days_ago + HOUR * hours_off).ravel()
        nearness = (0.5 ** (days_ago / P["rec"]) * (1 - np.abs(hours_off) / (P["tod"] + 1))).ravel()
        origins, nearness = origins[origins < self.last], nearness[origins < self.last]

        features = self._features(origins, LEADS).transpose(1, 0, 2)
        anomaly = self.actual(origins, LEADS).T - self.expected.take(self._places(origins, LEADS))
        weights = np.isfinite(anomaly) * nearness
        anomaly = np.nan_to_num(anomaly)
        coefficients = assumed = np.zeros(features.shape[:2])
        assumed[:, 0] = np.exp(-LEADS / (self.nature.memory_h * HOUR))
        robust = weights
        for _ in range(2):
            weighted = features * robust[:, None]
            gram = weighted @ features.transpose(0, 2, 1)
            size = np.einsum("lff->lf", gram) / np.maximum(robust.sum(axis=1), 1e-9)[:, None]
            unexplained = anomaly - (coefficients[:, None] @ features)[:, 0]
            share = (robust * unexplained**2).sum(axis=1) / ((robust * anomaly**2).sum(axis=1) + 1e-300)
            ridge = P["ridge"] * np.clip(share, 1e-3, 1)[:, None] * size
            ridge = np.where(size > 1e-18, ridge, 1.0)
            gram += ridge[:, :, None] * np.eye(features.shape[1])
            moment = weighted @ anomaly[:, :, None] + (ridge * assumed)[:, :, None]
            coefficients = np.linalg.solve(gram, moment)[:, :, 0]
            miss = np.abs(anomaly - (coefficients[:, None] @ features)[:, 0])
            usual_miss = (weights * miss).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-9)
            robust = weights * np.minimum(1, (P["hub"] * usual_miss[:, None] + 1e-12) / (miss + 1e-12))
        return coefficients

    def forecast(self, origins: Ints, leads: Ints) -> tuple[Floats, Floats]:
        """The forecasts and their scales, origins by leads."""
        coefficients = np.array([np.interp(leads, LEADS, column) for column in self.coefficients.T])
        past_features = len(self.recent) + len(self.offsets)
        coefficients[:past_features] *= np.exp(-np.maximum(leads - LEADS[-1], 0) / (2 * DAY))
        places = self._places(origins, leads)
        anomaly = np.einsum("fl,flo->lo", coefficients, self._features(origins, leads))
        return (self.expected.take(places) + anomaly).T, self.scale.take(places).T


def _calibrated(evidence: Evidence, typical: Typical, usual: Floats) -> Floats:
    """The modelled power times what shade, dirt and the like have made of it at that time of day."""
    assert evidence.modelled is not None
    both = np.isfinite(evidence.values + evidence.modelled)
    measured = typical(np.where(both, evidence.values, np.nan), 0.0)
    modelled = typical(np.where(both, evidence.modelled, np.nan), 0.0)
    doubt = 0.05 * modelled.max() + 1e-9
    ratio = np.clip(_smoothed(measured + doubt, 2) / _smoothed(modelled + doubt, 2), 0.0, 3.0)
    return np.where(np.isnan(evidence.modelled), usual, evidence.modelled * ratio)


def _relative(anomaly: Floats, scale: Floats, window: int) -> Floats:
    """The anomaly over each trailing window as a share of the scale, or 0 where none is known."""
    known = np.isfinite(anomaly)
    total, size = _trailing(np.where(known, anomaly, 0.0), window), _trailing(known * scale, window)
    return np.divide(total, size, out=np.zeros(len(total)), where=size > 0)


def _trailing(values: Floats, window: int) -> Floats:
    if window == 1:
        return values
    sums = np.cumsum(values)
    sums[window:] -= sums[:-window].copy()
    return sums


def _delayed(values: Floats, slots: int) -> Floats:
    return np.concatenate([np.full(slots, np.nan), values[:-slots]])


def _smoothed(values: Floats, reach: int) -> Floats:
    if not reach:
        return values
    return _trailing(np.pad(values, reach, mode="edge"), 2 * reach + 1)[2 * reach :] / (2 * reach + 1)
