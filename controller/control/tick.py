"""What goes into one control step, and what comes out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from controller.control.episodes import Episode
from controller.control.persistent_state import ChargingSession
from controller.planning.plan import Plan
from controller.site.model import SeriesKey, Site
from controller.site.sessions import Session

Readings = Mapping[str, Mapping[str, float]]
"""Values by device id and point. A point that is stale or missing is absent."""


class Points(NamedTuple):
    """What a device offers."""

    readable: frozenset[str] = frozenset()
    writable: frozenset[str] = frozenset()
    optional: frozenset[str] = frozenset()
    """The readable points that it may lack."""


Wiring = Mapping[str, Points]
"""The points of each device, by its id."""


def wiring_of(site: Site) -> Wiring:
    return {
        name: Points(device.readable, device.writable, device.optional)
        for name, device in site.devices.items()
    }


class Setpoint(NamedTuple):
    value: float
    """Infinite for a limit that is lifted."""
    reason: str


@dataclass(frozen=True, slots=True)
class CycleInput:
    time_s: float
    clock_s: float
    """Monotonic."""
    readings: Readings
    ages_s: Mapping[str, float] = field(default_factory=dict)
    """The age of each device's measured power."""
    plan: Plan | None = None
    awaiting_plan: bool = False
    """The first plan is on its way, so the rules switch no unit."""
    time_is_valid: bool = True
    scheduled_kw: float | None = None
    """The day-ahead exchange with the grid."""
    bookings: Mapping[str, Sequence[Session]] = field(default_factory=dict)
    series: Mapping[SeriesKey, float] = field(default_factory=dict)
    """The present values of the series that the rules need."""
    skipped_s: float = 0.0
    """The length of the ticks that were left out since the last one, because nothing changed."""


@dataclass(slots=True)
class CycleOutput:
    mode: Literal["waiting", "plan", "rules", "safe"] = "waiting"
    setpoints: dict[str, dict[str, Setpoint]] = field(default_factory=dict)
    """The setpoints by device id. A device that is left out goes back to its own control."""
    resend: set[str] = field(default_factory=set)
    alarms: dict[str, str] = field(default_factory=dict)
    """What is wrong now, by a key that stays the same while it lasts."""
    measured: dict[str, dict[str, float]] = field(default_factory=dict)
    """Each asset's flows and levels, named as in a plan; `natural_kw` where it can be trusted."""
    impossible: set[tuple[str, str]] = field(default_factory=set)
    """Devices and points whose reading was not believed."""
    departed: list[tuple[str, ChargingSession]] = field(default_factory=list)
    """Cars that have just left, with their car park."""
    episodes: list[Episode] = field(default_factory=list)
    """The grid operator's limits that have just begun or ended."""
