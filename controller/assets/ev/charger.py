"""One charger: its readings, the limits that it can be given, and the car at it."""

from collections.abc import Mapping
from math import floor, inf

from controller.assets.ev.car import ConnectedCar
from controller.assets.ev.meter import CAR_RESPONSE_S
from controller.assets.ev.settings import EvChargers
from controller.assets.ev.visits import Visits
from controller.control.asset import COMM_LOSS, Context, check_availability, check_tracking
from controller.control.image import ProcessImage
from controller.control.monitor import SetpointMonitor
from controller.control.offers import Port, clamp
from controller.control.tick import Setpoint
from controller.network.topology import Phase, Phases
from drivers.points import MIN_CHARGE_A

SIGNS_OF_LIFE = ("plugged", "charge_kw", "import_kwh")


class Charger:
    def __init__(self, device: str, index: int, context: Context[EvChargers]) -> None:
        self.device, self.index, self.points = device, index, context.wiring[device]
        self.park, self.asset, self._context = context.name, context.asset, context
        asset, writable = context.asset, self.points.writable
        effects = context.network.effects(asset.bus, asset.circuit)
        self.port = Port(asset.bus, effects, device=device, rating_kw=asset.max_kw)
        self.monitor = SetpointMonitor(context.site.control, asset.max_kw, is_limit=True)
        self._visits = Visits(device, context)
        self._has_limit = not writable.isdisjoint(("limit_kw", "limit_a"))
        self._in_amperes = "limit_a" in writable and "limit_kw" not in writable
        self._switches_phases = asset.may_switch_phases and "phase_count" in writable
        self._standing_by: dict[str, Setpoint] | None = None
        self.car: ConnectedCar | None = None
        self.unavailable_reason: str | None = None
        self.safe_reason: str | None = None
        """Why the whole site is on its safe values, if it is."""
        self.phases: int = asset.phases
        """How many the car draws on, as far as that is known."""
        self.charge_kw = 0.0
        self.sent_kw: float | None = None
        """The limit in force, on those phases. It is negative for a discharge."""
        self.on_until_s = self.off_until_s = -inf
        """Until then, price alone does not stop the car, or start it."""

    @property
    def is_steerable(self) -> bool:
        return self._has_limit and not self.unavailable_reason

    @property
    def kw_per_a(self) -> float:
        return self.phases * self.asset.voltage_v / 1000

    @property
    def least_a(self) -> float:
        """Return the least current that it can give."""
        least_a = max(self.asset.min_kw / self.asset.kw_per_a, MIN_CHARGE_A * self._in_amperes)
        return min(least_a, self.asset.max_kw / self.asset.kw_per_a)

    @property
    def min_kw(self) -> float:
        return self.least_a * self.kw_per_a

    @property
    def max_kw(self) -> float:
        return self.asset.max_kw * self.phases / self.asset.phases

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
            return max(last_kw if self.car else 0.0, self.asset.safe_kw)
        if self.unavailable_reason:
            return max(self.charge_kw, (self.sent_kw or 0.0) if self.car else 0.0, 0.0)
        if self.is_steerable and not self.monitor.is_deviating:
            return 0.0
        return max(self.charge_kw - (self.sent_kw or 0.0), 0.0)

    @property
    def feeder_weight(self) -> float:
        """Keep room on the feeder for the same current on every phase, while fewer are only a guess."""
        return self.asset.phases / self.phases if self.car and self.car.vehicle.guessed_phases else 1.0

    @property
    def loaded(self) -> tuple[Phase, ...] | None:
        """Return the site's phases that the car has been seen to load."""
        loaded = self.car.loaded if self.car else None
        return loaded if loaded and len(loaded) == self.phases else None

    def loaded_phases(self, direction: int) -> Phases:
        if self.phases < 3 and (loaded := self.loaded):
            return Phases.on(loaded)
        is_guess = self.car and self.car.vehicle.guessed_phases
        return self.asset.phases_at(None if is_guess else self.index, self.phases, direction)

    def locate(self, phases: tuple[Phase, ...]) -> None:
        if car := self.car:
            car.loaded = phases
            if car.vehicle.guessed_phases:
                car.vehicle.learn_phases(len(phases))

    def observe(self, image: ProcessImage) -> None:
        values = image.values(self.device)
        self.unavailable_reason = check_availability(image, self.device, self.points, SIGNS_OF_LIFE)
        offered_a = 0.0 if self.unavailable_reason else max(self.sent_kw or 0.0, 0.0) / self.kw_per_a
        stay = self._visits.follow(image, values)
        if stay is not (self.car.stay if self.car else None):
            if stay and self._connected_phases < self.asset.phases and offered_a:
                stay.is_on_one_phase = True  # Switching back has to wait for a pause.
            self.car = ConnectedCar(stay, self.device, self._context) if stay else None
            self.on_until_s, self.off_until_s, offered_a = -inf, -inf, 0.0
        if car := self.car:
            car.observe(image, values, offered_a)
            is_beyond_guess = self.monitor.is_deviating or car.charge_kw > 1.2 * car.vehicle.most_kw
            if car.vehicle.guessed_phases and is_beyond_guess:
                car.vehicle.drop_guess()
            self.charge_kw, measured_kw, phases = car.charge_kw, car.measured_kw, car.vehicle.phases
        else:
            measured_kw, phases = values.get("charge_kw"), self.asset.phases
            self.charge_kw = measured_kw or 0.0
        if phases != self.phases:
            # The current in force stays as it is.
            if self.sent_kw and self.sent_kw > 0:
                self.sent_kw = self.monitor.commanded_kw = self.sent_kw * phases / self.phases
            self.phases = phases
        if car or measured_kw or not self.monitor.is_at_rest or self.monitor.is_unresponsive:
            measured_kw = None if self.unavailable_reason else measured_kw
            check_tracking(image, self.port, self.monitor, measured_kw, CAR_RESPONSE_S)

    def offer(self, image: ProcessImage, power_kw: float, reason: str) -> None:
        limit_kw, self.safe_reason = self.monitor.command(image, max(power_kw, 0.0)), None
        if limit_kw and not self.sent_kw:
            self.on_until_s = image.tick.clock_s + self.asset.min_on_s
        self.sent_kw, current_a = limit_kw or power_kw, limit_kw / self.kw_per_a
        if self._in_amperes:
            limit = {"limit_a": floor(10 * current_a + 1e-3) / 10}
        else:
            # A limit in kW is turned into a current by the charger, which reckons with all that it connects.
            limit = {"limit_kw": limit_kw * self._connected_phases / self.phases}
        self._send(image, limit | {"discharge_kw": max(-power_kw, 0.0)}, reason)

    def stand_by(self, image: ProcessImage) -> None:
        """Offer nothing, since there is no car. Most chargers are in this state, so it costs little."""
        if self._standing_by is None or self.sent_kw != 0 or self.charge_kw:
            self.offer(image, 0.0, "no car")
            self.port.expect(image.tick.clock_s, 0.0)
            self._standing_by = image.decision.setpoints[self.device]
        image.decision.setpoints[self.device] = self._standing_by

    def make_safe(self, image: ProcessImage, reason: str) -> None:
        safe_kw = self.asset.safe_kw * self._connected_phases / self.asset.phases
        self._send(image, {"limit_kw": safe_kw, "limit_a": self.asset.safe_a, "discharge_kw": 0.0}, reason)

    def reset_setpoints(self) -> None:
        self.sent_kw = None
        self.monitor.reset()

    def draw_kw(self, image: ProcessImage, offered_kw: float) -> float:
        """Return its mean draw until the next tick. A car that has named its need stops once that is met."""
        if (car := self.car) is None or car.has_stopped:
            return 0.0
        if (requested_kwh := car.stay.requested_kwh) and image.period_s and not self.asset.discharge_max_kw:
            left_kwh = requested_kwh - car.stay.delivered_kwh
            offered_kw = min(offered_kw, left_kwh * 3600 / image.period_s if left_kwh > 0 else inf)
        return min(offered_kw, car.vehicle.limit_kw)

    def discharge_max_kw(self, image: ProcessImage) -> float:
        asset, car = self.asset, self.car
        if not (car and asset.discharge_max_kw and "discharge_kw" in self.points.writable):
            return 0.0
        spare_kwh = ((car.target.soc or 0.0) - asset.min_soc) * (car.stay.capacity_kwh or 0.0)
        return clamp(spare_kwh * asset.discharge_efficiency / image.taper_h, 0.0, asset.discharge_max_kw)

    @property
    def _connected_phases(self) -> int:
        return self.car.vehicle.supplied if self.car else self.asset.phases

    def _send(self, image: ProcessImage, values: Mapping[str, float], reason: str) -> None:
        if self._switches_phases:
            # Setpoints are written in this order.
            values = {"phase_count": float(self._connected_phases), **values}
        image.decision.setpoints[self.device] = {
            point: Setpoint(value, reason) for point, value in values.items() if point in self.points.writable
        }
