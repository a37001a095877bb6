"""Makes the setpoints that are about to be sent the same in all scenarios (non-anticipativity)."""

import numpy as np
from cvxpy.atoms.affine.hstack import Hstack

from controller.planning.model import Model


def add_shared_setpoints(model: Model) -> None:
    """Tie each flow to a first-stage setpoint. A scenario may leave it at a price, so all stay feasible."""
    if not model.shared:
        return
    flows, count = Hstack(*(kw[: model.shared_steps] for kw in model.shared)), len(model.shared)
    setpoints = model.variable(low=-np.inf, size=flows.size, stage="first_stage")
    above, below = model.variable(size=flows.size), model.variable(size=flows.size)
    model.require(flows + below == setpoints + above)
    for departure in (above, below):
        model.add_cost_each("sharing", "", "", departure, np.tile(model.hours[: model.shared_steps], count))
