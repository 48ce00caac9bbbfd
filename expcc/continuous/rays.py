"""Half of a proof of unboundedness: a ray, along which the objective improves forever.

The other half is a verified point. A ray satisfies the model with its constants dropped, and moves the
integers in whole steps. Clarabel proposes one, and it is verified as a point is.
"""

from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import objective_row
from expcc.continuous.solve import solve_continuous
from expcc.model import Affine, Mask, Model, Vector
from expcc.model.verify import max_violation
from expcc.runtime.clock import Clock

_RAY_NOISE = 1e-7  # smaller entries of a ray in the unit box are 0
_RAY_FEASIBILITY = 1e-8  # a ray's largest violation, relative to the terms of each row
_RAY_DESCENT = 1e-5  # its least gain, relative to the objective's terms
# The integers must move in whole steps, so their part of the ray is rounded to these fractions.
_DENOMINATORS = (1, 12, 2520, 720720)


def has_improving_ray(model: Model, clock: Clock) -> bool:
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


def _whole_steps(ray: Vector, integer: Mask) -> list[Vector]:
    longest = abs(ray[integer]).max(initial=0.0)
    if longest <= _RAY_NOISE:
        return [np.zeros_like(ray)]
    return [np.round(ray / longest * parts) / parts * longest for parts in _DENOMINATORS]


def _directions(model: Model) -> Model:
    """The recession cone, cut to the unit box."""
    return model.relaxed().with_bodies(
        lambda body: Affine(body.matrix, np.zeros(len(body))),
        offset=0.0,
        lower=np.where(model.lower == -np.inf, -1.0, 0.0),
        upper=np.where(model.upper == np.inf, 1.0, 0.0),
    )


def _is_ray(directions: Model, ray: Vector) -> bool:
    """Each test is relative to its own terms, so that a small coefficient cannot hide a violation."""
    ray = np.where(abs(ray) > _RAY_NOISE, ray, 0.0)
    descends = directions.cost @ ray < -_RAY_DESCENT * abs(directions.cost) @ abs(ray)
    cone = replace(
        directions,
        lower=np.where(directions.lower < 0, -np.inf, 0.0),
        upper=np.where(directions.upper > 0, np.inf, 0.0),
    )
    return bool(descends) and max_violation(cone, ray) <= _RAY_FEASIBILITY
