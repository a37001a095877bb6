"""Picks the setpoints that are worth a line in the audit trail."""

from collections.abc import Iterator
from math import inf, isclose

from controller.control.tick import CycleOutput, Setpoint
from drivers.points import SWITCHES

SPACING_S, URGENT_SPACING_S = 60.0, 5.0
NOTICEABLE_SHARE, NOTICEABLE_AMOUNT = 0.05, 0.1


class SetpointAudit:
    def __init__(self) -> None:
        self._noted: dict[tuple[str, str], tuple[Setpoint, float]] = {}

    def changed_setpoints(self, decision: CycleOutput, clock_s: float) -> Iterator[tuple[str, str, Setpoint]]:
        """Yield the device, the point and the setpoint of each change that gets a line."""
        for device, setpoints in decision.setpoints.items():
            for point, new in setpoints.items():
                old, noted_s = self._noted.get((device, point), (None, -inf))
                if old is None or clock_s - noted_s >= _spacing_s(point, old, new, decision.mode == "safe"):
                    self._noted[device, point] = new, clock_s
                    yield device, point, new


def _spacing_s(point: str, old: Setpoint, new: Setpoint, safe: bool) -> float:
    """Return how old the point's last line must be for this change to get one."""
    if point in SWITCHES and new.value != old.value:
        return 0.0
    if new.reason != old.reason:
        urgent = "override" in (old.reason, new.reason) or "limit" in new.reason
        return 0.0 if safe else URGENT_SPACING_S if urgent else SPACING_S
    same = isclose(new.value, old.value, rel_tol=NOTICEABLE_SHARE, abs_tol=NOTICEABLE_AMOUNT)
    return inf if same else SPACING_S
