"""A busy car park over many days, with mixed cars and every habit, and what came of each visit.

Two rows of chargers, each on its own fuse, share the main fuse with a building and its PV. Staff come by day,
vans by night, and visitors for an hour or three. Time passes in ticks of five minutes, which are shorter
around each hiccup and for as long as any fuse carries too much.
"""

import random
from copy import copy
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from math import inf, pi, sin

from tests.cars.park import CURRENTS, KW_PER_A, MONDAY_S, Box, Car, Park

TICK_S, OVERLOAD_TICK_S, PLAN_EVERY_S = 300.0, 5.0, 1800.0
ROWS = ("east", "west")
SHORT_KWH, TIMELY_S = 0.5, 1800.0
"""A car that lacks more than the first is short. An alarm is timely if it stands from the second before."""
OVERLOAD, LONGEST_OVERLOAD_S, TRIPPING = 1.02, 60.0, 1.45
"""A fuse counts as broken above the first for longer than the second, or above the third at all."""
PRICES = {
    "00:00": 0.18,
    "05:00": 0.26,
    "07:00": 0.38,
    "11:00": 0.22,
    "15:00": 0.30,
    "17:00": 0.42,
    "22:00": 0.24,
}
BUILDING = {"00:00": 0.35, "07:00": 0.8, "09:00": 1.0, "16:00": 0.7, "19:00": 0.4}
METERED = f"plugged charge_kw import_kwh {CURRENTS} session"
CHARGERS = (
    {"reads": METERED},
    {"reads": f"{METERED} soc requested_kwh departure_in_h"},
    {"reads": "plugged import_kwh session", "counter_step_kwh": 0.1, "sample_s": 60},
    {"reads": METERED, "writes": "limit_a phase_count"},
    {"reads": "plugged charge_kw"},
    {"reads": f"{METERED} soc", "sample_s": 60, "ends_transactions": True},
    {"reads": "plugged import_kwh", "counter_step_kwh": 1.0},
    {"reads": "plugged charge_kw session", "writes": "limit_kw"},
    {"reads": METERED, "sample_s": 240},
    {"reads": f"{METERED} soc", "writes": "limit_a phase_count", "ends_transactions": True},
)
CARS = (*[(3, 16.0)] * 6, (1, 16.0), (1, 16.0), (2, 16.0), (3, 10.0))
"""Phases and amperes."""
DRIVERS = ((0.8, 8.0, 8.5, (5, 30)), (0.4, 18.5, 11.5, (15, 45)), (0.25, 13.0, 2.0, (3, 14)))
"""Cars a day for each charger, the mean hour of arrival, the mean stay, and the range of needs in kWh."""


@dataclass(eq=False)
class Visit:
    charger: str
    car: Car
    arrival_s: float
    is_reachable: bool
    """Whether the car could have had its energy at this charger, with the site to itself."""
    is_told: bool = False
    alarmed_s: tuple = (inf, -inf)
    """From when until when its last alarm stood."""

    @property
    def short_kwh(self):
        return max(self.car.need_kwh - self.car.delivered_kwh, 0.0)

    @property
    def is_short(self):
        return self.short_kwh > SHORT_KWH

    @property
    def was_alarmed(self):
        return self.alarmed_s[1] > -inf

    @property
    def warning_s(self):
        since_s, until_s = self.alarmed_s
        return self.car.departure_s - since_s if until_s >= self.car.departure_s - TICK_S else 0.0


@dataclass
class Outcome:
    visits: list = field(default_factory=list)
    hiccups: int = 0
    most_loaded: float = 0.0
    """The highest current on any fuse, as a share of its rating."""
    longest_overload_s: float = 0.0
    switches_kw: list = field(default_factory=list)
    starts: int = 0
    plans: int = 0

    @property
    def has_broken_a_fuse(self):
        return self.longest_overload_s > LONGEST_OVERLOAD_S or self.most_loaded > TRIPPING

    @property
    def unwarned(self):
        """List the cars that left short without a timely alarm, whether or not they could be served."""
        return [it for it in self.visits if it.is_short and it.warning_s < TIMELY_S]


class Month:
    def __init__(self, chargers=50, seed=1):
        self.dice, self.outcome = random.Random(seed), Outcome()
        self.fuses_a = {"grid": 4.5 * chargers, "east": 2.5 * chargers, "west": 2.5 * chargers}
        self.building_kw, self.pv_kw, self._sunny = 1.0 * chargers, 1.0 * chargers, 0.0
        self.park = Park(
            self._assets(chargers // 2),
            {
                f"{row}.{index + 1}": Box(
                    first_phase=index % 3, **CHARGERS[(index + 5 * side) % len(CHARGERS)]
                )
                for side, row in enumerate(ROWS)
                for index in range(chargers // 2)
            },
            plans=True,
            plan_every_s=PLAN_EVERY_S,
            circuits=self._circuits(),
            planning={"horizon_h": 16, "step_min": 30, "coarse_after_h": 3},
        )
        self.present, self._events, self._order, self._overloaded_s = {}, [], count(), 0.0

    def _circuits(self):
        return {f"{row}_board": {"phase_max_a": self.fuses_a[row]} for row in ROWS}

    def _assets(self, each):
        fuse_a = self.fuses_a["grid"]
        grid = {
            "type": "grid",
            "import_max_kw": 3 * KW_PER_A * fuse_a,
            "export_max_kw": 100,
            "phase_max_a": fuse_a,
        }
        row = {"type": "ev_chargers", "count": each, "min_kw": 4.14, "max_kw": 11.04, "switches_phases": True}
        row["on_phases"] = [f"l{index % 3 + 1}" for index in range(each)]
        sun = {f"{hour:02}:00": 0.5 * self.pv_kw * _sun(hour + 0.5) for hour in range(24)}
        return {
            "grid": grid | {"import_price": {"daily": PRICES}, "export_price": 0.07},
            "building": {"type": "load", "demand_kw": {"daily": BUILDING, "scale": self.building_kw}},
            "pv": {
                "type": "pv",
                "rated_kw": self.pv_kw,
                "available_kw": {"daily": sun},
                "curtailable": False,
            },
            **{name: row | {"circuit": f"{name}_board"} for name in ROWS},
        }

    def run(self, days):
        park = self.park
        for day in range(days):
            self._draw_day(day)
        while park.time_s < MONDAY_S + days * 86400 or self.present:
            self._change_cars()
            if park.time_s % TICK_S == 0:
                self._change_weather()
            park.decide()
            self._hear_drivers_and_alarms()
            next_s = self._next_tick_s()
            park.advance(next_s - park.time_s)
        outcome, boxes = self.outcome, park.boxes.values()
        outcome.switches_kw = [kw for box in boxes for kw in box.switches]
        outcome.starts, outcome.plans = sum(len(box.starts_s) for box in boxes), park.plans_made
        return outcome

    def _at(self, time_s, action, *arguments):
        heappush(self._events, (time_s, next(self._order), action, arguments))

    def _draw_day(self, day):
        dice, midnight_s = self.dice, MONDAY_S + day * 86400
        for share, hour, stay_h, needs_kwh in DRIVERS:
            for _ in range(round(share * len(self.park.boxes) * (0.3 if day % 7 > 4 else 1))):
                arrival_s = midnight_s + TICK_S * round(dice.gauss(hour, 1.0) * 3600 / TICK_S)
                phases, max_a = dice.choice(CARS)
                car = Car(
                    dice.uniform(*needs_kwh),
                    arrival_s + 3600 * stay_h * dice.uniform(0.6, 1.3),
                    phases,
                    max_a,
                )
                car.capacity_kwh = dice.choice((58, 64, 77))
                car.soc = max(dice.uniform(0.6, 0.98) - car.need_kwh / car.capacity_kwh, 0.02)
                car.sleeps, car.is_dead = dice.random() < 0.1, dice.random() < 0.005
                self._at(arrival_s, self._arrive, car)
        self._at(midnight_s + TICK_S * dice.randrange(288), self._restart)

    def _arrive(self, car):
        dice, time_s = self.dice, self.park.time_s
        # A charger stands empty for a tick between two cars.
        if not (
            free := [
                name for name in self.park.boxes if name not in self.present and not self.park.stay(name)
            ]
        ):
            return
        box = self.park.boxes[name := dice.choice(free)]
        box.plug(car)
        box.hangs_at_zero = dice.random() < 0.01
        self.present[name] = Visit(name, car, time_s, _can_be_served(car, time_s) and not box.hangs_at_zero)
        for chance, hiccup in ((0.1, self._blink), (0.05, self._reboot), (0.02, self._lose_contact)):
            if dice.random() < chance:
                self._at(
                    time_s + TICK_S * dice.randrange(1, int((car.departure_s - time_s) / TICK_S)), hiccup, box
                )

    def _restart(self):
        self.outcome.hiccups += 1
        self.park.restart()

    def _blink(self, box, for_s=3):
        self.outcome.hiccups += 1
        box.is_open = True
        self._at(self.park.time_s + for_s, setattr, box, "is_open", False)

    def _reboot(self, box):
        box.reboot()
        box.is_silent = True
        self._at(self.park.time_s + 90, setattr, box, "is_silent", False)
        self._at(self.park.time_s + 90, self._blink, box, 10)

    def _lose_contact(self, box):
        """It keeps its limit until that expires, and then falls to 0 A."""
        self.outcome.hiccups += 1
        box.is_silent = True
        self._at(self.park.time_s + TICK_S, setattr, box, "limit_a", 0.0)
        self._at(self.park.time_s + 2 * TICK_S, setattr, box, "is_silent", False)

    def _change_cars(self):
        time_s = self.park.time_s
        for name in [name for name, visit in self.present.items() if visit.car.departure_s <= time_s]:
            self.park.boxes[name].car = None
            self.outcome.visits.append(self.present.pop(name))
        while self._events and self._events[0][0] <= time_s:
            _, _, action, arguments = heappop(self._events)
            action(*arguments)

    def _change_weather(self):
        dice, hour = self.dice, (self.park.time_s - MONDAY_S) / 3600 % 24
        self._sunny = dice.random() if hour == 0 else self._sunny
        self.park.sun_kw = self.pv_kw * _sun(hour) * self._sunny * dice.uniform(0.6, 1.0)
        share = [share for clock, share in BUILDING.items() if int(clock[:2]) <= hour][-1]
        self.park.other_a = [
            share * self.building_kw / 3 / KW_PER_A * dice.uniform(0.8, 1.25) for _ in range(3)
        ]

    def _hear_drivers_and_alarms(self):
        """A driver states the need once. If emsd forgets it, nobody tells it again."""
        park = self.park
        for name, visit in self.present.items():
            if not visit.is_told and park.stay(name) and "requested_kwh" not in park.boxes[name].reads:
                park.ask(name, departure_s=visit.car.departure_s, energy_kwh=visit.car.need_kwh)
                visit.is_told = True
            if f"target:{name}" in park.decision.alarms:
                since_s, until_s = visit.alarmed_s
                is_unbroken = park.time_s - until_s <= 3 * TICK_S
                visit.alarmed_s = since_s if is_unbroken else park.time_s, park.time_s

    def _next_tick_s(self):
        time_s, outcome = self.park.time_s, self.outcome
        loaded = max(
            max(map(abs, currents_a)) / self.fuses_a[circuit.removesuffix("_board")]
            for circuit, currents_a in self.park.currents_a().items()
        )
        next_s = min(time_s - time_s % TICK_S + TICK_S, self._events[0][0] if self._events else inf)
        if loaded > OVERLOAD:
            next_s = min(next_s, time_s + OVERLOAD_TICK_S)
        self._overloaded_s = self._overloaded_s + next_s - time_s if loaded > OVERLOAD else 0.0
        outcome.most_loaded = max(outcome.most_loaded, loaded)
        outcome.longest_overload_s = max(outcome.longest_overload_s, self._overloaded_s)
        return next_s


def _sun(hour):
    return max(sin(pi * (hour - 7) / 10), 0.0) if 7 < hour < 17 else 0.0


def _can_be_served(car, arrival_s):
    alone = copy(car)
    for _ in range(int((car.departure_s - arrival_s) / 60)):
        alone.charge(alone.current_a(16.0) * alone.phases * KW_PER_A / 60)
    return alone.delivered_kwh >= car.need_kwh
