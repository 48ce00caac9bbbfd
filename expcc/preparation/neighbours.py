"""Points of the true model near a given one, made without a solver and without any rewrite.

A neighbour moves one integer, or two. Its other decisions stay, as far as the integers
allow, and the variables that follow from them are set. All neighbours are one point of a model that holds a
copy for each, so they are made and judged together.
"""

from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.analysis.bounds import limited_by_cones
from expcc.analysis.dependents import Dependents
from expcc.analysis.shape import integer_rows
from expcc.model import EQUAL, Affine, Model, Rows, Vector
from expcc.model.verify import row_violations, violations
from expcc.preparation.incumbent import Incumbent
from expcc.rewrites.bounds import rows_to_bounds

_WORK = 20_000  # nonzeros and variables, over all neighbours: a few milliseconds
_FEWEST, _MOST = 2, 64  # neighbours: the point and one move, or all single steps of a few dozen integers
_MOST_SCREENED = 400  # moves of each kind that are held against the rows of integers alone


@dataclass(frozen=True, eq=False)
class Neighbours:
    """A row of `points` for each. The first has the given point's own integers."""

    points: Vector
    values: Vector  # of the minimisation form
    violations: Vector
    gains: Vector  # for each output, the way in which it is pressed against its constraint; else 0


def neighbours(known: Incumbent, point: Vector, to_ends: bool = False) -> Neighbours:
    """As many neighbours as a fixed amount of work allows. With `to_ends`, integers also jump to bounds."""
    model = known.dependents.model
    most = min(max(_WORK // max(model.nonzeros + model.width, 1), _FEWEST), _MOST)
    ends = (model.lower, model.upper) if to_ends else ()
    point = np.where(model.integer, np.round(point), point)
    moves = _allowed(model, point, _moves(model, point, ends))[: most - 1]
    count = 1 + moves.shape[0]
    whole = _copies(model, count)
    points = np.tile(point, count) + np.append(np.zeros(model.width), moves.toarray())
    dependents = Dependents(whole)
    points = dependents.completed(_within_bounds(whole, points))
    found = violations(whole, points)
    if len(hidden := known.hidden[0]):
        copied = Rows.of(_copied(hidden.body, model.width, count))
        found["hidden"] = row_violations(copied, points, whole.movable(points))
    worst = np.max([values.reshape(count, -1).max(axis=1, initial=0.0) for values in found.values()], axis=0)
    points = points.reshape(count, -1)
    values = model.sign * (points @ model.cost + model.offset)
    return Neighbours(points, values, worst, dependents.gains[: model.width])


def _moves(model: Model, point: Vector, ends: tuple[Vector, ...]) -> sparse.csr_array:
    """A row for each: single steps, jumps to the ends, and pairs of steps. Each kind is in a seeded order."""
    random, integers = np.random.default_rng(0), np.flatnonzero(model.integer)

    def towards(target: Vector) -> Affine:
        is_open = np.isfinite(target) & (model.lower <= target) & (target <= model.upper) & (target != point)
        chosen = random.permutation(integers[is_open[integers]])[:_MOST_SCREENED]
        return Affine.variables(chosen) * (target[chosen] - point[chosen])

    def pairs(one: Affine, other: Affine) -> Affine:
        count = len(one) * len(other)
        chosen = random.choice(count, min(count, _MOST_SCREENED), replace=False)
        first, second = np.divmod(chosen, max(len(other), 1))
        is_new = first < second if one is other else first >= 0
        return one[first[is_new]] + other[second[is_new]]

    up, down = towards(point + 1), towards(point - 1)
    jumps = [towards(np.where(abs(end - point) > 1, end, point)) for end in ends]
    singles = Affine.stack(up, down, *jumps)
    swaps = pairs(up, down)
    moves = Affine.stack(singles[random.permutation(len(singles))], swaps, pairs(up, up), pairs(down, down))
    return moves[moves.lengths > 0].wide(model.width)


def _allowed(model: Model, point: Vector, moves: sparse.csr_array) -> sparse.csr_array:
    """The moves that keep the rows of integers alone."""
    rows = integer_rows(model)
    change = (rows.body.wide(model.width) @ moves.T).tocoo()
    value, sense = rows.body(point)[change.row] + change.data, rows.sense[change.row]
    slack = tolerances.ROUNDING * (rows.body.terms(point)[change.row] + abs(change.data))
    is_broken = np.where(sense == EQUAL, abs(value), -sense * value) > slack
    return moves[np.bincount(change.col, is_broken, moves.shape[0]) == 0]


def _within_bounds(model: Model, point: Vector) -> Vector:
    """With each continuous variable inside the bounds that these integers give it, as a switch does."""
    body = model.rows.body
    rows = Rows(Affine(body.only(~model.integer).matrix, body(point * model.integer)), model.rows.sense)
    bounded = rows_to_bounds(replace(model, rows=rows[rows.body.lengths == 1]))
    held = bounded.with_bounds(model.integer, point, point)
    with np.errstate(all="ignore"):
        box = limited_by_cones(held)
    return np.clip(np.clip(point, box.lower, box.upper), held.lower, held.upper)


def _copies(model: Model, count: int) -> Model:
    each, copied = partial(np.tile, reps=count), partial(_copied, width=model.width, count=count)
    kinds = [
        type(cones)(copied(cones.body), *(each(getattr(cones, part.name)) for part in fields(cones)[1:]))
        if len(cones)
        else cones
        for cones in model.cones
    ]
    return Model(
        *(each(model.cost), model.offset, model.maximize, each(model.lower), each(model.upper)),
        integer=each(model.integer),
        original=count * model.width,
        rows=Rows(copied(model.rows.body), each(model.rows.sense)),
    ).with_cones(kinds)


def _copied(body: Affine, width: int, count: int) -> Affine:
    matrix, offsets = body.matrix, np.arange(count)[:, None]
    columns, ends = matrix.indices + width * offsets, matrix.indptr[1:] + matrix.nnz * offsets
    parts = np.tile(matrix.data, count), columns.ravel(), np.append(0, ends)
    return Affine(
        sparse.csr_array(parts, shape=(count * len(body), count * width)), np.tile(body.constant, count)
    )
