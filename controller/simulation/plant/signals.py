"""Simulates the receiver by which the grid operator signals."""

from collections.abc import Callable
from functools import partial

import numpy as np

from controller.simulation.plant.base import Device, Values
from controller.simulation.plant.playback import Playback, SeriesBuffer
from controller.site.model import Site
from controller.site.signals import CONTACTS, Signal


class Receiver(Device):
    """Shows what a scenario has signalled, or else the signal's `history`, or else no limit."""

    def __init__(self, name: str, site: Site, playback: Playback, time_s: Callable[[], float]) -> None:
        super().__init__()
        signal, self._time_s = Signal.of(site, name), time_s
        # A contact that limits when it opens is closed at rest.
        opening = {key for it in signal.settings.steps if not any(it.when.values()) for key in it.when}
        self._at_rest = {
            point: signal.ceilings.get(point, float(point in opening)) for point in signal.settings.points
        }
        self._played = {
            point: SeriesBuffer(
                site,
                partial(playback.mean, form),
                partial(lambda value, grid: np.full(len(grid), value), self._at_rest[point]),
                lambda _: None,
            )
            for point, form in signal.settings.history.items()
        }

    def read(self) -> Values:
        values = self._at_rest | {point: it.at(self._time_s()) for point, it in self._played.items()}
        values |= {it.point: it.value for it in self.faults if it.kind == "signal" and it.point}
        return {point: float(value >= 0.5) if point in CONTACTS else value for point, value in values.items()}
