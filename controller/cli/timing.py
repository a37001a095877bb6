"""Works out from a nudge how late a device and the grid meter are, in the terms that the daemon learns."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean

from controller.control.learned import Learned, figures_of
from controller.control.step_response import Dynamics, StepResponse
from controller.control.tuning import LEAST_STEP_NOISES
from drivers.nudge import Response, Trace


class NotTimed(Exception):
    """Its text is "cause; remedy"."""


def timing_of(response: Response, device: str, meter: str) -> Learned:
    """Return the figures of a nudge that has passed, by device."""
    if abs(response.grid_kw) < LEAST_STEP_NOISES * response.noise_kw:
        raise NotTimed("the grid meter did not come to rest; try a longer --hold, or a larger --kw")
    at_grid = _slower_step([stage.grid for stage in response.stages])
    if response.device_kw is None:
        return {device: figures_of(at_grid._replace(gain=response.grid_kw / response.expected_kw), at_grid)}
    own = _slower_step([stage.own for stage in response.stages])
    return {
        device: figures_of(own._replace(gain=response.device_kw / response.expected_kw), at_grid),
        meter: {"delay_s": max(at_grid.settle_s - own.settle_s, 0.0)},
    }


def _slower_step(traces: Sequence[Trace]) -> Dynamics:
    """Time the move and the way back. The slower counts, since a meter's refresh may flatter one of them."""
    return max((_step(*pair) for pair in pairwise(traces)), key=lambda dynamics: dynamics.settle_s)


def _step(before: Trace, after: Trace) -> Dynamics:
    # The step is what arrived and not what was asked for, since a weak device never reaches the latter.
    from_kw = fmean(before.settled_kw)
    if change_kw := fmean(after.settled_kw) - from_kw:
        step = StepResponse(0.0, from_kw, change_kw)
        for held_s, value_kw in after.samples:
            step.add(held_s, value_kw)
        if (dynamics := step.dynamics) and dynamics.settle_s <= after.settled_from_s:
            return dynamics
    raise NotTimed("the response had not ended after two thirds of a stage; try a longer --hold")
