"""Branch and cut keeps the optimum where the cuts near a cone's apex are steep, and are violated narrowly."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import expcc
from expcc.solvers import SOLVERS, session
from tests.helpers import assert_right

LAZY_SOLVERS = [name for name, solver in SOLVERS.items() if solver.lazy_cuts]


def vanishing_square(folder):
    """Four integers, two exponentials, and a square that a free variable can bring to 0; and the optimum."""
    cost, inside = np.array([0.5, 0.3, 0.4, 0.4]), np.array([1, 0.3, 0.3, -0.3])
    exponents, matrix = np.array([[0.4, -0.8, -0.9, 0.7], [-1, 1, 0.7, 0.6]]), np.zeros((9, 8))
    matrix[[0, 2, 3, 6], [5, 4, 6, 7]], matrix[[2, 5, 8], :4] = 1, [inside, *exponents]
    model = expcc.build(
        [*cost, 0, 1, 1, 1],
        matrix,
        [0, 0.5, 0, 0, 1, 1, 0, 1, 1],
        [("QR", 3), ("EXP", 3), ("EXP", 3)],
        integers=range(4),
        lower=[0, 0, 0, 0, -2, 0, 0, 0],
        upper=[3, 3, 3, 3, 2, np.inf, np.inf, np.inf],
    )
    n = np.array(list(itertools.product(range(4), repeat=4)))
    values = n @ cost + np.maximum(abs(n @ inside) - 2, 0) ** 2 + np.exp(1 + n @ exponents.T).sum(axis=1)
    return model, values.min()


def switches(folder):
    """The optimum has the last two switches on and v = 1, where u brings the square to 0."""
    m = pyo.ConcreteModel()
    m.on, m.idle = pyo.Var(range(3), within=pyo.Binary), pyo.Var(within=pyo.Integers, bounds=(0, 6))
    m.u, m.v, m.w = pyo.Var(), pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0.5, 4.5))
    m.rows = pyo.ConstraintList()
    for row in (m.u <= 1000 * m.on[0] - 3, m.v <= 20 * m.on[2], m.w <= 20.5 - 20 * m.on[1]):
        m.rows.add(row)
    risk, rest = pyo.log(1 + pyo.exp(0.7 * m.on[0] - m.on[1] - 1.5 * m.on[2] + 0.5)), 3 - m.v / 2
    square, price = (0.1 * m.u + 0.5 * m.v - 0.7 * m.w + 0.5) ** 2, 0.77 * m.on[0] + 2.05 * m.on[2]
    m.cost = pyo.Objective(expr=price + 0.04 * m.idle + square + 2 * risk + 5 * rest * pyo.log(rest))
    m.write(str(folder / "m.nl"))
    return folder / "m.nl", 2.05 + 2 * math.log(1 + math.exp(-2)) + 12.5 * math.log(2.5)


@pytest.mark.sampled
@pytest.mark.parametrize("solver", LAZY_SOLVERS)
@pytest.mark.parametrize("method", ["auto", "branch-and-cut"])
@pytest.mark.parametrize("make", [vanishing_square, switches])
def test_the_optimum_is_kept(tmp_path, make, method, solver):
    model, optimum = make(tmp_path)
    assert_right(expcc.solve(model, solver=solver, method=method, threads=1), optimum)


@pytest.mark.parametrize(("make", "solver"), [(vanishing_square, "copt"), (switches, "cplex")])
def test_a_node_that_is_lost_all_the_same_gives_no_false_bound(monkeypatch, tmp_path, make, solver):
    """Here the judge ignores the cuts' sizes, so it refuses points that the solver takes to meet them."""
    monkeypatch.setattr(session, "shortfalls", lambda cuts, point: -cuts.body(point))
    model, optimum = make(tmp_path)
    assert_right(expcc.solve(model, solver=solver, method="branch-and-cut", threads=1), optimum)
