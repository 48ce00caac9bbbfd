"""Exact rewrites that state bounds on variables. They keep the variables, so a point is its own way back."""

from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import propagate, round_integer_bounds
from expcc.model import AT_LEAST, AT_MOST, Model, Rows


def rows_to_bounds(model: Model) -> Model:
    """Rows with one variable become bounds. Those that contradict stay rows, which all readers accept."""
    rows = model.rows
    single = np.flatnonzero(rows.body.lengths == 1)
    column, coefficient = rows.body.sole_terms()
    column, coefficient = column[single], coefficient[single]
    with np.errstate(over="ignore"):
        value, sense = rows.rhs[single] / coefficient + 0.0, rows.sense[single] * np.sign(coefficient)
    lower, upper = model.lower.copy(), model.upper.copy()
    usable = abs(value) < tolerances.SOLVER_INFINITY
    for limit, tighten, chosen in (
        (lower, np.maximum, sense != AT_MOST),
        (upper, np.minimum, sense != AT_LEAST),
    ):
        tighten.at(limit, column[chosen & usable], value[chosen & usable])
    round_integer_bounds(lower, upper, model.integer)
    clash = lower > upper
    keep = np.ones(len(rows), dtype=bool)
    keep[single] = clash[column] | ~usable
    stated = replace(
        model, lower=np.where(clash, model.lower, -np.inf), upper=np.where(clash, model.upper, np.inf)
    )
    lower[clash], upper[clash] = -np.inf, np.inf
    rows = Rows.stack(rows if keep.all() else rows[keep], stated.bounds_as_rows())
    return replace(model, lower=lower, upper=upper, rows=rows, origins=None)


def bound_integers(model: Model) -> Model:
    """State the bounds that the rows imply for integers, so that a binary shows as one."""
    if not model.has_integers or (box := propagate(model)).is_empty:
        return model
    lower, upper = (
        np.where(model.integer, box.lower, model.lower),
        np.where(model.integer, box.upper, model.upper),
    )
    return replace(model, lower=lower, upper=upper)
