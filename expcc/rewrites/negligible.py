"""Round away the terms of an exponent that stay far below the tolerance, as t does in exp(a - t) at 1e-9.

A solver is misled by a row whose coefficients span nine orders, even where the small ones change nothing.
This is an approximation, with a side.
"""

from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box
from expcc.model import Model
from expcc.model.faint import faintness
from expcc.runtime.arrays import marked

_ROUNDED_SHARE = 1e-2  # of the accuracy: a term that moves a cone's z/y by less is rounded away


def without_negligible_terms(model: Model, box: Box, accuracy: float, is_inner: bool = False) -> Model:
    """The model with each term of a z that hardly varies within the box put at one end of its range.

    The model is then outer for the points in the box, or else inner, with that end as a bound. A faint
    cone is left as it is, since all of its terms are small.
    """
    error = min(tolerances.FEASIBILITY, _ROUNDED_SHARE * accuracy)
    body, place = model.exp, np.arange(len(model.exp))
    y = np.where(body.lengths == 0, body.constant, 0.0)[1::3] * (faintness(body, box.magnitudes) == 1)
    limit = np.repeat(np.where(place % 3 == 2, error * y[place // 3], 0.0), body.lengths)
    coefficient, column = body.matrix.data, body.matrix.indices
    is_gone = (abs(coefficient) * box.magnitudes[column] < limit) & (abs(coefficient) < limit)
    if not is_gone.any():
        return model
    rounded = replace(model, exp=body.holding(is_gone, box.corner(body, is_greatest=is_inner)))
    if not is_inner:
        return rounded
    rises, falls = (marked(column[is_gone & way], model.width) for way in (coefficient > 0, coefficient < 0))
    lower, upper = np.where(falls, box.lower, model.lower), np.where(rises, box.upper, model.upper)
    return replace(rounded, lower=lower, upper=upper)
