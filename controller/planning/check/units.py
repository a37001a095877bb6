"""A unit keeps to its region, ramps and minimum times, and is costed by its true curves."""

from collections import Counter

import numpy as np

from controller.assets.converter.settings import AnyUnit, Chp, Generator, HeatPump
from controller.planning.check.audit import TOLERANCE, Audit, before
from controller.planning.state import LONG_H, UnitState
from controller.series.timegrid import Floats
from controller.site.region import Point, edges


def check_unit(audit: Audit, name: str, unit: AnyUnit) -> None:
    initial, on = unit.initial, audit.plan.assets[name]["on"]
    for_h = LONG_H if initial.for_h is None else initial.for_h
    now = audit.state.units.get(name, UnitState(unit.initially_running, for_h, initial.power_kw))
    audit.require(name, "on is not one 0 or 1 for all scenarios", (on == on[0]) & ((on == 0) | (on == 1)))
    _check_switching(audit, name, unit, now, on[0] == 1)

    switched = on - before(on, now.running)
    switching_kwh = unit.stop_heat_gain_kwh * (switched < 0) - unit.start_heat_loss_kwh * (switched > 0)
    power_kw = audit.output_kw(name, "power") if unit.main_bus == "power" else np.zeros(audit.shape)
    heat_kw = (
        audit.column(name, "heat_kw") + audit.column(name, "excess_heat_kw") - switching_kwh / audit.hours
    )
    if isinstance(unit, HeatPump):
        cop = np.maximum(audit.series(name, "cop"), 0.1)
        audit.equal(name, "its power does not match its heat", -audit.output_kw(name, "power") * cop, heat_kw)
    _check_output(audit, name, unit, on == 1, power_kw, heat_kw)
    _check_ramp(audit, name, unit, now, on, power_kw if unit.main_bus == "power" else heat_kw)
    offers = isinstance(unit, Generator | Chp) and unit.offers_reserve
    headroom_kw = (unit.max_kw * on - power_kw) * ~audit.pin(name)[1] * offers
    audit.within(name, "cannot deliver its reserve", audit.column(name, "reserve_kw"), 0, headroom_kw)

    audit.enter("cost", audit.kwh(unit.fuel.per_h(power_kw, heat_kw, on) * audit.series(name, "fuel_price")))
    for account, curve in (("cost", unit.cost), ("co2", unit.emission), ("so2", unit.so2), ("nox", unit.nox)):
        audit.enter_per_h(account, curve.per_h(power_kw, heat_kw, on))


def _check_switching(audit: Audit, name: str, unit: AnyUnit, now: UnitState, on: np.ndarray) -> None:
    pin, pinned = audit.pin(name)
    audit.require(name, "ignores its pin", ~pinned | (on == bool(pin.power_kw or pin.heat_kw)))
    running, since_s = now.running, audit.grid.start_s - now.for_h * 3600
    starts = Counter({int(audit.grid.days[0]): now.starts_today})
    for is_on, is_pinned, time_s, day in zip(
        on.tolist(), pinned.tolist(), audit.grid.starts_s.tolist(), audit.grid.days.tolist(), strict=True
    ):
        if is_on != running:
            lasted_h = (time_s - since_s) / 3600
            least_h = unit.min_up_h if running else unit.min_down_h
            audit.require(name, "switches before its minimum time", is_pinned or lasted_h >= least_h - 2e-6)
            is_cold = unit.cold_start and lasted_h > unit.cold_start.after_h + 1e-6
            start_cost = unit.cold_start.cost if unit.cold_start and is_cold else unit.start_cost
            audit.enter("cost", start_cost if is_on else unit.stop_cost)
            starts[day] += is_on
            if is_on and unit.max_starts_per_day is not None and not (is_pinned or unit.must_run):
                audit.require(name, "starts too often", starts[day] <= unit.max_starts_per_day)
            running, since_s = is_on, time_s
        if unit.must_run and not (is_on or is_pinned):
            audit.require(name, "is off though it must run", time_s - since_s < unit.min_down_h * 3600)


def _check_output(
    audit: Audit, name: str, unit: AnyUnit, on: np.ndarray, power_kw: Floats, heat_kw: Floats
) -> None:
    pin, pinned = audit.pin(name)
    steered = on & ~pinned
    for kw, fixed_kw in (
        (power_kw, pin.power_kw * (unit.main_bus == "power")),
        (heat_kw, pin.heat_kw * (unit.type != "generator")),
    ):
        audit.equal(name, "its output ignores off or a pin", np.where(steered, 0, kw - fixed_kw * pinned), 0)
    if isinstance(unit, Chp):
        audit.require(name, "outside its region", ~steered | _in_region(unit.region, power_kw, heat_kw))
    else:
        audit.within(
            name,
            "outside its range",
            np.where(steered, power_kw + heat_kw, unit.min_kw),
            unit.min_kw,
            unit.max_kw,
        )


def _in_region(region: list[Point], power_kw: Floats, heat_kw: Floats) -> np.ndarray:
    """By winding number, or on an edge."""
    points = power_kw + 1j * heat_kw
    winding, on_edge = np.zeros(points.shape), np.zeros(points.shape, dtype=bool)
    for one, other in edges(region):
        start, end = complex(*one), complex(*other)
        winding += np.angle((end - points) * np.conj(start - points))
        along = np.clip(((points - start) / (end - start or 1)).real, 0, 1)
        on_edge |= np.abs(start + along * (end - start) - points) <= TOLERANCE
    inside: np.ndarray = on_edge | (np.abs(winding) > np.pi)
    return inside


def _check_ramp(audit: Audit, name: str, unit: AnyUnit, now: UnitState, on: Floats, kw: Floats) -> None:
    if unit.ramp_kw_per_h is None:
        return
    middles_h = np.cumsum(audit.hours) - audit.hours / 2
    earlier_kw = np.clip(before(kw, now.output_kw or 0), unit.min_kw, unit.max_kw)
    ramps = on * before(on, now.running and now.output_kw is not None) * ~audit.pin(name)[1]
    reach_kw = unit.ramp_kw_per_h * np.diff(middles_h, prepend=-middles_h[0])
    audit.within(name, "ramps too fast", np.abs(kw - earlier_kw) * ramps, high=reach_kw)
