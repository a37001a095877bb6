"""The builder reads CVXPY's expressions itself. This fails if an upgrade makes its public way differ."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from controller.planning.build import build_model
from controller.planning.builder import ModelBuilder
from controller.planning.single_plan import problem_of
from controller.series.validation import site_for_planning
from tests.support import ROOT

SITES = [path for path in sorted(ROOT.glob("config/**/*.yaml")) if "\nassets:" in path.read_text()]


def public_matrix(model):
    """Return the matrix and constants of all rows in the first scenario, from `get_problem_data`."""
    stacks = model._equations, model._rules, model._outputs
    rows = cp.hstack([each for stack in stacks for each in stack.expressions])
    # Each column's cost is its number in the builder, which tells where CVXPY has put it.
    numbers, values = (
        {key: np.arange(span.start, span.stop) for key, (span, *_) in model._variables.items()},
        [],
    )
    for key, by_scenario in model._parameters.items():
        numbers[key] = model._width + len(values) + np.arange(by_scenario.shape[1])
        values += by_scenario[0].tolist()
    marks = cp.sum([(1.0 + numbers[variable.id]) @ variable for variable in rows.variables()])
    data = cp.Problem(cp.Minimize(marks), [rows == 0]).get_problem_data(cp.SCIPY)[0]
    entries = sparse.coo_array(data["A"])
    columns = data["c"].round().astype(int)[entries.col] - 1
    matrix = sparse.csr_array((entries.data, (entries.row, columns)), (rows.size, model._width + len(values)))
    return matrix[:, : model._width], matrix[:, model._width :] @ np.array(values) - data["b"]


def compare(model):
    """Require the builder's matrix to equal the public one, and return its number of entries."""
    program, outputs = model.compile()
    matrix, constants = public_matrix(model)
    ours = sparse.vstack([program.equations.matrix, program.rules.matrix, outputs.matrix])
    assert abs(ours - matrix).max() < 1e-9
    our_constants = np.concatenate([-program.equations.high[0], -program.rules.high[0], outputs.offsets[0]])
    assert our_constants == pytest.approx(constants, abs=1e-9)
    return matrix.nnz


@pytest.mark.parametrize("path", SITES, ids=lambda path: path.stem)
def test_a_sample_sites_matrix_is_the_one_that_cvxpy_gives_in_public(path):
    model = build_model(problem_of(site_for_planning(path), None))
    assert compare(model) > 100


def test_every_affine_atom_is_read_as_cvxpy_reads_it():
    model, dice = ModelBuilder(np.ones(1), 4), np.random.default_rng(0)
    x, y, one, row = model.variable(), model.variable(), model.variable(size=1), dice.normal(size=4)
    for expression in (
        cp.multiply(x - 1, row) / 4 + cp.multiply(row, -y) / (row + 9),
        dice.normal(size=(3, 4)) @ (2 * x + row)[[3, 3, 0, 1]] + one,
        (sparse.csr_array(np.triu(np.ones((4, 4)))) @ x)[::-1] + y.sum() + x[2],
        cp.hstack([one, x[1:] + 2, np.ones(2), y])[1:-1],
        cp.convolve(row[:2], x + row)[1:] - 3 * y,
        cp.sum(cp.vstack([x, y + 1]), axis=0),
        cp.hstack([row @ x + 5, cp.mean(one)]),
        x @ dice.normal(size=(4, 2)),
    ):
        model.require(expression <= 1)
    assert compare(model) > 60


def test_an_expression_that_is_not_affine_is_refused():
    model = ModelBuilder(np.ones(1), 2)
    model.require(cp.abs(model.variable()) <= 1)
    with pytest.raises(ValueError, match="must be affine"):
        model.compile()
