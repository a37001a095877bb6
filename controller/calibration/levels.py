"""Fits a level that flows raise and that leaks towards its surroundings: a charge or a temperature."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controller.calibration.findings import Estimate, NotIdentifiable, Plot
from controller.calibration.record import Record
from controller.calibration.regression import Equations, Fit, regress
from controller.series.timegrid import Floats

LEAST_MOVEMENT = 1.25
"""A level that varies by less than this many times its prediction error shows nothing but noise."""
DISTORTION = 0.6
"""The share of the worst case that a coarse gauge reaches, as a real swing never ends just on its steps."""
PLOTTED_RUN_H = 24.0


@dataclass(frozen=True)
class Level:
    """The model `d level / dt = rate * (surroundings - level) + sum(gain * flow)`, solved over each step.

    The coefficients of its fit are one for the leak, then one for each flow.
    """

    record: Record
    label: str
    values: Floats
    """The level at the end of each step."""
    surroundings: Floats | float
    flows_kw: Sequence[Floats]

    def fit(self, bounds: Sequence[Sequence[float]], disturbances_kw: Mapping[str, Floats]) -> Fit:
        """Fit it with `bounds @ coefficients >= 0`. A disturbance has a column for each of its shapes."""
        grid, before = self.record.grid, np.append(np.nan, self.values[:-1])
        hours, readings = grid.hours[:, None], np.unique(self.values[np.isfinite(self.values)])
        still = NotIdentifiable(f"the {self.label} hardly changes; it must rise and fall to tell anything")
        if len(readings) < 2:
            raise still
        fit = regress(
            Equations(
                grid.starts_s,
                self.values - before,
                np.column_stack([self.surroundings - before, *self.flows_kw]) * hours,
                np.array(bounds, dtype=np.float64),
                {name: shapes.reshape(len(grid), -1) * hours for name, shapes in disturbances_kw.items()},
                is_difference=True,
                resolution=_resolution(self.values),
            )
        )
        if np.std(self.values[fit.kept]) < LEAST_MOVEMENT * fit.sigma:
            raise still
        return fit

    def rate_per_h(self, coefficients: Floats) -> float:
        """Return the rate of the leak, which is one over the time constant."""
        return float(-np.log1p(-coefficients[0] * self.record.step_h) / self.record.step_h)

    def gains(self, coefficients: Floats) -> Floats:
        """Return what a kWh of each flow adds to the level, before any of it leaks within the step."""
        rate_per_h = self.rate_per_h(coefficients)
        return coefficients[1 : 1 + len(self.flows_kw)] * (
            rate_per_h / coefficients[0] if rate_per_h else 1.0
        )

    def capacity(self, fit: Fit, of_gains: Callable[[Floats], float]) -> Estimate:
        """Estimate the kWh for one unit of the level, allowing for a gauge too coarse for its swings.

        Rounding distorts a swing of a few steps in the same way each time, so that no amount of data averages
        it out. Only noise does, by dithering.
        """
        value, margin = fit.estimate(lambda at: of_gains(self.gains(at)))
        if step := _resolution(self.values):
            rounding = step**2 / 12
            undithered = np.exp(-2 * np.pi**2 * max(fit.sigma**2 - rounding, 0.0) / step**2)
            margin += abs(value) * DISTORTION * undithered * rounding / np.var(self.values[fit.kept])
        return Estimate(value, float(margin))

    def plot(self, fit: Fit, configured_rate_per_h: float, configured_gains: Sequence[float]) -> Plot:
        """Plot the readings beside what the fitted and the configured figures predict a day ahead."""
        with np.errstate(all="ignore"):
            fitted = self._run(fit, self.rate_per_h(fit.coefficients), self.gains(fit.coefficients))
            configured = self._run(fit, configured_rate_per_h, np.array(configured_gains))
        return Plot(self.label, None, self.record.grid.edges_s[1:], self.values, fitted, configured)

    def _run(self, fit: Fit, rate_per_h: float, gains: Floats) -> Floats:
        """Simulate from a reading, and start again each day and after each step that the fit left out."""
        hours = self.record.grid.hours
        left = np.exp(-rate_per_h * hours)
        lasting_h = (1 - left) / rate_per_h if rate_per_h > 1e-9 else hours
        added = (1 - left) * self.surroundings + lasting_h * (gains @ np.array(self.flows_kw))
        levels, run_h = np.full(len(hours), np.nan), 0.0
        for step in np.flatnonzero(fit.kept).tolist():
            start = levels[step - 1]
            if np.isnan(start) or run_h >= PLOTTED_RUN_H:
                start, run_h = self.values[step - 1], 0.0
            levels[step], run_h = left[step] * start + added[step], run_h + hours[step]
        return levels


def _resolution(values: Floats) -> float:
    """Return the step of a gauge, from the readings that recur. It is zero where none do."""
    readings, counts = np.unique(values[np.isfinite(values)].round(6), return_counts=True)
    recurring = counts > 1
    if recurring.sum() < 2 or recurring.mean() < 0.5:
        return 0.0
    return float(np.median(np.diff(readings[recurring])))
