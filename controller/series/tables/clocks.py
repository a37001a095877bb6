"""From times on a wall clock to instants, across the repeated and the skipped hour."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Self

import numpy as np

from controller.series.timegrid import Floats
from drivers.times import DAY_S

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
        """The instants by the offset before and after a clock change.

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
        """For rows in order: a time that comes again is the second pass. A skipped time gives NaN."""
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


def offset_at_s(wall_s: float, zone: tzinfo, fold: int = 0) -> float:
    offset = (EPOCH + timedelta(seconds=wall_s)).replace(tzinfo=zone, fold=fold).utcoffset()
    return offset.total_seconds() if offset else 0.0


def offsets_by_name_s(zone: tzinfo) -> dict[str, float]:
    """The abbreviations of a zone's winter and summer time, with their offsets."""
    seasons = (datetime(2024, month, 1, tzinfo=zone) for month in (1, 7))
    return {str(day.tzname()): (day.utcoffset() or timedelta()).total_seconds() for day in seasons}


def odd_steps(instants_s: Floats) -> int:
    """How often the step changes. Of several readings of one column, the right one has the fewest."""
    steps_s = np.diff(instants_s)
    return int(np.count_nonzero(steps_s[1:] != steps_s[:-1]))
