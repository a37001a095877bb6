"""Finds the ticks of a backtest in which the control step would only repeat itself.

Recorded data changes once in many minutes, and plans once in a step. In between, the control step sees the
same flows and sends the same setpoints. Only levels and counters move, and each asset says for how long
that cannot matter.
"""

from collections.abc import Mapping
from math import inf, isclose

from controller.control.tick import CycleOutput, Readings
from controller.runtime.mpc import RecedingHorizon

INTEGRATING = ("soc", "_kwh", "temperature_c", "_in_h")
"""The endings of points that move while all flows stand still."""
SAME_KW = 1e-4
SAME_SETPOINT = 1e-3
"""A setpoint that moves by a smaller share in one tick counts as unchanged."""


class SteadyState:
    def __init__(self, mpc: RecedingHorizon) -> None:
        self._mpc = mpc
        self._readings: Readings = {}
        self._setpoints: dict[tuple[str, str], float] = {}
        self._until_s = -inf

    def note(self, time_s: float, readings: Readings, decision: CycleOutput) -> None:
        """Remember a tick that was worked out. If it changed no setpoint, the site has settled."""
        setpoints = {
            (device, point): setpoint.value
            for device, points in decision.setpoints.items()
            for point, setpoint in points.items()
        }
        has_settled = setpoints.keys() == self._setpoints.keys() and all(
            isclose(value, self._setpoints[key], rel_tol=SAME_SETPOINT, abs_tol=SAME_KW)
            for key, value in setpoints.items()
        )
        self._readings, self._setpoints = readings, setpoints
        self._until_s = time_s + self._mpc.steady_s() if has_settled else -inf

    def holds(self, end_s: float, readings: Readings) -> bool:
        """Say whether the last setpoints are still right for a tick that ends then."""
        return (
            end_s <= self._until_s
            and not self._mpc.wants_plan
            and all(_is_unchanged(self._readings[device], values) for device, values in readings.items())
        )


def _is_unchanged(before: Mapping[str, float], now: Mapping[str, float]) -> bool:
    return before == now or (
        before.keys() == now.keys()
        and all(abs(now[it] - before[it]) <= SAME_KW or it.endswith(INTEGRATING) for it in now)
    )
