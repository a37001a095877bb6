"""The evidence that a limit of the grid operator was obeyed. It is a part of the persistent state."""

from dataclasses import dataclass, replace
from typing import Any, Self

from controller.series.timegrid import iso

TOLERANCE, TOLERANCE_KW = 0.02, 0.1
"""A smaller excess is within what meters and chargers resolve."""


@dataclass(frozen=True)
class Episode:
    """A time through which one signal held one limit, and what the meters showed."""

    signal: str
    side: str
    """`import` or `export`."""
    limit_kw: float
    start_s: float
    end_s: float | None = None
    highest_kw: float | None = None
    highest_settled_kw: float | None = None
    """The highest power after the devices have had `control.response_s` to follow."""
    measured_s: float = 0.0
    beyond_limit_s: float = 0.0
    silent_s: float = 0.0
    """The time in which the limit rested on `when_silent` and not on a reading."""

    def after(self, elapsed_s: float, power_kw: float | None, is_settled: bool, is_silent: bool) -> Self:
        """Return it with one more tick, which ended at this power."""
        counted = replace(self, silent_s=self.silent_s + elapsed_s * is_silent)
        if power_kw is None:
            return counted
        settled_kw = self.highest_settled_kw
        return replace(
            counted,
            highest_kw=max(power_kw, self.highest_kw or 0.0),
            highest_settled_kw=max(power_kw, settled_kw or 0.0) if is_settled else settled_kw,
            measured_s=self.measured_s + elapsed_s,
            beyond_limit_s=self.beyond_limit_s + elapsed_s * self.is_broken_by(power_kw),
        )

    def is_broken_by(self, power_kw: float) -> bool:
        return power_kw > (1 + TOLERANCE) * self.limit_kw + TOLERANCE_KW

    def document(self, time_s: float) -> dict[str, Any]:
        """Return its form in the journal and the API. One that has not ended is counted up to `time_s`."""
        lasted_s = (time_s if self.end_s is None else self.end_s) - self.start_s
        figures = {
            "limit_kw": self.limit_kw,
            "highest_kw": self.highest_kw,
            "highest_settled_kw": self.highest_settled_kw,
            "beyond_limit_s": self.beyond_limit_s,
            "unmeasured_s": max(lasted_s - self.measured_s, 0.0),
            "silent_s": self.silent_s,
        }
        return {
            "signal": self.signal,
            "side": self.side,
            "start": iso(self.start_s),
            "end": None if self.end_s is None else iso(self.end_s),
        } | {key: None if value is None else round(value, 3) for key, value in figures.items()}
