"""Regressions on powers of the year, against the same fits in a centered basis."""

import itertools
from fractions import Fraction

import cvxpy as cp
import mpmath
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

import expcc
import expcc.cvxpy
from expcc.model import Affine
from expcc.model.coordinates import Coordinates
from tests.by_cvxpy import result_of
from tests.differential.judging import solved
from tests.helpers import assert_right

RANDOM = np.random.default_rng(1)
OFFSETS = RANDOM.integers(-5, 6, 120)
LABELS = np.sign(2 * (4 * (OFFSETS / 5) ** 3 - 3 * OFFSETS / 5) + RANDOM.logistic(size=len(OFFSETS)))


def powers(degree):
    return np.vander(OFFSETS + 2019.0, degree + 1, increasing=True)


def least_loss(columns):
    """The best logistic fit in the span of these columns, from a basis that is found with 50 digits."""
    with mpmath.workdps(50):
        basis = np.array(mpmath.qr(mpmath.matrix(columns.tolist()), mode="skinny")[0].tolist(), dtype=float)
    start = np.zeros(columns.shape[1])
    return optimize.minimize(lambda w: np.logaddexp(0, -LABELS * (10 * basis @ w)).sum(), start).fun


def loss(scores):
    return cp.sum(cp.logistic(-cp.multiply(LABELS, scores)))


@pytest.mark.parametrize("degree", [2, 3, 4])
@pytest.mark.parametrize("limit", [np.inf, 1e15])
def test_a_polynomial_in_the_year_is_fitted(degree, limit):
    w = cp.Variable(degree + 1, bounds=[-limit, limit])
    problem = cp.Problem(cp.Minimize(loss(powers(degree) @ w)))
    problem.solve(solver=expcc.cvxpy.Expcc(threads=1))
    assert_right(problem.solver_stats.extra_stats, best := least_loss(powers(degree)))
    assert problem.objective.value == pytest.approx(best, rel=1e-5)


def test_the_file_of_a_cubic_has_its_optimum_and_its_coefficients(tmp_path):
    problem = cp.Problem(cp.Minimize(loss(powers(3) @ cp.Variable(4))))
    result = expcc.cvxpy.write(problem, tmp_path / "m.mps")
    (scip := solved(tmp_path / "m.mps")).writeBestSol(str(tmp_path / "m.sol"))
    best = least_loss(powers(3))
    assert scip.getObjVal() / result.objective_scale == pytest.approx(best, rel=1e-4)
    expcc.cvxpy.load(problem, tmp_path / "m.sol")
    assert problem.objective.value == pytest.approx(best, rel=1e-4)
    assert not [note for note in result.notes if note.startswith("warning")]


def test_least_squares_in_the_year_from_an_nl_file(tmp_path):
    seen = (OFFSETS / 5) ** 3 + np.random.default_rng(0).normal(size=len(OFFSETS))
    m = pyo.ConcreteModel()
    m.w = pyo.Var(range(4))
    fits = (sum(a * w for a, w in zip(row, m.w.values(), strict=True)) for row in powers(3).tolist())
    m.error = pyo.Objective(expr=sum((fit - y) ** 2 for fit, y in zip(fits, seen.tolist(), strict=True)))
    m.write(str(tmp_path / "m.nl"))
    assert_right(expcc.solve(tmp_path / "m.nl"), np.linalg.lstsq(np.vander(OFFSETS, 4), seen)[1][0])


def test_binaries_select_among_the_powers():
    w, is_on, largest = cp.Variable(4), cp.Variable(4, boolean=True), np.array([1e10, 1e7, 1e4, 1])
    objective = loss(powers(3) @ w) + 2 * cp.sum(is_on)
    problem = cp.Problem(cp.Minimize(objective), [cp.abs(w) <= cp.multiply(largest, is_on)])
    choices = (list(each) for count in range(1, 5) for each in itertools.combinations(range(4), count))
    best = min(least_loss(powers(3)[:, choice]) + 2 * len(choice) for choice in choices)
    assert_right(result_of(problem, solver="scip", threads=1), best)


def test_a_column_that_is_a_sum_of_others_changes_nothing():
    columns = np.column_stack([powers(2), OFFSETS > 0, OFFSETS <= 0])
    problem = cp.Problem(cp.Minimize(loss(columns @ cp.Variable(5))))
    assert_right(result_of(problem, threads=1), least_loss(columns[:, :4]))


def test_a_power_whose_digits_have_run_out_is_refused_by_name():
    problem = cp.Problem(cp.Minimize(loss(powers(5) @ cp.Variable(6, name="w"))))
    with pytest.raises(expcc.LimitError, match=r"column of w\[5\].*last digits"):
        result_of(problem)


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1))
def test_new_coordinates_keep_each_expression(seed):
    random = np.random.default_rng(seed)
    basis = np.eye(4) + np.triu(random.normal(size=(4, 4)) * 1e3, 1)
    change = Coordinates(random.normal(size=4) * 1e7, sparse.csr_array(basis))
    body, point = (
        Affine(sparse.csr_array(random.normal(size=(3, 4))), random.normal(size=3)),
        random.normal(size=4),
    )
    rational = np.vectorize(Fraction, otypes=[object])
    values = rational(change.origin) + rational(basis) @ rational(point)
    expected = (rational(body.matrix.toarray()) @ values + rational(body.constant)).astype(float)
    assert change.exactly(body)(point) == pytest.approx(expected, rel=1e-12)
    assert change.back(point) == pytest.approx(values.astype(float), rel=1e-15)
    assert change.back(change.forth(change.back(point))) == pytest.approx(change.back(point), rel=1e-15)
