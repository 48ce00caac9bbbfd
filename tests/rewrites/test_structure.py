"""Each reformulation keeps the value of every integer point, which Clarabel finds on the model as written."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import expcc
import expcc.cvxpy
from benchmarks.rescaling import rescaled
from expcc.rewrites.presolve import fix_integers
from expcc.rewrites.structure import reformulate


def as_model(problem, folder):
    expcc.cvxpy.write(problem, folder / "model.cbf")
    return expcc.read(folder / "model.cbf")


def counts(random):
    n = cp.Variable(2, integer=True)
    cost = cp.exp(-0.7 * n[0]) - cp.log(2 * n[0] + 3 * n[1]) - cp.entr(n[1]) / 3 + random.uniform(0, 1, 2) @ n
    return cost, [n >= 0, n <= 3]


def scores(random):
    n, signs = cp.Variable(2, integer=True), random.integers(-1, 2, (12, 2))
    return cp.sum(cp.logistic(signs @ n + 0.5)), [n >= -1, n <= 2]


def sizes(random):
    b = cp.Variable((2, 2), boolean=True)
    logs = b @ np.log([1, random.uniform(5, 9)])
    return cp.exp(logs[0] - logs[1]) + cp.exp(logs[1]) / 4, [cp.sum(b[0]) == 1, cp.sum(b[1]) <= 1]


def patrols(random):
    b = cp.Variable(4, boolean=True)
    return 2 * cp.exp(-random.uniform(1, 2, 4) @ b) + cp.sum(b), []


def plants(random):
    b, x, sold = cp.Variable(2, boolean=True), cp.Variable(2), cp.Variable(2)
    rows = [x >= 0, x <= 9 * b, sold >= 0, sold <= 5 * b, sold <= cp.log(1 + x) + 70 * (1 - b)]
    return cp.sum(b) + cp.sum(x) - random.uniform(3, 6, 2) @ sold, rows


def generators(random):
    b, x = cp.Variable(3, boolean=True), cp.Variable(3)
    return cp.sum_squares(x) + random.uniform(1, 3, 3) @ b, [x >= 0, x <= 9 * b, cp.sum(x) >= 4]


def campaigns(random):
    b, x = cp.Variable(3, boolean=True), cp.Variable(3)
    gains = cp.sqrt(x[0]) + cp.power(x[1], 1 / 3) + cp.geo_mean(cp.hstack([x[2], 2]), [3, 1])
    return random.uniform(0.3, 1, 3) @ b - gains, [x >= 0, x <= 9 * b, cp.sum(x) <= 9]


def reactors(random):
    b, feed, made = cp.Variable(3, boolean=True), cp.Variable(), cp.Variable()
    losses = made - np.sort(random.uniform(0.3, 1, 3)) * feed
    rows = [
        cp.sum(b) == 1,
        feed >= 0,
        feed <= 9,
        made >= 0,
        made <= 9,
        losses <= 20 * (1 - b),
        -losses <= 20 * (1 - b),
    ]
    return np.arange(3) @ b + feed - 9 * cp.log(1 + made), rows


def relaxation(model):
    return model.sign * expcc.solve(model.relaxed(), gap=1e-7).objective


@pytest.mark.parametrize(
    ("family", "finding"),
    [
        (counts, "3 functions on a lattice"),
        (scores, "merged with an equal one"),
        (sizes, "2 functions set by one or two choices"),
        (patrols, "a sum of binaries"),
        (plants, "2 functions that a binary switches off"),
        (campaigns, "3 functions that a binary switches off"),
        (reactors, "1 choice among equations"),
        (generators, "3 functions that a binary switches off"),
    ],
)
def test_integer_points_keep_their_values_and_the_relaxation_tightens(family, finding, tmp_path):
    cost, rows = family(np.random.default_rng(0))
    model = rescaled(as_model(cp.Problem(cp.Minimize(cost), rows), tmp_path), 1e4, seed=1)[0]
    found = reformulate(model)
    after, columns = found.rewrite.model, np.flatnonzero(model.integer)
    assert any(finding in line for line in found.findings)
    values, point = [], np.zeros(after.width)
    for whole in itertools.product(*(np.arange(after.lower[j], after.upper[j] + 1) for j in columns)):
        point[columns] = whole
        old, new = (expcc.solve(fix_integers(m, point).relaxed(), gap=1e-7) for m in (model, after))
        assert (old.x is None) == (new.x is None)
        if old.x is not None:
            values.append(old.objective)
            assert new.objective == pytest.approx(
                old.objective, rel=1e-6, abs=1e-7 * abs(model.cost @ new.x[: model.width]) + 1e-12
            )
            assert expcc.check(model, found.rewrite.back(new.x)).feasible
            assert expcc.check(after, found.rewrite.forth(old.x)).feasible
    assert (
        relaxation(model) + 1e-4 * abs(min(values))
        < relaxation(after)
        <= min(values) + 1e-6 * abs(min(values))
    )


def test_a_value_that_a_row_holds_up_is_not_merged(tmp_path):
    n, t = cp.Variable(integer=True), cp.Variable(2)
    rows = [n >= 0, n <= 100, t[0] >= cp.exp(n), t[1] >= cp.exp(n), t[0] + n >= 5]
    found = reformulate(as_model(cp.Problem(cp.Minimize(cp.sum(t)), rows), tmp_path))
    assert expcc.solve(found.rewrite.model).objective == pytest.approx(6)
