"""`emsd init`: writes a commented site to start from."""

import re
import shlex
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from controller.site.errors import InputError, quoted
from controller.site.worked import WorkedSite

STARTER = Path(__file__).with_name("starter.yaml")


def command(
    file: Annotated[Path, typer.Argument(help="The file to write, or a folder for it.")] = Path("site.yaml"),
    timezone: Annotated[
        str | None, typer.Option(help="Such as Europe/Berlin. Defaults to this computer's.")
    ] = None,
    currency: Annotated[
        str | None, typer.Option(help="Such as EUR. Defaults to that of the time zone's country.")
    ] = None,
    site: Annotated[
        WorkedSite | None, typer.Option(help="Write this worked site, with its scenario of faults.")
    ] = None,
) -> None:
    """Write a commented site file. It runs as it is against the simulator. Never overwrites."""
    if site and (timezone or currency):
        raise InputError("a worked site has its own time zone and currency", "change them in the file")
    text = site.file.read_text(encoding="utf-8") if site else _starter(timezone, currency)
    try:
        if file.is_dir() or not (file.suffix or file.exists()):
            file /= "site.yaml"
        texts = {file: text}
        if site:
            texts[file.with_stem(f"{file.stem}-faults")] = site.faults_file.read_text(encoding="utf-8")
        _write_new(texts)
    except FileExistsError as error:
        raise InputError(
            "it exists already, and is left as it is", "name another file", error.filename
        ) from None
    except OSError as error:
        raise InputError(f"it cannot be written: {error.strerror}", "name another place", file) from None
    written = " and ".join(map(str, texts))
    print(
        f"Wrote {written}. Edit {'the site' if site else 'it'}, then run: emsd check {shlex.quote(str(file))}"
    )


def _starter(timezone: str | None, currency: str | None) -> str:
    from controller.site.countries import country_of_zone, currency_of
    from controller.site.times import parse_zone

    zone = parse_zone(timezone).key if timezone else _local_zone()
    currency = (currency or currency_of(country_of_zone(zone)) or "EUR").upper()
    if not re.fullmatch("[A-Z]{3}", currency):
        raise InputError(f"{quoted(currency)} is not a currency's code", "give three letters, such as USD")
    return STARTER.read_text(encoding="utf-8").replace("TIMEZONE", zone).replace("CURRENCY", currency)


def _write_new(texts: dict[Path, str]) -> None:
    """Write all files or none."""
    with ExitStack() as undo:
        for file, text in texts.items():
            file.parent.mkdir(parents=True, exist_ok=True)
            with file.open("x", encoding="utf-8") as opened:
                undo.callback(file.unlink)
                opened.write(text)
        undo.pop_all()


def _local_zone() -> str:
    from tzlocal import get_localzone_name

    from controller.site.times import parse_zone

    try:
        return parse_zone(get_localzone_name() or "UTC").key
    except (InputError, LookupError, ValueError):
        return "UTC"
