"""What the control step must remember across a restart. Its JSON form is a stored format."""

from collections.abc import Container
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import time
from math import inf
from typing import Any

from controller.control.episodes import Episode
from controller.planning.state import LONG_H, RaisedBackup, UnitHours
from controller.site.billing import PEAK
from controller.site.sessions import ChargeMode
from controller.tariff.standing import Standing
from drivers.times import DAY_S

LONG_AWAY_S = 3600.0


@dataclass
class RunState:
    running: bool
    for_s: float = LONG_H * 3600
    day: int = 0
    starts: int = 0
    """The number of starts on the local day with the ordinal `day`."""


@dataclass(frozen=True)
class SgReadyState:
    mode: int = 2
    for_s: float = DAY_S
    locks_ago_s: tuple[float, ...] = ()
    """When the locks of the last 24 hours began."""
    last_lock_s: float = 0.0
    unlocked_s: float = DAY_S
    """The time since the last lock ended."""

    def after(self, seconds: float) -> "SgReadyState":
        locks_ago_s = tuple(ago_s + seconds for ago_s in self.locks_ago_s if ago_s + seconds < DAY_S)
        for_s, unlocked_s = (min(each + seconds, DAY_S) for each in (self.for_s, self.unlocked_s))
        return replace(self, for_s=for_s, locks_ago_s=locks_ago_s, unlocked_s=unlocked_s)


@dataclass
class RunningCycle:
    """An appliance's cycle that is not over yet. Its times count from `PersistentState.cycle_started_s`."""

    is_commanded: bool
    after_last_s: float | None
    """How long after the cycle before it."""
    has_begun: bool = False
    drawn_kwh: float = 0.0
    counted_s: float = 0.0
    quiet_s: float = 0.0


@dataclass
class ChargingSession:
    """A car at a charger."""

    id: str
    arrival_s: float
    departure_s: float
    wanted_kwh: float
    delivered_kwh: float = 0.0
    """The energy at the meter, less what it takes to put back any discharge."""
    capacity_kwh: float | None = None
    arrival_soc: float | None = None
    session: float | None = None
    booking: str | None = None
    set_by_operator: bool = False
    """A person has given the need or the departure, so what the charger says no longer counts."""
    mode: ChargeMode = "cheapest"
    target_soc: float | None = None
    """While `soc` is known, `wanted_kwh` follows from this."""
    preheat_min: float = 0.0
    soc: float | None = None
    tag: float | None = None
    driver: str | None = None
    cost: float = 0.0
    solar_kwh: float = 0.0
    charged_kwh: float = 0.0
    """All that the meter has passed to the car. `cost` and `solar_kwh` are for this energy."""
    is_stated: bool = False
    """Somebody has asked for this energy. Otherwise it is the car park's guess."""
    requested_kwh: float | None = None
    """What the charger last gave as the need."""
    seen_s: float | None = None
    """When the charger last showed the car plugged in."""
    is_unplugged: bool = False
    """The visit is kept for a short while, since the same car may come back."""
    counter_kwh: float | None = None
    """The reading of the charger's energy counter up to which `charged_kwh` is counted."""
    phases: int | None = None
    """How many the car has been seen to use, when it could use all."""
    proven_kw: float | None = None
    """What the car has been seen to take, and can be counted on for."""
    is_on_one_phase: bool = False
    """The charger has been switched down."""

    @property
    def owed_kwh(self) -> float:
        return self.wanted_kwh - self.delivered_kwh

    @property
    def solar_share(self) -> float | None:
        return min(self.solar_kwh / self.charged_kwh, 1.0) if self.charged_kwh > 0 else None

    def document(self) -> dict[str, Any]:
        """Return what the journal keeps of a visit that is over."""
        return {key: getattr(self, key) for key in JOURNALLED}


JOURNALLED = (
    *("id", "arrival_s", "departure_s", "wanted_kwh", "delivered_kwh", "capacity_kwh", "arrival_soc"),
    *("session", "booking", "set_by_operator", "driver", "mode", "charged_kwh", "cost", "solar_kwh"),
    "solar_share",
)


@dataclass(frozen=True)
class RememberedNeeds:
    """What a driver has asked to be given on each visit with the same RFID tag."""

    energy_kwh: float
    target_soc: float | None
    mode: ChargeMode
    preheat_min: float
    ready_by: tuple[time, ...]
    """The local time of departure on each weekday, from Monday."""


@dataclass(frozen=True)
class Override:
    device: str
    point: str
    value: float
    until_s: float
    actor: str = field(default="", compare=False)


@dataclass(frozen=True)
class ComfortBand:
    """Replaces an asset's `min_c` and `max_c` for a while."""

    min_c: float
    max_c: float
    until_s: float


@dataclass(frozen=True)
class Event:
    """Demand response asked for from outside."""

    id: str
    source: str
    start_s: float
    end_s: float
    import_max_kw: float | None = None
    export_max_kw: float | None = None
    import_price: float | None = None
    export_price: float | None = None
    shed_share: float | None = None
    """The share by which import is to fall below `baseline_kw`, as far as that sheds no load."""
    baseline_kw: float | None = None
    """What was planned when the event became known: the import, or for `change_kw` the exchange."""
    setpoint_kw: float | None = None
    """The exchange to hold at the meter, positive for import, as far as nobody goes short."""
    change_kw: float | None = None
    """A setpoint that is this much above `baseline_kw`."""

    @property
    def needs_baseline(self) -> bool:
        return self.shed_share is not None or self.change_kw is not None

    @property
    def dispatched_kw(self) -> float | None:
        if self.change_kw is None or self.baseline_kw is None:
            return self.setpoint_kw
        return self.baseline_kw + self.change_kw

    @property
    def shed_to_kw(self) -> float | None:
        if self.shed_share is None or self.baseline_kw is None:
            return None
        return (1 - self.shed_share) * max(self.baseline_kw, 0.0)


@dataclass
class EventMetering:
    """What the grid meter showed while an event lasted."""

    event: Event
    measured_s: float = 0.0
    import_kwh: float = 0.0
    export_kwh: float = 0.0
    beyond_limit_s: float = 0.0

    def add(self, power_kw: float, elapsed_s: float) -> None:
        event = self.event
        import_max_kw = min(
            (kw for kw in (event.import_max_kw, event.shed_to_kw) if kw is not None), default=inf
        )
        export_max_kw = inf if event.export_max_kw is None else event.export_max_kw
        self.measured_s += elapsed_s
        self.import_kwh += max(power_kw, 0.0) * elapsed_s / 3600
        self.export_kwh += max(-power_kw, 0.0) * elapsed_s / 3600
        self.beyond_limit_s += elapsed_s * (
            not -1.02 * export_max_kw - 0.1 <= power_kw <= 1.02 * import_max_kw + 0.1
        )


@dataclass(frozen=True)
class Delivery:
    """Power bought from neighbours; negative when sold."""

    start_s: float
    end_s: float
    kw: float
    price: float


@dataclass
class PersistentState:
    time_s: float = 0.0
    """The time of the last tick."""
    units: dict[str, RunState] = field(default_factory=dict)
    stays: dict[str, ChargingSession] = field(default_factory=dict)
    used_bookings: dict[str, float] = field(default_factory=dict)
    """Booked sessions whose car has come, with their departure."""
    needs_by_tag: dict[str, RememberedNeeds] = field(default_factory=dict)
    """The needs for each tag's number, the oldest first."""
    shift_owed_kwh: dict[str, float] = field(default_factory=dict)
    cycle_started_s: dict[str, float] = field(default_factory=dict)
    cycles: dict[str, RunningCycle] = field(default_factory=dict)
    standing: Standing = field(default_factory=Standing)
    islanded: bool = False
    sg_ready: dict[str, SgReadyState] = field(default_factory=dict)
    overrides: list[Override] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    tallies: dict[str, EventMetering] = field(default_factory=dict)
    deliveries: list[Delivery] = field(default_factory=list)
    paused_until_s: float | None = None
    paused_by: str = ""
    writes_spent: dict[str, float] = field(default_factory=dict)
    """The used part of each write budget, by `device.point`. The drivers keep it up to date."""
    hours: dict[str, UnitHours] = field(default_factory=dict)
    backups: dict[str, RaisedBackup] = field(default_factory=dict)
    bands: dict[str, ComfortBand] = field(default_factory=dict)
    episodes: dict[str, Episode] = field(default_factory=dict)
    """The grid operator's limits that are in force, by `signal/side`."""
    learned: dict[str, dict[str, float]] = field(default_factory=dict)
    """What has been measured of each device's behaviour, such as its `dead_time_s`."""

    @property
    def peaks_kw(self) -> dict[str, float]:
        """Return each billing month's highest step of import, by its label such as `2024-04`."""
        return {month: peaks[0].kw for month, peaks in self.standing.peaks.get(PEAK, {}).items() if peaks}

    def copy(self) -> "PersistentState":
        """Return a copy that later ticks do not change."""
        containers: dict[str, Any] = {key: copy(value) for key, value in vars(self).items()}
        units = {name: copy(entry) for name, entry in self.units.items()}
        stays = {name: copy(stay) for name, stay in self.stays.items()}
        containers["cycles"] = {name: copy(entry) for name, entry in self.cycles.items()}
        return replace(PersistentState(**containers), units=units, stays=stays, standing=self.standing.copy())

    def keep_only(self, names: Container[str]) -> None:
        """Forget assets and devices that the site no longer has."""
        self.overrides = [override for override in self.overrides if override.device in names]
        for entries in (
            self.units,
            self.stays,
            self.learned,
            self.shift_owed_kwh,
            self.cycle_started_s,
            self.cycles,
            self.sg_ready,
        ):
            for name in [name for name in entries if name not in names]:
                del entries[name]
        self.hours = {name: hours for name, hours in self.hours.items() if name in names}
        self.backups = {name: backup for name, backup in self.backups.items() if name in names}
        self.bands = {name: band for name, band in self.bands.items() if name in names}
        for key in [key for key in self.writes_spent if key.rpartition(".")[0] not in names]:
            del self.writes_spent[key]

    def pass_time(self, away_s: float) -> None:
        """Account for the time in which the daemon was not running."""
        for entry in self.units.values():
            entry.for_s += away_s
        self.sg_ready = {name: state.after(away_s) for name, state in self.sg_ready.items()}
        # A car that was due to leave long ago is taken to have been replaced by another.
        cutoff_s = self.time_s + away_s - LONG_AWAY_S
        self.stays = {
            name: stay for name, stay in self.stays.items() if max(stay.departure_s, self.time_s) > cutoff_s
        }

    def follow_clock(self, jump_s: float) -> None:
        """Keep what is left of each duration when the wall clock jumps."""
        self.overrides = [replace(o, until_s=o.until_s + jump_s) for o in self.overrides]
        self.backups = {name: replace(it, until_s=it.until_s + jump_s) for name, it in self.backups.items()}
        self.bands = {name: replace(it, until_s=it.until_s + jump_s) for name, it in self.bands.items()}
        self.episodes = {key: replace(it, start_s=it.start_s + jump_s) for key, it in self.episodes.items()}
        self.cycle_started_s = {name: time_s + jump_s for name, time_s in self.cycle_started_s.items()}
        self.standing.lose_time()
        if self.paused_until_s is not None:
            self.paused_until_s += jump_s
        for stay in self.stays.values():
            stay.seen_s = None if stay.seen_s is None else stay.seen_s + jump_s
            if stay.booking is None:
                stay.arrival_s += jump_s
                stay.departure_s += jump_s
