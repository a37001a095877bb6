"""NEM12, Australia's format for interval meter data.

Record 200 opens a channel and gives its unit and step. Each 300 holds one day, and the 400s that follow it
give the quality of its intervals. Each channel becomes a sheet whose column has its suffix, such as `E1`.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path

from controller.series.tables.sheet import Declared, Row, Sheet, too_large
from controller.series.tables.stamp_columns import MARKET_TIME
from controller.site import limits
from controller.site.errors import InputError, quoted

START = re.compile(
    r'^"?[12]00"?(?P<separator>[,;\t])( ?"?NEM1[23]|.*\n+"?300"?(?P=separator) ?"?\d{8}\b)', re.MULTILINE
)
"""Portals often leave out record 100, and a spreadsheet may add lines above."""
UNITS = {
    unit.upper(): unit for prefix in ("", "k", "M") for unit in (f"{prefix}Wh", f"{prefix}W", f"{prefix}VArh")
}
QUALITY = re.compile(r"[AEFNSV]\d{0,2}")
NO_DATA = "N"
DAY_MIN = 1440


@dataclass(frozen=True)
class Channel:
    nmi: str
    suffix: str
    unit: str
    step_min: int


def sheets(records: Iterator[Row], path: Path) -> list[Sheet]:
    found: dict[tuple[str, str], Sheet] = {}
    count = 0
    for line, channel, day, values in _days(records, path):
        if (key := (channel.suffix, channel.unit)) not in found:
            header = ["NMI", "date", "from", "to", f"{channel.suffix} ({channel.unit})"]
            declared = Declared((4,), channel.unit, counter=False)
            found[key] = Sheet(path, [(line, ["Time zone:", MARKET_TIME]), (line, header)], declared=declared)
        times = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(0, DAY_MIN + 1, channel.step_min)]
        rows = zip(times, times[1:], values, strict=False)
        found[key].extend((line, [channel.nmi, day, *cells]) for cells in rows)
        if (count := count + len(values)) > limits.TABLE_ROWS:
            raise too_large(path, limits.TABLE_ROWS, "rows")
        if len(found) > limits.TABLE_BLOCKS:
            raise too_large(path, limits.TABLE_BLOCKS, "channels")
    if not found:
        raise InputError("the NEM12 file has no record 300, and so no values", "export it again", path, 1)
    return list(found.values())


def _days(records: Iterator[Row], path: Path) -> Iterator[tuple[int, Channel, str, list[str]]]:
    """Yield each day once the records that qualify it have been read."""
    channel, pending = None, None
    for line, cells in dropwhile(lambda record: record[1][0].strip() not in ("100", "200"), records):
        kind, *fields = (cell.strip() for cell in cells)
        try:
            if kind == "400" and pending:
                _blank_missing(pending[3], fields)
                continue
            if pending:
                yield pending
                pending = None
            if kind == "100" and fields[:1] == ["NEM13"]:
                cause = "this is NEM13, which holds meter readings that are months apart"
                raise InputError(cause, "ask for interval data in NEM12", path, line)
            if kind == "200":
                channel = _channel(fields)
            elif kind == "300" and channel:
                pending = line, channel, *_day(fields, channel)
            elif kind not in ("100", "500", "900"):
                raise ValueError(f"NEM12 has no record {quoted(kind)} in this place")
        except ValueError as error:
            raise InputError(str(error), "download the file again", path, line) from None
    if pending:
        yield pending


def _channel(fields: list[str]) -> Channel:
    fields = fields + [""] * 9
    # Some portals add a field before the unit. A channel of voltages may have no unit.
    at = next((at for at in (7, 6) if re.fullmatch("[0-9]{1,4}", fields[at + 1])), 6)
    unit, step = fields[at : at + 2]
    if not (step.isdecimal() and len(step) < 5 and int(step)) or DAY_MIN % int(step):
        raise ValueError("this NEM12 record 200 gives no valid step")
    return Channel(fields[0], fields[3] or "value", UNITS.get(unit.upper(), unit or "no unit"), int(step))


def _day(fields: list[str], channel: Channel) -> tuple[str, list[str]]:
    day, *rest = fields or [""]
    if not re.fullmatch("[0-9]{8}", day):
        raise ValueError(f"{quoted(day)} is not a NEM12 date")
    wanted = DAY_MIN // channel.step_min
    count = next((at for at, cell in enumerate(rest) if QUALITY.fullmatch(cell)), None)
    if count is None:
        count = len(rest) if any(rest[wanted:]) else min(len(rest), wanted)
    if count != wanted:
        raise ValueError(
            f"this NEM12 day has {count} values, but a step of {channel.step_min} min needs {wanted}"
        )
    values = [""] * count if rest[count : count + 1] == [NO_DATA] else rest[:count]
    return f"{day[:4]}-{day[4:6]}-{day[6:]}", values


def _blank_missing(values: list[str], fields: list[str]) -> None:
    """Empty the intervals that a record 400 marks as without data. The file has zeros there."""
    first, last, quality = [*fields, "", "", ""][:3]
    if not (first.isdecimal() and last.isdecimal() and 1 <= int(first) <= int(last) <= len(values)):
        raise ValueError(f"this NEM12 record 400 names intervals outside the day's {len(values)}")
    if quality == NO_DATA:
        values[int(first) - 1 : int(last)] = [""] * (int(last) - int(first) + 1)
