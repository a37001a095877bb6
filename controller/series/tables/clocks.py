"""Turns times on a wall clock into instants, across the repeated and the skipped hour."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Self

import numpy as np

from controller.series.interval_series import Flags
from controller.series.intervals import ALIKE
from controller.series.timegrid import Floats
from drivers.times import DAY_S, HOUR_S

EPOCH = datetime.fromtimestamp(0, UTC)


@dataclass(frozen=True)
class WallTimes:
    seconds: Floats
    """Since 1970 as if the clock showed UTC. NaN where a row has no stamp."""
    offsets_s: Floats
    """NaN where the stamp states none."""

    def __getitem__(self, rows: np.typing.NDArray[np.intp]) -> Self:
        return type(self)(self.seconds[rows], self.offsets_s[rows])

    def both_readings_s(self, zone: tzinfo) -> tuple[Floats, Floats]:
        """Return the instants by the offset before and after a clock change.

        The first is earlier in the repeated hour and later in the skipped one. Elsewhere they are equal.
        """
        before_s, after_s = self.offsets_s.copy(), self.offsets_s.copy()
        rows = np.flatnonzero(np.isnan(self.offsets_s) & np.isfinite(self.seconds))
        days, day_of_row = np.unique(self.seconds[rows] // DAY_S, return_inverse=True)
        at_start_s = np.array([offset_at_s(day * DAY_S - 1, zone) for day in days.tolist()])
        at_end_s = np.array([offset_at_s((day + 1) * DAY_S, zone, fold=1) for day in days.tolist()])
        before_s[rows] = after_s[rows] = at_start_s[day_of_row]
        for row in rows[(at_start_s != at_end_s)[day_of_row]].tolist():
            before_s[row], after_s[row] = (offset_at_s(self.seconds[row], zone, fold) for fold in (0, 1))
        return self.seconds - before_s, self.seconds - after_s

    def instants_s(self, zone: tzinfo) -> Floats:
        """Convert rows in order. A time that comes again is the second pass, and a skipped one gives NaN."""
        first_s, second_s = self.both_readings_s(zone)
        instants_s = np.where(first_s > second_s, np.nan, first_s)
        latest_s, has_stepped_back = -np.inf, False
        for row in np.flatnonzero(first_s < second_s).tolist():
            wall_s = self.seconds[row]
            if abs(wall_s - latest_s) > DAY_S:
                latest_s, has_stepped_back = -np.inf, False
            has_stepped_back |= wall_s < latest_s
            if has_stepped_back or wall_s == latest_s:
                instants_s[row] = second_s[row]
            latest_s = max(latest_s, wall_s)
        return instants_s


def with_skipped_rows(instants_s: Floats, readings_s: Floats, is_used: Flags) -> Floats:
    """Place the rows that are labelled with a skipped time, if they exactly fill a hole among the others.

    Utilities label the hour after the change by winter time, or the hour before it by summer time.
    `readings_s` has both readings of each row whose instant is NaN. Rows that are not used leave a hole.
    """
    skipped = np.flatnonzero(np.isnan(instants_s))
    if not len(skipped):
        return instants_s
    placed_s, taken_s = instants_s.copy(), np.unique(instants_s[np.isfinite(instants_s) & is_used])
    changes = np.round((readings_s[0] - readings_s[0, 0]) / (30 * DAY_S))
    for change in np.unique(changes):
        is_moved = (changes == change) & is_used[skipped]
        for targets_s in readings_s[:, is_moved] if is_moved.any() else ():
            after = int(np.searchsorted(taken_s, targets_s.min()))
            before_s, after_s = taken_s[max(after - 2, 0) : after], taken_s[after : after + 2]
            steps_s = np.diff(np.concatenate([before_s, np.unique(targets_s), after_s]))
            if len(before_s) and len(after_s) and np.ptp(steps_s) <= ALIKE * steps_s.max():
                placed_s[skipped[is_moved]] = targets_s
                break
    return placed_s


def follows_clock_changes(wall_s: Floats, instants_s: Floats) -> bool:
    """Tell whether the stamps jump with the clocks somewhere, which shows that they keep local time."""
    steps_s = np.diff(instants_s)
    jumps = np.flatnonzero(np.abs(np.diff(wall_s) - steps_s) == HOUR_S)
    jumps = jumps[(jumps > 0) & (steps_s[jumps] <= HOUR_S)]
    return bool(np.any((steps_s[jumps] == steps_s[jumps - 1]) & (steps_s[jumps] > 0)))


def standard_time(zone: tzinfo) -> tzinfo:
    """Return the zone's clock without summer time."""
    return timezone(timedelta(seconds=min(offsets_by_name_s(zone).values())))


def fixed_zone_remedy(zone: tzinfo) -> str:
    hours = min(offsets_by_name_s(zone).values()) / HOUR_S
    winter = f"Etc/GMT{-hours:+.0f} (winter time all year) or to " if hours and hours % 1 == 0 else ""
    return f"if the table's clock has no summer time, set its timezone to {winter}UTC"


def offset_at_s(wall_s: float, zone: tzinfo, fold: int = 0) -> float:
    offset = (EPOCH + timedelta(seconds=wall_s)).replace(tzinfo=zone, fold=fold).utcoffset()
    return offset.total_seconds() if offset else 0.0


def offsets_by_name_s(zone: tzinfo) -> dict[str, float]:
    """Return the abbreviations of a zone's winter and summer time, with their offsets."""
    seasons = (datetime(2024, month, 1, tzinfo=zone) for month in (1, 7))
    return {str(day.tzname()): (day.utcoffset() or timedelta()).total_seconds() for day in seasons}


def odd_steps(instants_s: Floats) -> int:
    """Count how often the step changes. Of several readings of one column, the right one has the fewest."""
    steps_s = np.diff(instants_s)
    return int(np.count_nonzero(steps_s[1:] != steps_s[:-1]))
