"""The process image: one tick's frozen inputs, and the outputs that it gathers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from controller.control.persistent_state import PersistentState
from controller.control.reference import Reference
from controller.control.tick import CycleInput, CycleOutput, Readings
from controller.control.tuning import SHORTEST_TAPER_S


@dataclass(slots=True)
class ProcessImage:
    tick: CycleInput
    readings: Readings
    elapsed_s: float
    sampled_s: float
    """When the grid meter took its present reading, on the monotonic clock."""
    local: datetime
    persistent: PersistentState
    reference: Reference
    decision: CycleOutput
    overrides: dict[tuple[str, str], float] = field(default_factory=dict)
    noise_kw: float = 0.0
    """The grid meter's usual change from one reading to the next."""

    @property
    def period_s(self) -> float:
        """Return how long this tick's setpoints are expected to hold."""
        return self.elapsed_s - self.tick.skipped_s

    @property
    def taper_h(self) -> float:
        """Return the time over which the last of an energy budget is spread."""
        return max(self.period_s, SHORTEST_TAPER_S) / 3600

    def values(self, device: str) -> Mapping[str, float]:
        """Return a device's fresh and plausible readings."""
        return self.readings.get(device, {})
