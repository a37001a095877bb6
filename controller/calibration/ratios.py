"""Fits one flow as a multiple of another, such as an efficiency, which may follow a third quantity."""

import numpy as np

from controller.calibration.findings import NotIdentifiable
from controller.calibration.record import Record
from controller.calibration.regression import Equations, Fit, regress
from controller.series.timegrid import Floats

LEAST_LOAD = 0.1
"""Below this share of its usual peak, a flow is mostly standby and the meter's error."""


def while_running(record: Record, *flows_kw: Floats) -> list[Floats]:
    """Return the flows with NaN in each step in which one of them is not clearly positive."""
    are_positive = np.min(flows_kw, axis=0) > 0
    if not are_positive.any():
        raise NotIdentifiable(f"{record.name} never runs in the data, or a flow has the wrong sign")
    runs = np.all([kw > LEAST_LOAD * np.quantile(kw[are_positive], 0.9) for kw in flows_kw], axis=0)
    return [np.where(runs, kw, np.nan) for kw in flows_kw]


def fit_ratio(record: Record, given_kw: Floats, taken_kw: Floats, *terms: Floats) -> Fit:
    """Fit `given = taken * (c[0] + c[1] * terms[0] + ...)`, with `c[0]` not negative.

    Weights of one over `taken` make the fit a ratio of sums. Plain least squares would come out too low, by
    the noise of the meter on `taken`.
    """
    root = np.sqrt(taken_kw)
    design = np.column_stack([root, *(root * term for term in terms)])
    return regress(Equations(record.grid.starts_s, given_kw / root, design, np.eye(1, design.shape[1])))


def weighted_mean(values: Floats, weights: Floats) -> float:
    """Return the mean over the steps that have both a value and a weight, or NaN."""
    known = np.isfinite(values * weights)
    return float(np.average(values[known], weights=weights[known])) if known.any() else np.nan
