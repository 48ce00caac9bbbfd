"""The origin of each variable: the value from which it varies, such as the start of a shift in Unix time.

A constant is *far* if it is much larger than what the variables of its expression can change. The origin is
the point that leaves the least constants, in the sum of their absolute values, each over its expression's own
size. That is a linear program. Its optimum makes many constants exactly 0, so it finds the 0 of a variable
that a binary switches off, and a bound that is there just in case does not move it.
"""

from dataclasses import replace

import numpy as np

from expcc.analysis.bounds import Box, propagate
from expcc.analysis.units import SMALL_INTEGER, clusters, variable_sizes
from expcc.cones.base import least_size
from expcc.model import AT_LEAST, AT_MOST, EQUAL, Affine, Mask, Model, Vector
from expcc.model.coordinates import Coordinates
from expcc.solvers.base import Request
from expcc.tolerances import FAR, LARGEST_COEFFICIENT

_NEAR = 4.0  # of its spread: where others need an origin, a variable that is nearer to 0 still counts from 0
# What a unit of a constant costs in the linear program: on the side that breaks its constraint, ...
_OUTSIDE_THE_BOX, _BROKEN = 1e4, 1e3
# ... and on the side that only leaves slack.
_HEAD, _ROW, _OBJECTIVE, _INSIDE_THE_BOX, _DISTANCE = 100.0, 50.0, 10.0, 0.1, 1e-3


def may_be_far(model: Model, box: Box) -> bool:
    """Take a quick look for a variable whose range is narrow for its distance from 0, or a large constant."""
    distances = least_size(box.lower, box.upper)
    if (
        (distances > FAR * np.minimum(np.where(box.is_fixed, 1.0, box.upper - box.lower), 1.0))
        & (model.lower < model.upper)
    ).any():
        return True
    broken = model.rows.body[model.rows.excess(model.rows.body.constant) > 0]
    body = Affine.stack(broken, *model.bodies[1:], Affine.row(model.cost, model.offset))
    least = np.minimum(body.reduced(np.minimum, abs(body.matrix.data), 1.0), 1.0)
    return bool(
        ((abs(body.constant) > FAR * least) & (body.lengths > 0)).any() or np.isfinite(clusters(model)).any()
    )


def find_origin(model: Model, box: Box, spreads: Vector, among: Mask) -> Vector:
    """Return the origin of each of these variables, and 0 for the others. All are 0 unless one is far."""
    fit = _Fit(model, box, spreads)
    is_open = among & (~model.integer | (box.magnitudes > SMALL_INTEGER))
    if not fit.has_far_constant(is_open):
        return np.zeros(model.width)
    origin = np.zeros(model.width)
    for _ in range(2):  # the second fit has the small constants that the first one left
        origin = fit.best(origin, is_open)
    origin = kept_if_far(model, np.where(model.integer, np.round(origin), origin), spreads)
    return fit.best(origin, (origin != 0) & ~model.integer) if origin.any() else origin


def kept_if_far(model: Model, origin: Vector, spreads: Vector) -> Vector:
    """Return the origin without what is near 0; or all 0, unless a variable is far from 0.

    The sizes are those of the model as counted from there. The bound 0 is then far away whatever the truth
    is, so the bounds only limit the sizes.
    """
    if not origin.any():
        return origin
    moved = Coordinates.counted_from(origin).rewritten(replace(model, start=None))
    if (box := propagate(moved, through_cones=True)).is_empty:
        box = Box(moved.lower, moved.upper)
    distances = abs(origin) / variable_sizes(moved.with_bounds(origin != 0, -np.inf, np.inf), box)
    is_far = (
        (np.minimum(distances, abs(origin) / spreads) > FAR)
        & (model.lower < model.upper)
        & (~model.integer | (abs(origin) > SMALL_INTEGER))
    )
    return np.where(distances > _NEAR, origin, 0.0) if is_far.any() else np.zeros(model.width)


class _Fit:
    """The expressions of a model, its objective and its box, with what a constant costs in each."""

    def __init__(self, model: Model, box: Box, spreads: Vector) -> None:
        self.box, self.spreads, sense = box, spreads, model.rows.sense
        bounds = replace(model, lower=box.lower, upper=box.upper).bounds_as_rows()
        objective = Affine.row(model.cost * (model.offset != 0), model.offset)
        parts = [
            (
                model.rows.body,
                np.where(sense == AT_MOST, _ROW, _BROKEN),
                np.where(sense == AT_LEAST, _ROW, _BROKEN),
            )
        ]
        parts += [
            (cones.body, _BROKEN, np.where(cones.is_head, _HEAD, _BROKEN)) for cones in model.used_cones
        ]
        parts.append((objective, _OBJECTIVE, _OBJECTIVE))
        self.stated = sum(len(part[0]) for part in parts)
        is_lower, is_upper = bounds.sense >= EQUAL, bounds.sense <= EQUAL
        parts.append((bounds.body, *np.where([is_lower, is_upper], _OUTSIDE_THE_BOX, _INSIDE_THE_BOX)))
        parts.append((Affine.variables(np.arange(model.width)), _DISTANCE, _DISTANCE))
        self.body = Affine.stack(*(part[0] for part in parts))
        self.if_negative, self.if_positive = (
            np.concatenate([np.broadcast_to(part[k], len(part[0])) for part in parts]) for k in (1, 2)
        )

    def has_far_constant(self, is_open: Mask) -> bool:
        """Tell whether any of these variables meets a far constant, other than as the slack of a row."""
        constant = self.body.constant
        is_slack = np.where(constant > 0, self.if_positive, self.if_negative) == _ROW
        is_far = (abs(constant) > FAR * self.body.leverage(self.spreads)) & ~is_slack & self.body.has(is_open)
        is_remote = least_size(self.box.lower, self.box.upper) > FAR * self.spreads
        return bool(is_far[: self.stated].any() or (is_remote & is_open).any())

    def best(self, origin: Vector, is_open: Mask) -> Vector:
        """Return the best origin with the other variables held, as the duals of the dual program."""
        from expcc.solvers.highs import solve_columns

        chosen = np.flatnonzero(self.body.has(is_open))
        body = Coordinates.counted_from(origin).expressions(self.body[chosen], is_exact=True)
        body = body.in_units(self.spreads) * (1 / body.leverage(self.spreads * is_open))
        matrix, zero = body.wide(len(origin))[:, is_open].T.tocsc(), np.zeros(is_open.sum())
        costs = -np.clip(body.constant, -LARGEST_COEFFICIENT, LARGEST_COEFFICIENT)
        bounds = -self.if_negative[chosen], self.if_positive[chosen]
        origin = origin.copy()
        if is_open.any() and (solved := solve_columns(costs, matrix, bounds, (zero, zero), Request())):
            origin[is_open] += solved[1] * self.spreads[is_open]
        return origin
