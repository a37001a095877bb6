"""Brings a forecast up to date without fitting it again.

The forecast's paths of past errors show how an error that is seen by now has carried on. So the newest
readings correct the mean and narrow the paths, as in an ensemble Kalman filter.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller.forecast.regression import Prediction, robust_ridge
from controller.forecast.scenarios import WEIGHTS
from controller.forecast.timeline import HOUR, SLOT_S
from controller.series.timegrid import Floats

REFIT_SLOTS = 4 * HOUR
"""A fit is made again after this many quarter-hours."""
REFIT_SDS = 3.0
"""A reading this many standard deviations from its forecast calls for a new fit."""
NEGLIGIBLE_SHARE = 0.02
EXAMPLES_PER_DAY = 3.0
"""A fit learns from several hours of each day. An update has one, and must not be shrunk harder for that."""


@dataclass(frozen=True)
class Fit:
    """A prediction with all errors filled in, from the quarter-hour `first_slot` since 1970 on."""

    first_slot: int
    prediction: Prediction
    highest: Floats
    inputs: Floats
    """What it was made from beside the readings. When that changes, it is out of date."""
    warnings: tuple[str, ...] = ()

    @property
    def end_s(self) -> float:
        return (self.first_slot + len(self.highest)) * SLOT_S

    def from_slot(self, slot: int) -> Self:
        age, made = slot - self.first_slot, self.prediction
        errors = None if made.errors is None else made.errors[:, age:]
        prediction = Prediction(made.mean[:, age:], errors)
        return replace(self, first_slot=slot, prediction=prediction, highest=self.highest[age:])

    def given(self, seen_kw: Floats, memory_h: float) -> Self | None:
        """Return the fit from the last of some quarter-hours on, or None if it must be made again.

        `seen_kw` runs from `first_slot` to the present reading, with NaN for what was not measured.
        """
        age, errors = len(seen_kw) - 1, self.prediction.errors
        if errors is None or age >= REFIT_SLOTS or np.isnan(seen_kw[-1]):
            return None
        mean = self.prediction.mean[0]
        misses = seen_kw - mean[: age + 1]
        usual = REFIT_SDS * np.sqrt(WEIGHTS @ errors[:, age] ** 2) + NEGLIGIBLE_SHARE * mean.max()
        if abs(misses[-1]) > usual:
            return None
        known = np.flatnonzero(np.isfinite(misses))
        past = np.array([errors[:, age], errors[:, known].mean(axis=1)])
        latest, ahead = np.array([misses[-1], misses[known].mean()]), errors[:, age:].T.copy()
        assumed = np.outer(np.exp(-np.arange(len(ahead)) / (memory_h * HOUR)), [1.0, 0.0])
        weights = np.broadcast_to(EXAMPLES_PER_DAY * WEIGHTS / WEIGHTS[0], ahead.shape)
        gains = robust_ridge(past, ahead, weights, assumed, latest)
        gains[0] = 1.0, 0.0
        highest = np.append(max(seen_kw[-1], self.highest[age]), self.highest[age + 1 :])
        updated = Prediction(
            np.clip(mean[age:] + gains @ latest, 0.0, highest)[None], (ahead - gains @ past).T
        )
        return replace(self, first_slot=self.first_slot + age, prediction=updated, highest=highest)
