"""Small random models against enumeration of their integers, with each term in closed form."""

import itertools

import numpy as np
import pytest
from scipy.special import xlogy

import expcc
from tests.helpers import assert_never_wrong, assert_right

N = 4
POINTS = np.array(list(itertools.product(range(4), repeat=N)), dtype=float)


def random_model(seed, scale=1.0, zero_optimum=False):
    """min of a linear part, exp(a x), -log(1 + b x), (c x) log(c x), x0 exp(d x/x0) and |(e x, f x, 1)|."""
    random = np.random.default_rng(seed)
    linear, a, d, e, f = random.normal(size=(5, N)) * [[2], [0.7], [0.5], [1], [1]]
    (b, c), rows = random.random((2, N)).round(1), random.integers(-3, 4, (2, N))
    shift, weights = random.integers(-6, 6, 2) + 0.5, random.uniform(0.2, 3, 5)
    x0, t = POINTS[:, 0], np.eye(N + 5)[N:]
    with np.errstate(all="ignore"):
        on_off = np.where(x0 > 0, x0 * np.exp(POINTS @ d / x0), np.where(POINTS @ d <= 0, 0, np.inf))
    norm = np.sqrt((POINTS @ e) ** 2 + (POINTS @ f) ** 2 + 1)
    terms = [np.exp(POINTS @ a), -np.log1p(POINTS @ b), xlogy(POINTS @ c, POINTS @ c), on_off, norm]
    values = np.where((POINTS @ rows.T + shift >= 0).all(axis=1), POINTS @ linear + weights @ terms, np.inf)

    def x(coefficients):
        return np.append(coefficients, np.zeros(5))

    none = x(np.zeros(N))
    entries = [
        *((x(row), constant) for row, constant in zip(rows, shift, strict=True)),
        *[(t[0], 0), (none, 1), (x(a), 0)],
        *[(x(b), 1), (none, 1), (-t[1], 0)],
        *[(none, 1), (x(c), 0), (-t[2], 0)],
        *[(t[3], 0), (x(np.eye(N)[0]), 0), (x(d), 0)],
        *[(t[4], 0), (x(e), 0), (x(f), 0), (none, 1)],
    ]
    constant = -values.min() if zero_optimum and values.min() < np.inf else 0.0
    model = expcc.build(
        scale * np.append(linear, weights),
        *map(np.array, zip(*entries, strict=True)),
        [("L+", 2), *[("EXP", 3)] * 4, ("Q", 4)],
        integers=range(N),
        lower=np.repeat([0, -np.inf], [N, 5]),
        upper=np.repeat([3, np.inf], [N, 5]),
        constant=scale * constant,
        maximize=scale < 0,
    )
    return model, scale * (values.min() + constant) if values.min() < np.inf else "infeasible"


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(40))
def test_the_default_at_any_scale(seed):
    scale, solver = (1.0, -1e-7, 1e7, 1e-7, -1.0)[seed % 5], ("scip", "highs", "gurobi")[seed % 3]
    model, optimum = random_model(seed, scale)
    assert_right(expcc.solve(model, solver=solver), optimum, model.maximize, tolerance=1e-5)


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(40, 52))
def test_the_papers_algorithms(seed):
    model, optimum = random_model(seed)
    for method in ("cutting-plane", "branch-and-cut"):
        assert_right(
            expcc.solve(model, method=method, solver=("scip", "gurobi")[seed % 2]), optimum, tolerance=1e-5
        )
    assert_never_wrong(expcc.solve(model, eps=1e-3), optimum, tolerance=1e-5)


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(52, 60))
def test_an_optimum_of_zero(seed):
    model, optimum = random_model(seed, zero_optimum=True)
    result = expcc.solve(model, solver="scip")
    assert result.status == ("infeasible" if optimum == "infeasible" else "optimal")
    assert result.objective is None or abs(result.objective) < 1e-6
