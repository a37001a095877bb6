"""The quarter-hours that forecasts are made on: twelve weeks back, and ahead to the horizon."""

import math
from collections.abc import Container
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from controller.series.tariffs import public_holidays
from controller.series.timegrid import EPOCH_DAY, Floats, TimeGrid, utc_offsets_s
from controller.site.errors import InputError
from drivers.times import DAY_S

Ints = NDArray[np.int64]

SLOT_S = 900
DAY = DAY_S // SLOT_S
HOUR = 3600 // SLOT_S
PAST_DAYS = 84
SATURDAY, SUNDAY = 5, 6


class Calendar:
    """The weekend and the public holidays at a site."""

    def __init__(self, country: str | None) -> None:
        self.country = country

    @cached_property
    def _holidays(self) -> Container[date]:
        try:
            return public_holidays(self.country)
        except InputError:  # The site's inspection has warned of it.
            return ()

    @cached_property
    def weekend(self) -> tuple[int, ...]:
        return tuple(sorted(getattr(self._holidays, "weekend", (SATURDAY, SUNDAY))))

    def is_holiday(self, day: date) -> bool:
        return day in self._holidays

    def weekday(self, day: date) -> int:
        """Return the weekday, with Monday as 0. A holiday counts as the last day of the weekend."""
        return self.weekend[-1] if self.is_holiday(day) else day.weekday()


@dataclass(frozen=True, eq=False)
class Timeline:
    grid: TimeGrid
    now: int
    """The index of the running quarter-hour."""
    calendar: Calendar
    changes_clocks: bool = True

    @classmethod
    def around(cls, horizon: TimeGrid, now_s: float, calendar: Calendar, spare_slots: int = 0) -> Self:
        running = math.floor(min(now_s, horizon.start_s) / SLOT_S)
        past = PAST_DAYS * DAY
        slots = past + max(math.ceil(horizon.end_s / SLOT_S) - running, 1) + spare_slots
        return cls(TimeGrid.regular((running - past) * SLOT_S, slots, SLOT_S, horizon.zone), past, calendar)

    def __len__(self) -> int:
        return len(self.grid)

    @cached_property
    def by_the_sun(self) -> Self:
        """Return it with today's clock on every day, since the weather ignores a change of the clocks."""
        return replace(self, changes_clocks=False)

    @cached_property
    def _local_slots(self) -> Ints:
        starts_s = self.grid.starts_s
        offsets_s = utc_offsets_s(starts_s if self.changes_clocks else starts_s[[self.now]], self.grid.zone)
        return ((starts_s + offsets_s) // SLOT_S).astype(np.int64)

    @cached_property
    def day(self) -> Ints:
        """Return the local day of each quarter-hour, counted from the first."""
        days = self._local_slots // DAY
        return np.asarray(days - days.min())

    @cached_property
    def _cells(self) -> Ints:
        return self.day * DAY + self._local_slots % DAY

    @cached_property
    def dates(self) -> list[date]:
        first = EPOCH_DAY + int(self._local_slots.min()) // DAY
        return [date.fromordinal(first + day) for day in range(int(self.day.max()) + 1)]

    @cached_property
    def weekdays(self) -> Ints:
        return np.array([self.calendar.weekday(day) for day in self.dates], dtype=np.int64)

    @cached_property
    def holidays(self) -> NDArray[np.bool_]:
        return np.array([self.calendar.is_holiday(day) for day in self.dates])

    def by_day(self, values: Floats) -> Floats:
        """Return a table of local days by clock time, with NaN where a day lacks that time."""
        table = np.full(len(self.dates) * DAY, np.nan)
        table[self._cells] = values
        return table.reshape(-1, DAY)

    def from_days(self, table: Floats) -> Floats:
        return table.reshape(*table.shape[:-2], -1).take(self._cells, axis=-1)

    def highest_so_far(self, values: Floats) -> Floats:
        """Return the most that each time of day has shown up to each day, or NaN before it was seen."""
        return self.by_the_sun.from_days(np.fmax.accumulate(self.by_the_sun.by_day(values)))

    def onto(self, steps: TimeGrid, ahead: Floats) -> Floats:
        """Return means over `steps` of values whose last axis starts at the running quarter-hour."""
        edges = (steps.edges_s - self.grid.edges_s[self.now]) / SLOT_S
        slot = np.minimum(edges.astype(np.int64), ahead.shape[-1] - 1)
        sums = (np.cumsum(ahead, axis=-1) - ahead)[..., slot] + ahead[..., slot] * (edges - slot)
        # Rounding takes out what the sums leave of an exact zero.
        return np.asarray(np.round(np.diff(sums, axis=-1) / np.diff(edges), 9))
