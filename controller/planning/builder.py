"""States one scenario in CVXPY, and compiles it once for all of them.

Data that differs by scenario enters as bounds, as `parameter` terms and as rates on outputs,
so the size of what CVXPY sees does not depend on the number of scenarios.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import multiply
from cvxpy.constraints.zero import Equality
from numpy.typing import NDArray

from controller.planning.coefficients import matrix_of
from controller.planning.program import (
    Disjunction,
    Entries,
    Indices,
    Matrix,
    Program,
    QuadraticEpigraph,
    Rows,
    Switch,
)
from controller.series.timegrid import Floats

Expression = Any
"""An affine CVXPY expression, or a constant array."""
Data = NDArray[np.floating] | float
"""A number, one row, or a row for each scenario."""
Stage = Literal["scenario", "first_stage", "branching", "derived"]


@dataclass(frozen=True)
class OutputMap:
    """Gives the output expressions as `matrix @ columns + offsets`."""

    matrix: Matrix
    offsets: Floats

    def at(self, point: Floats) -> Floats:
        values: Floats = (self.matrix @ point.T).T + self.offsets
        return values


class Stack:
    """Holds expressions, one below the other."""

    def __init__(self) -> None:
        self.expressions: list[Expression] = []
        self.height = 0

    def add(self, expression: Expression) -> slice:
        self.expressions.append(cp.Expression.cast_to_const(expression))
        self.height += expression.size
        return slice(self.height - expression.size, self.height)


class ModelBuilder:
    def __init__(self, probabilities: Floats, steps: int) -> None:
        self.probabilities, self.steps = probabilities, steps
        self.switches: list[Switch] = []
        self.disjunctions: list[Disjunction] = []
        self.squares: list[QuadraticEpigraph] = []
        self.hints: list[tuple[Indices, Floats]] = []
        self.details: list[Indices] = []
        self._width = 0
        self._variables: dict[int, tuple[slice, Data, Data, Stage]] = {}
        self._parameters: dict[int, Floats] = {}
        self._varying: list[Entries] = []
        self._equations, self._rules, self._outputs = Stack(), Stack(), Stack()
        self._equal: dict[Stack, list[slice]] = {self._equations: [], self._rules: []}
        self._output_rows: dict[int, tuple[Expression, slice]] = {}

    def variable(
        self, high: Data = np.inf, low: Data = 0.0, size: int | None = None, stage: Stage = "scenario"
    ) -> Expression:
        """Add a vector of variables, one for each step unless `size` says otherwise."""
        variable = cp.Variable(self.steps if size is None else size)
        self._variables[variable.id] = (slice(self._width, self._width + variable.size), low, high, stage)
        self._width += variable.size
        return variable

    def columns(self, variable: Expression) -> Indices:
        span = self._variables[variable.id][0]
        return np.arange(span.start, span.stop)

    def parameter(self, values: Floats) -> Expression:
        """Return data that may differ by scenario, as a term to add or subtract."""
        values = np.atleast_2d(values)
        if (values == values[0]).all():
            return values[0]
        placeholder = cp.Variable(values.shape[1])
        self._parameters[placeholder.id] = values
        return placeholder

    def scaled(self, factors: Floats, variable: Expression) -> Expression:
        """Return the product of a variable and factors that may differ by scenario."""
        factors = np.atleast_2d(factors)
        if (factors == factors[0]).all():
            return multiply(factors[0], variable)
        product = self.variable(low=-np.inf, size=variable.size)
        rows = self.require(product == 0)
        self._varying.append(Entries(np.arange(rows.start, rows.stop), self.columns(variable), -factors))
        return product

    def require(self, constraint: Any) -> slice:
        """Add a constraint and return its rows, whose duals price a larger right-hand side."""
        return self._constrain(self._equations, constraint)

    def rule(self, constraint: Any) -> None:
        """Add a constraint among commitment variables alone."""
        self._constrain(self._rules, constraint)

    def exclude(self, *variables: Expression) -> None:
        """Allow at most one of these variables to be above zero, entry by entry (SOS1)."""
        self.disjunctions.append(
            Disjunction(np.column_stack([self.columns(variable) for variable in variables]))
        )

    def add_output(self, expression: Expression) -> slice:
        """Register an expression to be read from the solution, and return its rows among the outputs."""
        if id(expression) not in self._output_rows:
            self._output_rows[id(expression)] = expression, self._outputs.add(expression)
        return self._output_rows[id(expression)][1]

    def compile(self) -> tuple[Program, OutputMap]:
        low, high = np.empty((2, len(self.probabilities), self._width))
        stages = np.empty(self._width, dtype="U16")
        for span, lowest, highest, stage in self._variables.values():
            low[:, span], high[:, span], stages[span] = lowest, highest, stage
        equations, rules, outputs = self._extract(self._equations, self._rules, self._outputs)
        program = Program(
            self.probabilities,
            self.steps,
            low,
            high,
            equations=self._rows(self._equations, equations),
            varying=self._varying,
            rules=self._rows(self._rules, rules),
            commitment=np.flatnonzero((stages == "branching") | (stages == "derived")),
            branching=np.flatnonzero(stages == "branching"),
            first_stage=np.flatnonzero(stages == "first_stage"),
            switches=self.switches,
            disjunctions=self.disjunctions,
            squares=self.squares,
            hints=self.hints,
            details=np.concatenate([np.zeros(0, np.int64), *self.details]),
        )
        return program, outputs

    def _constrain(self, stack: Stack, constraint: Any) -> slice:
        rows = stack.add(constraint.expr)
        if isinstance(constraint, Equality):
            self._equal[stack].append(rows)
        return rows

    def _rows(self, stack: Stack, sides: OutputMap) -> Rows:
        low = np.full_like(sides.offsets, -np.inf)
        for rows in self._equal[stack]:
            low[:, rows] = -sides.offsets[:, rows]
        return Rows(sides.matrix, low, -sides.offsets)

    def _extract(self, *stacks: Stack) -> list[OutputMap]:
        """Return each stack as a matrix over the columns, and offsets by scenario."""
        first_columns = {key: span.start for key, (span, *_) in self._variables.items()}
        width = self._width
        for key, values in self._parameters.items():
            first_columns[key], width = width, width + values.shape[1]
        edges = np.cumsum([0, *(stack.height for stack in stacks)]).tolist()
        expressions = [expression for stack in stacks for expression in stack.expressions]
        matrix = matrix_of(expressions, first_columns, width)
        matrix.eliminate_zeros()
        data = np.hstack([*self._parameters.values(), np.ones((len(self.probabilities), 1))])
        offsets = (matrix[:, self._width :] @ data.T).T
        return [
            OutputMap(matrix[top:bottom, : self._width], offsets[:, top:bottom])
            for top, bottom in pairwise(edges)
        ]
