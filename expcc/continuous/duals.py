"""The multipliers of a continuous model's constraints, as the user stated them.

There is one, y_i, for each row of `A x + b`, and y is in the dual cones. They belong to the minimisation
form. With r for the multipliers of the variables' own bounds and cones,

    at an optimum     A'y + r = c, and the dual objective is the point's;
    when infeasible   A'y + r = 0, and the dual objective is positive (Farkas).

The search works on a presolved model, so the whole one is solved once more here.
"""

from collections.abc import Sequence

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box, propagate
from expcc.analysis.units import Prices, Units, variable_sizes
from expcc.model import Model, Vector
from expcc.model.verify import objective_size
from expcc.rewrites.scaling import Scaling
from expcc.runtime.clock import Clock
from expcc.solvers import SOLVERS
from expcc.solvers.base import Outcome, Request, Settings, Verdict

_DUAL_GAP = 1e-6  # of the objective's size: how far the duals' value and residual may be from the point's
_ATTEMPTS: tuple[dict[str, float], ...] = ({}, {"max_step_fraction": 0.8, "max_iter": 400})


def duals_of(
    model: Model, status: str, point: Vector | None, gap: float, clock: Clock | None = None
) -> Vector | None:
    """The multipliers that prove the status; None if none are found."""
    if model.origins is None or model.has_integers:
        return None
    model, clock = model.minimising(), clock or Clock()
    with clock.deferring_interrupts():
        if status == "infeasible":
            return _certificate(model.without_objective(), clock)
        return _multipliers(model, point, gap, clock) if status == "optimal" and point is not None else None


def _multipliers(model: Model, point: Vector, gap: float, clock: Clock) -> Vector | None:
    """The duals at an optimum, solved for in its units; None unless their objective is the point's."""
    assert model.origins is not None
    if not model.cost.any():
        return np.zeros(model.origins.count)
    sizes, size = variable_sizes(model, propagate(model, through_cones=True)), objective_size(model, point)
    units = Units.of(model, sizes, point)
    for options in _ATTEMPTS * 2:
        scaling = Scaling(model, units)
        outcome = _solve(scaling, options, clock)
        if (found := outcome.duals) is None or outcome.point is None:
            continue
        cones = scaling.duals_back(found.cones)
        cancelling = tolerances.CANCELLATION * units.objective * found.balance
        allowed = max(gap, _DUAL_GAP) * (max(size, cancelling) or units.objective)
        if abs(units.objective * outcome.bound - model.value(point)) <= allowed:
            return _as_stated(scaling, found.rows, cones)
        prices = Prices(units.objective * found.prices / units.columns, cones, size)
        units = Units.of(model, sizes, point, prices)
    return None


def _certificate(model: Model, clock: Clock) -> Vector | None:
    box = Box(model.lower, model.upper)  # propagation would empty it
    scaling = Scaling(model, Units.of(model, variable_sizes(model, box)))
    for options in _ATTEMPTS:
        outcome = _solve(scaling, options, clock)
        if outcome.verdict is Verdict.INFEASIBLE and (found := outcome.duals):
            return _as_stated(scaling, found.rows, scaling.duals_back(found.cones))
    return None


def _solve(scaling: Scaling, options: dict[str, float], clock: Clock) -> Outcome:
    if clock.expired:
        return Outcome(Verdict.STOPPED)
    return SOLVERS["clarabel"].solve(scaling.model, Settings(options=options), Request.within(clock))


def _as_stated(scaling: Scaling, scaled_rows: Vector, cones: Sequence[Vector]) -> Vector:
    """The duals in the order, the units and the kinds of cone of the input."""
    origins, units = scaling.source.origins, scaling.units
    assert origins is not None
    duals = np.zeros(origins.count)
    duals[origins.rows] = scaled_rows * units.objective / units.rows
    for places, mapping, dual in zip(origins.entries, origins.maps, cones, strict=True):
        duals[places[places >= 0]] = (dual if mapping is None else dual @ mapping)[places >= 0]
    return duals
