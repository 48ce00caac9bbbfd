"""The feasibility pump (Fischetti, Glover and Lodi): round, find the relaxation's nearest point, and repeat.

The rounding keeps the rows of integers alone, by a small MILP. A rounding that is not reached weighs more
from then on (Geißler, Morsi, Schewe and Schmidt). The objective has a say that fades, and a ceiling: without
one, a point could come as near as it likes to integers that have none, at an endless cost.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from expcc.analysis.bounds import objective_row
from expcc.analysis.shape import integer_rows
from expcc.model import Affine, Indices, Model, Rows, Vector
from expcc.model.verify import objective_size
from expcc.preparation.subproblems import Subproblems
from expcc.solvers.base import Request
from expcc.solvers.driver import solve_linear

_MOST_ROUNDS = 80  # it mostly ends within 50, or never
_FADING = 0.5  # of the objective's weight, in each round
_NEAR = 0.1  # a point whose integers are all so near their rounding has that tried on the true model
_GROWTH, _MEMORY = 5.0, 0.9  # a weight's factor where its rounding is not reached; and its power, each round
_FIRST_ROOM, _LOWERING, _RAISING = 0.1, 0.8, 1.1  # of the objective's size; after a near point, and a far one
_ROUNDING_GAP = 0.05  # of the distance, for the MILP that rounds


def steps(work: Subproblems, relaxed: Vector) -> Iterator[None]:
    model, point, whole = work.model, relaxed, np.flatnonzero(work.model.integer)
    lower, upper, rows = model.lower[whole], model.upper[whole], integer_rows(model)
    ups, downs = np.random.default_rng(0).uniform(1, 1.1, (2, len(whole)))  # the weights; no two tie
    cost = model.cost * np.sqrt(len(whole)) / (np.linalg.norm(model.cost) or 1.0)
    room = _FIRST_ROOM * (objective_size(model, relaxed) or work.incumbent.least_cost)
    for _ in range(_MOST_ROUNDS):
        low = np.maximum(np.minimum(np.floor(point[whole]), upper - 1), lower)
        above, cost = point[whole] - low, _FADING * cost
        target = _rounded(work, rows, whole, low, ups * (1 - above) - downs * above)
        capped = model.with_rows(objective_row(model, at_most=model.value(relaxed) + room))
        aimed = _toward(replace(capped, cost=cost), whole, target, np.where(target > low, ups, downs))
        sizes = np.append(work.sizes_at(point), np.ones(aimed.width - model.width))
        nearest = work.solve(aimed, work.clock, sizes, attempts=1).point
        point = point if nearest is None else nearest[: model.width]  # the weights then change the next try
        misses = point[whole] - target
        if is_near := abs(misses).max() <= _NEAR:
            work.solve_subproblem(point)
        room *= _LOWERING if is_near else _RAISING
        growth = np.where(abs(misses) > min(_NEAR, abs(misses).max() / 2), _GROWTH, 1.0)
        ups, downs = (ups * growth ** (misses < 0)) ** _MEMORY, (downs * growth ** (misses > 0)) ** _MEMORY
        yield


def _rounded(work: Subproblems, rows: Rows, whole: Indices, low: Vector, costs: Vector) -> Vector:
    """Each integer at `low` or above, by what going up costs."""
    model, plain = work.model, np.minimum(low + (costs < 0), work.model.upper[whole])
    body = Affine(rows.body.wide(model.width)[:, whole], rows.body.constant)
    if not (rows.excess(body(plain)) > 0).any():
        return plain
    upper = np.minimum(low + 1, model.upper[whole])
    choice = Model(
        costs,
        -float(costs @ plain),
        False,
        low,
        upper,
        np.ones(len(low), dtype=bool),
        0,
        Rows(body, rows.sense),
    )
    found = solve_linear(choice, replace(Request.within(work.half_clock), gap=_ROUNDING_GAP), "sparse").point
    return plain if found is None else np.round(found)


def _toward(model: Model, whole: Indices, target: Vector, weights: Vector) -> Model:
    """The model with the weighted distance from the target as a further cost."""
    cost, is_low, is_high = model.cost.copy(), target <= model.lower[whole], target >= model.upper[whole]
    cost[whole] += weights * (1.0 * is_low - is_high)
    inside = ~is_low & ~is_high
    grown, distances = replace(model, cost=cost).with_helpers(np.zeros(inside.sum()))
    off = Affine.variables(whole[inside]) - target[inside]
    grown = grown.with_rows(Rows.of(Affine.stack(distances - off, distances + off)))
    return replace(grown, cost=np.append(cost, weights[inside]))
