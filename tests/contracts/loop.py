"""A small site in closed loop with the plant."""

import json

import numpy as np

from controller.runtime.daemon_state import DaemonState
from controller.runtime.mpc import RecedingHorizon
from controller.runtime.recorder import PERSISTENT
from controller.series.source import SeriesSource
from controller.simulation.closed_loop import ClosedLoop
from controller.simulation.plant.faults import Fault
from controller.simulation.plant.plant import Plant
from controller.site.loading import site_from_data
from tests.planning.problems import at

PLANNING = {"horizon_h": 4, "step_min": 60}


def daily(*values):
    """One value for each hour from midnight. The last holds for the rest of the day."""
    return {"daily": {f"{hour:02}:00": value for hour, value in enumerate(values)}}


def pv(kw, **keys):
    return {"type": "pv", "rated_kw": 30, "available_kw": kw, **keys}


class Loop:
    def __init__(self, assets, strategy="rules", start_s=None, planning=PLANNING, **sections):
        data = {"name": "t", "timezone": "UTC", "planning": planning, "assets": assets, **sections}
        self.site, self._plans = site_from_data(data), strategy != "rules"
        source = SeriesSource(self.site)
        self.plant = Plant(self.site, source, start_s or at(0))
        self.loop = ClosedLoop(self.site, source, self.plant, strategy)

    def go(self, ticks, tick_s=300):
        self.rows = [self.loop.tick(tick_s) for _ in range(ticks)]
        assert not self.loop.failed_plans, self.loop.mpc.failure
        return self

    def total(self, *assets, column="power_kw"):
        """Return what these assets did together in each of the last ticks."""
        return np.array([sum(row[asset][column] for asset in assets) for row in self.rows])

    def fault(self, kind, device, **details):
        """Return what clears it."""
        self.plant.set_fault(fault := Fault(kind, device, **details))
        return lambda: self.plant.set_fault(fault, active=False)

    def restart(self):
        """Keep only the stored form of the ledger."""
        memory = DaemonState()
        memory.persistent = PERSISTENT.validate_python(json.loads(PERSISTENT.dump_json(self.persistent)))
        self.loop.mpc = RecedingHorizon(self.site, self.loop.wiring, memory, planning=self._plans)
        return self

    def reason(self, device, point):
        return self.loop.decision.setpoints[device][point].reason

    @property
    def persistent(self):
        return self.loop.mpc.persistent
