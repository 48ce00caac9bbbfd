import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

import expcc
from expcc.continuous.solve import solve_continuous
from expcc.families import paper as families
from expcc.options import Options
from expcc.preparation.dive import dive, nearest_first
from expcc.preparation.heuristics import switches
from expcc.runtime.clock import Clock
from expcc.runtime.context import Context
from expcc.search.state import SearchState


def test_the_dive_finds_the_planted_features():
    random = np.random.default_rng(0)
    features = random.normal(size=(60, 8))
    labels = (features[:, 2] - features[:, 5] + 0.5 * random.normal(size=60) > 0).astype(float)
    search = SearchState(families.logistic(features, labels, k=2), Context(Options(), Clock()))
    switches.run(search, solve_continuous(search.model, search.clock, 1e-4).point)

    def loss(theta, pair):
        return (
            np.logaddexp(0, (1 - 2 * labels) * (features[:, pair] @ theta)).mean() + 0.01 * abs(theta).sum()
        )

    fits = (
        minimize(loss, [0.1, 0.1], (pair,), "Nelder-Mead").fun for pair in itertools.combinations(range(8), 2)
    )
    assert search.ledger.value == pytest.approx(min(fits), rel=1e-6)


def test_a_dive_rounds_the_other_way_where_the_nearest_value_has_no_point():
    """min exp(n) with n >= 2.3, which two rows on free variables hide from the bounds."""
    A = [[0, 0, 0, 1], [0, 0, 0, 0], [1, 0, 0, 0], [10, -1, -1, 0], [0, 1, 1, 0]]
    model = expcc.build([0, 0, 0, 1], A, [0, 1, 0, -21, -2], [("EXP", 3), ("L+", 2)], integers=[0])
    search = SearchState(model, Context(Options(), Clock()))
    search.offer(dive(search, search.model, search.relax(search.clock), nearest_first, search.clock))
    assert search.ledger.value == pytest.approx(np.exp(3), rel=1e-6)
