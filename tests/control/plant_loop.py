"""The closed loop by the second, with devices that are prompt or late, and the true values of each tick."""

import numpy as np
import pytest

from controller.control.tick import Points
from controller.network.topology import PHASE_CURRENTS
from tests.contracts.loop import Loop

LATE = {"dead_time_s": 3, "lag_s": 1, "meter_refresh_s": 2, "meter_delay_s": 1}
SWITCHED, LIMITED = ("limit_kw", "shift_kw", "natural_kw"), ("on", "shift_kw", "natural_kw")
FIXED = (*SWITCHED, "on")
"""The points that each sort of load lacks."""
prompt_and_late = pytest.mark.parametrize("late", [False, True], ids=["prompt", "late"])


def several(name, count, asset):
    return {f"{name}{number}": asset for number in range(1, count + 1)}


class PlantLoop(Loop):
    """`lacking` names, by device, the points that it does not have."""

    def __init__(self, assets, strategy="rules", *, late=False, lacking=None, **sections):
        if late:
            assets = {name: {"simulation": LATE} | asset for name, asset in assets.items()}
        super().__init__(assets, strategy, **sections)
        if lacking:
            for device, points in lacking.items():
                self.loop.wiring[device] = Points(*(it - set(points) for it in self.loop.wiring[device]))
            self.restart()
        self.hidden = set()
        """Devices and points that give no value, although they should."""
        readings = self.plant.readings

        def shown():
            return {
                device: {
                    point: value
                    for point, value in values.items()
                    if point in self.loop.wiring[device].readable and (device, point) not in self.hidden
                }
                for device, values in readings().items()
            }

        self.plant.readings = shown

    def go(self, ticks, tick_s=1):
        self.rows, self._circuits, self.raised = [], [], set()
        for _ in range(ticks):
            self.rows.append(self.loop.tick(tick_s))
            self._circuits.append(self.plant.circuit_values())
            self.raised |= self.alarms
        assert not self.loop.failed_plans, self.loop.mpc.failure
        return self

    def currents_a(self, circuit="grid"):
        """Return the true currents by tick and phase, positive towards the loads."""
        return np.array([[each[circuit][point] for point in PHASE_CURRENTS] for each in self._circuits])

    def carried_kw(self, circuit="grid"):
        return np.array([each[circuit]["power_kw"] for each in self._circuits])

    def sent(self, device, point):
        return self.loop.decision.setpoints[device][point].value

    @property
    def alarms(self):
        return set(self.loop.decision.alarms)

    @property
    def controller(self):
        return self.loop.mpc.controller
