"""The ratio at which each exponential cone binds, read from a point and, if known, its duals."""

from collections.abc import Sequence

from expcc.cones import exponential
from expcc.model import Model, Vector


def binding_ratios(model: Model, point: Vector, duals: Sequence[Vector] | None = None) -> Vector:
    return exponential.binding_ratios(
        model.exp(point), model.exp.lengths[0::3] == 0, duals[0] if duals else None
    )
