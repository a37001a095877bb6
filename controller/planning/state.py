"""Describes where the site stands when a plan starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from controller.series.timegrid import Floats
from controller.site.asset import TradedCarrier
from controller.tariff.standing import Standing

LONG_H = 1e6
EARNING_RATIO, LEAST_EARNING = 1.05, 1e-3
"""Earnings per hour are counted in classes that are this ratio apart, from this amount upwards."""
CHANGEOVER_LEAD_H = 24.0
"""The lead in running hours that is worth stopping one unit of a rotation and starting another."""
NEIGHBOURS = "neighbours"
"""Stands where an asset's name would, for what trades cost."""


@dataclass(frozen=True)
class UnitState:
    running: bool
    for_h: float = LONG_H
    output_kw: float | None = None
    """Into its main bus. The first step's ramp starts here."""
    starts_today: int = 0


@dataclass(frozen=True)
class UnitHours:
    """A unit's hour meter. It is a part of the persistent state too."""

    run_h: float = 0.0
    spent_h: float = 0.0
    """The hours of the budget that were used in `year`."""
    year: int | None = None
    earnings_h: dict[int, float] = field(default_factory=dict)
    """How many hours offered which earning, by its logarithm to the base `EARNING_RATIO`."""
    stated_h: tuple[float | None, float | None] = (None, None)
    """What the site file's `initial` last gave for `run_h` and `spent_h`."""
    running_at_s: float | None = None
    """The time of the last count, if the unit ran then."""


@dataclass(frozen=True)
class RaisedBackup:
    """A store's backup reserve, as the operator has set it for a while."""

    soc: float
    until_s: float


@dataclass(frozen=True)
class SignalLimit:
    """A limit that one of the grid operator's signals holds in force."""

    signal: str
    direction: int
    most_kw: float
    until_s: float
    """A guess, since no signal announces its end."""


@dataclass(frozen=True)
class StoreState:
    soc: float
    charge_max_kw: float
    discharge_max_kw: float
    taper_soc: float = 1.0
    """The state of charge above which its charging power falls linearly to zero at full."""
    floor_soc: float = 0.0
    """Where it stops discharging by itself."""


@dataclass(frozen=True)
class Car:
    id: str
    """Its charger's device id once it is plugged in."""
    arrival_s: float
    departure_s: float
    owed_kwh: float
    """Still to be charged, at the meter."""
    capacity_kwh: float | None = None
    soc: float | None = None
    """The state of charge at the plan's start, or on arrival."""
    max_kw: float | None = None
    """Where it is known to take less than the charger gives."""
    charger: int | None = None
    """Where it is plugged in, counted from 0."""
    phases: int | None = None
    """How many it charges on, where that is known."""


@dataclass(frozen=True)
class GridLimit:
    """A limit set from outside for a while."""

    start_s: float
    end_s: float
    import_max_kw: float | None = None
    export_max_kw: float | None = None


@dataclass(frozen=True)
class GridSetpoint:
    """An exchange that is asked for from outside for a while, positive for import."""

    start_s: float
    end_s: float
    kw: float


@dataclass(frozen=True)
class FixedOutput:
    """An asset that the planner cannot steer: in fault, run by hand, or overridden.

    It puts out these values, whatever its minimum times and targets say. A store does so only
    until it reaches the end of its band. A load or a renewable follows its forecast.
    """

    until_s: float
    flows_kw: Mapping[str, float] = field(default_factory=dict)
    """Into each bus. A bus that is left out gets nothing. What a converter takes follows from its output."""

    def kw(self, bus: str) -> float:
        return self.flows_kw.get(bus, 0.0)


@dataclass(frozen=True)
class Offer:
    """A change to a trade that may be taken in any part, step by step."""

    kw: Floats
    """Positive to buy more."""
    price: Floats


@dataclass(frozen=True)
class Trade:
    """What is bought from neighbours in each step, negative when sold. One decision for all scenarios.

    Power passes the grid's meter, and the retailer supplies or takes whatever the trade leaves.
    """

    kw: Floats
    cost: float = 0.0
    """What `kw` is paid with, over the whole plan."""
    offers: Sequence[Offer] = ()


@dataclass(frozen=True)
class State:
    """An asset that is left out starts from the site file's `initial`."""

    units: Mapping[str, UnitState] = field(default_factory=dict)
    stores: Mapping[str, StoreState] = field(default_factory=dict)
    cars: Mapping[str, Sequence[Car]] = field(default_factory=dict)
    """Cars that are plugged in or booked, by car park. A park that is left out has none."""
    shift_owed_kwh: Mapping[str, float] = field(default_factory=dict)
    """Taken from each load today and not yet given back; negative when it is ahead."""
    cycle_started_s: Mapping[str, float] = field(default_factory=dict)
    """When each appliance last began a cycle."""
    temperatures_c: Mapping[str, float] = field(default_factory=dict)
    standing: Standing | None = None
    """The peaks and totals of the bill so far."""
    islanded: bool = False
    grid_limits: Sequence[GridLimit] = ()
    grid_schedule_kw: Floats | None = None
    """The day-ahead exchange for each step of the plan, NaN where there is none."""
    pins: Mapping[str, FixedOutput] = field(default_factory=dict)
    by_kind: Mapping[str, object] = field(default_factory=dict)
    """By asset, whatever else a kind's control wants its plan to start from. It must pickle."""
    trades: Mapping[TradedCarrier, Trade] = field(default_factory=dict)
    hours: Mapping[str, UnitHours] = field(default_factory=dict)
    backups: Mapping[str, RaisedBackup] = field(default_factory=dict)
    signal_limits: Sequence[SignalLimit] = ()
    grid_setpoints: Sequence[GridSetpoint] = ()
