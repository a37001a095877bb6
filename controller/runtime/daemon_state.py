"""All that outlasts a restart or a reload."""

from dataclasses import dataclass, field

import numpy as np

from controller.control.persistent_state import PersistentState
from controller.planning.compromise import Compromise
from controller.runtime.observations import ForecastHistory
from controller.series.timegrid import Floats


@dataclass
class Schedule:
    """The exchange and the trade-off that the day-ahead plan settled. Its JSON form is a stored format."""

    starts_s: list[float] = field(default_factory=list)
    power_kw: list[float] = field(default_factory=list)
    end_s: float = 0.0
    compromise: Compromise | None = None

    def at(self, times_s: Floats) -> Floats:
        """Return the scheduled exchange at each time, or NaN where there is none."""
        values = np.array([np.nan, *self.power_kw, np.nan])
        found: Floats = values[np.searchsorted([*self.starts_s, self.end_s], times_s, side="right")]
        return found if self.starts_s else np.full(len(times_s), np.nan)


@dataclass
class DaemonState:
    persistent: PersistentState = field(default_factory=PersistentState)
    schedule: Schedule = field(default_factory=Schedule)
    forecast_history: ForecastHistory = field(default_factory=ForecastHistory)
