"""Cars that have not arrived yet, from the arrivals of earlier days like today."""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import takewhile
from operator import is_
from zoneinfo import ZoneInfo

import numpy as np

from controller.forecast.scenario_set import ExpectedCars
from controller.forecast.timeline import PAST_DAYS, SLOT_S, Calendar, Ints
from controller.series.interval_series import Flags
from controller.series.timegrid import Floats, TimeGrid
from controller.site.roles import Visited
from controller.site.sessions import Session
from controller.site.times import midnight_s
from drivers.times import DAY_S

MAX_CLUSTERS = 6
REACH_S = 2 * DAY_S
"""Later arrivals are left out: a few clusters cannot hold the rhythm of more days."""
HALF_LIFE_DAYS = 28.0
SAME_CAR_S = 300.0
"""A listed session and an observed one that arrive this close together are the same."""
LEAST_COUNT = 0.05
LEAST_SPREAD_S = 900.0
OTHER_WEEKDAY, OTHER_KIND_OF_DAY = 0.3, 0.002


class SessionTable:
    """Keeps sessions as rows of arrival, departure and energy. Converting their times is slow."""

    def __init__(self) -> None:
        self._sessions: list[Session] = []
        self._rows: Floats = np.empty((0, 3))

    def recent(self, sessions: Sequence[Session], now_s: float) -> Floats:
        """Return the rows of the cars that have come in the last weeks, in order of arrival."""
        before, self._sessions = self._sessions, list(sessions)
        kept = sum(takewhile(bool, map(is_, before, sessions)))
        added = [(it.arrival.timestamp(), it.departure.timestamp(), it.energy_kwh) for it in sessions[kept:]]
        rows = self._rows = np.concatenate([self._rows[:kept], np.reshape(added, (-1, 3))])
        rows = rows[(now_s - PAST_DAYS * DAY_S < rows[:, 0]) & (rows[:, 0] <= now_s)]
        return rows[rows[:, 0].argsort(kind="stable")]


class Arrivals:
    """A car park's recent sessions, from the site file and from the daemon's own record."""

    def __init__(self) -> None:
        self._listed, self._observed = SessionTable(), SessionTable()

    def until(self, now_s: float, in_site: Sequence[Session], seen: Sequence[Session]) -> Floats:
        """Return rows of arrival, departure and energy, with each car once."""
        listed, observed = self._listed.recent(in_site, now_s), self._observed.recent(seen, now_s)
        listed_s, unlisted, match = listed[:, 0].tolist(), [], 0
        for index, arrival_s in enumerate(observed[:, 0].tolist()):
            match = bisect_left(listed_s, arrival_s - SAME_CAR_S, match)
            if match < len(listed_s) and listed_s[match] <= arrival_s + SAME_CAR_S:
                match += 1
            else:
                unlisted.append(index)
        return np.concatenate([listed, observed[unlisted]])


def expected_cars(
    park: Visited, past: Floats, grid: TimeGrid, now_s: float, calendar: Calendar
) -> list[ExpectedCars]:
    """Replay each earlier day's arrivals on the coming days, weighted, and cluster them."""
    if not len(past):
        return []
    cars = _replayed(past, grid, now_s, calendar)
    cars = cars[(cars[:, 0] > now_s) & (cars[:, 0] < min(grid.end_s, now_s + REACH_S))]
    if cars[:, 3].sum() < LEAST_COUNT:
        return []
    clusters = [_cluster(group, park) for group in _grouped(cars)]
    clusters = sorted(
        (cluster for cluster in clusters if cluster.count >= LEAST_COUNT),
        key=lambda cluster: cluster.arrival_s,
    )
    return _within_free_chargers(clusters, past[:, 1], park)


def _replayed(past: Floats, grid: TimeGrid, now_s: float, calendar: Calendar) -> Floats:
    """Return rows of arrival, departure, energy and weight, moved to the coming days."""
    zone = grid.zone
    first, today, last = (
        datetime.fromtimestamp(s, zone).date() for s in (past[:, 0].min(), now_s, grid.end_s)
    )
    midnights_s, noons_s, weekdays, is_off = _days(first, max(last, today), zone, calendar)
    source = np.searchsorted(midnights_s, past[:, 0], side="right") - 1
    whole_days = (today - first).days
    past, source = past[source < whole_days], source[source < whole_days]

    replays = [np.empty((0, 4))]
    for day in range(whole_days, len(weekdays) if whole_days else 0):
        similarity = np.where(is_off == is_off[day], OTHER_WEEKDAY, OTHER_KIND_OF_DAY)
        similarity[weekdays == weekdays[day]] = 1.0
        weights = similarity[:whole_days] * 0.5 ** (np.arange(whole_days)[::-1] / HALF_LIFE_DAYS)
        # Times count from noon, which keeps the daytime right on the day that the clocks change.
        shift_s = noons_s[day] - noons_s[source]
        moved = [past[:, 0] + shift_s, past[:, 1] + shift_s, past[:, 2], weights[source] / weights.sum()]
        replays.append(np.column_stack(moved))
    return np.concatenate(replays)


@lru_cache(maxsize=16)
def _days(first: date, last: date, zone: ZoneInfo, calendar: Calendar) -> tuple[Floats, Floats, Ints, Flags]:
    """Return each day's midnight, its noon, its weekday, and whether it is a day off."""
    dates = [first + timedelta(days) for days in range((last - first).days + 1)]
    midnights_s = np.array([midnight_s(day, zone) for day in dates])
    noons_s = np.array([datetime.combine(day, time(12), zone).timestamp() for day in dates])
    weekdays = np.array([calendar.weekday(day) for day in dates])
    return midnights_s, noons_s, weekdays, np.isin(weekdays, calendar.weekend)


def _grouped(cars: Floats) -> list[Floats]:
    """Cluster the cars by repeatedly splitting the group whose arrivals or departures vary most."""

    def spread(group: Floats) -> Floats:
        times_s, weights = group[:, :2], group[:, 3]
        return np.asarray(weights @ (times_s - weights @ times_s / weights.sum()) ** 2)

    groups, spreads = [cars], [spread(cars)]
    while len(groups) < MAX_CLUSTERS:
        widest, column = divmod(int(np.argmax(spreads)), 2)
        group = groups[widest]
        if spreads[widest][column] < group[:, 3].sum() * LEAST_SPREAD_S**2:
            break
        is_early = group[:, column] <= np.average(group[:, column], weights=group[:, 3])
        groups[widest : widest + 1] = halves = group[is_early], group[~is_early]
        spreads[widest : widest + 1] = map(spread, halves)
    return groups


def _cluster(group: Floats, park: Visited) -> ExpectedCars:
    count = float(group[:, 3].sum())
    arrival_s, departure_s, each_kwh = (group[:, 3] @ group[:, :3] / count).tolist()
    departure_s = max(departure_s, arrival_s + SLOT_S)
    each_kwh = min(each_kwh, park.max_kw * (departure_s - arrival_s) / 3600)
    return ExpectedCars(arrival_s, departure_s, each_kwh * count, count)


def _within_free_chargers(
    clusters: Sequence[ExpectedCars], departures_s: Floats, park: Visited
) -> list[ExpectedCars]:
    """Limit the clusters to the chargers that are free, so that a home's one car does not come twice."""
    kept: list[ExpectedCars] = []
    for cluster in clusters:
        taken = np.count_nonzero(departures_s > cluster.arrival_s)
        taken_by_clusters = sum(earlier.count for earlier in kept if earlier.departure_s > cluster.arrival_s)
        count = min(cluster.count, park.count - int(taken) - taken_by_clusters)
        if count >= LEAST_COUNT:
            energy_kwh = cluster.energy_kwh * count / cluster.count
            kept.append(ExpectedCars(cluster.arrival_s, cluster.departure_s, energy_kwh, count))
    return kept
