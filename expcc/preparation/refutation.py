"""Attempts to refute "optimal" and "infeasible" with a point. Neither uses the structure that a proof did.

A better point makes the ledger drop each bound that it passes.
"""

import numpy as np

from expcc import tolerances
from expcc.continuous.solve import TRUST_SHARE
from expcc.preparation.heuristics import find_first_point
from expcc.preparation.neighbours import Neighbours, neighbours
from expcc.preparation.subproblems import Subproblems
from expcc.runtime.clock import Clock

_LONGEST_DESCENT = 50  # steps; the first refutes the bound, and the others only spare the next search
_MOST_TRIED = 6  # of a relaxed point's neighbours; each takes a conic solve


def descend(work: Subproblems) -> Neighbours | None:
    """Move the incumbent to its best neighbour while one is better, and return the last neighbours.

    This takes no rewrite, no cut and no solver.
    """
    known, near = work.incumbent, None
    for _ in range(_LONGEST_DESCENT):
        if known.point is None or work.clock.expired:
            break
        near = neighbours(known, known.point)
        values = np.where(near.violations <= tolerances.FEASIBILITY, near.values, np.inf)
        is_better = values.min() < known.value - TRUST_SHARE * known.allowance
        if not (is_better and work.offer_original(near.points[values.argmin()])):
            break
    return near


def look_without_rewrites(work: Subproblems, clock: Clock) -> None:
    """Look for a first point of a model that has none as it was rewritten."""
    plain = Subproblems(work.incumbent, work.prepared.recipe.plain, clock)
    if (relaxed := plain.relax(clock).point) is None:
        return
    find_first_point(plain, relaxed)
    near = neighbours(work.incumbent, plain.natural.back(relaxed))
    for point in near.points[np.argsort(near.violations, kind="stable")[:_MOST_TRIED]]:
        if plain.best is None and not clock.expired:
            plain.solve_subproblem(np.pad(point, (0, plain.model.width - len(point))))
    work.is_outdated |= plain.best is not None
