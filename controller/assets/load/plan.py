"""Plans a demand, and the ways to serve less of it: shifting, bids to curtail, and shedding."""

from collections import defaultdict
from itertools import chain

import numpy as np

from controller.assets.load.settings import Demand, Load, Offer
from controller.network.priority import Priority
from controller.planning.builder import Expression
from controller.planning.kinds import Origin, Supply
from controller.planning.model import Model, at_first, total
from controller.planning.penalties import PRIORITY_SPAN, penalty_weight
from controller.series.timegrid import Floats


def add_asset(model: Model, name: str, load: Demand) -> None:
    demand_kw = model.series(name, "demand_kw")
    demand, drawn_kw = model.parameter(demand_kw), np.maximum(demand_kw, 0)
    steerable_kw = drawn_kw * ~model.pin(name)[1]
    offers_reserve = isinstance(load, Load) and load.reserve is not None and model.counts_reserve_on(load.bus)
    is_flexible = bool(load.shift or load.curtail or offers_reserve)

    reliefs = [_shed(model, name, load, np.full_like(drawn_kw, np.inf) if load.shift else drawn_kw)]
    if load.shift:
        reliefs.append(-_shift(model, name, load, steerable_kw))
    if load.curtail:
        reliefs.append(_curtail(model, name, load, steerable_kw))
    relief = total(reliefs)
    model.inject(name, load.main_bus, relief - demand, forced=bool((demand_kw < 0).any()))
    model.report(name, "demand_kw", demand)
    if isinstance(load, Load) and load.reserve and offers_reserve:
        model.reserves[name] = model.variable(_size_kw(model, name, "reserve", load.reserve, steerable_kw))
        model.add_cost("cost", name, "reserve", model.reserves[name], model.series(name, "reserve.price"))
        relief = relief + model.reserves[name]
    if is_flexible:
        model.require(relief <= model.parameter(drawn_kw))


def supplies(model: Model, name: str, load: Demand) -> list[Supply]:
    return (
        [Supply(load.bus, {"cost": load.lost_load_price}, Origin.LOST_LOAD)] if load.lost_load_price else []
    )


def _shed(model: Model, name: str, load: Demand, most_kw: Floats) -> Expression:
    if load.lost_load_price is not None and model.site.planning.objective != "emissions":
        lost = model.variable(most_kw)
        model.tie_break(lost, 3.0 * _weight(model, load))
    else:
        priority = Priority.POWER_LOAD if model.is_electric(load.bus) else Priority.THERMAL_LOAD
        lost = model.slack(penalty_weight(priority) * _weight(model, load) * model.hours, most_kw)
    model.add_cost("cost", name, "lost load", lost, load.lost_load_price or 0.0)
    model.report(name, "lost_kw", lost)
    model.report_shortfall(name, "demand not served", lost, model.hours)
    return lost


def _weight(model: Model, load: Demand) -> float:
    """Return a factor that rises with the load's `priority` among the loads of its carrier."""
    carriers, loads = model.network.carriers, model.site.of(Demand).values()
    levels = sorted({other.priority for other in loads if carriers[other.bus] == carriers[load.bus]})
    return float(PRIORITY_SPAN ** (levels.index(load.priority) / max(len(levels) - 1, 1)))


def _shift(model: Model, name: str, load: Demand, steerable_kw: Floats) -> Expression:
    most_kw = np.maximum(model.series(name, "shift.share"), 0) * steerable_kw
    added, taken = model.variable(most_kw), model.variable(most_kw)
    shifted = added - taken
    price = model.series(name, "shift.price")
    model.add_cost("cost", name, "shifting", taken, price)
    model.tie_break(taken, 1.5)
    model.exclude(added, taken)

    settled, owed_kwh = model.by_day(model.hours) @ shifted, model.state.shift_owed_kwh.get(name, 0.0)
    if owed_kwh:
        unsettled = model.slack(penalty_weight(Priority.SHIFT), abs(owed_kwh), size=1)
        model.report_shortfall(name, "shifted energy not evened out today", unsettled)
        settled = settled + at_first(np.sign(owed_kwh), settled.size)[:, None] @ unsettled
    model.require(settled == at_first(owed_kwh, settled.size))
    model.report(name, "shifted_kw", shifted)
    model.non_anticipative(load.bus, shifted)
    return shifted


def _curtail(model: Model, name: str, load: Demand, steerable_kw: Floats) -> Expression:
    tiers: dict[int, list[tuple[Floats, Expression]]] = defaultdict(list)
    for index, bid in enumerate(load.curtail):
        size_kw = _size_kw(model, name, f"curtail.{index}", bid, steerable_kw)
        taken = model.variable(size_kw)
        tiers[bid.priority].append((size_kw, taken))
        what = f"curtailment ({bid.consumer_class})" if bid.consumer_class else "curtailment"
        model.add_cost("cost", name, what, taken, model.series(name, f"curtail.{index}.price"))
        model.tie_break(taken, 2.5)
        if len(load.curtail) > 1:
            model.report(name, f"bid_{index + 1}_kw", taken)
        if bid.consumer_class:
            model.class_reports.append((bid.consumer_class, model.add_output(taken)))

    ordered = [tiers[priority] for priority in sorted(tiers)]
    for place, tier in enumerate(ordered[:-1]):
        size_kw = total([size_kw for size_kw, _ in tier])
        untaken = model.variable(size_kw)
        model.require(total([untaken, *(taken for _, taken in tier)]) == model.parameter(size_kw))
        for _, later in chain(*ordered[place + 1 :]):
            model.exclude(untaken, later)
    curtailed = total([taken for _, taken in chain(*ordered)])
    model.report(name, "curtailed_kw", curtailed)
    model.non_anticipative(load.bus, curtailed)
    return curtailed


def _size_kw(model: Model, name: str, path: str, offer: Offer, steerable_kw: Floats) -> Floats:
    size_kw = steerable_kw
    if offer.share is not None:
        size_kw = size_kw * np.clip(model.series(name, f"{path}.share"), 0, 1)
    if offer.max_kw is not None:
        size_kw = np.minimum(size_kw, np.maximum(model.series(name, f"{path}.max_kw"), 0))
    return size_kw
