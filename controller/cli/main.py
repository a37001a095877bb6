"""The `emsd` command: one module for each subcommand, and the exit status."""

import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from controller.cli.logs import set_up_logs
from controller.site.errors import InputError

COMMANDS = (
    *("demo", "init", "check", "schema", "plan", "backtest", "run", "status", "simulate"),
    *("read", "scan", "nudge", "series", "forecast", "export", "front", "market", "coordinate", "study"),
    "calibrate",
    "registers",
    "alarms",
    "driver-link",
    "profiles",
)

app = typer.Typer(
    help="Plans and controls a microgrid's power and heat.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Loading rich would double the time that help takes.
)
for name in COMMANDS:
    app.command(name)(import_module(f"controller.cli.{name.replace('-', '_')}").command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"emsd {version('emsd')}")
        raise typer.Exit


Version = Annotated[
    bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version, is_eager=True)
]


@app.callback()
def _options(version: Version = False) -> None:
    set_up_logs()


def main() -> None:
    try:
        try:
            app()
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        if error.errno is None:
            raise
        # Python flushes once more as it ends, and would report a full disk or a closed pipe again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        sys.exit(1 if isinstance(error, BrokenPipeError) else f"emsd cannot go on: {error}")
