"""A meter's running total, told apart from energy per interval and turned into it."""

import numpy as np
from numpy.typing import NDArray

from controller.series.timegrid import Floats

GLITCH_READINGS = 3


def is_counter(values: Floats) -> bool | None:
    """None where the values mostly rise, but too briefly or from too low to be sure."""
    changes = np.diff(values)
    rises, falls = changes[changes > 0], np.count_nonzero(changes < 0)
    if len(rises) < 2 or len(rises) < 4 * falls:
        return False
    starts_high = values[0] > (20 if len(rises) > 5 else 200) * np.median(rises)
    if falls <= max(len(rises) / 20, 2 * starts_high) and (starts_high or len(rises) >= 12 + 100 * falls):
        return True
    return None


def counted(readings: Floats) -> tuple[NDArray[np.intp], Floats]:
    """The readings to trust, and the energy from each to the next: NaN where the counter starts anew."""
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
