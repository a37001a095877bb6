"""The interface of one part of the bill."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from controller.series.timegrid import Floats, TimeGrid, iso
from controller.tariff.calendar import Calendar, Day
from controller.tariff.standing import Standing

if TYPE_CHECKING:
    from controller.tariff.rows import Rows

HOURS, SEEN_HOURS = "hours", "seen_hours"
"""Totals of each month: the time that has been metered, and the part of it in which the flow was known."""
LEAST_EVIDENCE_H = 24.0
"""A month's use is extrapolated only from at least a whole day."""


class Interval(NamedTuple):
    """A span within one local day in which the flow is taken as even."""

    start_s: float
    end_s: float
    day: Day
    power_kw: float | None
    """The power at the meter, positive for import. It is None if it is unknown."""
    retail_kw: float
    """What the retailer supplies: the flow less trades with neighbours."""
    values: Mapping[str, float]
    """The values of the grid's series, by path. One that is unknown is absent."""
    gap: tuple[float, float] | None = None
    """The span whose mean `power_kw` is, where the meter's counter had to stand in."""
    is_planned: bool = False
    """A plan must not count on what was not seen, so it takes that to be like the rest of its window."""

    @property
    def hours(self) -> float:
        return (self.end_s - self.start_s) / 3600


@dataclass(frozen=True)
class Horizon:
    """A plan's steps and the grid's series in them."""

    grid: TimeGrid
    calendar: Calendar
    series: Mapping[str, Floats]
    """Expected values, by path."""

    @cached_property
    def month_hours(self) -> dict[str, Floats]:
        """Return the hours of each step that lie in each billing month."""
        days = self.calendar.split(self.grid.start_s, self.grid.end_s)
        spans = {day.month: (day.month_start_s, day.month_end_s) for _, _, day in days}
        return {month: self.grid.overlap(*span) * self.grid.hours for month, span in spans.items()}

    def mean(self, path: str, hours: Floats) -> float:
        return float(np.average(self.series[path], weights=hours))


@dataclass(frozen=True)
class Scenarios:
    """A finished plan's flows and series, each as scenarios by steps."""

    horizon: Horizon
    power_kw: Floats
    retail_kw: Floats
    series: Mapping[str, Floats]


class Item(NamedTuple):
    """One line of a bill."""

    charge: str
    period: str
    """The label of a day, a billing month or a year."""
    amount: float
    kwh: float | None = None
    kw: float | None = None
    """The demand that is billed."""
    peaks: Sequence[tuple[float, float | None]] = ()
    """The size and time of each peak behind `kw`."""

    def document(self) -> dict[str, Any]:
        peaks = [{"kw": kw, "time": None if time_s is None else iso(time_s)} for kw, time_s in self.peaks]
        return self._asdict() | {"peaks": peaks}


class Surcharge(NamedTuple):
    """A price on each kWh that the flow into the site brings beyond a power."""

    from_kw: float
    price: float
    cause: str = ""
    """Set where control is to treat `from_kw` as a limit that has this price."""
    lasts_s: float = inf
    """How long a flow at `from_kw` stays free of it."""


class Moment(NamedTuple):
    """What a charge may know in a tick."""

    time_s: float
    day: Day
    values: Mapping[str, float]
    standing: Standing
    outcomes: Sequence[tuple[float, Standing]]
    """Each scenario of the plan: its probability, and where it ends with only its own peaks."""
    taper_h: float
    """The shortest time over which what is left of a window's allowance may be spread."""


class Charge:
    """Every method has a default that does nothing."""

    series: tuple[str, ...] = ()
    """The paths of the series that it needs beside the prices, with or without a plan."""
    is_per_kwh = False
    """True if each interval's cost stands by itself, whatever else happens in the billing period."""

    def __init__(self, name: str, calendar: Calendar) -> None:
        self.name, self.calendar = name, calendar

    def begin(self, standing: Standing, day: Day) -> None:
        """Enter the site file's initial values, unless the standing knows better."""

    def meter(self, standing: Standing, interval: Interval) -> None:
        """Add an interval to what it must remember."""

    def close(self, standing: Standing) -> None:
        """Count what is still running as if it went on as it began."""

    def items(self, standing: Standing, above: Sequence[Item]) -> Iterable[Item]:
        """Price a standing. `above` are the items of the charges before it."""
        return ()

    def plan(self, rows: "Rows", standing: Standing) -> None:
        """Add its cost to a plan that starts from a standing."""

    def planned_costs(self, before: Standing, plan: Scenarios) -> Floats:
        """Return what a plan is to count as its cost in each scenario, worked out from the flows alone."""
        return np.zeros(len(plan.power_kw))

    def anticipate(self, standing: Standing, grid: TimeGrid) -> None:
        """Change a standing so that a rolling plan over these steps allows for what lies beyond them."""

    def prices(self, now: Moment) -> tuple[float, float]:
        """Return what it adds to the price of import and to that of export right now."""
        return 0.0, 0.0

    def surcharges(self, now: Moment) -> Iterable[Surcharge]:
        """Say from which power it adds which price right now."""
        return ()


def amount_of(items: Iterable[Item]) -> float:
    return sum(item.amount for item in items)


def extrapolate(standing: Standing, day: Day, end_s: float, key: str) -> None:
    """Add to a month's total what the time from `end_s` to the month's end brings at the recent rate."""
    recent = [totals for month, totals in standing.months.items() if month <= day.month][-2:]
    if recent and recent[-1].get(SEEN_HOURS, 0.0) >= 7 * LEAST_EVIDENCE_H:
        recent = recent[-1:]
    if (hours := sum(totals.get(SEEN_HOURS, 0.0) for totals in recent)) >= LEAST_EVIDENCE_H:
        seen = sum(totals.get(key, 0.0) - totals.get(f"given {key}", 0.0) for totals in recent)
        standing.add(day.month, key, seen / hours * max(day.month_end_s - end_s, 0.0) / 3600)
