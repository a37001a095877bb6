"""A load is served but for what is shifted, bought off or reported lost."""

import numpy as np

from controller.planning.check.audit import Audit
from controller.series.timegrid import Floats
from controller.site.assets.loads import Demand, Load, Offer


def check_load(audit: Audit, name: str, load: Demand) -> None:
    demand_kw, served_kw = audit.series(name, "demand_kw"), -audit.output_kw(name, load.carrier)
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
    """Fills the bids by priority, and the cheapest first within one."""
    left_kw = curtailed_kw
    for priority in sorted({bid.priority for bid in load.curtail}):
        bids = {f"curtail.{index}": bid for index, bid in enumerate(load.curtail) if bid.priority == priority}
        prices = np.array([audit.series(name, f"{path}.price") for path in bids])
        sizes_kw = np.array([_offered_kw(audit, name, path, bid, flexible_kw) for path, bid in bids.items()])
        for order in prices.argsort(axis=0)[:, None]:
            taken_kw = np.clip(left_kw, 0, np.take_along_axis(sizes_kw, order, axis=0)[0])
            audit.enter("cost", audit.kwh(taken_kw * np.take_along_axis(prices, order, axis=0)[0]))
            left_kw = left_kw - taken_kw
    audit.equal(name, "curtails beyond its bids", left_kw, 0)


def _offered_kw(audit: Audit, name: str, path: str, offer: Offer, flexible_kw: Floats) -> Floats:
    by_share_kw = flexible_kw if offer.share is None else flexible_kw * audit.series(name, f"{path}.share")
    most_kw = np.inf if offer.max_kw is None else audit.series(name, f"{path}.max_kw")
    offered_kw: Floats = np.clip(np.minimum(by_share_kw, most_kw), 0, flexible_kw)
    return offered_kw
