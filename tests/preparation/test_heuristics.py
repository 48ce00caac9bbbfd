"""The heuristics that go on until there is a point."""

import cvxpy as cp
import numpy as np
import pytest

import expcc
from expcc.preparation.chain import Recipe
from expcc.preparation.heuristics import find_first_point, fixing, pump
from expcc.preparation.incumbent import Incumbent
from expcc.preparation.subproblems import Subproblems
from expcc.runtime.clock import Clock
from expcc.search.strategies import outer_approximation
from tests.selections import written


def pipes(most=1):
    """Nine of 45 pipes must carry water between ten towns, at the least friction. Rounding lays too few."""
    random, (tail, head) = np.random.default_rng(0), np.triu_indices(10, 1)
    laid = cp.Variable(45, integer=True)
    flow, friction, demand = cp.Variable(45), cp.Variable(45), random.normal(size=10)
    balance = (np.eye(10)[:, head] - np.eye(10)[:, tail]) @ flow == demand - demand.mean()
    rows = [
        balance,
        cp.sum(laid) <= 9,
        laid <= most,
        cp.SOC(laid + friction, cp.vstack([laid - friction, 2 * flow])),
    ]
    return written(random.uniform(1, 1.2, 45) @ friction, rows)


def orchard(most):
    """Ten trees of the best 40 clones, but not too near of kin."""
    random, n = np.random.default_rng(0), cp.Variable(40, integer=True)
    genes = random.normal(size=(12, 40)) + 0.5
    rows = [n >= 0, n <= most, cp.sum(n) == 10, cp.norm(genes @ n) <= 14]
    return written(-genes.sum(axis=0) @ n, rows)


@pytest.mark.sampled
@pytest.mark.parametrize("most", [1, 3])
@pytest.mark.parametrize(("heuristic", "family"), [(fixing, pipes), (pump, orchard)])
def test_a_point_is_found_where_rounding_finds_none(heuristic, family, most):
    model = family(most)
    work = Subproblems(known := Incumbent(model, 1e-4), Recipe(False, True), Clock())
    find_first_point(work, relaxed := work.relax(work.clock).point)
    assert known.point is None
    for _ in heuristic.steps(work, relaxed):
        if known.point is not None:
            break
    assert expcc.check(model, known.point).feasible


def test_they_have_turns_while_the_solver_has_no_point(monkeypatch):
    def without_luck(search):
        search.host(1e4, expcc.solvers.SOLVERS["scip"])

    monkeypatch.setattr(outer_approximation, "run", without_luck)
    assert expcc.solve(pipes(), solver="scip", solver_options={"limits/nodes": 1}).x is not None
