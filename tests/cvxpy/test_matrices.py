"""Semidefinite constraints, variables and atoms."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

import expcc
from expcc.cvxpy import Expcc, load, write
from tests import peers


def design(unit=1.0):
    """Five of eight doses for a parabola, and the best log det by enumeration."""
    vectors, on = (
        np.vander(np.array([0, 1, 2, 4, 5, 7, 9, 10]) * unit, 3),
        cp.Variable(8, boolean=True, name="on"),
    )
    best = max(np.linalg.slogdet(vectors[k].T @ vectors[k])[1] for k in map(list, combinations(range(8), 5)))
    return cp.Problem(cp.Maximize(cp.log_det(vectors.T @ cp.diag(on) @ vectors)), [cp.sum(on) <= 5]), best


@pytest.mark.parametrize("unit", [1e-6, 1, 1e5])
def test_log_det_with_integers_against_enumeration(unit):
    problem, best = design(unit)
    assert problem.solve(solver=Expcc(solver="scip", gap=1e-6)) == pytest.approx(best, rel=1e-6)
    assert problem.status == cp.OPTIMAL and problem.solution.opt_val == pytest.approx(best, rel=1e-6)


@pytest.mark.sampled
@pytest.mark.parametrize("unit", [1e-6, 1e5])
def test_through_a_file_in_which_no_helper_is_far_from_one(tmp_path, unit):
    problem, best = design(unit)
    result = write(problem, tmp_path / "m.mps", for_solver="highs")
    assert result.objective_scale == 1 and not any("aux" in note for note in result.notes)
    assert best - 1e-5 <= peers.highs(tmp_path / "m.mps", tmp_path / "m.sol") <= best + 0.5
    load(problem, tmp_path / "m.sol")
    assert best - 0.5 <= problem.value <= best + 1e-6


def test_duals_agree_with_clarabels_where_the_matrix_is_not_symmetric():
    X, t = cp.Variable((3, 3)), cp.Variable()
    cost = np.array([[3, 1, 0], [1, 2, -1], [0, -1, 4]])
    constraints = [X >> np.triu(np.ones((3, 3))), cp.ExpCone(t, cp.Constant(1), X[0, 0]), X[1, 1] <= 9]
    problem = cp.Problem(cp.Minimize(cp.trace(cost @ X) - 8 * t), constraints)
    value = problem.solve(cp.CLARABEL)
    expected = [np.array(each.dual_value) for each in constraints]
    assert problem.solve(solver=Expcc()) == pytest.approx(value, rel=1e-7)
    for each, dual in zip(constraints, expected, strict=True):
        assert np.array(each.dual_value) == pytest.approx(dual, abs=5e-4)


def test_a_matrix_variable_has_its_entries_names(tmp_path):
    X = cp.Variable((2, 2), PSD=True, name="X")
    problem = cp.Problem(cp.Minimize(X[0, 0] + 4 * X[1, 1]), [X[0, 1] == 1])
    assert write(problem, tmp_path / "m.lp").exact
    peers.scip(tmp_path / "m.lp", tmp_path / "m.sol")
    assert "X(0,1)" in (tmp_path / "m.sol").read_text()
    load(problem, tmp_path / "m.sol")
    assert X.value == pytest.approx(np.array([[2, 1], [1, 0.5]]), abs=1e-2)


def test_a_hermitian_matrix():
    H, cost = cp.Variable((2, 2), hermitian=True), np.array([[1, 2j], [-2j, 1]])
    problem = cp.Problem(cp.Minimize(cp.real(cp.trace(cost @ H))), [H >> 0, cp.real(cp.trace(H)) == 1])
    assert problem.solve(solver=Expcc()) == pytest.approx(-1, rel=1e-6)


def test_a_conflict_names_the_matrix():
    X = cp.Variable((3, 3), symmetric=True)
    problem = cp.Problem(cp.Minimize(0), [X[2, 2] <= 5, X >> 0, X[0, 1] >= 2, X[0, 0] + X[1, 1] <= 3])
    problem.solve(solver=Expcc())
    members = problem.solver_stats.extra_stats.conflict.members
    assert sorted(member.where for member in members) == [f"constraints[{k}]" for k in (1, 2, 3)]


def test_an_optimum_of_zero_has_duals():
    X = cp.Variable((2, 2), symmetric=True)
    problem = cp.Problem(cp.Minimize(X[0, 0]), [X >> 0])
    assert problem.solve(solver=Expcc()) == 0
    assert problem.constraints[0].dual_value == pytest.approx(np.diag([1, 0]), abs=1e-4)


def test_a_large_matrix_is_refused():
    with pytest.raises(expcc.LimitError, match="order 101"):
        cp.Problem(cp.Minimize(cp.trace(cp.Variable((101, 101), PSD=True)))).solve(solver=Expcc())
