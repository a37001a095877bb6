"""Weighs the risks of a demand charge that a few scenarios over one day cannot show.

The rest of the period may need a higher peak anyway. So a rise now costs its price only with the chance
that nothing later would have caused it, which the site's recent days and the forecast's error paths tell.

A rare jump in demand, or a long calm, may find the stores empty. So every error path, with its tails intact,
is met by the rule of `peak_shaving`. The expected cost of the peak falls with the stored energy, and that
slope is the price of a reserve in each step.
"""

from typing import NamedTuple

import numpy as np

from controller.forecast.scenario_set import ErrorPaths, Past
from controller.forecast.timeline import DAY, SLOT_S
from controller.network.topology import POWER
from controller.planning.builder import Expression
from controller.planning.kinds import Origin
from controller.planning.model import Model, PeakTerm, SwitchedUnit, summing, total
from controller.planning.peak_shaving import NO_OUTAGE, Courses, Outage, PeakShaving, Pool
from controller.planning.program import Flags
from controller.series.timegrid import Floats
from drivers.times import DAY_S

CONTINUED_DAYS = 2
"""How far the paths are carried on beyond the horizon."""
RESERVE_EDGES = np.array([0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1])
"""Divides the stores' capacity into slices, each with one price."""
LEAST_PRICE_SHARE = 1e-5
EARLY_H = 2.0
"""A jump may come this much earlier than it did."""
NEAR_WEIGHT, FAR_WEIGHT, END_WEIGHT = 0.5, 2.0, 0.5
"""How often the risk counts: until the next plan, over each day after that, and at the horizon's end."""
REPLAN_H = 0.25
"""A unit that is off is started only by a new plan, which may be this far away."""
HALF_LIFE_DAYS = 14.0
USUAL_FULLNESS = 0.5
"""Stores that also follow prices are about this full when a spell of high demand begins."""
LATE_FACTOR = 2.5
"""A rise that is put off until the stores run low ends about this many times as high as a timely one."""
LEAST_CHANCE = 0.05
"""No rise is taken to be free, since the recent days may mislead."""
RISE_PIECES = 12


class RiseCost(NamedTuple):
    """What a higher peak adds to the period's expected bill, in straight pieces from the paid peak on."""

    edges_kw: Floats
    prices: Floats
    """For each piece. The last has no end."""

    def at(self, peaks_kw: Floats) -> Floats:
        costs = np.append(0.0, np.cumsum(np.diff(self.edges_kw) * self.prices[:-1]))
        beyond_kw = np.maximum(peaks_kw - self.edges_kw[-1], 0.0)
        return np.asarray(np.interp(peaks_kw, self.edges_kw, costs) + self.prices[-1] * beyond_kw)


def add_peak_risks(model: Model) -> None:
    paths = model.problem.scenario_set.paths
    if paths is None or not model.peaks or model.is_island or model.site.planning.objective == "emissions":
        return
    ratings = np.sum([(0, 0, 0), *(store.ratings for store in model.pooled)], axis=0).tolist()
    units_kw = _units_kw(model)
    pool = Pool(ratings[0], ratings[1], ratings[2], sum(units_kw.values()))
    switched = [(kw, model.switched[name]) for name, kw in units_kw.items() if name in model.switched]
    outages = [NO_OUTAGE, *([_outage(switched)] if switched else [])]
    starts_h, stored_kwh = (model.grid.edges_s - model.grid.start_s) / 3600, RESERVE_EDGES * pool.capacity_kwh
    prices = np.zeros((len(outages), model.steps, len(stored_kwh) - 1))
    for peak in (peak for peak in model.peaks if peak.price):
        shaving = PeakShaving(_courses_ahead(model, paths, peak), starts_h, pool, peak.window_h)
        # What a path causes even with full stores, no reserve can save.
        anyway_kw = shaving.least_kw(pool.capacity_kwh).max(axis=1).clip(min=peak.paid_kw)
        from_now_kw = shaving.least_kw(sum(store.start_kwh for store in model.pooled))[:, 0]
        cost = _rise_cost(model, peak, pool, np.maximum(anyway_kw, from_now_kw), paths.probabilities)
        if len(cost.edges_kw) > 1:
            paid_anyway = model.variable(np.diff(cost.edges_kw), size=len(cost.edges_kw) - 1)
            model.require(paid_anyway.sum() <= peak.rise)
            model.add_cost_each("terminal", peak.asset, "", paid_anyway, cost.prices[:-1] - peak.price)
        for own, outage in zip(prices, outages, strict=True) if pool.capacity_kwh else ():
            peaks_kw = _soon(shaving.late_kw(stored_kwh, anyway_kw, outage), starts_h)
            slopes = -np.diff(cost.at(peaks_kw) @ paths.probabilities, axis=1) / np.diff(stored_kwh)
            own += slopes * (slopes > LEAST_PRICE_SHARE * peak.price) * _step_weights(model)[:, None]
    if prices.any():
        held_kwh = total([store.kwh for store in model.pooled])
        _add_reserve(model, held_kwh, np.diff(stored_kwh), prices[0])
        if switched:
            # The stores must also bridge a restart. That risk falls away with the share of units that run.
            running = total([kw / outages[1].kw * pool.capacity_kwh * unit.on for kw, unit in switched])
            _add_reserve(model, held_kwh + running, np.diff(stored_kwh), (prices[1] - prices[0]).clip(min=0))


def _outage(switched: list[tuple[float, SwitchedUnit]]) -> Outage:
    kw = sum(kw for kw, _ in switched)
    return Outage(kw, REPLAN_H + sum(own_kw * unit.restart_h for own_kw, unit in switched) / kw)


def _units_kw(model: Model) -> dict[str, float]:
    """Return the power that each unit can make from something other than power."""
    return {
        name: kw
        for name, supplies in model.supplies.items()
        for supply in supplies
        if supply.origin is Origin.UNIT
        and model.is_electric(supply.bus)
        and not any(map(model.is_electric, supply.inputs))
        and 0 < (kw := model.site.assets[name].supply_kw) < np.inf
    }


def _courses_ahead(model: Model, paths: ErrorPaths, peak: PeakTerm) -> Courses:
    """Return the error paths over the horizon, each followed by an earlier day from the same time on."""
    past, grid, net_kw = model.problem.scenario_set.past, model.grid, paths.net_kw
    edges_h, applies = (grid.edges_s - grid.start_s) / 3600, np.broadcast_to(peak.applies, net_kw.shape)
    slots = int(min(CONTINUED_DAYS * DAY_S, peak.end_s - grid.end_s) // SLOT_S)
    if past is None or POWER not in past.net_kw or slots <= 0:
        return Courses(edges_h, net_kw, applies)
    first, days = round((grid.end_s - past.start_s) / SLOT_S) % DAY, past.days - CONTINUED_DAYS - 1
    taken = (first + DAY * (days - 1 - np.arange(len(net_kw)) % days))[:, None] + np.arange(slots)
    return Courses(
        np.append(edges_h, edges_h[-1] + np.arange(1, slots + 1) * SLOT_S / 3600),
        np.hstack([net_kw, past.net_kw[POWER][taken]]),
        np.hstack([applies, _applied(past, peak.during)[taken]]),
    )


def _applied(past: Past, during: str | None) -> Flags:
    return past.tariff[during] != 0 if during else np.ones(past.days * DAY, dtype=bool)


def _rise_cost(model: Model, peak: PeakTerm, pool: Pool, soon_kw: Floats, probabilities: Floats) -> RiseCost:
    """Price a rise by the chance that nothing later causes it. `soon_kw` is what each error path needs."""
    past, left_days = model.problem.scenario_set.past, (peak.end_s - model.grid.end_s) / DAY_S
    needed_kw, weights, exposure = np.zeros(0), np.zeros(0), 0.0
    if past and POWER in past.net_kw and left_days > 0:
        needed_kw, weights, seen_days = past.derived(_needed_peaks, pool, peak.window_h, peak.during)
        exposure = min(left_days, past.days) / seen_days
    highest_kw = max(np.quantile(soon_kw, 0.97), needed_kw.max(initial=0.0))
    if highest_kw <= peak.paid_kw + 1e-6:
        return RiseCost(np.array([peak.paid_kw]), np.array([peak.price]))
    # The pieces are finest near the paid peak, so that one faulty reading does not stretch them all.
    edges_kw = peak.paid_kw + (highest_kw - peak.paid_kw) * np.linspace(0, 1, RISE_PIECES + 1) ** 1.5
    middles_kw = (edges_kw[:-1] + edges_kw[1:])[:, None] / 2
    # This is the chance of no higher day, if such days come at a rate that is only estimated (gamma-Poisson).
    chances = (1 + exposure) ** -((needed_kw > middles_kw) @ weights / peak.highest_days)
    chances *= 1 - np.minimum(LATE_FACTOR * ((soon_kw > middles_kw) @ probabilities), 1.0)
    return RiseCost(edges_kw, peak.price * np.append(chances.clip(min=LEAST_CHANCE), 1.0))


def _needed_peaks(
    past: Past, pool: Pool, window_h: float, during: str | None
) -> tuple[Floats, Floats, float]:
    """Return the peaks that recent spells needed, their weights, and the weight of all days.

    A spell of several days counts once, by its worst.
    """
    edges_h = np.arange(past.days * DAY + 1) * SLOT_S / 3600
    courses = Courses(edges_h, past.net_kw[POWER][None], _applied(past, during)[None])
    by_slot = PeakShaving(courses, edges_h[:-1], pool, window_h).least_kw(USUAL_FULLNESS * pool.capacity_kwh)
    by_day = by_slot.reshape(past.days, DAY).max(axis=1)
    neighbours = np.pad(by_day, 1, constant_values=-np.inf)
    is_worst = (by_day >= neighbours[:-2]) & (by_day >= neighbours[2:])
    weights = 0.5 ** (np.arange(past.days)[::-1] / HALF_LIFE_DAYS)
    return by_day[is_worst], weights[is_worst], float(weights.sum())


def _soon(peaks_kw: Floats, starts_h: Floats) -> Floats:
    """Return, for the end of each step, the highest peak among the starts that follow closely."""
    ends = np.searchsorted(starts_h, starts_h + EARLY_H, side="right")
    return np.stack([peaks_kw[..., at : ends[at]].max(axis=-1) for at in range(1, len(ends))])


def _step_weights(model: Model) -> Floats:
    near = model.grid.starts_s < (model.problem.shared_until_s or -np.inf)
    weights = np.where(near, NEAR_WEIGHT / (model.hours[near].sum() or 1.0), FAR_WEIGHT / 24) * model.hours
    weights[-1] += END_WEIGHT
    return weights


def _add_reserve(model: Model, held_kwh: Expression, widths_kwh: Floats, prices: Floats) -> None:
    """Charge for each kWh that the stores lack of a slice (columns) at the end of a step (rows)."""
    step, part = prices.nonzero()
    if not step.size:
        return
    missing, by_step = model.variable(widths_kwh[part], size=step.size), summing(step, model.steps)
    model.require(by_step @ missing + held_kwh >= by_step @ widths_kwh[part])
    model.add_cost_each("terminal", model.peaks[0].asset, "", missing, prices[step, part])
