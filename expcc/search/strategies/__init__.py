"""Strategies: each tries to close the gap, by offering points and bounds to the ledger.

Each is a file with `applies(search)` and `run(search)`. It goes on from what the earlier ones left.
"""

from expcc.runtime.registry import applicable
from expcc.search.state import SearchState

STRATEGIES = ("summed_cuts", "relaxation", "outer_approximation", "second_witness")


def walk(search: SearchState, first: str | None = None) -> None:
    """Run the strategies that apply, in turn, until the search is over."""
    for run in applicable(__name__, STRATEGIES[STRATEGIES.index(first) if first else 0 :], search):
        if not search.is_over:
            run(search)
