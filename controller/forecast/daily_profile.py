"""What a series usually does at a time of day: a mean over earlier days, recent and similar ones first."""

from functools import lru_cache

import numpy as np

from controller.forecast.timeline import Timeline
from controller.series.timegrid import Floats

UNLIKE = 1e-3
"""The weight of a working day for a day off, and the reverse, until the data say otherwise."""
BIAS_PENALTY = 5.0
HOLIDAY_WEIGHT = 0.2
WRONG_DAY_ODDS, WRONG_HOLIDAY_ODDS = 0.02, 0.1
"""The odds, at midnight, that the calendar is wrong about a day."""
INDEPENDENT_SLOTS = 4
"""Quarter-hours of readings that count as one piece of evidence."""
LAGS_DAYS = np.array([1, 2])


class DailyProfile:
    """Each day is averaged from the days before it, so past days show what a forecast would have said.

    A target more than a day ahead cannot use the day before it. So results have two rows: from
    the days up to the one before, and from those up to two before.
    """

    def __init__(self, timeline: Timeline, similarity: Floats, half_life_days: float) -> None:
        self.timeline = timeline
        self._weights = similarity * _recency(len(timeline.dates), half_life_days)

    def __call__(self, values: Floats, fallback: Floats | float) -> Floats:
        table = self.timeline.by_day(values)
        known = np.isfinite(table)
        total, weight = self._weights @ np.where(known, table, 0.0), self._weights @ known.astype(np.float64)
        with np.errstate(invalid="ignore"):
            means = self.timeline.from_days(total / weight)
        return np.where(np.isnan(means), fallback, means)


@lru_cache(maxsize=16)
def _recency(days: int, half_life_days: float) -> Floats:
    age = np.arange(days)[:, None] - np.arange(days)
    return np.where(age >= LAGS_DAYS[:, None, None], 0.5 ** (np.abs(age) / half_life_days), 0.0)


def day_similarity(timeline: Timeline, values: Floats) -> Floats:
    """Return the weight of each day (column) for each other (row), by how alike their weekdays are.

    This also fits a shop that opens on Saturdays, and a plant that stops on Friday at noon.
    """
    table = timeline.by_day(values)
    known = np.isfinite(table) & ~timeline.holidays[:, None]
    table = np.where(known, table, 0.0)
    member = (timeline.weekdays == np.arange(7)[:, None]).astype(np.float64)
    counts = member @ known
    means = member @ table / np.maximum(counts, 1)

    is_off = np.isin(np.arange(7), timeline.calendar.weekend)
    similarity = np.where(is_off[:, None] == is_off, 0.5, UNLIKE)
    noise = np.sum(known * (table - means[timeline.weekdays]) ** 2) / max(np.maximum(counts - 1, 0).sum(), 1)
    if noise > 0:
        shared = (counts[:, None] >= 2) & (counts >= 2)
        # A change of season is no noise, and hardly shows between neighbouring weeks.
        both = known[7:] & known[:-7]
        noise = min(noise, np.sum(both * (table[7:] - table[:-7]) ** 2) / max(2 * both.sum(), 1) or noise)
        chance = noise / np.maximum(counts, 1)
        excess = (means[:, None] - means) ** 2 - chance[:, None] - chance
        bias = np.maximum((shared * excess).sum(axis=2) / np.maximum(shared.sum(axis=2), 1), 0.0)
        learnt = np.maximum(0.7 / (1 + BIAS_PENALTY * bias / noise) ** 2, 1e-6)
        similarity = np.where(shared.mean(axis=2) > 0.5, learnt, similarity)
    elif counts.max() >= 2:
        similarity[:] = 1e-6
    np.fill_diagonal(similarity, 1.0)

    by_day = similarity[np.ix_(timeline.weekdays, timeline.weekdays)]
    # Not every site keeps every holiday, so one says little about an ordinary day.
    return np.asarray(by_day * np.where(timeline.holidays & ~timeline.holidays[:, None], HOLIDAY_WEIGHT, 1.0))


def day_type_correction(timeline: Timeline, values: Floats, usual: Floats, half_life_days: float) -> Floats:
    """Return what to add to today if it looks like a day off on a working day, or the reverse.

    Calendars miss local holidays, bridge days and extra shifts. Today's readings are weighed against both
    kinds of day, by Bayes's rule.
    """
    today, table = timeline.day[timeline.now], timeline.by_day(values)
    is_off = np.isin(timeline.weekdays, timeline.calendar.weekend)
    weights = (is_off != is_off[today]) * _recency(len(table), half_life_days)[0, today]
    known = np.isfinite(table)
    misses = np.where(known, table - timeline.by_day(usual), 0.0)
    addition = np.zeros_like(table)
    if not (seen := weights @ known).all():
        return timeline.from_days(addition)
    gap = np.nan_to_num(weights @ np.where(known, table, 0.0) / seen - timeline.by_day(usual)[today])
    # Noise is judged on working days, at the hours that tell the two kinds apart.
    noise = np.sum(misses[~is_off] ** 2 @ gap**2) / (np.sum(known[~is_off] @ gap**2) + 1e-30)
    if noise > 0:
        evidence = known[today] @ (gap * (2 * misses[today] - gap)) / (2 * noise * INDEPENDENT_SLOTS)
        chance = WRONG_HOLIDAY_ODDS if timeline.holidays[today] else WRONG_DAY_ODDS
        odds = chance * np.exp(min(evidence, 30.0))
        addition[today] = gap * odds / (1 + odds)
    return timeline.from_days(addition)
