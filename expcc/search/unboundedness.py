"""Decide a solver's "infeasible or unbounded" on the true model."""

import math

from expcc.search.state import SearchState
from expcc.search.strategies import walk


def settle(search: SearchState) -> None:
    """Look for any verified point, with no objective. With none there is no optimum; with one, seek a ray."""
    if search.ledger.point is None and not search.is_over:
        blind = SearchState(search.original.without_objective(), search.context.aside(solver="highs"))
        walk(blind, first="outer_approximation")
        if blind.ledger.proof:
            search.ledger.prove("no objective", math.inf)
        elif (point := blind.ledger.point) is not None:
            search.solve_subproblem(search.natural.forth(point))
    if search.ledger.point is not None and search.has_ray:
        search.ledger.is_unbounded = True
