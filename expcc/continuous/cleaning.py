"""Take a solver's noise out of a point, so that it can be judged in a measure with no absolute floor.

In that measure 1e-10 where 0 is meant is a full violation. Cleaning rounds the integers, clips to the bounds,
sets to 0 what is noise in a violated constraint, and raises epigraph variables that are a little low. What
remains is mended by Newton steps. No variable moves by more than its own noise, so a point that is really
wrong stays wrong.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.model import EQUAL, Expressions, Mask, Model, Rows, Vector
from expcc.model.verify import cone_violations, max_violation, row_violations, supports_at

_INTEGRALITY = 1e-5  # the loosest default among the solvers; a value this near a whole number is rounded
_SNAP_ROUNDS, _NEWTON_ROUNDS = 6, 12  # a round mends one link in a chain of rows and cones
_COLLAPSED = 1e-6  # a Newton step that leaves this share of a value has taken it to 0
_HELPER_NOISE = 1e3  # times its own: a helper must be free to follow the variables that define it
_LEAST_MOVE = 1e-3  # of its noise: the size that a variable at 0 counts as, in a Newton step
_LEAST_SQUARES = {"atol": 1e-10, "btol": 1e-10, "iter_lim": 200}  # the tolerances are against the violations


def cleaned(model: Model, point: Vector, noise: Vector, tolerance: float = tolerances.FEASIBILITY) -> Vector:
    """A point within `noise` of this one that holds to the tolerance; or else this one, only rounded."""
    with np.errstate(all="ignore"):
        start = _rounded(model, point, noise)
        if model.expressions:
            return _cleaned_algebra(model, model.expressions, start, noise, tolerance)
        for mend in (_snapped, _projected) if np.isfinite(start).all() else ():
            if (found := mend(model, start, np.where(model.integer, 0.0, noise), tolerance)) is not None:
                return found + 0.0
    return start


def _cleaned_algebra(
    model: Model, algebra: Expressions, point: Vector, noise: Vector, tolerance: float
) -> Vector:
    """The point, cleaned on the model's cones and judged on its expressions."""
    start = algebra.complete(point[: model.original])
    if max_violation(model, start) <= tolerance:
        return start
    bare, given = replace(model, expressions=None), np.where(np.isfinite(start), start, 0.0)
    of_helpers = np.maximum(noise, tolerances.SOLVER_TOLERANCE * abs(given)) * _HELPER_NOISE
    noise = np.append(noise[: model.original], of_helpers[model.original :])
    # An argument that is below 0 by any amount is outside its function's domain.
    for tighter in (tolerance * tolerances.STRICT_SHARE, tolerances.ROUNDING):
        mended = algebra.complete(cleaned(bare, given, noise, tighter)[: model.original])
        if max_violation(model, mended) <= tolerance:
            return mended
    return start


def _rounded(model: Model, point: Vector, noise: Vector) -> Vector:
    whole = np.round(point)
    point = np.where(model.integer & (abs(point - whole) <= _INTEGRALITY), whole, point)
    clipped = np.clip(point, model.lower, model.upper)
    return np.where(~model.integer & (abs(clipped - point) <= noise), clipped, point) + 0.0


def _violated(model: Model, point: Vector, tolerance: float) -> tuple[Mask, ...]:
    """Which rows are violated, and which cones of each kind."""
    movable = model.movable(point)
    of_cones = (cone_violations(cones, point, movable) > tolerance for cones in model.cones)
    return row_violations(model.rows, point, movable) > tolerance, *of_cones


def raised(model: Model, point: Vector, limit: Vector, chosen: Sequence[Mask] | None = None) -> Vector:
    """The point with each entry that is one continuous variable moved into its cone, within its limit.

    One entry of a cone moves: the first that can. Other rows may break.
    """
    result = point.copy()
    for kind, cones in enumerate(model.cones):
        if not len(cones) or (chosen is not None and not chosen[kind].any()):
            continue
        entries, (column, scale) = cones.body.beyond_rounding(point), cones.body.sole_terms()
        with np.errstate(all="ignore"):
            move = (np.clip(entries, *cones.implied_ranges(entries, entries)) - entries) / scale
            target = point[column] + move
        is_open = (cones.is_epigraph | (cones.face_senses < 0)) & (move != 0) & (abs(move) <= limit[column])
        is_open &= ~model.integer[column] & (model.lower[column] <= target) & (target <= model.upper[column])
        is_open &= np.isfinite(move) & (chosen is None or chosen[kind][cones.owner])
        at = np.flatnonzero(is_open)
        at = at[np.unique(cones.owner[at], return_index=True)[1]]
        at = at[np.argsort(abs(move[at]))]  # of several moves of one variable, the longest stands
        result[column[at]] = target[at]
    return result


def _snapped(model: Model, point: Vector, noise: Vector, tolerance: float) -> Vector | None:
    """The point with the noise in its violated constraints at 0 and its epigraphs raised, if that holds."""
    is_noise = (abs(point) <= noise) & (model.lower <= 0) & (model.upper >= 0)
    for _ in range(_SNAP_ROUNDS):
        violated = _violated(model, point, tolerance)
        if not any(mask.any() for mask in violated):
            return point
        snapped = np.where(_involved(model, violated) & is_noise, 0.0, point)
        moved = raised(model, snapped, noise, violated[1:])
        if (moved == point).all():
            break
        point = moved
    return None


def _projected(model: Model, start: Vector, noise: Vector, tolerance: float) -> Vector | None:
    """The point after the least moves that mend what is violated and keep what was mended; or None.

    A variable's move is measured against its noise, or against its value if that is less. So a tiny variable
    keeps its sign and its digits where it can.
    """
    from scipy.sparse.linalg import lsqr

    point, is_frozen = start, model.integer | (model.lower == model.upper)
    active = [model.rows.sense == EQUAL, *(np.zeros(len(cones), dtype=bool) for cones in model.cones)]
    for _ in range(_NEWTON_ROUNDS):
        before = _violated(model, point, tolerance)
        point = raised(model, point, noise, before[1:])
        violated = _violated(model, point, tolerance)
        if not any(mask.any() for mask in violated):
            return point
        active = [old | first | second for old, first, second in zip(active, before, violated, strict=True)]
        rows = _linearized(model, point, active)
        values = rows.body.beyond_rounding(point)
        lack = np.where((rows.sense == EQUAL) | (rows.sense * values < 0), -values, 0.0)
        room = np.where(is_frozen, 0.0, noise)
        if (abs(lack) > 2 * rows.body.leverage(room) + tolerance * rows.body.terms(point)).any():
            return None
        at_zero = _LEAST_MOVE * room * _involved(model, violated)
        size = np.minimum(room, np.where(point == 0, at_zero, abs(point)))
        leverage = rows.body.leverage(size)
        kept = leverage > 0
        slopes = (rows.body[kept].in_units(size) * (1 / leverage[kept])).wide(model.width)
        step = lsqr(slopes, lack[kept] / leverage[kept], **_LEAST_SQUARES)[0]
        moved = point + size * step
        moved[abs(moved) < _COLLAPSED * abs(point)] = 0.0
        clipped = np.clip(moved, model.lower, model.upper)
        is_frozen = is_frozen | (clipped != moved)
        if not (abs(clipped - start) <= noise).all() or (clipped == point).all():
            return None
        point = clipped
    return None


def _involved(model: Model, chosen: Sequence[Mask]) -> Mask:
    """The variables of these rows and cones."""
    is_involved = np.zeros(model.width, dtype=bool)
    masks = chosen[0], *(mask[cones.owner] for cones, mask in zip(model.cones, chosen[1:], strict=True))
    for body, mask in zip(model.bodies, masks, strict=True):
        is_involved[body.matrix.indices[np.repeat(mask, body.lengths)]] = True
    return is_involved


def _linearized(model: Model, point: Vector, active: Sequence[Mask]) -> Rows:
    """The active rows, and for each active cone its supporting planes and the rows of its face."""
    parts = [model.rows[active[0]]]
    for cones, chosen in zip(model.cones, active[1:], strict=True):
        if chosen.any():
            is_flat, owner, planes = supports_at(cones, point, np.zeros(model.width))
            parts.append(Rows.of(cones.body.combined(planes)[chosen[owner]]))
            parts.append(cones.face_rows[chosen[cones.owner] & is_flat])
    return Rows.stack(*parts)
