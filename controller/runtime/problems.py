"""Gathers the alarms of the drivers, the feeds and the store, beside those of the control step."""

from collections.abc import Mapping

from controller.runtime.site_parts import SiteParts
from controller.runtime.store import StateWriter


class ProblemFinder:
    def __init__(self, store: StateWriter) -> None:
        self._store = store
        self._troubled_since_s: dict[str, float] = {}

    def problems(self, of_control: Mapping[str, str], parts: SiteParts, clock_s: float) -> dict[str, str]:
        problems, store = {**of_control, **parts.plans.problems}, self._store
        drivers_say = parts.manager.problems()
        self._troubled_since_s = {
            device: self._troubled_since_s.get(device, clock_s) for device in drivers_say
        }
        for device, problem in drivers_say.items():
            # The driver knows why; but one lost reply is no alarm while the readings are still fresh.
            lasting = clock_s - self._troubled_since_s[device] > parts.site.control.stale_after_s
            if lasting or f"device:{device}" in problems:
                problems[f"device:{device}"] = f"{problems.get(f'device:{device}', device)}: {problem}"
        problems |= {f"feed:{name}": problem for name, problem in parts.feeds.problems().items()}
        if store.problem:
            problems["state"] = store.problem
        if store.damaged and store.damaged.exists():
            problems["damaged_state"] = f"the state was damaged; move {store.damaged} away to clear this"
        return problems
