"""One charger and the car at it: who it is, what it is owed, and what it will take."""

from collections.abc import Sequence
from math import floor, inf

from controller.control.base import Frame, find_trouble, judge
from controller.control.ledger import Stay
from controller.control.merit import clamp
from controller.control.tick import Points, Setpoint
from controller.control.tracking import Follower
from controller.planning.state import Car
from controller.site.assets.cars import EvChargers
from controller.site.assets.grid import PHASE_CURRENTS
from controller.site.operation import Control
from controller.site.sessions import Session

LEAST_A = 6.0
EARLY_S = 1800.0
"""A car that plugs in this long before a booking is taken to be the booked one."""
DONE_KWH = 0.005


class Charger:
    def __init__(self, device: str, park: str, asset: EvChargers, points: Points, control: Control) -> None:
        self.device, self.points = device, points
        self.stay: Stay | None = None
        self.trouble: str | None = None
        self.charge_kw = 0.0
        self.sent_kw: float | None = None
        """The limit in force; negative for a discharge."""
        self.phases: int = asset.phases
        self.soc: float | None = None
        self.takes_kw = inf
        """What the car draws when it is offered more."""
        self.follower = Follower(control, asset.max_kw, is_limit=True)
        self._park, self._asset, self._control = park, asset, control
        self._idle_s = 0.0

    @property
    def steerable(self) -> bool:
        return not self.trouble and not self.points.writable.isdisjoint(("limit_kw", "limit_a"))

    @property
    def min_kw(self) -> float:
        least_kw = LEAST_A * self.kw_per_a if "limit_a" in self.points.writable and self._in_amperes else 0.0
        return min(max(self._asset.min_kw * self.phases / self._asset.phases, least_kw), self.max_kw)

    @property
    def max_kw(self) -> float:
        return self._asset.max_kw * self.phases / self._asset.phases

    @property
    def kw_per_a(self) -> float:
        return self.phases * self._asset.voltage_v / 1000

    @property
    def _in_amperes(self) -> bool:
        return "limit_kw" not in self.points.writable

    def observe(self, frame: Frame) -> None:
        values = frame.readings.get(self.device, {})
        self.trouble = find_trouble(frame, self.device, self.points, ("plugged", "charge_kw"))
        self.stay = frame.ledger.stays.get(self.device)
        assumed_kw = (self.sent_kw or 0.0) if self.stay else 0.0
        self.charge_kw = values.get("charge_kw", 0.0 if self.trouble else assumed_kw)
        if self.stay:
            self._book(self.stay, frame.elapsed_s / 3600)
        plugged = values.get("plugged", None if "plugged" in self.points.readable else 1.0)
        swapped = self.stay and values.get("session", self.stay.session) != (
            self.stay.session or values.get("session")
        )
        # Without a plug contact, each stay simply follows the last.
        lapsed = (
            self.stay and "plugged" not in self.points.readable and frame.tick.time_s > self.stay.departure_s
        )
        if self.stay and (plugged == 0 or swapped or lapsed):
            frame.decision.departed.append((self._park, frame.ledger.stays.pop(self.device)))
            self.stay, self.phases, self.takes_kw, self._idle_s = None, self._asset.phases, inf, 0.0
        if plugged and not self.stay:
            self.stay = frame.ledger.stays[self.device] = self._admit(frame)
        if self.stay:
            self.stay.session = values.get("session", self.stay.session)
            self._learn(frame, self.stay)
        judge(frame, self.device, self.follower, None if self.trouble else values.get("charge_kw"))

    def offer(self, frame: Frame, power_kw: float, reason: str) -> None:
        self.sent_kw, limit_kw = power_kw, max(power_kw, 0.0)
        self.follower.command(frame.tick.clock_s, limit_kw)
        values = {
            # A limit in kW is turned into a current by the charger, which reckons with all its phases.
            "limit_kw": limit_kw * self._asset.phases / self.phases,
            "limit_a": floor(10 * limit_kw / self.kw_per_a + 1e-6) / 10,
            "discharge_kw": max(-power_kw, 0.0),
        }
        unused = "limit_kw" if self._in_amperes else "limit_a"
        frame.decision.setpoints[self.device] = {
            point: Setpoint(value, reason)
            for point, value in values.items()
            if point in self.points.writable and point != unused
        }

    def forget(self) -> None:
        self.sent_kw = None
        self.follower.command(0.0, None)

    def car(self, time_s: float) -> Car | None:
        """The car as a plan should see it."""
        if (stay := self.stay) is None:
            return None
        owed_kwh = max(stay.owed_kwh, 0.0)
        takes_kw = min(self.takes_kw, self.max_kw)
        if takes_kw < self.min_kw / 2 + 0.1:
            owed_kwh, takes_kw = 0.0, self.max_kw
        departure_s = stay.departure_s
        if departure_s <= time_s:
            departure_s = time_s + 3600 * owed_kwh / takes_kw + 900
        slower_kw = takes_kw if takes_kw < self._asset.max_kw else None
        return Car(
            stay.id,
            min(stay.arrival_s, time_s),
            departure_s,
            owed_kwh,
            stay.capacity_kwh,
            self.soc,
            slower_kw,
        )

    def discharge_max_kw(self, frame: Frame) -> float:
        asset, stay = self._asset, self.stay
        if (
            not stay
            or self.soc is None
            or not stay.capacity_kwh
            or "discharge_kw" not in self.points.writable
        ):
            return 0.0
        spare_kwh = (self.soc - asset.min_soc) * stay.capacity_kwh * asset.discharge_efficiency
        return clamp(spare_kwh / frame.reach_h, 0.0, asset.discharge_max_kw)

    def _book(self, stay: Stay, hours: float) -> None:
        round_trip = self._asset.charge_efficiency * self._asset.discharge_efficiency
        stay.delivered_kwh += hours * (self.charge_kw if self.charge_kw > 0 else self.charge_kw / round_trip)

    def _admit(self, frame: Frame) -> Stay:
        time_s, default = frame.tick.time_s, self._asset.default_session
        stay = Stay(f"{self.device}@{time_s:.0f}", time_s, time_s + default.stay_h * 3600, default.energy_kwh)
        for key, session in open_bookings(frame, self._park):
            if session.arrival.timestamp() - EARLY_S <= time_s:
                stay.booking, stay.departure_s = key, session.departure.timestamp()
                stay.wanted_kwh, stay.capacity_kwh = session.energy_kwh, session.capacity_kwh
                stay.arrival_soc = session.arrival_soc
                frame.ledger.used_bookings[key] = stay.departure_s
                break
        return stay

    def _learn(self, frame: Frame, stay: Stay) -> None:
        values = frame.readings.get(self.device, {})
        if not stay.set_by_operator:
            stay.wanted_kwh = values.get("requested_kwh", stay.wanted_kwh)
            told_s = frame.tick.time_s + 3600 * values.get("departure_in_h", inf)
            if 30 < abs(told_s - stay.departure_s) < inf:
                stay.departure_s = told_s
        stay.capacity_kwh = values.get("capacity_kwh", stay.capacity_kwh)
        self.soc = values.get("soc")
        if self.soc is None and stay.capacity_kwh and stay.arrival_soc is not None:
            self.soc = (
                stay.arrival_soc + stay.delivered_kwh * self._asset.charge_efficiency / stay.capacity_kwh
            )
        if self.charge_kw > 0.5:
            live = sum(abs(values[point]) > 2 for point in PHASE_CURRENTS if point in values)
            complete = all(point in values for point in PHASE_CURRENTS)
            self.phases = int(
                clamp(values.get("phases", live * complete) or self.phases, 1, self._asset.phases)
            )
        offered_kw = self.sent_kw or 0.0
        if offered_kw <= 0:
            return
        leaves_some = self.charge_kw < 0.8 * offered_kw - 0.1
        response_s = self._control.response_s
        self._idle_s = self._idle_s + min(frame.elapsed_s, 0.6 * response_s) if leaves_some else 0.0
        if self._idle_s > response_s:
            self.takes_kw = max(self.charge_kw, 0.0)
        elif self.charge_kw > self.takes_kw + 0.5:
            self.takes_kw = inf


def open_bookings(frame: Frame, park: str) -> Sequence[tuple[str, Session]]:
    """Booked sessions whose car has not come and may still, nearest in time first."""
    time_s, ledger = frame.tick.time_s, frame.ledger
    ledger.used_bookings = {key: end_s for key, end_s in ledger.used_bookings.items() if end_s > time_s}
    found: dict[str, Session] = {}
    for session in frame.tick.bookings.get(park, ()):
        if session.departure.timestamp() > time_s:
            key = f"{park}@{session.arrival.timestamp():.0f}"
            while key in found:
                key += "+"
            found[key] = session
    waiting = [(key, session) for key, session in found.items() if key not in ledger.used_bookings]
    return sorted(waiting, key=lambda booking: abs(booking[1].arrival.timestamp() - time_s))
