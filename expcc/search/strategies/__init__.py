"""Strategies: each tries to close the gap, by offering points and bounds to the ledger.

Each is a file with a `TITLE`, `applies(search)` and `run(search)`. It goes on from what the earlier ones
left.
"""

import importlib

from expcc.search.state import SearchState

STRATEGIES = (
    "newton_tree",
    "core",
    "summed_cuts",
    "relaxation",
    "first_point",
    "conic_tree",
    "outer_approximation",
    "second_witness",
)


def walk(search: SearchState, first: str | None = None) -> None:
    """Run the strategies that apply, in turn, until the search is over or a solver meets its limit."""
    search.clock.met_solver_limit = False
    for name in STRATEGIES[STRATEGIES.index(first) if first else 0 :]:
        is_at_limit = search.clock.met_solver_limit and not search.ledger.awaits_witness
        if search.is_over or is_at_limit or name in search.lane.skips:
            continue
        strategy = importlib.import_module(f"{__name__}.{name}")
        if strategy.applies(search):
            search.title = strategy.TITLE
            search.refresh()
            strategy.run(search)
            search.race.poll()
