"""`emsd status`: asks a running daemon how the site is."""

import os
import sys
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

import typer

from controller.cli.common import AsJson, console, print_json
from controller.cli.logs import printable
from controller.network.topology import PHASE_CURRENTS
from controller.site.errors import InputError, quoted

if TYPE_CHECKING:
    from rich.table import Table
    from rich.text import Text

TOKEN_VARIABLE = "EMSD_WEB_TOKEN"
MOST_EVENTS = 10
COLOURS = {"running": "green", "starting": "cyan", "degraded": "yellow", "safe": "red"}
FOLLOWING = {
    "plan": "following the plan",
    "rules": "following the rules",
    "safe": "on safe values",
    "waiting": "waiting for the grid meter",
}
LEARNED = {
    "dead_time_s": "answers after {:.1f} s",
    "lag_s": "lag {:.1f} s",
    "settle_s": "settled after {:.1f} s",
    "gain": "gives {:.0%} of its setpoint",
    "delay_s": "reads {:.1f} s late",
    "refresh_s": "new reading every {:.1f} s",
    "start_delay_s": "starts in {:.0f} s",
    "taper_soc": "charges more slowly above {:.0%}",
}
SAYS_NOTHING = {("lag_s", 0), ("gain", 1), ("taper_soc", 1)}


def command(
    site_file: Annotated[
        Path | None,
        typer.Argument(metavar="[SITE]", help="Gives the address and the token.", show_default=False),
    ] = None,
    url: Annotated[
        str | None,
        typer.Option(
            help=f"Of the daemon's page. Its token is taken from ${TOKEN_VARIABLE}.",
            show_default="http://127.0.0.1:8080",
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show how a running daemon's site is. Exits with 1 if it does not answer or has stopped ticking."""
    from controller.site.loading import load_site
    from controller.site.web import Web

    if site_file and url:
        raise InputError("both a site and --url are given", "keep one")
    web = load_site(site_file).web if site_file else Web()
    tokens = (user.token.get_secret_value() for _, user in web.all_users if user.role != "driver")
    token = next(tokens, os.environ.get(TOKEN_VARIABLE, "").strip())
    status = _fetch((url or web.url).partition("#")[0].rstrip("/"), token)
    if as_json:
        print_json(status)
    else:
        _print(status)
    if status["stale"]:
        raise typer.Exit(1)


def _fetch(url: str, token: str) -> dict[str, Any]:
    import httpx

    if not (token.isascii() and token.isprintable()):
        raise InputError(f"{TOKEN_VARIABLE} is not one line of ASCII", "set it to web.token")
    try:
        # A proxy from the environment would be handed the token.
        reply = httpx.get(
            f"{url}/api/status",
            headers={"Authorization": f"Bearer {token}"} if token else {},
            timeout=10,
            trust_env=False,
        )
        if reply.status_code == 401:
            raise InputError("the token is missing or wrong", f"name the site file, or set {TOKEN_VARIABLE}")
        if not reply.is_success:
            cause = f"HTTP {reply.status_code} {reply.text[:200]}"
        elif isinstance(status := reply.json(), dict) and status.keys() >= {"state", "stale", "assets"}:
            return status
        else:
            cause = "something else answers there"
    except (httpx.InvalidURL, httpx.UnsupportedProtocol):
        raise InputError(
            f"{quoted(url)} is not an address", "give one such as http://127.0.0.1:8080"
        ) from None
    except httpx.HTTPError as error:
        cause = str(error) or "no reply in time"
    except ValueError:
        cause = "something else answers there"
    print(printable(f"No status from emsd at {url}: {cause}"), file=sys.stderr)
    raise typer.Exit(1)


def _print(status: dict[str, Any]) -> None:
    terminal = console()
    for line, style in _summary(status):
        terminal.print(_text([line], style))
    terminal.print()
    terminal.print(_devices(status))
    if lines := list(_learned_lines(status)):
        terminal.print()
        terminal.print(_text(lines))
    circuits = status.get("circuits", {})
    if any(each["parent"] or each["phase_max_a"] for each in circuits.values()):
        terminal.print()
        terminal.print(_circuits(circuits))


def _summary(status: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield the lines of the summary, each with its style."""
    site, state = status["site"], status["state"]

    def local(time: str) -> str:
        return format(datetime.fromisoformat(time).astimezone(ZoneInfo(site["timezone"])), "%a %H:%M")

    if status["stale"]:
        yield f"The control loop has not ticked for {status['age_s']:.0f} s.", "bold red"
    headline = f"{site['name']} at {local(status['time'])}: {state}, {FOLLOWING[status['mode']]}"
    yield headline + " (dry run)" * status["dry_run"], f"bold {COLOURS[state]}"
    if until := status["paused_until"]:
        yield f"Paused until {local(until)}", "yellow"
    if plan := status["plan"]:
        expected = f"{plan['cost']:,.2f} {site['currency']} expected until {local(plan['end'])}"
        yield f"Plan from {local(plan['start'])}: {expected}", ""
        yield from ((f"Plan: {warning}", "yellow") for warning in plan["warnings"])
    for alarm in status["alarms"]:
        yield f"Alarm since {local(alarm['since'])}: {alarm['message']}", "red"
    for held in status["overrides"]:
        yield (
            f"Override until {local(held['until'])}: {held['asset']} {held['point']} {held['value']:g}",
            "cyan",
        )
    yield from _contract_lines(status, local)
    events = sorted(status["events"], key=lambda event: event["start"])
    for event in events[:MOST_EVENTS]:
        yield f"Event {local(event['start'])} to {local(event['end'])}: {event['id']}", "cyan"
    if unlisted := events[MOST_EVENTS:]:
        yield f"And {len(unlisted)} more; --json lists them all.", "cyan"


def _contract_lines(status: dict[str, Any], local: Callable[[str], str]) -> Iterator[tuple[str, str]]:
    """Yield the signals and raised reserves. A daemon of an earlier release reports neither."""
    for name, signal in status.get("signals", {}).items():
        for limit in signal["limits"]:
            asked = f"{limit['side']} at most {limit['limit_kw']:g} kW"
            yield f"Grid operator since {local(limit['start'])}: {name}, {asked}", "yellow"
    for backup in status.get("backups", ()):
        if backup["until"]:
            yield f"Backup until {local(backup['until'])}: {backup['asset']} {backup['soc']:.0%}", "cyan"


def _devices(status: dict[str, Any]) -> "Table":
    from rich.table import Column, Table

    titles = ("device", "", "readings", "setpoints")
    table = Table(*(Column(title, overflow="fold") for title in titles), box=None)
    meters = [(name, each["meter"]) for name, each in status.get("circuits", {}).items() if each["meter"]]
    for name, asset in [*status["assets"].items(), *meters]:
        readings = [f"{point} {_number(value, '-')}" for point, value in asset["readings"].items()]
        setpoints = [
            f"{point} {_number(asset['setpoints'][point], 'no limit')} ({reason})"
            for point, reason in asset["reasons"].items()
        ]
        health = _text(["online"], "green") if asset["online"] else _text(["offline"], "red")
        if readings or asset["setpoints"]:
            table.add_row(_text([name], "bold"), health, _text(readings), _text(setpoints))
    return table


def _learned_lines(status: dict[str, Any]) -> Iterator[str]:
    """Yield what has been measured of each device. A daemon of an earlier release measures nothing."""
    for name, asset in status["assets"].items():
        if (learned := asset.get("learned")) is None:
            continue
        parts = [
            words.format(learned[key])
            for key, words in LEARNED.items()
            if key in learned and (key, learned[key]) not in SAYS_NOTHING
        ]
        if status["kinds"][asset["type"]]["is_connection"]:
            if asset["wired"] and "delay_s" not in learned:
                parts.insert(0, "delay not yet measured")
        elif asset["setpoints"] and "dead_time_s" not in learned:
            parts.insert(0, "response time not yet measured")
        if parts:
            yield f"{name}: {', '.join(parts)}"


def _circuits(circuits: dict[str, Any]) -> "Table":
    from rich.table import Column, Table

    table = Table(
        *(Column(title, overflow="fold") for title in ("circuit", "in", "kW", "A by phase")), box=None
    )
    for name, circuit in circuits.items():
        measured, fuse_a = circuit["measured"], circuit["phase_max_a"]
        limit_kw = circuit["export_max_kw" if measured.get("power_kw", 0) < 0 else "import_max_kw"]
        power = _number(measured.get("power_kw"), "-") + ("" if limit_kw is None else f" of {limit_kw:g}")
        currents = ", ".join(_number(measured.get(point), "-") for point in PHASE_CURRENTS)
        cells = circuit["parent"] or "", power, f"{currents} of {fuse_a:g}" if fuse_a else ""
        table.add_row(_text([name], "bold"), *(_text([cell]) for cell in cells))
    return table


def _text(lines: list[str], style: str = "") -> "Text":
    from rich.text import Text

    return Text("\n".join(map(printable, lines)), style)


def _number(value: float | None, otherwise: str) -> str:
    return otherwise if value is None else f"{round(value, 2) + 0.0:g}"
