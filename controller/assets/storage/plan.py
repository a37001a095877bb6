"""Plans batteries, tanks and other stores."""

import numpy as np
from cvxpy.atoms.affine.binary_operators import multiply

from controller.assets.storage.settings import Store, SupportingStore
from controller.forecast.scenario_set import pool_of
from controller.network.priority import Priority
from controller.network.topology import POWER
from controller.planning.builder import Expression
from controller.planning.kinds import Origin
from controller.planning.model import Model, PooledStore, at_first, change
from controller.planning.penalties import penalty_weight
from controller.planning.program import Flags
from controller.planning.state import StoreState
from controller.planning.terminal_value import terminal_price
from controller.planning.value_function import EDGES, StoreFigures, terminal_shares
from controller.series.timegrid import Floats

TIE_BREAK_PER_H_OF_DELAY = 0.5
"""Makes the earlier of two equal moves the better one, since it does not depend on a forecast."""
SAME_WINDOW_H = 12.0
"""Energy that can be had as cheaply after this time is not bought now, since it may never be needed."""
RETURN_H = 4.0


def add_asset(model: Model, name: str, store: Store) -> None:
    now = model.state.stores.get(name) or StoreState(
        store.initial_soc, store.charge_max_kw, store.discharge_max_kw
    )
    start_kwh, kept = now.soc * store.capacity_kwh, (1 - store.loss_per_h) ** model.hours
    floor_kwh = _floor_kwh(model, name, store)
    pinned, pinned_kw, idle_kwh = _unsteered(model, name, store, start_kwh, kept, floor_kwh)
    charge_max_kw = np.clip(now.charge_max_kw, 0, store.charge_max_kw)
    discharge_max_kw = np.clip(now.discharge_max_kw, 0, store.discharge_max_kw)
    charge = model.steerable(charge_max_kw, pinned, np.maximum(-pinned_kw, 0))
    discharge = model.steerable(discharge_max_kw, pinned, np.maximum(pinned_kw, 0))
    model.exclude(charge, discharge)
    inside, level = _level(model, store, start_kwh, (floor_kwh, idle_kwh), charge, discharge)
    stored = multiply(model.hours * store.charge_efficiency, charge)
    released = multiply(model.hours / store.discharge_efficiency, discharge)
    carried_kwh = at_first(kept[0] * start_kwh, model.steps)
    model.level_rows[name] = model.require(change(kept) @ level + released - stored == carried_kwh)
    if now.taper_soc < 1 and not pinned.any():
        # The room at the middle of the step sets the power.
        room_kwh = store.capacity_kwh - level + stored / 2
        model.require((1 - now.taper_soc) * store.capacity_kwh * charge <= store.charge_max_kw * room_kwh)

    output = discharge - charge
    model.inject(name, store.main_bus, output, forced=bool(pinned_kw.any()))
    rows = model.add_output(level)
    model.reports[name]["soc"] = lambda values: values[:, rows] / store.capacity_kwh
    model.add_cost("cost", name, "charging", charge, store.charge_cost)
    model.add_cost("cost", name, "discharging", discharge, store.discharge_cost)
    _break_ties(model, charge, discharge)
    if model.is_electric(store.bus) and model.site.grid and model.site.grid.charges_demand:
        efficiency, band_kwh = store.discharge_efficiency, store.max_soc * store.capacity_kwh - floor_kwh[-1]
        # A lossy store, such as hydrogen, is seldom worth filling.
        usual_share = (store.charge_efficiency * efficiency) ** 2
        ratings = usual_share * efficiency * band_kwh, store.charge_max_kw, store.discharge_max_kw
        spare_kwh = efficiency * max(start_kwh - floor_kwh[0], 0.0)
        model.pooled.append(PooledStore(efficiency * (inside - floor_kwh), spare_kwh, ratings))
    _add_end_condition(model, name, store, now.soc, level, inside[-1] - floor_kwh[-1])
    if store.forms_grid and model.is_electric(store.bus) and discharge_max_kw:
        model.formed_anyway |= ~pinned
    if not (store.forms_grid and model.is_island):
        model.non_anticipative(store.bus, output)
    if isinstance(store, SupportingStore) and store.offers_reserve and model.counts_reserve_on(store.bus):
        reserve = model.reserves[name] = model.variable(np.where(pinned, 0, np.inf))
        model.require(reserve + output <= np.where(pinned, np.abs(pinned_kw), discharge_max_kw))
        lasting_h = model.site.reserve.duration_h / store.discharge_efficiency
        model.require(lasting_h * reserve <= inside - floor_kwh)


def _break_ties(model: Model, charge: Expression, discharge: Expression) -> None:
    lead_h = (model.grid.edges_s[1:] - model.grid.start_s) / 3600 * model.problem.rolling
    model.tie_break(charge, TIE_BREAK_PER_H_OF_DELAY * lead_h * (lead_h < SAME_WINDOW_H))
    model.tie_break(discharge, 1.0 + TIE_BREAK_PER_H_OF_DELAY * lead_h)


def _floor_kwh(model: Model, name: str, store: Store) -> Floats:
    """Return the bottom of the band in each step. On the grid, that is the backup reserve."""
    floor_soc = np.full(model.steps, store.min_soc if model.is_island else store.grid_floor_soc)
    if (raised := model.state.backups.get(name)) and not model.is_island:
        held = model.grid.starts_s < raised.until_s
        floor_soc[held] = np.clip(raised.soc, floor_soc[held], store.max_soc)
    if now := model.state.stores.get(name):
        floor_soc = np.maximum(floor_soc, min(now.floor_soc, now.soc, store.max_soc))
    floor_kwh: Floats = floor_soc * store.capacity_kwh
    return floor_kwh


def _unsteered(
    model: Model, name: str, store: Store, level_kwh: float, kept: Floats, floor_kwh: Floats
) -> tuple[Flags, Floats, Floats]:
    """Return the pinned steps, and the store's output and level if the planner leaves it alone."""
    pin, pinned = model.pin(name)
    wanted_kw = pin.kw(store.bus)
    output_kw, levels_kwh = np.zeros(model.steps), level_kwh * np.cumprod(kept)
    if wanted_kw:
        kwh_per_kw = model.hours * (
            1 / store.discharge_efficiency if wanted_kw > 0 else store.charge_efficiency
        )
        for step in range(model.steps):
            level_kwh *= kept[step]
            if pinned[step]:
                room_kwh = min(level_kwh - store.max_soc * store.capacity_kwh, 0.0)
                content_kwh = max(level_kwh - floor_kwh[step], 0.0)
                output_kw[step] = np.clip(
                    wanted_kw, room_kwh / kwh_per_kw[step], content_kwh / kwh_per_kw[step]
                )
            level_kwh -= output_kw[step] * kwh_per_kw[step]
            levels_kwh[step] = level_kwh
    return pinned, output_kw, levels_kwh


def _level(
    model: Model,
    store: Store,
    start_kwh: float,
    levels_kwh: tuple[Floats, Floats],
    charge: Expression,
    discharge: Expression,
) -> tuple[Expression, Expression]:
    """Return the level within the band, and the true one. Only the start or losses make them differ.

    `levels_kwh` are the bottom of the band, and the level if the store is left alone.
    """
    (low_kwh, idle_kwh), high_kwh = levels_kwh, store.max_soc * store.capacity_kwh
    level = inside = model.variable(high_kwh, low_kwh)
    recovering = _recovery_steps(model, store, start_kwh < low_kwh[0])
    weight = penalty_weight(Priority.STORE_BAND) * model.shares_of_day * ~recovering
    for sign, beyond_kwh, further in ((-1, low_kwh - idle_kwh, discharge), (1, idle_kwh - high_kwh, charge)):
        if (beyond_kwh > 0).any():
            beyond = model.slack(weight, np.maximum(beyond_kwh, 0))
            model.tie_break(beyond, 5.0 * recovering)
            level = level + sign * beyond
            model.complementary(further, beyond)
    return inside, level


def _recovery_steps(model: Model, store: Store, starts_low: bool) -> Flags:
    """Return the steps in which a store that starts below its band may stay there unpenalised.

    It gets this time only where charging at once could set a new peak or shed load at its price.
    """
    grid = model.site.grid
    sets_peak = bool(grid and grid.charges_demand and model.is_electric(store.bus))
    supplies = (supply for each in model.supplies.values() for supply in each if supply.bus == store.bus)
    sheds_load = any(supply.origin is Origin.LOST_LOAD for supply in supplies)
    may_wait = starts_low and (sets_peak or sheds_load)
    back_by_s = min(model.grid.start_s + RETURN_H * 3600 * may_wait, model.grid.end_s)
    return model.grid.edges_s[1:] < back_by_s


def _add_end_condition(
    model: Model, name: str, store: Store, start_soc: float, level: Expression, spare_kwh: Expression
) -> None:
    final_soc = store.final_soc
    if final_soc is None and not model.problem.rolling:
        final_soc = min(start_soc, store.max_soc)
    if final_soc:
        missing = model.slack(penalty_weight(Priority.FINAL_LEVEL), size=1)
        model.require(level[-1:] + missing >= final_soc * store.capacity_kwh)
        model.report_shortfall(name, "final level not reached", missing)
    if model.problem.rolling:
        band_kwh = store.max_soc * store.capacity_kwh - _floor_kwh(model, name, store)[-1]
        shares = terminal_shares(
            model.problem.scenario_set.past, _figures(model, store, band_kwh), model.grid.end_s
        )
        wear = store.discharge_cost * (model.site.planning.objective != "emissions")
        value = (
            np.maximum(shares * terminal_price(model, store.main_bus) - wear, 0) * store.discharge_efficiency
        )
        slices = model.variable(band_kwh * np.diff(EDGES), size=len(shares))
        model.require(slices.sum() <= spare_kwh)
        model.add_cost_each("terminal", name, "", slices, -value)
        model.add_cost_each("tie_break", name, "", slices, -3.0)


def _figures(model: Model, store: Store, band_kwh: float) -> StoreFigures:
    site, pool = model.site, pool_of(model.site, store.bus)
    all_kw = sum(each.discharge_max_kw for each in site.of(Store).values() if pool_of(site, each.bus) == pool)
    grid = site.grid if pool == POWER and not model.is_island else None
    may_buy = not isinstance(store, SupportingStore) or store.may_charge_from_grid
    may_sell = not isinstance(store, SupportingStore) or store.may_export
    return StoreFigures(
        pool,
        store.discharge_max_kw / (all_kw or 1.0),
        round(band_kwh, 3),
        store.charge_max_kw,
        store.discharge_max_kw,
        store.charge_efficiency,
        store.discharge_efficiency,
        store.loss_per_h,
        supply_max_kw=grid.import_limit_kw * may_buy if grid else 0.0,
        export_max_kw=grid.export_limit_kw * may_sell if grid else 0.0,
        has_tariff=grid is not None and site.planning.objective != "emissions",
    )
