"""Backtests side by side, for the terminal."""

from collections.abc import Sequence

from rich.table import Table

from controller.cli.common import console
from controller.simulation.backtest import Backtest
from controller.simulation.figures import figures_of


def print_comparison(runs: Sequence[Backtest]) -> None:
    site, grid = runs[0].site, runs[0].grid
    table = Table(title=f"{site.name}, {grid.local[0]:%Y-%m-%d} to {grid.local[-1]:%Y-%m-%d}", box=None)
    table.add_column("")
    for run in runs:
        table.add_column(run.strategy, justify="right")
    for label, cells in figures_of(runs).items():
        table.add_row(label, *cells, style="dim" if label.startswith(" ") else None)
    console().print(table)
