"""Grids and the split of an error budget, against plain sets and a general optimiser."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from expcc.cuts.grid import Grid
from expcc.cuts.placement import split_budget

PAIRS = st.sets(st.tuples(st.integers(0, 3), st.integers(-4, 4)))


def grid_of(pairs):
    cone, point = np.array(list(pairs), dtype=int).reshape(-1, 2).T
    return Grid.of(cone, 1.0 * point)


def listed(grid):
    return list(zip(grid.cone.tolist(), grid.point.tolist(), strict=True))


@given(PAIRS, PAIRS)
def test_grids_are_sorted_sets(first, second):
    assert listed(grid_of(first) | grid_of(second)) == sorted(first | second)
    assert listed(grid_of(first) - grid_of(second)) == sorted(first - second)


@pytest.mark.parametrize("ceiling", [np.inf, 0.3])
def test_a_budget_is_split_for_the_fewest_tangents(ceiling):
    weights = np.array([0.2, 1.0, 3.0, 7.0])
    best = minimize(
        lambda errors: (errors**-0.5).sum(),
        np.full(4, 0.05),
        bounds=[(1e-3, ceiling)] * 4,
        constraints={"type": "ineq", "fun": lambda errors: 1 - weights @ errors},
        tol=1e-12,
    )
    errors = np.minimum(split_budget(weights, 1.0, min(ceiling, 1e9)), ceiling)
    assert errors == pytest.approx(best.x, rel=1e-4)
