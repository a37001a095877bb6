"""`emsd series`: shows how a table is read."""

import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer


def _option(help_text: str, metavar: str) -> Any:
    return typer.Option(help=help_text, metavar=metavar, show_default=False)


def command(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="A table: CSV, xlsx, NEM12, Green Button, EPW or TMY.", show_default=False
        ),
    ],
    timezone: Annotated[str, _option("The site's zone, for stamps that name no other.", "ZONE")],
    column: Annotated[str | None, _option("The header of the values, or a number from 1.", "NAME")] = None,
    unit: Annotated[str | None, _option("Such as kW, W, kWh, EUR/MWh or ct/kWh.", "TEXT")] = None,
    stamps: Annotated[str | None, _option("Which end of its interval a time names.", "start|end")] = None,
    time_column: Annotated[str | None, _option("The header of the times.", "NAME")] = None,
    table_timezone: Annotated[
        str | None, _option("The stamps' zone, whatever the header says.", "ZONE")
    ] = None,
    date_order: Annotated[str | None, _option("The order of day, month and year.", "dmy|mdy|ymd")] = None,
    decimal: Annotated[str | None, _option("The decimal mark.", ".|,")] = None,
    counter: Annotated[bool | None, typer.Option(help="Whether energies are a running total.")] = None,
    where: Annotated[list[str] | None, _option("Keep only the rows with this text.", "COLUMN=TEXT")] = None,
    sheet: Annotated[str | None, _option("The sheet of a workbook.", "NAME")] = None,
    encoding: Annotated[str | None, _option("The code page, such as cp1250.", "NAME")] = None,
    fill_gaps_h: Annotated[float | None, _option("The longest gap to bridge (2).", "HOURS")] = None,
    year: Annotated[
        int | None,
        typer.Option(
            help="The year in which to show a typical year.", min=1971, max=2198, show_default=False
        ),
    ] = None,
) -> None:
    """Show how a table is read. Prints CSV `time,value`, in UTC and in kW or currency per kWh."""
    import numpy as np
    from pydantic import ValidationError

    from controller.series.files import Files
    from controller.series.plausibility import mix_up
    from controller.series.tables import typical_years
    from controller.site.errors import InputError
    from controller.site.messages import first_mistake
    from controller.site.series import Table
    from controller.site.times import parse_zone

    # Under an ASCII locale, the bytes of `€` arrive undecoded.
    column = column and column.encode(errors="surrogateescape").decode(errors="replace")
    keys = {
        "file": file,
        "column": column,
        "unit": unit,
        "stamps": stamps,
        "time_column": time_column,
        "date_order": date_order,
        "decimal": decimal,
        "counter": counter,
        "fill_gaps_h": fill_gaps_h,
        "sheet": sheet,
        "encoding": encoding,
        "timezone": table_timezone and parse_zone(table_timezone),
        "where": dict(condition.partition("=")[::2] for condition in where or []),
    }
    try:
        form = Table.model_validate({key: value for key, value in keys.items() if value is not None})
    except ValidationError as invalid:
        key, cause, remedy = first_mistake(invalid)
        raise InputError(f"--{key.replace('_', '-')}: {cause}", remedy) from None

    def warn(caution: InputError) -> None:
        print(f"warning: {caution}", file=sys.stderr)

    reading = Files(parse_zone(timezone), warn).series(form)
    track, read_as = reading.track, reading.unit
    if (own_year := reading.typical_year) is not None:
        is_made_up = own_year in (typical_years.ANY_YEAR, typical_years.ANY_LEAP_YEAR)
        year = year or (datetime.now(UTC).year if is_made_up else own_year)
        track = typical_years.repeated(track, own_year, range(year, year + 1))
    quantity = read_as.quantity if read_as else reading.named_quantity
    if finding := mix_up(track.values, quantity, read_as.currency if read_as else ""):
        warn(InputError(*finding, file))

    precision = "ms" if np.any(track.starts_s % 1) else "s"
    times = np.round(track.starts_s * 1000).astype("datetime64[ms]").astype(f"datetime64[{precision}]")
    sys.stdout.write("time,value\n")
    sys.stdout.writelines(
        f"{time}+00:00,{value + 0:.12g}\n" for time, value in zip(times, track.values, strict=True)
    )
