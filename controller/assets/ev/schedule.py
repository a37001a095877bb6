"""What one plan holds for one car, and how far the car is behind that."""

from math import inf

from controller.control.image import ProcessImage
from controller.control.persistent_state import ChargingSession
from controller.planning.plan import Plan
from controller.series.timegrid import Floats

CATCH_UP_S, LEAST_CATCH_UP_S = 900.0, 300.0


class CarSchedule:
    def __init__(
        self,
        image: ProcessImage,
        plan: Plan,
        by_scenario_kw: Floats,
        stay: ChargingSession,
        owed_kwh: float,
        round_trip: float,
    ) -> None:
        self._stay, mean_kw = stay, plan.probabilities @ by_scenario_kw
        gains_kwh = plan.grid.hours * (mean_kw.clip(min=0) + mean_kw.clip(max=0) / round_trip)
        self._edges_s: list[float] = plan.grid.edges_s.tolist()
        self._mean_kw: list[float] = [*mean_kw.tolist(), 0.0]
        self._from_step_kwh: list[float] = [*gains_kwh[::-1].cumsum()[::-1].tolist(), 0.0]
        left_out_kwh = max(owed_kwh - self._to_come_kwh(image), 0.0)
        outlasts_plan = stay.departure_s > plan.grid.end_s
        self._later_kwh = left_out_kwh * outlasts_plan
        self.missing_kwh = left_out_kwh - self._later_kwh
        """What the plan could not find for the car."""

    def planned_kw(self, image: ProcessImage) -> float:
        """Return the power for the part of this step in which the car is there."""
        step = image.reference.step
        if (present_s := self._present_s(step)) <= 0:
            return inf
        return self._mean_kw[step] * (self._edges_s[step + 1] - self._edges_s[step]) / present_s

    def next_kw(self, image: ProcessImage) -> float:
        return self._mean_kw[image.reference.step + 1]

    def behind_kwh(self, image: ProcessImage, owed_kwh: float) -> float:
        return owed_kwh - self._to_come_kwh(image) - self._later_kwh

    def catch_up_h(self, image: ProcessImage) -> float:
        """Return the time in which to make up a lag. It ends on a quarter hour, so the limit stands still."""
        time_s = image.tick.time_s + LEAST_CATCH_UP_S
        return (LEAST_CATCH_UP_S + CATCH_UP_S - time_s % CATCH_UP_S) / 3600

    def _present_s(self, step: int) -> float:
        return min(self._edges_s[step + 1], self._stay.departure_s) - self._edges_s[step]

    def _to_come_kwh(self, image: ProcessImage) -> float:
        step = image.reference.step
        passed_s, present_s = image.tick.time_s - self._edges_s[step], self._present_s(step)
        left = max(1 - passed_s / present_s, 0.0) if present_s > 0 else 0.0
        return left * self._from_step_kwh[step] + (1 - left) * self._from_step_kwh[step + 1]
