"""Duals of the constraints as the user stated them, with the integers fixed.

In a conic model, there is one for each row of `A x + b`, in the dual cones and of the minimisation form.
"""

import numpy as np

from expcc.continuous.multipliers import certificate, multipliers
from expcc.model import Vector
from expcc.preparation.restatement import Restatement
from expcc.results import SolveResult
from expcc.runtime.clock import Clock


def duals_of(result: SolveResult, gap: float, clock: Clock) -> Vector | None:
    """None if the result has no point that is optimal for its integers, nor a proof that has no integers."""
    point = result.x if result.status == "optimal" or result.model.has_integers else None
    restated = Restatement.of(result.model)
    if point is not None:
        point = (restated := restated.around(point)).forth(point)
    model, origins = restated.model.minimising(), result.model.origins
    if result.model.expressions and point is not None:
        from expcc.answers.shadow_prices import shadow_prices

        prices = shadow_prices(restated.model, point, gap, clock)
        return None if prices is None else prices[: result.model.expressions.count]
    if origins and result.status == "infeasible" and not model.has_integers:
        found = certificate(model, clock)
    else:
        found = multipliers(model, point, gap, clock) if origins and point is not None else None
    if not (found and origins):
        return None
    duals = np.zeros(origins.count)
    duals[origins.rows] = found.rows[: len(origins.rows)]  # any others are bounds
    for places, mapping, dual in zip(origins.entries, origins.maps, found.cones, strict=True):
        duals[places[places >= 0]] = (dual if mapping is None else dual @ mapping)[places >= 0]
    return duals
