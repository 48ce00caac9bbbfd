"""The exponential cone as a nonlinear row, for the solvers that have no such cone."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from expcc.model import Model
from expcc.solvers.base import expressions


def nonlinear_rows(
    model: Model, variables: list[Any], exp: Callable[[Any], Any], log: Callable[[Any], Any] | None = None
) -> Iterator[tuple[Any, Any]]:
    """Pairs (convex, linear) with convex <= linear.

    With `log`, a cone with a constant x is stated by y log y. SCIP does better so, and Gurobi far worse.
    Each y must be positive: a constant, or a variable bounded away from 0.
    """
    entries = [
        sum((value * variables[j] for j, value in zip(columns, values, strict=True)), constant)
        if columns[1:] or constant or values != [1.0]
        else variables[columns[0]]
        for columns, values, constant in expressions(model.exp)
    ]
    for x, y, z in zip(entries[0::3], entries[1::3], entries[2::3], strict=True):
        if log and isinstance(x, float) and x > 0 and not isinstance(y, float):
            yield y * log(y), y * math.log(x) - z
        else:
            yield y * exp(z / y), x
