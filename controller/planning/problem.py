"""Holds everything that one plan is made from."""

from dataclasses import dataclass, replace
from typing import Self

from controller.forecast.scenario_set import ScenarioSet
from controller.planning.compromise import Compromise
from controller.planning.plan import Plan
from controller.planning.state import State
from controller.site.model import Site


@dataclass(frozen=True)
class Problem:
    site: Site
    scenario_set: ScenarioSet
    state: State
    rolling: bool = False
    """The site runs on after the horizon, so what the stores hold then keeps its worth."""
    shared_until_s: float | None = None
    """Setpoints before this instant are about to be sent, so all scenarios share them."""
    previous: Plan | None = None
    """The search starts from this plan's on and off."""
    repeatable: bool = False
    """Limits the search by work and not by the clock."""
    fast: bool = False
    """Another plan follows soon, as it does for a rolling one."""
    priced: bool = True
    """Works out the marginal prices and energy values, which control steers by and no report shows."""
    compromise: Compromise | None = None
    """The last plan's. A rolling plan holds it until it ends, and only then picks a new point."""

    def with_planning(self, **settings: object) -> Self:
        planning = self.site.planning.model_copy(update=settings)
        return replace(self, site=self.site.model_copy(update={"planning": planning}))
