"""One model of each field. `python -m tests.differential --semidefinite` makes a long run."""

import cvxpy as cp
import numpy as np
import pytest

from expcc.search import strategies
from expcc.search.branching import TITLE
from tests.by_cvxpy import result_of
from tests.differential.allowance import shortfalls
from tests.differential.plan import Plan
from tests.helpers import assert_right
from tests.semidefinite import models
from tests.semidefinite.judging import verdicts

DOUBTED = (models.d_optimal, models.calibration)  # their files are right, and come with a warning


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(len(models.FIELDS)), ids=lambda seed: models.FIELDS[seed].__name__)
def test_a_solve_agrees_with_enumeration(seed):
    assert shortfalls(verdicts(seed, Plan([("scip", "highs")[seed % 2]], has_files=False))) == []


@pytest.mark.parametrize("seed", range(len(models.FIELDS)), ids=lambda seed: models.FIELDS[seed].__name__)
@pytest.mark.sweep
def test_solves_and_files_agree_with_enumeration(seed):
    allowed = {("files", "doubted")} if models.FIELDS[seed] in DOUBTED else set()
    assert {(finding.group, finding.verdict) for finding in shortfalls(verdicts(seed))} <= allowed


@pytest.mark.parametrize("field", [models.d_optimal, models.truss, models.connectivity])
def test_outer_approximation_alone(monkeypatch, field):
    monkeypatch.setattr(strategies, "STRATEGIES", ("relaxation", "outer_approximation"))
    case = field(np.random.default_rng(1))
    result = result_of(case.problem, solver="scip")
    assert_right(result, case.optimum, maximize=case.sign < 0)
    assert result.bound_by == "outer approximation on SCIP"


def test_branching_proves_that_every_design_is_singular(monkeypatch):
    monkeypatch.setattr("expcc.search.strategies.conic_tree._ConicTree.head_start", -1e5)
    runs = cp.Variable(4, boolean=True)
    information = models.weighted(np.vander([0.0, 1, 3, 7], 3), runs)
    problem = cp.Problem(cp.Maximize(cp.log_det(information)), [sum(runs) <= 2])
    result = result_of(problem, solver="scip")
    assert (result.status, result.bound_by) == ("infeasible", TITLE)


def test_branching_closes_singular_designs_whose_value_is_only_noise(monkeypatch):
    monkeypatch.setattr("expcc.search.strategies.conic_tree._ConicTree.head_start", -1e5)
    case = models.e_optimal(np.random.default_rng(1253))
    assert_right(result_of(case.problem, solver="scip"), case.optimum, maximize=True)


@pytest.mark.parametrize("seed", [7710, 7721])
def test_a_point_whose_value_is_noise_does_not_blind_the_master(seed):
    case = models.e_optimal(np.random.default_rng(seed))
    assert_right(result_of(case.problem, solver="highs"), case.optimum, maximize=True)


def test_a_design_in_years():
    runs = cp.Variable(5, integer=True)
    information = models.weighted(np.vander([2000.0, 2005, 2010, 2015, 2020], 3), runs)
    problem = cp.Problem(cp.Maximize(cp.log_det(information)), [runs >= 0, cp.sum(runs) <= 6])
    vandermonde = 10 * 10 * 20  # the determinant of the ends and the middle, which get two runs each
    assert_right(result_of(problem, solver="scip"), np.log(2**3 * vandermonde**2), maximize=True)
