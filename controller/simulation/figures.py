"""The figures by which backtests are compared."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime

from controller.simulation.backtest import Backtest, shares_of_saving


def figures_of(runs: Sequence[Backtest]) -> dict[str, list[str]]:
    """Return a cell for each run, by label. An indented label is a part of the row above."""
    currency = runs[0].site.currency
    rows: dict[str, list[str]] = {}

    def add(pick: Callable[[Backtest], Mapping[str, float]], style: str) -> None:
        picked = [pick(run) for run in runs]
        for label in dict.fromkeys(label for values in picked for label in values):
            rows[label] = [format(values.get(label, 0), style) for values in picked]

    add(lambda run: {f"Cost, {currency}": run.accounts.cost}, ",.2f")
    add(
        lambda run: {
            f"  {name}: {part}": amount
            for name, parts in run.accounts.cost_parts.items()
            for part, amount in parts.items()
        },
        ",.2f",
    )
    if best := next((run.accounts.cost for run in runs if run.strategy == "perfect" and len(runs) > 1), None):
        add(lambda run: {"Above perfect": (run.accounts.cost - best) / abs(best)}, "+.1%")
    if shares := shares_of_saving(runs):
        add(lambda run: {"Share of the achievable saving": shares[run.strategy]}, "z.0%")
    if runs[0].seams:
        add(lambda run: {f"Jumps at the seams, {currency}": sum(run.seams)}, ",.2f")
    add(lambda run: {"Emissions, kg": run.accounts.emissions_kg}, ",.0f")
    add(lambda run: {"Peak import, kW": run.peak_kw}, ",.1f")
    for label in dict.fromkeys(label for run in runs for label in _peaks(run)):
        rows[label] = [_peaks(run).get(label, "") for run in runs]
    add(lambda run: {f"Starts of {name}": count for name, count in run.accounts.starts.items()}, "d")
    add(lambda run: {f"Cycles of {name}": count for name, count in run.cycles.items()}, ".1f")
    add(lambda run: {"Shortfalls, kWh": sum(run.shortfalls_kwh.values())}, ",.1f")
    add(lambda run: {f"  {name} went short": kwh for name, kwh in run.shortfalls_kwh.items()}, ",.1f")
    add(_alarm_minutes, ",d")
    add(lambda run: {"Plans": run.replans}, "d")
    return rows


def _alarm_minutes(run: Backtest) -> Mapping[str, float]:
    minutes = Counter[str]()
    for alarm in run.alarms:
        minutes[f"Minutes of the alarm {alarm.key}"] += round(alarm.seconds / 60)
    return minutes


def _peaks(run: Backtest) -> dict[str, str]:
    """Return the size and local time of each peak that is billed, by label."""
    cells = {}
    for item in run.bill:
        label = f"  {item.charge}, {item.period}"
        if item.kw is not None and [kw for kw, _ in item.peaks] != [item.kw]:
            cells[f"{label}, billed"] = f"{item.kw:,.1f}"
        for rank, (kw, time_s) in enumerate(item.peaks, start=1):
            when = (
                "given"
                if time_s is None
                else f"{datetime.fromtimestamp(time_s, run.site.timezone):%d %b %H:%M}"
            )
            cells[label + (f", day {rank}" if len(item.peaks) > 1 else "")] = f"{kw:,.1f} ({when})"
    return cells
