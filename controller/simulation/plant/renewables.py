"""PV, wind and solar heat: what the weather gives, up to a limit."""

from controller.assets.source.settings import Renewable
from controller.control.merit import clamp
from controller.simulation.plant.base import Machine, Values, approach
from controller.simulation.plant.playback import Playback


class Harvester(Machine):
    def __init__(self, name: str, asset: Renewable, playback: Playback) -> None:
        super().__init__(asset)
        self._asset = asset
        self._weather = playback.level(name)
        self._available_kw = 0.0
        self._limit_kw = self._next_limit_kw = asset.rated_kw

    def run_by_hand(self, output_kw: float) -> None:
        self.setpoints["limit_kw"] = output_kw

    def reach(self, time_s: float) -> None:
        self._available_kw = clamp(self._weather.at(time_s), 0.0, self._asset.rated_kw)

    def propose(self, seconds: float) -> None:
        wanted_kw = rated_kw = self._asset.rated_kw
        if self._asset.curtailable:
            wanted_kw = clamp(self.setpoints.get("limit_kw", rated_kw), 0.0, rated_kw)
        self._next_limit_kw = approach(self._limit_kw, wanted_kw, seconds)
        self.port.kw = 0.0 if self.tripped else min(self._available_kw, self._next_limit_kw)

    def follow_measurement(self) -> None:
        self.port.kw = self.measured.get(self.column, self.port.kw)

    def commit(self, seconds: float) -> Values:
        self._limit_kw = self._next_limit_kw
        return self.read()

    def read(self) -> Values:
        return {self.column: self.port.kw, "available_kw": self._available_kw}
