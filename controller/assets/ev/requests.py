"""What each car asks for in one tick: by an override, by its deadline, by its mode, or by the plan."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from math import inf

from controller.assets.ev.car import DONE_KWH, ConnectedCar
from controller.assets.ev.charger import Charger
from controller.assets.ev.schedule import LEAST_CATCH_UP_S
from controller.control.image import ProcessImage
from controller.control.offers import clamp

TURN_H = 0.05
"""A charging car keeps its turn against one this much more urgent, so that contactors rest."""
OVERDUE_SPARE_H = 1.0
"""A car that should have left counts as having this to spare, behind those that can still be on time."""
HEADROOM_KW = 1.5
"""Offered above what a slow car takes, so that it can speed up."""
WORTH_A_SWITCH_KWH = 2.0


@dataclass(slots=True)
class ChargeRequest:
    """What one car needs, is planned to get, and could take. Discharge is negative."""

    charger: Charger
    spare_h: float = inf
    must_kw: float = 0.0
    wanted_kw: float = 0.0
    most_kw: float = 0.0
    held_kw: float = 0.0
    """What it keeps although a better price may come."""
    desired_kw: float = inf
    """What it would want on any number of phases. This decides a switch."""
    why: str = ""
    """The reason for `wanted_kw`, unless that is the plan."""
    forced: bool = False
    is_solar: bool = False

    @property
    def forced_kw(self) -> float:
        return self.must_kw if self.forced else 0.0

    @property
    def turn(self) -> float:
        """Serve overrides first, and then the car with the least time to spare."""
        return -inf if self.forced else self.spare_h - _priority_hysteresis_h(self.charger)

    def reason(self, given_kw: float, cause: str) -> str:
        """Say why the car is given what it is. `cause` is the allocator's reason."""
        if self.why and abs(given_kw - self.wanted_kw) < 1e-3:
            return self.why
        return "its least time on" if given_kw and abs(given_kw - self.held_kw) < 1e-3 else cause


def requests_by_urgency(
    image: ProcessImage, chargers: Sequence[Charger], due: Container[ConnectedCar | None], surplus_kw: float
) -> list[ChargeRequest]:
    """Return each car's request, the most urgent first.

    The `due` cars have no time to spare together. Cars in mode `solar` share the surplus.
    """
    requests = [_request(image, charger, charger.car in due) for charger in chargers]
    requests.sort(key=lambda request: request.turn)
    # The cars that are charging go first, so that a surplus does not pass from one to another.
    solar = sorted((it for it in requests if it.is_solar), key=lambda it: not it.charger.sent_kw)
    surplus_kw -= sum(request.held_kw for request in solar)
    for request in solar:
        request.desired_kw = max(surplus_kw + request.held_kw, 0.0)
        share_kw = min(request.desired_kw, request.most_kw)
        request.wanted_kw = share_kw if share_kw >= request.charger.min_kw - 1e-6 else request.held_kw
        surplus_kw -= request.charger.draw_kw(image, request.wanted_kw) - request.held_kw
    return requests


def _priority_hysteresis_h(charger: Charger) -> float:
    """Give a little more for a larger limit, or two equally urgent cars would swap limits in every tick."""
    return TURN_H * (0.8 + 0.2 * abs(charger.sent_kw) / charger.max_kw) if charger.sent_kw else 0.0


def _request(image: ProcessImage, charger: Charger, is_due: bool) -> ChargeRequest:
    if (car := charger.car) is None or car.stay.is_unplugged:
        return ChargeRequest(charger, why="no car")
    if car.is_pausing:
        return ChargeRequest(charger, why="switching phases")
    if image.overrides and (request := _forced(image, charger)):
        return request
    if car.waker.is_pausing:
        return ChargeRequest(charger, why="a pause to wake the car")
    limit_kw = 0.0 if car.has_stopped else inf if car.waker.is_trying else car.vehicle.limit_kw
    max_kw = clamp(limit_kw + HEADROOM_KW, charger.min_kw, charger.max_kw)
    is_preheating = abs(car.left_h) * 60 < car.stay.preheat_min
    most_kw = clamp(car.owed_kwh / image.taper_h, charger.min_kw, max_kw) if car.is_owed else 0.0
    if is_preheating and (not car.is_owed or car.stay.mode == "solar"):
        return ChargeRequest(charger, inf, 0.0, max_kw, max_kw, max_kw, why="supply for preheating")
    if car.is_owed and car.stay.mode == "solar":
        request = ChargeRequest(charger, inf, most_kw=most_kw, why="the solar surplus", is_solar=True)
    elif car.is_owed and car.has_stopped:
        # It keeps an offer so that it can resume, but is served last.
        return ChargeRequest(charger, inf, 0.0, most_kw, most_kw, why="the car takes nothing")
    else:
        request = _by_deadline(image, charger, car, most_kw, max_kw, is_due)
    return request if request.must_kw else _with_least_times(image, request, car)


def _forced(image: ProcessImage, charger: Charger) -> ChargeRequest | None:
    for device in (charger.device, charger.park):
        for point, scale in (("limit_kw", 1.0), ("limit_a", charger.kw_per_a), ("discharge_kw", -1.0)):
            if (value := image.overrides.get((device, point))) is not None:
                power_kw = clamp(value * scale, -charger.discharge_max_kw(image), charger.max_kw)
                power_kw = 0.0 if 0 < power_kw < charger.min_kw - 1e-6 else power_kw
                charge_kw, desired_kw = max(power_kw, 0.0), value if point == "limit_kw" else inf
                return ChargeRequest(
                    charger, 0, charge_kw, power_kw, charge_kw, 0, desired_kw, "override", True
                )
    return None


def _by_deadline(
    image: ProcessImage, charger: Charger, car: ConnectedCar, most_kw: float, max_kw: float, is_due: bool
) -> ChargeRequest:
    asset, spare_h = charger.asset, _turn_h(car)
    if car.is_owed and (car.spare_h < car.slack_h or is_due or car.stay.mode == "now"):
        why = "the driver wants it now" if car.stay.mode == "now" else "the car leaves soon"
        return ChargeRequest(charger, spare_h, most_kw, most_kw, most_kw, why=why)
    if car.is_owed and car.is_probing and image.reference.plan:
        why = "waking the car" if car.waker.is_trying else "learning what the car takes"
        return ChargeRequest(charger, spare_h, 0.0, most_kw, most_kw, most_kw, why=why)
    if not (car.is_owed or car.may_discharge):
        return ChargeRequest(charger, why="the car has its energy")
    wanted_kw, desired_kw = _planned_kw(image, charger, car)
    # A car that can give energy back may take more than it is owed.
    if wanted_kw > most_kw and car.may_discharge and (car.target.soc or 0.0) < asset.max_soc:
        most_kw = min(wanted_kw, max_kw)
    wanted_kw = clamp(wanted_kw, -charger.discharge_max_kw(image), most_kw)
    why = "" if most_kw or wanted_kw else "the car has its energy"
    return ChargeRequest(charger, spare_h, 0.0, wanted_kw, most_kw, 0.0, desired_kw, why)


def _turn_h(car: ConnectedCar) -> float:
    """Return the time to spare. A need that never fitted into the stay does not push others aside."""
    if car.left_h <= 0:
        return OVERDUE_SPARE_H
    stay = car.stay
    rate_kw = car.sure_kw if stay.proven_kw is None else car.planned_rate_kw
    lacking_h = stay.wanted_kwh / rate_kw - (stay.departure_s - stay.arrival_s) / 3600
    return car.left_h - car.owed_kwh / rate_kw + max(lacking_h, 0.0)


def _with_least_times(image: ProcessImage, request: ChargeRequest, car: ConnectedCar) -> ChargeRequest:
    """Keep a car on at its minimum, or off, since only price is at stake."""
    charger, clock_s = request.charger, image.tick.clock_s
    if not request.most_kw or request.held_kw or request.wanted_kw < 0:
        return request
    if (charger.sent_kw or 0.0) > 0 and clock_s < charger.on_until_s:
        request.held_kw = min(charger.min_kw, request.most_kw)
        if request.wanted_kw < request.held_kw and not request.is_solar:
            request.wanted_kw, request.why = request.held_kw, "its least time on"
    elif not charger.sent_kw and clock_s < charger.off_until_s and not car.waker.is_trying:
        request.wanted_kw, request.most_kw, request.why = 0.0, 0.0, "its least time off"
    return request


def _planned_kw(image: ProcessImage, charger: Charger, car: ConnectedCar) -> tuple[float, float]:
    """Return the power that follows the plan, and what the plan would want on any number of phases."""
    if image.reference.plan is None:
        return charger.max_kw, inf
    if (schedule := car.schedule(image)) is None:
        # Until a plan knows the car, it waits, unless its stay is short.
        even_kw = car.owed_kwh / max(car.left_h, car.slack_h)
        is_short = even_kw > charger.max_kw / 2 or car.left_h < 2
        return max(even_kw, charger.min_kw) * is_short, inf
    if (planned_kw := schedule.planned_kw(image)) < -1e-3:
        return planned_kw, inf
    behind_kwh = schedule.behind_kwh(image, car.owed_kwh)
    wanted_kw = planned_kw + behind_kwh / schedule.catch_up_h(image)
    desired_kw = max(planned_kw, schedule.next_kw(image), wanted_kw * car.stay.is_on_one_phase)
    is_passing = not schedule.next_kw(image) or car.owed_kwh < WORTH_A_SWITCH_KWH
    desired_kw = inf if is_passing and not car.stay.is_on_one_phase else desired_kw
    if wanted_kw >= charger.min_kw or not charger.min_kw:
        return max(wanted_kw, 0.0), desired_kw
    # Less than the minimum is given as turns at the minimum.
    return charger.min_kw * (behind_kwh > _turn_edge_kwh(charger, planned_kw)), desired_kw


def _turn_edge_kwh(charger: Charger, planned_kw: float) -> float:
    """Return how far behind its plan a car must be to start a turn, or to go on with one."""
    band_kwh = charger.min_kw * TURN_H
    if not charger.sent_kw:
        return band_kwh
    return -band_kwh if planned_kw > 1e-3 else DONE_KWH


def follows_plan_for_h(image: ProcessImage, request: ChargeRequest, car: ConnectedCar) -> float:
    """Return for how long the plan asks the same of a car, while that falls behind or catches up."""
    charger, schedule = request.charger, None if request.must_kw else car.schedule(image)
    if schedule is None or not (request.most_kw or car.may_discharge):
        return inf
    planned_kw, behind_kwh = schedule.planned_kw(image), schedule.behind_kwh(image, car.owed_kwh)
    if abs(drift_kw := planned_kw - charger.charge_kw) < 0.01 and abs(behind_kwh) < DONE_KWH:
        return inf
    if planned_kw < 0 or planned_kw == inf:
        return inf if abs(drift_kw) < 0.01 else 0.0
    # The car falls behind at a constant rate, and the time for catching up runs out.
    left_h = schedule.catch_up_h(image)
    crossings_h = [
        ((kw - planned_kw) * left_h - behind_kwh) / (kw - charger.charge_kw)
        for kw in (charger.min_kw, request.most_kw)
        if abs(kw - charger.charge_kw) > 0.01
    ]
    if abs(drift_kw) > 1e-6:
        crossings_h.append((_turn_edge_kwh(charger, planned_kw) - behind_kwh) / drift_kw)
    return min(left_h - LEAST_CATCH_UP_S / 3600, *(hours for hours in crossings_h if hours >= 0), inf)
