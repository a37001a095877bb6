"""What each car asks for in one tick: by its deadline, by the plan, or by an override."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from controller.assets.ev.charger import Charger
from controller.control.image import ProcessImage
from controller.control.offers import clamp
from controller.control.persistent_state import ChargingSession

CATCH_UP_H = 0.25
"""A car that is behind its plan makes that up over this time."""
SLACK_H = 0.1
"""A car with less time than this to spare must charge."""
TURN_H = 0.05
"""A charging car keeps its turn against one this much more urgent, so that contactors rest."""
HEADROOM_KW = 1.5
"""Offered above what a slow car takes, so that it can speed up."""
DONE_KWH = 0.005


@dataclass(slots=True)
class ChargeRequest:
    """What one car needs, is planned to get, and could take. Discharge is negative."""

    charger: Charger
    spare_h: float
    must_kw: float
    wanted_kw: float
    most_kw: float
    forced: bool = False

    @property
    def forced_kw(self) -> float:
        return self.must_kw if self.forced else 0.0

    @property
    def turn(self) -> float:
        """Serve overrides first, and then the car with the least time to spare."""
        return -inf if self.forced else self.spare_h - _priority_hysteresis_h(self.charger)

    def reason(self, given_kw: float, cause: str) -> str:
        """Say why the car is given what it is. `cause` is the allocator's reason."""
        if self.charger.stay is None:
            return "no car"
        if not self.most_kw and not given_kw and not self.forced:
            return "the car has its energy"
        if self.must_kw and given_kw >= self.must_kw - 1e-6:
            return "override" if self.forced else "the car leaves soon"
        return "override" if self.forced and given_kw == self.wanted_kw else cause


def requests_by_urgency(
    image: ProcessImage, chargers: Sequence[Charger], together_kw: float
) -> list[ChargeRequest]:
    """`together_kw` is the most that these chargers can give at once."""
    requests = [_request(image, charger) for charger in chargers]
    requests.sort(key=lambda request: request.turn)
    _enforce_joint_deadlines(requests, together_kw)
    return requests


def _priority_hysteresis_h(charger: Charger) -> float:
    """Give a little more for a larger limit, or two equally urgent cars would swap limits in every tick."""
    return TURN_H * (0.8 + 0.2 * abs(charger.sent_kw) / charger.max_kw) if charger.sent_kw else 0.0


def _request(image: ProcessImage, charger: Charger) -> ChargeRequest:
    asset, stay = charger.asset, charger.stay
    if stay is None:
        return ChargeRequest(charger, inf, 0.0, 0.0, 0.0)
    if (forced_kw := _forced_kw(image, charger)) is not None:
        return ChargeRequest(charger, 0.0, max(forced_kw, 0.0), forced_kw, max(forced_kw, 0.0), forced=True)
    left_h, owed = (stay.departure_s - image.tick.time_s) / 3600, stay.owed_kwh > DONE_KWH
    max_kw = clamp(charger.vehicle_max_kw + HEADROOM_KW, charger.min_kw, charger.max_kw)
    most_kw = clamp(stay.owed_kwh / image.taper_h, charger.min_kw, max_kw) if owed else 0.0
    if charger.has_stopped:
        # The car has stopped drawing. It keeps an offer so that it can resume, but is served last.
        return ChargeRequest(charger, inf, 0.0, most_kw, most_kw)
    spare_h = left_h - stay.owed_kwh / min(charger.vehicle_max_kw, max_kw)
    wanted_kw = _planned_kw(image, charger, stay, left_h)
    # A car that can give energy back may take more than it is owed.
    if (
        wanted_kw > most_kw
        and asset.discharge_max_kw
        and charger.soc is not None
        and charger.soc < asset.max_soc
    ):
        most_kw = min(wanted_kw, max_kw)
    must_kw = most_kw if owed and spare_h < SLACK_H + image.elapsed_s / 3600 else 0.0
    wanted_kw = must_kw or clamp(wanted_kw, -charger.discharge_max_kw(image), most_kw)
    return ChargeRequest(charger, spare_h, must_kw, wanted_kw, most_kw)


def _forced_kw(image: ProcessImage, charger: Charger) -> float | None:
    for device in (charger.device, charger.park):
        for point, scale in (("limit_kw", 1.0), ("limit_a", charger.kw_per_a), ("discharge_kw", -1.0)):
            if (value := image.overrides.get((device, point))) is not None:
                power_kw = clamp(value * scale, -charger.discharge_max_kw(image), charger.max_kw)
                return 0.0 if 0 < power_kw < charger.min_kw - 1e-6 else power_kw
    return None


def _planned_kw(image: ProcessImage, charger: Charger, stay: ChargingSession, left_h: float) -> float:
    if (plan := image.reference.plan) is None:
        return charger.max_kw
    cars = plan.cars.get(charger.park, {})
    schedule = cars.get(stay.id, cars.get(stay.booking or ""))
    if schedule is None:
        # Until a plan knows the car, it waits, unless its stay is short.
        even_kw = stay.owed_kwh / max(left_h, SLACK_H)
        return max(even_kw, charger.min_kw) if even_kw > charger.max_kw / 2 or left_h < 2 else 0.0

    grid, step = plan.grid, image.reference.step
    present_h = (min(grid.edges_s[step + 1], stay.departure_s) - grid.edges_s[step]) / 3600
    if present_h <= 0:
        return charger.max_kw
    planned_kw = plan.probabilities @ schedule[:, step:]
    now_kw = float(planned_kw[0] * grid.hours[step] / present_h)
    if now_kw < -1e-3:
        return now_kw
    hours = grid.hours[step:].copy()
    hours[0] *= max(1 - (image.tick.time_s - grid.edges_s[step]) / 3600 / present_h, 0.0)
    to_come_kwh = float(hours @ (planned_kw.clip(min=0) + planned_kw.clip(max=0) / charger.round_trip))
    return _catching_up_kw(charger, now_kw, stay.owed_kwh - to_come_kwh)


def _catching_up_kw(charger: Charger, planned_kw: float, behind_kwh: float) -> float:
    wanted_kw = planned_kw + behind_kwh / CATCH_UP_H
    if wanted_kw >= charger.min_kw or not charger.min_kw:
        return max(wanted_kw, 0.0)
    # Less than the minimum is given as turns at the minimum.
    band_kwh = charger.min_kw * TURN_H
    stop_at_kwh = -band_kwh if planned_kw > 1e-3 else DONE_KWH
    return charger.min_kw if behind_kwh > (stop_at_kwh if charger.sent_kw else band_kwh) else 0.0


def _enforce_joint_deadlines(requests: Sequence[ChargeRequest], together_kw: float) -> None:
    """Cars that each have time to spare may, on one feeder, have none together."""
    # Each waiting car, with the hours from now in which it charges if it starts at the last moment.
    latest = [
        (request, request.spare_h, request.spare_h + stay.owed_kwh / request.charger.max_kw)
        for request in requests
        if (stay := request.charger.stay) and request.most_kw and request.spare_h < inf and not request.forced
    ]
    if sum(request.charger.max_kw for request, _, _ in latest) <= together_kw:
        return
    for _, _, deadline_h in latest:
        due = [
            (request, min(end_h, deadline_h) - start_h)
            for request, start_h, end_h in latest
            if start_h < deadline_h
        ]
        if sum(hours * request.charger.max_kw for request, hours in due) > together_kw * (
            deadline_h - SLACK_H
        ):
            for request, _ in due:
                request.must_kw = request.wanted_kw = request.most_kw
