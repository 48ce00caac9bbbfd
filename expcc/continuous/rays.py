"""Half of a proof of unboundedness: a direction that improves forever. The other half is a verified point."""

from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import objective_row
from expcc.continuous.solve import solve_continuous
from expcc.model import Affine, Mask, Model, Rows, SecondOrder, Vector
from expcc.model.verify import exp_violations, row_violations, soc_violations
from expcc.runtime.clock import Clock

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
    if longest <= tolerances.RAY_NOISE:
        return [np.zeros_like(ray)]
    return [np.round(ray / longest * parts) / parts * longest for parts in _DENOMINATORS]


def _directions(model: Model) -> Model:
    """The recession cone, cut to the unit box."""

    def linear_part(body: Affine) -> Affine:
        return Affine(body.matrix, np.zeros(len(body)))

    return replace(
        model,
        offset=0.0,
        lower=np.where(model.lower == -np.inf, -1.0, 0.0),
        upper=np.where(model.upper == np.inf, 1.0, 0.0),
        integer=np.zeros(model.width, dtype=bool),
        rows=Rows(linear_part(model.rows.body), model.rows.sense),
        exp=linear_part(model.exp),
        soc=replace(model.soc, body=linear_part(model.soc.body)),
    )


def _is_ray(directions: Model, ray: Vector) -> bool:
    """Each test is relative to its own terms, so that a small coefficient cannot hide a violation."""
    ray = np.where(abs(ray) > tolerances.RAY_NOISE, ray, 0.0)

    def entries(body: Affine) -> Vector:
        value, terms = body(ray), abs(body.wide(len(ray))) @ abs(ray)
        return np.where(abs(value) > tolerances.RAY_FEASIBILITY * terms, value, 0.0)

    def normalised(values: Vector, size: Vector) -> Vector:
        return values / np.where(size > 0, size, 1.0)

    rows, soc, nowhere = directions.rows, directions.soc, np.zeros(0)
    exp, norms = entries(directions.exp).reshape(-1, 3), entries(soc.body)
    sizes = np.zeros(len(soc))
    np.maximum.at(sizes, soc.owner, abs(norms))
    violations = (
        row_violations(Rows(Affine.constants(np.sign(entries(rows.body))), rows.sense), nowhere),
        exp_violations(normalised(exp, abs(exp[:, 1:]).max(axis=1, keepdims=True))),
        soc_violations(
            SecondOrder(Affine.constants(normalised(norms, sizes[soc.owner])), soc.sizes, soc.rotated),
            nowhere,
        ),
    )
    descends = directions.cost @ ray < -tolerances.RAY_DESCENT * abs(directions.cost) @ abs(ray)
    return bool(descends) and all((v <= tolerances.RAY_FEASIBILITY).all() for v in violations)
