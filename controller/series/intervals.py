"""How long each value holds, where only one stamp is given for it."""

import numpy as np

from controller.series.timegrid import Floats
from drivers.times import DAY_S, HOUR_S

ALIKE = 0.12
"""Steps that differ by less are one step: months, days with a clock change, a logger's jitter."""
RUN_STEPS = 3
GAP_STEPS = 1.5


def lengths_s(stamps_s: Floats) -> Floats:
    """Return how long each row holds: until the next, unless that is clearly above the usual spacing.

    The spacing may change along a table, as when prices go from hours to quarter-hours.
    """
    steps_s = np.diff(stamps_s)
    if not len(steps_s):
        return np.full(len(stamps_s), float(HOUR_S))
    run_of_step = np.append(0, np.cumsum(np.abs(np.diff(steps_s)) > ALIKE * steps_s[1:]))
    median_s = np.quantile(steps_s, 0.5, method="lower")
    is_usual = np.abs(steps_s - median_s) <= ALIKE * median_s
    is_regular = is_usual | (np.bincount(run_of_step)[run_of_step] >= RUN_STEPS)
    on_one_raster = steps_s.min() < DAY_S and np.all(steps_s % steps_s.min() == 0) and steps_s.min() >= 300
    if is_regular.mean() < 0.5 and not on_one_raster:
        # A log of changes: each value holds until the next, within reason.
        longest_s = np.inf if median_s >= DAY_S else max(10 * median_s, HOUR_S)
        return np.append(np.minimum(steps_s, longest_s), median_s)
    last_regular = np.maximum.accumulate(np.where(is_regular, np.arange(len(steps_s)), -1))
    in_use_s = steps_s[np.maximum(last_regular, np.argmax(is_regular))]
    last_s = 31 * DAY_S if 27 < in_use_s[-1] / DAY_S < 32 else in_use_s[-1]
    return np.append(np.where(steps_s > GAP_STEPS * in_use_s, in_use_s, steps_s), last_s)


def intervals_s(stamps_s: Floats, stamps_end: bool = False) -> tuple[Floats, Floats]:
    """Return the starts and ends for distinct, sorted stamps."""
    if stamps_end:
        return stamps_s - lengths_s(-stamps_s[::-1])[::-1], stamps_s
    return stamps_s, stamps_s + lengths_s(stamps_s)
