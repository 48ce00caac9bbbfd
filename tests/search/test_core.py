"""Prices and a core, on separable models whose optimum a dynamic program gives."""

import cvxpy as cp
import numpy as np
import pytest

import expcc
from benchmarks.rescaling import rescaled
from expcc.search.strategies.core import TITLE
from expcc.smooth import separable
from tests.helpers import assert_right
from tests.selections import written

COUNT, MOST = 300, 6
TERMS = {
    "exp": (lambda n, r: cp.exp(-cp.multiply(r, n)), lambda n, r: np.exp(-r * n)),
    "reciprocal": (lambda n, r: cp.inv_pos(r + n), lambda n, r: 1 / (r + n)),
    "log": (lambda n, r: -cp.log(r + n), lambda n, r: -np.log(r + n)),
    "square": (lambda n, r: cp.square(n - 7 * r), lambda n, r: (n - 7 * r) ** 2),
}


@pytest.fixture(autouse=True)
def small_models_too(monkeypatch):
    monkeypatch.setattr(separable, "_FEWEST_INTEGERS", COUNT)


def allocation(name):
    """The variable, the loss, the spending, and the least loss for each exact sum spent."""
    random, (stated, evaluated) = np.random.default_rng(0), TERMS[name]
    worth, rate, prices = (
        random.uniform(1, 9, COUNT),
        random.uniform(0.2, 1, COUNT),
        random.integers(1, 10, COUNT),
    )
    least, n = np.append(0.0, np.full(MOST * prices.sum(), np.inf)), cp.Variable(COUNT, integer=True)
    for w, r, price in zip(worth, rate, prices, strict=True):
        least = np.min([np.roll(least, k * price) + w * evaluated(k, r) for k in range(MOST + 1)], axis=0)
    return n, worth @ stated(n, rate), prices @ n, least


@pytest.mark.sampled
@pytest.mark.parametrize("gap", [1e-4, 1e-8])
@pytest.mark.parametrize("name", TERMS)
def test_a_budget(name, gap):
    n, loss, spent, least = allocation(name)
    model, factor, _ = rescaled(written(loss, [n >= 0, n <= MOST, spent <= 2501]), 1e3, seed=0)
    result = expcc.solve(model, solver="scip", gap=gap)
    assert_right(result, factor * least[:2502].min())
    assert result.bound_by.startswith(TITLE) and result.gap <= gap


@pytest.mark.sweep
def test_an_equation():
    n, loss, spent, least = allocation("square")
    result = expcc.solve(written(loss, [n >= 0, n <= MOST, spent == 7001]), solver="highs")
    assert_right(result, least[7001])
    assert result.bound_by.startswith(TITLE)


@pytest.mark.parametrize("fee", [0.01, 0.5])
def test_a_budget_that_can_be_overdrawn_without_limit(fee):
    (n, loss, spent, least), over = allocation("exp"), cp.Variable(nonneg=True)
    result = expcc.solve(written(loss + fee * over, [n >= 0, n <= MOST, spent <= 2501 + over]), solver="scip")
    assert_right(result, (least + fee * np.maximum(np.arange(len(least)) - 2501, 0)).min())
    assert result.bound_by.startswith(TITLE)


def test_the_loss_in_a_row():
    n, loss, spent, least = allocation("exp")
    result = expcc.solve(written(spent, [n >= 0, n <= MOST, loss <= 500]), solver="scip")
    assert_right(result, np.argmax(least <= 500))
    assert "found 300 separable variables under 1 row" in result.notes


def test_a_budget_that_nothing_meets():
    n, loss, spent, _ = allocation("exp")
    assert_right(
        expcc.solve(written(spent, [n >= 0, n <= MOST, spent <= 99, loss <= 500]), solver="scip"),
        "infeasible",
    )
