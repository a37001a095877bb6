"""What the daemon has seen of demand, weather and cars, kept for its forecasts."""

from array import array
from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Mapping
from datetime import UTC, datetime
from math import exp

import numpy as np

from controller.control.persistent_state import ChargingSession
from controller.forecast.scenario_set import Observations
from controller.runtime.averaging import Row
from controller.site.sessions import Session

QUARTER_S = 900
KEPT_S = 12 * 7 * 86400
SESSIONS_KEPT = 20_000
# A forecast starts from a mean over about this long, not from one sample.
PRESENT_S = 60.0


class ForecastHistory:
    def __init__(self) -> None:
        self._present_kw: dict[str, float] = {}
        # Times and powers as bare doubles: a hundred meters then take 13 MB, and 90 MB as tuples.
        self._past_kw: dict[str, tuple[array[float], array[float]]] = defaultdict(
            lambda: (array("d"), array("d"))
        )
        self._sessions: dict[str, deque[Session]] = defaultdict(lambda: deque(maxlen=SESSIONS_KEPT))

    def note_present(self, measured: Mapping[str, Mapping[str, float]], elapsed_s: float) -> None:
        kept = exp(-elapsed_s / PRESENT_S) if elapsed_s < PRESENT_S else 0.0
        self._present_kw = {
            name: kept * self._present_kw.get(name, level_kw) + (1 - kept) * level_kw
            for name, columns in measured.items()
            if (level_kw := columns.get("natural_kw")) is not None
        }

    def note_quarter(self, start_s: float, row: Row) -> None:
        for name, columns in row.items():
            if "natural_kw" in columns:
                times_s, powers_kw = self._past_kw[name]
                # After the clock is set back, what now lies in the future is dropped.
                present = bisect_left(times_s, start_s)
                for past, value in ((times_s, start_s), (powers_kw, columns["natural_kw"])):
                    del past[present:]
                    past.append(value)
                    del past[: -(KEPT_S // QUARTER_S)]

    def note_session(self, park: str, stay: ChargingSession, left_s: float) -> None:
        # A visit is kept for a while after its car has gone.
        left_s = stay.seen_s or left_s
        if left_s - stay.arrival_s >= QUARTER_S and stay.delivered_kwh > 0:
            self._sessions[park].append(_session(stay.arrival_s, left_s, stay.delivered_kwh))

    def observations(self, stays: Mapping[str, ChargingSession]) -> Observations:
        """Return what forecasts learn from. `stays` are the cars that are plugged in now, by charger."""
        sessions = {park: list(past) for park, past in self._sessions.items()}
        for charger, stay in stays.items():
            if stay.departure_s > stay.arrival_s:
                present = _session(stay.arrival_s, stay.departure_s, stay.wanted_kwh)
                sessions.setdefault(charger.rpartition(".")[0], []).append(present)
        return Observations(
            present_kw=dict(self._present_kw),
            past_kw={
                name: (np.array(times_s), np.array(kw)) for name, (times_s, kw) in self._past_kw.items()
            },
            sessions=sessions,
        )


def _session(arrival_s: float, departure_s: float, energy_kwh: float) -> Session:
    arrival, departure = (datetime.fromtimestamp(time_s, UTC) for time_s in (arrival_s, departure_s))
    return Session(arrival=arrival, departure=departure, energy_kwh=energy_kwh)
