"""Times the planner beside EMHASS and PyPSA, and prints a Markdown table.

Every plan but the warm ones is the first of a fresh process, as the peers' are.
"""

import argparse
import copy
import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from ruamel.yaml import YAML

BEST_KNOWN = {"pv-battery-1x96": 202.64, "campus-1x96": 289.35, "campus-27x96": 295.63}
OTHER_DAYS = ("2023-01-17", "2023-04-27", "2023-08-09", "2023-10-10")
TURNS = 3
ENVIRONMENT = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONWARNINGS": "ignore"}


@dataclass(frozen=True)
class Run:
    cost: float
    seconds: float
    megabytes: float
    bound: float | None = None


def run(*command: object) -> Run:
    """Run a command whose last line is JSON with `cost` and `seconds`."""
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, text=True, env=ENVIRONMENT
    ) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(map(str, command))}")
    result = json.loads(output.splitlines()[-1])
    return Run(result["cost"], result["seconds"], usage.ru_maxrss / 1024, result.get("bound"))


class Bench:
    def __init__(self, shared: Path, peers_python: Path, folder: Path) -> None:
        self.shared, self.peers_python, self.folder = shared, peers_python, folder
        self.speed = shared / "cases/speed"

    def ours(self, site: Path) -> Run:
        return run(sys.executable, "-m", "controller.cli", "plan", site, "--json")

    def in_turn(self, peer: str, theirs: Path, *sites: Path) -> list[Run]:
        """Return the fastest run of the peer and of each site. Taking turns evens out a noisy machine."""
        turns = [[self.peer(peer, theirs), *map(self.ours, sites)] for _ in range(TURNS)]
        return [min(runs, key=lambda one: one.seconds) for runs in zip(*turns, strict=True)]

    def once(self, site: dict) -> Run:
        return self.ours(self.written(site))

    def peer(self, name: str, site: Path) -> Run:
        return run(self.peers_python, "-B", self.shared / f"peers/peer_{name}.py", site)

    def case(self, name: str) -> dict:
        text = (self.speed / f"{name}.yaml").read_text()
        return YAML(typ="safe").load(text.replace("file: ", f"file: {self.speed}/"))

    def written(self, site: dict) -> Path:
        (self.folder / "site.yaml").write_text(json.dumps(site))
        return self.folder / "site.yaml"

    def on_day(self, day: str, form: str) -> dict:
        """Return the one-scenario campus on another day. With `history`, emsd forecasts 27 scenarios."""
        site, year = self.case("campus-1x96"), str(self.shared / "data/campus-2023.csv")
        start = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(site["timezone"]))
        site["planning"]["start"] = start.isoformat()
        site["scenarios"] = {"count": 27} if form == "history" else site["scenarios"]
        site["assets"]["car_park"]["sessions"] = {"file": str(self.shared / "data/ev-sessions-2023.csv")}
        for asset in site["assets"].values():
            for key in ("import_price", "export_price", "emission_kg_per_kwh") & asset.keys():
                asset[key]["file"] = year
            for key in ("demand_kw", "available_kw") & asset.keys():
                table = asset.pop(key)["by_scenario"][0]
                asset[form or key] = table | {"file": year, "column": table["column"].removesuffix("_0")}
        return site

    def with_tenfold_scenarios(self) -> dict:
        site, dice = self.case("campus-27x96"), random.Random(0)
        site["scenarios"]["probabilities"] = [1 / 270] * 270
        for asset in site["assets"].values():
            for key in ("demand_kw", "available_kw") & asset.keys():
                asset[key]["by_scenario"] = [
                    table | {"scale": table.get("scale", 1) * dice.uniform(0.95, 1)}
                    for table in asset[key]["by_scenario"] * 10
                ]
        return site

    def with_cars(self, times: int) -> dict:
        site, dice = self.case("campus-1x96"), random.Random(0)
        park = site["assets"]["car_park"]
        site["assets"]["grid"]["import_max_kw"] += park["total_max_kw"] * (times - 1)
        park |= {"count": park["count"] * times, "total_max_kw": park["total_max_kw"] * times}
        park["sessions"] = [copy.copy(session) for session in park["sessions"] * times]
        for session in park["sessions"]:
            later = timedelta(minutes=dice.randint(-60, 60))
            for key in ("arrival", "departure"):
                session[key] = (datetime.fromisoformat(session[key]) + later).isoformat()
        return site

    def warm_seconds(self, day: str) -> list[float]:
        """Time a day of hourly rolling plans. Each starts from the state that the last one expected."""
        # Imported late and run last: a child's peak memory reads as no less than this process's.
        from controller.forecast.forecaster import Forecaster
        from controller.planning.planner import make_plan
        from controller.planning.single_plan import problem_of
        from controller.planning.state import State, StoreState, UnitState
        from controller.series.source import SeriesSource
        from controller.site.loading import load_site

        site = load_site(self.shared / "sites/campus.yaml")
        forecaster = Forecaster(site, SeriesSource(site))
        midnight_s = datetime.fromisoformat(day).replace(tzinfo=site.timezone).timestamp()
        first = problem_of(site, midnight_s)
        plan, chp, seconds = make_plan(first), UnitState(False), []
        for hour in range(1, 25):
            now_s = midnight_s + 3600 * hour
            for on in plan.assets["chp"]["on"][0, :4] == 1:
                chp = UnitState(bool(on), 0.25 + chp.for_h * (on == chp.running))
            stores = {
                name: StoreState(plan.expected[name]["soc"][3], 1e3, 1e3) for name in ("battery", "tank")
            }
            cars = [
                replace(
                    car, owed_kwh=car.owed_kwh * (car.departure_s - now_s) / (car.departure_s - car.arrival_s)
                )
                for car in first.state.cars["car_park"]
                if car.arrival_s <= now_s < car.departure_s
            ]
            steps = replace(plan.grid, edges_s=plan.grid.edges_s + 3600)
            scenario_set = forecaster.scenario_set(steps, now_s, "stochastic", expect_cars=True)
            state = State({"chp": chp}, stores, {"car_park": cars})
            rolling = {"rolling": True, "shared_until_s": now_s + 3600, "previous": plan}
            plan = make_plan(replace(first, scenario_set=scenario_set, state=state, **rolling))
            seconds.append(plan.seconds)
        return seconds


def row(case: str, ours: Run, other: str, theirs: Run, best: float | None = None) -> None:
    cost = f"{ours.cost:.2f}" + (f" ({ours.cost / best - 1:+z.2%})" if best else "") if ours.cost else ""
    memory = f"{ours.megabytes:.0f}" if ours.megabytes else ""
    ratio = theirs.seconds / ours.seconds
    speed = f"{ratio:.1f} times faster" if ratio >= 1 else f"{1 / ratio:.1f} times the time"
    print(
        f"| {case} | {cost} | {ours.seconds:.3f} | {memory} | {other} | {theirs.seconds:.2f} | {speed} |",
        flush=True,
    )


def report(bench: Bench) -> None:
    print("| Case | Cost (above the best known) | Seconds | MB | Against | Its seconds | Result |")
    print("|---|--:|--:|--:|---|--:|---|")
    files = {name: bench.speed / f"{name}.yaml" for name in BEST_KNOWN}
    small, campus, scenarios = files.values()
    emhass, *of_small = bench.in_turn("emhass", small, small)
    pypsa, *of_campus = bench.in_turn("pypsa", campus, campus, scenarios)
    ours = dict(zip(files, of_small + of_campus, strict=True))
    for name, other, theirs in zip(
        files, ("EMHASS", "PyPSA", "PyPSA, 1 scenario"), (emhass, pypsa, pypsa), strict=True
    ):
        row(f"`{name}`", ours[name], other, theirs, BEST_KNOWN[name])
    for day in OTHER_DAYS:
        site = bench.written(bench.on_day(day, ""))
        theirs, one = bench.in_turn("pypsa", site, site)
        row(f"{day}, 1 scenario", one, "PyPSA", theirs, theirs.cost)
        row(f"{day}, 27 scenarios", bench.once(bench.on_day(day, "history")), "PyPSA, 1 scenario", theirs)
    row("270 scenarios", bench.once(bench.with_tenfold_scenarios()), "emsd, 27", ours["campus-27x96"])
    hundred = bench.once(bench.with_cars(10))
    row("100 cars", hundred, "emsd, 10", ours["campus-1x96"])
    row("1,000 cars", bench.once(bench.with_cars(100)), "emsd, 100", hundred)
    seconds = bench.warm_seconds("2023-05-16")
    for label, pick in (("median", statistics.median), ("slowest", max)):
        row(f"Warm hourly plan, {label} of 24", Run(0, pick(seconds), 0), "PyPSA, 1 scenario", pypsa)
    gaps = (f"{1 - one.bound / one.cost:z.1%} (`{name}`)" for name, one in ours.items())
    print(f"\nThe bound lies below the cost by {', '.join(gaps)}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--peers-python", type=Path, required=True, help="an interpreter with PyPSA and EMHASS"
    )
    parser.add_argument(
        "--shared", type=Path, default=Path(__file__).resolve().parents[2] / "shared", help="the data folder"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        report(Bench(options.shared.resolve(), options.peers_python, Path(scratch)))
