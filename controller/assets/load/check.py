"""Checks that a load is served, except for what is shifted, curtailed or reported lost."""

from itertools import permutations

import numpy as np

from controller.assets.load.settings import Demand, Load, Offer
from controller.planning.check.checker import PlanChecker
from controller.series.timegrid import Floats
from controller.site.model import Site


def check_asset(checker: PlanChecker, name: str, load: Demand) -> None:
    demand_kw, served_kw = checker.series(name, "demand_kw"), -checker.output_kw(name, load.main_bus)
    shifted_kw, curtailed_kw, lost_kw, reserve_kw = (
        checker.column(name, f"{column}_kw") for column in ("shifted", "curtailed", "lost", "reserve")
    )
    flexible_kw = np.where(checker.pin(name)[1], 0, np.maximum(demand_kw, 0))
    checker.equal(name, "its parts do not add up", served_kw, demand_kw + shifted_kw - curtailed_kw - lost_kw)
    checker.within(name, "gives up more than it draws", served_kw - reserve_kw, low=np.minimum(demand_kw, 0))
    checker.within(name, "sheds a negative amount", lost_kw, low=0)
    checker.expect_shortfall(name, checker.kwh(lost_kw))
    checker.enter("cost", (load.lost_load_price or 0) * checker.kwh(lost_kw))

    most_kw = flexible_kw * np.maximum(checker.series(name, "shift.share"), 0) if load.shift else 0
    checker.within(name, "shifts too much", np.abs(shifted_kw), high=most_kw)
    if load.shift:
        checker.enter("cost", checker.kwh(np.maximum(-shifted_kw, 0) * checker.series(name, "shift.price")))
        today, *later = (
            checker.kwh(shifted_kw * (checker.grid.days == day)) for day in np.unique(checker.grid.days)
        )
        checker.expect_shortfall(name, np.abs(today - checker.state.shift_owed_kwh.get(name, 0)))
        checker.equal(name, "its shifts do not cancel within a day", np.array(later).ravel(), 0)
    _check_bids(checker, name, load, curtailed_kw, flexible_kw)
    if isinstance(load, Load) and load.reserve:
        offered_kw = _offered_kw(checker, name, "reserve", load.reserve, flexible_kw)
        checker.within(name, "holds more reserve than it offers", reserve_kw, 0, offered_kw)
        checker.enter("cost", checker.kwh(reserve_kw * checker.series(name, "reserve.price")))


def as_wired(load: Demand, writable: frozenset[str], site: Site) -> Demand:
    without: dict[str, object] = {} if "shift_kw" in writable else {"shift": None}
    if writable.isdisjoint(("limit_kw", "on")):
        without |= {"curtail": [], "reserve": None} if isinstance(load, Load) else {"curtail": []}
    return load.model_copy(update=without)


def _check_bids(
    checker: PlanChecker, name: str, load: Demand, curtailed_kw: Floats, flexible_kw: Floats
) -> None:
    bids = []
    for index, bid in enumerate(load.curtail):
        taken_kw = checker.plan.assets[name][f"bid_{index + 1}_kw"] if len(load.curtail) > 1 else curtailed_kw
        offered_kw = _offered_kw(checker, name, f"curtail.{index}", bid, flexible_kw)
        checker.within(name, "curtails beyond its bid", taken_kw, 0, offered_kw)
        checker.enter("cost", checker.kwh(taken_kw * checker.series(name, f"curtail.{index}.price")))
        bids.append((bid.priority, taken_kw, offered_kw - taken_kw))
    checker.equal(name, "its bids do not add up", curtailed_kw, sum(taken_kw for _, taken_kw, _ in bids))
    for (first, _, left_kw), (then, taken_kw, _) in permutations(bids, 2):
        if first < then:
            checker.within(name, "takes a bid out of turn", np.minimum(left_kw, taken_kw), high=0)


def _offered_kw(checker: PlanChecker, name: str, path: str, offer: Offer, flexible_kw: Floats) -> Floats:
    by_share_kw = flexible_kw if offer.share is None else flexible_kw * checker.series(name, f"{path}.share")
    most_kw = np.inf if offer.max_kw is None else checker.series(name, f"{path}.max_kw")
    offered_kw: Floats = np.clip(np.minimum(by_share_kw, most_kw), 0, flexible_kw)
    return offered_kw
