"""Each car stays within its charger, its stay and its battery; what it does not get is reported."""

from collections import defaultdict

import numpy as np

from controller.assets.ev.settings import EvChargers
from controller.planning.check.audit import Audit, before
from controller.planning.state import Car
from controller.series.timegrid import Floats


def check_car_park(audit: Audit, name: str, park: EvChargers) -> None:
    pin, pinned = audit.pin(name)
    drawn_kw = pin.power_kw * pinned - audit.output_kw(name, "power")
    stays: dict[str, list[Car]] = defaultdict(list)
    for car in audit.state.cars.get(name, ()):
        if car.arrival_s < audit.grid.end_s and car.departure_s > audit.grid.start_s:
            stays[car.id].append(car)
    by_car = {id_: audit.plan.cars.get(name, {}).get(id_, np.zeros(audit.shape)) for id_ in stays}
    audit.equal(
        name, "its cars do not add up", drawn_kw, sum(by_car.values(), audit.column(name, "expected_kw"))
    )

    unsteered_kw, busy = np.zeros(audit.shape), audit.column(name, "expected_kw") / park.max_kw
    for id_, kw in by_car.items():
        by_hand = audit.pin(id_)[1]
        unsteered_kw = unsteered_kw + kw * by_hand
        busy = busy + np.maximum(kw / park.max_kw, -kw / (park.discharge_max_kw or 1)) * ~by_hand
        _check_charger(audit, park, stays[id_], kw, by_hand)
        audit.owns_up(name, _missing_kwh(audit, park, stays[id_], kw))
        audit.enter("cost", park.discharge_cost * audit.kwh(np.maximum(-kw, 0)))
    feeder_kw = np.inf if park.total_max_kw is None else park.total_max_kw
    audit.within(
        name, "beyond its feeder's limit", np.abs(drawn_kw), high=np.maximum(feeder_kw, unsteered_kw)
    )
    audit.within(
        name, "serves too many cars at once", busy, high=min(park.count, park.max_active or park.count)
    )
    lendable_kw = len(stays) * park.discharge_max_kw
    audit.within(
        name, "cannot deliver its reserve", audit.column(name, "reserve_kw"), 0, drawn_kw + lendable_kw
    )


def _check_charger(audit: Audit, park: EvChargers, stays: list[Car], kw: Floats, by_hand: np.ndarray) -> None:
    low_kw = high_kw = np.zeros(len(audit.grid))
    for car in stays:
        present = audit.grid.overlap(car.arrival_s, car.departure_s)
        high_kw = high_kw + present * min(park.max_kw, np.inf if car.max_kw is None else car.max_kw)
        if car.capacity_kwh and car.soc is not None:
            low_kw = low_kw - present * park.discharge_max_kw
    car = stays[0]
    audit.within(car.id, "beyond its charger or its stay", kw * ~by_hand, low_kw, high_kw)
    if len(stays) == 1 and car.capacity_kwh and car.soc is not None:
        start_kwh = car.soc * car.capacity_kwh
        level_kwh = start_kwh + np.cumsum(_stored_kw(park, kw) * audit.hours, axis=1)
        floor_kwh = np.minimum(park.min_soc * car.capacity_kwh, before(level_kwh, start_kwh))
        ceiling_kwh = max(park.max_soc, car.soc) * car.capacity_kwh
        audit.within(car.id, "its battery leaves its band", level_kwh, floor_kwh, ceiling_kwh)


def _stored_kw(park: EvChargers, kw: Floats) -> Floats:
    return np.where(kw > 0, kw * park.charge_efficiency, kw / park.discharge_efficiency)


def _missing_kwh(audit: Audit, park: EvChargers, stays: list[Car], kw: Floats) -> Floats:
    owed_kwh = sum(max(car.owed_kwh, 0) for car in stays)
    left_kwh = owed_kwh - audit.kwh(_stored_kw(park, kw)) / park.charge_efficiency
    audit.require(
        stays[0].id,
        "gets more than it asked for, or loses energy",
        np.abs(left_kwh - owed_kwh / 2) <= owed_kwh / 2 + 1e-3,
    )
    after_h = sum(max(car.departure_s - audit.grid.end_s, 0) for car in stays) / 3600
    return left_kwh - park.max_kw * after_h
