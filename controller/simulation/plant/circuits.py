"""Power and phase currents in the circuits of the power bus."""

from collections.abc import Iterable

from controller.network.topology import PHASE_CURRENTS, POWER, ROOT, Network
from controller.simulation.plant.base import Device, Model, Slack, Values


class CircuitMeter(Device):
    """Measures what flows towards a circuit's loads. The root's is the exchange with the grid."""

    def __init__(self, name: str, network: Network, models: Iterable[Model]) -> None:
        super().__init__()
        inside = [
            model
            for model in models
            if name in network.path(model.settings.circuit)
            and any(port.bus.name == POWER for port in model.ports)
        ]
        self._is_root, self._voltage_v = name == ROOT, network.voltage_v
        self._grid = next((model for model in inside if isinstance(model, Slack)), None)
        self._ports = [port for model in inside for port in model.ports if port.bus.name == POWER]
        self._uneven = [model for model in inside if not model.loads_phases_evenly]

    def read(self) -> Values:
        if not self._is_root:
            power_kw = 0.0 - sum([port.kw for port in self._ports])
        elif self._grid and self._grid.connected:
            power_kw = self._grid.port.kw
        else:
            return dict.fromkeys(("power_kw", *PHASE_CURRENTS), 0.0)
        uneven_kw = [0.0, 0.0, 0.0]
        for model in self._uneven:
            for phase, drawn_kw in model.uneven_kw():
                uneven_kw[phase] += drawn_kw
        even_kw = (power_kw - sum(uneven_kw)) / 3
        values = {"power_kw": power_kw}
        for point, phase_kw in zip(PHASE_CURRENTS, uneven_kw, strict=True):
            values[point] = (even_kw + phase_kw) * 1000 / self._voltage_v
        return values
