"""The billing determinants: all that a bill depends on so far. Their JSON form is a stored format."""

from dataclasses import dataclass, field, replace

Totals = dict[str, float]


@dataclass(frozen=True)
class Peak:
    kw: float
    time_s: float | None = None
    """The start of its window. None for a peak that the site file or the operator gave."""


@dataclass(frozen=True)
class Window:
    """What a running averaging window holds."""

    start_s: float
    kwh: float = 0.0
    seen_s: float = 0.0
    """How much of the window `kwh` covers."""


@dataclass
class Standing:
    peaks: dict[str, dict[str, tuple[Peak, ...]]] = field(default_factory=dict)
    """By demand charge and period: the peaks of the highest days, the highest first."""
    windows: dict[str, Window] = field(default_factory=dict)
    """The running window of each demand charge."""
    months: dict[str, Totals] = field(default_factory=dict)
    """By billing month: the sums that the charges keep."""
    metered_s: float | None = None
    """The instant up to which the daemon has metered."""
    counter_kwh: float | None = None
    """The last reading of the meter's import counter."""
    since_counter_kwh: float = 0.0
    """What has been metered since that reading first appeared."""

    def copy(self) -> "Standing":
        """Return one that later metering does not change."""
        return replace(
            self,
            peaks={key: dict(periods) for key, periods in self.peaks.items()},
            windows=dict(self.windows),
            months={month: dict(totals) for month, totals in self.months.items()},
        )

    def total(self, month: str, key: str) -> float:
        return self.months.get(month, {}).get(key, 0.0)

    def add(self, month: str, key: str, amount: float) -> None:
        totals = self.months.setdefault(month, {})
        totals[key] = totals.get(key, 0.0) + amount

    def lose_time(self) -> None:
        """Forget what was tied to the clock, after that has been stepped."""
        self.windows, self.metered_s, self.counter_kwh = {}, None, None
