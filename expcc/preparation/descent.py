"""A primal heuristic on the true model: move the incumbent to its best neighbour while one is better.

It shares nothing with a proof: no rewrite, no cut and no solver. So it is also the attempt to refute
"optimal" before that is claimed. A better point makes the ledger drop each bound that it passes.
"""

from expcc import tolerances
from expcc.continuous.solve import TRUST_SHARE
from expcc.preparation.neighbours import neighbours
from expcc.preparation.subproblems import Subproblems

_LONGEST_DESCENT = 50


def descend(work: Subproblems) -> None:
    known, model = work.incumbent, work.original
    for _ in range(_LONGEST_DESCENT):
        if known.point is None or work.clock.expired:
            return
        near = neighbours(known, known.point)
        values = model.sign * (near.points @ model.cost + model.offset)
        is_better = (near.violations <= tolerances.FEASIBILITY) & (
            values < known.value - TRUST_SHARE * known.allowance
        )
        if not (is_better.any() and work.offer_original(near.points[is_better][values[is_better].argmin()])):
            return
