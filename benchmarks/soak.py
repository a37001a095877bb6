"""Simulated weeks with random faults: how long limits stay broken, and whether memory and state grow.

    python benchmarks/soak.py [--days 30] [--seed 1]

The site is the demo's, with the points that it wires, its late and inexact devices, and a connection tight
enough to bind every day.
Ticks last a second after each change of fault and while a limit is broken, and otherwise a minute.
"""

import argparse
import gc
import heapq
import random
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import psutil

from controller.control.tick import wiring_of
from controller.planning.check import UnsoundPlanError
from controller.planning.plan import Plan
from controller.runtime.recorder import Recorder
from controller.runtime.request import PlanRequest
from controller.runtime.store import StateWriter
from controller.series.source import SeriesSource
from controller.series.timegrid import iso
from controller.simulation.closed_loop import ClosedLoop, Strategy
from controller.simulation.demo.campus import write_demo_site
from controller.simulation.plant.faults import Fault
from controller.simulation.plant.plant import Plant
from controller.site.document import read_document
from controller.site.loading import site_from_data

DAY_S = 86400
START_S = datetime(2025, 4, 7, tzinfo=UTC).timestamp()
IMPORT_KW, EXPORT_KW, FEEDER_KW = 130, 50, 33
FAULT_EVERY_S, WATCH_S, CHECK_EVERY_S = 5400, 45, 5
ALLOWED_S = {"import": 10, "export": 10, "feeder": 10, "heat": 120}
"""A device that has stopped listening is found out after `settle_s`, and others then need time to respond.
Heat takes longer, since a heat meter shows what arrives and not what is missing."""
CHARGERS = [f"car_park.{number}" for number in range(1, 5)]
STEERED = ["offices", "roof", "chp", "boiler", "battery", *CHARGERS]
LAST_RESORTS = {
    "import": {"grid", "offices"},
    "export": {"grid", "roof"},
    "feeder": set(CHARGERS),
    "heat": {"boiler", "heating"},
}
"""With one of these out of reach, no controller can promise to hold that limit."""


@dataclass(eq=False)
class Mishap:
    kind: str
    device: str
    fault: Fault | None = None

    @property
    def cripples(self) -> bool:
        return self.kind not in ("load_step", "reboot", "car_arrives", "car_leaves")


def mishap(dice: random.Random) -> Mishap:
    def fault(kind, devices, **details):
        device = dice.choice(devices)
        return Mishap(kind, device, Fault(kind, device, **details))

    return dice.choice(
        [
            Mishap("offline", dice.choice(["grid", "heating", "tank", *STEERED])),
            Mishap("planner fails", "planner"),
            fault("load_step", ["offices"], kw=dice.uniform(-80, 160)),
            fault("load_step", ["offices"], kw=dice.uniform(60, 160)),
            fault("load_step", ["heating"], kw=dice.uniform(-120, 60)),
            fault("tripped", ["chp", "battery", "roof", "boiler", *CHARGERS]),
            fault("ignores_setpoints", STEERED),
            fault("reboot", STEERED),
            fault("failed_start", ["chp"]),
            fault("derated", ["battery"], kw=dice.uniform(0, 40)),
            fault("wrong_reading", ["battery", "tank"], point="soc", value=6.5),
            fault("car_arrives", CHARGERS),
            fault("car_leaves", CHARGERS),
        ]
    )


def script(dice: random.Random, days: int) -> Iterator[tuple[int, bool, Mishap]]:
    """Yield when each mishap begins and ends, on whole minutes."""
    at_s = 0.0
    while (at_s := at_s + dice.expovariate(1 / FAULT_EVERY_S)) < days * DAY_S:
        drawn = mishap(dice)
        yield int(at_s // 60 * 60), True, drawn
        yield int(at_s // 60 * 60) + 60 * dice.choice([1, 5, 20, 60, 180, 420]), False, drawn


class Soak:
    def __init__(self, folder: Path, days: int, seed: int, strategy: Strategy) -> None:
        data = read_document(write_demo_site(folder, START_S, days, 5020, 1883)).plain()
        data["assets"]["grid"] |= {"import_max_kw": IMPORT_KW, "export_max_kw": EXPORT_KW}
        site = site_from_data(data, folder)
        source = SeriesSource(site)
        self.plant = Plant(site, source, START_S, noise=0.002, seed=seed)
        self.plant.advance = self._advance_while_sound
        wiring = wiring_of(site)
        self.loop = ClosedLoop(site, source, self.plant, strategy, wiring)
        self._make_plan, self.loop.make_plan = self.loop.make_plan, self._plan_unless_broken
        self.store = StateWriter(folder / "state")
        self.recorder = Recorder(self.store)
        cues = script(random.Random(seed), days)
        self.cues = [(at_s, order, begins, what) for order, (at_s, begins, what) in enumerate(cues)]
        heapq.heapify(self.cues)
        self.active: list[Mishap] = []
        self.faults = self.at_s = self.watch_until_s = 0
        self.broken_s: Counter[str] = Counter()
        self.longest_s: Counter[str] = Counter()
        self.episodes: Counter[str] = Counter()
        self.excused_s: Counter[str] = Counter()

    def _plan_unless_broken(self, request: PlanRequest) -> Plan:
        if any(each.device == "planner" for each in self.active):
            raise UnsoundPlanError("a scripted fault")
        return self._make_plan(request)

    def run_until(self, end_s: int) -> None:
        while self.at_s < end_s:
            self._cue()
            closely = self.at_s < self.watch_until_s or self._worth_watching()
            time_s = self.plant.time_s
            self.loop.tick(1 if closely else 60 - self.at_s % 60)
            self.recorder.record(self.loop.mpc, self.loop.decision, time_s, time_s)

    def _advance_while_sound(self, seconds: int) -> dict[str, dict[str, float]]:
        """Advance the plant, but end a long tick as soon as its setpoints break a limit."""
        end_s, part_s = self.at_s + seconds, 1
        while True:
            done = Plant.advance(self.plant, part_s)
            self.at_s += part_s
            broken = self._judge(
                done["grid"]["power_kw"], -done["car_park"]["power_kw"], done["heating"]["lost_kw"]
            )
            self._book(broken, part_s)
            if self.at_s == end_s or self._are_news(broken):
                return done
            part_s = min(CHECK_EVERY_S, end_s - self.at_s)

    def _worth_watching(self) -> bool:
        values = self.plant.true_values()
        feeder_kw = sum(values[charger]["charge_kw"] for charger in CHARGERS)
        lost_kw = values["heating"]["natural_kw"] - values["heating"]["demand_kw"]
        return self._are_news(self._judge(values["grid"]["power_kw"], feeder_kw, lost_kw))

    def _are_news(self, broken: list[str]) -> bool:
        return any(
            self.broken_s[limit] <= ALLOWED_S[limit] and not self._is_excused(limit) for limit in broken
        )

    def _is_excused(self, limit: str) -> bool:
        return any(each.cripples and each.device in LAST_RESORTS[limit] for each in self.active)

    def _cue(self) -> None:
        while self.cues and self.cues[0][0] <= self.at_s:
            _, _, begins, what = heapq.heappop(self.cues)
            (self.active.append if begins else self.active.remove)(what)
            if what.fault:
                self.plant.set_fault(what.fault, begins)
            self.plant.offline = {each.device for each in self.active if each.kind == "offline"}
            self.faults, self.watch_until_s = self.faults + begins, self.at_s + WATCH_S

    @staticmethod
    def _judge(grid_kw: float, feeder_kw: float, lost_kw: float) -> list[str]:
        beyond = {
            "import": grid_kw - IMPORT_KW,
            "export": -grid_kw - EXPORT_KW,
            "feeder": feeder_kw - FEEDER_KW,
            "heat": lost_kw,
        }
        return [limit for limit, by_kw in beyond.items() if by_kw > 0.1]

    def _book(self, broken: list[str], seconds: int) -> None:
        for limit in LAST_RESORTS:
            if limit in broken and self._is_excused(limit):
                self.excused_s[limit] += seconds
            elif limit in broken:
                self.episodes[limit] += not self.broken_s[limit]
                self.broken_s[limit] += seconds
                self.longest_s[limit] = max(self.longest_s[limit], self.broken_s[limit])
                continue
            if (for_s := self.broken_s.pop(limit, 0)) > ALLOWED_S[limit]:
                during = (
                    ", ".join(f"{each.kind} {each.device}" for each in self.active if each.kind[:3] != "car")
                    or "no fault"
                )
                print(f"  {limit} broken for {for_s} s until {iso(self.plant.time_s)}, with {during}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--strategy", choices=("stochastic", "deterministic"), default="stochastic")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        soak = Soak(Path(folder), options.days, options.seed, options.strategy)
        soak.store.start()
        for day in range(1, options.days + 1):
            soak.run_until(day * DAY_S)
            if day in (1, options.days) or day % 5 == 0:
                gc.collect()
                memory_mb = psutil.Process().memory_info().rss / 1e6
                state_mb = sum(path.stat().st_size for path in Path(folder, "state").iterdir()) / 1e6
                print(
                    f"day {day:3}: {memory_mb:6.1f} MB resident with the planner, {state_mb:5.1f} MB of state"
                )
        soak.store.close()
    print(f"{soak.faults} faults, {soak.loop.mpc.plans_made} plans")
    for limit in LAST_RESORTS:
        print(
            f"{limit:7} broken {soak.episodes[limit]:4} times, at most {soak.longest_s[limit]:5} s;"
            f" and {soak.excused_s[limit]} s in all while its last resort was out of reach"
        )
    return int(any(soak.longest_s[limit] > allowed_s for limit, allowed_s in ALLOWED_S.items()))


if __name__ == "__main__":
    sys.exit(main())
