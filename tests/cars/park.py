"""Cars and chargers with their habits, in closed loop with the daemon's logic on a simulated clock.

This shares no code with the product's plant. It works in amperes on each phase, as the hardware does.
"""

import json
from collections import defaultdict
from dataclasses import dataclass, field
from math import floor, inf

from controller.control.tick import Points
from controller.network.topology import PHASE_CURRENTS
from controller.runtime.car_needs import NeedsChange
from controller.runtime.daemon_state import DaemonState
from controller.runtime.mpc import RecedingHorizon
from controller.runtime.recorder import PERSISTENT
from controller.runtime.schedule import PolledSchedule
from controller.series.source import SeriesSource
from controller.site.loading import site_from_data

MONDAY_S = 1_705_276_800.0  # 15 January 2024, 00:00 UTC
KW_PER_A = 0.23
CURRENTS = " ".join(PHASE_CURRENTS)
SLEEPS_AFTER_S = 600.0
TAPER_SOC = 0.8


@dataclass(eq=False)
class Car:
    need_kwh: float = 20.0
    departure_s: float = inf
    phases: int = 3
    max_a: float = 16.0
    capacity_kwh: float = 100.0
    soc: float = 0.2
    tag: float = 0.0
    sleeps: bool = False
    """It falls asleep without an offer, and then wakes only if an offer is withdrawn and made again."""
    is_asleep: bool = False
    is_dead: bool = False
    heater_kw: float = 0.0
    delivered_kwh: float = 0.0

    def current_a(self, offered_a):
        if self.is_asleep or self.is_dead:
            return 0.0
        # From 80 %, the current falls in a line to two fifths at full.
        share = min(1 - 0.6 * (self.soc - TAPER_SOC) / (1 - TAPER_SOC), 1.0) * (self.soc < 1)
        return min(offered_a, max(self.max_a * share, self.heater_kw / KW_PER_A / self.phases))

    def charge(self, kwh):
        self.delivered_kwh += kwh
        self.soc = min(self.soc + kwh / self.capacity_kwh, 1.0)


@dataclass(eq=False)
class Box:
    """A charger. `reads` and `writes` name its points."""

    reads: str = "plugged charge_kw"
    writes: str = "limit_a"
    first_phase: int = 0
    """The site's phase that its own L1 is wired to."""
    sample_s: float = 0.0
    tells_age: bool = True
    counter_step_kwh: float = 0.001
    ends_transactions: bool = False
    hangs_at_zero: bool = False
    ignores: str = ""
    car: Car | None = None
    counter_kwh: float = 1234.567
    limit_a: float = 0.0
    connected: int = 3
    session: int = 0
    is_silent: bool = False
    is_open: bool = False
    """Its plug contact shows no car, although one is there."""
    is_hung: bool = False
    starts_s: list = field(default_factory=list)
    stops_s: list = field(default_factory=list)
    switches: list = field(default_factory=list)
    """The power that flowed at each switch of phases."""
    _sample: tuple = (-inf, None)
    _stopped_s: float = -inf

    def plug(self, car):
        self.car, self.session, self.is_hung, self._stopped_s = car, self.session + 1, False, -inf

    def reboot(self):
        self.limit_a, self.session, self.is_hung = 0.0, self.session + 1, False

    def currents_a(self):
        """Return the current on each of its own phases."""
        if not self.car or self.is_open or self.is_hung:
            return 0.0, 0.0, 0.0
        current_a, count = self.car.current_a(self.limit_a), min(self.car.phases, self.connected)
        return current_a, current_a * (count > 1), current_a * (count > 2)

    @property
    def kw(self):
        return KW_PER_A * sum(self.currents_a())

    def write(self, time_s, setpoints):
        if (
            "phase_count" not in self.ignores
            and setpoints.get("phase_count", self.connected) != self.connected
        ):
            self.switches.append(self.kw)
            self.connected = int(setpoints["phase_count"])
        limit_a = setpoints.get("limit_a", setpoints.get("limit_kw", 0.0) / KW_PER_A / self.connected)
        limit_a = 16.0 if "limit" in self.ignores else limit_a * (limit_a > 5.9)
        if self.car and limit_a and not self.limit_a:
            self.starts_s.append(time_s)
            self.session += self.ends_transactions
            self.car.is_asleep = self.car.sleeps and time_s - self._stopped_s > SLEEPS_AFTER_S
        elif self.car and self.limit_a and not limit_a:
            self.stops_s.append(time_s)
            self._stopped_s, self.is_hung = time_s, self.hangs_at_zero
        self.limit_a = limit_a

    def advance(self, time_s, seconds):
        """Let time pass, and take the last sample that falls within it."""
        end_s = time_s + seconds
        sampled_s = end_s - (end_s + 7) % self.sample_s if self.sample_s else end_s
        if time_s < sampled_s < end_s:
            self._flow(time_s, sampled_s)
            self._sample, time_s = (sampled_s, self._measure()), sampled_s
        self._flow(time_s, end_s)
        if sampled_s == end_s:
            self._sample = end_s, None if not self.sample_s else self._measure()

    def read(self, time_s):
        """Return its readings, and the age of the measured ones."""
        if self.is_silent:
            return {}, 0.0
        car, (sampled_s, measured) = None if self.is_open else self.car, self._sample
        values = {"plugged": float(car is not None), **(measured or self._measure())}
        if car:
            values |= {"session": float(self.session), "soc": floor(100 * car.soc) / 100, "tag": car.tag}
            values |= {"requested_kwh": car.need_kwh, "departure_in_h": (car.departure_s - time_s) / 3600}
        age_s = time_s - sampled_s if measured and self.tells_age else 0.0
        return {point: values[point] for point in self.reads.split() if point in values}, age_s

    def _flow(self, from_s, to_s):
        if car := self.car:
            kwh = self.kw * max(min(to_s, car.departure_s) - from_s, 0.0) / 3600
            kwh = kwh if car.heater_kw else min(kwh, (1 - car.soc) * car.capacity_kwh + 1e-9)
            car.charge(kwh)
            self.counter_kwh += kwh

    def _measure(self):
        currents_a = self.currents_a()
        counted_kwh = floor(self.counter_kwh / self.counter_step_kwh) * self.counter_step_kwh
        measured = {"charge_kw": KW_PER_A * sum(currents_a), "import_kwh": counted_kwh}
        return measured | dict(zip(PHASE_CURRENTS, currents_a, strict=True))


class Park:
    """`boxes` are by device id. `other_a` is the site's other load on each phase, and `sun_kw` its PV."""

    def __init__(self, assets, boxes, start_s=MONDAY_S, *, plans=False, plan_every_s=0.0, **sections):
        data = {"name": "park", "timezone": "UTC", "assets": assets, **sections}
        self.site, self.boxes, self.time_s = site_from_data(data), boxes, start_s
        self.wiring = {"grid": Points(frozenset(("power_kw", *PHASE_CURRENTS)))}
        self.wiring |= {"pv": Points(frozenset(["power_kw"]))} if "pv" in assets else {}
        for name, box in boxes.items():
            self.wiring[name] = Points(frozenset(box.reads.split()), frozenset(box.writes.split()))
        self.other_a, self.sun_kw = [0.0, 0.0, 0.0], 0.0
        self.source, self._plans, self._plan_every_s = SeriesSource(self.site), plans, plan_every_s
        self._timetable = PolledSchedule(self.site, start_s)
        self.ended, self.raised, self.plans_made = [], {}, 0
        self._start(DaemonState())
        if plans:
            from controller.runtime.planmaker import PlanMaker

            self._planner = PlanMaker(self.site, self.source, "deterministic", repeatable=True)

    def _start(self, memory):
        self.mpc, self._planned_s = (
            RecedingHorizon(self.site, self.wiring, memory, planning=self._plans),
            -inf,
        )
        self.mpc.read_bookings(self.source, self.time_s)

    def restart(self):
        """Keep only the stored form of the ledger, and what has been learned for forecasts."""
        memory = DaemonState(forecast_history=self.mpc.memory.forecast_history)
        memory.persistent = PERSISTENT.validate_python(json.loads(PERSISTENT.dump_json(self.mpc.persistent)))
        self._start(memory)

    def stay(self, charger="cars.1"):
        return self.mpc.persistent.stays.get(charger)

    def ask(self, charger="cars.1", **needs):
        """Do what a driver does on the page."""
        change = NeedsChange(**dict.fromkeys(NeedsChange.__annotations__) | needs)
        change.check(self.stay(charger))
        change.apply(self.stay(charger), self.mpc.persistent.needs_by_tag, self.site.timezone)

    def currents_a(self):
        """Return the true current on each phase of the grid and of each circuit."""
        currents_a = defaultdict(lambda: [0.0, 0.0, 0.0])
        currents_a["grid"] = [other_a - self.sun_kw / KW_PER_A / 3 for other_a in self.other_a]
        for name, box in self.boxes.items():
            if box.car:
                circuit = self.site.assets[name.partition(".")[0]].circuit
                for phase, current_a in enumerate(box.currents_a(), start=box.first_phase):
                    for each in {circuit, "grid"}:
                        currents_a[each][phase % 3] += current_a
        return currents_a

    def decide(self):
        time_s, grid_a = self.time_s, self.currents_a()["grid"]
        readings = {
            "grid": {"power_kw": KW_PER_A * sum(grid_a), **dict(zip(PHASE_CURRENTS, grid_a, strict=True))}
        }
        # A meter that shows the very same value for long is taken to be stuck.
        readings["grid"]["power_kw"] += 1e-6 * (time_s % 7)
        readings["pv"], ages_s = {"power_kw": self.sun_kw}, {}
        for name, box in self.boxes.items():
            readings[name], ages_s[name] = box.read(time_s)
        for occasion in self._timetable.due(time_s):
            self.mpc.ask(occasion)
        may_plan = time_s >= self._planned_s + self._plan_every_s
        self.decision = self.mpc.step(time_s, time_s, readings, ages_s, self._plan if may_plan else None)
        self.ended += [stay for _, stay in self.decision.departed]
        self.raised = self.decision.alarms | self.raised
        for name, setpoints in self.decision.setpoints.items():
            if (box := self.boxes.get(name)) and not box.is_silent:
                box.write(time_s, {point: setpoint.value for point, setpoint in setpoints.items()})

    def advance(self, seconds):
        for box in self.boxes.values():
            box.advance(self.time_s, seconds)
        self.time_s += seconds

    def run(self, seconds, tick_s=10):
        """Return the power of all chargers in each tick."""
        drawn_kw = []
        for _ in range(round(seconds / tick_s)):
            self.decide()
            drawn_kw.append(sum(box.kw for box in self.boxes.values()))
            self.advance(tick_s)
        return drawn_kw

    def reason(self, charger="cars.1"):
        return next(iter(self.decision.setpoints[charger].values())).reason

    def _plan(self, request):
        self._planned_s, self.plans_made = self.time_s, self.plans_made + 1
        self.mpc.accept(request, self._planner.make(request)[1])
