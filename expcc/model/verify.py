"""How far a point is from a model, in a measure that has no units.

With the integers rounded and held, a constraint f(x) <= 0 is violated by

    max(0, f(x) - rounding) / sum over continuous j of |x_j df/dx_j|,

the least relative move of the continuous variables that mends it (Oettli and Prager's backward error), and at
most 1. A cone is measured as a row: its supporting plane at the point, or the rows of its face. One that
holds 1 + d must keep its first-order row too, which shows a d that is below the rounding of the 1.
"""

import numpy as np

from expcc import tolerances
from expcc.model.constraints import ConeSet, Exponential, Rows
from expcc.model.faint import first_order_rows, near_one
from expcc.model.program import Model
from expcc.runtime.arrays import Vector


def _relative(excess: Vector, leverage: Vector) -> Vector:
    with np.errstate(all="ignore"):
        return np.where(excess <= 0, 0.0, np.fmin(excess / leverage, 1.0))


def row_violations(rows: Rows, point: Vector, movable: Vector) -> Vector:
    """Each row's violation. `movable` is as `Model.movable` gives it."""
    return _relative(rows.excess(rows.body.beyond_rounding(point)), rows.body.leverage(movable))


def supporting_planes(cones: ConeSet, point: Vector, movable: Vector) -> Vector:
    """The weights of each cone's plane at the point; 0 for a cone with a head that is not positive.

    The plane touches where the heads have been raised as far as the tolerance allows. At the heads
    themselves, a head that is small by cancellation would make the plane so steep that any tail passed.
    """
    entries, owner = cones.body.beyond_rounding(point), cones.owner
    is_curved = ~cones.any(cones.is_head & (entries <= 0))
    raised = entries + cones.is_epigraph * tolerances.FEASIBILITY * cones.body.leverage(movable)
    with np.errstate(all="ignore"):
        weights = cones.supporting_plane(raised)
    return np.where((is_curved & np.isfinite(cones.sums(abs(weights))))[owner], weights, 0.0)


def cone_violations(
    cones: ConeSet, point: Vector, movable: Vector, rounding: float = tolerances.ROUNDING
) -> Vector:
    """Each cone's violation: the lesser of its plane's and its face's. `rounding` is of the plane's terms."""
    if not len(cones):
        return np.zeros(0)
    body, weights = cones.body, supporting_planes(cones, point, movable)
    to_face = np.maximum.reduceat(row_violations(cones.face_rows, point, movable), cones.starts)
    excess = -cones.sums(weights * body(point)) - rounding * cones.sums(abs(weights) * body.terms(point))
    to_plane = _relative(excess, body.combined(cones.summing(weights)).leverage(movable))
    found = np.where(cones.any(weights != 0), np.minimum(to_plane, to_face), to_face)
    if isinstance(cones, Exponential) and len(chosen := near_one(body)):
        to_first_order = row_violations(first_order_rows(body, chosen), point, movable)
        found[chosen] = np.maximum(found[chosen], to_first_order)
    return found


def violations(model: Model, point: Vector) -> dict[str, Vector]:
    """The violation of every constraint, by kind. An integer's is its distance from a whole number."""
    held, movable = np.where(model.integer, np.round(point), point), model.movable(point)
    with np.errstate(all="ignore"):
        outside = np.maximum(model.lower - held, held - model.upper) - tolerances.ROUNDING * abs(held)
        found = {
            "bound": _relative(outside, movable)[: model.stated],
            "integer": np.where(model.integer, abs(point - held), 0.0),
        }
        if model.expressions:
            found["constraint"] = model.expressions.violations(held[: model.original])
        else:
            found["row"] = row_violations(model.rows, held, movable)
            found |= {cones.label: cone_violations(cones, held, movable) for cones in model.cones}
    return {kind: np.nan_to_num(values, nan=1.0) for kind, values in found.items()}


def max_violation(model: Model, point: Vector) -> float:
    if not np.isfinite(point).all():
        return 1.0
    return max(float(values.max(initial=0.0)) for values in violations(model, point).values()) + 0.0


def objective_size(model: Model, point: Vector) -> float:
    """The gap's denominator: |objective|, or a share of its terms where they all but cancel."""
    return max(abs(model.value(point)), tolerances.CANCELLATION * float(abs(model.cost) @ abs(point)))


def zero_level(balance: float, least_cost: float) -> float:
    """The size up to which an objective counts as 0: no solver can resolve it from the terms that cancel.

    `balance` is their size, the sum of |dual x term|. A model with no interior has endless duals, so the
    level also stays far below `least_cost`, what the cheapest variable costs at its natural size.
    """
    return min(tolerances.ZERO_SHARE * balance, tolerances.CANCELLATION * least_cost)
