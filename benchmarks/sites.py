"""Takes each worked site through a week's backtest, and through the real daemon with an outage.

    python -m benchmarks.sites weeks [SITE ...] [--start DATE] [--days 7] [--perfect]
    python -m benchmarks.sites outages [SITE ...]

`weeks` fails if the plans do not beat the rules, break a limit, leave demand unmet or raise an alarm.
`outages` runs `emsd simulate` with the site's scenario beside `emsd run`, for two minutes of real time. It
fails if an expectation is not met, or if an alarm is raised that the scenario's faults do not explain.
"""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from controller.series.validation import site_for_planning
from controller.simulation.backtest import Backtest, run_backtest, span_of
from controller.simulation.demo.worked import write_on_free_ports
from controller.site.worked import WorkedSite

EMSD = [sys.executable, "-m", "controller.cli"]
STARTS = {"office": "2026-07-13", "hotel": "2026-03-09", "island": "2026-05-11", "home": "2026-10-19"}
TRUE_ALARMS = {
    "office": {"device:grid", "safe", "island"},
    "hotel": {"device:grid", "safe", "unmeasured:grid"},
    "island": {"device:solar", "device:diesel_3"},
    "home": {"device:grid", "safe", "unmeasured:grid"},
}
"""What each scenario must raise."""
TOLERANCE_KW = 0.1
UNMET_SHARE = 0.001
"""The control step of a backtest runs once a minute, so it meets a rise of demand up to a minute late."""


def broken_rules(run: Backtest) -> Iterator[str]:
    """Yield each limit, contract and demand of the site file that the run did not keep."""
    site, columns = run.site, run.columns
    for name, asset in site.assets.items():
        flow_kw = columns[name][f"{asset.main_bus}_kw"]
        if name == site.grid_name:
            if not -asset.export_max_kw <= flow_kw.min() <= flow_kw.max() <= asset.import_max_kw:
                yield f"{name} passed its limits"
        elif -flow_kw.min() > (getattr(asset, "total_max_kw", None) or float("inf")) + TOLERANCE_KW:
            yield f"{name} passed total_max_kw"
        if (floor := getattr(asset, "backup_soc", None)) and columns[name]["soc"].min() < floor - 0.005:
            yield f"{name} used its backup reserve"
        if not getattr(asset, "may_export", True):
            beyond_kw = -columns[site.grid_name]["power_kw"] - sum(
                columns[other]["power_kw"] for other, it in site.assets.items() if it.type in ("pv", "chp")
            )
            if beyond_kw.max() > TOLERANCE_KW:
                yield f"{name} exported"
        if (unmet_kwh := run.shortfalls_kwh.get(name, 0.0)) > UNMET_SHARE * abs(flow_kw @ run.grid.hours):
            yield f"{name} lacked {unmet_kwh:.1f} kWh"
    for episode in run.document()["signals"]:
        if episode["beyond_limit_s"] > 60:
            yield f"the grid operator's limit was passed for {episode['beyond_limit_s']:.0f} s"
    yield from (f"alarm {alarm.key} for {alarm.seconds:.0f} s: {alarm.message}" for alarm in run.alarms)
    if run.failed_plans:
        yield f"{run.failed_plans} plans failed"


def week(worked: WorkedSite, options: argparse.Namespace) -> list[str]:
    site = site_for_planning(worked.file, for_backtest=True)
    grid, costs, problems = span_of(site, options.start or STARTS[worked], options.days), {}, []
    for strategy in ("rules", "stochastic", *["perfect"] * options.perfect):
        started_s = time.process_time()
        run = run_backtest(site, grid, strategy)
        costs[strategy] = run.accounts.cost
        print(
            f"{worked} from {grid.local[0]:%Y-%m-%d}, {strategy}: {run.accounts.cost:,.2f} {site.currency},"
            f" peak {run.peak_kw:.0f} kW, {sum(run.accounts.starts.values())} starts,"
            f" {sum(run.shortfalls_kwh.values()):.1f} kWh unmet, {time.process_time() - started_s:.0f} CPU s",
            flush=True,
        )
        problems += [f"{strategy}: {problem}" for problem in broken_rules(run)]
    return problems + ["the rules are cheaper"] * (costs["rules"] <= costs["stochastic"])


def outage(worked: WorkedSite, options: argparse.Namespace) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        file, state = write_on_free_ports(worked, Path(folder)), ("--state-dir", Path(folder, "state"))
        simulate = [*EMSD, "simulate", file, "--broker", "--scenario", worked.faults_file, "--json"]
        with subprocess.Popen(simulate, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as bench:
            next(line for line in bench.stderr if "Serving" in line)
            with subprocess.Popen([*EMSD, "run", file, *state]) as daemon:
                try:
                    verdicts = json.loads(bench.communicate(timeout=300)[0])["expectations"]
                finally:
                    bench.terminate()
                    daemon.terminate()
        exported = subprocess.check_output([*EMSD, "export", file, *state, "--what", "alarms"], text=True)
    raised = {row["subject"] for row in csv.DictReader(exported.splitlines())}
    print(f"{worked}: {len(verdicts)} expectations; alarms: {', '.join(sorted(raised))}", flush=True)
    return [
        *(f"{each['expected']}: {each['failure']}" for each in verdicts if each["failure"]),
        *(f"false alarm {key}" for key in raised - TRUE_ALARMS[worked]),
        *(f"no alarm {key}" for key in TRUE_ALARMS[worked] - raised),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("run", choices=("weeks", "outages"))
    parser.add_argument("sites", nargs="*", type=WorkedSite, default=list(WorkedSite))
    parser.add_argument("--start")
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--perfect", action="store_true")
    options, failed = parser.parse_args(), False
    for worked in options.sites:
        for problem in (week if options.run == "weeks" else outage)(worked, options):
            print(f"FAIL {worked}: {problem}", flush=True)
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
