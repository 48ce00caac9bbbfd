"""While a MILP solver has found no point, the persistent primal heuristics have half of the turns.

A lane on another core starts later, so if there is still no point then, it runs them first.
"""

import math

from expcc.preparation.heuristics import persistent_steps
from expcc.search.race import OWN_LANE
from expcc.search.state import SearchState

TITLE = "primal heuristics"

_HEAD_START = 300.0  # in about milliseconds; a MILP solver mostly has a point by then


def applies(search: SearchState) -> bool:
    return search.model.has_integers and search.ledger.point is None and search.relaxation.point is not None


def run(search: SearchState) -> None:
    if search.lane is OWN_LANE:
        search.guests.append(_Heuristics(search))
    else:
        _Heuristics(search).take_turn(math.inf)


class _Heuristics:
    def __init__(self, search: SearchState) -> None:
        assert search.relaxation.point is not None
        self.search, self.spent = search, search.hosted + search.conic_work + _HEAD_START
        self.steps = persistent_steps(search, search.relaxation.point)

    def take_turn(self, hosted: float) -> None:
        search = self.search
        while self.spent < hosted and search.ledger.point is None and not search.is_over:
            before, has_ended = search.conic_work, next(self.steps, "ended") is not None
            self.spent += math.inf if has_ended else search.conic_work - before
            search.race.poll()
