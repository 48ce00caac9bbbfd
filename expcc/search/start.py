"""The user's starting point."""

import numpy as np

from expcc.model import Vector
from expcc.preparation.dive import dive, nearest_first
from expcc.rewrites.presolve import fix_integers
from expcc.search.state import SearchState


def try_start(search: SearchState, given: Vector | None) -> None:
    """Complete the start to a verified point, even if the time is up.

    Its integers decide; unknown ones, nan, are filled in by rounding. Values that came with the model are
    tried in silence, and only if they state every integer.
    """
    original, values = search.original, search.original.start if given is None else given
    assert values is not None
    values = np.append(values, np.full(original.width - len(values), np.nan))
    is_known = ~np.isnan(values)
    is_whole = is_known[original.integer].all() or is_known[: original.stated].all()
    if search.ledger.is_settled or (given is None and not (is_whole and original.has_integers)):
        return
    with np.errstate(all="ignore"):
        filled = np.where(is_known, values, np.clip(0.0, original.lower, original.upper))
        point = np.nan_to_num(search.natural.forth(original.completed(filled)), posinf=0.0, neginf=0.0)
    if not original.has_integers:
        search.offer_unsolved(point)
        return
    if is_whole:
        search.solve_subproblem(point)
    else:
        is_stated = np.append(is_known, np.zeros(search.model.width - len(values), dtype=bool))
        fixed = fix_integers(search.model, point, search.model.integer & is_stated)
        search.offer(dive(search, fixed, search.solve(fixed, search.clock), nearest_first, search.clock))
    if search.ledger.point is None and given is not None:
        search.context.say(
            "warning: the starting point's integers lead to no feasible point; going on without it"
        )
