"""What a forecast is made from, and what it gives the planner."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from controller.series.timegrid import Floats, TimeGrid
from controller.site.model import SeriesKey
from controller.site.sessions import Session

Foresight = Literal["stochastic", "deterministic", "perfect"]


@dataclass(frozen=True)
class Observations:
    """What the daemon has seen itself. Levels are natural: before shifting and curtailment."""

    present_kw: Mapping[str, float] = field(default_factory=dict)
    """The latest level of each load and renewable."""
    past_kw: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)
    """Starts of quarter-hours and their mean levels. One with no trustworthy level is left out."""
    sessions: Mapping[str, Sequence[Session]] = field(default_factory=dict)
    """Cars that have plugged in, by car park."""


@dataclass(frozen=True)
class ExpectedCars:
    """Cars that have not arrived, lumped together. `count` may be a fraction."""

    arrival_s: float
    departure_s: float
    energy_kwh: float
    count: float


@dataclass(frozen=True)
class ScenarioSet:
    grid: TimeGrid
    probabilities: Floats
    series: Mapping[SeriesKey, Floats]
    """Finite values, scenarios by steps, or one row where all scenarios agree.

    Holds every series of `Site.series` but `history` and weather, and always `demand_kw` of a load
    and `available_kw` of a renewable.
    """
    expected_cars: Mapping[str, Sequence[ExpectedCars]] = field(default_factory=dict)
    estimated: Mapping[SeriesKey, float] = field(default_factory=dict)
    """For each given series that ran out, the instant from which it is an estimate."""
    warnings: Sequence[str] = ()
    """What a person should know: a price that is missing though due, a load with no history."""
