"""One step's frozen inputs, and what the assets tell each other while it runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from controller.control.guide import Guide
from controller.control.ledger import Ledger
from controller.control.merit import Clearing
from controller.control.tick import Decision, Readings, Tick
from controller.site.asset import Carrier


@dataclass(slots=True)
class Frame:
    tick: Tick
    readings: Readings
    elapsed_s: float
    since_s: float
    """Setpoints older than this, on the monotonic clock, show on every meter."""
    local: datetime
    ledger: Ledger
    guide: Guide
    decision: Decision
    heat: Clearing | None = None
    """The heat bus as it would clear before power is decided."""
    latest: dict[Carrier, Clearing] = field(default_factory=dict)
    """How each bus whose demand is known last cleared, in this step or the one before."""
    heat_is_known: bool = True
    """If not, heat that seems to have nowhere to go may be going to a load that nobody measures."""
    rising_kw: float = 0.0
    falling_kw: float = 0.0
    """Power that slow units have been told to add and to drop, but have not yet."""
    lopsided_kw: float = 0.0
    """How much more the chargers load their worst phase than their power suggests."""
    overrides: dict[tuple[str, str], float] = field(default_factory=dict)

    @property
    def reach_h(self) -> float:
        """The time over which the last of an energy budget is spread."""
        return max(self.elapsed_s, 30.0) / 3600

    def values(self, device: str) -> Mapping[str, float]:
        """Its fresh and believable readings."""
        return self.readings.get(device, {})
