"""Poles that other cones hide, as n = 2 in log(4 - n^2). A small weight makes each look best."""

import itertools
import math
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import expcc
from expcc.cvxpy import write
from tests import peers
from tests.by_cvxpy import result_of
from tests.helpers import assert_never_wrong, assert_right

BY_HAND = SimpleNamespace(log=math.log, exp=math.exp, sqrt=math.sqrt, abs=abs)
BY_PYOMO = SimpleNamespace(log=pyo.log, exp=pyo.exp, sqrt=pyo.sqrt, abs=abs)
COSTS = {
    "square": (lambda f, n: -n - 0.001 * f.log(9 - n**2), 0, 5),
    "square in other units": (lambda f, n: -n - 0.001 * f.log(9e6 - 1e6 * n**2), 0, 5),
    "redundancy": (lambda f, n: n - 0.01 * f.log(1 - f.exp(-0.7 * n)), 0, 5000),
    "logarithm": (lambda f, n: n - 0.01 * f.log(f.log(n)), 1, 9),
    "root": (lambda f, n: n - 0.01 * f.log(f.sqrt(n) - 2), 0, 9),
    "reciprocal": (lambda f, n: n - 0.01 * f.log(1 - n**-1), 1, 9),
    "distance": (lambda f, n: -n - 0.01 * f.log(2 - f.abs(n)), -3, 3),
    "divisor": (lambda f, n: -n + 1e-9 * (4 - n**2) ** -1, 0, 2),
    "just off the pole": (lambda f, n: -n - 0.01 * f.log(4.001 - n**2), 0, 5),
}


def least(cost, points):
    values = []
    for point in points:
        try:
            values.append(cost(BY_HAND, *point))
        except (ValueError, ZeroDivisionError):
            continue
    return min(values)


@pytest.mark.sampled
@pytest.mark.parametrize("name", COSTS)
def test_an_integer_is_kept_off_a_hidden_pole(tmp_path, name):
    cost, low, high = COSTS[name]
    optimum, file = least(cost, zip(range(low, high + 1))), tmp_path / "m.mps"
    n = cp.Variable(integer=True)
    problem = cp.Problem(cp.Minimize(cost(cp, n)), [n >= low, n <= high])
    assert_right(result_of(problem, solver="highs"), optimum)
    for side in ("outer", "inner"):
        assert write(problem, file, side=side).side == side
        assert peers.scip(file) == pytest.approx(optimum, rel=1e-4)

    m = pyo.ConcreteModel()
    m.n = pyo.Var(within=pyo.Integers, bounds=(low, high))
    m.cost = pyo.Objective(expr=cost(BY_PYOMO, m.n))
    m.write(str(tmp_path / "m.nl"))
    assert_right(expcc.solve(tmp_path / "m.nl", solver="highs"), optimum)


@pytest.mark.parametrize("least_dose", [0, 1.4])
def test_a_dose_on_no_lattice_is_kept_off_a_pole(tmp_path, least_dose):
    def cost(f, a, b):
        return 1.1 * a + 0.4 * b - 0.01 * f.log(1 / (1 + least_dose) - (1 + 1.37 * a + 0.7 * b) ** -1)

    n = cp.Variable(2, integer=True, bounds=[0, 5])
    problem = cp.Problem(cp.Minimize(cost(cp, *n)))
    optimum = least(cost, itertools.product(range(6), repeat=2))
    assert_right(result_of(problem, solver="highs"), optimum)
    write(problem, tmp_path / "m.mps", side="inner")
    assert peers.scip(tmp_path / "m.mps") == pytest.approx(optimum, rel=1e-4)


def test_a_pole_that_no_row_rules_out_gives_no_false_point():
    def cost(f, a, b):
        return -3 * a - 4 * b - 0.01 * f.log(25 - a**2 - b**2)

    n = cp.Variable(2, integer=True, bounds=[0, 6])
    optimum = least(cost, itertools.product(range(7), repeat=2))
    assert_never_wrong(result_of(cp.Problem(cp.Minimize(cost(cp, *n))), solver="highs"), optimum)


@pytest.mark.parametrize("risk", [1e-12, 1e-15])
def test_a_tiny_share_of_a_softplus_is_no_pole(tmp_path, risk):
    rates, prices = np.array([5.15, 7.08, 6]), np.array([20, 85, -1])
    points = np.array(list(itertools.product(range(1, 9), repeat=3)))
    optimum = min(points[np.log1p(np.exp(-rates * points)).sum(axis=1) <= risk] @ prices)
    n = cp.Variable(3, integer=True, bounds=[1, 8])
    problem = cp.Problem(cp.Minimize(prices @ n), [cp.sum(cp.logistic(-cp.multiply(rates, n))) / risk <= 1])
    assert_right(result_of(problem, solver="highs"), optimum)
    compiled = write(problem, tmp_path / "m.mps", side="inner")
    assert not any("failed its check" in note for note in compiled.notes)
    assert peers.scip(tmp_path / "m.mps") == pytest.approx(optimum)


@pytest.mark.parametrize(("n", "is_true"), [(1, True), (2, False)])
def test_check_sees_a_pole_within_the_tolerance(tmp_path, n, is_true):
    """Maximise t <= log h, for h = 4 - s and s >= n^2. The point has a small h."""
    (tmp_path / "m.cbf").write_text(
        "VER\n3\nOBJSENSE\nMAX\nVAR\n4 1\nF 4\nINT\n1\n0\nCON\n7 3\nL= 1\nQR 3\nEXP 3\nOBJACOORD\n1\n3 1\n"
        "ACOORD\n6\n0 1 1\n0 2 1\n1 1 1\n3 0 1\n4 2 1\n6 3 1\nBCOORD\n3\n0 -4\n2 0.5\n5 1\n"
    )
    result = expcc.check(tmp_path / "m.cbf", np.array([n, 4 - 1e-9, 1e-9, math.log(1e-9)]))
    assert result.feasible == is_true
    assert is_true or result.violations[0].kind == "exp"
