"""An attempt to refute "optimal" before it is claimed: look for a better point on the true model.

It shares nothing with the proof: no rewrite, no cut and no solver. A better point makes the ledger drop each
bound that it passes, and doubt the witness that gave it.
"""

from expcc import tolerances
from expcc.continuous.solve import TRUST_SHARE
from expcc.preparation.neighbours import neighbours
from expcc.search.state import SearchState

_LONGEST_DESCENT = 50


def descend(search: SearchState) -> None:
    """Move the incumbent to its best neighbour, for as long as one is clearly better."""
    ledger, model = search.ledger, search.original
    for _ in range(_LONGEST_DESCENT):
        if ledger.point is None or search.clock.expired:
            return
        near = neighbours(ledger, ledger.point)
        values = model.sign * (near.points @ model.cost + model.offset)
        is_better = (near.violations <= tolerances.FEASIBILITY) & (
            values < ledger.value - TRUST_SHARE * ledger.allowance
        )
        if not is_better.any() or not search.offer_original(
            near.points[is_better][values[is_better].argmin()]
        ):
            return
