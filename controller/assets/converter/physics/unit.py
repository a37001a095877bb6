"""What all simulated units share: the start delay, the ramp, and the heat of starts and stops."""

import math

from controller.assets.converter.settings import AnyUnit, Unit
from controller.network.topology import HEAT, POWER
from controller.simulation.plant.base import Context, Machine, Port, Values, clamp, rate_kw

GOVERNOR_LAG_S = 1.5
SETTLED_AFTER_LAGS = 5
AFTERHEAT_S = 300.0


class SimUnit(Machine):
    """Starts after a delay, ramps, and keeps to its range. Its output goes into its main bus."""

    def __init__(self, asset: Unit, context: Context, min_kw: float, max_kw: float) -> None:
        super().__init__(asset, context)
        self.asset, self.min_kw, self.max_kw = asset, min_kw, max_kw
        self.running = self._runs_on_its_own = asset.initially_running
        initial_kw = clamp(asset.initial.power_kw or 0.0, self.min_kw, self.max_kw)
        self._output_kw = self._next_output_kw = self._own_kw = initial_kw
        # The ramp limit holds between outputs. From a start or an unknown output, a unit loads up at once.
        self._loading = asset.initial.power_kw is None
        self._ready_s: float | None = None
        self._time_s = self._locked_until_s = -math.inf
        self._warm_up_kwh = self._afterheat_kwh = 0.0
        self._warm_up_kw = self._afterheat_kw = self._seconds = 0.0

    @property
    def tripped(self) -> bool:
        return "tripped" in self.kinds or self._time_s < self._locked_until_s

    @property
    def _starting_s(self) -> float:
        response = self.response
        delay_s = self.asset.start_delay_s if response.start_delay_s is None else response.start_delay_s
        return delay_s + response.failed_cranks * response.crank_cycle_s

    def run_by_hand(self, output_kw: float) -> None:
        self.setpoints = {"run": float(output_kw > 0), "setpoint_kw": output_kw}

    def reach(self, time_s: float) -> None:
        self._time_s = time_s

    def obey(self, time_s: float) -> float:
        if self.tripped or not self._wants_to_run():
            self._ready_s = None
            self._stop()
        elif not self.running:
            if self._ready_s is None or "failed_start" in self.kinds:
                self._ready_s = time_s + self._starting_s
            if time_s < self._ready_s or "failed_start" in self.kinds:
                return self._ready_s
            self._start()
        return math.inf

    def _wants_to_run(self) -> bool:
        raise NotImplementedError

    def _target_kw(self) -> float:
        """Return the output that it heads for, within its range."""
        raise NotImplementedError

    def _start(self) -> None:
        self.running, self._loading, self._ready_s = True, True, None
        self._output_kw = self.min_kw
        self._warm_up_kwh, self._afterheat_kwh = self.asset.start_heat_loss_kwh, 0.0

    def _stop(self) -> None:
        if self.running:
            self.running, self._afterheat_kwh = False, self.asset.stop_heat_gain_kwh

    def _propose_transients(self, seconds: float) -> None:
        """Work out the heat that it gives back after a stop, and forget the last proposal's warm-up."""
        self._seconds, self._warm_up_kw, self._afterheat_kw = seconds, 0.0, 0.0
        if self._afterheat_kwh and not self.running:
            release_kw = self.asset.stop_heat_gain_kwh * 3600 / AFTERHEAT_S
            self._afterheat_kw = min(release_kw, rate_kw(self._afterheat_kwh, seconds))

    def _net_of_warm_up(self, heat_kw: float) -> float:
        """Return the heat that is left once a cold machine has warmed itself."""
        self._warm_up_kw = min(heat_kw, rate_kw(self._warm_up_kwh, self._seconds))
        return heat_kw - self._warm_up_kw

    def _ramp(self, seconds: float) -> float:
        """Return the mean output over the coming time, and note where it ends."""
        from_kw, wanted_kw = self._output_kw, self._target_kw()
        mean_kw, self._next_output_kw = self.approach(from_kw, wanted_kw, seconds, GOVERNOR_LAG_S)
        if self._loading or not self.asset.ramp_kw_per_h or not seconds:
            return mean_kw
        reach_kw = self.asset.ramp_kw_per_h * seconds / 3600
        if self.response.lag_s and abs(wanted_kw - from_kw) * seconds / self.response.lag_s <= reach_kw:
            return mean_kw  # The lag is slower than the ramp.
        change_kw = clamp(wanted_kw - from_kw, -reach_kw, reach_kw)
        self._next_output_kw = from_kw + change_kw
        return from_kw + change_kw * (1 - abs(change_kw) / reach_kw / 2)

    def commit(self, seconds: float) -> Values:
        if self.running:
            self._loading &= abs(self._next_output_kw - self._output_kw) > 1e-4 * self.max_kw * seconds
            lag_s = self.response.lag_s
            self._loading &= seconds < (GOVERNOR_LAG_S if lag_s is None else SETTLED_AFTER_LAGS * lag_s)
            self._output_kw = self._next_output_kw
        self._warm_up_kwh -= self._warm_up_kw * seconds / 3600
        self._afterheat_kwh -= self._afterheat_kw * seconds / 3600
        return self.flows() | {"on": float(self.running)}


class SimThermalUnit(SimUnit):
    """A generator, CHP unit, boiler or heat pump. Each reads both power and heat."""

    def __init__(self, asset: AnyUnit, context: Context) -> None:
        super().__init__(asset, context, asset.min_kw, asset.max_kw)
        heats = asset.axis == "heat"
        # A boiler's power and a generator's heat stay at zero on a port that no bus counts.
        other = self.ports[1] if len(self.ports) > 1 else Port(context.buses[POWER if heats else HEAT])
        self.power, self.heat = (other, self.port) if heats else (self.port, other)
        if asset.stop_heat_gain_kwh and self.heat not in self.ports:
            self.ports.append(self.heat)

    def nameplate(self) -> Values:
        return {"rated_kw": self.max_kw}

    def _put_out(self, output_kw: float) -> None:
        """Set both ports for this output."""
        raise NotImplementedError

    def propose(self, seconds: float) -> None:
        self._propose_transients(seconds)
        if self.running:
            self._put_out(self._ramp(seconds))
        else:
            self.power.kw, self.heat.kw = 0.0, self._afterheat_kw

    def follow_measurement(self) -> None:
        for port, point in ((self.power, "power_kw"), (self.heat, "heat_kw")):
            port.kw = self.measured.get(port.column, self.measured.get(point, port.kw))

    def read(self) -> Values:
        values = {"power_kw": self.power.kw + 0.0, "heat_kw": self.heat.kw, "running": float(self.running)}
        for port in self.ports:
            values[port.column] = port.kw + 0.0
        return values
