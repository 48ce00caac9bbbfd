"""Seeded random models with eight integers or more, which is where the work on the search begins.

Each takes a loss, a place for it, a penalty, a way to switch and a budget at random. The truth is Clarabel's
best over all integer points of the model as CVXPY writes it.
"""

import itertools
import tempfile
import warnings
from functools import cache
from pathlib import Path

import cvxpy as cp
import numpy as np

from tests.conic import Conic
from tests.rewrites.families import as_model

COUNT, SAMPLES = 8, 30


def _one_sided_huber(a, y, rows):
    over = cp.Variable(len(y), nonneg=True)
    return cp.sum_squares(a - y - over) + 1.5 * cp.sum(over)


def _entropic_risk(a, y, rows):
    level, scale, terms = cp.Variable(), cp.Variable(), cp.Variable(len(y))
    rows += [cp.ExpCone(y - a - level, scale * np.ones(len(y)), terms), cp.sum(terms) <= len(y) * scale]
    return 10 * (level + 2 * scale)


LOSSES = {
    "squares": lambda a, y, rows: cp.sum_squares(a - y),
    "each square": lambda a, y, rows: cp.sum(cp.square(a - y)),
    "norm": lambda a, y, rows: 5 * cp.norm(a - y),
    "huber": lambda a, y, rows: cp.sum(cp.huber(a - y, 0.8)),
    "one-sided huber": _one_sided_huber,
    "logistic": lambda a, y, rows: cp.sum(cp.logistic(-cp.multiply(np.sign(y), a))),
    "poisson": lambda a, y, rows: cp.sum(cp.exp(a / 2)) - np.round(np.exp(y / 2)) @ a / 2,
    "log-sum-exp": lambda a, y, rows: cp.sum(cp.log_sum_exp(cp.reshape(y - a, (-1, 3), "C"), axis=1)),
    "growth": lambda a, y, rows: -9 * cp.sum(cp.log(1 + cp.multiply(np.sign(y), a) / 4)),
    "entropy": lambda a, y, rows: -9 * cp.sum(cp.entr(0.4 + (a - y) / 40)),
    "waiting": lambda a, y, rows: 9 * cp.sum(cp.inv_pos(3 + cp.multiply(np.sign(y), a))),
    "roots": lambda a, y, rows: -5 * cp.sum(cp.sqrt(3 + cp.multiply(np.sign(y), a))),
    "quotient": lambda a, y, rows: cp.quad_over_lin(a - y, 2 + cp.sum(a) / 100),
    "entropic risk": _entropic_risk,
}


def _by_alias(w, on):
    copy = cp.Variable(COUNT)
    return [copy <= 3 * w, copy >= 3 * w, copy <= 6 * on, -copy <= 6 * on]


def _by_parts(w, on):
    up, down = cp.Variable(COUNT, nonneg=True), cp.Variable(COUNT, nonneg=True)
    return [w == up - down, up + down <= 2 * on]


LINKS = {
    "two rows": lambda w, on: [w <= 2 * on, w >= -2 * on],
    "abs": lambda w, on: [cp.abs(w) <= 2 * on],
    "threshold": lambda w, on: [w <= 1.5 * on, w >= 0.2 * on],
    "alias": _by_alias,
    "parts": _by_parts,
}
PENALTIES = {
    "none": lambda w: 0,
    "ridge": lambda w: 2 * cp.sum_squares(w),
    "lasso": lambda w: cp.norm1(w),
    "both": lambda w: cp.sum(cp.square(w - 0.1)) + 0.5 * cp.norm1(w),
}


def selection(random, loss, link, penalty, is_row=False, is_flipped=False):
    """At most a few of the coefficients w are not 0."""
    features = random.normal(size=(SAMPLES, COUNT)) + 0.6 * random.normal(size=(SAMPLES, 1))
    y = features @ (random.normal(size=COUNT) * (random.random(COUNT) < 0.6)) / 2 + random.normal(
        size=SAMPLES
    )
    w, binary = cp.Variable(COUNT), cp.Variable(COUNT, boolean=True)
    on = 1 - binary if is_flipped else binary
    rows = LINKS[link](w, on)
    rows += [[cp.sum(on) <= 3], [random.integers(2, 6, COUNT) @ on <= 9], [cp.sum(on) == 2]][
        random.integers(3)
    ]
    rows += [[], [], [cp.sum(w) == 1], [cp.norm1(w) <= 1.2], [on[0] + on[1] <= 1, on[2] <= on[3]]][
        random.integers(5)
    ]
    offset = (
        cp.Variable() if loss in ("squares", "huber", "logistic", "poisson") and random.random() < 0.5 else 0
    )
    own = []
    total = LOSSES[loss](features @ w + offset, y, own) + PENALTIES[penalty](w)
    rows += own
    if not is_row:
        return total + random.choice([0, 1]) * random.uniform(0.2, 2, COUNT) @ on, rows
    at_zero = cp.Problem(cp.Minimize(total), [w == 0, *own]).solve(solver="CLARABEL")
    return random.uniform(1, 2, COUNT) @ on + random.normal(size=COUNT) @ w / 4, [
        *rows,
        total <= at_zero - random.uniform(0.02, 0.25) * max(abs(at_zero), 5),
    ]


def counts(random, loss):
    """The coefficients are whole numbers themselves."""
    features, y = random.normal(size=(SAMPLES, COUNT)) / 2, random.normal(size=SAMPLES)
    n, rows = cp.Variable(COUNT, integer=True), []
    total = LOSSES[loss](features @ n, y, rows)
    return total, [*rows, n >= np.array([-2] + [0] * 7), n <= np.array([1, 2] + [1] * 6), cp.sum(n) <= 1]


def coverage(random):
    """Few strong sites for each zone, so that submodular cuts bite."""
    b, reach = cp.Variable(COUNT, boolean=True), 6 * random.random((12, COUNT)) ** 6
    a, worth = reach @ b, random.uniform(1, 3, 12)
    terms = [cp.exp(-a), cp.inv_pos(1 + a), -cp.log(1 + a), -cp.sqrt(a), cp.square(a - 2), cp.logistic(1 - a)]
    return worth @ terms[random.integers(len(terms))], [random.integers(2, 5, COUNT) @ b <= 8]


def pooling(random):
    """Each order goes to one of two depots, whose risks add under a root."""
    b, spread, spare = cp.Variable(COUNT, boolean=True), random.uniform(1, 4, COUNT), cp.Variable()
    first, second = (
        cp.multiply(spread, b),
        cp.hstack([cp.multiply(spread, 1 - b), 1, spare][: random.integers(1, 4)]),
    )
    return cp.norm(first) + cp.norm(second) + random.normal(size=COUNT) @ b / 2 + cp.square(spare - 1), []


def draw(seed):
    random = np.random.default_rng(seed)
    loss, link, penalty = (random.choice(list(table)) for table in (LOSSES, LINKS, PENALTIES))
    kind = random.choice(
        ["objective", "row", "counts", "coverage", "pooling"], p=[0.4, 0.25, 0.15, 0.12, 0.08]
    )
    if kind in ("objective", "row"):
        return selection(random, loss, link, penalty, kind == "row", random.random() < 0.25)
    return (
        counts(random, loss)
        if kind == "counts"
        else coverage(random)
        if kind == "coverage"
        else pooling(random)
    )


def written(cost, rows):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return as_model(cost, rows, Path(folder))


def enumerated(model):
    """The optimum, or "infeasible"; None if Clarabel cannot tell for some integers."""
    conic, rows = Conic(model, model.integer), model.rows[~model.rows.body.has(~model.integer)]
    values = []
    ranges = [range(-2, 3) if k < 2 else (0, 1) for k in range(model.integer.sum())]
    matrix = rows.body.wide(model.width)[:, model.integer].toarray()
    for whole in map(np.array, itertools.product(*ranges)):
        is_inside = ((model.lower[model.integer] <= whole) & (whole <= model.upper[model.integer])).all()
        if is_inside and (rows.excess(matrix @ whole + rows.body.constant) <= 0).all():
            values.append(conic.best(1.0 * whole)[0])
    return None if None in values else "infeasible" if min(values, default=np.inf) == np.inf else min(values)


@cache
def example(seed):
    model = written(*draw(seed))
    return model, enumerated(model)
