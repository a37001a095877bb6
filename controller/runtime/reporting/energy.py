"""Sums up each asset's energy, starts and running hours, and holds it against the plan."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from controller.runtime.reporting.document import Document
from controller.runtime.reporting.recording import Recording
from controller.series.timegrid import Floats
from controller.site.model import Site

Path = tuple[str, ...]
"""An asset's name, and the keys that lead to a figure in its `AssetTotals`."""
WHOLE_STEP = 0.999


class Energy(Document):
    given_kwh: float
    """The energy that it gave to the bus."""
    taken_kwh: float


class AssetTotals(Document):
    buses: dict[str, Energy] = {}
    """A bus on which nothing was measured is left out."""
    planned: Energy | None = None
    """The energy on its main bus, by the plan that was in force at each time."""
    deviation_kwh: float | None = None
    """How far it was from that plan, in either direction."""
    starts: int | None = None
    """Several starts within one recorded step count once."""
    running_h: float | None = None


def asset_sums(site: Site, recording: Recording, running: dict[str, bool]) -> Iterator[tuple[Path, float]]:
    """Yield the figures of some steps. `running` carries each unit's state on from the steps before."""

    def total(per_h: Floats) -> float:
        """Add up the positive values. `fmax` takes zero in place of NaN."""
        return float(np.fmax(per_h, 0.0) @ recording.hours)

    for name, asset in site.assets.items():
        columns = recording.columns[name]
        flows_kw = {("buses", bus): columns.get(f"{bus}_kw") for bus in asset.buses}
        for path, flow_kw in (*flows_kw.items(), (("planned",), columns.get("planned_kw"))):
            if flow_kw is not None:
                yield (name, *path, "given_kwh"), total(flow_kw)
                yield (name, *path, "taken_kwh"), total(-flow_kw)
        if "planned_kw" in columns and (main_kw := flows_kw["buses", asset.main_bus]) is not None:
            yield (name, "deviation_kwh"), total(abs(main_kw - columns["planned_kw"]))
        if (on := columns.get("on")) is not None and (known := on[~np.isnan(on)]).size:
            starts, running[name] = _starts(known, running.get(name, bool(known[0] > WHOLE_STEP)))
            yield (name, "starts"), starts
            yield (name, "running_h"), total(on)


def _starts(shares: Floats, is_running: bool) -> tuple[int, bool]:
    """Return the fewest starts that explain a unit's share of running in each step, and its last state."""
    starts = 0
    for share in shares.tolist():
        was_running = is_running
        is_running = share > WHOLE_STEP or (share > 1 - WHOLE_STEP and not was_running)
        starts += is_running and not was_running
    return starts, is_running


def asset_totals(sums: Iterable[tuple[Path, float]]) -> dict[str, AssetTotals]:
    totals: dict[Path, float] = defaultdict(float)
    for path, amount in sums:
        totals[path] += amount
    tree: dict[str, Any] = {}
    for (*keys, last), amount in totals.items():
        branch = tree
        for key in keys:
            branch = branch.setdefault(key, {})
        branch[last] = round(amount, 3)
    return {name: AssetTotals.model_validate(figures) for name, figures in tree.items()}
