"""How far a point is from a model's rows, bounds, integers and true cones, and how good a bound is."""

import numpy as np

from expcc import tolerances
from expcc.model import EQUAL, Model, Rows, SecondOrder, Vector


def exp_violations(triples: Vector) -> Vector:
    """The least relative move that puts each (x, y, z) in the cone: raise x, lower z, or go to the face.

    A large entry does not excuse an error in a small one: (1e9, 1, z) would otherwise pass with z off
    by 1000, and (1, 1e7, z) with x off by a factor of 100.
    """
    x, y, z = triples.reshape(-1, 3).T
    size = np.maximum(1.0, np.maximum(abs(y), abs(z)))
    x_size = np.maximum(abs(x), np.minimum(size, tolerances.RATIO_LIMIT))
    with np.errstate(all="ignore"):
        raise_x = np.where(y > 0, y * np.exp(z / y) - x, np.inf) / x_size
        lower_z = np.where((y > 0) & (x > 0), z - y * (np.log(x) - np.log(y)), np.inf) / size
    to_face = np.maximum(np.maximum(abs(y), z) / size, -x / x_size)
    return np.maximum(0.0, np.minimum.reduce([raise_x, lower_z, to_face]))


def soc_violations(cones: SecondOrder, point: Vector) -> Vector:
    """The excess of the norm over the head, relative to the cone's largest entry."""
    if not len(cones):
        return np.zeros(0)
    entries, starts = cones.body(point), cones.starts
    size = np.maximum(1.0, np.maximum.reduceat(abs(entries), starts))
    plain = cones.rotation() @ (entries / size[cones.owner])
    squares = plain**2
    squares[starts] = 0.0
    return np.maximum(0.0, np.sqrt(np.add.reduceat(squares, starts)) - plain[starts])


def row_violations(rows: Rows, point: Vector) -> Vector:
    value = rows.body(point)
    excess = np.where(rows.sense == EQUAL, abs(value), -rows.sense * value)
    return np.maximum(0.0, excess) / np.maximum(1.0, abs(rows.body.constant))


def violations(model: Model, point: Vector) -> dict[str, Vector]:
    """The relative violation of every constraint, by kind."""
    nearest = np.clip(point, model.lower, model.upper)
    with np.errstate(all="ignore"):
        found = {
            "row": row_violations(model.rows, point),
            "bound": np.maximum(abs(point - nearest), model.lower - point) / np.maximum(1.0, abs(nearest)),
            "integer": np.where(model.integer, abs(point - np.round(point)), 0.0),
            "exp": exp_violations(model.exp(point)),
            "soc": soc_violations(model.soc, point),
        }
    return {kind: np.where(np.isnan(values), np.inf, values) for kind, values in found.items()}


def max_violation(model: Model, point: Vector) -> float:
    return max(float(values.max(initial=0.0)) for values in violations(model, point).values()) + 0.0


def typical_cost(model: Model) -> float:
    """The lower median of the nonzero costs' sizes."""
    costs = np.sort(abs(model.cost[model.cost != 0]))
    return float(costs[(len(costs) - 1) // 2]) if len(costs) else 1.0


def objective_size(model: Model, point: Vector, bound: float | None = None) -> float:
    """The gap's denominator. It scales with the costs, and is |objective| unless that is about 0."""
    value, typical = model.value(point), typical_cost(model)
    size = max(abs(value), tolerances.CANCELLATION * float(abs(model.cost) @ abs(point)))
    if max(abs(value), abs(bound or 0.0)) <= tolerances.ZERO_OBJECTIVE * typical:
        return max(size, tolerances.CANCELLATION * typical * 2)
    return max(size, tolerances.ZERO_OBJECTIVE * typical)
