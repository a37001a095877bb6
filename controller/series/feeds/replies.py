"""Turns what a service or a topic sends into a series."""

from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from typing import Any

import numpy as np

from controller.series.interval_series import IntervalSeries
from controller.series.intervals import intervals_s
from controller.series.tables.clocks import WallTimes
from controller.series.timegrid import Floats
from controller.site.errors import quoted
from controller.site.feeds import JsonShape
from controller.site.units import find_unit
from drivers.mqtt.payloads import ABSENT, as_raw, pick
from drivers.times import HOUR_S

LATEST_S = datetime(2200, 1, 1, tzinfo=UTC).timestamp()
LARGEST = 1e12
QUARTER_HOUR_S = 900


class FeedError(Exception):
    """Says what went wrong without the address or the reply, which may hold a secret."""

    def __init__(self, problem: str, retry_after_s: float = 0.0, may_pass: bool = False) -> None:
        super().__init__(problem)
        self.retry_after_s, self.may_pass = retry_after_s, may_pass


class RateLimitError(FeedError):
    """Says that the service wants fewer requests."""


def backed_off_s(failures: int, first_s: float, longest_s: float) -> float:
    """Return the wait before the next attempt, which doubles with each failure."""
    return min(first_s * 2.0 ** min(failures - 1, 20), longest_s)


def part(document: Any, path: str | None) -> Any:
    if (found := pick(document, path)) is ABSENT:
        raise FeedError(f"the reply has no {quoted(path)}")
    return found


def listed(document: Any, path: str | None) -> list[Any]:
    if not isinstance(found := part(document, path), list):
        raise FeedError(f"{quoted(path)} in the reply is not a list" if path else "the reply is not a list")
    return found


def numbers(cells: Sequence[Any]) -> Floats:
    """Read numbers, with NaN for null and for whatever else is no number."""
    raws = (None if isinstance(cell, bool | list) else as_raw(cell, mapped=True) for cell in cells)
    return np.array([raw if isinstance(raw, float) and abs(raw) < LARGEST else np.nan for raw in raws])


def instants_s(cells: Sequence[Any], zone: tzinfo) -> Floats:
    """Read times, with NaN for null."""
    stamps = np.array([_wall_and_offset_s(cell) for cell in cells]).reshape(-1, 2)
    order = np.arange(len(cells))[:: -1 if len(cells) and stamps[0, 0] > stamps[-1, 0] else 1]
    return WallTimes(*stamps.T)[order].instants_s(zone)[order]


def _wall_and_offset_s(cell: Any) -> tuple[float, float]:
    if cell is None or cell is ABSENT:
        return np.nan, np.nan
    raw = as_raw(cell, mapped=True)
    offset_s = 0.0
    if isinstance(raw, float):
        wall_s = raw / 1000 if raw > 1e11 else raw
    else:
        try:
            moment = datetime.fromisoformat(str(raw))
        except ValueError:
            raise FeedError("a time in the reply is neither ISO 8601 nor a count since 1970") from None
        offset = moment.utcoffset()
        wall_s = moment.replace(tzinfo=UTC).timestamp()
        offset_s = np.nan if offset is None else offset.total_seconds()
    if not 1e8 < wall_s < LATEST_S:
        raise FeedError("a time in the reply is out of range")
    return wall_s, offset_s


def track_of(
    starts_s: Floats, ends_s: Floats | None, values: Floats, stamps_end: bool = False
) -> IntervalSeries:
    """Build a series from rows in any order. Of those with one start, the first counts."""
    if len(starts_s) != len(values) or (ends_s is not None and len(ends_s) != len(values)):
        raise FeedError("the reply's lists of times and values differ in length")
    starts_s, rows = np.unique(starts_s, return_index=True)
    rows, starts_s = rows[np.isfinite(starts_s)], starts_s[np.isfinite(starts_s)]
    if ends_s is None:
        return IntervalSeries.of(*intervals_s(starts_s, stamps_end), values[rows])
    return IntervalSeries.of(starts_s, np.nan_to_num(ends_s[rows], nan=LATEST_S), values[rows])


def shaped_track(document: Any, shape: JsonShape, zone: tzinfo, now_s: float) -> IntervalSeries:
    if shape.rows is None and shape.time_field is None:
        if np.isnan(value := numbers([part(document, shape.field)]))[0]:
            raise FeedError("the reply is not one number; set field, or rows and time_field")
        start_s = np.array([now_s // QUARTER_HOUR_S * QUARTER_HOUR_S])
        return IntervalSeries.of(start_s, start_s + QUARTER_HOUR_S + shape.hold_h * HOUR_S, value)
    times, ends, values = _columns(document, shape)
    ends_s = instants_s(ends, zone) if shape.end_field else None
    return track_of(instants_s(times, zone), ends_s, numbers(values))


def _columns(document: Any, shape: JsonShape) -> list[list[Any]]:
    """Return the times, the ends and the values."""
    paths = (shape.time_field, shape.end_field or shape.time_field, shape.field)
    if shape.rows is None and isinstance(document, dict):
        found = [part(document, path) for path in paths]
        return [column if isinstance(column, list) else [column] for column in found]
    columns: list[list[Any]] = [[], [], []]
    for path in shape.rows if isinstance(shape.rows, list) else [shape.rows]:
        rows = part(document, path) or []  # Tomorrow's rows are often null until they are out.
        if isinstance(rows, dict):
            cells = [(time, time, pick(row, shape.field)) for time, row in rows.items()]
        elif isinstance(rows, list) and shape.time_field:
            cells = [(pick(row, paths[0]), pick(row, paths[1]), pick(row, paths[2])) for row in rows]
        else:
            raise FeedError("the reply does not fit rows and time_field")
        for column, field, more in zip(columns, paths, zip(*cells, strict=True), strict=False):
            if all(cell is ABSENT for cell in more):
                raise FeedError(f"the reply's rows have no {quoted(field)}")
            column += more
    return columns


def converted(track: IntervalSeries, unit_text: str | None) -> IntervalSeries:
    if unit_text is None:
        return track
    if (unit := find_unit(unit_text)) is None:
        raise FeedError(f"the reply is in {quoted(unit_text, 20)}, which emsd cannot convert; set unit")
    return track.in_units_of_emsd(unit)
