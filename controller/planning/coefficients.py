"""Reads the coefficients of affine CVXPY expressions into one sparse matrix.

CVXPY's own compiler takes longer than a rolling plan's linear programs do. So the atoms that plans use are
read here, from the top of each tree down. Any other affine atom is asked for its gradient.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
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
    unread, height = [], 0
    for expression in expressions:
        entries = np.arange(expression.size)
        unread.append((expression, (height + entries, entries, np.ones(len(entries)))))
        height += len(entries)
    found = []
    while unread:
        expression, terms = unread.pop()
        rows, entries, weights = terms
        if isinstance(expression, cp.Variable):
            found.append((rows, first_columns[expression.id] + entries, weights))
        elif isinstance(expression, cp.Constant):
            found.append((rows, np.full(len(rows), width), weights * _flat(expression.value)[entries]))
        else:
            unread += _parts(expression, terms)
    rows, columns, values = (np.concatenate(each) for each in zip(*found, strict=True))
    return Matrix((values, (rows, columns)), (height, width + 1))


def _parts(atom: Expression, terms: Terms) -> list[tuple[Expression, Terms]]:
    """Return the expressions that an atom is made of, each with what the atom's terms become in it."""
    rows, entries, weights = terms
    kind = type(atom) if atom.ndim < 2 else None
    match atom.args:
        case parts if kind is AddExpression:
            return [(part, (rows, entries % max(part.size, 1), weights)) for part in parts]
        case [part] if kind is NegExpression:
            return [(part, (rows, entries, -weights))]
        case [factors, part] if kind is multiply and factors.is_constant():
            return [(part, (rows, entries, weights * _flat(factors.value)[entries]))]
        case [part, factors] if kind in (multiply, DivExpression) and factors.is_constant():
            power = 1 if kind is multiply else -1
            return [(part, (rows, entries, weights * _flat(factors.value)[entries] ** power))]
        case [matrix, part] if kind is MulExpression and matrix.ndim == 2 and matrix.is_constant():
            return [(part, _through(matrix.value, terms))]
        case [part] if kind is Sum and part.ndim == 1:
            return [(part, _through(np.ones((1, part.size)), terms))]
        case [part] if kind in (index, special_index, Promote) and part.ndim < 2:
            picked = atom.numeric([np.arange(part.size).reshape(part.shape)])
            return [(part, (rows, np.ravel(picked).astype(np.int64)[entries], weights))]
        case parts if kind is Hstack:
            edges = pairwise(np.cumsum([0, *(part.size for part in parts)]))
            return [(part, _within(terms, *span)) for part, span in zip(parts, edges, strict=True)]
    return _parts_by_gradient(atom, terms)


def _parts_by_gradient(atom: Expression, terms: Terms) -> list[tuple[Expression, Terms]]:
    if not atom.is_affine():
        raise ValueError(f"a plan's expressions must be affine, and {atom} is not")
    for variable in atom.variables():
        variable.value = np.zeros(variable.shape)
    slopes = ((variable, _dense(each).reshape(variable.size, -1).T) for variable, each in atom.grad.items())
    return [
        (cp.Constant(atom.value), terms),
        *((variable, _through(each, terms)) for variable, each in slopes),
    ]


def _within(terms: Terms, first: int, end: int) -> Terms:
    """Return the terms in `x`, given those in a vector that has `x` in these entries."""
    rows, entries, weights = terms
    inside = (first <= entries) & (entries < end)
    return rows[inside], entries[inside] - first, weights[inside]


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
