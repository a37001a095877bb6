"""Keeps a grid-forming unit running in an island that no store holds."""

import numpy as np

from controller.planning.model import Model, total
from controller.planning.plan import GRID_FORMING


def add_grid_forming(model: Model) -> None:
    """Require a running unit wherever one can run, and report the other steps."""
    units = model.forming_units
    if not (model.is_island and units):
        return
    needed, possible = ~model.formed_anyway, np.any([steps for _, steps in units], axis=0)
    running = total([on for on, _ in units])
    if (steps := np.flatnonzero(needed & possible)).size:
        model.rule(running[steps] >= 1)
    unheld_h = float(model.hours @ (needed & ~possible))
    model.report_shortfall(GRID_FORMING, "no unit can hold the island", np.array([unheld_h]))
