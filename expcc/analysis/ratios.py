"""The ratio at which each exponential cone binds, read from a point and, if known, its duals."""

from collections.abc import Sequence

import numpy as np

from expcc.cones import exponential
from expcc.model import Model, Vector

_NEAR_FACE, _FACE_RATIO = 1e-4, 4.0  # a y this far below its natural size, and the farthest center for it


def binding_ratios(model: Model, point: Vector, duals: Sequence[Vector] | None = None) -> Vector:
    x_is_given = model.exp.lengths[0::3] == 0
    return exponential.binding_ratios(model.exp(point), x_is_given, duals[0] if duals else None)


def central_ratios(model: Model, point: Vector, duals: Sequence[Vector] | None = None) -> Vector:
    """The binding ratios of a model in natural units, drawn in toward 0 for each cone near its face.

    Near its face a cone binds at any ratio, and hardly counts. It matters at the points where y is of its
    natural size, and an extreme center would lose those in a solver's tolerances.
    """
    ratios = binding_ratios(model, point, duals)
    return np.where(model.exp(point)[1::3] < _NEAR_FACE, np.clip(ratios, -_FACE_RATIO, _FACE_RATIO), ratios)
