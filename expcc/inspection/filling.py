"""Complete a solver's point of a written file: set the variables that the file leaves open."""

import numpy as np

from expcc import tolerances
from expcc.analysis.dependents import Dependents
from expcc.errors import counted
from expcc.model import Expressions, Mask, Model, Vector
from expcc.model.verify import max_violation
from expcc.rewrites.bounds import rows_to_bounds


def filled_in(model: Model, is_left_open: Mask, values: Vector) -> tuple[Vector, tuple[str, ...]]:
    """A whole point, and a note if any of the user's values had to be set for it."""
    given = model.completed(values)
    if max_violation(model, given) <= tolerances.FEASIBILITY:
        return given, ()
    is_unset = is_left_open & (given == 0)
    if model.expressions:
        point = model.completed(_with_definitions(model.expressions, given[: model.original], is_unset))
    else:
        point = Dependents(rows_to_bounds(model), among=is_unset).completed(given)
    if not len(columns := np.flatnonzero((point != given)[: model.stated])):
        return given, ()
    return point, (
        f"note: {counted(len(columns), 'variable')} that a written file leaves open, such as "
        f"{model.name_of(int(columns[0]))}, got the value that follows from the others",
    )


def _with_definitions(expressions: Expressions, values: Vector, is_unset: Mask) -> Vector:
    """The values, with z at f(x) where a file holds `z = f(x)` as an inequality and z has used its slack."""
    defined, exact = expressions.defined, expressions.complete(values)[: len(values)]
    is_set = (expressions.slack_ways * (values - exact)[defined] > 0) | is_unset[defined]
    return np.where(np.isin(np.arange(len(values)), defined[is_set]), exact, values)
