"""Simulates the public grid, which takes whatever the site does not balance."""

from functools import cached_property

from controller.assets.grid.settings import Grid
from controller.network.topology import ROOT
from controller.simulation.plant.base import Context, Slack, Values
from controller.simulation.plant.circuits import CircuitMeter

FAULTS = ("grid_lost",)


class SimGrid(Slack):
    def __init__(self, asset: Grid, context: Context) -> None:
        super().__init__(asset, context)
        self._context = context

    @cached_property
    def _meter(self) -> CircuitMeter:
        return CircuitMeter(ROOT, self._context.site.network, self._context.models.values())

    @property
    def connected(self) -> bool:
        return "grid_lost" not in self.kinds

    def propose(self, seconds: float) -> None:
        self.port.kw = 0.0

    def follow_measurement(self) -> None:
        """Keep to the balance, since a real meter does not see the simulated devices."""

    def commit(self, seconds: float) -> Values:
        return {"power_kw": self.port.kw}

    def read(self) -> Values:
        return {"power_kw": self.port.kw, "connected": float(self.connected)} | self._meter.read()


def simulate(name: str, asset: Grid, context: Context) -> SimGrid:
    return SimGrid(asset, context)
