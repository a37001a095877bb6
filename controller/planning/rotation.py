"""Evens out the running hours of the units of one rotation.

A unit is charged for each hour in which it runs while one with fewer hours could. The charge grows with its
lead until it outweighs a changeover. It is no part of `cost`. Waiving it while both run would be fairer, but
the relaxation would then run half of each, and give the search no hint of which to take.
"""

import numpy as np

from controller.planning.model import Model
from controller.planning.state import CHANGEOVER_LEAD_H

RUNNING_SHARE = 0.02
"""At the lead for a changeover, the charge is this share of the running cost, which is above a plan's gap."""
LARGEST_LEADS = 1.5
"""The charge stops growing here, so that a unit that is far ahead is still worth running beside others."""


def add_rotations(model: Model) -> None:
    for units in model.rotations.values():
        for unit in units:
            lead_h = np.max([(unit.run_h - other.run_h) * other.may_run for other in units], axis=0)
            leads = np.clip(lead_h / CHANGEOVER_LEAD_H, 0.0, LARGEST_LEADS)
            per_h = RUNNING_SHARE * unit.cost_per_h + unit.switching_cost / model.hours.sum()
            model.add_cost_each("terminal", unit.name, "", unit.on, leads * per_h * model.hours)
