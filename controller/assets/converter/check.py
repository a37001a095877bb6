"""Checks a unit's region, flows, ramps and minimum times, and costs it by its true curves."""

from collections import Counter

import numpy as np

from controller.assets.converter.settings import AnyUnit, Chp, Converter, HeatPump, Unit
from controller.network.topology import HEAT, POWER
from controller.planning.check.checker import TOLERANCE, PlanChecker, before
from controller.planning.state import LONG_H, UnitHours, UnitState
from controller.series.timegrid import Floats
from controller.site.model import Site
from controller.site.region import Point, edges, heat_at
from controller.site.series import Constant


def check_asset(checker: PlanChecker, name: str, unit: AnyUnit | Converter) -> None:
    initial, on = unit.initial, checker.plan.assets[name]["on"]
    for_h = LONG_H if initial.for_h is None else initial.for_h
    now = checker.state.units.get(name, UnitState(unit.initially_running, for_h, initial.power_kw))
    checker.require(name, "on is not one 0 or 1 for all scenarios", (on == on[0]) & ((on == 0) | (on == 1)))
    _check_switching(checker, name, unit, now, on[0] == 1)

    flows_kw = {bus: checker.output_kw(name, bus) for bus in unit.buses}
    if unit.start_heat_loss_kwh or unit.stop_heat_gain_kwh:
        switched, warmed = on - before(on, now.running), unit.heat_side or HEAT
        switching_kwh = unit.stop_heat_gain_kwh * (switched < 0) - unit.start_heat_loss_kwh * (switched > 0)
        flows_kw[warmed] = checker.output_kw(name, warmed) - switching_kwh / checker.hours
    kw = flows_kw[unit.main_bus]
    side_kw = flows_kw[unit.heat_bus] if isinstance(unit, Chp) else np.zeros(checker.shape)
    for bus, wanted_kw in _following_kw(checker, name, unit, kw).items():
        checker.equal(name, f"its {bus} does not match its {unit.main_bus}", flows_kw[bus], wanted_kw)

    rated_kw = _rated_kw(checker, name, unit)
    _check_output(checker, name, unit, on == 1, (kw, side_kw), rated_kw)
    _check_ramp(checker, name, unit, now, on, kw, rated_kw)
    headroom_kw = (rated_kw * on - kw) * ~checker.pin(name)[1] * getattr(unit, "offers_reserve", False)
    checker.within(name, "cannot deliver its reserve", checker.column(name, "reserve_kw"), 0, headroom_kw)
    if unit.main_bus == POWER:
        checker.units.append(name)
    if unit.forms_grid:
        checker.forming.append((on[0] == 1, True))

    power_kw, heat_kw = (kw.clip(min=0), side_kw) if unit.axis == "power" else (side_kw, kw.clip(min=0))
    checker.enter(
        "cost", checker.kwh(unit.fuel_per_h(power_kw, heat_kw, on) * checker.series(name, "fuel_price"))
    )
    for account, curve in (("cost", unit.cost), ("co2", unit.emission), ("so2", unit.so2), ("nox", unit.nox)):
        checker.enter_per_h(account, curve.per_h(power_kw, heat_kw, on))
    if unit.bonus:
        checker.enter("cost", -checker.kwh(kw.clip(min=0) * checker.series(name, "bonus.own_use")))
    if unit.yearly_budget:
        used = on if unit.yearly_budget.full_load_h is None else kw.clip(min=0) / unit.supply_kw
        _check_budget(checker, name, unit, unit.yearly_budget.hours, used)


def _check_budget(checker: PlanChecker, name: str, unit: Unit, budget_h: float, used: Floats) -> None:
    """Expect a shortfall of the rated energy for each hour beyond the budget."""
    now = checker.state.hours.get(name, UnitHours(spent_h=unit.initial.budget_spent_h or 0.0))
    years = np.array([moment.year for moment in checker.grid.local])
    for year in set(years.tolist()):
        spent_h = min(now.spent_h, budget_h) if year == (now.year or years[0]) else 0.0
        beyond_h = spent_h + checker.kwh(used * (years == year)) - budget_h - 1e-6
        checker.expect_shortfall(name, beyond_h * unit.supply_kw)


def as_wired(unit: AnyUnit | Converter, writable: frozenset[str], site: Site) -> AnyUnit | Converter:
    """Fix the output of a unit that can only be switched. One that may have to hold an island stays free."""
    if unit.forms_grid or not unit.is_only_switched(writable, site.carriers):
        return unit
    fixed_kw = unit.min_kw or unit.supply_kw
    if isinstance(unit, Chp):
        return unit.model_copy(update={"region": [(fixed_kw, heat_at(unit.region, fixed_kw, 0.0))]})
    if not isinstance(unit, Converter):
        return unit.model_copy(update={"min_kw": fixed_kw, "max_kw": fixed_kw})
    if unit.max_kw.extremes[0] != unit.max_kw.extremes[1]:
        # No one output would fit a rating that changes over time.
        return unit
    return unit.model_copy(update={"min_kw": fixed_kw, "max_kw": Constant(value=fixed_kw), "reverse": None})


def _rated_kw(checker: PlanChecker, name: str, unit: AnyUnit | Converter) -> Floats:
    if not isinstance(unit, Converter):
        return np.full(checker.shape, unit.max_kw)
    max_kw = checker.series(name, "max_kw")
    gives = (checker.series(name, "efficiency") > 0) & (max_kw >= (unit.min_kw if unit.reverse else 0))
    return np.where(gives, max_kw, 0.0)


def _reverse_kw(unit: AnyUnit | Converter) -> float:
    return unit.reverse.max_kw if isinstance(unit, Converter) and unit.reverse else 0.0


def _following_kw(
    checker: PlanChecker, name: str, unit: AnyUnit | Converter, kw: Floats
) -> dict[str, Floats]:
    """Return the flows that follow from the net main output, which rules out running both ways at once."""
    if isinstance(unit, HeatPump):
        return {unit.bus: -kw / np.maximum(checker.series(name, "cop"), 0.1)}
    if not isinstance(unit, Converter):
        return {}
    returned = unit.reverse.efficiency if unit.reverse else 0.0
    input_kw = -kw * np.where(kw > 0, 1 / np.maximum(checker.series(name, "efficiency"), 1e-3), returned)
    flows_kw = {bus: share * kw.clip(min=0) for bus, share in unit.by_products.items()}
    return flows_kw | {unit.input: input_kw + flows_kw.get(unit.input, 0.0)}


def _check_switching(checker: PlanChecker, name: str, unit: Unit, now: UnitState, on: np.ndarray) -> None:
    pin, pinned = checker.pin(name)
    checker.require(name, "ignores its pin", ~pinned | (on == any(pin.flows_kw.values())))
    barred = np.zeros(len(on), dtype=bool)
    if unit.available:
        barred = (checker.series(name, "available").min(axis=0) <= 0) & ~pinned
    checker.require(name, "runs while it is not available", ~(on & barred))
    barred_s = checker.grid.starts_s[barred]
    running, since_s = now.running, checker.grid.start_s - now.for_h * 3600
    starts = Counter({int(checker.grid.days[0]): now.starts_today})
    for is_on, is_pinned, time_s, day in zip(
        on.tolist(), pinned.tolist(), checker.grid.starts_s.tolist(), checker.grid.days.tolist(), strict=True
    ):
        if is_on != running:
            lasted_h = (time_s - since_s) / 3600
            least_h = unit.min_up_h if running else unit.min_down_h
            # Only a run that the plan did not choose may end early because the unit is not available.
            was_given = since_s < pin.until_s or (now.running and since_s <= checker.grid.start_s)
            is_forced = is_pinned or (time_s in barred_s and was_given)
            checker.require(name, "switches before its minimum time", is_forced or lasted_h >= least_h - 2e-6)
            is_cold = unit.cold_start and lasted_h > unit.cold_start.after_h + 1e-6
            start_cost = unit.cold_start.cost if unit.cold_start and is_cold else unit.start_cost
            checker.enter("cost", start_cost if is_on else unit.stop_cost)
            starts[day] += is_on
            if is_on and unit.max_starts_per_day is not None and not (is_pinned or unit.must_run):
                checker.require(name, "starts too often", starts[day] <= unit.max_starts_per_day)
            running, since_s = is_on, time_s
        if unit.must_run and not (is_on or is_pinned):
            has_no_time = ((time_s <= barred_s) & (barred_s < time_s + max(unit.min_up_h * 3600, 1))).any()
            is_resting = time_s - since_s < unit.min_down_h * 3600
            checker.require(name, "is off though it must run", is_resting or has_no_time)


def _check_output(
    checker: PlanChecker,
    name: str,
    unit: AnyUnit | Converter,
    on: np.ndarray,
    outputs_kw: tuple[Floats, Floats],
    rated_kw: Floats,
) -> None:
    """Check the main output and, for a CHP unit, the heat beside it."""
    (pin, pinned), (kw, side_kw) = checker.pin(name), outputs_kw
    steered, reverses = on & ~pinned, isinstance(unit, Converter) and unit.reverse is not None
    fixed_kw = pin.kw(unit.main_bus) if reverses else max(pin.kw(unit.main_bus), 0)
    checker.equal(name, "its output ignores off or a pin", np.where(steered, 0, kw - fixed_kw * pinned), 0)
    if isinstance(unit, Chp):
        off_kw = np.where(steered, 0, side_kw - pin.kw(unit.heat_bus) * pinned)
        checker.equal(name, "its heat ignores off or a pin", off_kw, 0)
        checker.require(name, "outside its region", ~steered | _in_region(unit.region, kw, side_kw))
    else:
        low_kw = np.where(reverses & (kw <= TOLERANCE), -_reverse_kw(unit), rated_kw.clip(max=unit.min_kw))
        checker.within(name, "outside its range", np.where(steered, kw, low_kw), low_kw, rated_kw)


def _in_region(region: list[Point], power_kw: Floats, heat_kw: Floats) -> np.ndarray:
    """Say which points lie inside the region, by their winding number, or on its edge."""
    points = power_kw + 1j * heat_kw
    winding, on_edge = np.zeros(points.shape), np.zeros(points.shape, dtype=bool)
    for one, other in edges(region):
        start, end = complex(*one), complex(*other)
        winding += np.angle((end - points) * np.conj(start - points))
        along = np.clip(((points - start) / (end - start or 1)).real, 0, 1)
        on_edge |= np.abs(start + along * (end - start) - points) <= TOLERANCE
    inside: np.ndarray = on_edge | (np.abs(winding) > np.pi)
    return inside


def _check_ramp(
    checker: PlanChecker,
    name: str,
    unit: AnyUnit | Converter,
    now: UnitState,
    on: Floats,
    kw: Floats,
    rated_kw: Floats,
) -> None:
    if unit.ramp_kw_per_h is None:
        return
    pinned, middles_h = checker.pin(name)[1], np.cumsum(checker.hours) - checker.hours / 2
    earlier_kw, was_unsteered = before(kw, now.output_kw or 0), np.append(True, pinned[:-1])
    in_range_kw = np.clip(earlier_kw, -_reverse_kw(unit) or unit.min_kw, rated_kw.max())
    ramps = on * before(on, now.running and now.output_kw is not None) * ~pinned
    # A pin that keeps the unit on at no output gives no level to ramp from.
    ramps = ramps * ~(np.append(False, pinned[:-1]) & (earlier_kw == 0))
    change_kw = np.abs(kw - np.where(was_unsteered, in_range_kw, earlier_kw)) * ramps
    reach_kw = unit.ramp_kw_per_h * np.diff(middles_h, prepend=-middles_h[0])
    if _reverse_kw(unit) or np.ptp(rated_kw):
        checker.expect_shortfall(name, checker.kwh(np.maximum(change_kw - reach_kw, 0)))
    else:
        checker.within(name, "ramps too fast", change_kw, high=reach_kw)
