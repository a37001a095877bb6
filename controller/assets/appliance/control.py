"""Control of an appliance. Only its start can be steered; a running cycle counts as any other load."""

from math import inf

from controller.assets.appliance.monitor import FIRST_PAUSE_S, GRACE_S, QUIET_S, CycleMonitor
from controller.assets.appliance.settings import Appliance
from controller.control.asset import AssetControl, Context, Ranges
from controller.control.image import ProcessImage
from controller.control.offers import Award, Flow, Offer, Response, ResponseClass, Segment
from controller.control.plausibility import any_demand
from controller.network.priority import Priority
from controller.planning.state import FixedOutput, State


class ApplianceControl(AssetControl[Appliance]):
    def __init__(self, context: Context[Appliance]) -> None:
        super().__init__(context)
        self._monitor = CycleMonitor(self.name, self.asset, self.points, self.site.control.response_s)
        self._window: tuple[float, float] | None = None

    def plausible_ranges(self, site_kw: float) -> Ranges:
        return {"demand_kw": any_demand(site_kw)}

    def observe(self, image: ProcessImage) -> None:
        values, time_s = self.read(image, "demand_kw", "running"), image.tick.time_s
        self._window = next(self.asset.windows(time_s, time_s + 1, self.site.timezone), None)
        self._monitor.observe(image, is_in_window=self._window is not None)
        staged_kw = self._staged_kw(image) * bool(values.get("running", 1))
        self.port.flow_kw, self.port.is_metered = -values.get("demand_kw", staged_kw), "demand_kw" in values
        image.decision.measured[self.name] = {f"{self.port.bus}_kw": self.port.flow_kw}

    def offers(self, image: ProcessImage) -> list[Offer]:
        """Offer a start that is due. It needs room for its heaviest stage, since it cannot be interrupted."""
        if self.unavailable_reason or "run" not in self.points.writable or self._monitor.is_under_way(image):
            return []
        run, reason = self._decide(image)
        if not run:
            return []
        most_kw = max(*self.asset.cycle_kw, 0.001)

        def apply(award: Award) -> Response:
            starts = award.power_kw < -most_kw / 2
            if starts:
                self._monitor.start(image)
            self.send(image, "run", float(starts), award.reason(reason))
            return Response({self.port: -self.asset.cycle_kw[0] * starts})

        waiting = Segment(0.0, priority=Priority.OVERRIDE if reason == "override" else Priority.CYCLE)
        flows, stepped = [Flow(self.port)], ResponseClass.STEPPED
        return [Offer(flows, -most_kw, [waiting], [], apply, stepped, forbidden_kw=(-most_kw, 0.0), turn=0.0)]

    def finish(self, image: ProcessImage) -> None:
        if not self.unavailable_reason and self.name not in image.decision.setpoints:
            run, reason = self._decide(image)
            self.send(image, "run", float(run), reason)
            if not run:
                self._monitor.withdraw()

    def reset_setpoints(self) -> None:
        self._monitor.withdraw()

    def replan_signature(self) -> object:
        return self.unavailable_reason, self._monitor.problem, self._monitor.problem and self._monitor.pause_s

    def state(self, image: ProcessImage) -> State:
        started_s = self._monitor.counted_start_s(image)
        return State() if started_s is None else State(cycle_started_s={self.name: started_s})

    def pin(self, image: ProcessImage) -> FixedOutput | None:
        monitor = self._monitor
        if self.unavailable_reason:
            return self.fixed_at_present(image, self.asset.cycle_s)
        if "run" not in self.points.writable:
            return self.fixed_at_present(image, inf)
        if monitor.is_overrunning(image):
            return self.fixed_at_present(image, QUIET_S)
        if monitor.since_failure_s < monitor.pause_s and not monitor.is_under_way(image):
            return self.fixed_at_present(image, monitor.pause_s - monitor.since_failure_s)
        return None

    def _staged_kw(self, image: ProcessImage) -> float:
        """Return the stated power of the present stage. A cycle that overruns stays in its last one."""
        stages_kw, stage = self.asset.cycle_kw, self._monitor.elapsed_s(image) / 60 / self.asset.stage_min
        if 0 <= stage < len(stages_kw):
            return stages_kw[int(stage)]
        return stages_kw[-1] if image.values(self.name).get("running") else 0.0

    def _decide(self, image: ProcessImage) -> tuple[bool, str]:
        monitor, window, forced = self._monitor, self._window, image.overrides.get((self.name, "run"))
        time_s, elapsed_s, cycle_s = image.tick.time_s, monitor.elapsed_s(image), self.asset.cycle_s
        if monitor.is_starting(image):
            return (False, "override") if forced == 0 else (True, "waiting for it to start")
        if monitor.is_under_way(image):
            # The command drops before the end, so that the next start is an edge.
            return elapsed_s < cycle_s - image.elapsed_s, "its cycle is running"
        if window and time_s - elapsed_s >= window[0]:
            return False, "today's cycle is done"
        if monitor.since_failure_s < (FIRST_PAUSE_S if forced else monitor.pause_s):
            return False, "waiting to try again"
        if forced is not None:
            return bool(forced), "override"
        if window is None or not image.tick.time_is_valid or time_s + cycle_s > window[1] + GRACE_S:
            return False, "outside its window"
        if time_s + cycle_s + image.elapsed_s > window[1]:
            return True, "its window closes"
        return image.reference.target(self.name, "on") > 0.5, image.reference.name


create = ApplianceControl
