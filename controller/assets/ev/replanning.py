"""Says when the cars have changed enough for a new plan, and for how long their requests stand still."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from controller.assets.ev.car import ConnectedCar
from controller.assets.ev.charger import Charger
from controller.assets.ev.requests import ChargeRequest, follows_plan_for_h
from controller.control.image import ProcessImage

NOTICEABLE_KWH, NOTICEABLE_S, NOTICEABLE_RATE = 1.0, 60.0, 0.15


class Assumed(NamedTuple):
    """What a plan takes as given of a car."""

    wanted_kwh: float
    departure_s: float
    rate_kw: float
    rest: object

    def is_like(self, other: "Assumed") -> bool:
        return (
            self.rest == other.rest
            and abs(self.wanted_kwh - other.wanted_kwh) < NOTICEABLE_KWH
            and abs(self.departure_s - other.departure_s) < NOTICEABLE_S
            and abs(self.rate_kw / other.rate_kw - 1) < NOTICEABLE_RATE
        )


class ChangeCounter:
    """Counts the changes that can move a setpoint. A car that becomes full, or leaves full, is none."""

    def __init__(self) -> None:
        self.count = 0
        self._assumed: dict[ConnectedCar, Assumed] = {}

    def observe(self, chargers: Sequence[Charger]) -> None:
        before, self._assumed = self._assumed, {}
        for charger in chargers:
            if (car := charger.car) is None or car.stay.is_unplugged:
                continue
            stay, known = car.stay, before.pop(car, None)
            if car.may_discharge or stay.owed_kwh > (NOTICEABLE_KWH if known else 0.0):
                rest = stay.mode, charger.unavailable_reason, car.is_full or car.waker.is_confirmed
                now = Assumed(stay.wanted_kwh, stay.departure_s, car.planned_rate_kw, rest)
            elif known:
                now = known._replace(wanted_kwh=stay.wanted_kwh)
            else:
                continue
            if known is None or not known.is_like(now):
                known, self.count = now, self.count + 1
            self._assumed[car] = known
        self.count += any(
            car.may_discharge or (car.stay.owed_kwh > NOTICEABLE_KWH and not car.is_full) for car in before
        )


def steady_s(image: ProcessImage, request: ChargeRequest, given_kw: float) -> float:
    """Return for how long a request stays as it is, if the car's draw does."""
    charger, car = request.charger, request.charger.car
    if car is None or car.is_pausing or not charger.monitor.is_at_rest or given_kw < 0:
        return 0.0
    is_settled = abs(charger.draw_kw(image, given_kw) - charger.charge_kw) < 0.07 and not car.doubt_kwh
    # A car that has stopped for good keeps a small offer, and has neither a plan to follow nor a deadline.
    is_full = car.is_full and car.is_owed
    is_probed = not is_full and (car.is_probing or car.waker.is_idle)
    is_changing = is_probed or car.switch or request.is_solar
    if not is_settled or given_kw < request.must_kw - 1e-3 or (is_changing if car.is_owed else given_kw):
        return 0.0
    timers_s = [end_s - image.tick.clock_s for end_s in (charger.on_until_s, charger.off_until_s)]
    waits_h = [it / 3600 for it in timers_s if it > 0]
    waits_h.append(inf if is_full else follows_plan_for_h(image, request, car))
    if car.stay.preheat_min:
        waits_h.append(car.left_h - car.stay.preheat_min / 60)
    if car.is_owed and not is_full:
        waits_h.append(car.left_h if request.must_kw else car.spare_h - car.slack_h)
    if charger.charge_kw > 0:
        waits_h.append(car.owed_kwh / charger.charge_kw - 2 * image.taper_h)
    return max(3600 * min(waits_h), 0.0)
