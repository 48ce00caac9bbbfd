"""The units in which a master problem is built: those of the best point that is known."""

import math
from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.units import WIDEST_COSTS, Units
from expcc.continuous.solve import ConicSolution
from expcc.model import Vector
from expcc.search.state import SearchState

_FAR = 1e3  # a value of the master's own point counts if it is so many times the known one
_PLAIN_INTEGER = 100.0  # a solver's tolerance on reduced costs is multiplied by the size of a larger integer


def master_units(
    search: SearchState,
    best: ConicSolution | None,
    relaxation: ConicSolution | None,
    far_point: Vector | None,
    relaxed_from: float,
) -> Units:
    """The incumbent's, or else the relaxation's, whose prices say nothing of an integer point."""
    model, ledger = search.model, search.ledger
    around = best or (relaxation if relaxation and relaxation.is_accurate else None)
    point, prices = (
        around.point if around else None,
        best.prices(model) if best and not ledger.is_zero else None,
    )
    if far_point is not None:
        point = far_point if point is None else np.where(abs(far_point) > _FAR * abs(point), far_point, point)
    sizes = (
        search.sizes if point is None else np.where(model.integer, np.maximum(1.0, abs(point)), search.sizes)
    )
    units = Units.of(model, sizes, point, prices)
    objective = units.objective
    if best:  # the solver's tolerances must be a small share of the gap
        enough = ledger.least_cost if ledger.is_zero else ledger.allowance / tolerances.DEFAULT_GAP
        objective = min(objective, 2.0 ** math.floor(math.log2(enough or objective)))
    whole = units.columns[model.integer & (units.columns < relaxed_from)]
    objective /= 2.0 ** math.ceil(math.log2(max(1.0, whole.max(initial=1.0) / _PLAIN_INTEGER)))
    return replace(
        units, objective=max(objective, abs(model.cost * units.columns).max(initial=0.0) / WIDEST_COSTS)
    )
