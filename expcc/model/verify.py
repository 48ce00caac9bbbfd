"""How far a point is from a model, in a measure that has no units.

With the integers rounded and held, a constraint f(x) <= 0 is violated by

    max(0, f(x) - rounding) / sum over continuous j of |x_j df/dx_j|,

the least relative move of the continuous variables that mends it (Oettli and Prager's backward error), and at
most 1. A cone is measured as rows: its supporting planes at the point, or the rows of its face. One that
holds 1 + d must keep its first-order row too, which shows a d that is below the rounding of the 1.
"""

import numpy as np

from expcc import tolerances
from expcc.cones.base import Supports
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


def supports_at(cones: ConeSet, point: Vector, movable: Vector) -> Supports:
    """The face rows and the planes that hold the cones at the point.

    A plane touches where the heads have been raised as far as the tolerance allows. At the heads themselves,
    a head that is small by cancellation would make the plane so steep that any tail passed.
    """
    entries = cones.body.beyond_rounding(point)
    raised = entries + cones.is_epigraph * tolerances.FEASIBILITY * cones.body.leverage(movable)
    with np.errstate(all="ignore"):
        return cones.supports(entries, raised)


def cone_violations(
    cones: ConeSet, point: Vector, movable: Vector, rounding: float = tolerances.ROUNDING
) -> Vector:
    """Each cone's violation: the lesser of its supports' and its face's. `rounding` is of a plane's terms."""
    if not len(cones):
        return np.zeros(0)
    body, (is_flat, owner, planes) = cones.body, supports_at(cones, point, movable)
    to_face = row_violations(cones.face_rows, point, movable)
    excess = -(planes @ body(point)) - rounding * (abs(planes) @ body.terms(point))
    found = np.maximum.reduceat(to_face * is_flat, cones.starts)
    np.maximum.at(found, owner, _relative(excess, body.combined(planes).leverage(movable)))
    found = np.minimum(found, np.maximum.reduceat(to_face, cones.starts))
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
    """The size that gives the objective its units: its own, or a share of its terms if they cancel."""
    return max(abs(model.value(point)), tolerances.CANCELLATION * float(abs(model.cost) @ abs(point)))


def zero_level(balance: float, least_cost: float) -> float:
    """The size up to which an objective counts as 0: no solver can resolve it from the terms that cancel.

    `balance` is their size, the sum of |dual x term|. A model with no interior has endless duals, so the
    level also stays far below `least_cost`, what the cheapest variable costs at its natural size.
    """
    return min(tolerances.ZERO_SHARE * balance, tolerances.CANCELLATION * least_cost)
