"""Readings that come late and change only now and then."""

import math
from collections import deque

from controller.simulation.plant.base import SHORTEST_STEP_S, Values
from controller.site.simulation import Response


class SlowMeter:
    """Samples and holds a device's readings, and shows each sample after a delay."""

    def __init__(self, response: Response, start_s: float) -> None:
        self._refresh_s, self._delay_s = response.meter_refresh_s, response.meter_delay_s
        self._start_s = start_s
        self._samples: deque[tuple[float, Values]] = deque()

    def _sampled_at_s(self, time_s: float) -> float:
        """Return the instant whose values show at this time."""
        if self._refresh_s:
            refreshes = math.floor((time_s - self._start_s + SHORTEST_STEP_S) / self._refresh_s)
            time_s = self._start_s + refreshes * self._refresh_s
        return time_s - self._delay_s

    def instants_s(self, from_s: float, to_s: float) -> list[float]:
        """List the instants to sample in a span. Those that nobody will see are left out, for speed."""
        # A meter that refreshes all the time is likely to be read at the same pace as so far.
        every_s, first_s = self._refresh_s or to_s - from_s, self._sampled_at_s(to_s)
        first = max(math.ceil((from_s - first_s + SHORTEST_STEP_S) / every_s), 0)
        last = math.floor((to_s - first_s + SHORTEST_STEP_S) / every_s)
        return [min(first_s + count * every_s, to_s) for count in range(first, last + 1)]

    def sample(self, time_s: float, values: Values) -> None:
        self._samples.append((time_s, values))
        self._forget(time_s)

    def shown(self, time_s: float) -> Values:
        self._forget(time_s)
        return dict(self._samples[0][1])

    def _forget(self, time_s: float) -> None:
        due_s = self._sampled_at_s(time_s) + SHORTEST_STEP_S
        while len(self._samples) > 1 and self._samples[1][0] <= due_s:
            self._samples.popleft()
