"""Finds which of the site's phases a car loads, by how the meter's currents move with its draw.

A charger's own L1 may be any phase of the site, since installers rotate them.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

from controller.assets.ev.charger import Charger
from controller.assets.ev.settings import EvChargers
from controller.control.asset import Context
from controller.control.image import ProcessImage
from controller.network.topology import PHASE_CURRENTS, PHASES, ROOT, Phase

SNAPSHOT_EVERY_S, SNAPSHOTS = 10.0, 8
"""Together these outlast a charger that reports once a minute."""
LEAST_STEP_A = 4.0
TOLERANCE = 0.15
"""Each phase must have moved as expected to within this share of the step."""
CONFIRM_S = 3.0
"""A match must stand for this long, which a fluctuating load does not do by chance."""


class Snapshot(NamedTuple):
    clock_s: float
    currents_a: Sequence[float]
    draws_kw: Mapping[Charger, float]


class PhaseFinder:
    def __init__(self, context: Context[EvChargers]) -> None:
        network, asset = context.network, context.asset
        path = list(network.path(asset.circuit))
        has_fuse = any(network.circuits[name].phase_max_a for name in path)
        meters = (context.site.grid_name if name == ROOT else name for name in path if has_fuse)
        self._meters = [meter for meter in meters if meter and meter in context.wiring]
        self._a_per_kw = 1000 / asset.voltage_v
        self._snapshots: deque[Snapshot] = deque(maxlen=SNAPSHOTS)
        self._matches: dict[tuple[Charger, tuple[Phase, ...]], float] = {}

    def observe(self, image: ProcessImage, chargers: Sequence[Charger]) -> None:
        """Find each car's phases from the meter's currents. `chargers` are those with a car."""
        currents_a = self._currents_a(image) if chargers and image.elapsed_s <= SNAPSHOT_EVERY_S else None
        if currents_a is None:
            self._snapshots.clear()
            return
        now = Snapshot(image.tick.clock_s, currents_a, {it: it.charge_kw for it in chargers})
        if any(it.phases < len(PHASES) and it.loaded is None for it in chargers):
            found = filter(None, (self._match(before, now) for before in self._snapshots))
            self._matches = {match: self._matches.get(match, now.clock_s) for match in found}
            for (charger, phases), since_s in self._matches.items():
                is_only = sum(other is charger for other, _ in self._matches) == 1
                if is_only and now.clock_s - since_s >= CONFIRM_S:
                    charger.locate(phases)
        if not self._snapshots or now.clock_s - self._snapshots[-1].clock_s >= SNAPSHOT_EVERY_S:
            self._snapshots.append(now)

    def _currents_a(self, image: ProcessImage) -> list[float] | None:
        for meter in self._meters:
            if all(point in image.values(meter) for point in PHASE_CURRENTS):
                return [image.values(meter)[point] for point in PHASE_CURRENTS]
        return None

    def _match(self, before: Snapshot, now: Snapshot) -> tuple[Charger, tuple[Phase, ...]] | None:
        """Return the one car of unknown phases that has moved, with the phases that moved alike."""
        moved_a = {
            phase: a - b for phase, a, b in zip(PHASES, now.currents_a, before.currents_a, strict=True)
        }
        unknown = []
        for charger, draw_kw in now.draws_kw.items():
            step_a = (draw_kw - before.draws_kw.get(charger, 0.0)) * self._a_per_kw / charger.phases
            if loaded := (PHASES if charger.phases == len(PHASES) else charger.loaded):
                for phase in loaded:
                    moved_a[phase] -= step_a
            elif abs(step_a) > TOLERANCE * LEAST_STEP_A:
                unknown.append((charger, step_a))
        if len(unknown) != 1 or abs(unknown[0][1]) < LEAST_STEP_A:
            return None
        charger, step_a = unknown[0]
        for phases in combinations(PHASES, charger.phases):
            if all(abs(moved_a[it] / step_a - (it in phases)) < TOLERANCE for it in PHASES):
                return charger, phases
        return None
