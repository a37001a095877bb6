"""Control of a car park. Each car is an offer of its own, and the park's feeder is a row."""

from collections.abc import Sequence
from functools import partial
from math import inf

from controller.assets.ev.bookings import expected_cars
from controller.assets.ev.charger import Charger
from controller.assets.ev.deadlines import Deadlines
from controller.assets.ev.offers import offer_of, prices
from controller.assets.ev.replanning import ChangeCounter, steady_s
from controller.assets.ev.requests import ChargeRequest, requests_by_urgency
from controller.assets.ev.room import CapacityEstimator
from controller.assets.ev.settings import EvChargers
from controller.assets.ev.supply import Supply
from controller.assets.ev.wiring import PhaseFinder
from controller.control.asset import (
    COMM_LOSS,
    LOCAL_MODE,
    AssetControl,
    Context,
    DelayedAlarm,
    Ranges,
    Rates,
    respond,
)
from controller.control.image import ProcessImage
from controller.control.offers import Award, Limit, Offer, Port, Response
from controller.control.plausibility import SOC_RANGE, either_way, soc_rate
from controller.control.tuning import LIMIT_TOLERANCE, OUTAGE_S
from controller.network.topology import EXPORT, IMPORT, PHASES, Phases, Row
from controller.planning.state import FixedOutput, State
from controller.site.sessions import MOST_NEEDED_KWH
from drivers.times import DAY_S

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
        self.is_wired = bool(self._chargers)
        self._occupied: list[Charger] = []
        self._given: list[tuple[ChargeRequest, float]] = []
        self._effects: dict[tuple[Phases, float], dict[Row, float]] = {}
        self._feeder_alarm = DelayedAlarm(f"limit:{self.name}", self.site)
        self._room = CapacityEstimator(context)
        self._supply, self._phase_finder = Supply(context), PhaseFinder(context)
        self._deadlines, self._changes = Deadlines(), ChangeCounter()

    @property
    def rating_kw(self) -> float:
        return self.asset.max_kw

    @property
    def device_ports(self) -> Sequence[Port]:
        return [charger.port for charger in self._chargers]

    def plausible_ranges(self, site_kw: float) -> Ranges:
        needs = {"requested_kwh": (0.0, MOST_NEEDED_KWH), "departure_in_h": (-24.0, 24.0 * 60)}
        needs |= {"target_soc": (0.0, 1.0), "sample_age_s": (0.0, DAY_S), "import_kwh": (0.0, 1e9)}
        return {"charge_kw": either_way(self.rating_kw), "soc": SOC_RANGE, **needs}

    def plausible_rates(self) -> Rates:
        most_kw = max(self.rating_kw, self.asset.discharge_max_kw)
        return {"soc": soc_rate(most_kw, SMALLEST_CAR_KWH, "plugged", "session")}

    def observe(self, image: ProcessImage) -> None:
        for charger in self._chargers:
            self._observe_charger(image, charger)
        self._occupied = [charger for charger in self._chargers if charger.car]
        self._given = []
        cars = [car for charger in self._occupied if (car := charger.car)]
        self._supply.observe(image, cars)
        self._phase_finder.observe(image, self._occupied)
        self._changes.observe(self._occupied)
        self._deadlines.raise_alarms(image, self._occupied)
        total_kw = sum(charger.charge_kw for charger in self._chargers)
        plugged = sum(not car.stay.is_unplugged for car in cars)
        image.decision.measured[self.name] = {f"{self.asset.bus}_kw": -total_kw, "plugged": plugged}
        is_over = abs(total_kw) > (1 + LIMIT_TOLERANCE) * (self.asset.total_max_kw or inf) + 0.05
        self._feeder_alarm.update(
            image, f"total_max_kw of {self.name} is exceeded; {NOT_OBEYING}" if is_over else None
        )

    def expected_kw(self, image: ProcessImage) -> float:
        return sum(port.controlled_kw for port in self.ports)

    def offers(self, image: ProcessImage) -> list[Offer]:
        steered = [it for it in self._chargers if (it.car or it.monitor.is_deviating) and it.is_steerable]
        if not steered:
            return []
        requests = requests_by_urgency(image, steered, self._deadlines.due, self._supply.surplus_kw)
        served = self._with_a_slot(requests, self._free_slots())
        going = prices(image, self.asset.bus, self.site.grid_name, requests)
        offers = []
        for request in requests:
            has_slot = request.charger in served
            offers.append(offer_of(image, request, has_slot, going, partial(self._apply, image, has_slot)))
        return offers

    def limits(self, image: ProcessImage) -> list[Limit]:
        if self.asset.total_max_kw is None or not self._occupied:
            return []
        directions = (IMPORT, EXPORT) if self.asset.discharge_max_kw else (IMPORT,)
        return [
            Limit(Row(self.name, "kw", direction), self._feeder_kw(), WAITING) for direction in directions
        ]

    def finish(self, image: ProcessImage) -> None:
        for charger in self._chargers:
            if charger.unavailable_reason:
                if charger.unavailable_reason != LOCAL_MODE:
                    charger.make_safe(image, f"it {charger.unavailable_reason}")
            elif charger.device not in image.decision.setpoints and charger.is_steerable:
                charger.stand_by(image)
        self._supply.follow_plan(image)
        self._room.update(image, self._given, self._feeder_kw())
        self._deadlines.test(image, self._occupied, self._room, self._free_slots())

    def make_safe(self, image: ProcessImage, reason: str) -> None:
        self.reset_setpoints()
        for charger in self._chargers:
            charger.make_safe(image, reason)
            charger.safe_reason = reason

    def reset_setpoints(self) -> None:
        for charger in self._chargers:
            charger.reset_setpoints()

    def replan_signature(self) -> object:
        return self._changes.count

    def steady_s(self, image: ProcessImage) -> float:
        if len(self._given) != len(self._occupied):
            return 0.0
        together_s = self._deadlines.spare_s if self._occupied else inf
        return min([together_s, *(steady_s(image, *given) for given in self._given)])

    def state(self, image: ProcessImage) -> State:
        time_s, cars, pins = image.tick.time_s, [], {}
        for charger in self._occupied:
            if (car := charger.car) and not car.stay.is_unplugged:
                cars.append(car.for_plan(time_s, charger.index, car in self._deadlines.due))
                if not charger.is_steerable:
                    pins[car.stay.id] = FixedOutput(time_s + OUTAGE_S, {self.asset.bus: -charger.charge_kw})
        cars += expected_cars(image, self.name) if self.is_wired else []
        return State(cars={self.name: cars}, pins=pins)

    def _observe_charger(self, image: ProcessImage, charger: Charger) -> None:
        port = charger.port
        was_silent, before_kw = charger.unavailable_reason == COMM_LOSS, _uncontrolled_kw(port)
        charger.observe(image)
        is_silent = charger.unavailable_reason == COMM_LOSS
        port.flow_kw = None if is_silent else -charger.charge_kw
        port.is_metered = not is_silent and "charge_kw" in charger.points.readable
        if is_silent:
            port.assumed_kw = -charger.uncontrolled_kw, 0.0
        if charger.car or charger.charge_kw or port.controlled_kw or is_silent:
            port.controlled_kw = -charger.controlled_kw * charger.is_steerable
            phases = charger.loaded_phases(EXPORT if (charger.sent_kw or 0.0) < 0 else IMPORT)
            port.effects = self._effects_of(phases, charger.feeder_weight)
        # A charger that falls silent goes on drawing, so its draw passes to the uncontrolled flow.
        port.revised_kw = _uncontrolled_kw(port) - before_kw if is_silent != was_silent else 0.0

    def _effects_of(self, phases: Phases, weight: float) -> dict[Row, float]:
        if (key := (phases, weight)) not in self._effects:
            feeder = {Row(self.name, "kw", each): -each * weight for each in (IMPORT, EXPORT)}
            self._effects[key] = self.network.effects(self.asset.bus, self.asset.circuit, phases) | feeder
        return self._effects[key]

    def _feeder_kw(self) -> float:
        """Return the feeder's limit, less what chargers may be taking that cannot be steered."""
        uncontrolled_kw = sum(it.uncontrolled_kw for it in self._chargers if not it.is_steerable)
        return max(self.asset.feeder_max_kw - uncontrolled_kw, 0.0)

    def _free_slots(self) -> int:
        taken = sum(bool(it.car and not it.is_steerable and it.uncontrolled_kw) for it in self._occupied)
        return max((self.asset.max_active or self.asset.count) - taken, 0)

    def _with_a_slot(self, requests: Sequence[ChargeRequest], slots: int) -> set[Charger]:
        """Hand out the slots of `max_active` to overrides, needs, plans and wishes in turn."""
        if len(requests) > slots:
            requests = sorted(
                requests, key=lambda it: (not it.forced_kw, not it.must_kw, not it.wanted_kw, not it.most_kw)
            )
        return {request.charger for request in requests[:slots]}

    def _apply(
        self, image: ProcessImage, has_slot: bool, request: ChargeRequest, award: Award, given_kw: float
    ) -> Response:
        charger, port = request.charger, request.charger.port
        if given_kw > 0 and charger.sent_kw == 0 and award.must_wait:
            charger.offer(image, 0.0, "waiting for room")
            return Response({})
        # A cut may free less than was counted on, so nothing is handed on while a fuse is overloaded.
        sent_kw = charger.sent_kw
        if (
            sent_kw is not None
            and given_kw > sent_kw >= 0
            and not self._room.overloaded(image).isdisjoint(port.effects)
        ):
            charger.offer(image, sent_kw, "waiting for room")
            return Response({})
        is_short = given_kw < request.wanted_kw - 1e-3
        self._room.note_award(
            charger, award, max(given_kw + 0.1, charger.min_kw) if is_short and has_slot else None
        )
        is_stop_for_price = not is_short or (has_slot and award.most_draw_kw(port.effects) >= charger.min_kw)
        if (
            (charger.sent_kw or 0.0) > 0 >= given_kw
            and request.most_kw
            and is_stop_for_price
            and charger.min_kw
        ):
            charger.off_until_s = image.tick.clock_s + self.asset.min_off_s
        self._consider_switch(image, has_slot, request, award)
        cause = award.reason(image.reference.name) if has_slot or not request.wanted_kw else WAITING
        charger.offer(image, given_kw, request.reason(given_kw, cause))
        self._given.append((request, given_kw))
        respond(image, port, charger.monitor, max(award.power_kw, -(charger.sent_kw or 0.0)))
        return Response({port: -charger.charge_kw}) if charger.monitor.is_deviating else Response({})

    def _consider_switch(
        self, image: ProcessImage, has_slot: bool, request: ChargeRequest, award: Award
    ) -> None:
        charger, car = request.charger, request.charger.car
        if not (car and car.switch):
            return
        if forced := image.overrides.get(
            (charger.device, "phase_count"), image.overrides.get((self.name, "phase_count"))
        ):
            car.switch.force(forced)
            return
        if not (has_slot and car.is_owed and car.vehicle.own_phases > 1) or car.has_stopped:
            car.switch.rest()
            return

        def most_a(count: int) -> float:
            effects = charger.port.effects
            if count != charger.phases:
                effects = {row: it for row, it in effects.items() if row.quantity not in PHASES}
                effects |= self._effects_of(self.asset.phases_at(charger.index, count), 1.0)
            return (
                min(request.desired_kw, award.most_draw_kw(effects)) * 1000 / (count * self.asset.voltage_v)
            )

        others = [it for it in self._occupied if it is not charger]
        if request.is_solar or not any(map(_takes_turns, others)):
            on_one_a, on_all_a = most_a(1), most_a(car.vehicle.own_phases)
        else:
            # Cars that share the room take turns, which loses less time than switching does.
            on_one_a, on_all_a = 0.0, inf
        car.switch.consider(image.tick.clock_s, on_one_a, on_all_a, charger.least_a, request.must_kw > 0)


def _takes_turns(charger: Charger) -> bool:
    """Say whether a charger holds room that would do for another car on three phases."""
    return charger.charge_kw >= charger.least_a * charger.asset.kw_per_a - 0.1


def _uncontrolled_kw(port: Port) -> float:
    return (port.assumed_kw[0] if port.flow_kw is None else port.flow_kw) - port.controlled_kw


create = CarParkControl
