"""No bound passes an optimum that lies far away, behind a flat slope. No change of basis helps here."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

import expcc
from expcc.analysis.bounds import propagate
from expcc.continuous.lagrangian import price
from expcc.continuous.sqp import first_iterate, step
from expcc.smooth.recognition import smooth_form
from expcc.smooth.selection import selection
from expcc.smooth.separable import Separable
from expcc.solvers import SOLVERS
from expcc.solvers.base import Request, Settings
from tests.selections import written

COUNT = 100
LOSSES = {
    "logistic": (lambda a, y: cp.logistic(-cp.multiply(y, a)), lambda a, y: np.logaddexp(0, -y * a)),
    "squares": (lambda a, y: cp.square(a - y), lambda a, y: (a - y) ** 2),
    "Poisson": (lambda a, y: cp.exp(a) - cp.multiply(2 + y, a), lambda a, y: np.exp(a) - (2 + y) * a),
}
# Each spans the cubics in t, which is between -1 and 1.
BASES = {
    "centered": lambda t: np.vander(t, 4),
    "years": lambda t: np.vander((2019 + 5 * t) / 2019, 4),
    "twins": lambda t: np.column_stack([np.vander(t, 3), t + 1e-9 * t**3]),
}


def regression(loss, basis, limit=None):
    """The model, and its optimum as SciPy finds it in the centered basis."""
    random, (stated, evaluated), w = np.random.default_rng(5), LOSSES[loss], cp.Variable(4)
    t = random.integers(-5, 6, COUNT) / 5
    labels = np.sign(8 * t**3 - 6 * t + random.logistic(size=COUNT))
    t, labels = np.append(t, -t), np.append(labels, -labels)  # so that no square calls for large coefficients
    best = optimize.minimize(lambda w: evaluated(np.vander(t, 4) @ w, labels).sum(), np.zeros(4))
    rows = [w >= -limit, w <= limit] if limit else []
    return written(cp.sum(stated(BASES[basis](t) @ w, labels)), rows), best.fun


def newtons_bound(model, steps=20):
    form, bounds = selection(smooth_form(model)), []
    at = first_iterate(form, np.zeros(len(form.integer)))
    with np.errstate(all="ignore"):
        for _ in range(steps):
            bounds.append((priced := price(form, at, form.box)).bound)
            at = step(form, at, priced, form.box).iterate
    return max(bounds)


def clarabels_bound(model):
    return SOLVERS["clarabel"].solve(model, Settings(), Request()).bound


@pytest.mark.parametrize("bound", [newtons_bound, clarabels_bound])
@pytest.mark.parametrize("loss", LOSSES)
def test_free_coefficients_leave_the_bound_tight(loss, bound):
    model, optimum = regression(loss, "centered")
    assert bound(model) == pytest.approx(optimum, rel=1e-7)


@pytest.mark.parametrize("bound", [newtons_bound, clarabels_bound])
@pytest.mark.parametrize(("basis", "limit"), [("years", None), ("twins", None), ("twins", 1e12)])
@pytest.mark.parametrize("loss", LOSSES)
def test_nearly_collinear_columns_give_no_false_bound(loss, basis, limit, bound):
    model, optimum = regression(loss, basis, limit)
    assert bound(model) <= optimum + 1e-6 * abs(optimum)


@pytest.mark.parametrize("cost", [1e-9, 1e-12])
def test_a_logarithm_that_a_tiny_cost_stops(cost):
    x = cp.Variable()
    assert clarabels_bound(written(cost * x - cp.log(x), [])) <= 1 + np.log(cost) + 1e-6


def test_two_rows_that_meet_far_away():
    slant = 1e-11
    model = expcc.build([0, -1], [[slant, -1], [0, -1]], [0, 1], [("L+", 2)])  # y <= slant x, and y <= 1
    assert clarabels_bound(model) <= -1 + 1e-6


@pytest.mark.parametrize(("miss", "expected"), [(0.0, 2 * 4 - 1), (1e-9, -np.inf)])
def test_a_price_above_that_of_an_endless_supply_gives_no_bound(miss, expected):
    n, bought = cp.Variable(integer=True), cp.Variable()
    form = smooth_form(
        written(cp.square(n) + 2 * bought, [n >= 0, n <= 3, n + bought >= 4, bought >= 2 * n - 9])
    )
    separable = Separable.of(form, propagate(form.straight))
    prices = np.append(1.0, (2 + miss) * (separable.linear.constant[1:] == 4))
    assert separable.lagrangian(prices).least(np.zeros(form.linear.width))[0] == pytest.approx(expected)


@pytest.mark.parametrize("span", [5, 10, 20])
def test_large_coefficients_that_cancel_excuse_no_slope(span):
    t, w = np.linspace(-1, 1, 41), cp.Variable(4)
    exact_fit = written(cp.sum_squares(np.vander(1 + span * t / 2019, 4) @ w - (t**3 + t**2)), [])
    assert newtons_bound(exact_fit, steps=60) <= 1e-6
