"""Solves a linear regression within bounds and with a robust loss, as a cone program."""

import warnings

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.sum import sum as total
from cvxpy.atoms.elementwise.huber import huber as huber_loss
from cvxpy.atoms.norm1 import norm1

from controller.calibration.findings import NotIdentifiable
from controller.series.timegrid import Floats

RIDGE = 1e-4
"""Holds a coefficient that the data leaves open, and is too weak to move any other."""


def solver_name() -> str:
    """Choose ECOS, or Clarabel on a platform for which ECOS is not built."""
    return str(cp.ECOS if cp.ECOS in cp.installed_solvers() else cp.CLARABEL)


def solve(design: Floats, target: Floats, bounds: Floats, huber: float | None, near: Floats) -> Floats:
    """Minimise Huber's loss with that threshold, or else the absolute residuals, with `bounds @ x >= 0`.

    The solver sees only the step from `near`, in units of the residuals, so that it stays accurate.
    """
    left = target - design @ near
    unit = huber or float(np.abs(left).mean()) or 1.0
    lengths = np.sqrt(np.mean(design**2, axis=0))
    per_step = unit / np.where(lengths > 0, lengths, 1.0)
    step = cp.Variable(len(near))
    residuals = left / unit - (design * per_step / unit) @ step
    loss = total(huber_loss(residuals)) if huber else norm1(residuals)
    rows = bounds * per_step
    sizes = np.linalg.norm(rows, axis=1)
    within = (rows / sizes[:, None]) @ step >= -bounds @ near / sizes
    problem = cp.Problem(cp.Minimize(loss + RIDGE * norm1(step)), [within])
    try:
        with warnings.catch_warnings():
            # An inexact answer shows in the interval, which includes its distance from least squares.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=solver_name())
    except cp.SolverError:
        pass
    if step.value is None:
        raise NotIdentifiable("the solver found no fit; check the data's units")
    return np.asarray(near + per_step * step.value)
