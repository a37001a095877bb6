"""Works formulas backwards: finds raw readings from which a profile gives the values that the plant has.

The unknowns are places in a device, which several assets may share. Each formula with a known result is a
goal. Goals are met one after the other: all unknowns but one are tried at a few likely values, and the last
is found by the secant method. A goal that conflicts with earlier ones is solved again together with them.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product

from drivers.formulas import parsed
from drivers.points import SWITCHES, Point, Values
from drivers.profile import Profile

STARTS = (1.0, -1.0, 300.0, -300.0, 0.01, -0.01)
MAX_TRIALS = 400
"""The most trials for one goal, so that a formula without a solution cannot hold up the simulator."""
Raws = dict[Hashable, float]


def roots(error: Callable[[float], float], starts: Sequence[float] = STARTS) -> Iterator[float]:
    """Yield values at which a piecewise smooth function is zero."""
    for start in starts:
        try:
            before, now = start, start * 1.01
            error_before = error(before)
            for _ in range(12):
                if abs(error_now := error(now)) < 1e-9:
                    yield round(now, 9)
                    break
                slope = (error_now - error_before) / (now - before)
                before, error_before, now = now, error_now, now - error_now / slope
        except (KeyError, ZeroDivisionError):
            continue


@dataclass
class Side:
    """One asset's view of a device."""

    layout: Profile
    places: Mapping[str, Hashable]
    known: Values
    conditions: Sequence[str]
    """What must hold besides."""
    can_hold: Callable[[Point, float], bool]

    def leaves(self, names: Sequence[str]) -> list[str]:
        """Return the measured points behind these names."""
        found: list[str] = []
        for name in names:
            if name in self.places:
                found.append(name)
            elif point := self.layout.points.get(name):
                found += self.leaves([each for each in point.inputs if each in self.layout.points])
        return list(dict.fromkeys(found))

    def value(self, name: str, raws: Raws) -> float:
        """Raise KeyError if it has none."""
        point = self.layout.points[name]
        if name in self.places:
            raw = raws[self.places[name]]
            value = point.value(raw) if point.map else raw * point.scale + point.offset
        else:
            try:
                value = point.value(self.evaluate(point.formula or "", raws))
            except KeyError:
                value = self.evaluate(point.fallback, raws) if point.fallback else None
        if value is None:
            raise KeyError(name)
        return float(value != 0) if name in SWITCHES else value

    def evaluate(self, text: str, raws: Raws) -> float:
        formula = parsed(text)
        return formula({name: self.value(name, raws) for name in formula.names})

    def numbers(self, names: Sequence[str]) -> list[float]:
        """Return the constants in the formulas behind these names."""
        points = [self.layout.points[name] for name in names if name in self.layout.points]
        found = [float(raw) for point in points if point.formula for raw in point.map if raw.isdecimal()]
        for formula in (parsed(point.formula) for point in points if point.formula):
            found += [*formula.numbers, *self.numbers(formula.names)]
        return found


@dataclass
class Goal:
    side: Side
    leaves: list[str]
    numbers: list[float]
    error: Callable[[Raws], float]
    is_switch: bool

    @property
    def places(self) -> set[Hashable]:
        return {self.side.places[name] for name in self.leaves}

    def solutions(self, fixed: Raws) -> Iterator[Raws]:
        """Yield ways to meet it that keep the places which are fixed."""
        side = self.side
        free = [name for name in self.leaves if side.places[name] not in fixed]
        # A point with a usual value, such as a voltage, is moved only if nothing else helps.
        varied = sorted(free, key=lambda name: side.layout.points[name].simulated is not None)
        varied = [name for name in varied if not side.layout.points[name].map]
        plain = [name for name in varied if side.layout.points[name].simulated is None]
        groups = (
            [[]] if self.is_switch else [[], *([name] for name in plain), plain, *([it] for it in varied)]
        )
        for group in groups:
            others = [name for name in free if name not in group]
            choices = product(*(self._likely(name) for name in others))
            for raws in islice(choices, MAX_TRIALS if self.is_switch else 1 if not group else 40):
                yield from self._completed(
                    fixed | dict(zip(map(side.places.get, others), raws, strict=True)), group
                )

    def _completed(self, raws: Raws, group: list[str]) -> Iterator[Raws]:
        side = self.side

        def having(raw: float) -> Raws:
            return raws | {side.places[name]: raw for name in group}

        try:
            if not group:
                yield from [raws] if abs(self.error(raws)) < 1e-9 else []
                return
        except KeyError:
            return
        scale = abs(side.layout.points[group[0]].scale)
        for raw in roots(lambda raw: self.error(having(raw)), [start / scale for start in STARTS]):
            if all(side.can_hold(side.layout.points[name], raw) for name in group):
                yield having(raw)
                return

    def _likely(self, name: str) -> list[float]:
        point = self.side.layout.points[name]
        if point.map:
            raws = [float(raw) for raw in point.map if raw.lstrip("-").isdecimal()]
            return [*raws, max(raws, default=-1.0) + 1]
        usual = [] if point.simulated is None else [point.simulated]
        near = [each for number in self.numbers for each in (number, number + 1)]
        bits = [2.0**number for number in self.numbers if number.is_integer() and 0 <= number < 32]
        values = [*usual, 0.0, 1.0, *near, *([*bits, sum(set(bits))] if self.is_switch else ()), 100.0]
        raws = [(value - point.offset) / point.scale for value in dict.fromkeys(values)]
        return [raw for raw in raws if self.side.can_hold(point, raw)] or [0.0]


class System:
    def __init__(self) -> None:
        self._sides: list[Side] = []
        self._given: Raws = {}
        self._goals: list[Goal] = []

    def add(self, side: Side) -> None:
        self._sides.append(side)
        for condition in side.conditions:
            self._add_condition(side, condition)
        for name, value in side.known.items():
            if (point := side.layout.points.get(name)) is None or not math.isfinite(value):
                continue
            if name in side.places and not point.map:
                self._given.setdefault(side.places[name], (value - point.offset) / point.scale)
            elif name in side.places or point.formula:
                self._add_value(side, name, value)

    def _add_condition(self, side: Side, text: str) -> None:
        formula = parsed(text)
        numbers = [*formula.numbers, *side.numbers(formula.names)]
        goal = Goal(side, side.leaves(formula.names), numbers, lambda it: not side.evaluate(text, it), True)
        self._goals.append(goal)

    def _add_value(self, side: Side, name: str, value: float) -> None:
        is_switch = name in SWITCHES or bool(side.layout.points[name].map)
        leaves, numbers = side.leaves([name]), side.numbers([name])
        self._goals.append(Goal(side, leaves, numbers, lambda it: side.value(name, it) - value, is_switch))

    def solve(self) -> list[dict[str, float]]:
        """Return, for each side, the values of its points that the plant did not give or formulas change."""
        raws, met = dict(self._given), list[Goal]()
        for goal in sorted(
            self._goals, key=lambda goal: (not goal.is_switch, len(goal.leaves) * (not goal.is_switch))
        ):
            if (found := _first([goal], raws)) is None:
                linked = [each for each in met if each.places & goal.places - self._given.keys()]
                kept = {place for each in met if each not in linked for place in each.places}
                fixed = self._given | {place: raws[place] for place in kept}
                found = _first([*linked, goal], fixed) if linked else None
            if found is not None:
                raws |= found
                met.append(goal)
        return [_values(side, raws) for side in self._sides]


def _first(goals: Sequence[Goal], fixed: Raws) -> Raws | None:
    if not goals:
        return fixed
    for raws in islice(goals[0].solutions(fixed), 30):
        if (found := _first(goals[1:], raws)) is not None:
            return found
    return None


def _values(side: Side, raws: Raws) -> dict[str, float]:
    for name in side.leaves(sorted(side.layout.inputs())):
        point = side.layout.points[name]
        raws.setdefault(side.places[name], ((point.simulated or 0.0) - point.offset) / point.scale)
    values = {}
    for name in side.layout.readings():
        if name not in side.places or name not in side.known:
            try:
                values[name] = side.value(name, raws)
            except KeyError:
                continue
    return {name: value for name, value in values.items() if name not in side.known or name == "rated_kw"}
