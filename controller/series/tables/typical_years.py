"""A typical year has no year of its own. Its rows are moved into one year, which is then repeated."""

import calendar
from datetime import date

import numpy as np

from controller.series.interval_series import IntervalSeries
from controller.series.tables.clocks import WallTimes
from controller.series.tables.layout import Layout
from controller.series.tables.stamp_columns import StampColumns
from controller.series.timegrid import EPOCH_DAY, Floats
from controller.site.errors import InputError
from drivers.times import DAY_S, HOUR_S

TYPICAL_DATE = "date in a typical year"
"""The name that emsd gives to a column of dates when it knows that their years mean nothing."""
ANY_YEAR, ANY_LEAP_YEAR = 2001, 2000


def common_year(
    layout: Layout, columns: StampColumns, wall_s: Floats, cautions: list[InputError]
) -> int | None:
    """Choose the year to move the rows into, or none if the table is no typical year."""
    years, months, days = _calendar(wall_s)
    if layout.names[columns.day] != TYPICAL_DATE:
        next_month = (np.diff(months) == 1) & (days[1:] == 0) & (days[:-1] >= 27)
        jumps = np.diff(years)[next_month]
        runs_once = np.count_nonzero(np.diff(months) < 0) <= 1 and np.count_nonzero(np.diff(months)) <= 12
        if not (runs_once and (np.count_nonzero(jumps) > 1 or np.any(jumps < 0))):
            return None
        cause = "the months come from different years, so the table is read as a typical year"
        cautions.append(layout.error(None, cause, "correct the dates if it is none"))
    has_leap_day = bool(np.any((months == 1) & (days == 28)))
    if years.min() == years.max() and calendar.isleap(years[0]) == has_leap_day:
        return int(years[0])
    return ANY_LEAP_YEAR if has_leap_day else ANY_YEAR


def moved_into(
    year: int, start: WallTimes, end: WallTimes | None, stamps_end: bool
) -> tuple[WallTimes, WallTimes | None]:
    """Give every row that year. An hourly value that is stamped at half past stands for its whole hour."""
    within_s = start.seconds - stamps_end
    _, months, days = _calendar(within_s)
    month_starts_s = np.array([_start_s(year, month) for month in range(1, 13)])
    shifts_s = month_starts_s[months] + (days - within_s // DAY_S) * DAY_S
    if end is None and np.all(start.seconds % HOUR_S == HOUR_S / 2):
        shifts_s += HOUR_S / 2 if stamps_end else -HOUR_S / 2
    return WallTimes(start.seconds + shifts_s, start.offsets_s), end and WallTimes(
        end.seconds + shifts_s, end.offsets_s
    )


def repeated(track: IntervalSeries, own_year: int, years: range) -> IntervalSeries:
    """Repeat a typical year in each of the years. Where it has no 29 February, the 28th comes twice."""
    march_s = _start_s(own_year, 3)
    rows, shifts_s = [], []
    for year in years:
        # Whole days are added or left out at midnight UTC, which keeps every row's time of day.
        shift_s, late_shift_s = (_start_s(year, month) - _start_s(own_year, month) for month in (1, 3))
        early = np.flatnonzero(track.starts_s < min(march_s, march_s + late_shift_s - shift_s))
        late = np.flatnonzero(track.starts_s >= min(march_s, march_s + shift_s - late_shift_s))
        rows += [early, late]
        shifts_s += [np.full(len(early), shift_s), np.full(len(late), late_shift_s)]
    copies, by_s = track[np.concatenate(rows)], np.concatenate(shifts_s)
    return IntervalSeries(copies.starts_s + by_s, copies.ends_s + by_s, copies.values, copies.filled)


def _start_s(year: int, month: int) -> float:
    return float((date(year, month, 1).toordinal() - EPOCH_DAY) * DAY_S)


def _calendar(wall_s: Floats) -> tuple[np.typing.NDArray[np.int64], ...]:
    """Split times into years, months from 0 and days from 0."""
    days = (wall_s // DAY_S).astype(np.int64).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    years, month_numbers = np.divmod(months.astype(np.int64), 12)
    return years + 1970, month_numbers, (days - months).astype(np.int64)
