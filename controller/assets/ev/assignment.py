"""Says which charger each car of a plan is at, and so which phases it loads."""

from collections.abc import Sequence

import numpy as np

from controller.assets.ev.settings import EvChargers
from controller.network.topology import Phases
from controller.planning.state import Car


def car_phases(park: EvChargers, cars: Sequence[Car], direction: int) -> dict[str, Phases]:
    """Return the phases that each car loads, by its id.

    A car without a charger takes the first free one, in order of arrival. If all are taken, it waits for
    the one that is left first.
    """
    free_s = np.full(park.count, -np.inf)
    phases: dict[str, Phases] = {}
    for car in sorted(cars, key=lambda car: (car.charger is None, car.arrival_s)):
        charger = car.charger
        if charger is None:
            charger = int(np.maximum(free_s, car.arrival_s).argmin())
        free_s[charger] = max(free_s[charger], car.departure_s)
        phases.setdefault(car.id, park.phases_at(charger, car.phases or park.phases, direction))
    return phases


def spread_phases(park: EvChargers, direction: int) -> Phases:
    """Return the phases that power loads when it is spread evenly over all chargers."""
    each = [park.phases_at(charger, park.phases, direction) for charger in range(park.count)]
    importing, exporting = np.mean(each, axis=0).tolist() if len(set(each)) > 1 else each[0]
    return Phases((importing[0], importing[1], importing[2]), (exporting[0], exporting[1], exporting[2]))
