"""The public grid, which takes whatever the site does not balance."""

from collections.abc import Sequence

from controller.assets.grid.settings import Grid
from controller.network.topology import PHASE_CURRENTS
from controller.simulation.plant.base import Machine, Values
from controller.simulation.plant.cars import CarPark

VOLTAGE_V = 230.0


class Connection(Machine):
    def __init__(self, asset: Grid) -> None:
        super().__init__(asset)
        self.parks: Sequence[CarPark] = ()

    @property
    def connected(self) -> bool:
        return "grid_lost" not in self.kinds

    def propose(self, seconds: float) -> None:
        self.power.kw = 0.0

    def read(self) -> Values:
        # Only cars load the phases unevenly.
        uneven_kw = [0.0, 0.0, 0.0]
        for park in self.parks:
            for charger in park.chargers:
                if charger.car and charger.car.phase is not None:
                    uneven_kw[charger.car.phase] += charger.charge_kw
        even_kw = (self.power.kw - sum(uneven_kw)) / 3
        values = {"power_kw": self.power.kw, "connected": float(self.connected)}
        for point, phase_kw in zip(PHASE_CURRENTS, uneven_kw, strict=True):
            values[point] = (even_kw + phase_kw) * 1000 / VOLTAGE_V
        return values
