"""Checks that each car keeps to its charger, stay and battery, and that missing energy is reported."""

from collections import defaultdict

import numpy as np

from controller.assets.ev.assignment import car_phases, spread_phases
from controller.assets.ev.settings import EvChargers
from controller.network.topology import EXPORT, IMPORT
from controller.planning.check.checker import PlanChecker, before
from controller.planning.state import Car
from controller.series.timegrid import Floats


def check_asset(checker: PlanChecker, name: str, park: EvChargers) -> None:
    pin, pinned = checker.pin(name)
    drawn_kw = pin.kw(park.bus) * pinned - checker.output_kw(name, park.bus)
    stays: dict[str, list[Car]] = defaultdict(list)
    for car in checker.state.cars.get(name, ()):
        if _is_planned(checker, car):
            stays[car.id].append(car)
    by_car = {id_: checker.plan.cars.get(name, {}).get(id_, np.zeros(checker.shape)) for id_ in stays}
    checker.equal(
        name, "its cars do not add up", drawn_kw, sum(by_car.values(), checker.column(name, "expected_kw"))
    )
    _load_phases(checker, name, park, by_car)

    unsteered_kw, busy = np.zeros(checker.shape), checker.column(name, "expected_kw") / park.max_kw
    for id_, kw in by_car.items():
        by_hand = checker.pin(id_)[1]
        unsteered_kw = unsteered_kw + kw * by_hand
        busy = busy + np.maximum(kw / park.max_kw, -kw / (park.discharge_max_kw or 1)) * ~by_hand
        _check_charger(checker, park, stays[id_], kw, by_hand)
        checker.expect_shortfall(name, _missing_kwh(checker, park, stays[id_], kw))
        checker.enter("cost", park.discharge_cost * checker.kwh(np.maximum(-kw, 0)))
    feeder_kw = np.inf if park.total_max_kw is None else park.total_max_kw
    checker.within(
        name, "beyond its feeder's limit", np.abs(drawn_kw), high=np.maximum(feeder_kw, unsteered_kw)
    )
    checker.within(
        name, "serves too many cars at once", busy, high=min(park.count, park.max_active or park.count)
    )
    v2g_kw = len(stays) * park.discharge_max_kw
    checker.within(
        name, "cannot deliver its reserve", checker.column(name, "reserve_kw"), 0, drawn_kw + v2g_kw
    )


def _load_phases(checker: PlanChecker, name: str, park: EvChargers, by_car: dict[str, Floats]) -> None:
    """Tell the checker which phases each car loads while it charges, and while it discharges."""
    pin, pinned = checker.pin(name)
    cars = [car for car in checker.state.cars.get(name, ()) if _is_planned(checker, car)]
    unassigned_kw = checker.column(name, "expected_kw"), np.zeros(checker.shape) - pin.kw(park.bus) * pinned
    parts = checker.phase_parts[name] = []
    for direction in (IMPORT, EXPORT):
        phases, spread = car_phases(park, cars, direction), spread_phases(park, direction)
        drawn = [*((kw, phases[id_]) for id_, kw in by_car.items()), *((kw, spread) for kw in unassigned_kw)]
        parts += [(np.where(direction * kw > 0, -kw, 0.0), loaded) for kw, loaded in drawn]


def _is_planned(checker: PlanChecker, car: Car) -> bool:
    return car.arrival_s < checker.grid.end_s and car.departure_s > checker.grid.start_s


def _check_charger(
    checker: PlanChecker, park: EvChargers, stays: list[Car], kw: Floats, by_hand: np.ndarray
) -> None:
    low_kw = high_kw = np.zeros(len(checker.grid))
    for car in stays:
        present = checker.grid.overlap(car.arrival_s, car.departure_s)
        high_kw = high_kw + present * min(park.max_kw, np.inf if car.max_kw is None else car.max_kw)
        if car.capacity_kwh and car.soc is not None:
            low_kw = low_kw - present * park.discharge_max_kw
    car = stays[0]
    checker.within(car.id, "beyond its charger or its stay", kw * ~by_hand, low_kw, high_kw)
    if len(stays) == 1 and car.capacity_kwh and car.soc is not None:
        start_kwh = car.soc * car.capacity_kwh
        level_kwh = start_kwh + np.cumsum(_stored_kw(park, kw) * checker.hours, axis=1)
        floor_kwh = np.minimum(park.min_soc * car.capacity_kwh, before(level_kwh, start_kwh))
        ceiling_kwh = max(park.max_soc, car.soc) * car.capacity_kwh
        checker.within(car.id, "its battery leaves its band", level_kwh, floor_kwh, ceiling_kwh)


def _stored_kw(park: EvChargers, kw: Floats) -> Floats:
    return np.where(kw > 0, kw * park.charge_efficiency, kw / park.discharge_efficiency)


def _missing_kwh(checker: PlanChecker, park: EvChargers, stays: list[Car], kw: Floats) -> Floats:
    owed_kwh = sum(max(car.owed_kwh, 0) for car in stays)
    left_kwh = owed_kwh - checker.kwh(_stored_kw(park, kw)) / park.charge_efficiency
    checker.require(
        stays[0].id,
        "gets more than it asked for, or loses energy",
        np.abs(left_kwh - owed_kwh / 2) <= owed_kwh / 2 + 1e-3,
    )
    after_h = sum(max(car.departure_s - checker.grid.end_s, 0) for car in stays) / 3600
    return left_kwh - park.max_kw * after_h
