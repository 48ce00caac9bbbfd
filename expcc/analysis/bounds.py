"""Bounds on variables that follow from the constraints, by interval arithmetic (bound propagation).

In `sum a x <= b`, each term is at most b less the least that the others can be. Each round applies that to
all rows at once. Rounding errors are given away, so bounds that cross prove that there is no point.
"""

import hashlib
import itertools
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.model import AT_LEAST, AT_MOST, Affine, ConeSet, Exponential, Mask, Model, Rows, Vector
from expcc.model.faint import first_order_rows, near_one
from expcc.runtime.arrays import marked

_INTEGER_ROUNDING = 1e-9  # absolute: a bound this near an integer is that integer
_PROGRESS = 1e-4  # a smaller relative change does not start another round
# Of a row's terms. Rows that contradict by less, such as two halves of an equation, prove no infeasibility.
DATA_ERROR = 1e-11
_FIXED_WIDTH = 1e-11  # bounds this close, against their own size, fix a variable
_FIRST_ORDER = 1e-6  # of y: a limit on a cone's d or z that is smaller is left to its first-order row
_MOST_ROUNDS = 40  # bounds that feed each other can creep on forever
_MOST_TRIALS = 2  # around cycles: with all chosen variables, and without those that stuck
_FAR = 1e18  # beyond any value that a solver can work with
_WORK_FLOOR, _WORK_PER_NONZERO = 2_000_000, 1  # nonzeros visited before no further round starts
# Many steps of a compile ask for the bounds of one model, so the last few answers are kept.
_MOST_REMEMBERED, _LARGEST_REMEMBERED = 8, 200_000  # models, and the nonzeros of each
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
    def is_fixed(self) -> Mask:
        """Which variables have no room but for rounding."""
        size = np.minimum(abs(self.lower), abs(self.upper))
        return np.isfinite(size) & (self.upper - self.lower <= _FIXED_WIDTH * size)

    @property
    def magnitudes(self) -> Vector:
        """The largest absolute value of each variable."""
        return np.maximum(-self.lower, self.upper)

    def in_units(self, columns: Vector) -> "Box":
        return Box(self.lower / columns, self.upper / columns)

    def interval(self, body: Affine) -> tuple[Vector, Vector]:
        """The least and the greatest value of each expression."""
        # Each column becomes two: (lower, upper) for positive coefficients, (upper, lower) for negative.
        m = body.matrix
        ends = np.column_stack([self.lower, self.upper, self.upper, self.lower]).reshape(-1, 2)
        signed = sparse.csr_array((m.data, 2 * m.indices + (m.data < 0), m.indptr), (len(body), len(ends)))
        low, high = (signed @ ends).T + body.constant
        return low, high

    def least_value(self, model: Model) -> float:
        """A bound on a minimisation's objective."""
        return float(self.outer_interval(Affine.row(model.cost, model.offset))[0][0])

    def outer_interval(self, body: Affine) -> tuple[Vector, Vector]:
        """Each expression's interval, widened for rounding where terms cancel. Mere rounding is 0."""
        ends = []
        for sign in (-1.0, 1.0):
            terms = body.matrix.data * self.corner(body, sign > 0)
            end = body.sums(terms) + body.constant
            with np.errstate(invalid="ignore"):
                cancelled = body.sums(abs(terms)) + abs(body.constant) - abs(end)
            error = tolerances.ROUNDING * np.where(np.isfinite(end), cancelled, 0.0)
            ends.append(np.where(abs(end) <= error, 0.0, end + sign * error))
        return ends[0], ends[1]

    def corner(self, body: Affine, is_greatest: Mask | bool) -> Vector:
        """For each nonzero, the bound of its variable at which its term is greatest, or else least."""
        column = body.matrix.indices
        return np.where((body.matrix.data > 0) == is_greatest, self.upper[column], self.lower[column])


def sign_rows(model: Model) -> Rows:
    """What the cones say that is linear: no head is negative."""
    return Rows.of(Affine.stack(*(cones.body[cones.is_head] for cones in model.used_cones)))


def propagate(model: Model, through_cones: bool = False, progress: float = _PROGRESS) -> Box:
    """The bounds that follow from the linear rows, tightened round by round.

    Only what every approximation keeps is used, so the result holds for each of them too. `through_cones`
    adds the limits that each true cone puts on its entries.
    """
    if model.nonzeros > _LARGEST_REMEMBERED:
        return _propagate(_Question(b"", model), through_cones, progress)
    box = _remembered(_Question(_digest(model), model), through_cones, progress)
    return Box(box.lower.copy(), box.upper.copy())


@dataclass(frozen=True)
class _Question:
    """A model, which counts as equal to any other with the same bounds, rows and cones."""

    digest: bytes
    model: Model = field(compare=False)


def _digest(model: Model) -> bytes:
    arrays = [
        model.lower,
        model.upper,
        model.integer,
        model.rows.sense,
        model.soc.rotated,
        model.power.weights,
    ]
    arrays += [cones.sizes for cones in model.cones]
    for body in model.bodies:
        arrays += [body.matrix.data, body.matrix.indices, body.matrix.indptr, body.constant]
    return hashlib.sha256(b"|".join(array.tobytes() for array in arrays)).digest()


def _propagate(question: _Question, through_cones: bool, progress: float) -> Box:
    box = propagated(question.model, through_cones, tolerances.ROUNDING, progress)
    return propagated(question.model, through_cones, DATA_ERROR, progress) if box.is_empty else box


_remembered = lru_cache(_MOST_REMEMBERED)(_propagate)


def propagated(model: Model, through_cones: bool, rounding: float, progress: float = _PROGRESS) -> Box:
    """The bounds if each row may be off by `rounding` of its terms. Less room than that is taken for none."""
    lower = np.where(model.lower > -tolerances.SOLVER_INFINITY, model.lower, -np.inf)
    upper = np.where(model.upper < tolerances.SOLVER_INFINITY, model.upper, np.inf)
    round_integer_bounds(lower, upper, model.integer)
    implied = [sign_rows(model)]
    if through_cones and len(chosen := near_one(model.exp)):
        implied.append(first_order_rows(model.exp, chosen))
    pieces = [piece for rows in (Rows.stack(*implied), model.rows) for piece in _pieces(rows, model.width)]
    work = _WORK_FLOOR + _WORK_PER_NONZERO * model.nonzeros
    box, changed = Box(lower, upper), None  # the rounds tighten the box in place
    for _ in range(_MOST_ROUNDS):
        before = Box(lower.copy(), upper.copy())
        for matrix, sizes, low, high in pieces:
            active = np.diff(matrix.indptr) > 0 if changed is None else sizes @ changed > 0
            for sign, limit in ((1.0, high), (-1.0, low)):
                if (chosen := active & np.isfinite(limit)).any():
                    work -= _tighten(matrix, chosen, sign, limit, box, rounding=rounding)
        for cones in model.used_cones if through_cones and not box.is_empty else ():
            if changed is None or cones.body.has((changed > 0) | _moved(before, box, 0.0)).any():
                work -= _tighten_through(cones, box)
        round_integer_bounds(lower, upper, model.integer)
        changed = _moved(before, box, progress).astype(float)
        if work < 0 or not changed.any() or box.is_empty:
            break
    return box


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


def around_towers(model: Model, box: Box) -> Box:
    """Also bound the means that stand in their own tower of cones, as t does in t^4 <= a b c t."""
    if not (cones := model.soc).rotated.any():
        return box
    parts = cones.is_head & (box.interval(cones.body)[0] > 0), ~cones.is_head
    in_heads, in_tails = (marked(cones.body[part].matrix.indices, model.width) for part in parts)
    return around_cycles(model, box, in_heads & in_tails)


def limited_by_cones(model: Model) -> Box:
    """The bounds after one round through the cones alone, which goes on where bounds cross."""
    box = Box(model.lower.copy(), model.upper.copy())
    for matrix, _, low, _ in _pieces(first_order_rows(model.exp, near_one(model.exp)), model.width):
        _tighten(matrix, np.diff(matrix.indptr) > 0, -1.0, low, box)
    for cones in model.used_cones:
        _tighten_through(cones, box)
    return box


def _pieces(rows: Rows, width: int) -> list[tuple[sparse.csr_array, sparse.csr_array, Vector, Vector]]:
    """The rows in blocks: each one's matrix, its absolute values, and its lower and upper sides."""
    matrix, (low, high) = rows.body.wide(width), rows.sides
    cuts = np.unique([0, *np.searchsorted(matrix.indptr, np.arange(0, matrix.nnz, _BLOCK)), len(rows)])
    parts = [(matrix[a:b] if len(cuts) > 2 else matrix, slice(a, b)) for a, b in itertools.pairwise(cuts)]
    return [(part, abs(part), low[chosen], high[chosen]) for part, chosen in parts]


def _tighten_through(cones: ConeSet, box: Box) -> int:
    """Tighten the box by the limits that each cone puts on its entries; return the nonzeros visited."""
    body, known = cones.body, box.outer_interval(cones.body)
    work, ones, reach = body.matrix.nnz, np.full(len(body), np.nan), np.zeros(len(body))
    if isinstance(cones, Exponential):  # so near to 1 + 0, rounding decides, and the first-order row is exact
        places = 3 * near_one(body)
        ones[places], ones[places + 2] = body.constant[places], 0.0
        reach = np.repeat(_FIRST_ORDER * body.constant[1::3], 3)
    for sign, old, new in zip((-1.0, 1.0), known, cones.implied_ranges(*known), strict=True):
        if (chosen := (sign * new < sign * old) & (body.lengths > 0) & ~(abs(new - ones) < reach)).any():
            margin = tolerances.CONE_ROUNDING * cones.range_sizes(new, known[1])
            work += _tighten(body.matrix, chosen, sign, new - body.constant, box, margin[chosen])
    return work


def _tighten(
    matrix: sparse.csr_array,
    chosen: Mask,
    sign: float,
    limit: Vector,
    box: Box,
    margin: Vector | float = 0.0,
    rounding: float = tolerances.ROUNDING,
) -> int:
    """Tighten the box by the chosen rows of `sign (matrix @ x - limit) <= 0`; return the nonzeros visited.

    `margin` is the error in the limit, for each chosen row.
    """
    lengths = np.diff(matrix.indptr)
    entries = slice(None) if chosen.all() else np.repeat(chosen, lengths)
    a, column = sign * matrix.data[entries], matrix.indices[entries]
    lengths, limit = lengths[chosen], limit[chosen]
    starts, positive = np.cumsum(lengths) - lengths, a > 0
    with np.errstate(all="ignore"):
        least = a * np.where(positive, box.lower[column], box.upper[column])
        unlimited = ~np.isfinite(least)
        least[unlimited] = 0.0
        room = np.repeat(sign * limit - np.add.reduceat(least, starts), lengths) + least
        # The rounding of the terms that cancel is given away, and room that is only rounding is none.
        is_sole = np.repeat(lengths == 1, lengths)
        room[is_sole], least[is_sole] = sign * limit[lengths == 1], 0.0
        error = np.repeat(np.add.reduceat(abs(least), starts) + abs(limit), lengths) - abs(room)
        error = error * rounding + (np.repeat(margin, lengths) if np.ndim(margin) else margin)
        is_none = (abs(room) <= error) & (abs(least) * rounding <= error / 2)
        at = np.flatnonzero(is_none)
        is_none[at] = is_resolved(a[at], box.lower[column[at]], box.upper[column[at]], error[at])
        bound = np.where(is_none, 0.0, room + error) / a
    others_limited = np.repeat(np.add.reduceat(unlimited, starts, dtype=np.int32), lengths) == unlimited
    usable = others_limited & (abs(bound) < tolerances.SOLVER_INFINITY)
    np.minimum.at(box.upper, column[usable & positive], bound[usable & positive])
    np.maximum.at(box.lower, column[usable & ~positive], bound[usable & ~positive])
    return len(a)


def is_resolved(coefficients: Vector, lower: Vector, upper: Vector, error: Vector) -> Mask:
    """Whether each term can be far larger than its row's rounding. Only then does no room hold it at 0."""
    return error <= tolerances.FEASIBILITY * abs(coefficients) * np.maximum(-lower, upper)


def round_integer_bounds(lower: Vector, upper: Vector, integer: Mask) -> None:
    lower[integer] = np.ceil(lower[integer] - _INTEGER_ROUNDING) + 0.0
    upper[integer] = np.floor(upper[integer] + _INTEGER_ROUNDING) + 0.0


def _moved(before: Box, after: Box, share: float) -> Mask:
    """The variables with a bound that has moved by more than this share of its value."""
    with np.errstate(invalid="ignore"):
        has_risen = abs(after.lower - before.lower) > share * abs(after.lower)
        return has_risen | (abs(after.upper - before.upper) > share * abs(after.upper))


def objective_row(model: Model, *, at_least: float | None = None, at_most: float | None = None) -> Rows:
    """The row that keeps the objective on one side of a level, with a largest coefficient of 1."""
    level, sense = (at_most, AT_MOST) if at_least is None else (at_least, AT_LEAST)
    assert level is not None
    unit = float(abs(model.cost).max(initial=0.0)) or 1.0
    return Rows.of(Affine.row(model.cost / unit, (model.offset - level) / unit), sense)
