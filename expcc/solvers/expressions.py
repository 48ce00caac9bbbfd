"""Rows and cones over a solver's own variable objects, for the solvers that take them one by one."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from expcc.model import Affine, Model


def linear_terms(body: Affine, variables: list[Any]) -> Iterator[tuple[list[float], list[Any], float]]:
    """The coefficients, the variables and the constant of each expression."""
    starts, values = body.matrix.indptr.tolist(), body.matrix.data.tolist()
    chosen = [variables[j] for j in body.matrix.indices.tolist()]
    for start, end, constant in zip(starts, starts[1:], body.constant.tolist(), strict=False):
        yield values[start:end], chosen[start:end], constant


def quadratic_rows(model: Model, variables: list[Any]) -> list[list[tuple[float, Any, Any]]]:
    """For each second-order cone, the coefficient and the two variables of each product in a sum <= 0."""
    rows: list[list[tuple[float, Any, Any]]] = [[] for _ in range(len(model.soc))]
    for cone, left, right, value in zip(*(v.tolist() for v in model.soc.quadratic_products()), strict=True):
        rows[cone].append((value, variables[left], variables[right]))
    return rows


def nonlinear_rows(
    model: Model, variables: list[Any], exp: Callable[[Any], Any], log: Callable[[Any], Any] | None = None
) -> Iterator[Any]:
    """For each exponential cone, a convex expression <= 0.

    With `log`, a cone with a constant x is stated by y log y. SCIP does better so, and Gurobi far worse.
    Each y must be positive: a constant, or a variable bounded away from 0.
    """
    entries = [
        chosen[0]
        if values == [1.0] and not constant
        else sum((value * variable for value, variable in zip(values, chosen, strict=True)), constant)
        for values, chosen, constant in linear_terms(model.exp, variables)
    ]
    for x, y, z in zip(entries[0::3], entries[1::3], entries[2::3], strict=True):
        if log and isinstance(x, float) and x > 0 and not isinstance(y, float):
            yield y * log(y) - (y * math.log(x) - z)
        else:
            yield y * exp(z / y) - x
