"""A meter's running total, told apart from energy per interval and turned into it."""

import numpy as np
from numpy.typing import NDArray

from controller.series.timegrid import Floats

GLITCH_READINGS = 3
FEWEST_RESTING = 4
RESTING_BAND = 0.005
"""How far the readings of a counter that hardly moves lie from their median, relative to it."""


def is_counter(values: Floats) -> bool | None:
    """Judge by the values alone. Return None where they rise too briefly, or from too low, to be sure."""
    values = values * direction(values)
    changes = np.diff(values)
    rises, falls = changes[changes > 0], np.count_nonzero(changes < 0)
    if is_at_rest(values):
        level = np.median(values)
        # A flat load or a schedule is a round number, and a meter's reading seldom is.
        is_round = float(f"{level:.3g}") == level
        return True if len(values) >= FEWEST_RESTING and level >= 100 and not is_round else None
    if len(rises) < 2 or len(rises) < 4 * falls:
        return False
    starts_high = values[0] > (20 if len(rises) > 5 else 200) * np.median(rises)
    if falls <= max(len(rises) / 20, 2 * starts_high) and (starts_high or len(rises) >= 12 + 100 * falls):
        return True
    return None


def is_at_rest(values: Floats) -> bool:
    """Tell whether the values stay at one level other than zero, and never fall but for stray readings."""
    if len(values) < 2 or not (level := np.median(values)):
        return False
    near = values[np.abs(values / level - 1) <= RESTING_BAND]
    changes = np.diff(np.abs(near))
    is_rare = len(values) - len(near) <= len(values) / 10
    return bool(is_rare and np.all(changes >= 0) and np.count_nonzero(changes) <= max(len(changes) / 2, 1))


def direction(readings: Floats) -> int:
    """Return -1 for a counter that runs down from zero, as some do for export."""
    return -1 if np.all(readings <= 0) else 1


def counted(readings: Floats) -> tuple[NDArray[np.intp], Floats]:
    """Return the readings to trust, and the energy from each to the next: NaN across a reset."""
    values = readings.tolist()
    kept: list[int] = []
    for row, value in enumerate(values):
        if kept and value < values[kept[-1]]:
            if max(values[row : row + GLITCH_READINGS + 1]) >= values[kept[-1]]:
                continue
            if len(kept) > 1 and value >= values[kept[-2]] > 0:
                kept.pop()  # The reading before was the stray one.
        kept.append(row)
    energies = np.diff(readings[kept])
    return np.array(kept), np.where(energies < 0, np.nan, energies)
