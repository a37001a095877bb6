"""Settings of an appliance with a daily cycle."""

from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from controller.site.asset import OnOneBus, SingleDeviceAsset
from controller.site.base import Amount, Positive
from controller.site.look import Look


class Appliance(SingleDeviceAsset, OnOneBus):
    """Runs one uninterruptible cycle in each day's window."""

    reads = ("demand_kw", "running")
    writes = ("run",)
    consumes = True
    look = Look("Appliance", colour=(238, 48, 70), order=30, is_switched=True)

    type: Literal["appliance"]
    cycle_kw: Annotated[list[Amount], Field(min_length=1)]
    """The power of each stage of the cycle."""
    stage_min: Positive = 15.0
    """How long each stage lasts."""
    earliest_start: time = time(0)
    """Local time."""
    latest_end: time = time(0)
    """The local time by which the cycle must end: the next day's, unless it is after `earliest_start`."""
    start_delay_s: Amount = 0.0
    """The time from the run command until its meter shows power, or else until it reports `running`."""

    @property
    def cycle_s(self) -> float:
        return len(self.cycle_kw) * self.stage_min * 60

    def energy_kwh(self, elapsed_s: float) -> float:
        """Return what a cycle has drawn this long after its start."""
        stages = elapsed_s / 60 / self.stage_min
        shares = (min(max(stages - stage, 0.0), 1.0) for stage in range(len(self.cycle_kw)))
        return sum(kw * share for kw, share in zip(self.cycle_kw, shares, strict=True)) * self.stage_min / 60

    def windows(self, start_s: float, end_s: float, zone: ZoneInfo) -> Iterator[tuple[float, float]]:
        """Yield the opening and closing instant of each window that overlaps the span."""
        day = datetime.fromtimestamp(start_s, zone).date() - timedelta(days=1)
        overnight = timedelta(days=self.latest_end <= self.earliest_start)
        while (opens_s := datetime.combine(day, self.earliest_start, zone).timestamp()) < end_s:
            closes_s = datetime.combine(day + overnight, self.latest_end, zone).timestamp()
            if closes_s > start_s:
                yield opens_s, closes_s
            day += timedelta(days=1)

    @model_validator(mode="after")
    def _cycle_fits(self) -> Self:
        opens_min, closes_min = (t.hour * 60 + t.minute for t in (self.earliest_start, self.latest_end))
        window_min = (closes_min - opens_min) % 1440 or 1440
        if self.cycle_s > window_min * 60:
            raise ValueError(
                f"the cycle takes {self.cycle_s / 60:g} minutes but the window has {window_min}; "
                "move earliest_start or latest_end"
            )
        return self
