"""A cleared day, for the terminal."""

import numpy as np
from rich.console import Console
from rich.table import Column, Table

from controller.market.neighbourhood import Result


def print_result(console: Console, result: Result) -> None:
    if any(np.isfinite(prices).any() for prices in result.deal.prices.values()):
        console.print(_steps(result), "")
    else:
        console.print("No trade gains anything.\n")
    console.print(_sites(result))
    for name, site in result.sites.items():
        if abs(amount := result.deal.make_whole.get(name, 0.0)) >= 0.005:
            console.print(
                f"{name} {'pays' if amount > 0 else 'gets'} {abs(amount):,.2f} so that nobody loses."
            )
        for short in site.plan.shortfalls:
            console.print(f"{name}: {short.asset}: {short.what}: {short.amount:,.1f} kWh")


def _steps(result: Result) -> Table:
    table = Table(Column("Time"), box=None)
    columns = [[f"{moment:%a %H:%M}" for moment in result.grid.local]]
    for carrier in result.deal.prices:
        traded_kw = np.sum([result.bought_kw(name, carrier).clip(min=0) for name in result.sites], axis=0)
        table.add_column(f"{carrier.title()}, kW", justify="right")
        table.add_column(f"{result.currency}/kWh", justify="right")
        columns.append([f"{kw:,.2f}" if kw else "" for kw in traded_kw])
        columns.append(["" if price is None else f"{price:.3f}" for price in result.prices(carrier)])
    for row in zip(*columns, strict=True):
        table.add_row(*row)
    return table


def _sites(result: Result) -> Table:
    titles = (f"{result.currency}\nalone", "together", "kg\nalone", "together", "kWh\nbought", "sold")
    table = Table(Column("Site", overflow="fold"), *(Column(t, justify="right") for t in titles), box=None)
    rows = []
    for name, site in result.sites.items():
        kwh = np.array([result.bought_kw(name, "power"), result.bought_kw(name, "heat")]) * result.grid.hours
        figures = (site.alone.cost, site.together.cost, site.alone.emissions_kg, site.together.emissions_kg)
        rows.append([*figures, kwh.clip(min=0).sum(), abs(kwh.clip(max=0).sum())])
        table.add_row(name, *(f"{value:,.2f}" for value in rows[-1]))
    table.add_row("All", *(f"{value:,.2f}" for value in np.sum(rows, axis=0)), style="bold")
    return table
