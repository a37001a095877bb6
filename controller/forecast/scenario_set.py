"""What a forecast is made from, and what it gives the planner."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeVar

from controller.network.topology import POWER
from controller.series.timegrid import Floats, TimeGrid
from controller.site.model import SeriesKey, Site
from controller.site.sessions import Session

Foresight = Literal["stochastic", "deterministic", "perfect"]
Result = TypeVar("Result")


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
    """A cluster of cars that have not arrived. `count` may be a fraction."""

    arrival_s: float
    departure_s: float
    energy_kwh: float
    count: float


def pool_of(site: Site, bus: str) -> str:
    """Return the name under which a bus's demand is summed. Inverters join all electric buses into one."""
    return POWER if site.carriers[bus] == "power" else bus


@dataclass(frozen=True, eq=False)
class Past:
    """The quarter-hours of some whole days in the past."""

    start_s: float
    days: int
    net_kw: Mapping[str, Floats]
    """Demand less what the weather offered, by pool."""
    supply_kw: Floats
    """What the weather offered of power."""
    tariff: Mapping[str, Floats]
    """The grid's prices, and when its demand charges applied, by path. NaN is unknown."""
    _derived: dict[Hashable, Any] = field(default_factory=dict)

    def derived(self, work: Callable[..., Result], *arguments: Hashable) -> Result:
        """Return `work(self, *arguments)`, worked out once for all the plans that share these days."""
        if (key := (work.__name__, arguments)) not in self._derived:
            self._derived[key] = work(self, *arguments)
        result: Result = self._derived[key]
        return result


class ErrorPaths(NamedTuple):
    """Courses that the net electric demand may take, as paths by steps."""

    probabilities: Floats
    net_kw: Floats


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
    past: Past | None = None
    paths: ErrorPaths | None = None
    """Only a rolling plan has these two."""
