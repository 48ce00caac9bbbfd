"""A proof that functions are convex on their intervals, by interval arithmetic on the second derivative.

On a cell, f'' is its Taylor polynomial at the middle, plus a remainder that is enclosed on the whole cell.
A cell on which that may be below 0 is divided. At an inflection on a bound, or where f'' is only rounding,
that never ends. So what a cell's lack could cost a tangent is added up as the *defect*, and each line gives
way by that much. At an end where f is not smooth, a tiny cell is left out, with bounds on f itself.
"""

from dataclasses import dataclass

import numpy as np

from expcc.algebra.curves.program import Program
from expcc.model import Indices, Mask, Vector, runs

SAMPLES = 65  # even ones, which tell a function's size
_ORDER, _FIRST_CELLS, _PARTS = 8, 8, 4
_MOST_ROUNDS, _MOST_CELLS = 24, 20_000  # the second for one function in one round
_END_CELL, _END_DIGITS = 2.0**-40, 2.0**-36  # of the interval's width; and at least this of the end itself
_AIM, _LARGEST_DEFECT = 1e-12, 1e-7  # of a function's least size; and of that plus its span
_FEW_CELLS = 1e-3  # of the aim: what any cell may lack, however small it is
LEAST_SIZE = 1e-4  # of the span: where a function is smaller, errors are relative to this
_CHUNK = 20_000  # cells that are evaluated together


@dataclass(frozen=True, eq=False)
class Proof:
    """For each function of one program. The pairs of rows are for the lower and the upper ends."""

    program: Program
    numbers: Vector
    ends: Vector
    smooth_ends: Vector  # between which it is convex
    floors: Vector  # of f between an end and its smooth end; -inf where those are the same
    ceilings: Vector
    least: Vector  # about, as is the next
    span: Vector
    defect: Vector
    holds: Mask
    witness: Vector  # an argument at which f'' is below 0; nan if none was seen


def prove(program: Program, numbers: Vector, ends: Vector) -> Proof:
    count, width = ends.shape[1], ends[1] - ends[0]
    owner, place = runs(np.full(count, SAMPLES))
    at = ends[0, owner] + width[owner] * place / (SAMPLES - 1)
    values = program.values(numbers[:, owner], at).reshape(count, -1)
    values = np.where(np.isfinite(values), values, values[:, [SAMPLES // 2]])
    least, sizes = values.min(axis=1), abs(values)
    span = np.maximum(values.max(axis=1) - least, LEAST_SIZE**2 * sizes.max(axis=1))
    aim = _AIM * np.clip(sizes.min(axis=1), LEAST_SIZE * span, span)
    allowed = _LARGEST_DEFECT * (span + sizes.min(axis=1))

    is_rough = np.array([~np.isfinite(sum(program.series(numbers, end, end, 2)[2])) for end in ends])
    inward = np.minimum(np.maximum(_END_CELL * width, _END_DIGITS * abs(ends)), width / 4) * [[1], [-1]]
    smooth_ends, (floors, ceilings) = ends + is_rough * inward, np.full((2, 2, count), -np.inf)
    for end, k in zip(*np.nonzero(is_rough), strict=True):
        cell = sorted([ends[end, k], smooth_ends[end, k]])
        floors[end, k], ceilings[end, k] = program.span(numbers[:, k].tolist(), *cell)

    defect, witness, worst = np.zeros(count), np.full(count, np.nan), np.zeros(count)
    owner, low, high = _divided(np.arange(count), smooth_ends[0], smooth_ends[1], _FIRST_CELLS)
    for _ in range(_MOST_ROUNDS):
        if not len(owner):
            break
        lack, least_lack, sure_lack = _lacks(program, numbers, owner, low, high)
        share = (high - low) / width[owner]
        loss = lack * share * width[owner] ** 2
        is_done = (loss <= aim[owner] * np.maximum(share, _FEW_CELLS)) | (lack <= 2 * least_lack)
        defect += np.bincount(owner[is_done], loss[is_done], count)
        np.fmax.at(worst, owner, sure_lack)
        is_worst = (sure_lack == worst[owner]) & (sure_lack > 0)
        witness[owner[is_worst]] = (low / 2 + high / 2)[is_worst]
        defect[np.bincount(owner[~is_done], minlength=count) * _PARTS > _MOST_CELLS] = np.inf
        is_open = ~is_done & (defect <= allowed)[owner]
        owner, low, high = _divided(owner[is_open], low[is_open], high[is_open], _PARTS)
    defect[owner] = np.inf
    holds = (defect <= allowed) & (np.isfinite(floors) | ~is_rough).all(axis=0)
    return Proof(program, numbers, ends, smooth_ends, floors, ceilings, least, span, defect, holds, witness)


def _divided(owner: Indices, low: Vector, high: Vector, parts: int) -> tuple[Indices, Vector, Vector]:
    points = np.linspace(low, high, parts + 1).T
    return np.repeat(owner, parts), points[:, :-1].ravel(), points[:, 1:].ravel()


def _lacks(program: Program, numbers: Vector, owner: Indices, low: Vector, high: Vector) -> Vector:
    """How far below 0 f'' may be on each cell; how far it may be at the middle; and how far it is there."""
    found = []
    for start in range(0, len(owner), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        own, lo, hi = numbers[:, owner[chunk]], low[chunk], high[chunk]
        middle, k = lo + (hi - lo) / 2, np.arange(3, _ORDER + 1)[:, None]
        at, on = program.series(own, middle, middle, _ORDER - 1), program.series(own, lo, hi, _ORDER)
        sizes = np.vstack([abs(at.middle[3:]) + at.radius[3:], abs(on.middle[-1:]) + on.radius[-1:]])
        rest = (k * (k - 1) * sizes * np.maximum(hi - middle, middle - lo) ** (k - 2)).sum(axis=0)
        bend, error = 2 * at.middle[2], 2 * at.radius[2]
        least = np.fmax(bend - error - rest, 2 * (on.middle[2] - on.radius[2]))
        found.append(np.maximum([-least, error - bend, -bend - error], 0.0))
    return np.hstack(found)
