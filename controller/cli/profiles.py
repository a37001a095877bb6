"""`emsd profiles`: the devices that emsd knows."""

from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import AsJson, print_json
from controller.site.errors import InputError, quoted

if TYPE_CHECKING:
    from controller.site.supported_devices import Summary

LABEL_WIDTH = 16
MAX_WIDTH = 120


def command(
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="[WORD]...", help="A maker, a model or a kind of device.", show_default=False),
    ] = None,
    as_json: AsJson = False,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the manual's page.")] = False,
) -> None:
    """List the device profiles, with their points and caveats."""
    from dataclasses import asdict

    from controller.site.supported_devices import as_markdown, summaries

    if as_json and markdown:
        raise InputError("--json and --markdown are two formats", "give one of them")
    known, wanted = summaries(), " ".join(words or ()).split()
    found = [each for each in known if each.matches(wanted)]
    if as_json:
        print_json({"profiles": [asdict(each) for each in found]})
    elif not found:
        raise InputError(f"no profile matches {quoted(' '.join(wanted))}", _remedy(wanted, known))
    elif markdown:
        typer.echo(as_markdown(found), nl=False)
    else:
        typer.echo("\n\n".join(_block(each) for each in found))
        if not any(each.tested_on_hardware for each in found):
            typer.echo("\nNot tested on hardware. Check a device with emsd nudge before you trust it.")


def _block(summary: "Summary") -> str:
    from shutil import get_terminal_size
    from textwrap import fill

    from controller.site.supported_devices import as_rows

    width = min(max(get_terminal_size((MAX_WIDTH, 0)).columns, 3 * LABEL_WIDTH), MAX_WIDTH)
    rows = (
        fill(
            text,
            width,
            initial_indent=f"  {label}".ljust(LABEL_WIDTH),
            subsequent_indent=" " * LABEL_WIDTH,
            break_on_hyphens=False,
        )
        for label, text in as_rows(summary).items()
    )
    return "\n".join([f"{summary.name}: {summary.description}", *rows])


def _remedy(wanted: list[str], known: "list[Summary]") -> str:
    from difflib import get_close_matches

    words = {word.strip(",").casefold() for each in known for word in each.description.split()}
    for word in wanted:
        if word.casefold() not in words and (nearest := get_close_matches(word.casefold(), words, 1, 0.75)):
            return f"did you mean {nearest[0]}?"
    return "many inverters and meters speak SunSpec (try emsd scan), and OCPP chargers need no profile"
