"""Half of a proof of unboundedness: a ray, along which the objective improves forever.

The other half is a verified point. A ray satisfies the model with its constants dropped, and moves the
integers in whole steps. Clarabel proposes one, and it is verified as a point is.

An objective such as log n improves forever along no ray. There, a direction that costs nothing raises a head
of a cone without end, so that in the end the cone limits nothing. Without that cone, there is a ray.
"""

from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box, objective_row, sign_rows
from expcc.analysis.log_sum_exps import occurrences
from expcc.continuous.solve import solve_continuous
from expcc.model import Affine, ConeSet, Mask, Model, Vector
from expcc.model.verify import max_violation
from expcc.runtime.clock import Clock

_RAY_NOISE = 1e-7  # smaller entries of a ray in the unit box are 0
_RAY_FEASIBILITY = 1e-8  # a ray's largest violation, relative to the terms of each row
_RAY_DESCENT = 1e-5  # its least gain, relative to the objective's terms
_DEEPEST_CHAIN = 12  # of cones, as in the logarithm of a root
# The integers must move in whole steps, so their part of the ray is rounded to these fractions.
_DENOMINATORS = (1, 12, 2520, 720720)


def has_improving_ray(model: Model, clock: Clock) -> bool:
    """Whether a ray is found and verified. False proves nothing."""
    directions = _directions(model)
    ray = solve_continuous(directions, clock, tolerances.DEFAULT_GAP).point
    if ray is None or model.cost @ ray >= 0:
        return False
    # The steepest ray lies on the cones' surface, where rounding decides. One half as steep lies inside.
    gentle = directions.with_rows(objective_row(directions, at_most=float(model.cost @ ray) / 2))
    for steps in _whole_steps(ray, model.integer):
        lower, upper = (np.where(model.integer, steps, 2 * end) for end in (gentle.lower, gentle.upper))
        for among in (directions, gentle.without_objective()):
            whole = solve_continuous(replace(among, lower=lower, upper=upper), clock, tolerances.DEFAULT_GAP)
            if whole.point is not None and _is_ray(directions, whole.point):
                return True
    return False


def endless_direction(model: Model, box: Box, clock: Clock) -> Vector | None:
    """The first direction of such a chain of cones that limit nothing; None if it does not end in a ray."""
    first = None
    for _ in range(_DEEPEST_CHAIN):
        is_paid = (model.cost > 0) & (occurrences(model, *model.bodies) == 1)
        heads = [_open_heads(cones, box) & cones.body.has(~is_paid) for cones in model.cones]
        rising = Affine.stack(*(cones.body[chosen] for cones, chosen in zip(model.cones, heads, strict=True)))
        if not len(rising):
            break
        directions = _directions(model)
        free = directions.with_rows(objective_row(directions, at_most=0.0))
        free = replace(free, cost=-rising.wide(model.width).sum(axis=0))
        ray = solve_continuous(free, clock, tolerances.DEFAULT_GAP).point
        if ray is None or not _is_ray(free, ray):
            break
        ray = np.where(abs(ray) > _RAY_NOISE, ray, 0.0)
        first, signs = ray if first is None else first, sign_rows(model)
        kept = [
            cones.select(~cones.any(chosen & (moved.body(ray) > _RAY_DESCENT * moved.body.terms(ray))))
            for cones, moved, chosen in zip(model.cones, directions.cones, heads, strict=True)
        ]
        model = model.with_cones(kept).with_rows(signs)
    return first if first is not None and has_improving_ray(model, clock) else None


def _open_heads(cones: ConeSet, box: Box) -> Mask:
    """The heads with no upper limit, in cones whose tails have none either, but grow more slowly."""
    (low, high), owner = box.interval(cones.body), cones.owner
    is_slow, is_flat = cones.any(cones.is_head & np.isfinite(high)), cones.any(cones.is_head & (high <= 0))
    has_room = cones.any(~cones.is_head & (np.isinf(high) | (np.isinf(low) & (cones.face_senses == 0))))
    return cones.is_epigraph & cones.is_ruling & np.isinf(high) & (is_slow & has_room & ~is_flat)[owner]


def _whole_steps(ray: Vector, integer: Mask) -> list[Vector]:
    longest = abs(ray[integer]).max(initial=0.0)
    if longest <= _RAY_NOISE:
        return [np.zeros_like(ray)]
    return [np.round(ray / longest * parts) / parts * longest for parts in _DENOMINATORS]


def _directions(model: Model) -> Model:
    """The recession cone, cut to the unit box."""
    lower, upper = np.where(model.lower == -np.inf, -1.0, 0.0), np.where(model.upper == np.inf, 1.0, 0.0)
    return model.relaxed().with_bodies(lambda body: body.linear, offset=0.0, lower=lower, upper=upper)


def _is_ray(directions: Model, ray: Vector) -> bool:
    """Whether the ray improves and holds, each against its own terms: no small coefficient hides a fault."""
    ray = np.where(abs(ray) > _RAY_NOISE, ray, 0.0)
    descends = directions.cost @ ray < -_RAY_DESCENT * abs(directions.cost) @ abs(ray)
    lower, upper = np.where(directions.lower < 0, -np.inf, 0.0), np.where(directions.upper > 0, np.inf, 0.0)
    cone = replace(directions, lower=lower, upper=upper)
    return bool(descends) and max_violation(cone, ray) <= _RAY_FEASIBILITY
