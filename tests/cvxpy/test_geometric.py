import cvxpy as cp
import numpy as np
import pytest

import expcc
from expcc.cvxpy import Expcc


def whole(shape=(), **attributes):
    return cp.Variable(shape, pos=True, integer=True, **attributes)


@pytest.mark.parametrize("unit", [1e-9, 0.25, 1, 1e12])
def test_the_statistics_are_the_objectives_own(unit):
    w, d, h = (cp.Variable(pos=True) for _ in range(3))
    area = w * d + 2 * w * h + 2 * d * h <= 12
    problem = cp.Problem(cp.Maximize(unit * w * d * h), [area])
    assert problem.solve(solver=Expcc(), gp=True) == pytest.approx(4 * unit, rel=1e-6, abs=0)
    result = problem.solver_stats.extra_stats
    assert (result.objective, result.bound) == pytest.approx((4 * unit,) * 2, rel=1e-6, abs=0)
    assert problem.status == cp.OPTIMAL and result.history[-1].objective == result.objective
    assert area.dual_value == pytest.approx(1.5, rel=1e-4)  # d log(volume) / d log(area)


def test_integers_are_kept():
    x, y = whole(), whole()
    problem = cp.Problem(cp.Maximize(x * y), [x + 2 * y <= 11])
    assert problem.solve(solver=Expcc(), gp=True) == pytest.approx(15, rel=1e-12)
    assert (int(x.value), int(y.value), problem.status) == (5, 3, cp.OPTIMAL)


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(6))
def test_integers_with_no_stated_limit_against_enumeration(seed):
    random = np.random.default_rng(seed)
    a, b, unit = random.uniform(1, 3, 2), random.uniform(20, 900, 2), 10.0 ** random.integers(-9, 9)
    x, u = whole(2), cp.Variable(pos=True)
    cost = a @ x + b[0] / (x[0] * x[1] ** 0.5) + u + b[1] / (u * x[1])
    problem = cp.Problem(cp.Minimize(unit * cost), [x[0] <= 1.3 * x[1]])
    i, j = np.meshgrid(np.arange(1, 200), np.arange(1, 200))
    costs = a[0] * i + a[1] * j + b[0] / (i * j**0.5) + 2 * np.sqrt(b[1] / j)
    best = unit * costs[i <= 1.3 * j].min()
    assert problem.solve(solver=Expcc(), gp=True) == pytest.approx(best, rel=1e-4, abs=0)
    result = problem.solver_stats.extra_stats
    assert problem.status == cp.OPTIMAL and best * (1 - 1e-4) <= result.bound <= best * (1 + 1e-7)
    assert x.value == pytest.approx(np.round(x.value), rel=1e-14)


def test_each_entry_of_a_matrix_keeps_its_bounds():
    tops = np.array([[1.5, 2.5, 3.5], [4.5, 5.5, 6.5]])
    x = whole((2, 3))
    cp.Problem(cp.Maximize(cp.prod(x)), [x <= tops]).solve(solver=Expcc(), gp=True)
    assert x.value.astype(int).tolist() == np.floor(tops).tolist()
    y = cp.Variable((2, 3), pos=True, bounds=[np.ones((2, 3)), tops])
    cp.Problem(cp.Maximize(cp.prod(y)), [y <= 100]).solve(solver=Expcc(), gp=True)
    assert y.value == pytest.approx(tops, rel=1e-6)


def test_no_whole_number_fits_or_too_many_do():
    x = whole(name="gears")
    for constraints in ([x >= 2.2, x <= 2.8], [x <= 0.5]):
        (problem := cp.Problem(cp.Minimize(x), constraints)).solve(solver=Expcc(), gp=True)
        assert problem.status == cp.INFEASIBLE
    with pytest.raises(expcc.LimitError, match="gears has no upper limit"):
        cp.Problem(cp.Maximize(x)).solve(solver=Expcc(), gp=True)
