"""Unit commitment between plans: starts or stops one unit at a time while a row stays broken.

Each possible switch is tried out on the allocator, and the one that gives up least is made. So a generator
is started before load is shed, a heat pump is stopped for a fuse, and a unit whose least output has nowhere
to go is stopped or not started, all by the same test.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence

from controller.control.allocate import Allocation
from controller.control.image import ProcessImage
from controller.control.offers import Limit
from controller.control.program import Level
from controller.control.roles import CommittedControl
from controller.control.tuning import MOST_TRIALS, SURPLUS_BORNE_S, THERMAL_SURPLUS_BORNE_S
from controller.network.priority import Priority
from controller.network.topology import EXPORT, POWER

Losses = Mapping[Level, float]


class Commitment:
    def __init__(self, units: Sequence[CommittedControl]) -> None:
        self._units = list(units)
        self._unbalanced: set[str] = set()
        self._unbalanced_s = 0.0

    def settle(
        self, image: ProcessImage, allocate: Callable[[CommittedControl | None], Allocation]
    ) -> Allocation:
        """Return the allocation after any switching. `allocate` is told which unit has just changed."""
        allocation = allocate(None)
        losses = _losses(allocation)
        excesses = allocation.program.excesses(allocation.point) if losses else []
        self._unbalanced = {limit.row.subject for limit, _ in excesses if limit.priority is Priority.BALANCE}
        self._unbalanced_s = self._unbalanced_s + image.elapsed_s if self._unbalanced else 0.0
        trials, switched = MOST_TRIALS, set[CommittedControl]()
        while losses and trials > 0:
            best: tuple[CommittedControl, Allocation, Losses] | None = None
            for unit in list(self._candidates(image, switched))[:trials]:
                trials -= 1
                with unit.switched():
                    trial = allocate(unit)
                after = _losses(trial)
                level = _improved(losses, after, unit.tolerance_kw)
                if level and self._may_switch(unit, level) and _is_best(unit, after, best):
                    best = unit, trial, after
            if best is None:
                break
            unit, losses = best[0], best[2]
            limit = _limit_behind(unit, allocation)
            unit.intervene(image, _reason(unit, limit), is_for_surplus=bool(limit and _is_surplus(limit)))
            switched.add(unit)
            allocation = allocate(unit)
        if trials <= 0:
            # The next tick begins with other units, so that each gets its trial.
            self._units = self._units[MOST_TRIALS // 2 :] + self._units[: MOST_TRIALS // 2]
        return allocation

    def _candidates(self, image: ProcessImage, switched: set[CommittedControl]) -> Iterator[CommittedControl]:
        """Yield starts first. A stop may cost a minimum run time, so it must do better than they do."""
        for runs in (False, True):
            for unit in sorted(self._units, key=lambda it: -it.wear_h if runs else it.wear_h):
                if unit.runs == runs and unit not in switched and unit.can_switch(image):
                    yield unit

    def _may_switch(self, unit: CommittedControl, level: Level) -> bool:
        """Say whether to switch the unit now.

        Water or an island's rotating mass absorbs a short surplus, so a stop for a surplus is delayed.
        """
        is_stop = unit.runs and not unit.is_about_to_start
        is_thermal = not unit.is_electric and self._unbalanced <= {unit.asset.main_bus}
        borne_s = THERMAL_SURPLUS_BORNE_S if is_thermal else SURPLUS_BORNE_S
        return not is_stop or level[0] is not Priority.BALANCE or self._unbalanced_s > borne_s


def _losses(allocation: Allocation) -> Losses:
    """Return what is worth a start or a stop. An override is not: it gives way to limits."""
    amounts = allocation.program.given_up(allocation.point, Priority.THERMAL_LOAD)
    return {level: amount for level, amount in amounts.items() if level[0] is not Priority.OVERRIDE}


def _improved(before: Losses, after: Losses, tolerance_kw: float) -> Level | None:
    """Return the highest level that differs noticeably, if it has got better."""
    for level in sorted(before.keys() | after.keys(), reverse=True):
        if abs(gain_kw := before.get(level, 0.0) - after.get(level, 0.0)) > tolerance_kw:
            return level if gain_kw > 0 else None
    return None


def _is_best(
    unit: CommittedControl, losses: Losses, best: tuple[CommittedControl, Allocation, Losses] | None
) -> bool:
    return best is None or _improved(best[2], losses, unit.tolerance_kw) is not None


def _limit_behind(unit: CommittedControl, allocation: Allocation) -> Limit | None:
    program = allocation.program
    broken = [limit for limit, _ in program.excesses(allocation.point) if limit.priority >= Priority.LIMIT]
    binding = [program.limits[index] for index in program.binding(allocation.point)]
    rows = {row for port in unit.ports for row in port.effects}
    # A limit says more than the balance that is bound along with it.
    binding.sort(key=lambda limit: (not limit.row.direction, limit.sign, -limit.priority))
    return next((limit for limit in (*broken, *binding) if limit.row in rows), None)


def _reason(unit: CommittedControl, limit: Limit | None) -> str:
    if limit is None:
        return "a limit elsewhere on the site"
    bus = POWER if limit.row.direction else limit.row.subject
    if unit.runs and _is_surplus(limit):
        return f"nothing can take its {bus}"
    return f"there is no {bus} for it" if unit.runs and unit.is_about_to_start else limit.cause


def _is_surplus(limit: Limit) -> bool:
    return limit.row.direction == EXPORT if limit.row.direction else limit.sign > 0
