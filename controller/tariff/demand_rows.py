"""States a demand charge as rows of a plan.

Each window's mean import is at most the peak of its period. The sum of the N highest of some daily peaks
is the least value of `N * t + sum(max(peak - t, 0))` over `t`, which a linear program can state.
"""

from collections import defaultdict
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.tariff.calendar import Day, shifted
from controller.tariff.standing import Standing

if TYPE_CHECKING:
    from controller.tariff.demand import Demand
    from controller.tariff.rows import Expression, Rows


class Mean(NamedTuple):
    """A window's mean import, as `held_kw` plus weighted steps."""

    day: Day
    held_kw: float
    weights: tuple[tuple[int, float], ...]


def add_demand_charge(rows: "Rows", charge: "Demand", standing: Standing) -> None:
    terms, model = charge.terms, rows.model
    by_period: dict[str, list[Mean]] = defaultdict(list)
    for mean in _means(rows, charge, standing):
        by_period[mean.day.labels[terms.period]].append(mean)
    days = charge.calendar.split(model.grid.start_s, model.grid.end_s)
    most_kw = rows.import_max_kw + max(
        (mean.held_kw for each in by_period.values() for mean in each), default=0
    )
    most_kw += max(
        (peak.kw for each in standing.peaks.get(charge.key, {}).values() for peak in each), default=0
    )
    measured: dict[str, Expression] = {}
    for period in dict.fromkeys(day.labels[terms.period] for _, _, day in days):
        paid_kw = charge.measured_kw(standing, period)
        if not (means := by_period.get(period, [])) and not terms.ratchet:
            continue
        rise = model.variable(size=1)
        billed = measured[period] = rise + paid_kw
        if means:
            _bound_by_peaks(rows, charge, standing, means, billed)
        if terms.ratchet:
            paid_kw, rise = max(paid_kw, charge.floor_kw(standing, period)), model.variable(size=1)
            billed = rise + paid_kw
            model.require(measured[period] <= billed)
            for month in measured.keys() & charge.looks_back_on(period):
                model.require(terms.ratchet.share * measured[month] <= billed)
        if charge.is_billed(period):
            rows.charge(charge.name, rise, terms.price_per_kw, fixed_cost=rows.demand_per_kwh)
            _note_risks(rows, charge, period, rise, paid_kw)
            for block in terms.blocks:
                reach = paid_kw - block.above_kw, most_kw - block.above_kw
                excess, paid = billed - block.above_kw, max(reach[0], 0.0)
                rows.charge_excess(
                    charge.name, excess, reach, block.add, paid, fixed_cost=rows.demand_per_kwh
                )
    if terms.ratchet and model.problem.rolling:
        _foresee_ratchet(rows, charge, standing, *next(iter(measured.items())))


def _note_risks(rows: "Rows", charge: "Demand", period: str, rise: "Expression", paid_kw: float) -> None:
    terms, grid = charge.terms, rows.horizon.grid
    start_s, end_s = charge.calendar.span_of(period)
    rows.model.add_peak(
        asset=rows.asset,
        rise=rise,
        paid_kw=paid_kw,
        price=terms.price_per_kw,
        window_h=charge.window_s / 3600,
        highest_days=terms.highest_days,
        end_s=end_s,
        applies=_applies(rows, charge) & (grid.overlap(start_s, end_s) > 0),
        during=charge.during,
    )


def _applies(rows: "Rows", charge: "Demand") -> NDArray[np.bool_]:
    everywhere = np.ones(len(rows.horizon.grid), dtype=bool)
    return np.asarray(rows.horizon.series[charge.during] != 0) if charge.during else everywhere


def _means(rows: "Rows", charge: "Demand", standing: Standing) -> list[Mean]:
    """List the windows that the charge applies in. One that is covered in part has that part's mean."""
    grid, running = rows.horizon.grid, standing.windows.get(charge.key)
    applies = _applies(rows, charge)
    edges_s, means = grid.edges_s.tolist(), dict[Any, Mean]()
    step = 0
    for time_s, day_end_s, day in charge.calendar.split(grid.start_s, grid.end_s):
        while time_s < day_end_s:
            start_s, end_s = day.window_at(time_s, charge.window_s)
            held_kwh, covered_s = (
                (running.kwh, running.seen_s) if running and running.start_s == start_s else (0, 0)
            )
            end_s, seconds = min(end_s, day_end_s), []
            covered_s += end_s - time_s
            while time_s < end_s:
                until_s = min(end_s, edges_s[step + 1])
                seconds += [(step, until_s - time_s)] if applies[step] else []
                time_s, step = until_s, step + (until_s == edges_s[step + 1])
            weights = tuple((each, part_s / covered_s) for each, part_s in seconds)
            # The windows within one long step all give the same row.
            if weights or held_kwh:
                mean = Mean(day, held_kwh * 3600 / covered_s, weights or ((0, 0.0),))
                means[day.start_s, mean.held_kw, weights] = mean
    return list(means.values())


def _bound_by_peaks(
    rows: "Rows", charge: "Demand", standing: Standing, means: list[Mean], level: "Expression"
) -> None:
    """Keep `level` at or above the mean of the period's highest days."""
    model, count = rows.model, charge.terms.highest_days
    entries = [(row, step, weight) for row, mean in enumerate(means) for step, weight in mean.weights]
    windows, steps, weights = zip(*entries, strict=True)
    means_kw = rows.sums(windows, steps, weights, rows.imported) + np.array([mean.held_kw for mean in means])
    if count == 1:
        model.require(means_kw <= rows.sums(range(len(means)), [0] * len(means), 1.0, level))
        return
    days = list({mean.day.start_s: mean.day for mean in means}.values())
    known_kw = [0.0] * len(days)
    for peak in charge.peaks(standing, days[0].labels[charge.terms.period]):
        on = [at for at, day in enumerate(days) if day.start_s <= (peak.time_s or -1) < day.end_s]
        if on:
            known_kw[on[0]] = peak.kw
        else:
            known_kw.append(peak.kw)
    peaks = model.variable(low=np.array(known_kw), size=len(known_kw))
    threshold, beyond = model.variable(size=1), model.variable(size=peaks.size)
    model.require(means_kw <= rows.sums(range(len(means)), [days.index(m.day) for m in means], 1.0, peaks))
    model.require(peaks - beyond <= rows.sums(range(peaks.size), [0] * peaks.size, 1.0, threshold))
    model.require(threshold + beyond.sum() / count <= level)


def _foresee_ratchet(
    rows: "Rows", charge: "Demand", standing: Standing, month: str, measured: "Expression"
) -> None:
    """Weigh what a new peak costs in the months to come, taking each to be like one of the past."""
    ratchet, model = charge.terms.ratchet, rows.model
    assert ratchet
    past_kw = [kw for back in range(1, 13) if (kw := charge.measured_kw(standing, shifted(month, -back)))]
    coming = [shifted(month, ahead) for ahead in range(1, ratchet.lookback_months + 1)]
    coming = [each for each in coming if charge.is_billed(each) and month in charge.looks_back_on(each)]
    if not (past_kw and coming):
        return
    own_kw = [
        charge.measured_kw(standing, shifted(each, -12)) or float(np.median(past_kw)) for each in coming
    ]
    free_kw = np.maximum(own_kw, [charge.floor_kw(standing, each) for each in coming])
    beyond = model.variable(size=len(coming))
    floors = rows.sums(range(len(coming)), [0] * len(coming), ratchet.share, measured)
    model.require(floors - beyond <= free_kw)
    model.add_cost_each("terminal", rows.asset, "", beyond, charge.terms.price_per_kw)
