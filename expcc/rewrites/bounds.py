"""Exact rewrites that state bounds on variables. They keep the variables, so a point is its own way back."""

from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import propagate, round_integer_bounds
from expcc.model import AT_LEAST, AT_MOST, Model, Rows


def rows_to_bounds(model: Model) -> Model:
    """With each row of one variable as a bound. Bounds that cross become rows, which all readers accept."""
    rows = model.rows
    single = np.flatnonzero(rows.body.lengths == 1)
    column, coefficient = rows.body.sole_terms()
    column, coefficient = column[single], coefficient[single]
    with np.errstate(over="ignore"):
        value, sense = rows.rhs[single] / coefficient + 0.0, rows.sense[single] * np.sign(coefficient)
    lower, upper = model.lower.copy(), model.upper.copy()
    usable = abs(value) < tolerances.SOLVER_INFINITY
    is_lower, is_upper = usable & (sense != AT_MOST), usable & (sense != AT_LEAST)
    np.maximum.at(lower, column[is_lower], value[is_lower])
    np.minimum.at(upper, column[is_upper], value[is_upper])
    round_integer_bounds(lower, upper, model.integer)
    clash = lower > upper
    keep = np.ones(len(rows), dtype=bool)
    keep[single] = clash[column] | ~usable
    stated = model.with_bounds(~clash, -np.inf, np.inf)
    lower[clash], upper[clash] = -np.inf, np.inf
    rows = Rows.stack(rows if keep.all() else rows[keep], stated.bounds_as_rows())
    return replace(model, lower=lower, upper=upper, rows=rows, origins=None)


def bound_integers(model: Model) -> Model:
    """With the bounds that the rows imply for integers, so that a binary shows as one."""
    if not model.has_integers or (box := propagate(model)).is_empty:
        return model
    return model.with_bounds(model.integer, box.lower, box.upper)
