"""What a fit says about one asset."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import floor, isfinite, log10
from typing import NamedTuple

from controller.series.timegrid import Floats

WIDEST_TOLERANCES = 2.0
"""A figure is not identifiable if its interval reaches further than this to a side."""
NARROWEST_TOLERANCES = 0.04
"""No interval is narrower, since a step's mean does not tell when within the step the energy flowed."""


class NotIdentifiable(Exception):
    """Says why the data cannot tell a figure."""


class Estimate(NamedTuple):
    value: float
    margin: float
    """Half the width of the 95 % interval."""


class Tolerance(NamedTuple):
    """The error in a figure that starts to matter to a plan: a share of it, or an amount if that is more."""

    share: float
    amount: float = 0.0

    def at(self, value: float) -> float:
        return max(self.share * abs(value), self.amount)


@dataclass(frozen=True)
class Figure:
    value: float
    low: float
    high: float
    configured: float | None
    """None where the site file has no one number to compare it with."""
    tolerance: float

    @property
    def has_drifted(self) -> bool:
        """Say whether the configured value is off both surely and by enough to matter."""
        if self.configured is None or self.low <= self.configured <= self.high:
            return False
        return abs(self.value - self.configured) > self.tolerance


@dataclass(frozen=True)
class Plot:
    y_label: str
    x_label: str | None
    """None where `x` is time, in seconds since 1970."""
    x: Floats
    measured: Floats
    fitted: Floats
    configured: Floats


class TemperatureLine(NamedTuple):
    """A series that follows the site's temperature, for the site file."""

    scale: float
    add: float
    min: float


@dataclass
class Findings:
    figures: dict[str, Figure] = field(default_factory=dict)
    """The fitted figures, by the dotted path of a site key."""
    unknown: dict[str, str] = field(default_factory=dict)
    """Why each of the other keys is not identifiable."""
    settings: dict[str, object] = field(default_factory=dict)
    """What to paste for a key that is more than its one figure. None leaves the key as it is."""
    notes: list[str] = field(default_factory=list)
    plot: Plot | None = None

    @contextmanager
    def trying(self, key: str) -> Iterator[None]:
        """Note why this key is not identifiable, if it is not, and go on to the others."""
        try:
            yield
        except NotIdentifiable as reason:
            self.unknown[key] = str(reason)

    def add(
        self,
        key: str,
        estimate: Estimate,
        configured: float | None,
        tolerance: Tolerance,
        *,
        within: tuple[float, float] = (0.0, float("inf")),
        otherwise: str,
    ) -> Figure | None:
        """Add a figure if it is sure enough, or else the reason `otherwise`."""
        value, allowed = estimate.value, tolerance.at(estimate.value)
        if not (isfinite(value) and allowed and estimate.margin <= WIDEST_TOLERANCES * allowed):
            self.unknown[key] = otherwise
            return None
        margin = max(estimate.margin, NARROWEST_TOLERANCES * allowed)
        # Two digits of the margin are all that means anything.
        digits = 1 - floor(log10(margin))
        value, low, high = (
            round(float(min(max(each, within[0]), within[1])), digits) + 0.0
            for each in (value, value - margin, value + margin)
        )
        self.figures[key] = Figure(value, low, high, configured, allowed)
        return self.figures[key]


Calibration = Mapping[str, Findings]
"""The findings for each asset."""
