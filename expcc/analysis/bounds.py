"""Bounds on variables: those that single rows state, and those that follow from all rows."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.model import AT_LEAST, AT_MOST, Affine, Mask, Model, Rows, Vector

_MOST_ROUNDS = 40
_WORK_FLOOR, _WORK_PER_NONZERO = 2_000_000, 1  # nonzeros visited before no further round starts
_BLOCK = 2**18  # nonzeros at a time, to stay in the cache


@dataclass(frozen=True)
class Box:
    """Bounds that every feasible point keeps."""

    lower: Vector
    upper: Vector

    @property
    def is_empty(self) -> bool:
        size = np.maximum(1.0, np.minimum(abs(self.lower), abs(self.upper)))
        return bool((self.lower - self.upper > tolerances.FEASIBILITY * size).any())

    def interval(self, body: Affine) -> tuple[Vector, Vector]:
        """The least and the greatest value of each expression."""
        matrix = body.wide(len(self.lower))
        up, down = matrix.maximum(0), matrix.minimum(0)
        return (
            up @ self.lower + down @ self.upper + body.constant,
            up @ self.upper + down @ self.lower + body.constant,
        )


def sign_rows(model: Model) -> Rows:
    """What the cones say that is linear: x, y >= 0, and no head is negative."""
    return Rows.of(Affine.stack(model.exp[0::3], model.exp[1::3], model.soc.body[model.soc.is_head]))


def propagate(model: Model) -> Box:
    """Tighten the bounds from the linear rows, round by round.

    Only what every approximation keeps is used, so the result holds for each of them too.
    """
    width = model.width
    lower = np.where(model.lower > -tolerances.SOLVER_INFINITY, model.lower, -np.inf)
    upper = np.where(model.upper < tolerances.SOLVER_INFINITY, model.upper, np.inf)
    round_integer_bounds(lower, upper, model.integer)
    pieces = [piece for rows in (sign_rows(model), model.rows) for piece in _pieces(rows, width)]
    work = _WORK_FLOOR + _WORK_PER_NONZERO * model.nonzeros
    changed = None
    for _ in range(_MOST_ROUNDS):
        before = Box(lower.copy(), upper.copy())
        for matrix, low, high in pieces:
            active = np.diff(matrix.indptr) > 0 if changed is None else abs(matrix) @ changed > 0
            for sign, limit in ((1.0, high), (-1.0, low)):
                if (chosen := active & np.isfinite(limit)).any():
                    work -= _tighten(matrix[chosen], sign, limit[chosen], lower, upper)
        round_integer_bounds(lower, upper, model.integer)
        changed = (_moved(before.lower, lower) | _moved(before.upper, upper)).astype(float)
        if work < 0 or not changed.any() or Box(lower, upper).is_empty:
            break
    return Box(lower, upper)


def _pieces(rows: Rows, width: int) -> list[tuple[sparse.csr_array, Vector, Vector]]:
    matrix, (low, high) = rows.body.wide(width), rows.sides
    cuts = np.unique([0, *np.searchsorted(matrix.indptr, np.arange(0, matrix.nnz, _BLOCK)), len(rows)])
    return [(matrix[a:b], low[a:b], high[a:b]) for a, b in itertools.pairwise(cuts)]


def _tighten(matrix: sparse.csr_array, sign: float, limit: Vector, lower: Vector, upper: Vector) -> int:
    """In `sum a x <= b`, each term is at most b less the least that the others can be."""
    a, column, starts, lengths = (
        sign * matrix.data,
        matrix.indices,
        matrix.indptr[:-1],
        np.diff(matrix.indptr),
    )
    positive = a > 0
    with np.errstate(all="ignore"):
        least = a * np.where(positive, lower[column], upper[column])
        unlimited = ~np.isfinite(least)
        least[unlimited] = 0.0
        slack = sign * limit - np.add.reduceat(least, starts)
        slack += tolerances.PROPAGATION_ROUNDING * (lengths - 1) * np.add.reduceat(abs(least), starts)
        bound = (np.repeat(slack, lengths) + least) / a
    others_limited = np.repeat(np.add.reduceat(unlimited, starts, dtype=np.int32), lengths) == unlimited
    usable = others_limited & (abs(bound) < tolerances.SOLVER_INFINITY)
    np.minimum.at(upper, column[usable & positive], bound[usable & positive])
    np.maximum.at(lower, column[usable & ~positive], bound[usable & ~positive])
    return len(a)


def round_integer_bounds(lower: Vector, upper: Vector, integer: Mask) -> None:
    lower[integer] = np.ceil(lower[integer] - tolerances.INTEGER_ROUNDING) + 0.0
    upper[integer] = np.floor(upper[integer] + tolerances.INTEGER_ROUNDING) + 0.0


def _moved(before: Vector, after: Vector) -> Mask:
    with np.errstate(invalid="ignore"):
        return abs(after - before) > tolerances.PROPAGATION_PROGRESS * abs(after)


def objective_row(model: Model, *, at_least: float | None = None, at_most: float | None = None) -> Rows:
    level, sense = (at_most, AT_MOST) if at_least is None else (at_least, AT_LEAST)
    assert level is not None
    unit = float(abs(model.cost).max(initial=0.0)) or 1.0
    return Rows.of(Affine.row(model.cost / unit, (model.offset - level) / unit), sense)
