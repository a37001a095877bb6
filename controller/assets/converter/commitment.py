"""States the unit commitment constraints: minimum times, starts and their costs, on uneven steps."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from cvxpy.atoms.affine.binary_operators import multiply

from controller.assets.converter.settings import Unit
from controller.planning.builder import Expression
from controller.planning.model import Model, at_first, change
from controller.planning.program import Flags, Indices, Matrix
from controller.planning.state import LONG_H, UnitState
from controller.series.timegrid import Floats

SLACK_H = 1e-6
REACHES = (1, 2, 3, 4, 6, 8, 12, 16, 24)
"""The numbers of steps by which a move shifts a start or a stop."""


@dataclass(frozen=True)
class Commitment:
    on: Expression
    start: Expression
    stop: Expression
    may_run: Flags


def initial_state(model: Model, name: str, unit: Unit) -> UnitState:
    for_h = LONG_H if unit.initial.for_h is None else unit.initial.for_h
    return model.state.units.get(name) or UnitState(unit.initially_running, for_h, unit.initial.power_kw)


def add_commitment(model: Model, name: str, unit: Unit, unavailable: Flags) -> Commitment:
    """Add a unit's on, start and stop. It is off where it is `unavailable`, unless something holds it on."""
    now = initial_state(model, name, unit)
    pin, pinned = model.pin(name)
    times_h = (model.grid.starts_s - model.grid.start_s) / 3600
    low, high = _limits(unit, now, times_h, pinned, any(pin.flows_kw.values()))
    high &= low | ~unavailable
    barred = np.zeros(model.steps, dtype=bool)
    if unit.available:
        barred = (model.series(name, "available") <= 0).any(axis=0) & ~pinned
        low, high = _outside(model, unit, now, (low, high), barred, bool(pinned[0]))
    on = model.variable(high * 1.0, low * 1.0, stage="branching")
    start, stop = (model.variable(1.0, stage="derived") for _ in range(2))
    model.rule(change(np.ones(model.steps)) @ on - at_first(now.running, model.steps) == start - stop)
    # A start that a pin forces may be cut short by a step in which the unit may not run.
    binding = multiply(1.0 * ~pinned, start) if barred.any() else start
    model.rule(_recent(times_h, unit.min_up_h - SLACK_H, pinned) @ binding <= on)
    model.rule(_recent(times_h, unit.min_down_h - SLACK_H, pinned) @ stop <= 1 - on)
    starts_left = np.full(len(np.unique(model.grid.days)), np.inf)
    if unit.max_starts_per_day is not None and not unit.must_run:
        used_today = now.starts_today + bool(pinned[0] and low[0] and not now.running)
        starts_left = np.maximum(unit.max_starts_per_day - at_first(used_today, len(starts_left)), 0)
        model.rule(model.by_day(1.0 * ~pinned) @ start <= starts_left)
    if unit.forms_grid and model.is_island:
        model.forming_units.append((on, _longest_schedule(model, unit, now, (low, high), starts_left)))
    model.add_cost_each("cost", name, "starts", start, unit.start_cost, fixed_cost=unit.start_cost)
    model.add_cost_each("cost", name, "stops", stop, unit.stop_cost, fixed_cost=unit.stop_cost)
    model.add_cost_each("tie_break", name, "", start, 1.0)
    model.tie_break(on, 1.0)
    _hint(model, name, on)

    variables, start_type = [on, start, stop], None
    if unit.cold_start:
        start_type = StartType(times_h, unit.cold_start.after_h, now)
        extra_cost = unit.cold_start.cost - unit.start_cost
        variables.append(_cold_starts(model, name, extra_cost, start_type, start, stop))
    if (low < high).any():
        columns = np.concatenate([model.columns(variable) for variable in variables])
        model.switches.append(
            CommitmentMoves(columns, times_h, now.running, (unit.min_down_h, unit.min_up_h), start_type)
        )
    return Commitment(on, start, stop, high)


def _hint(model: Model, name: str, on: Expression) -> None:
    """Suggest the on and off that the previous plan had in the middle of each step."""
    if (before := model.problem.previous) and "on" in before.assets.get(name, {}):
        middles_s = model.grid.starts_s + model.hours * 1800
        steps = np.searchsorted(before.grid.edges_s, middles_s, side="right") - 1
        known = (steps >= 0) & (steps < len(before.grid))
        model.hints.append((model.columns(on)[known], before.assets[name]["on"][0, steps[known]]))


def _limits(
    unit: Unit, now: UnitState, times_h: Floats, pinned: Flags, pinned_on: bool
) -> tuple[Flags, Flags]:
    """Return the steps in which the unit must be on, and those in which it may be."""
    if pinned[0] and pinned_on != now.running:
        now = UnitState(pinned_on, 0.0)
    held = now.for_h + times_h < (unit.min_up_h if now.running else unit.min_down_h) - SLACK_H
    held |= pinned
    return np.where(held, now.running, unit.must_run), np.where(held, now.running, True)


def _outside(
    model: Model, unit: Unit, now: UnitState, bounds: tuple[Flags, Flags], barred: Flags, is_pinned: bool
) -> tuple[Flags, Flags]:
    """Narrow the bounds to the steps in which the unit may run. Nothing holds it on past the first other."""
    low, high = bounds[0] & ~np.logical_or.accumulate(barred), bounds[1] & ~barred
    if not (unit.must_run and barred.any()):
        return low, high
    # A unit that must run does so wherever its minimum times fit. Only a run under way or a pin is given.
    given = np.logical_and.accumulate(low) & (now.running or is_pinned)
    on = _longest_schedule(model, unit, now, (given, high), np.full(model.steps, np.inf))
    return on, on


def _longest_schedule(
    model: Model, unit: Unit, now: UnitState, bounds: tuple[Flags, Flags], starts_left: Floats
) -> Flags:
    """Return a feasible schedule that starts the unit as soon as it can, and stops it only where it must."""
    (low, high), starts_left = bounds, starts_left.copy()
    times_h, days = model.grid.starts_s / 3600, np.unique(model.grid.days, return_inverse=True)[1]
    on, running, stopped_h = low.copy(), now.running, -np.inf
    for step, time_h in enumerate(times_h.tolist()):
        if running or low[step]:
            on[step] = high[step]
        elif high[step] and starts_left[days[step]] and time_h - stopped_h >= unit.min_down_h - SLACK_H:
            on[step] = high[step:][times_h[step:] - time_h < unit.min_up_h - SLACK_H].all()
            starts_left[days[step]] -= on[step]
        if running and not on[step]:
            stopped_h = time_h
        running = bool(on[step])
    return on


def _recent(times_h: Floats, span_h: float, exempt: Flags | None = None) -> Matrix:
    """Return the matrix that sums each step and those that began less than `span_h` before it."""
    steps = np.arange(len(times_h))
    counts = np.maximum(steps + 1 - np.searchsorted(times_h, times_h - span_h, side="right"), 1)
    if exempt is not None:
        counts[exempt] = 1
    ends = np.cumsum(counts)
    columns = np.arange(ends[-1]) - np.repeat(ends - steps - 1, counts)
    return Matrix((np.ones(len(columns)), columns, np.append(0, ends)), (len(steps), len(steps)))


@dataclass(frozen=True)
class StartType:
    """Tells a warm start from a cold one."""

    times_h: Floats
    after_h: float
    now: UnitState

    @cached_property
    def recent_stops(self) -> Matrix:
        return _recent(self.times_h, self.after_h + SLACK_H)

    @cached_property
    def left_over(self) -> Floats:
        """Return 1 for each step in which the stop before the plan still keeps the unit warm."""
        return 1.0 * (self.now.for_h + self.times_h <= self.after_h + SLACK_H) * (not self.now.running)


def _cold_starts(
    model: Model, name: str, extra_cost: float, start_type: StartType, start: Expression, stop: Expression
) -> Expression:
    cold = model.variable(1 - start_type.left_over, stage="derived")
    model.rule(cold >= start - start_type.recent_stops @ stop - start_type.left_over)
    # Held from above too, because cost does not always press it down: not under `objective: emissions`.
    window_steps = start_type.recent_stops.sum(axis=1)
    model.rule(cold <= start)
    model.rule(multiply(window_steps, cold) + start_type.recent_stops @ stop <= window_steps)
    model.add_cost_each("cost", name, "starts", cold, extra_cost, fixed_cost=abs(extra_cost))
    return cold


@dataclass(frozen=True)
class CommitmentMoves:
    """Proposes neighbours of a unit's schedule, by moving the edges of its runs and rests."""

    columns: Indices
    times_h: Floats
    was_on: bool
    shortest_h: tuple[float, float]
    """The least time off, and the least time on."""
    start_type: StartType | None

    def moves(self, values: Floats, steps: range) -> Flags:
        count = len(self.times_h)
        on = values[:count] > 0.5
        spans = np.clip(np.array(self._flips(on, steps)), 0, count)
        step = np.arange(count)
        flipped = [(spans[:, [first]] <= step) & (step < spans[:, [first + 1]]) for first in (0, 2)]
        return self.with_derived(on ^ flipped[0] ^ flipped[1])

    def _flips(self, on: Flags, steps: range) -> list[tuple[int, int, int, int]]:
        """Return each move as two spans of steps to invert."""
        edges = [0, *(np.flatnonzero(on[1:] != on[:-1]) + 1).tolist(), len(on)]
        flips = set()
        for first, end in pairwise(edges):
            if end <= steps.start or first >= steps.stop:
                continue
            flips.add((first, end, 0, 0))
            for reach in REACHES:
                if reach < end - first:
                    flips |= {(first, first + reach, 0, 0), (end - reach, end, 0, 0)}
                if reach <= 8:
                    flips |= {
                        (first - reach, first, end - reach, end),
                        (first, first + reach, end, end + reach),
                    }
            begins = np.arange(max(first, steps.start), min(end, steps.stop))
            shortest_h = self.shortest_h[not on[first]]
            ends = np.maximum(
                np.searchsorted(self.times_h, self.times_h[begins] + shortest_h - SLACK_H), begins + 1
            )
            for longer, stride in ((0, 1), (2, 2), (4, 2), (8, 4), (16, 4)):
                pairs = zip(begins[::stride].tolist(), ends[::stride].tolist(), strict=True)
                flips |= {(begin, min(until + longer, end), 0, 0) for begin, until in pairs}
        return sorted(flips)

    def with_derived(self, on: Flags) -> Flags:
        before = np.column_stack([np.full(len(on), self.was_on), on[:, :-1]])
        parts = [on, on & ~before, before & ~on]
        if self.start_type:
            parts.append(
                parts[1] & ((self.start_type.recent_stops @ parts[2].T).T + self.start_type.left_over == 0)
            )
        return np.hstack(parts)
