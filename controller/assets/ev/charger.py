"""One charger and the car at it: who it is, what it is owed, and what it will take."""

from collections.abc import Mapping
from math import floor, inf

from controller.assets.ev.bookings import start_session
from controller.assets.ev.settings import EvChargers
from controller.control.asset import COMM_LOSS, Context, check_availability, check_tracking
from controller.control.image import ProcessImage
from controller.control.monitor import OnDelayTimer, SetpointMonitor
from controller.control.offers import Port, clamp
from controller.control.persistent_state import ChargingSession
from controller.control.tick import Setpoint
from controller.network.topology import PHASE_CURRENTS, Phases
from controller.planning.state import Car
from drivers.points import MIN_CHARGE_A

CAR_RESPONSE_S = 5.0
"""IEC 61851 gives a car this long to follow its charger."""
ONE_PHASE_SHARES = (0.28, 0.37)
"""The share of a three-phase offer that a car on one phase draws."""


class Charger:
    def __init__(self, device: str, index: int, context: Context[EvChargers]) -> None:
        self.device, self.index, self.points = device, index, context.wiring[device]
        self.park, self.asset = context.name, context.asset
        asset, control = context.asset, context.site.control
        effects = context.network.effects(asset.bus, asset.circuit)
        self.port = Port(asset.bus, effects, device=device, rating_kw=asset.max_kw)
        self.stay: ChargingSession | None = None
        self.unavailable_reason: str | None = None
        self.charge_kw = 0.0
        self.sent_kw: float | None = None
        """The limit in force; negative for a discharge."""
        self.phases: int = asset.phases
        self.soc: float | None = None
        self.vehicle_max_kw = inf
        """What the car draws when it is offered more."""
        self.monitor = SetpointMonitor(control, asset.max_kw, is_limit=True)
        self._leaving_some = OnDelayTimer(control.response_s)
        self._phases_guessed = self._phases_known = False

    @property
    def is_steerable(self) -> bool:
        return not self.unavailable_reason and not self.points.writable.isdisjoint(("limit_kw", "limit_a"))

    @property
    def min_kw(self) -> float:
        least_kw = MIN_CHARGE_A * self.kw_per_a if self._in_amperes else 0.0
        return min(max(self.asset.min_kw * self.phases / self.asset.phases, least_kw), self.max_kw)

    @property
    def max_kw(self) -> float:
        return self.asset.max_kw * self.phases / self.asset.phases

    @property
    def kw_per_a(self) -> float:
        return self.phases * self.asset.voltage_v / 1000

    @property
    def round_trip(self) -> float:
        return self.asset.charge_efficiency * self.asset.discharge_efficiency

    @property
    def has_stopped(self) -> bool:
        """Say whether the car takes next to nothing of what it is offered."""
        return min(self.vehicle_max_kw, self.max_kw) < self.min_kw / 2 + 0.1

    @property
    def controlled_kw(self) -> float:
        """Return the draw that its setpoint stands for. A small excess is regulated away as load."""
        if self.sent_kw is not None and self.sent_kw < 0:
            return self.charge_kw
        return min(self.monitor.trusted_kw(self.charge_kw), self.charge_kw)

    @property
    def uncontrolled_kw(self) -> float:
        """Return what it may be drawing beyond what it can be told."""
        if self.unavailable_reason == COMM_LOSS:
            # It may have heard its last limit, or its safe one, or neither.
            last_kw = self.asset.max_kw if self.sent_kw is None else self.sent_kw * self.feeder_weight
            return max(last_kw if self.stay else 0.0, self.asset.safe_kw)
        if self.unavailable_reason:
            return max(self.charge_kw, (self.sent_kw or 0.0) if self.stay else 0.0, 0.0)
        if self.is_steerable and not self.monitor.is_deviating:
            return 0.0
        return max(self.charge_kw - (self.sent_kw or 0.0), 0.0)

    @property
    def feeder_weight(self) -> float:
        """Keep room on the feeder for the same current on every phase, while one phase is only a guess."""
        return self.asset.phases / self.phases if self._phases_guessed else 1.0

    def loaded_phases(self, direction: int) -> Phases:
        return self.asset.phases_at(None if self._phases_guessed else self.index, self.phases, direction)

    @property
    def _in_amperes(self) -> bool:
        return "limit_a" in self.points.writable and "limit_kw" not in self.points.writable

    def observe(self, image: ProcessImage) -> None:
        values = image.values(self.device)
        self.unavailable_reason = check_availability(
            image, self.device, self.points, ("plugged", "charge_kw")
        )
        self.stay = image.persistent.stays.get(self.device)
        assumed_kw = (self.sent_kw or 0.0) if self.stay else 0.0
        self.charge_kw = values.get("charge_kw", 0.0 if self.unavailable_reason else assumed_kw)
        if self.stay:
            self._record(self.stay, image.elapsed_s / 3600, values.get("requested_kwh"))
        plugged = values.get("plugged", None if "plugged" in self.points.readable else 1.0)
        if self.stay and (plugged == 0 or self._has_ended(image, self.stay)):
            image.decision.departed.append((self.park, image.persistent.stays.pop(self.device)))
            self.stay, self.phases, self.vehicle_max_kw = None, self.asset.phases, inf
            self._leaving_some.reset()
            self._phases_guessed = self._phases_known = False
        if plugged and not self.stay:
            self.stay = image.persistent.stays[self.device] = start_session(
                image, self.park, self.device, self.asset.default_session
            )
        if self.stay:
            self.stay.session = values.get("session", self.stay.session)
            self._learn_need(image, self.stay)
            self._learn_phases(values)
            self._estimate_vehicle_limit(image)
        measured_kw = None if self.unavailable_reason else values.get("charge_kw")
        check_tracking(image, self.port, self.monitor, measured_kw, CAR_RESPONSE_S)

    def offer(self, image: ProcessImage, power_kw: float, reason: str) -> None:
        limit_kw = self.monitor.command(image, max(power_kw, 0.0))
        self.sent_kw = limit_kw or power_kw
        values = {
            # A limit in kW is turned into a current by the charger, which reckons with all its phases.
            "limit_kw": limit_kw * self.asset.phases / self.phases,
            "limit_a": floor(10 * limit_kw / self.kw_per_a + 1e-3) / 10,
            "discharge_kw": max(-power_kw, 0.0),
        }
        del values["limit_kw" if self._in_amperes else "limit_a"]
        self._send(image, values, reason)

    def make_safe(self, image: ProcessImage, reason: str) -> None:
        self._send(
            image, {"limit_kw": self.asset.safe_kw, "limit_a": self.asset.safe_a, "discharge_kw": 0.0}, reason
        )

    def reset_setpoints(self) -> None:
        self.sent_kw = None
        self.monitor.reset()

    def car(self, time_s: float) -> Car | None:
        """Return the car as a plan should see it."""
        if (stay := self.stay) is None:
            return None
        owed_kwh = max(stay.owed_kwh, 0.0)
        vehicle_max_kw = min(self.vehicle_max_kw, self.max_kw)
        if self.has_stopped:
            owed_kwh, vehicle_max_kw = 0.0, self.max_kw
        departure_s = stay.departure_s
        if departure_s <= time_s:
            departure_s = time_s + 3600 * owed_kwh / vehicle_max_kw + 900
        slower_kw = vehicle_max_kw if vehicle_max_kw < self.asset.max_kw else None
        arrival_s = min(stay.arrival_s, time_s)
        return Car(
            stay.id,
            arrival_s,
            departure_s,
            owed_kwh,
            stay.capacity_kwh,
            self.soc,
            slower_kw,
            self.index,
            self.phases,
        )

    def draw_kw(self, image: ProcessImage, offered_kw: float) -> float:
        """Return its mean draw until the next tick. A car that has named its need stops once that is met."""
        requested_kwh = image.values(self.device).get("requested_kwh")
        if self.stay and requested_kwh and image.elapsed_s and not self.asset.discharge_max_kw:
            left_kwh = requested_kwh - self.stay.delivered_kwh
            offered_kw = min(offered_kw, left_kwh * 3600 / image.elapsed_s if left_kwh > 0 else inf)
        return min(offered_kw, self.vehicle_max_kw)

    def discharge_max_kw(self, image: ProcessImage) -> float:
        asset, stay = self.asset, self.stay
        if (
            not stay
            or self.soc is None
            or not stay.capacity_kwh
            or "discharge_kw" not in self.points.writable
        ):
            return 0.0
        spare_kwh = (self.soc - asset.min_soc) * stay.capacity_kwh * asset.discharge_efficiency
        return clamp(spare_kwh / image.taper_h, 0.0, asset.discharge_max_kw)

    def _send(self, image: ProcessImage, values: Mapping[str, float], reason: str) -> None:
        image.decision.setpoints[self.device] = {
            point: Setpoint(value, reason) for point, value in values.items() if point in self.points.writable
        }

    def _record(self, stay: ChargingSession, hours: float, requested_kwh: float | None) -> None:
        gain_kw = self.charge_kw if self.charge_kw > 0 else self.charge_kw / self.round_trip
        stay.delivered_kwh += hours * gain_kw
        if (
            requested_kwh
            and not gain_kw
            and 0 < requested_kwh - stay.delivered_kwh <= hours * (self.sent_kw or 0)
        ):
            # It took the last of its request since the reading before.
            stay.delivered_kwh = requested_kwh

    def _has_ended(self, image: ProcessImage, stay: ChargingSession) -> bool:
        """A new session is another car. Without a plug contact, each stay simply follows the last."""
        session = image.values(self.device).get("session")
        if stay.session and session is not None and session != stay.session:
            return True
        return "plugged" not in self.points.readable and image.tick.time_s > stay.departure_s

    def _learn_need(self, image: ProcessImage, stay: ChargingSession) -> None:
        values = image.values(self.device)
        if not stay.set_by_operator:
            stay.wanted_kwh = values.get("requested_kwh") or stay.wanted_kwh
            told_s = image.tick.time_s + 3600 * values.get("departure_in_h", inf)
            if 30 < abs(told_s - stay.departure_s) < inf:
                stay.departure_s = told_s
        stay.capacity_kwh = values.get("capacity_kwh", stay.capacity_kwh)
        self.soc = values.get("soc")
        if self.soc is None and stay.capacity_kwh and stay.arrival_soc is not None:
            self.soc = (
                stay.arrival_soc + stay.delivered_kwh * self.asset.charge_efficiency / stay.capacity_kwh
            )

    def _learn_phases(self, values: Mapping[str, float]) -> None:
        told = values.get("phases")
        if told is None and all(point in values for point in PHASE_CURRENTS):
            told = sum(abs(values[point]) > 2 for point in PHASE_CURRENTS)
        if told and self.charge_kw > 0.5:
            self.phases = int(clamp(told, 1, self.asset.phases))
            self._phases_guessed, self._phases_known = False, True
        elif self._phases_guessed and (self.monitor.is_deviating or self.charge_kw > 1.2 * self.max_kw):
            self.sent_kw = self.sent_kw and self.sent_kw * self.feeder_weight
            self.phases, self._phases_guessed, self._phases_known = self.asset.phases, False, True

    def _estimate_vehicle_limit(self, image: ProcessImage) -> None:
        if (offered_kw := self.sent_kw or 0.0) <= 0:
            return
        if not self._leaving_some.has_elapsed(self.charge_kw < 0.8 * offered_kw - 0.1, image.elapsed_s):
            if self.charge_kw > self.vehicle_max_kw + 0.5:
                self.vehicle_max_kw = inf
        elif self._looks_one_phase(offered_kw):
            # Taken for a slow car, it would be offered less, draw a third of that, and end at 6 A.
            self.phases, self._phases_guessed = 1, True
            self.sent_kw, self.vehicle_max_kw = offered_kw / 3, inf
            self._leaving_some.reset()
        else:
            self.vehicle_max_kw = max(self.charge_kw, 0.0)

    def _looks_one_phase(self, offered_kw: float) -> bool:
        low, high = ONE_PHASE_SHARES
        unknown = self._in_amperes and self.phases == 3 and not self._phases_known
        return unknown and low < self.charge_kw / offered_kw < high
