"""Typical years of weather: EnergyPlus's EPW, and NREL's TMY3 and TMY2.

All three number the hours of standard time from 1 to 24. Their columns get the names that pvlib uses.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from controller.series.tables.sheet import Row
from controller.series.tables.typical_years import ANY_LEAP_YEAR, TYPICAL_DATE
from controller.site.errors import InputError
from controller.site.times import YEARS

EPW_START = re.compile(r"LOCATION(?P<separator>,).*\n+DESIGN CONDITIONS", re.IGNORECASE)
TMY3_START = re.compile(r'"?\d{5,6}"?(?P<separator>,).*\n"?Date \(MM/DD/YYYY\)"?,"?Time \(HH:MM\)')
TMY2_START = re.compile(r" \d{5} .{25} [ +\d-]{3} [NS] .*\n \d{16}")

EPW_HEADER_ROWS = 8
EPW_COLUMNS = {
    6: ("Dry Bulb Temperature", "temp_air (°C)", 99.9),
    7: ("Dew Point Temperature", "temp_dew (°C)", 99.9),
    8: ("Relative Humidity", "relative_humidity (%)", 999),
    9: ("Atmospheric Station Pressure", "atmospheric_pressure (Pa)", 999999),
    13: ("Global Horizontal Radiation", "ghi (W/m2)", 9999),
    14: ("Direct Normal Radiation", "dni (W/m2)", 9999),
    15: ("Diffuse Horizontal Radiation", "dhi (W/m2)", 9999),
    20: ("Wind Direction", "wind_direction (deg)", 999),
    21: ("Wind Speed", "wind_speed (m/s)", 999),
}
"""By position: EnergyPlus's name, pvlib's name, and the number that stands for no value."""
TMY3_NAMES = {
    "Dry-bulb (C)": "temp_air",
    "Dew-point (C)": "temp_dew",
    "RHum (%)": "relative_humidity",
    "Wspd (m/s)": "wind_speed",
}
TMY2_COLUMNS = {
    "ghi (W/m2)": (17, 21, 1),
    "dni (W/m2)": (23, 27, 1),
    "dhi (W/m2)": (29, 33, 1),
    "temp_air (°C)": (67, 71, 10),
    "temp_dew (°C)": (73, 77, 10),
    "relative_humidity (%)": (79, 82, 1),
    "wind_speed (m/s)": (95, 98, 10),
}
"""Where a value starts and ends in the line, and what it must be divided by."""
STAMP_NAMES = [TYPICAL_DATE, "from", "to"]


def epw_rows(rows: Iterator[Row], path: Path) -> Iterator[Row]:
    header = list(islice(rows, EPW_HEADER_ROWS))
    try:
        offset_h, per_hour = float(header[0][1][8]), int(header[7][1][2])
        step_min = 60 // per_hour
        # PVGIS names the place's zone, but writes its hours in UTC.
        is_pvgis = any("Irradiance Time Offset" in cell for cell in header[6][1])
        yield _zone(header[0][0], 0 if is_pvgis else offset_h)
    except (IndexError, ValueError, ArithmeticError):
        raise InputError(
            "the EPW header gives no time zone or no step", "download the file again", path, 1
        ) from None
    columns = range(len(STAMP_NAMES), max(EPW_COLUMNS) + 1)
    for position, first in enumerate(([""] * len(STAMP_NAMES), STAMP_NAMES)):
        yield header[7][0], [*first, *(str(EPW_COLUMNS.get(at, ("", ""))[position]) for at in columns)]
    for count, (line, cells) in enumerate(rows):
        try:
            year, month, day, hour = map(int, cells[:4])
            values = [
                cells[at] if at in EPW_COLUMNS and float(cells[at] or "inf") < EPW_COLUMNS[at][2] else ""
                for at in columns
            ]
        except (IndexError, ValueError):
            raise InputError(
                "this EPW row is cut off or holds no numbers", "download the file again", path, line
            ) from None
        yield (
            line,
            [*_stamp(year, month, day, (hour - 1) * 60 + count % per_hour * step_min, step_min), *values],
        )


def tmy3_rows(rows: Iterator[Row], path: Path) -> Iterator[Row]:
    (line, station), (header_line, names) = islice(rows, 2)
    try:
        yield _zone(line, float(station[3]))
        yield header_line, ["", "", *(TMY3_NAMES.get(name, "") for name in names[2:])]
        yield header_line, [TYPICAL_DATE, "time", *names[2:]]
        for line, cells in rows:
            month, day, year = map(int, cells[0].split("/"))
            date, start, end = _stamp(year, month, day, (int(cells[1].split(":")[0]) - 1) * 60, 60)
            yield line, [date, f"{start} - {end}", *cells[2:]]
    except (IndexError, ValueError, ArithmeticError):
        raise InputError(
            "this TMY3 row has no valid zone, date or time", "download the file again", path, line
        ) from None


def tmy2_rows(lines: Iterable[str], path: Path) -> Iterator[Row]:
    for line, text in enumerate(lines, start=1):
        try:
            if re.match(r" \d{5} ", text):
                yield _zone(line, int(text[33:36]))
                yield line, [*STAMP_NAMES, *TMY2_COLUMNS]
            elif text.strip():
                year, month, day, hour = (int(text[at : at + 2]) for at in (1, 3, 5, 7))
                fields = ((text[first:end], divisor) for first, end, divisor in TMY2_COLUMNS.values())
                values = [str(int(field) / divisor) if field.strip("9") else "" for field, divisor in fields]
                yield line, [*_stamp(1900 + year, month, day, (hour - 1) * 60, 60), *values]
        except ValueError:
            raise InputError("this TMY2 row is damaged", "download the file again", path, line) from None


def _zone(line: int, offset_h: float) -> Row:
    hours, minutes = divmod(round(abs(offset_h) * 60), 60)
    return line, ["Time zone:", f"UTC{'-' if offset_h < 0 else '+'}{hours:02}:{minutes:02}"]


def _stamp(year: int, month: int, day: int, start_min: int, step_min: int) -> list[str]:
    """Write date, start and end. A year that emsd cannot count in is replaced, since it means nothing."""
    year = year if year in YEARS else ANY_LEAP_YEAR
    times = (f"{minute // 60:02}:{minute % 60:02}" for minute in (start_min, start_min + step_min))
    return [f"{year}-{month:02}-{day:02}", *times]
