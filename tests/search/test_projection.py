"""Cuts of summed losses that stand in rows, against enumeration."""

import cvxpy as cp
import numpy as np
import pytest

import expcc
from benchmarks.rescaling import rescaled
from expcc.search import strategies
from expcc.search.strategies.summed_cuts import TITLE
from tests.helpers import ROOT, assert_right
from tests.selections import enumerated, selection, written

CLARABEL = 2e-6  # of the optimum: the enumeration's own accuracy


@pytest.fixture(autouse=True)
def without_the_newton_tree(monkeypatch):
    monkeypatch.setattr(strategies, "STRATEGIES", strategies.STRATEGIES[1:])


@pytest.mark.parametrize(
    ("loss", "link"),
    [("logistic", "abs"), ("huber", "alias"), ("growth", "two rows")],
)
def test_a_loss_in_a_row_in_any_units(loss, link):
    model = written(*selection(np.random.default_rng(3), loss, link, "none", is_row=True))
    changed, factor, _ = rescaled(model, 1e4, seed=0)
    result = expcc.solve(changed, solver="scip")
    assert_right(result, factor * enumerated(model), tolerance=CLARABEL)
    assert result.bound_by == f"{TITLE} on SCIP"


def test_perspectives_that_share_their_scale():
    result = expcc.solve(ROOT / "benchmarks" / "families" / "evar_lots.cbf.gz", solver="scip")
    assert_right(result, 8884.9638, maximize=True)
    assert result.bound_by == f"{TITLE} on SCIP"


def test_a_loss_in_the_objective_and_another_in_a_row():
    """Whole doses from five beams: few tumour cells survive, and the harm to the organs is capped."""
    random, doses = np.random.default_rng(0), cp.Variable(5, integer=True)
    tumour, organs = random.gamma(1, 0.2, (2, 40, 5))
    rows = [cp.sum(cp.logistic(organs @ doses - 2)) <= 30, doses >= 0, doses <= 5]
    model = written(cp.sum(cp.exp(-tumour @ doses)), rows)
    every = np.indices([6] * 5).reshape(5, -1).T
    is_safe = np.logaddexp(0, every @ organs.T - 2).sum(axis=1) <= 30
    result = expcc.solve(model, solver="scip")
    assert_right(result, np.exp(-every[is_safe] @ tumour.T).sum(axis=1).min())
    assert result.bound_by == f"{TITLE} on SCIP"
