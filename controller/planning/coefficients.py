"""Reads the coefficients of affine CVXPY expressions into one sparse matrix.

CVXPY's own compiler takes longer than a rolling plan's linear programs do. So the atoms that plans use are
read here, from the top of each tree down. Any other affine atom is asked for its gradient.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from scipy import sparse

from controller.planning.program import Indices, Matrix
from controller.series.timegrid import Floats

Expression = Any
Terms = tuple[Indices, Indices, Floats]
"""Rows of the matrix, the entry of an expression that each one adds, and its weight."""


def matrix_of(expressions: Sequence[Expression], first_columns: Mapping[int, int], width: int) -> Matrix:
    """Return the rows of some expressions, one below the other, with their constants in a last column."""
    reader, height = _Reader(first_columns, width), 0
    for expression in expressions:
        entries = np.arange(expression.size)
        reader.add(expression, (height + entries, entries, np.ones(len(entries))))
        height += len(entries)
    rows, columns, values = (np.concatenate(each) for each in zip(*reader.found, strict=True))
    return Matrix((values, (rows, columns)), (height, width + 1))


class _Reader:
    def __init__(self, first_columns: Mapping[int, int], width: int) -> None:
        self._first_columns, self._width = first_columns, width
        self.found: list[Terms] = []

    def add(self, expression: Expression, terms: Terms) -> None:
        """Add weighted entries of an expression to their rows."""
        rows, entries, weights = terms
        kind = type(expression) if expression.ndim < 2 else None
        match expression.args:
            case [] if kind is cp.Variable:
                self.found.append((rows, self._first_columns[expression.id] + entries, weights))
            case [] if kind is cp.Constant:
                self._add_constant(expression.value, terms)
            case parts if kind is AddExpression:
                for part in parts:
                    self.add(part, (rows, entries % max(part.size, 1), weights))
            case [part] if kind is NegExpression:
                self.add(part, (rows, entries, -weights))
            case [factors, part] if kind is multiply and factors.is_constant():
                self.add(part, (rows, entries, weights * _flat(factors.value)[entries]))
            case [part, factors] if kind is multiply and factors.is_constant():
                self.add(part, (rows, entries, weights * _flat(factors.value)[entries]))
            case [part, divisors] if kind is DivExpression and divisors.is_constant():
                self.add(part, (rows, entries, weights / _flat(divisors.value)[entries]))
            case [matrix, part] if kind is MulExpression and matrix.ndim == 2 and matrix.is_constant():
                self.add(part, _through(matrix.value, terms))
            case [part] if kind is Sum and part.ndim == 1:
                self.add(part, _through(np.ones((1, part.size)), terms))
            case [part] if kind in (index, special_index, Promote) and part.ndim < 2:
                picked = expression.numeric([np.arange(part.size).reshape(part.shape)])
                self.add(part, (rows, np.ravel(picked).astype(np.int64)[entries], weights))
            case parts if kind is Hstack:
                for part in parts:
                    inside = (entries >= 0) & (entries < part.size)
                    self.add(part, (rows[inside], entries[inside], weights[inside]))
                    entries = entries - part.size
            case _:
                self._add_by_gradient(expression, terms)

    def _add_constant(self, value: Any, terms: Terms) -> None:
        rows, entries, weights = terms
        self.found.append((rows, np.full(len(rows), self._width), weights * _flat(value)[entries]))

    def _add_by_gradient(self, expression: Expression, terms: Terms) -> None:
        if not expression.is_affine():
            raise ValueError(f"a plan's expressions must be affine, and {expression} is not")
        for variable in expression.variables():
            variable.value = np.zeros(variable.shape)
        self._add_constant(expression.value, terms)
        for variable, slopes in expression.grad.items():
            self.add(variable, _through(_dense(slopes).reshape(variable.size, -1).T, terms))


def _through(matrix: Any, terms: Terms) -> Terms:
    """Return the terms in `x`, given those in `matrix @ x`."""
    rows, entries, weights = terms
    by_column = matrix if getattr(matrix, "format", None) == "csc" else sparse.csc_array(matrix)
    order = np.argsort(by_column.indices, kind="stable")
    columns = np.repeat(np.arange(by_column.shape[1]), np.diff(by_column.indptr))
    in_row = np.bincount(by_column.indices, minlength=by_column.shape[0])
    counts = in_row[entries]
    term = np.repeat(np.arange(len(entries)), counts)
    taken = order[np.arange(len(term)) + (in_row.cumsum()[entries] - counts.cumsum())[term]]
    return rows[term], columns[taken], weights[term] * by_column.data[taken]


def _flat(value: Any) -> Floats:
    """Return a constant's entries in CVXPY's order."""
    return _dense(value).ravel(order="F")


def _dense(value: Any) -> Floats:
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value, np.float64)
