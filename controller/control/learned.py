"""The figures that are learned of each device, and the times that control allows it by them."""

from collections.abc import Mapping

from controller.control.estimate import Timing
from controller.control.step_response import Dynamics
from controller.control.tuning import (
    CAUTIOUS_DELAY_S,
    CAUTIOUS_RESPONSE_S,
    FIRST_PATIENCE_S,
    RINGING_GAIN,
    TIMING_MARGIN,
)
from controller.site.control import Control

Learned = dict[str, dict[str, float]]
"""Figures by device, under the names that the status gives them."""
TIMES = ("dead_time_s", "lag_s", "settle_s")


def figures_of(dynamics: Dynamics, at_grid: Dynamics | None) -> dict[str, float]:
    """Return what a step response says of a device. `settle_s` is the time until the grid meter shows it."""
    return dynamics._asdict() | ({"settle_s": at_grid.settle_s} if at_grid else {})


def learn(learned: Learned, device: str, figures: Mapping[str, float]) -> None:
    """Keep figures of a device, unless they have changed too little to be worth storing."""
    known, changes = learned.get(device, {}), {}
    for key, value in figures.items():
        before = known.get(key, value)
        if key not in known or abs(value - before) > (0.1 * before + 0.05 if key.endswith("_s") else 0.015):
            changes[key] = round(value, 2)
    if changes:
        # The entry is replaced and not changed, since other threads read copies of the mapping.
        learned[device] = known | changes


def set_timing(
    timing: Timing, own: Mapping[str, float], meter: Mapping[str, float], control: Control
) -> None:
    period_s = control.period_s
    timing.skew_s = TIMING_MARGIN * meter.get("delay_s", CAUTIOUS_DELAY_S)
    timing.response_s, timing.patience_s = CAUTIOUS_RESPONSE_S + CAUTIOUS_DELAY_S, FIRST_PATIENCE_S
    timing.settle_s = CAUTIOUS_RESPONSE_S + timing.skew_s
    timing.dead_time_s = CAUTIOUS_RESPONSE_S
    if "dead_time_s" in own:
        timing.response_s = TIMING_MARGIN * (own["dead_time_s"] + 3 * own["lag_s"]) + period_s
        timing.patience_s = TIMING_MARGIN * own["dead_time_s"] + own["lag_s"] / 2 + period_s
        timing.settle_s, timing.dead_time_s = timing.response_s + timing.skew_s, timing.patience_s
    if "settle_s" in own:
        # The two meters agree again only once the slower of them has shown the step.
        own_s = own.get("dead_time_s", 0.0) + 2 * own.get("lag_s", 0.0)
        settle_s = max(own["settle_s"], own_s + meter.get("delay_s", 0.0))
        # A step is seen at the first tick after it has arrived, which is half a period late on average.
        timing.settle_s = TIMING_MARGIN * settle_s - min(period_s, settle_s) / 2
    timing.step_share = (
        1 / gain if timing.is_damped and (gain := own.get("gain", 1.0)) > RINGING_GAIN else 1.0
    )
    if timing.is_damped:
        timing.dead_time_s = max(timing.dead_time_s, CAUTIOUS_RESPONSE_S)
        timing.settle_s = max(1.5 * timing.settle_s, CAUTIOUS_RESPONSE_S + CAUTIOUS_DELAY_S)
    elif control.settle_s is not None:
        timing.settle_s = timing.skew_s = timing.response_s = timing.patience_s = control.settle_s
        timing.dead_time_s = control.settle_s
