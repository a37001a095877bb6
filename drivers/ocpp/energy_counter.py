"""Works out the power of a charger that reports only its energy.

Two readings give a range of power, which is wide if the counter is coarse or the readings are close. Each
earlier reading narrows the range, back to the last change of power, where the ranges no longer overlap.
"""

import math
from collections import deque

from drivers.times import HOUR_S

STEPS_KWH = (1.0, 0.1, 0.01, 0.001)
STAMP_ERROR_S = 1.0
KEPT_READINGS = 16
WIDEST_SHARE, WIDEST_KW = 0.1, 0.2


class EnergyCounter:
    def __init__(self) -> None:
        self._readings: deque[tuple[float, float]] = deque(maxlen=KEPT_READINGS)
        self._step_kwh = STEPS_KWH[0]
        """The resolution, as far as the readings have shown it."""

    def restart(self) -> None:
        """Forget the readings, because the power has changed since."""
        self._readings.clear()

    def power_kw(self, energy_kwh: float, taken_s: float) -> float | None:
        """Return the power, if the readings leave only a narrow range for it."""
        steps = (step for step in STEPS_KWH if abs(math.remainder(energy_kwh, step)) < 1e-6)
        self._step_kwh = min(self._step_kwh, next(steps, STEPS_KWH[-1]))
        if self._readings and (energy_kwh < self._readings[-1][0] or taken_s < self._readings[-1][1]):
            self.restart()
        low_kw, high_kw = self._range_kw(energy_kwh, taken_s)
        self._readings.append((energy_kwh, taken_s))
        return (low_kw + high_kw) / 2 if high_kw - low_kw <= max(WIDEST_SHARE * low_kw, WIDEST_KW) else None

    def _range_kw(self, energy_kwh: float, taken_s: float) -> tuple[float, float]:
        low_kw, high_kw = 0.0, math.inf
        for earlier_kwh, earlier_s in reversed(self._readings):
            added_kwh, took_s = energy_kwh - earlier_kwh, taken_s - earlier_s
            if took_s > STAMP_ERROR_S:
                least_kw = (added_kwh - self._step_kwh) * HOUR_S / (took_s + STAMP_ERROR_S)
                most_kw = (added_kwh + self._step_kwh) * HOUR_S / (took_s - STAMP_ERROR_S)
                if least_kw > high_kw or most_kw < low_kw:
                    break
                low_kw, high_kw = max(low_kw, least_kw), min(high_kw, most_kw)
        return low_kw, high_kw
