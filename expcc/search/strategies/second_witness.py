"""Get a second word on the bound: from branching on the true cones, and from another MILP solver.

Branching shares least with the first solver, so it is asked first, briefly, and again at length at the end.
"""

from contextlib import suppress

from expcc.errors import SolverError
from expcc.search.branching import BranchAndBound
from expcc.search.state import SearchState
from expcc.search.strategies import outer_approximation

TITLE = "outer approximation"

_FIRST_NODES, _FIRST_WORK = 100, 200_000  # nodes, and nonzeros over those nodes: a second or two
_MOST_NODES = 2000  # each is a conic solve; a model that needs more is left open, even with no time limit


def applies(search: SearchState) -> bool:
    """Whether the first solver has stalled, or has given a bound that is in doubt."""
    return search.has_stalled or search.ledger.awaits_witness


def run(search: SearchState) -> None:
    tree, solver, context = BranchAndBound(search), search.solver, search.context
    tree.run(min(_FIRST_NODES, _FIRST_WORK // (search.model.nonzeros + 1)))
    if not search.is_over:
        search.context = context.aside(
            gap=context.options.gap, solver="highs" if solver == "scip" else "scip"
        )
        with suppress(SolverError):  # a witness that refuses the model says nothing
            outer_approximation.run(search)
        search.solver, search.context = solver, context
    tree.run(_MOST_NODES)
