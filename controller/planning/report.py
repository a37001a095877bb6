"""Prints a plan for people to read: each bus's schedule, the costs, and the shortfalls."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from controller.planning.plan import Plan, Shortfall
from controller.planning.single_plan import clock_hours_s
from controller.series.timegrid import Floats
from controller.site.model import Site

HOURLY_UP_TO_H = 48
FEW_STEPS = 32
"""A plan with no more steps shows each one."""


@dataclass(frozen=True)
class Period:
    """One row of the schedule."""

    label: str
    steps: slice


FEASIBLE = (
    "Feasible means that the plan has passed its check, but is not proven to be the best. The bound lets "
    "units be partly on, so the best plan is usually much nearer to this one than to the bound."
)


def print_plan(console: Console, site: Site, plan: Plan) -> None:
    start, scenarios = plan.grid.local[0], len(plan.probabilities)
    console.print(Text(f"{site.name}: {plan.grid.hours.sum():g} h from {start:%a %Y-%m-%d %H:%M %Z}", "bold"))
    console.print(
        "Mean kW into the bus" + (f", expected over {scenarios} scenarios." if scenarios > 1 else ".")
    )
    periods = _periods(plan)
    for bus in site.network.carriers:
        columns = dict(_columns(site, plan, bus, periods))
        for table in _fitted(bus.capitalize(), periods, columns, console.width):
            console.print()
            console.print(table)
    console.print()
    console.print(_costs(site, plan))
    console.print()
    for line in _summary(site, plan):
        console.print(line)


def _periods(plan: Plan) -> list[Period]:
    grid = plan.grid
    if len(grid) <= FEW_STEPS:
        keys, form = grid.starts_s, "%a %H:%M"
    elif grid.hours.sum() <= HOURLY_UP_TO_H:
        keys, form = clock_hours_s(grid), "%a %H:%M"
    else:
        keys, form = grid.days.astype(np.float64), "%a %m-%d"
    firsts = [0, *(np.flatnonzero(np.diff(keys)) + 1).tolist()]
    ends = [*firsts[1:], len(grid)]
    return [
        Period(format(grid.local[first], form), slice(first, end))
        for first, end in zip(firsts, ends, strict=True)
    ]


def _columns(site: Site, plan: Plan, bus: str, periods: list[Period]) -> Iterator[tuple[str, list[str]]]:
    def means(values: Floats) -> Floats:
        return np.array(
            [np.average(values[one.steps], weights=plan.grid.hours[one.steps]) for one in periods]
        )

    flows = {name: columns for name, columns in plan.expected.items() if f"{bus}_kw" in columns}
    largest_kw = max((np.abs(columns[f"{bus}_kw"]).max() for columns in flows.values()), default=0)
    decimals = 0 if largest_kw >= 100 else 1 if largest_kw >= 10 else 2
    for name, columns in flows.items():
        if name == site.grid_name:
            prices = means(plan.series[name, "import_price"])
            yield f"price\n{site.currency}", [f"{price:.3f}" for price in prices]
        running = means(columns["on"]) > 0 if "on" in columns else np.full(len(periods), True)
        steps = zip(means(columns[f"{bus}_kw"]), running, strict=True)
        yield f"{name}\nkW", [f"{kw:z.{decimals}f}" if on or abs(kw) > 1e-6 else "off" for kw, on in steps]
        for level, unit, factor in (("soc", "%", 100), ("temperature_c", "°C", 1)):
            if level in columns:
                yield f"{name}\n{unit}", [f"{factor * columns[level][one.steps][-1]:z.0f}" for one in periods]


def _fitted(title: str, periods: list[Period], columns: dict[str, list[str]], width: int) -> Iterator[Table]:
    """Yield as many tables as it takes to show every figure whole."""
    groups: list[list[str]] = []
    left = 0
    for heading, cells in columns.items():
        needed = 1 + max(len(text) for text in [*heading.splitlines(), *cells])
        if needed > left:
            groups.append([])
            left = width - len(periods[0].label)
        groups[-1].append(heading)
        left -= needed
    for headings in groups:
        table = Table(box=box.SIMPLE_HEAD, padding=0, show_edge=False)
        table.add_column(Text(title), no_wrap=True)
        for heading in headings:
            table.add_column(Text(heading), justify="right", overflow="fold")
        for row, period in enumerate(periods):
            table.add_row(period.label, *(columns[heading][row] for heading in headings))
        yield table


def _costs(site: Site, plan: Plan) -> Table:
    table = Table(box=box.SIMPLE, show_edge=False, pad_edge=False, show_footer=True)
    table.add_column("Cost", footer="Total")
    table.add_column("")
    table.add_column(Text(site.currency), footer=f"{plan.cost:z,.2f}", justify="right")
    for name, parts in plan.cost_parts.items():
        for what, amount in parts.items():
            if abs(amount) >= 0.005:
                table.add_row(Text(name), Text(what), f"{amount:z,.2f}")
    return table


def _summary(site: Site, plan: Plan) -> Iterator[Text]:
    names = {"co2": "CO2", "so2": "SO2", "nox": "NOx"}
    if emitted := [
        f"{kg:,.{1 if abs(kg) >= 10 else 3}f} kg {names[key]}" for key, kg in plan.pollutants_kg.items() if kg
    ]:
        yield Text(f"Emissions: {', '.join(emitted)}")
    for consumer_class, kwh in plan.curtailed_kwh.items():
        yield Text(f"Curtailed, {consumer_class}: {kwh:,.1f} kWh")
    unit = "kg" if site.planning.objective == "emissions" else site.currency
    bound = "" if plan.bound is None else f"; no plan's objective is below {plan.bound:z,.2f} {unit}"
    yield Text(f"Status: {plan.status} after {plan.seconds:.2f} s{bound}")
    if plan.status == "feasible":
        yield Text(FEASIBLE, style="dim")
    if held := plan.compromise:
        yield Text(
            f"Compromise: point {held.chosen + 1} of {len(held.costs)}, "
            f"where a kg is worth {held.price:,.4g} {site.currency}"
        )
    yield from map(shortfall_line, plan.shortfalls)
    for key, from_s in plan.estimated.items():
        moment = datetime.fromtimestamp(from_s, site.timezone)
        yield Text(f"Estimated from {moment:%a %H:%M}: {'.'.join(key)}", "yellow")
    for warning in plan.warnings:
        yield Text(f"Warning: {warning}", "yellow")


def shortfall_line(shortfall: Shortfall) -> Text:
    amount = f"{shortfall.amount:,.2f} {shortfall.unit}"
    return Text(f"Shortfall, {shortfall.asset}: {amount}, {shortfall.what}", "bold red")
