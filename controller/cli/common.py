"""Arguments and output that the commands share."""

import io
import json
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO
from urllib.parse import quote

import typer

from controller.site.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress

SitePath = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.", show_default=False)]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
StateDir = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="Where the daemon keeps its state.", show_default="~/.local/state/emsd/NAME"
    ),
]


def print_json(document: object) -> None:
    sys.stdout.write(json.dumps(document, allow_nan=False) + "\n")


def console() -> "Console":
    """Return a console that takes nothing in a user's text for markup."""
    from rich.console import Console

    return Console(markup=False, highlight=False, emoji=False)


def on_signals(handler: Callable[[], object], *more: signal.Signals) -> None:
    """Have the running event loop answer Ctrl+C, SIGTERM and these signals."""
    import asyncio

    for number in (signal.SIGINT, signal.SIGTERM, *more):
        asyncio.get_running_loop().add_signal_handler(number, handler)


def progress_bar() -> "Progress":
    """Return a progress bar on standard error, which disappears once it is done."""
    from rich.console import Console
    from rich.progress import Progress

    # A thread redraws the bar, which is of use only on a terminal.
    errors = Console(stderr=True)
    return Progress(
        console=errors,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
        auto_refresh=errors.is_terminal,
    )


def state_dir_of(site_name: str, given: Path | None) -> Path:
    if given is not None:
        return given
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.split(":")[0])
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return home / "emsd" / quote(site_name, safe="").replace(".", "%2E")


@contextmanager
def output_file(path: Path) -> Iterator[TextIO]:
    """Open a file for output. Fail at once if it cannot be written, and change it only on success."""
    try:
        is_new = not os.path.lexists(path)
        with path.open("a", encoding="utf-8"):
            pass
        if is_new:
            path.unlink()
    except OSError as error:
        raise InputError(f"it cannot be written: {error.strerror}", "give another path", path) from None
    text = io.StringIO(newline="")
    yield text
    path.write_text(text.getvalue(), encoding="utf-8", newline="")


def check_workers(workers: int | None, scheduler: str | None) -> None:
    if scheduler is not None and workers:
        raise InputError("--workers counts local processes", "leave it out: the cluster has its own")
