"""The `emsd` command: one module for each subcommand, and the exit status."""

import sys
from importlib import import_module

import typer

from controller.cli.logs import set_up_logs
from controller.site.errors import InputError

COMMANDS = (
    *("demo", "init", "check", "schema", "plan", "backtest", "run", "status", "simulate"),
    *("read", "scan", "nudge", "series", "forecast", "export", "front", "market", "coordinate", "study"),
)

app = typer.Typer(
    help="Plans and controls a microgrid's power and heat.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for name in COMMANDS:
    app.command(name)(import_module(f"controller.cli.{name}").command)


@app.callback()
def _options() -> None:
    set_up_logs()


def main() -> None:
    try:
        app()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
