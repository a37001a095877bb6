"""The daemon's logic against the plant, with no sockets and on a simulated clock."""

from collections.abc import Callable
from math import inf
from typing import Literal, get_args

from controller.control.episodes import Episode
from controller.control.tick import CycleOutput, Points, Wiring, wiring_of
from controller.planning.check import UnsoundPlanError
from controller.planning.plan import Plan
from controller.runtime.averaging import Row
from controller.runtime.daemon_state import DaemonState
from controller.runtime.mpc import RecedingHorizon
from controller.runtime.request import PlanRequest, as_wired
from controller.runtime.schedule import PolledSchedule
from controller.series.source import SeriesSource
from controller.simulation.plant.plant import Plant
from controller.simulation.steady import SteadyState
from controller.site.asset import STATUS_POINTS
from controller.site.model import Site
from controller.site.network import METER_POINTS
from drivers.times import HOUR_S

Strategy = Literal["stochastic", "deterministic", "rules", "perfect"]
STRATEGIES: tuple[Strategy, ...] = get_args(Strategy)
TICK_S = 60.0


def full_wiring(site: Site) -> Wiring:
    """Return a wiring in which every device has every point of its asset."""
    meter = Points(frozenset((*METER_POINTS, *STATUS_POINTS)))
    wiring = {name: Points(frozenset(signal.points)) for name, signal in site.signals.items()}
    wiring |= {name: meter for name, circuit in site.circuits.items() if circuit.device}
    return wiring | {
        device: Points(frozenset((*asset.readable, *STATUS_POINTS)), frozenset(asset.writes))
        for name, asset in site.assets.items()
        for device in asset.device_settings(name)
    }


class ClosedLoop:
    """Without a `wiring`, a device has the points that the site gives it. An asset without one has all."""

    def __init__(
        self, site: Site, source: SeriesSource, plant: Plant, strategy: Strategy, wiring: Wiring | None = None
    ) -> None:
        self.plant, self.wiring = plant, wiring or {**full_wiring(site), **wiring_of(site)}
        self.mpc = RecedingHorizon(site, self.wiring, DaemonState(), planning=strategy != "rules")
        self.decision = CycleOutput()
        self.failed_plans = 0
        self.episodes: list[Episode] = []
        """The grid operator's limits that have ended."""
        self.make_plan: Callable[[PlanRequest], Plan]
        """May be replaced. If it raises `UnsoundPlanError`, control goes on without a new plan."""
        self._schedule = PolledSchedule(site, plant.time_s)
        self._steady = SteadyState(self.mpc)
        self._filtering = bool(wiring or site.devices)
        self._source, self._read_s, self._knows_bookings = source, -inf, strategy == "perfect"
        """Only `perfect` knows of cars before they arrive."""
        if strategy != "rules":
            from controller.runtime.planmaker import PlanMaker

            maker = PlanMaker(as_wired(site, self.wiring), source, strategy, repeatable=True)
            self.make_plan = lambda request: maker.make(request)[1]

    def tick(self, seconds: float = TICK_S, may_skip: bool = False) -> Row:
        """Decide once, let the time pass, and return what the plant did in it.

        With `may_skip`, the control step is left out where it would only repeat itself.
        """
        plant, mpc, time_s = self.plant, self.mpc, self.plant.time_s
        readings = plant.readings()
        if self._filtering:
            readings = {
                device: {
                    point: value for point, value in readings[device].items() if point in points.readable
                }
                for device, points in self.wiring.items()
            }
        for occasion in self._schedule.due(time_s):
            mpc.ask(occasion)
        if time_s >= self._read_s + HOUR_S:
            self._read_s = time_s
            mpc.read_series(self._source, time_s)
            if self._knows_bookings:
                mpc.read_bookings(self._source, time_s)
        if may_skip and self._steady.holds(time_s + seconds, readings):
            mpc.skip(seconds)
            return plant.advance(seconds)
        # A plan takes seconds, so over a long tick it is in force for practically all of it.
        self.decision = mpc.step(time_s, time_s, readings, {}, self._plan if seconds >= 30 else None)
        self.episodes += [episode for episode in self.decision.episodes if episode.end_s is not None]
        if request := mpc.next_request():
            self._plan(request)
        if may_skip:
            self._steady.note(time_s, readings, self.decision)
        for device in self.wiring if self.decision.mode != "waiting" else ():
            if setpoints := self.decision.setpoints.get(device):
                for point, setpoint in setpoints.items():
                    plant.write(device, point, setpoint.value)
            else:
                plant.release(device)
        return plant.advance(seconds)

    def _plan(self, request: PlanRequest) -> None:
        try:
            self.mpc.accept(request, self.make_plan(request))
        except UnsoundPlanError as error:
            self.failed_plans += 1
            self.mpc.reject(request, str(error))
