"""Control of an appliance. Only its start can be steered; a running cycle counts as any other load."""

from math import inf

from controller.assets.appliance.settings import Appliance
from controller.control.asset import AssetControl, Ranges
from controller.control.image import ProcessImage
from controller.control.offers import Award, Flow, Offer, Response, ResponseClass, Segment
from controller.control.plausibility import any_demand
from controller.network.priority import Priority
from controller.planning.state import Pin, State

GRACE_S = 120.0
"""A cycle may run this much longer than stated, and end this much after its window."""


class ApplianceControl(AssetControl[Appliance]):
    def plausible_ranges(self, site_kw: float) -> Ranges:
        return {"demand_kw": any_demand(site_kw)}

    def observe(self, image: ProcessImage) -> None:
        values = self.read(image, "demand_kw", "running")
        if values.get("running") and self._elapsed_s(image) > self.asset.cycle_s + GRACE_S:
            image.ledger.cycle_started_s[self.name] = image.tick.time_s
        stage = self._elapsed_s(image) / 60 / self.asset.stage_min
        staged_kw = self.asset.cycle_kw[int(stage)] if 0 <= stage < len(self.asset.cycle_kw) else 0.0
        self.port.flow_kw, self.port.is_metered = -values.get("demand_kw", staged_kw), "demand_kw" in values
        image.decision.measured[self.name] = {f"{self.port.bus}_kw": self.port.flow_kw}

    def offers(self, image: ProcessImage) -> list[Offer]:
        """Offer a start that is due. It needs room for its heaviest stage, since it cannot be interrupted."""
        if self.unavailable_reason or "run" not in self.points.writable or self._is_in_cycle(image):
            return []
        run, reason = self._decide(image)
        if not run:
            return []
        most_kw = max(*self.asset.cycle_kw, 0.001)

        def apply(award: Award) -> Response:
            starts = award.power_kw < -most_kw / 2
            if starts:
                image.ledger.cycle_started_s[self.name] = image.tick.time_s
            self.send(image, "run", float(starts), award.reason(reason))
            return Response({self.port: -self.asset.cycle_kw[0] * starts})

        waiting = Segment(0.0, priority=Priority.OVERRIDE if reason == "override" else Priority.CYCLE)
        flows, stepped = [Flow(self.port)], ResponseClass.STEPPED
        return [Offer(flows, -most_kw, [waiting], [], apply, stepped, forbidden_kw=(-most_kw, 0.0), turn=0.0)]

    def finish(self, image: ProcessImage) -> None:
        if not self.unavailable_reason and self.name not in image.decision.setpoints:
            run, reason = self._decide(image)
            self.send(image, "run", float(run), reason)

    def state(self, image: ProcessImage) -> State:
        started_s = image.ledger.cycle_started_s.get(self.name)
        return State() if started_s is None else State(cycle_started_s={self.name: started_s})

    def pin(self, image: ProcessImage) -> Pin | None:
        if self.unavailable_reason:
            return self.fixed_at_present(image, self.asset.cycle_s)
        return None if "run" in self.points.writable else self.fixed_at_present(image, inf)

    def _elapsed_s(self, image: ProcessImage) -> float:
        return image.tick.time_s - image.ledger.cycle_started_s.get(self.name, -inf)

    def _is_in_cycle(self, image: ProcessImage) -> bool:
        return self._elapsed_s(image) < self.asset.cycle_s

    def _decide(self, image: ProcessImage) -> tuple[bool, str]:
        time_s, elapsed_s, cycle_s = image.tick.time_s, self._elapsed_s(image), self.asset.cycle_s
        if self._is_in_cycle(image):
            # The command drops before the end, so that the next start is an edge.
            return elapsed_s < cycle_s - image.elapsed_s, "its cycle is running"
        forced = image.overrides.get((self.name, "run"))
        window = next(self.asset.windows(time_s, time_s + 1, self.site.timezone), None)
        if window and time_s - elapsed_s >= window[0]:
            return False, "today's cycle is done"
        if forced is not None:
            return bool(forced), "override"
        if window is None or not image.tick.time_is_sound or time_s + cycle_s > window[1] + GRACE_S:
            return False, "outside its window"
        if time_s + cycle_s + image.elapsed_s > window[1]:
            return True, "its window closes"
        return image.reference.target(self.name, "on") > 0.5, image.reference.name


create = ApplianceControl
