"""A small model for each exact rewrite, and ways to watch a rewrite or to break it."""

import itertools
import tempfile
from dataclasses import replace
from functools import cache
from inspect import isfunction
from pathlib import Path

import cvxpy as cp
import numpy as np

import expcc
import expcc.cvxpy
from expcc.model import Affine, Rows
from expcc.preparation import chain
from expcc.rewrites import structure
from expcc.rewrites.base import Rewrite
from expcc.rewrites.structure import STEPS
from tests.conic import Conic

# The first only calls the steps. The second is a symmetry of the cones, and has `test_shear`.
_NO_REWRITES = {"reformulate", "with_sheared_cones"}
REWRITES = [
    *STEPS,
    *(
        name
        for name, value in vars(chain).items()
        if isfunction(value) and value.__module__.startswith("expcc.rewrites") and name not in _NO_REWRITES
    ),
]


def as_model(cost, rows, folder):
    expcc.cvxpy.write(cp.Problem(cp.Minimize(cost), rows), folder / "model.cbf")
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
    cost = cp.sum_squares(x) + random.uniform(1, 3, 3) @ b + cp.exp((x[0] - x[1]) / 9)
    return cost, [x >= 0, x <= 9 * b, cp.sum(x) >= 4]


def queues(random):
    b, x = cp.Variable(2, boolean=True), cp.Variable(2)
    cost = 9 * cp.inv_pos(5 - x[0]) + cp.norm(cp.hstack([2 * x[1], 1])) + random.uniform(1, 2, 2) @ b
    return cost + cp.exp(-x[0]), [cp.abs(x) <= 4 * b, cp.sum(x) >= 1]


def adverts(random):
    b, x = cp.Variable(2, boolean=True), cp.Variable(2)
    gains = random.uniform(2, 3, 2) @ cp.sqrt(1 + x)
    return cp.sum(b) + 0.3 * cp.sum(x) - gains + cp.exp((x[0] - x[1]) / 9), [x >= 0, x <= 20 * b]


def alarms(random):
    b, x = cp.Variable(2, boolean=True), cp.Variable(2)
    return 3 * cp.sum(cp.logistic(1 - x)) + random.uniform(1, 2, 2) @ b + cp.sum(x) / 2, [x >= 0, x <= 9 * b]


def blends(random):
    b, x, mixing = cp.Variable(3, boolean=True), cp.Variable(3), np.eye(4, 3) + random.uniform(0, 0.4, (4, 3))
    cost = cp.sum_squares(mixing @ x - 1) + 0.5 * cp.sum(b) + cp.exp((x[0] - x[1]) / 9)
    return cost, [cp.abs(x) <= 9 * b]


def stocks(random):
    b, x = cp.Variable(3, boolean=True), cp.Variable()
    spread = cp.norm(cp.hstack([cp.multiply(random.uniform(2, 4, 3), b), x]))
    return spread + cp.exp(-x) - np.array([1, 1.6, 2]) @ b, []


def campaigns(random):
    b, x = cp.Variable(3, boolean=True), cp.Variable(3)
    gains = cp.sqrt(x[0]) + cp.power(x[1], 1 / 3) + cp.geo_mean(cp.hstack([x[2], 2]), [3, 1])
    return random.uniform(0.3, 1, 3) @ b - gains + cp.exp((x[0] - x[1]) / 9), [
        x >= 0,
        x <= 9 * b,
        cp.sum(x) <= 9,
    ]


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


def crews(random):
    n = cp.Variable(2, integer=True)
    return random.uniform(1, 2, 2) @ n - 0.01 * cp.log(n[0]) + cp.inv_pos(n[1]), [n >= 0, n <= 3]


def harvests(random):
    n, x = cp.Variable(2, integer=True), cp.Variable(2)
    crop = cp.geo_mean(cp.hstack([n[0], x[0]]), [1, 3]) + cp.geo_mean(cp.hstack([n[1], x[1]]))
    return random.uniform(0.5, 1, 2) @ n - crop + cp.exp(-n[0]), [
        n >= 0,
        n <= 9,
        cp.sum(n) <= 3,
        x >= 0,
        cp.sum(x) <= 9,
    ]


def outputs(random):
    n, x, made = cp.Variable(2, integer=True), cp.Variable(), cp.Variable(2)
    cones = [cp.PowCone3D(n[0], x, made[0], 0.25), cp.PowCone3D(n[1], 5 - x, made[1], 1 / np.pi)]
    return random.uniform(0.2, 0.5, 2) @ n - cp.sum(made), [n >= 1, n <= 3, x >= 1, x <= 4, *cones]


def pumps(random):
    b, x, worn, made = cp.Variable(3, boolean=True), cp.Variable(3), cp.Variable(2), cp.Variable()
    cones = [cp.PowCone3D(worn[0], 1, 1 + x[0], 1 / 3), cp.PowCone3D(worn[1], 4 - x[1], 2, 1 / np.e)]
    rows = [x >= 0, x <= 3 * b, cp.sum(x) >= 1, cp.PowCone3D(1 + x[2], 1, made, 0.3), *cones]
    return cp.sum(worn) - made + random.uniform(3, 4, 3) @ b, rows


def spares(random):
    n, care, works = cp.Variable(2, integer=True), cp.Variable(2), cp.Variable(2)
    rows = [works <= 1 - cp.exp(-2 * n - care), cp.sum(cp.log(works)) >= -0.01, care >= 0, care <= 3]
    return random.uniform(1, 3, 2) @ n + cp.sum(care), [n >= 1, n <= 3, *rows]


def channels(random):
    b, x, made, t = cp.Variable(3, boolean=True), cp.Variable(3), cp.Variable(3), cp.Variable()
    cones = [
        cp.ExpCone(made[0], t, 2 * t + 5 * x[0]),
        cp.ExpCone(t / 2 - x[1], t, -made[1]),
        made[2] <= cp.geo_mean(cp.hstack([t, x[2]])),
    ]
    rows = [x >= 0, x <= 4 * b, t >= 0.5, t <= 3, cp.sum(x) + t <= 6]
    return random.uniform(0.3, 0.6, 3) @ b + t - cp.sum(made), [*rows, *cones]


FAMILIES = {
    "merge": scores,
    "tables": sizes,
    "secants": counts,
    "superadditive": patrols,
    "value bounds": plants,
    "big-M": plants,
    "perspective": plants,
    "scales": channels,
    "faces": campaigns,
    "pairs": alarms,
    "diagonal": blends,
    "terms": generators,
    "squares": queues,
    "roots": adverts,
    "binary norms": stocks,
    "hull": reactors,
    "rows_to_bounds": counts,
    "bound_integers": harvests,
    "without_poles": crews,
    "with_face_rows": harvests,
    "without_power_cones": outputs,
    "powers_in_perspective": pumps,
    "with_explicit_ones": spares,
}


def solver_of(model, is_held):
    """From values of the held variables to the optimum and its point; or to inf and None.

    Clarabel alone cannot tell a pole from a large value, and is inexact on a face. There, expcc solves.
    """
    conic = Conic(model, is_held)

    def best(held):
        value, point = conic.best(held)
        if value is None or (point is not None and min(heads_at(model, point), default=1) < 1e-4):
            lower, upper = model.lower.copy(), model.upper.copy()
            lower[is_held], upper[is_held] = held, held
            if (lower < model.lower).any() or (upper > model.upper).any():
                return np.inf, None
            result = expcc.solve(replace(model, lower=lower, upper=upper).relaxed(), gap=1e-7)
            return np.inf if result.x is None else result.objective, result.x
        return value, point

    return best


def heads_at(model, point):
    return np.concatenate([cones.body(point)[cones.is_head] for cones in model.cones])


@cache
def example(family):
    """The family's model, and each point of a box around its integers, with the optimum and its point."""
    with tempfile.TemporaryDirectory() as folder:
        model = as_model(*family(np.random.default_rng(0)), Path(folder))
    best, count = solver_of(model, model.integer), model.integer.sum()
    box = itertools.product(np.arange(-1.0, 5) if count < 3 else [0.0, 1.0], repeat=count)
    return model, [(whole, *best(whole)) for whole in map(np.array, box)]


def intercept(name, monkeypatch, change):
    """Pass each model that this rewrite makes, and the one that it was given, through `change`."""

    def changed(before, result):
        if isinstance(result, tuple):
            return changed(before, result[0]), result[1]
        if isinstance(result, Rewrite):
            return replace(result, model=change(before, result.model))
        return change(before, result)

    if step := STEPS.get(name):
        apply = lambda facts: changed(facts.model, step.apply(facts))  # noqa: E731
        monkeypatch.setitem(STEPS, name, replace(step, apply=apply))
    else:
        rewrite = getattr(chain, name)
        for user in (module for module in (chain, structure) if hasattr(module, name)):
            monkeypatch.setattr(user, name, lambda model, *more: changed(model, rewrite(model, *more)))


def news(before, after):
    """What a rewrite made: masks of the rows and of each kind of cone's entries, and of both bounds."""
    point = np.random.default_rng(0).uniform(1, 2, after.width)
    old = np.concatenate([before.rows.body(point), before.exp(point), before.soc.body(point)])
    added = after.width - before.width
    lower, upper = (
        np.pad(before.lower, (0, added), constant_values=np.inf),
        np.pad(before.upper, (0, added), constant_values=-np.inf),
    )
    is_open = after.lower < after.upper
    bounds = is_open & (after.lower > lower), is_open & (after.upper < upper)
    return [~np.isin(body(point), old) for body in after.bodies], bounds


def miscalculated(before, after, error=0.1):
    """As by a slip in a formula: whatever the rewrite made asks for a little too much."""
    (rows, *entries), (is_lower, is_upper) = news(before, after)
    body, sense = after.rows.body, after.rows.sense
    lack = error * rows * np.where(sense, sense, 1) * body.reduced(np.maximum, abs(body.matrix.data), 0.0)
    cones = [
        replace(cones, body=cones.body * np.where(is_new & cones.is_head, 1 - error, 1.0))
        for cones, is_new in zip(after.cones, entries, strict=True)
    ]
    return replace(
        after.with_cones(cones),
        rows=Rows(body - Affine.constants(lack), sense),
        lower=after.lower + error * is_lower,
        upper=after.upper - error * is_upper,
    )
