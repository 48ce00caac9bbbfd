"""Bounds on variables that follow from the constraints, by interval arithmetic (bound propagation).

In `sum a x <= b`, each term is at most b less the least that the others can be. Each round applies that to
all rows at once. Rounding errors are given away, so bounds that cross prove that there is no point.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.model import AT_LEAST, AT_MOST, Affine, ConeSet, Exponential, Mask, Model, Rows, Vector
from expcc.model.faint import first_order_rows, near_one

_INTEGER_ROUNDING = 1e-9  # a bound this near an integer is that integer
_PROGRESS = 1e-4  # a smaller relative change does not start another round
# Of a row's terms. Rows that contradict by less, such as two halves of an equation, prove no infeasibility.
_DATA_ERROR = 1e-11
_FIRST_ORDER = 1e-6  # of y: a limit on a cone's d or z that is smaller is left to its first-order row
_MOST_ROUNDS, _MOST_TRIALS = 40, 2
_FAR = 1e18  # beyond any value that a solver can work with
_WORK_FLOOR, _WORK_PER_NONZERO = 2_000_000, 1  # nonzeros visited before no further round starts
_BLOCK = 2**18  # nonzeros at a time, to stay in the cache


@dataclass(frozen=True)
class Box:
    """Bounds that every feasible point keeps."""

    lower: Vector
    upper: Vector

    @property
    def is_empty(self) -> bool:
        with np.errstate(invalid="ignore"):
            size = np.maximum(abs(self.lower), abs(self.upper))
            return bool((self.lower - self.upper > tolerances.FEASIBILITY * size).any())

    @property
    def magnitudes(self) -> Vector:
        """The largest absolute value of each variable."""
        return np.maximum(-self.lower, self.upper)

    def in_units(self, columns: Vector) -> "Box":
        return Box(self.lower / columns, self.upper / columns)

    def interval(self, body: Affine) -> tuple[Vector, Vector]:
        """The least and the greatest value of each expression."""
        # Each column becomes two: (lower, upper) for positive coefficients, (upper, lower) for negative.
        m, ends = (
            body.matrix,
            np.column_stack([self.lower, self.upper, self.upper, self.lower]).reshape(-1, 2),
        )
        signed = sparse.csr_array((m.data, 2 * m.indices + (m.data < 0), m.indptr), (len(body), len(ends)))
        low, high = (signed @ ends).T + body.constant
        return low, high

    def least_value(self, model: Model) -> float:
        """A bound on a minimisation's objective."""
        return float(self.outer_interval(Affine.row(model.cost, model.offset))[0][0])

    def outer_interval(self, body: Affine) -> tuple[Vector, Vector]:
        """The same, widened for rounding where terms cancel. An end that is only rounding is 0."""
        ends = []
        for sign, terms in zip((-1.0, 1.0), self._extreme_terms(body), strict=True):
            end = body.reduced(np.add, terms, 0.0) + body.constant
            with np.errstate(invalid="ignore"):
                cancelled = body.reduced(np.add, abs(terms), 0.0) + abs(body.constant) - abs(end)
            error = tolerances.ROUNDING * np.where(np.isfinite(end), cancelled, 0.0)
            ends.append(np.where(abs(end) <= error, 0.0, end + sign * error))
        return ends[0], ends[1]

    def _extreme_terms(self, body: Affine) -> tuple[Vector, Vector]:
        a, column = body.matrix.data, body.matrix.indices
        at_lower, at_upper = a * self.lower[column], a * self.upper[column]
        return np.where(a > 0, at_lower, at_upper), np.where(a > 0, at_upper, at_lower)


def sign_rows(model: Model) -> Rows:
    """What the cones say that is linear: no head is negative."""
    return Rows.of(Affine.stack(*(cones.body[cones.is_head] for cones in model.cones if len(cones))))


def propagate(model: Model, through_cones: bool = False, progress: float = _PROGRESS) -> Box:
    """Tighten the bounds from the linear rows, round by round.

    Only what every approximation keeps is used, so the result holds for each of them too. `through_cones`
    adds the limits that each true cone puts on its entries.
    """
    box = _propagated(model, through_cones, progress, tolerances.ROUNDING)
    return _propagated(model, through_cones, progress, _DATA_ERROR) if box.is_empty else box


def propagate_inexact(model: Model) -> Box:
    """Through the cones, with room that may be only the data's error taken for none."""
    return _propagated(model, True, _PROGRESS, _DATA_ERROR)


def _propagated(model: Model, through_cones: bool, progress: float, rounding: float) -> Box:
    width = model.width
    lower = np.where(model.lower > -tolerances.SOLVER_INFINITY, model.lower, -np.inf)
    upper = np.where(model.upper < tolerances.SOLVER_INFINITY, model.upper, np.inf)
    round_integer_bounds(lower, upper, model.integer)
    implied = [sign_rows(model)]
    if through_cones and len(chosen := near_one(model.exp)):
        implied.append(first_order_rows(model.exp, chosen))
    pieces = [piece for rows in (Rows.stack(*implied), model.rows) for piece in _pieces(rows, width)]
    work = _WORK_FLOOR + _WORK_PER_NONZERO * model.nonzeros
    changed = None
    for _ in range(_MOST_ROUNDS):
        before = Box(lower.copy(), upper.copy())
        for matrix, sizes, low, high in pieces:
            active = np.diff(matrix.indptr) > 0 if changed is None else sizes @ changed > 0
            for sign, limit in ((1.0, high), (-1.0, low)):
                if (chosen := active & np.isfinite(limit)).any():
                    work -= _tighten(matrix, chosen, sign, limit, lower, upper, rounding=rounding)
        for cones in model.cones if through_cones and not Box(lower, upper).is_empty else ():
            if len(cones) and (
                changed is None
                or cones.body.leverage(changed + (before.lower != lower) + (before.upper != upper)).any()
            ):
                work -= _tighten_through(cones, lower, upper)
        round_integer_bounds(lower, upper, model.integer)
        changed = (_moved(before.lower, lower, progress) | _moved(before.upper, upper, progress)).astype(
            float
        )
        if work < 0 or not changed.any() or Box(lower, upper).is_empty:
            break
    return Box(lower, upper)


def around_cycles(model: Model, box: Box, chosen: Mask) -> Box:
    """A box that also bounds those chosen variables which bound each other, as in t^2 <= a and a^2 <= t.

    They start from far bounds. The points of given integers are a convex set, so if all of those bounds then
    move inward, none of them cut anything off.
    """
    chosen = chosen & np.isinf(box.magnitudes) & ~model.integer
    for _ in range(_MOST_TRIALS):
        if not chosen.any():
            break
        far = np.where(chosen, _FAR, np.inf)
        lower, upper = np.maximum(box.lower, -far), np.minimum(box.upper, far)
        if (trial := propagate(replace(model, lower=lower, upper=upper), through_cones=True)).is_empty:
            break
        if not (is_stuck := trial.magnitudes > far / 2).any():
            return trial
        chosen &= ~is_stuck
    return box


def limited_by_cones(model: Model) -> Box:
    """One round through the cones alone. It goes on where bounds cross."""
    lower, upper = model.lower.copy(), model.upper.copy()
    for matrix, _, low, _ in _pieces(first_order_rows(model.exp, near_one(model.exp)), model.width):
        _tighten(matrix, np.diff(matrix.indptr) > 0, -1.0, low, lower, upper)
    for cones in (cones for cones in model.cones if len(cones)):
        _tighten_through(cones, lower, upper)
    return Box(lower, upper)


def _pieces(rows: Rows, width: int) -> list[tuple[sparse.csr_array, sparse.csr_array, Vector, Vector]]:
    matrix, (low, high) = rows.body.wide(width), rows.sides
    cuts = np.unique([0, *np.searchsorted(matrix.indptr, np.arange(0, matrix.nnz, _BLOCK)), len(rows)])
    parts = [
        (matrix[a:b] if len(cuts) > 2 else matrix, low[a:b], high[a:b]) for a, b in itertools.pairwise(cuts)
    ]
    return [(part, abs(part), low, high) for part, low, high in parts]


def _tighten_through(cones: ConeSet, lower: Vector, upper: Vector) -> int:
    body = cones.body
    known = Box(lower, upper).outer_interval(body)
    work, ones, reach = body.matrix.nnz, np.full(len(body), np.nan), np.zeros(len(body))
    if isinstance(cones, Exponential):  # so near to 1 + 0, rounding decides, and the first-order row is exact
        places = 3 * near_one(body)
        ones[places], ones[places + 2] = body.constant[places], 0.0
        reach = np.repeat(_FIRST_ORDER * body.constant[1::3], 3)
    for sign, old, new in zip((-1.0, 1.0), known, cones.implied_ranges(*known), strict=True):
        if (chosen := (sign * new < sign * old) & (body.lengths > 0) & ~(abs(new - ones) < reach)).any():
            margin = tolerances.CONE_ROUNDING * cones.range_sizes(new, known[1])
            work += _tighten(body.matrix, chosen, sign, new - body.constant, lower, upper, margin[chosen])
    return work


def _tighten(
    matrix: sparse.csr_array,
    chosen: Mask,
    sign: float,
    limit: Vector,
    lower: Vector,
    upper: Vector,
    margin: Vector | float = 0.0,
    rounding: float = tolerances.ROUNDING,
) -> int:
    """In `sum a x <= b`, each term is at most b less the least that the others can be.

    `margin` is the error in b, for each chosen row.
    """
    lengths = np.diff(matrix.indptr)
    entries = slice(None) if chosen.all() else np.repeat(chosen, lengths)
    a, column, lengths, limit = (
        sign * matrix.data[entries],
        matrix.indices[entries],
        lengths[chosen],
        limit[chosen],
    )
    starts, positive = np.cumsum(lengths) - lengths, a > 0
    with np.errstate(all="ignore"):
        least = a * np.where(positive, lower[column], upper[column])
        unlimited = ~np.isfinite(least)
        least[unlimited] = 0.0
        room = np.repeat(sign * limit - np.add.reduceat(least, starts), lengths) + least
        # The rounding of the terms that cancel is given away, and room that is only rounding is none.
        is_sole = np.repeat(lengths == 1, lengths)
        room[is_sole], least[is_sole] = sign * limit[lengths == 1], 0.0
        error = np.repeat(np.add.reduceat(abs(least), starts) + abs(limit), lengths) - abs(room)
        error = error * rounding + (np.repeat(margin, lengths) if np.ndim(margin) else margin)
        is_none = (abs(room) <= error) & (abs(least) * rounding <= error / 2)
        bound = np.where(is_none, 0.0, room + error) / a
    others_limited = np.repeat(np.add.reduceat(unlimited, starts, dtype=np.int32), lengths) == unlimited
    usable = others_limited & (abs(bound) < tolerances.SOLVER_INFINITY)
    np.minimum.at(upper, column[usable & positive], bound[usable & positive])
    np.maximum.at(lower, column[usable & ~positive], bound[usable & ~positive])
    return len(a)


def round_integer_bounds(lower: Vector, upper: Vector, integer: Mask) -> None:
    lower[integer] = np.ceil(lower[integer] - _INTEGER_ROUNDING) + 0.0
    upper[integer] = np.floor(upper[integer] + _INTEGER_ROUNDING) + 0.0


def _moved(before: Vector, after: Vector, progress: float) -> Mask:
    with np.errstate(invalid="ignore"):
        return abs(after - before) > progress * abs(after)


def objective_row(model: Model, *, at_least: float | None = None, at_most: float | None = None) -> Rows:
    level, sense = (at_most, AT_MOST) if at_least is None else (at_least, AT_LEAST)
    assert level is not None
    unit = float(abs(model.cost).max(initial=0.0)) or 1.0
    return Rows.of(Affine.row(model.cost / unit, (model.offset - level) / unit), sense)
