"""Works out the peak that stores leave of a course of demand, under a rule that does not see the future.

The rule holds the import at one level, and lets the stores give or take the rest. A level can be held from
some instant on if, over every duration, the energy above it is no more than what is stored.
"""

from typing import NamedTuple

import numpy as np

from controller.planning.program import Flags
from controller.series.timegrid import Floats

DURATIONS_H = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 13, 18, 24, 34, 48, 68, 96])
WARNING_H = 6.0
"""A lack of energy is noticed only this long before a spell ends, and must be made up in that time."""


class Pool(NamedTuple):
    """All electric stores as one, and the units that can help them."""

    capacity_kwh: float
    charge_max_kw: float
    discharge_max_kw: float
    units_kw: float


class Outage(NamedTuple):
    """The power that units cannot give at first, because they are off."""

    kw: float
    hours: float


NO_OUTAGE = Outage(0.0, 0.0)


class Courses(NamedTuple):
    """Courses of net demand, one a row, and the steps in which a demand charge applies."""

    edges_h: Floats
    net_kw: Floats
    applies: Flags


class PeakShaving:
    """Holds each course's energy over each duration from each start. Results are courses by starts."""

    def __init__(self, courses: Courses, starts_h: Floats, pool: Pool, window_h: float) -> None:
        hours, durations_h = np.diff(courses.edges_h), np.unique(np.maximum(DURATIONS_H, window_h))
        # The stores refill at their own rate in a surplus, and wherever the charge does not apply.
        net_kw = np.where(courses.applies, courses.net_kw - pool.units_kw, -np.inf).clip(
            min=-pool.charge_max_kw
        )
        places = np.interp(
            starts_h + np.append(0.0, durations_h)[:, None], courses.edges_h, range(len(hours) + 1)
        )
        steps = np.minimum(places.astype(np.int64), len(hours) - 1)

        def over_durations(amounts: Floats) -> Floats:
            sums = (amounts.cumsum(axis=1) - amounts)[:, steps] + amounts[:, steps] * (places - steps)
            return np.asarray(sums[:, 1:] - sums[:, :1])

        self._kwh = over_durations(net_kw * hours)
        self._hours = over_durations(courses.applies * hours).clip(min=window_h)
        self._by_power_kw = (self._kwh / self._hours).max(axis=1) - pool.discharge_max_kw
        self._unshaved_kw = net_kw.max(axis=1, keepdims=True)

    def least_kw(self, stored_kwh: float) -> Floats:
        """Return the lowest level that this energy can hold."""
        by_energy_kw: Floats = ((self._kwh - stored_kwh) / self._hours).max(axis=1)
        return by_energy_kw.clip(min=self._by_power_kw)

    def late_kw(self, stored_kwh: Floats, held_kw: Floats, outage: Outage = NO_OUTAGE) -> Floats:
        """Return the peak, for each stored energy, if each course's `held_kw` is raised too late."""
        above_kwh, hours = self._kwh - held_kw[:, None, None] * self._hours, self._hours.clip(max=WARNING_H)
        above_kwh = above_kwh + outage.kw * self._hours.clip(max=outage.hours)
        rises_kw = np.array([((above_kwh - each) / hours).max(axis=1) for each in stored_kwh])
        held_kw = held_kw[:, None]
        return np.asarray(np.minimum(held_kw + rises_kw, self._unshaved_kw + outage.kw).clip(min=held_kw))
