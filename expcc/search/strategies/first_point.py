"""While a MILP solver has found no point, the slower primal heuristics have half of the turns."""

from itertools import chain, zip_longest

from expcc.preparation.heuristics import persistent_steps
from expcc.search.state import SearchState

TITLE = "primal heuristics"

# In about milliseconds. A MILP solver mostly has a point within its head start.
_HEAD_START = 300.0
_PER_SOLVE, _PER_ENTRY = 8.0, 0.015  # the second for each row, and for each entry of a cone


def applies(search: SearchState) -> bool:
    return search.model.has_integers and search.ledger.point is None and search.relaxation.point is not None


def run(search: SearchState) -> None:
    search.guests.append(_Heuristics(search))


class _Heuristics:
    def __init__(self, search: SearchState) -> None:
        assert search.relaxation.point is not None
        self.search, self.spent = search, search.hosted + _HEAD_START
        self.steps = chain.from_iterable(zip_longest(*persistent_steps(search, search.relaxation.point)))
        self.cost = _PER_SOLVE + _PER_ENTRY * sum(map(len, search.model.bodies))

    def take_turn(self, hosted: float) -> None:
        search = self.search
        while self.spent < hosted and search.ledger.point is None and not search.is_over:
            self.spent += self.cost if next(self.steps, hosted) is None else float("inf")
            search.race.poll()
