"""Rows that cut points out of a model, by their binary values or by their objective."""

import numpy as np
from scipy import sparse

from expcc.model import AT_LEAST, AT_MOST, Affine, Model, Rows, Vector


def no_good(model: Model, point: Vector) -> Rows | None:
    """At least one integer must move. That is a linear row only if each one sits at a bound."""
    value = np.round(point[: model.width])
    direction = (value == model.lower).astype(float) - (value == model.upper)
    if not model.has_integers or (model.integer & (value != model.lower) & (value != model.upper)).any():
        return None
    direction[~model.integer] = 0.0
    return _row(direction, -1.0 - float(direction @ value), AT_LEAST)


def objective_row(model: Model, *, at_least: float | None = None, at_most: float | None = None) -> Rows:
    level, sense = (at_most, AT_MOST) if at_least is None else (at_least, AT_LEAST)
    assert level is not None
    unit = float(abs(model.cost).max(initial=0.0)) or 1.0
    return _row(model.cost / unit, (model.offset - level) / unit, sense)


def _row(coefficients: Vector, constant: float, sense: int) -> Rows:
    return Rows.of(Affine(sparse.csr_array(coefficients[None, :]), np.array([constant])), sense)
