"""Batteries, heat stores and heat dumps."""

import numpy as np
from cvxpy.atoms.affine.binary_operators import multiply

from controller.assets.dump.settings import HeatDump
from controller.assets.grid.settings import Grid
from controller.assets.load.settings import Demand
from controller.assets.storage.settings import Battery, HeatStore, Store
from controller.planning.model import Model, at_first, change
from controller.planning.program import Choice, Flags
from controller.planning.shortfalls import Rank
from controller.planning.state import StoreState
from controller.planning.statement import Expression
from controller.planning.worth import later_price
from controller.series.timegrid import Floats

SLICE_WORTH = {"power": (1.0, 0.85, 0.7, 0.5), "heat": (0.9, 0.65, 0.4, 0.15)}
"""What each quarter of the band is worth after the horizon, fullest last, as a share of the later price."""
RETURN_H = 4.0


def state_store(model: Model, name: str, store: Battery | HeatStore) -> None:
    now = model.state.stores.get(name) or StoreState(
        store.initial_soc, store.charge_max_kw, store.discharge_max_kw
    )
    start_kwh, kept = now.soc * store.capacity_kwh, (1 - store.loss_per_h) ** model.hours
    pinned, pinned_kw, idle_kwh = _unsteered(model, name, store, start_kwh, kept)
    charge_max_kw = np.clip(now.charge_max_kw, 0, store.charge_max_kw)
    discharge_max_kw = np.clip(now.discharge_max_kw, 0, store.discharge_max_kw)
    charge = model.steerable(charge_max_kw, pinned, np.maximum(-pinned_kw, 0))
    discharge = model.steerable(discharge_max_kw, pinned, np.maximum(pinned_kw, 0))
    model.exclude(charge, discharge)
    inside, level = _level(model, store, now.soc, idle_kwh, charge, discharge)
    stored = multiply(model.hours * store.charge_efficiency, charge)
    released = multiply(model.hours / store.discharge_efficiency, discharge)
    carried_kwh = at_first(kept[0] * start_kwh, model.steps)
    model.level_rows[name] = model.require(change(kept) @ level + released - stored == carried_kwh)

    output = discharge - charge
    model.feed(name, store.main_bus, output, forced=bool(pinned_kw.any()))
    rows = model.watch(level)
    model.reports[name]["soc"] = lambda values: values[:, rows] / store.capacity_kwh
    model.book("cost", name, "charging", charge, store.charge_cost)
    model.book("cost", name, "discharging", discharge, store.discharge_cost)
    model.nudge(discharge, 1.0)
    _value_the_end(model, name, store, now.soc, level, inside)
    if isinstance(store, Battery):
        if not (store.grid_forming and model.is_island):
            model.share(output)
        if store.offers_reserve and model.holds_reserve:
            reserve = model.reserves[name] = model.variable(np.where(pinned, 0, np.inf))
            model.require(reserve + output <= np.where(pinned, np.abs(pinned_kw), discharge_max_kw))
            lasting_h = model.site.reserve.duration_h / store.discharge_efficiency
            model.require(lasting_h * reserve <= inside - store.min_soc * store.capacity_kwh)


def _unsteered(
    model: Model, name: str, store: Store, level_kwh: float, kept: Floats
) -> tuple[Flags, Floats, Floats]:
    """The pinned steps, and the output and level of the store if the planner leaves it alone."""
    pin, pinned = model.pin(name)
    wanted_kw = pin.power_kw or (pin.heat_kw if store.main_bus == "heat" else 0.0)
    output_kw, levels_kwh = np.zeros(model.steps), level_kwh * np.cumprod(kept)
    if wanted_kw:
        kwh_per_kw = model.hours * (
            1 / store.discharge_efficiency if wanted_kw > 0 else store.charge_efficiency
        )
        for step in range(model.steps):
            level_kwh *= kept[step]
            if pinned[step]:
                room_kwh = min(level_kwh - store.max_soc * store.capacity_kwh, 0.0)
                content_kwh = max(level_kwh - store.min_soc * store.capacity_kwh, 0.0)
                output_kw[step] = np.clip(
                    wanted_kw, room_kwh / kwh_per_kw[step], content_kwh / kwh_per_kw[step]
                )
            level_kwh -= output_kw[step] * kwh_per_kw[step]
            levels_kwh[step] = level_kwh
    return pinned, output_kw, levels_kwh


def _level(
    model: Model, store: Store, start_soc: float, idle_kwh: Floats, charge: Expression, discharge: Expression
) -> tuple[Expression, Expression]:
    """The level held within the band, and the true one. Only the start or losses put it outside."""
    low_kwh, high_kwh = store.min_soc * store.capacity_kwh, store.max_soc * store.capacity_kwh
    level = inside = model.variable(high_kwh, low_kwh)
    patient = _patient_steps(model, store, start_soc)
    rank = Rank.STORE_BAND * model.shares_of_day * ~patient
    for sign, beyond_kwh, further in ((-1, low_kwh - idle_kwh, discharge), (1, idle_kwh - high_kwh, charge)):
        if (beyond_kwh > 0).any():
            beyond = model.slack(rank, np.maximum(beyond_kwh, 0))
            model.nudge(beyond, 5.0 * patient)
            level = level + sign * beyond
            model.choices.append(yielding(model, further, beyond))
    return inside, level


def _patient_steps(model: Model, store: Store, start_soc: float) -> Flags:
    """Where a store that starts too low may stay so, because haste could set a peak or shed priced load."""
    site = model.site
    peak_prices = [grid.peak_price_per_kw for grid in site.of(Grid).values() if store.main_bus == "power"]
    lost_load_prices = [
        one.lost_load_price for one in site.of(Demand).values() if one.main_bus == store.main_bus
    ]
    may_wait = start_soc < store.min_soc and any([*peak_prices, *lost_load_prices])
    back_by_s = min(model.grid.start_s + RETURN_H * 3600 * may_wait, model.grid.end_s)
    return model.grid.edges_s[1:] < back_by_s


def yielding(model: Model, flow: Expression, state: Expression) -> Choice:
    """The flow is zero wherever the state is not."""
    columns = np.column_stack([model.columns(flow), model.columns(state)])
    return Choice(columns, merit=lambda _: np.broadcast_to([0.0, 1.0], columns.shape))


def _value_the_end(
    model: Model, name: str, store: Store, start_soc: float, level: Expression, inside: Expression
) -> None:
    final_soc = store.final_soc
    if final_soc is None and not model.problem.rolling:
        final_soc = min(start_soc, store.max_soc)
    if final_soc:
        missing = model.slack(Rank.FINAL_LEVEL, size=1)
        model.require(level[-1:] + missing >= final_soc * store.capacity_kwh)
        model.report_missing(name, "final level not reached", missing)
    if model.problem.rolling:
        shares = np.array(SLICE_WORTH[store.main_bus])
        wear = store.discharge_cost * (model.site.planning.objective != "emissions")
        worth = np.maximum(shares * later_price(model, store.main_bus) - wear, 0) * store.discharge_efficiency
        band_kwh = (store.max_soc - store.min_soc) * store.capacity_kwh
        slices = model.variable(band_kwh / len(shares), size=len(shares))
        model.require(slices.sum() <= inside[-1] - store.min_soc * store.capacity_kwh)
        model.book_each("worth", name, "", slices, -worth)
        model.book_each("nudge", name, "", slices, -3.0)


def state_dump(model: Model, name: str, dump: HeatDump) -> None:
    pin, pinned = model.pin(name)
    fixed_kw = pinned * abs(pin.heat_kw)
    dumped = model.steerable(dump.max_kw, pinned, fixed_kw)
    model.feed(name, "heat", -dumped, forced=bool(fixed_kw.any()))
    # Heat is dumped only once the store is full, not to make room beforehand.
    model.nudge(dumped, 4.0 - np.linspace(0, 1, model.steps))
