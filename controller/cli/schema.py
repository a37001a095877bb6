"""`emsd schema`: all keys of the site file."""

from typing import Annotated

import typer

from controller.cli.common import print_json


def command(markdown: Annotated[bool, typer.Option("--markdown", help="As tables to read.")] = False) -> None:
    """Print the site file's JSON Schema, for an editor."""
    from controller.site.reference import reference_page
    from controller.site.schema import site_schema

    if markdown:
        typer.echo(reference_page(), nl=False)
    else:
        print_json(site_schema())
