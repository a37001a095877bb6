"""Finds the cars that have no time to spare together, and those whose target is at risk.

Cars that each have time may have none together, since they share fuses and feeders. This is the processor
demand test of deadline scheduling: for each departure, the charging that cannot be put off beyond it must
fit under each shared limit. It is made twice. On the rates that the cars have proven, and with slack, it
says who must charge now. On their best rates, and without slack, it says who is at risk.
"""

from collections.abc import Container, Mapping, Sequence
from math import inf

import numpy as np

from controller.assets.ev.car import NOTICEABLE_KWH, TAPER_SOC, ConnectedCar
from controller.assets.ev.charger import Charger
from controller.assets.ev.room import CapacityEstimator
from controller.control.asset import COMM_LOSS
from controller.control.image import ProcessImage
from controller.network.topology import Row
from controller.series.timegrid import Floats

USABLE, FULLY_USED = 0.8, 0.97
"""The share of a limit that is counted on, and that is used at best, since no car takes less than 6 A."""
TEST_EVERY_S = 10.0
DUE_FOR_S = 900.0
"""A car that was found due stays so for this long, or it would be started and stopped at the edge."""
REBOOT_S = 240.0
TAPERED = 0.8
"""A car that has fallen to this share of its best rate is filling up."""
TAPER_RISK = 0.25
"""Energy that comes during a taper is likely to take this much longer than at the present rate."""
WARNING_H = 1.0
"""A car that does not charge at all raises the alarm once it has only this and its margin to spare."""
AT_RISK, STILL_AT_RISK = 1.05, 1.15
"""The alarm comes when the time left would not do for this many times the need, and goes at the second."""
CROWDING_AHEAD_H = 3.0
"""Room may come back, so a lack of it raises the alarm only this long before a departure."""
CROWDING_FOR_S = 300.0
"""A lack of room must last this long to raise the alarm, and be over for this long to clear it."""


class Deadlines:
    def __init__(self) -> None:
        self.spare_s = inf
        """The time for which no further car will become due."""
        self._due_s: dict[ConnectedCar, float] = {}
        self._crowded: dict[ConnectedCar, tuple[float, float]] = {}
        """The first and the last time at which each car was found to lack room."""
        self._alarmed: set[ConnectedCar] = set()
        self._tested_s = -inf

    @property
    def due(self) -> Container[ConnectedCar | None]:
        """Return the cars that must charge now, because of the others."""
        return self._due_s

    def test(
        self, image: ProcessImage, chargers: Sequence[Charger], room: CapacityEstimator, slots: int
    ) -> None:
        """Test whether the cars can all meet their deadlines. `slots` cars may charge at once."""
        if (clock_s := image.tick.clock_s) - self._tested_s < TEST_EVERY_S:
            return
        waiting = {car: it for it in chargers if (car := it.car) and it.is_steerable and _is_waiting(car)}
        self._tested_s, self.spare_s = clock_s, inf
        self._due_s = {
            car: it for car, it in self._due_s.items() if car in waiting and clock_s - it < DUE_FOR_S
        }
        self._crowded = {car: it for car, it in self._crowded.items() if clock_s - it[1] <= CROWDING_FOR_S}
        if not waiting:
            return
        cars, effects = list(waiting), [charger.port.effects for charger in waiting.values()]
        sure_kw = [car.sure_kw for car in cars]
        start_h, end_h, excess_h = _overbooking(
            cars, sure_kw, [car.left_h - car.slack_h for car in cars], effects, room.likely(), slots, USABLE
        )
        self.spare_s = 0.0 if self._due_s else max(-3600 * float(excess_h.max()), 0.0)
        latest_h = end_h[excess_h > 0].max(initial=-inf)
        self._due_s |= {car: clock_s for car, hours in zip(cars, start_h, strict=True) if hours < latest_h}
        crowded = [car for car in cars if _is_short_in_plan(image, car)]
        if latest_h > 0:
            best_kw, left_h = [car.best_case_kw for car in cars], [car.left_h for car in cars]
            excess_h = _overbooking(cars, best_kw, left_h, effects, room.at_most(), slots, FULLY_USED)[2]
            crowded += [car for car, hours in zip(cars, excess_h, strict=True) if hours > 0]
        self._crowded |= {car: (self._crowded.get(car, (clock_s,))[0], clock_s) for car in crowded}

    def raise_alarms(self, image: ProcessImage, chargers: Sequence[Charger]) -> None:
        alarmed = set()
        for charger in chargers:
            if (car := charger.car) and (cause := self._risk(image, charger, car)):
                alarmed.add(car)
                due = f"by {_clock(image, car)}" if car.left_h > 0 else "and is due to leave"
                image.decision.alarms[f"target:{charger.device}"] = (
                    f"the car at {charger.device} lacks {car.stay.owed_kwh:.0f} kWh {due}; {cause}"
                )
        self._alarmed = alarmed

    def _risk(self, image: ProcessImage, charger: Charger, car: ConnectedCar) -> str | None:
        """Return why a car may leave short, if it may."""
        stay, was_at_risk = car.stay, car in self._alarmed
        # A coarse counter may be a step off either way. A car that has stopped gets the benefit of that.
        owed_kwh = stay.owed_kwh - car.doubt_kwh if car.waker.is_idle else car.owed_kwh
        if stay.mode == "solar" or car.is_full or owed_kwh < NOTICEABLE_KWH:
            return None
        # The car park's guess of a need is often too high, and its guess of a departure too early.
        is_filling_up = (
            car.waker.stopped_by_itself if car.waker.is_idle else car.vehicle.has_slowed_to(TAPERED)
        )
        if not stay.is_stated and (is_filling_up or (car.target.soc or 0.0) > TAPER_SOC or car.left_h <= 0):
            return None
        if (cause := _standstill(image, charger, car)) is not None:
            return cause
        rate_kw = min(car.best_case_kw, charger.max_kw if car.switch and car.switch.is_held_down else inf)
        owed_kwh += TAPER_RISK * car.tapering_kwh()
        lacking_kwh = (STILL_AT_RISK if was_at_risk else AT_RISK) * owed_kwh - rate_kw * max(car.left_h, 0.0)
        if lacking_kwh > NOTICEABLE_KWH * (not was_at_risk):
            return f"it charges at no more than {rate_kw:.1f} kW"
        since_s, until_s = self._crowded.get(car, (0.0, 0.0))
        if until_s - since_s >= CROWDING_FOR_S and car.left_h < CROWDING_AHEAD_H:
            return "the site's limits leave too little for all cars"
        return None


def _standstill(image: ProcessImage, charger: Charger, car: ConnectedCar) -> str | None:
    """Return why a car does not charge at all, once that matters. A first try or a reboot gets its time."""
    if charger.unavailable_reason:
        cause = f"its charger {charger.unavailable_reason}"
        may_pass = (
            charger.unavailable_reason == COMM_LOSS and image.tick.time_s < (car.stay.seen_s or 0) + REBOOT_S
        )
    elif charger.safe_reason and charger.charge_kw < car.sure_kw / 2:
        cause, may_pass = f"it is held at its safe value ({charger.safe_reason})", False
    elif car.waker.is_idle:
        cause = (
            "it has stopped by itself, and may be full" if car.waker.stopped_by_itself else "it takes nothing"
        )
        may_pass = not car.waker.tries
    else:
        return None
    if may_pass:
        return cause if car.left_h - car.owed_kwh / car.best_case_kw < car.margin_h else None
    return cause if car.spare_h < car.margin_h + car.extra_h + WARNING_H else None


def _is_waiting(car: ConnectedCar) -> bool:
    return car.is_owed and car.left_h > 0 and not car.has_stopped and car.stay.mode != "solar"


def _is_short_in_plan(image: ProcessImage, car: ConnectedCar) -> bool:
    """Say whether the plan leaves the car short by more than its margin.

    The plan knows of coming events and loads, and of other car parks.
    """
    schedule = car.schedule(image) if car.stay.mode == "cheapest" else None
    margin_kwh = (car.margin_h + car.extra_h) * car.best_case_kw
    return schedule is not None and min(schedule.missing_kwh, car.owed_kwh) > margin_kwh + NOTICEABLE_KWH


def _overbooking(
    cars: Sequence[ConnectedCar],
    rates_kw: Sequence[float],
    left_h: Sequence[float],
    effects: Sequence[Mapping[Row, float]],
    limits: Mapping[Row, float],
    slots: int,
    usable: float,
) -> tuple[Floats, Floats, Floats]:
    """Return each car's latest start, its deadline, and the hours by which the limits are then overbooked."""
    end_h = np.maximum(left_h, 1e-3)
    start_h = np.maximum(end_h - np.divide([car.owed_kwh for car in cars], rates_kw), 0.0)
    capacities = np.array([*(max(usable * most, 1e-6) for most in limits.values()), slots + 1e-6])
    demands = np.array(
        [[*(-kw * own.get(row, 0.0) for row in limits), 1] for kw, own in zip(rates_kw, effects, strict=True)]
    )
    # A limit that holds all cars at once can never be overbooked.
    is_tight = usable * demands.sum(axis=0) > capacities + 1e-6
    is_tight[-1] = len(cars) > slots
    busy_h = (np.minimum(end_h[:, None], end_h) - start_h).clip(min=0)
    needed_h = busy_h @ demands[:, is_tight] / capacities[is_tight]
    return start_h, end_h, needed_h.max(axis=1, initial=-inf) - end_h


def _clock(image: ProcessImage, car: ConnectedCar) -> str:
    return f"{image.local.fromtimestamp(car.stay.departure_s, image.local.tzinfo):%H:%M}"
