"""`emsd export`: what the daemon has stored, as CSV."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import StateDir, state_dir_of
from controller.site.errors import InputError

if TYPE_CHECKING:
    from controller.runtime.database import Kind

JOURNALS: dict[str, "Kind"] = {
    "setpoints": "setpoint",
    "actions": "action",
    "alarms": "alarm",
    "plans": "plan",
    "sessions": "session",
    "events": "event",
    "signals": "signal",
}
What = StrEnum(
    "What", ["history", "setpoints", "actions", "alarms", "plans", "sessions", "events", "signals"]
)
TIME_HELP = "A date or time; on the site's clock unless it has an offset."


def command(
    site_file: Annotated[
        Path | None, typer.Argument(metavar="[SITE]", help="The site file; not needed with --state-dir.")
    ] = None,
    state_dir: StateDir = None,
    what: Annotated[What, typer.Option(help="Which record.")] = What.history,
    step_min: Annotated[int, typer.Option(help="Of history: 1, 15 or 60.")] = 15,
    start: Annotated[str | None, typer.Option(metavar="TIME", help=TIME_HELP)] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help=TIME_HELP)] = None,
) -> None:
    """Print the stored history or audit trail as CSV. The daemon may be running."""
    import sqlite3
    import sys
    from math import inf
    from zoneinfo import ZoneInfo

    from controller.runtime.database import Archive
    from controller.runtime.export import export_history, export_journal
    from controller.site.loading import load_site
    from controller.site.times import parse_time

    if site_file is None and state_dir is None:
        raise InputError("it is not clear whose state to export", "give the site file, or --state-dir")
    if step_min not in (1, 15, 60):
        raise InputError(f"no history is kept in steps of {step_min} minutes", "use --step-min 1, 15 or 60")
    site = load_site(site_file, devices=False) if site_file else None
    zone = site.timezone if site else ZoneInfo("UTC")
    from_s, to_s = (
        parse_time(text, zone).timestamp() if text else edge for text, edge in ((start, -inf), (end, inf))
    )
    archive = Archive(state_dir_of(site.name if site else "", state_dir))
    if not archive.path.is_file():
        raise InputError(
            "there is no state here", "give the --state-dir that `emsd run` was given", archive.path
        )
    try:
        if what in JOURNALS:
            export_journal(archive, JOURNALS[what], from_s, to_s, sys.stdout)
        else:
            export_history(archive, step_min * 60, from_s, to_s, sys.stdout)
    except sqlite3.Error as error:
        raise InputError(
            f"the state cannot be read: {error}", "check the file and its permissions", archive.path
        ) from None
