"""Complete a solver's point of a written file: set the variables that the file leaves open."""

import numpy as np

from expcc import tolerances
from expcc.analysis.dependents import Dependents
from expcc.analysis.log_sum_exps import occurrences
from expcc.cones import exponential
from expcc.errors import counted
from expcc.model import Mask, Model, Vector
from expcc.model.faint import FAINT
from expcc.model.verify import max_violation


def filled_in(model: Model, dependents: Dependents, values: Vector) -> tuple[Vector, tuple[str, ...]]:
    """A whole point, and a note if any of the user's values had to be set for it."""
    given = model.completed(values)
    if max_violation(model, given) <= tolerances.FEASIBILITY:
        return given, ()
    point = model.completed(_with_definitions(model, _with_zeros_set(model, dependents, given)))
    if not len(columns := np.flatnonzero((point != given)[: model.stated])):
        return given, ()
    return point, (
        f"note: {counted(len(columns), 'variable')} that a written file leaves open, such as "
        f"{model.name_of(int(columns[0]))}, got the value that follows from the others",
    )


def _with_zeros_set(model: Model, dependents: Dependents, point: Vector) -> Vector:
    """A file leaves at 0 what only ties two cones together, and what is too small for a solver."""
    is_zero = point == 0
    if not is_zero.any() or model.expressions:
        return point
    filled = dependents.completed(point, among=is_zero)
    return np.where(
        _are_ties(model, dependents, filled) | (abs(filled) <= tolerances.SOLVER_TOLERANCE), filled, point
    )


def _are_ties(model: Model, dependents: Dependents, point: Vector) -> Mask:
    """The shares of a log-sum-exp, the variable between two nested cones, and the x of a faint cone."""
    column, scale = model.exp[0::3].sole_terms()
    is_faint = abs(exponential.ratios(model.exp(point))[0]) <= 2 * FAINT
    is_tie = np.zeros(model.width, dtype=bool)
    is_tie[column[(scale != 0) & (is_faint | (occurrences(model, model.exp) == 2)[column])]] = True
    is_tie[dependents.shares] = True
    return is_tie & (model.cost == 0) & (occurrences(model, *dependents.model.bodies) == 2)


def _with_definitions(model: Model, point: Vector) -> Vector:
    """A file holds `z = f(x)` as an inequality. A z on the side that this allows is set to f(x)."""
    if not model.expressions or not len(defined := model.expressions.defined):
        return point
    exact, point = model.expressions.complete(point[: model.original]), point.copy()
    is_slack = model.expressions.slack_ways * (point - exact)[defined] >= 0
    is_set = is_slack | (point[defined] == 0) & (abs(exact[defined]) <= tolerances.SOLVER_TOLERANCE)
    point[defined[is_set]] = exact[defined[is_set]]
    return point
