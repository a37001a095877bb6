"""`emsd alarms`: explains what each alarm means and what to do about it."""

from dataclasses import asdict
from typing import Annotated

import typer

from controller.cli.common import AsJson, print_json
from controller.site.errors import InputError, quoted, suggestion


def command(
    key: Annotated[
        str | None, typer.Argument(help="An alarm's key, such as device:meter, or its first word.")
    ] = None,
    markdown: Annotated[bool, typer.Option("--markdown", help="All alarms, as a page of tables.")] = False,
    as_json: AsJson = False,
) -> None:
    """List the alarms, with meaning and remedy."""
    from controller.runtime.alarm_catalogue import alarm_types, alarms_page, types_of

    found = known = alarm_types()
    if key is not None:
        found = types_of(key) or [alarm for alarm in known if alarm.family == key.partition(":")[0]]
        if not found:
            remedy = suggestion(key.partition(":")[0], (alarm.family for alarm in known))
            raise InputError(f"there is no alarm {quoted(key)}", remedy)
    if as_json:
        print_json({"alarms": [asdict(alarm) for alarm in found]})
    elif markdown:
        typer.echo(alarms_page(), nl=False)
    else:
        typer.echo("\n\n".join(f"{it.key}\n  {it.meaning}\n  Remedy: {it.remedy}" for it in found))
