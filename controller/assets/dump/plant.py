"""Simulates dump loads and coolers."""

from collections.abc import Iterator

from controller.assets.dump.settings import AnyDump
from controller.simulation.plant.base import FOLLOWING, BalancingAction, Context, Machine, Stage, Values

HEEDS = FOLLOWING


class SimDump(Machine):
    """Follows its setpoint. On a bus of heat, cold or gas it also takes any surplus by itself."""

    def __init__(self, asset: AnyDump, context: Context) -> None:
        super().__init__(asset, context)
        self._rated_kw = asset.max_kw
        self._command_kw = self._next_command_kw = self._max_kw = 0.0

    def propose(self, seconds: float) -> None:
        self._max_kw = 0.0 if self.tripped else self._rated_kw
        # A dump can only take, so the setpoint's sign says nothing.
        wanted_kw = min(abs(self.setpoints.get("setpoint_kw", 0.0)), self._rated_kw)
        mean_kw, self._next_command_kw = self.approach(self._command_kw, wanted_kw, seconds)
        self.port.kw = -min(mean_kw, self._max_kw)

    def actions(self) -> Iterator[BalancingAction]:
        yield BalancingAction(
            self.port, Stage.DUMP, self.port.cut if self.port.bus.electric else self._absorb
        )

    def _absorb(self, excess_kw: float) -> float:
        return self.port.absorb(excess_kw, -self._max_kw, 0.0)

    def commit(self, seconds: float) -> Values:
        self._command_kw = self._next_command_kw
        return {self.port.column: self.port.kw}

    def read(self) -> Values:
        return {"demand_kw": 0.0 - self.port.kw}


def simulate(name: str, asset: AnyDump, context: Context) -> SimDump:
    return SimDump(asset, context)
