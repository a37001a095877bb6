"""Prints a front, and what a search achieved, for people to read."""

from collections.abc import Iterator

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from controller.planning.report import shortfall_line
from controller.planning.tradeoff.front import Front
from controller.planning.tradeoff.model import values_of
from controller.planning.tradeoff.searches import Searched
from controller.planning.tradeoff.selection import memberships
from controller.site.model import Site

PLOT_WIDTH, PLOT_HEIGHT = 56, 12


def print_front(console: Console, site: Site, front: Front) -> None:
    values = values_of(front.plans)
    console.print(Text(f"{site.name}: cost against emissions, by {front.method}", "bold"))
    console.print()
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in ("Point", f"Cost\n{site.currency}", "Emissions\nkg", f"{site.currency} per\nkg saved"):
        table.add_column(Text(heading), justify="right")
    table.add_column("Satisfaction\ncost, emissions", justify="right")
    table.add_column("")
    prices = ["", *(f"{cost / -kg:,.3f}" for cost, kg in np.diff(values, axis=0))]
    for index, ((cost, kg), price, shares) in enumerate(
        zip(values, prices, memberships(values), strict=True)
    ):
        cells = str(index + 1), f"{cost:z,.2f}", f"{kg:z,.2f}", price, f"{shares[0]:.2f}, {shares[1]:.2f}"
        is_chosen = index == front.chosen
        table.add_row(*cells, "chosen" * is_chosen, style="bold" if is_chosen else None)
    console.print(table)
    console.print()
    for line in (*_plot(front, site.currency), *_summary(front)):
        console.print(line)


def _plot(front: Front, currency: str) -> Iterator[str]:
    if len(front.plans) == 1:
        yield "There is nothing to trade: no plan was found that emits less than the cheapest."
        return
    values = values_of(front.plans)
    places = ((1 - memberships(values)) * (PLOT_WIDTH - 1, PLOT_HEIGHT - 1)).round().astype(int)
    canvas = np.full((PLOT_HEIGHT, PLOT_WIDTH), " ")
    canvas[places[:, 1], places[:, 0]] = "o"
    canvas[places[front.chosen, 1], places[front.chosen, 0]] = "#"
    labels = {0: f"{values[-1, 1]:z,.1f} kg", PLOT_HEIGHT - 1: f"{values[0, 1]:z,.1f} kg"}
    margin = max(map(len, labels.values()))
    for row in reversed(range(PLOT_HEIGHT)):
        yield f"{labels.get(row, ''):>{margin}} |{''.join(canvas[row]).rstrip()}"
    least, most = (f"{cost:z,.2f} {currency}" for cost in values[[0, -1], 0])
    yield f"{'':>{margin}} +{'-' * PLOT_WIDTH}"
    yield f"{'':>{margin}}  {least}{most.rjust(PLOT_WIDTH - len(least))}\n"


def _summary(front: Front) -> Iterator[Text]:
    yield Text(f"Status: {front.status} after {front.solves} solves in {front.seconds:.2f} s")
    if other := front.comparison:
        yield Text(
            f"Against the exact front ({other.exact_seconds:.2f} s): distance {other.distance:.4f}, "
            f"hypervolume {other.hypervolume:.4f} of {other.exact_hypervolume:.4f}; seed {other.seed}"
        )
    yield from map(shortfall_line, front.plans[front.chosen].shortfalls)


def searched_line(searched: Searched) -> str:
    return (
        f"Search: {searched.method}, seed {searched.seed}, {searched.evaluations} evaluations. "
        f"Its objective is {searched.objective:z,.2f}; the planner's, after {searched.exact_seconds:.2f} s, "
        f"is {searched.exact_objective:z,.2f} ({searched.distance:+z.2%})."
    )
