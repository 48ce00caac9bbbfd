"""Half of a proof of unboundedness: a ray, along which the objective improves forever.

The other half is a verified point. A ray satisfies the model with its constants dropped, and moves the
integers in whole steps. Clarabel proposes one, and it is verified as a point is.

An objective such as log n improves forever along no ray. There, a direction that costs nothing raises a head
of a cone without end, or lowers the z of an exponential one, so that in the end the cone limits nothing.
Without that cone, there is a ray. A power such as n^0.05 is spelled with several cones, which go in turn.
"""

from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box, objective_row, sign_rows
from expcc.analysis.log_sum_exps import occurrences
from expcc.cones.power import TALLEST_TOWER
from expcc.continuous.solve import solve_continuous
from expcc.model import Affine, ConeSet, Mask, Model, Vector
from expcc.model.verify import max_violation
from expcc.runtime.clock import Clock

_RAY_NOISE = 1e-7  # smaller entries of a ray in the unit box are 0
_RAY_FEASIBILITY = 1e-8  # a ray's largest violation, relative to the terms of each row
_RAY_DESCENT = 1e-5  # its least gain, relative to the objective's terms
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
    if not any(_is_slow(cones, box).any() for cones in model.used_cones):
        return None
    first = None
    for _ in range(TALLEST_TOWER):
        lone_cost = model.cost * (occurrences(model, *model.bodies) == 1)
        ways = [_easing_ways(cones, box, lone_cost) for cones in model.cones]
        easing = Affine.stack(*((c.body * way)[way != 0] for c, way in zip(model.cones, ways, strict=True)))
        if not len(easing):
            break
        directions = _directions(model)
        free = directions.with_rows(objective_row(directions, at_most=0.0))
        free = replace(free, cost=-easing.wide(model.width).sum(axis=0))
        ray = solve_continuous(free, clock, tolerances.DEFAULT_GAP).point
        if ray is None or not _is_ray(free, ray):
            break
        ray = np.where(abs(ray) > _RAY_NOISE, ray, 0.0)
        eased = [_is_eased(cones, way, ray) for cones, way in zip(directions.cones, ways, strict=True)]
        if not any(map(np.any, eased)):
            break
        kept = [cones.select(~is_eased) for cones, is_eased in zip(model.cones, eased, strict=True)]
        first, model = ray if first is None else first, model.with_cones(kept).with_rows(sign_rows(model))
    return first if first is not None and has_improving_ray(model, clock) else None


def _has_room(cones: ConeSet, low: Vector, high: Vector) -> Mask:
    """The cones with an entry that can press on them without end, and with no head that is held at 0."""
    is_open = ~cones.is_epigraph & (np.isinf(high) | (np.isinf(low) & (cones.face_senses == 0)))
    return cones.any(is_open) & ~cones.any(cones.is_head & (high <= 0))


def _is_slow(cones: ConeSet, box: Box) -> Mask:
    """The cones in which such an entry can follow no ray, since a head has an upper limit."""
    low, high = box.interval(cones.body)
    return _has_room(cones, low, high) & cones.any(cones.is_ruling & np.isfinite(high))


def _easing_ways(cones: ConeSet, box: Box, lone_cost: Vector) -> Vector:
    """1 for each head that may rise without end, -1 for each z that may so fall, and 0 for other entries.

    `lone_cost` is the cost of each variable that stands nowhere else. An entry of only those is not free.
    """
    body, (low, high) = cones.body, box.interval(cones.body)
    is_limited = cones.any((cones.face_senses == 0) & np.isfinite(high))[cones.owner]
    ways = 1.0 * (cones.is_epigraph & cones.is_ruling & np.isinf(high))
    ways -= (cones.face_senses < 0) & np.isinf(low) & ~is_limited
    prices = body.matrix.data * np.repeat(ways, body.lengths) * lone_cost[body.matrix.indices]
    is_free = body.sums(1.0 * (prices <= 0)) > 0
    return ways * (is_free & _has_room(cones, low, high)[cones.owner])


def _is_eased(cones: ConeSet, ways: Vector, ray: Vector) -> Mask:
    """The cones in which the ray moves an entry the easing way, and leaves at rest what a face holds at 0."""
    moves, least = cones.body(ray), _RAY_DESCENT * cones.body.terms(ray)
    return cones.any(ways * moves > least) & ~cones.any((cones.face_senses == 0) & (abs(moves) > least))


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
