"""Rows that cut points out of a model, by their binary values or by their objective."""

import numpy as np

from expcc.model import Affine, Model, Rows, Vector


def no_good(model: Model, point: Vector) -> Rows | None:
    """At least one integer must move. That is a linear row only if each one sits at a bound."""
    value = np.round(point[: model.width])
    direction = (value == model.lower).astype(float) - (value == model.upper)
    if not model.has_integers or (model.integer & (value != model.lower) & (value != model.upper)).any():
        return None
    direction[~model.integer] = 0.0
    return Rows.of(Affine.row(direction, -1.0 - float(direction @ value)))
