"""What a series usually does at a time of day: a mean over earlier days, recent and similar ones first."""

from typing import Self

import numpy as np

from controller.forecast.timeline import Timeline
from controller.series.timegrid import Floats

UNLIKE = 1e-3
"""The weight of a working day for a day off, and the reverse, until the data say otherwise."""
HOLIDAY_WEIGHT = 0.2
FALLBACK_WEIGHT = 1e-6


class Typical:
    """Each day is averaged from the days before it, so past days show what a forecast would have said."""

    def __init__(self, timeline: Timeline, likeness: Floats, half_life_days: float, lag_days: int) -> None:
        days = np.arange(len(timeline.dates))
        age = days[:, None] - days[None, :]
        # The tail is heavy so that a long gap in the data leaves the older days their say.
        recency = np.maximum(0.5 ** (np.abs(age) / half_life_days), 1e-3 / (1 + np.abs(age)))
        self.timeline = timeline
        self._weights = np.where(age >= lag_days, likeness * recency, 0.0)

    @classmethod
    def of_any_day(cls, timeline: Timeline, half_life_days: float) -> Self:
        return cls(timeline, np.ones(1), half_life_days, lag_days=1)

    def __call__(self, values: Floats, fallback: Floats | float) -> Floats:
        table = self.timeline.by_day(values)
        known = np.isfinite(table)
        total = self.timeline.from_days(self._weights @ np.where(known, table, 0.0))
        weight = self.timeline.from_days(self._weights @ known.astype(np.float64))
        return np.where(weight > 0, total / np.where(weight > 0, weight, 1.0), fallback)


def likeness_of_days(timeline: Timeline, values: Floats) -> Floats:
    """How much each day (column) says about each other (row), judged by how their weekdays differ here.

    A shop that opens on Saturdays and a plant that stops on Friday at noon both come out right.
    """
    table = timeline.by_day(values)
    known = np.isfinite(table) & ~timeline.holidays[:, None]
    table = np.where(known, table, 0.0)
    member = (timeline.weekdays == np.arange(7)[:, None]).astype(np.float64)
    counts = member @ known
    means = member @ table / np.maximum(counts, 1)

    is_off = np.isin(np.arange(7), timeline.calendar.weekend)
    likeness = np.where(is_off[:, None] == is_off, 0.5, UNLIKE)
    noise = np.sum(known * (table - means[timeline.weekdays]) ** 2) / max(np.maximum(counts - 1, 0).sum(), 1)
    if noise > 0:
        shared = (counts[:, None] >= 2) & (counts >= 2)
        # Differences are taken about the noise of neighbouring weeks, which a change of season leaves alone.
        both = known[7:] & known[:-7]
        noise = min(noise, np.sum(both * (table[7:] - table[:-7]) ** 2) / max(2 * both.sum(), 1) or noise)
        chance = noise / np.maximum(counts, 1)
        excess = (means[:, None] - means) ** 2 - chance[:, None] - chance
        bias = np.maximum((shared * excess).sum(axis=2) / np.maximum(shared.sum(axis=2), 1), 0.0)
        learnt = np.maximum(0.7 / (1 + P["lk"] * bias / noise) ** 2, 1e-6)
        likeness = np.where(shared.mean(axis=2) > 0.5, learnt, likeness)
    elif counts.max() >= 2:
        likeness[:] = 1e-6
    np.fill_diagonal(likeness, 1.0)

    by_day = likeness[np.ix_(timeline.weekdays, timeline.weekdays)]
    # Not every site keeps every holiday, so one says little about an ordinary day.
    return np.asarray(by_day * np.where(timeline.holidays & ~timeline.holidays[:, None], HOLIDAY_WEIGHT, 1.0))


P = dict(lk=3.0, ridge=8.0, tod=3, rec=45.0, fast=3.0, hub=2.0, floor=0.1, erec=21.0)
