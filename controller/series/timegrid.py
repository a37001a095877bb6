"""The steps that a plan or a trace is made of. Instants are seconds since 1970, UTC."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cached_property
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
EPOCH_DAY = date(1970, 1, 1).toordinal()
LEAST_CLOCK_PERIOD_S = 14 * 86400
"""No zone changes its clocks and changes them back within this time."""


def iso(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="seconds")


def utc_offsets_s(times_s: Floats, zone: ZoneInfo) -> Floats:
    """Return the offsets from UTC of some times in order. Bisection keeps the number of look-ups small."""
    first_s, last_s = (
        offset.total_seconds() if (offset := datetime.fromtimestamp(time_s, zone).utcoffset()) else 0.0
        for time_s in (times_s[0], times_s[-1])
    )
    if first_s == last_s and times_s[-1] - times_s[0] < LEAST_CLOCK_PERIOD_S:
        return np.full(len(times_s), first_s)
    middle = len(times_s) // 2
    return np.concatenate([utc_offsets_s(half, zone) for half in (times_s[:middle], times_s[middle:])])


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Consecutive steps, which may differ in length."""

    edges_s: Floats
    zone: ZoneInfo

    @classmethod
    def regular(cls, start_s: float, steps: int, step_s: float, zone: ZoneInfo) -> Self:
        return cls(start_s + step_s * np.arange(steps + 1, dtype=np.float64), zone)

    def __len__(self) -> int:
        return len(self.edges_s) - 1

    @property
    def start_s(self) -> float:
        return float(self.edges_s[0])

    @property
    def end_s(self) -> float:
        return float(self.edges_s[-1])

    @property
    def starts_s(self) -> Floats:
        return self.edges_s[:-1]

    @cached_property
    def hours(self) -> Floats:
        return np.diff(self.edges_s) / 3600

    @cached_property
    def local(self) -> list[datetime]:
        """Return the start of each step on the site's clock."""
        return [datetime.fromtimestamp(start_s, self.zone) for start_s in self.starts_s.tolist()]

    @cached_property
    def days(self) -> NDArray[np.int64]:
        """Return the ordinal of each step's local day."""
        return np.array([moment.toordinal() for moment in self.local], dtype=np.int64)

    def step_at(self, time_s: float) -> int | None:
        step = int(np.searchsorted(self.edges_s, time_s, side="right")) - 1
        return step if 0 <= step < len(self) else None

    def overlap(self, start_s: float, end_s: float) -> Floats:
        """Return the share of each step that lies within a span."""
        within_s = np.diff(np.clip(self.edges_s, start_s, max(start_s, end_s)))
        return within_s / np.diff(self.edges_s)
