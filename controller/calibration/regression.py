"""Fits linear equations robustly, and says how sure any function of their coefficients is.

1. Least absolute deviations give a first fit that outliers hardly move. Steps far from it are set aside.
2. The change of a level holds the gauge's error twice, once from each end. So its noise is a moving average,
   `e[k] - memory * e[k-1]`: `memory` is near 1 where the gauge is what errs, and 0 where the flows do.
   It is found by maximum likelihood, and the equations are whitened with it. This is the prediction-error
   method for an ARMAX model. What remains is independent of earlier readings, so a noisy level among the
   regressors causes no errors-in-variables bias.
3. A disturbance that the site file does not know joins the model if an F-test finds it.
4. Huber's loss within the physical bounds gives the coefficients.
5. An interval is the wider of the textbook one and a block jackknife's, which trusts no model of the noise.
   It is widened to cover every plausible `memory` and disturbance, and by as much as the bounds have moved
   the figure.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky_banded, solve_banded
from scipy.special import fdtrc, stdtrit

from controller.calibration.findings import Estimate, NotIdentifiable
from controller.calibration.solver import solve
from controller.series.interval_series import Flags
from controller.series.timegrid import Floats
from drivers.times import DAY_S

LEAST_STEPS, LEAST_DAYS = 40, 1.9
"""One day cannot show how days differ. Two days with a change of the clocks are enough."""
MEMORIES = 1 - np.geomspace(1, 3e-4, 32)
"""The highest must outlast a heavy building's time constant, or a faster leak makes up for it."""
PLAUSIBLE_DEVIANCE = 2.0
OUTLIER_SIGMAS, HUBER_SIGMAS = 4.0, 2.5
SCREENINGS = 3
SIGNIFICANCE, SUSPICION = 0.01, 0.3
"""A disturbance that noise would mimic this seldom joins the model, or at least widens the intervals."""
MOST_WIDENING = 2.0
"""A mere suspicion widens an interval by at most this factor, lest it hide what the data does tell."""
BLOCKS = 8, 40
"""The fewest and the most. Between them a block is a day."""
EXACT = 1e-4
"""Residuals below this share of the target are rounding."""


@dataclass(frozen=True)
class Equations:
    """`target = design @ coefficients + noise`, in a row for each step. A row with NaN is left out."""

    time_s: Floats
    target: Floats
    design: Floats
    bounds: Floats
    """`bounds @ coefficients >= 0`."""
    disturbances: Mapping[str, Floats] = field(default_factory=dict)
    """Groups of further columns, by name."""
    is_difference: bool = False
    """True if the target is the change of a level."""
    resolution: float = 0.0
    """The step in which the level is read."""


@dataclass(frozen=True)
class _LeastSquares:
    """An unbounded fit of whitened equations."""

    design: Floats
    target: Floats
    log_determinant: float
    least_sigma: float

    def _inverse(self, gram: Floats) -> Floats:
        """Invert so that a direction which the data leaves open gets a huge variance."""
        lengths = np.linalg.norm(self.design, axis=0)
        scales = np.outer(*[np.where(lengths > 0, lengths, 1.0)] * 2)
        return np.asarray(np.linalg.inv(gram / scales + 1e-13 * np.eye(len(lengths))) / scales)

    @cached_property
    def _unit_covariance(self) -> Floats:
        return self._inverse(self.design.T @ self.design)

    @cached_property
    def coefficients(self) -> Floats:
        return self._unit_covariance @ (self.design.T @ self.target)

    @cached_property
    def residuals(self) -> Floats:
        return self.target - self.design @ self.coefficients

    @property
    def freedom(self) -> int:
        return len(self.target) - int(self.design.shape[1])

    @cached_property
    def squares(self) -> float:
        return max(float(self.residuals @ self.residuals), self.freedom * self.least_sigma**2)

    @property
    def sigma(self) -> float:
        return float(np.sqrt(self.squares / self.freedom))

    @property
    def deviance(self) -> float:
        return len(self.target) * float(np.log(self.squares)) + self.log_determinant

    def margin(self, gradient: Floats, blocks: int) -> float:
        """Return half the 95 % interval of a linear function of the coefficients."""
        textbook = self.sigma**2 * gradient @ self._unit_covariance @ gradient
        gram, shifts = self.design.T @ self.design, []
        for rows in np.array_split(np.arange(len(self.target)), blocks):
            part = self.design[rows]
            shifts.append(gradient @ self._inverse(gram - part.T @ part) @ part.T @ self.residuals[rows])
        jackknife = (blocks - 1) * np.var(shifts)
        return float(stdtrit(blocks - 1, 0.975) * np.sqrt(max(textbook, jackknife)))


class _Models(NamedTuple):
    found: list[str]
    """The disturbances that joined the model."""
    plausible: list[_LeastSquares]
    """That model with each plausible memory, the best first."""
    suspected: list[_LeastSquares]
    """That model with each further disturbance of which there is a sign."""
    fullest: _LeastSquares
    """The model with every disturbance, whether it was found or not."""


@dataclass(frozen=True)
class Fit:
    coefficients: Floats
    """Those of the design, then those of the disturbances that were found."""
    disturbances: Mapping[str, Floats]
    """The coefficients of each group that was found."""
    kept: Flags
    outliers: int
    sigma: float
    """The standard deviation of the error in predicting one step."""
    _models: _Models
    _blocks: int

    def estimate(self, figure: Callable[[Floats], Floats | float], *, is_faint: bool = False) -> Estimate:
        """Return a function of the coefficients with its margin, by the delta method.

        A figure `is_faint` if a disturbance too small to be found could pass for it. Then all count.
        """

        def reach(fit: _LeastSquares) -> float:
            at = fit.coefficients
            steps = np.diag(1e-5 * np.abs(at) + 1e-12)
            gradient = np.array([(figure(at + by) - figure(at - by)) / (2 * by.sum()) for by in steps])
            return abs(float(figure(at)) - value) + fit.margin(gradient, self._blocks)

        with np.errstate(all="ignore"):
            value, models = float(figure(self.coefficients)), self._models
            margin = np.max([reach(fit) for fit in models.plausible + [models.fullest] * is_faint])
            widened = [np.fmin(reach(fit), MOST_WIDENING * margin) for fit in models.suspected]
        return Estimate(value, float(np.max([margin, *widened])))

    @property
    def summary(self) -> str:
        return f"fitted to {self.kept.sum()} steps; {self.outliers} more were set aside as outliers"


def regress(equations: Equations) -> Fit:
    """Fit the equations, by the steps that this module's opening lists."""
    target, design, bounds = equations.target, equations.design, equations.bounds
    known = np.isfinite(np.column_stack([target, design, *equations.disturbances.values()])).all(axis=1)
    days = _days_of(equations, known)
    first = solve(design[known], target[known], bounds, None, np.zeros(design.shape[1]))
    expected = design[known] @ first
    kept = known.copy()
    kept[known] = _are_usual(target[known] - expected, expected, equations.resolution)
    models = _choose_disturbances(equations, kept)
    for _ in range(SCREENINGS):
        if np.array_equal(screened := _screened(equations, models, known, kept), kept):
            break
        kept = screened
        models = _choose_disturbances(equations, kept)

    found, best = models.found, models.plausible[0]
    bounds = np.pad(bounds, ((0, 0), (0, best.design.shape[1] - design.shape[1])))
    # A coarse gauge stands still and then moves by a whole step, which is no outlier.
    threshold = max(HUBER_SIGMAS * best.sigma, equations.resolution)
    coefficients = solve(best.design, best.target, bounds, threshold, best.coefficients)
    ends = np.cumsum([design.shape[1], *(equations.disturbances[name].shape[1] for name in found)])
    return Fit(
        coefficients,
        dict(zip(found, np.split(coefficients, ends)[1:-1], strict=True)),
        kept,
        int(known.sum() - kept.sum()),
        best.sigma,
        models,
        int(np.clip(round(days), BLOCKS[0], min(BLOCKS[1], kept.sum() // 4))),
    )


def _days_of(equations: Equations, rows: Flags) -> float:
    """Return the days that the rows span, and refuse too few."""
    days = float(np.ptp(equations.time_s[rows])) / DAY_S if rows.any() else 0.0
    if rows.sum() < LEAST_STEPS or days < LEAST_DAYS:
        had = f"{rows.sum()} usable steps over {days:.1f} days"
        raise NotIdentifiable(f"the data is too short: it has {had}, and needs {LEAST_STEPS} over two days")
    return days


def _are_usual(residuals: Floats, expected: Floats, resolution: float) -> Flags:
    """Flag the residuals that noise explains. Busy steps set the scale too, as idle ones may have none."""
    sizes, is_busy = np.abs(residuals), np.abs(expected) >= 0.999 * np.abs(expected).mean()
    # Four in five normal values lie within 1.28 sigma.
    sigma = max(np.quantile(sizes, 0.8), np.quantile(sizes[is_busy], 0.8)) / 1.28
    return np.asarray(sizes <= max(OUTLIER_SIGMAS * sigma, 1.5 * resolution, EXACT * np.abs(expected).max()))


def _design(equations: Equations, disturbances: list[str]) -> Floats:
    return np.column_stack([equations.design, *(equations.disturbances[name] for name in disturbances)])


def _screened(equations: Equations, models: _Models, known: Flags, kept: Flags) -> Flags:
    """Judge every step again by a better fit: by itself, and then by its whitened residual."""
    fit = models.plausible[0]
    expected = _design(equations, models.found) @ fit.coefficients
    screened = known.copy()
    screened[known] = _are_usual((equations.target - expected)[known], expected[known], equations.resolution)
    # A jump also raises the whitened residuals after it, so only the first of a run is to blame.
    is_far = ~_are_usual(fit.residuals, expected[kept], equations.resolution)
    screened[kept] &= ~(is_far & ~np.append(False, is_far[:-1]))
    return screened


def _choose_disturbances(equations: Equations, kept: Flags) -> _Models:
    """Add the most significant disturbance until none is."""
    _days_of(equations, kept)
    whitened = _whitened(equations, kept)
    widths = [equations.design.shape[1], *(group.shape[1] for group in equations.disturbances.values())]
    own, *others = np.split(np.arange(sum(widths)), np.cumsum(widths)[:-1])
    groups = dict(zip(equations.disturbances, others, strict=True))
    least_sigma = EXACT * float(np.sqrt(np.mean(equations.target[kept] ** 2))) or EXACT**2

    def fits_with(names: list[str]) -> list[_LeastSquares]:
        columns = np.concatenate([own, *(groups[name] for name in names)])
        fits = (_LeastSquares(rows[:, columns], rows[:, -1], size, least_sigma) for rows, size in whitened)
        best, *others = sorted(fits, key=lambda fit: fit.deviance)
        return [best, *(fit for fit in others if fit.deviance <= best.deviance + PLAUSIBLE_DEVIANCE)]

    found: list[str] = []
    fits, suspected = fits_with(found), []
    while trials := {name: fits_with([*found, name]) for name in groups if name not in found}:
        chances = {name: _chance(fits[0], trial[0]) for name, trial in trials.items()}
        name = min(trials, key=lambda name: (chances[name], trials[name][0].deviance))
        if chances[name] > SIGNIFICANCE:
            suspected = [trials[each][0] for each in trials if chances[each] < SUSPICION]
            break
        found, fits = [*found, name], trials[name]
    return _Models(found, fits, suspected, fits_with(list(groups))[0])


def _chance(plain: _LeastSquares, wider: _LeastSquares) -> float:
    """Return the probability that noise alone makes the wider model fit so much better."""
    added = plain.freedom - wider.freedom
    gain = np.expm1(np.clip((plain.deviance - wider.deviance) / len(plain.target), 0, 50))
    return float(fdtrc(added, wider.freedom, gain * wider.freedom / added))


def _whitened(equations: Equations, kept: Flags) -> list[tuple[Floats, float]]:
    """Whiten all columns and the target for each memory. Give the noise's log determinant with each.

    Only neighbouring steps share a reading, so each gap or outlier starts the level afresh.
    """
    rows = np.column_stack([_design(equations, list(equations.disturbances)), equations.target])[kept]
    has_next = np.append(np.diff(np.flatnonzero(kept)) == 1, False)
    whitened = []
    for memory in MEMORIES if equations.is_difference else MEMORIES[:1]:
        factor = cholesky_banded(
            np.array([np.full(len(rows), 1 + memory**2), -memory * has_next]), lower=True
        )
        whitened.append((np.asarray(solve_banded((1, 0), factor, rows)), 2 * float(np.log(factor[0]).sum())))
    return whitened
