"""What the daemon asks of the planner, and the steps that the answer is to have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from controller.control.persistent_state import ComfortBand, Delivery, Event
from controller.control.tick import Points, Wiring
from controller.forecast.scenario_set import Observations
from controller.network.registry import module_of
from controller.planning.compromise import Compromise
from controller.planning.plan import Plan
from controller.planning.state import State, Trade
from controller.series.timegrid import TimeGrid
from controller.site.asset import TradedCarrier
from controller.site.model import Site
from controller.site.times import midnight_s

COARSE_AFTER_H = 2.0
"""Where the site names no `coarse_after_h`. Later steps are replanned several times before they come."""
SHORTEST_STEP_S = 60.0


@dataclass(frozen=True)
class PlanRequest:
    time_s: float
    reason: str
    day_ahead: bool
    grid: TimeGrid
    state: State
    observations: Observations
    events: Sequence[Event]
    previous: Plan | None
    compromise: Compromise | None = None
    """The trade-off to hold; without one, the planner picks it."""
    bands: Mapping[str, ComfortBand] = field(default_factory=dict)


def rolling_grid(site: Site, time_s: float, *, day_ahead: bool) -> TimeGrid:
    """Return the steps of a plan that starts now. A day-ahead plan reaches the end of tomorrow."""
    planning, step_s = site.planning, site.planning.step_min * 60
    local = datetime.fromtimestamp(time_s, site.timezone)
    today_s = midnight_s(local.date(), site.timezone)
    first_s = time_s - (time_s - today_s) % step_s
    end_s = first_s + planning.horizon_h * 3600
    if day_ahead and local.time() >= planning.day_ahead_at:
        end_s = max(end_s, midnight_s(local.date() + timedelta(days=2), site.timezone))
    edges_s = np.arange(first_s, max(end_s, first_s + 2 * step_s) + step_s - 1, step_s)
    fine_h = COARSE_AFTER_H if planning.coarse_after_h is None else planning.coarse_after_h
    keep = edges_s <= first_s + max(fine_h * 3600, planning.replan_min * 60 + step_s)
    keep |= ((edges_s - today_s) % 3600 == 0) | (3600 % step_s != 0)
    keep[-1] = True
    if time_s - first_s >= SHORTEST_STEP_S:
        edges_s[0] = min(np.floor(time_s), edges_s[1] - SHORTEST_STEP_S)
    return TimeGrid(edges_s[keep], site.timezone)


def agreed_trades(deliveries: Sequence[Delivery], grid: TimeGrid) -> dict[TradedCarrier, Trade]:
    due = [delivery for delivery in deliveries if delivery.end_s > grid.start_s]
    if not due:
        return {}
    flows_kw = np.array([one.kw * grid.overlap(one.start_s, one.end_s) for one in due])
    return {"power": Trade(flows_kw.sum(axis=0), float([one.price for one in due] @ flows_kw @ grid.hours))}


def as_wired(site: Site, wiring: Wiring) -> Site:
    """Return the site without the flexibility that its kinds say no setpoint can reach."""
    assets = dict(site.assets)
    for name, asset in site.assets.items():
        if restrict := getattr(module_of(asset, "check"), "as_wired", None):
            assets[name] = restrict(asset, wiring.get(name, Points()).writable, site)
    return site.model_copy(update={"assets": assets})
