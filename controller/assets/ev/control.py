"""Control of a car park. Each car is an offer of its own, and the park's feeder is a row."""

from collections.abc import Sequence
from math import inf

from controller.assets.ev.bookings import expected_cars
from controller.assets.ev.charger import Charger
from controller.assets.ev.requests import ChargeRequest, requests_by_urgency
from controller.assets.ev.settings import EvChargers
from controller.control.asset import (
    COMM_LOSS,
    LOCAL_MODE,
    AssetControl,
    Context,
    DelayedAlarm,
    Ranges,
    Rates,
    respond,
    response_class,
)
from controller.control.image import ProcessImage
from controller.control.offers import Award, Flow, Limit, Offer, Port, Response, ResponseClass, Segment
from controller.control.plausibility import SOC_RANGE, either_way, soc_rate
from controller.control.tuning import LIMIT_TOLERANCE, OUTAGE_S
from controller.network.priority import Priority
from controller.network.topology import EXPORT, IMPORT, ROOT, RULE, Phases, Row
from controller.planning.state import FixedOutput, State

START_MARGIN = 1.05
"""A stopped car starts only with a little room to spare, or noise would toggle it."""
LEAST_DRAW_KW = 0.01
"""A car that takes nothing is counted at this, so that its limit can still be scaled from its draw."""
SMALLEST_CAR_KWH = 10.0
"""No car's `soc` moves faster than that of a plug-in hybrid with this battery."""
WAITING = "more urgent cars go first"
NOT_OBEYING = "some charger is run by hand or ignores its limit"


class CarParkControl(AssetControl[EvChargers]):
    def __init__(self, context: Context[EvChargers]) -> None:
        super().__init__(context)
        devices = enumerate(self.asset.device_settings(self.name))
        self._chargers = [
            Charger(device, index, context) for index, device in devices if device in context.wiring
        ]
        self.ports = [charger.port for charger in self._chargers] or self.ports
        self._ports = dict(zip(self._chargers, self.ports, strict=False))
        self.is_wired = bool(self._chargers)
        self._effects: dict[tuple[Phases, float], dict[Row, float]] = {}
        self._feeder_alarm = DelayedAlarm(f"limit:{self.name}", self.site)
        circuits = (self.network.circuits[name] for name in self.network.path(self.asset.circuit))
        self._circuit_kw = min(inf if circuit.max_kw is None else circuit.max_kw for circuit in circuits)

    @property
    def rating_kw(self) -> float:
        return self.asset.max_kw

    @property
    def device_ports(self) -> Sequence[Port]:
        return list(self._ports.values())

    def plausible_ranges(self, site_kw: float) -> Ranges:
        needs = {"requested_kwh": (0.0, 2000.0), "departure_in_h": (-24.0, 24.0 * 60)}
        return {"charge_kw": either_way(self.rating_kw), "soc": SOC_RANGE, **needs}

    def plausible_rates(self) -> Rates:
        most_kw = max(self.rating_kw, self.asset.discharge_max_kw)
        return {"soc": soc_rate(most_kw, SMALLEST_CAR_KWH, "plugged", "session")}

    def observe(self, image: ProcessImage) -> None:
        total_kw = 0.0
        for charger, port in self._ports.items():
            was_silent, before_kw = charger.unavailable_reason == COMM_LOSS, _uncontrolled_kw(port)
            charger.observe(image)
            total_kw += charger.charge_kw
            is_silent = charger.unavailable_reason == COMM_LOSS
            port.flow_kw, port.is_metered = None if is_silent else -charger.charge_kw, not is_silent
            port.is_metered &= "charge_kw" in charger.points.readable
            if is_silent:
                port.assumed_kw = -charger.uncontrolled_kw, 0.0
            if charger.stay or charger.charge_kw or port.controlled_kw or is_silent:
                port.controlled_kw = -charger.controlled_kw * charger.is_steerable
                port.effects = self._effects_of(charger, EXPORT if (charger.sent_kw or 0.0) < 0 else IMPORT)
            # A charger that falls silent goes on drawing, so its draw passes to the uncontrolled flow.
            port.revised_kw = _uncontrolled_kw(port) - before_kw if is_silent != was_silent else 0.0
        plugged = sum(charger.stay is not None for charger in self._chargers)
        image.decision.measured[self.name] = {f"{self.asset.bus}_kw": -total_kw, "plugged": plugged}
        is_over = abs(total_kw) > (1 + LIMIT_TOLERANCE) * (self.asset.total_max_kw or inf) + 0.05
        self._feeder_alarm.update(
            image, f"total_max_kw of {self.name} is exceeded; {NOT_OBEYING}" if is_over else None
        )

    def expected_kw(self, image: ProcessImage) -> float:
        return sum(port.controlled_kw for port in self.ports)

    def offers(self, image: ProcessImage) -> list[Offer]:
        steered = [it for it in self._chargers if (it.stay or it.monitor.is_deviating) and it.is_steerable]
        if not steered:
            return []
        slots = self._free_slots()
        together_kw = min(self._feeder_kw(), slots * self.asset.max_kw, self._circuit_kw)
        requests = requests_by_urgency(image, steered, together_kw)
        served, prices = self._with_a_slot(requests, slots), self._price_segments(image, requests)
        return [self._offer(image, request, request.charger in served, *prices) for request in requests]

    def limits(self, image: ProcessImage) -> list[Limit]:
        if self.asset.total_max_kw is None or not any(charger.stay for charger in self._chargers):
            return []
        directions = (IMPORT, EXPORT) if self.asset.discharge_max_kw else (IMPORT,)
        return [
            Limit(Row(self.name, "kw", direction), self._feeder_kw(), WAITING) for direction in directions
        ]

    def finish(self, image: ProcessImage) -> None:
        for charger, port in self._ports.items():
            if charger.unavailable_reason:
                if charger.unavailable_reason != LOCAL_MODE:
                    charger.make_safe(image, f"it {charger.unavailable_reason}")
            elif charger.device not in image.decision.setpoints and charger.is_steerable:
                charger.offer(image, 0.0, "no car")
                port.expect(image.tick.clock_s, 0.0)

    def make_safe(self, image: ProcessImage, reason: str) -> None:
        self.reset_setpoints()
        for charger in self._chargers:
            charger.make_safe(image, reason)

    def reset_setpoints(self) -> None:
        for charger in self._chargers:
            charger.reset_setpoints()

    def replan_signature(self) -> object:
        return [
            (it.stay.id, it.stay.wanted_kwh, it.stay.departure_s, it.unavailable_reason) if it.stay else None
            for it in self._chargers
        ]

    def state(self, image: ProcessImage) -> State:
        time_s, cars, pins = image.tick.time_s, [], {}
        for charger in self._chargers:
            if car := charger.car(time_s):
                cars.append(car)
                if not charger.is_steerable:
                    pins[car.id] = FixedOutput(time_s + OUTAGE_S, {self.asset.bus: -charger.charge_kw})
        cars += expected_cars(image, self.name) if self.is_wired else []
        return State(cars={self.name: cars}, pins=pins)

    def _effects_of(self, charger: Charger, direction: int) -> dict[Row, float]:
        key = phases, weight = charger.loaded_phases(direction), charger.feeder_weight
        if key not in self._effects:
            feeder = {Row(self.name, "kw", each): -each * weight for each in (IMPORT, EXPORT)}
            self._effects[key] = self.network.effects(self.asset.bus, self.asset.circuit, phases) | feeder
        return self._effects[key]

    def _feeder_kw(self) -> float:
        """Return the feeder's limit, less what chargers may be taking that cannot be steered."""
        uncontrolled_kw = sum(it.uncontrolled_kw for it in self._chargers if not it.is_steerable)
        return max(self.asset.feeder_max_kw - uncontrolled_kw, 0.0)

    def _free_slots(self) -> int:
        taken = sum(bool(it.stay and not it.is_steerable and it.uncontrolled_kw) for it in self._chargers)
        return max((self.asset.max_active or self.asset.count) - taken, 0)

    def _with_a_slot(self, requests: Sequence[ChargeRequest], slots: int) -> set[Charger]:
        """Hand out the slots of `max_active` to overrides, needs, plans and wishes in turn."""
        if len(requests) > slots:
            requests = sorted(
                requests, key=lambda it: (not it.forced_kw, not it.must_kw, not it.wanted_kw, not it.most_kw)
            )
        return {request.charger for request in requests[:slots]}

    def _price_segments(
        self, image: ProcessImage, requests: Sequence[ChargeRequest]
    ) -> tuple[Segment, float]:
        """Return the cost of putting a kWh off, and the price of charging it ahead of the plan."""
        reference, plan = image.reference, image.reference.plan
        worth = reference.price(self.asset.bus)
        staying = [request.charger.stay for request in requests if request.most_kw and request.charger.stay]
        if plan is None or not staying:
            return Segment(0.0, priority=Priority.RESERVE), reference.down(worth, 0.0, deadbands=2)
        last = plan.grid.step_at(min(stay.departure_s for stay in staying))
        end = max(len(plan.grid) if last is None else last, reference.step) + 1
        ahead = plan.marginal_prices[self.asset.bus][reference.step : end].tolist()
        deferring = Segment(0.0, reference.up(worth, sum(ahead) / len(ahead), deadbands=2))
        return deferring, reference.down(worth, min(ahead))

    def _offer(
        self,
        image: ProcessImage,
        request: ChargeRequest,
        has_slot: bool,
        deferring: Segment,
        early_price: float,
    ) -> Offer:
        """Offer the car's draw. Feeders and fuses count its limit, which is higher for a slow car."""
        charger, port = request.charger, self._ports[request.charger]
        most_kw = request.most_kw * (has_slot and request.wanted_kw >= 0)
        draw_kw = max(charger.draw_kw(image, most_kw), min(most_kw, LEAST_DRAW_KW))
        limit_per_kw = most_kw / draw_kw if draw_kw else 1.0

        def apply(award: Award) -> Response:
            given_kw = most_kw if draw_kw and -award.power_kw > draw_kw - 1e-6 else 0.0 - award.power_kw
            cause = award.reason(image.reference.name) if has_slot or not request.wanted_kw else WAITING
            if given_kw > 0 and charger.sent_kw == 0 and award.must_wait:
                charger.offer(image, 0.0, "waiting for room")
                return Response({})
            charger.offer(image, given_kw, request.reason(given_kw, cause))
            respond(image, port, charger.monitor, max(award.power_kw, -(charger.sent_kw or 0.0)))
            return Response({port: -charger.charge_kw}) if charger.monitor.is_deviating else Response({})

        flows = [Flow(port)]
        if limit_per_kw > 1:
            limited = {
                row: it
                for row, it in port.effects.items()
                if row.direction and row[:2] != (ROOT, "kw") and not row.quantity.startswith(RULE)
            }
            flows.append(Flow(Port(port.bus, limited), limit_per_kw - 1))
        wanted_kw, must_kw = (min(kw, draw_kw) * has_slot for kw in (request.wanted_kw, request.must_kw))
        # A grid operator's 4.2 kW is just enough for 6 A on three phases, and leaves no room to spare.
        margin = 1.0 if charger.sent_kw or image.persistent.episodes else START_MARGIN
        least_kw = min(charger.min_kw * margin, draw_kw)
        if charger.min_kw - 1e-6 <= wanted_kw < least_kw:
            least_kw = wanted_kw
        # Weighing by the ampere keeps the most urgent car first on a fuse, whatever its phases.
        weight = 1.0 if charger.has_stopped else limit_per_kw * self.asset.phases / charger.phases
        up = [Segment(-must_kw, weight if deferring.priority else deferring.price, deferring.priority)]
        up.append(Segment(0.0, weight, Priority.OVERRIDE if request.forced else Priority.DEADLINE))
        if self.asset.offers_reserve and has_slot and not must_kw:
            up.append(Segment(charger.discharge_max_kw(image), priority=Priority.COMFORT))
        down = [
            Segment(-draw_kw, 1.0, Priority.OVERRIDE) if request.forced else Segment(-draw_kw, early_price)
        ]
        response = response_class(charger.monitor, ResponseClass.STEPPED)
        return Offer(
            flows, -wanted_kw, up, down, apply, response, (-least_kw, 0.0) if least_kw else None, request.turn
        )


def _uncontrolled_kw(port: Port) -> float:
    return (port.assumed_kw[0] if port.flow_kw is None else port.flow_kw) - port.controlled_kw


create = CarParkControl
