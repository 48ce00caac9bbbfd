"""The multipliers of a continuous model's constraints, as the user stated them."""

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import propagate
from expcc.analysis.units import Prices, Units, variable_sizes
from expcc.model import Model, Vector
from expcc.model.verify import objective_size
from expcc.rewrites.scaling import Scaling, minimising
from expcc.solvers import SOLVERS
from expcc.solvers.base import Request, Settings

_DUAL_GAP = 1e-6  # of the objective's size: how far the duals' value and residual may be from the point's
_ATTEMPTS: tuple[dict[str, float], ...] = ({}, {"max_step_fraction": 0.8, "max_iter": 400})


def constraint_duals(model: Model, point: Vector, gap: float) -> Vector | None:
    """One multiplier for each row of `A x + b`, in its dual cone; None if there are none that prove the
    point.

    They belong to the minimisation form: c = A'y + the multipliers of the bounds. The solve works on a
    presolved model, so the whole one is solved once more here, in the units of its optimum.
    """
    if (origins := model.origins) is None:
        return None
    model = minimising(model).relaxed()
    sizes = variable_sizes(model, propagate(model, through_cones=True))
    units = Units.of(model, sizes, point)
    for options in _ATTEMPTS * 2:
        scaling = Scaling(model, units)
        outcome = SOLVERS["clarabel"].load(scaling.model, Settings(options=options)).solve(Request())
        if (found := outcome.duals) is None or outcome.point is None:
            continue
        cones, size = scaling.duals_back(found.cones), objective_size(model, point)
        allowed = max(gap, _DUAL_GAP) * (
            max(size, tolerances.CANCELLATION * units.objective * found.balance) or units.objective
        )
        if abs(units.objective * outcome.bound - model.value(point)) <= allowed or not model.cost.any():
            duals = np.zeros(origins.count)
            duals[origins.rows] = found.rows * units.objective / units.rows
            for places, mapping, dual in zip(origins.entries, origins.maps, cones, strict=True):
                duals[places[places >= 0]] = (dual if mapping is None else dual @ mapping)[places >= 0]
            return duals * model.cost.any()
        units = Units.of(
            model, sizes, point, Prices(units.objective * found.prices / units.columns, cones, size)
        )
    return None
