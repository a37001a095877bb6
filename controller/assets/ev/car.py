"""The car of one visit: what it has had, what it takes, and how much time it has to spare."""

from collections.abc import Mapping

from controller.assets.ev.meter import EnergyCounter, OfferLog, PowerMeter, Sample
from controller.assets.ev.schedule import CarSchedule
from controller.assets.ev.settings import EvChargers
from controller.assets.ev.switching import PhaseSwitch
from controller.assets.ev.targets import Target
from controller.assets.ev.vehicle import IDLE_KW, Vehicle
from controller.assets.ev.waking import Waker
from controller.control.asset import Context
from controller.control.image import ProcessImage
from controller.control.offers import clamp
from controller.control.persistent_state import ChargingSession
from controller.control.tuning import CAUTIOUS_RESPONSE_S
from controller.network.topology import Phase
from controller.planning.plan import Plan
from controller.planning.state import Car

DONE_KWH, NOTICEABLE_KWH = 0.005, 0.3
LEAST_SLACK_H = 0.1
"""A car with less time than this to spare must charge, whatever its margin."""
MARGIN_SHARE = 0.1
"""The margin before a departure is at most this share of the stay."""
TAPER_SOC, FULL_SOC = 0.8, 0.97
"""Above the first, a car is counted on for half its rate. Above the second, one that stops is full."""
SLOWING, BLIND_TAPER_SHARE = 0.93, 0.1
"""Without a gauge, a car that has slowed to the first has begun to taper. Before that, the second may."""
WAKING_H = 0.5
"""The extra time for a car that has had to be woken, since it may fall asleep in each pause."""
SWITCHING_H = 0.25
"""The extra time for a car that has yet to be switched back to three phases."""
UNTRIED_S = 300.0
"""A car that has not shown its rate within this time counts as a slow one, and so gets its turn."""
UNMEASURED_PROBE_S = 900.0
"""A first offer ends after this long if the charger has shown nothing at all."""


class ConnectedCar:
    def __init__(self, stay: ChargingSession, device: str, context: Context[EvChargers]) -> None:
        asset, points, response_s = context.asset, context.wiring[device], context.site.control.response_s
        self.stay, self._device, self._park, self._asset = stay, device, context.name, asset
        self.target, self.waker = Target(asset, stay, context.site.timezone), Waker(response_s)
        self.vehicle = Vehicle(asset, stay, "limit_kw" not in points.writable, response_s)
        can_switch = asset.may_switch_phases and "phase_count" in points.writable
        self.switch = PhaseSwitch(stay) if can_switch else None
        self._offers = OfferLog()
        self._meter = PowerMeter(self._offers, response_s)
        self._counter = EnergyCounter(self._offers, response_s, asset.max_kw, asset.kw_per_a)
        self._has_meter = not points.readable.isdisjoint(("charge_kw", "import_kwh"))
        self._has_readings = self._only_counts = False
        self._longest_look_back_s = 3 * response_s + 30
        self._schedule: tuple[Plan | None, CarSchedule | None] = None, None
        self.loaded: tuple[Phase, ...] | None = None
        """The site's phases that it has been seen to load."""
        self.charge_kw = self.charged_kwh = 0.0
        """What it draws, and what it has been charged since the last tick."""
        self.measured_kw: float | None = None
        self.owed_kwh = self.left_h = self.spare_h = self.margin_h = self.extra_h = self.slack_h = 0.0

    @property
    def doubt_kwh(self) -> float:
        """Return by how much the delivered energy may be overstated."""
        return self._counter.step_kwh if self._only_counts else 0.0

    @property
    def is_owed(self) -> bool:
        return self.owed_kwh > DONE_KWH

    @property
    def is_full(self) -> bool:
        """Say whether it has stopped for good. Of a need that somebody has stated, only a gauge can tell."""
        is_near_top = (self.target.soc or 0.0) >= min(FULL_SOC, self._asset.max_soc - 0.01)
        return self.waker.is_idle and (is_near_top or (self.waker.is_confirmed and not self.stay.is_stated))

    @property
    def may_discharge(self) -> bool:
        knows_battery = self.target.soc is not None and bool(self.stay.capacity_kwh)
        return self._asset.discharge_max_kw > 0 and knows_battery and self.stay.mode == "cheapest"

    @property
    def has_stopped(self) -> bool:
        return self.waker.is_idle and not self.waker.is_trying

    @property
    def is_pausing(self) -> bool:
        return self.stay.is_unplugged or bool(self.switch and self.switch.is_pausing)

    @property
    def is_probing(self) -> bool:
        """Say whether it is to be offered all that there is, to see what it takes."""
        return self.waker.is_trying or (self.stay.proven_kw is None and self._has_meter)

    @property
    def sure_kw(self) -> float:
        """Return the rate that its deadline counts on."""
        stay = self.stay
        is_new = stay.proven_kw is None and (stay.seen_s or 0.0) - stay.arrival_s < UNTRIED_S
        return self.vehicle.sure_kw if self._has_meter and not is_new else self.vehicle.most_kw

    @property
    def best_case_kw(self) -> float:
        if self.vehicle.is_rate_known or not self._only_counts:
            return self.vehicle.best_case_kw
        most_a = self._asset.max_kw / self._asset.kw_per_a
        return min(self.vehicle.best_case_kw, max(self._counter.most_kw_per_a() * most_a, IDLE_KW))

    @property
    def planned_rate_kw(self) -> float:
        vehicle = self.vehicle
        is_slower = vehicle.is_rate_known and vehicle.sure_kw < 0.97 * vehicle.most_kw
        return vehicle.sure_kw if is_slower else vehicle.most_kw

    def observe(self, image: ProcessImage, values: Mapping[str, float], offered_a: float) -> None:
        """Take in the charger's readings. `offered_a` has been in force since the last tick."""
        stay, clock_s = self.stay, image.tick.clock_s
        self._offers.add(clock_s - image.elapsed_s, offered_a)
        taken_s = clock_s - image.tick.ages_s.get(self._device, 0.0) - values.get("sample_age_s", 0.0)
        self._record(image, values, offered_a, taken_s)
        sample = self._sample(values, taken_s)
        if sample and not stay.is_unplugged and self.vehicle.takes_nothing(sample):
            self.waker.note_idle(clock_s)
        self._estimate_draw(image, values, offered_a, taken_s)
        self._offers.forget_before(taken_s - self._longest_look_back_s)
        if not offered_a:
            self.waker.note_stop()
        if not stay.is_unplugged:
            self.target.update(image, values)
            stay.seen_s = image.tick.time_s if values else stay.seen_s
        if self.switch:
            self.switch.advance(clock_s, not offered_a and self.charge_kw < IDLE_KW)
            self.vehicle.supplied = self.switch.count
        self._count_time(image)
        self.waker.advance(clock_s, self.is_owed and not self.is_full)

    def schedule(self, image: ProcessImage) -> CarSchedule | None:
        """Return what the plan holds for the car, if it knows the car."""
        if (plan := image.reference.plan) is not self._schedule[0]:
            cars = plan.cars.get(self._park, {}) if plan else {}
            planned_kw = cars.get(self.stay.id, cars.get(self.stay.booking or ""))
            self._schedule = plan, None
            if plan and planned_kw is not None:
                self._schedule = (
                    plan,
                    CarSchedule(image, plan, planned_kw, self.stay, self.owed_kwh, self._asset.round_trip),
                )
        return self._schedule[1]

    def for_plan(self, time_s: float, charger: int, is_crowded: bool) -> Car:
        """Return the car as a plan should see it: due a margin before it leaves, if there is time."""
        stay, rate_kw = self.stay, self.planned_rate_kw
        wants_none = self.is_full or self.waker.is_confirmed or stay.mode == "solar"
        owed_kwh = 0.0 if wants_none else self.owed_kwh
        soonest_s = time_s + 3600 * owed_kwh / rate_kw + 900
        if stay.departure_s <= time_s:
            due_s = soonest_s
        elif is_crowded:
            due_s = stay.departure_s
        else:
            early_s = (
                time_s if stay.mode == "now" else stay.departure_s - 3600 * (self.margin_h + self.extra_h)
            )
            due_s = min(max(early_s, soonest_s), stay.departure_s)
        slower_kw = rate_kw if rate_kw < self._asset.max_kw else None
        soc = self.target.soc if stay.mode == "cheapest" else None
        needs = owed_kwh, stay.capacity_kwh, soc, slower_kw
        return Car(stay.id, min(stay.arrival_s, time_s), due_s, *needs, charger, self.vehicle.own_phases)

    def _record(
        self, image: ProcessImage, values: Mapping[str, float], offered_a: float, taken_s: float
    ) -> None:
        """Add the energy since the last tick. A counter corrects what the power has added up to."""
        stay, shown_kw, counter_kwh = self.stay, values.get("charge_kw"), values.get("import_kwh")
        offered_kw = offered_a * self.vehicle.kw_per_a
        power_kw = shown_kw if shown_kw is not None else 0.0 if self._has_meter else offered_kw
        kwh = (
            (self.charge_kw * image.tick.skipped_s + power_kw * image.period_s) / 3600 if stay.seen_s else 0.0
        )
        owed_kwh = (stay.requested_kwh or 0.0) - stay.delivered_kwh
        if (
            shown_kw == 0
            and (self.charge_kw > 0 or owed_kwh < NOTICEABLE_KWH)
            and kwh < owed_kwh <= kwh + offered_kw * image.period_s / 3600
        ):
            kwh = owed_kwh  # It took the last of its request since the reading before.
        charged_kwh = max(kwh, 0.0)
        if stay.counter_kwh is not None:
            stay.counter_kwh += charged_kwh
        if counter_kwh is not None:
            age_h = (image.tick.clock_s - taken_s) / 3600
            since_kwh = None if shown_kw is None else max(shown_kw, 0.0) * age_h
            missed_kwh = self._counter.correction_kwh(stay, counter_kwh, image.tick.time_s, since_kwh)
            charged_kwh += missed_kwh
            self._only_counts |= self._counter.has_moved and shown_kw is None
        self.charged_kwh = charged_kwh
        stay.charged_kwh += charged_kwh
        stay.delivered_kwh += charged_kwh + min(kwh, 0.0) / self._asset.round_trip

    def _sample(self, values: Mapping[str, float], taken_s: float) -> Sample | None:
        shown_kw = values.get("charge_kw")
        mean = self._counter.sample(taken_s, self.vehicle.least_kw) if "import_kwh" in values else None
        if shown_kw is None:
            is_drawing = "import_kwh" in values and self._counter.has_moved
        else:
            is_drawing = shown_kw >= IDLE_KW
        self._has_readings |= shown_kw is not None or "import_kwh" in values
        if is_drawing:
            self.waker.note_draw()
            self._learn_phases(values)
        if self.is_probing and not self._has_readings:
            self._has_meter = self._offers.until(taken_s).on_s < UNMEASURED_PROBE_S
        self._has_meter |= self._has_readings
        if self.stay.is_on_one_phase and shown_kw is not None:
            self._check_switch(
                shown_kw, self._offers.range_a(taken_s - self._longest_look_back_s, taken_s)[1]
            )
        elif mean:
            self._check_switch(mean.drawn_kw - mean.error_kw, mean.offered_a)
        return mean if shown_kw is None else self._meter.sample(shown_kw, taken_s)

    def _learn_phases(self, values: Mapping[str, float]) -> None:
        if (told := self.vehicle.told_phases(values)) and not (self.stay.is_on_one_phase or self.is_pausing):
            self.vehicle.learn_phases(told)

    def _check_switch(self, drawn_kw: float, offered_a: float) -> None:
        """Notice a charger that was switched to one phase, and still gives more."""
        is_too_much = drawn_kw > 1.6 * offered_a * self.vehicle.kw_per_a > 0
        if self.switch and self.stay.is_on_one_phase and is_too_much:
            self.switch.give_up()

    def _estimate_draw(
        self, image: ProcessImage, values: Mapping[str, float], offered_a: float, taken_s: float
    ) -> None:
        """Take the offer for the draw while no reading answers it.

        An old reading would make the change that the grid meter shows look like another load's.
        """
        shown_kw, kw_per_a = values.get("charge_kw"), self.vehicle.kw_per_a
        if shown_kw is None:
            excess_kw = self._counter.excess_kw
        elif shown_kw >= 0 and self._meter.is_outdated(taken_s, image.tick.clock_s, offered_a):
            then_kw = self._offers.range_a(taken_s - CAUTIOUS_RESPONSE_S, taken_s)[1] * kw_per_a
            excess_kw = shown_kw - then_kw if shown_kw > 1.2 * then_kw + IDLE_KW else 0.0
        else:
            self.charge_kw = self.measured_kw = shown_kw
            return
        expected_kw = 0.0 if self.waker.is_idle else min(offered_a * kw_per_a, self.vehicle.limit_kw)
        self.charge_kw = expected_kw + excess_kw
        self.measured_kw = self.charge_kw if excess_kw else None

    def _count_time(self, image: ProcessImage) -> None:
        stay, rate_kw = self.stay, self.sure_kw
        self.owed_kwh = (
            max(stay.owed_kwh + self.doubt_kwh, 0.0) if stay.wanted_kwh else max(stay.owed_kwh, 0.0)
        )
        if self.waker.is_idle and self.owed_kwh < NOTICEABLE_KWH:
            self.owed_kwh = 0.0  # The car's own count of its need is never quite the same.
        self.left_h = (stay.departure_s - image.tick.time_s) / 3600
        self.spare_h = self.left_h - self.owed_kwh / rate_kw
        stay_h = max(stay.departure_s - stay.arrival_s, 0.0) / 3600
        self.margin_h = min(self._asset.departure_margin_min / 60, MARGIN_SHARE * stay_h)
        # A counter takes two steps to show that a car does not start.
        self.extra_h = (self.tapering_kwh() + 2 * self.doubt_kwh) / rate_kw
        self.extra_h += WAKING_H * self.waker.was_woken + SWITCHING_H * stay.is_on_one_phase
        self.slack_h = max(self.margin_h / 2, LEAST_SLACK_H) + self.extra_h + image.period_s / 3600

    def tapering_kwh(self) -> float:
        """Return the energy that is expected to come at half the rate."""
        if (soc := self.target.soc) is None:
            return self.owed_kwh * (1.0 if self.vehicle.has_slowed_to(SLOWING) else BLIND_TAPER_SHARE)
        capacity_kwh = self.target.capacity_kwh / self._asset.charge_efficiency
        below_kwh = max(TAPER_SOC - soc, 0.0) * capacity_kwh
        return clamp(self.owed_kwh - below_kwh, 0.0, (1 - max(soc, TAPER_SOC)) * capacity_kwh)
