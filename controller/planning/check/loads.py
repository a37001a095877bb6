"""A load is served but for what is shifted, bought off or reported lost."""

from itertools import permutations

import numpy as np

from controller.assets.load.settings import Demand, Load, Offer
from controller.planning.check.audit import Audit
from controller.series.timegrid import Floats


def check_load(audit: Audit, name: str, load: Demand) -> None:
    demand_kw, served_kw = audit.series(name, "demand_kw"), -audit.output_kw(name, load.main_bus)
    shifted_kw, curtailed_kw, lost_kw, reserve_kw = (
        audit.column(name, f"{column}_kw") for column in ("shifted", "curtailed", "lost", "reserve")
    )
    flexible_kw = np.where(audit.pin(name)[1], 0, np.maximum(demand_kw, 0))
    audit.equal(name, "its parts do not add up", served_kw, demand_kw + shifted_kw - curtailed_kw - lost_kw)
    audit.within(name, "gives up more than it draws", served_kw - reserve_kw, low=np.minimum(demand_kw, 0))
    audit.within(name, "sheds a negative amount", lost_kw, low=0)
    audit.owns_up(name, audit.kwh(lost_kw))
    audit.enter("cost", (load.lost_load_price or 0) * audit.kwh(lost_kw))

    most_kw = flexible_kw * np.maximum(audit.series(name, "shift.share"), 0) if load.shift else 0
    audit.within(name, "shifts too much", np.abs(shifted_kw), high=most_kw)
    if load.shift:
        audit.enter("cost", audit.kwh(np.maximum(-shifted_kw, 0) * audit.series(name, "shift.price")))
        today, *later = (
            audit.kwh(shifted_kw * (audit.grid.days == day)) for day in np.unique(audit.grid.days)
        )
        audit.owns_up(name, np.abs(today - audit.state.shift_owed_kwh.get(name, 0)))
        audit.equal(name, "its shifts do not cancel within a day", np.array(later).ravel(), 0)
    _check_bids(audit, name, load, curtailed_kw, flexible_kw)
    if isinstance(load, Load) and load.reserve:
        offered_kw = _offered_kw(audit, name, "reserve", load.reserve, flexible_kw)
        audit.within(name, "holds more reserve than it offers", reserve_kw, 0, offered_kw)
        audit.enter("cost", audit.kwh(reserve_kw * audit.series(name, "reserve.price")))


def _check_bids(audit: Audit, name: str, load: Demand, curtailed_kw: Floats, flexible_kw: Floats) -> None:
    bids = []
    for index, bid in enumerate(load.curtail):
        taken_kw = audit.plan.assets[name][f"bid_{index + 1}_kw"] if len(load.curtail) > 1 else curtailed_kw
        offered_kw = _offered_kw(audit, name, f"curtail.{index}", bid, flexible_kw)
        audit.within(name, "curtails beyond its bid", taken_kw, 0, offered_kw)
        audit.enter("cost", audit.kwh(taken_kw * audit.series(name, f"curtail.{index}.price")))
        bids.append((bid.priority, taken_kw, offered_kw - taken_kw))
    audit.equal(name, "its bids do not add up", curtailed_kw, sum(taken_kw for _, taken_kw, _ in bids))
    for (first, _, left_kw), (then, taken_kw, _) in permutations(bids, 2):
        if first < then:
            audit.within(name, "takes a bid out of turn", np.minimum(left_kw, taken_kw), high=0)


def _offered_kw(audit: Audit, name: str, path: str, offer: Offer, flexible_kw: Floats) -> Floats:
    by_share_kw = flexible_kw if offer.share is None else flexible_kw * audit.series(name, f"{path}.share")
    most_kw = np.inf if offer.max_kw is None else audit.series(name, f"{path}.max_kw")
    offered_kw: Floats = np.clip(np.minimum(by_share_kw, most_kw), 0, flexible_kw)
    return offered_kw
