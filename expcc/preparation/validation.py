"""Translation validation: carry a few points between the true model and what was made of it.

The points are a known one and its neighbours, each with its outputs at their true values, and again with
those a little too good. Each is lifted into the translation.

    outer   a point that is true must be held there, at no higher cost
    inner   a point that is held there must come back as a true one

An exact translation must pass both. The translation is judged as a solver would, with absolute tolerances.
"""

import numpy as np

from expcc import tolerances
from expcc.model import Model, Vector
from expcc.preparation.neighbours import Neighbours
from expcc.preparation.subproblems import Subproblems
from expcc.rewrites.base import Rewrite

REFUTED = "an exact rewrite failed its check on the true model"

# Each is a violation in the translation, against the larger of 1 and the terms of the row or the cone.
_HELD, _BROKEN = 1e-9, 1e-4
_TOO_GOOD = 1e-3  # of an output's size: far more than the noise that cleaning removes
_MOST_CARRIED = 12  # points of each kind: each costs a pass over the whole translation


def is_outer(
    work: Subproblems, translation: Rewrite, near: Neighbours, scale: float, is_narrow: bool
) -> bool:
    """Whether the translation holds every true point of these.

    Its objective is `scale` times the original's. One that `is_narrow` is meant only for the points
    that are about as good as the known one.
    """
    original, is_true = work.original, near.violations <= tolerances.STRICT_FEASIBILITY
    if is_narrow:
        is_true &= near.values <= work.prepared.cutoff.level
    known = [] if work.incumbent.point is None or is_true[0] else [work.incumbent.point]
    with np.errstate(all="ignore"):
        for point in map(original.completed, [*known, *near.points[is_true][:_MOST_CARRIED]]):
            lifted = translation.forth(point)
            size = abs(original.cost) @ np.maximum(abs(point), work.original_sizes)
            loss = original.sign * (translation.model.value(lifted) / scale - original.value(point))
            is_lost = excess(translation.model, lifted) > _BROKEN or loss > _BROKEN * size
            if is_lost and work.incumbent.violation(point) <= tolerances.FEASIBILITY:
                return False
    return True


def is_inner(work: Subproblems, translation: Rewrite, near: Neighbours) -> bool:
    """Whether each of these points that the translation holds comes back as a true one."""
    is_true = near.violations <= tolerances.STRICT_FEASIBILITY
    with np.errstate(all="ignore"):
        too_good = near.points + _TOO_GOOD * near.gains * np.maximum(abs(near.points), work.original_sizes)
        false = [
            *too_good[is_true & near.gains.any()][: _MOST_CARRIED // 2],
            *near.points[~is_true][:_MOST_CARRIED],
        ]
        return all(
            _is_nearly_true(work, translation.back(lifted))
            for lifted in map(translation.forth, [*false, *near.points[is_true][:2]])  # two try the way back
            if excess(translation.model, lifted, noise=0.0) <= _HELD
        )


def excess(model: Model, point: Vector, noise: float = _HELD) -> float:
    """The largest violation of a model in natural units, against the larger of 1 and the terms.

    The heads of cones are first raised by `noise`, since near 0 a cone magnifies their error.
    """
    rows = model.rows
    with np.errstate(all="ignore"):
        leverage = np.maximum(1.0, rows.body.leverage(model.movable(point)))
        outside = np.maximum(model.lower - point, point - model.upper) / np.maximum(1.0, abs(point))
        found = [outside, rows.excess(rows.body.beyond_rounding(point)) / leverage]
        for cones in model.used_cones:
            entries, sizes = cones.body(point), np.maximum(1.0, cones.body.terms(point))
            eased = entries + noise * sizes * cones.is_epigraph
            found.append(-(eased / sizes)[cones.is_head])
            eased = np.where(cones.is_head, np.maximum(eased, 0.0), eased)  # which alone mends no cone
            found.append(cones.shortfalls(eased, sizes))
    return float(np.max([np.max(part, initial=0.0) for part in found]))


def _is_nearly_true(work: Subproblems, point: Vector) -> bool:
    """Whether the point is verified, once its outputs have moved by less than would break a claim."""
    known, reach = work.incumbent, _BROKEN * np.maximum(abs(point), work.original_sizes)
    tight = known.dependents.completed(point)
    candidates = point, np.where(abs(tight - point) <= reach, tight, point)
    found = (known.verified(candidate, reach, tolerances.FEASIBILITY) for candidate in candidates)
    allowed = work.original.sign * work.original.value(point) + abs(work.original.cost) @ reach
    return any(
        true is not None and work.original.sign * work.original.value(true) <= allowed for true in found
    )
