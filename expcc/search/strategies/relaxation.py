"""Solve the continuous relaxation on the true cones, for a first bound, and go on to a first point."""

from dataclasses import replace

from expcc.continuous.solve import ConicSolution
from expcc.preparation.heuristics import find_first_point
from expcc.preparation.strengthening import strengthen
from expcc.search.state import SearchState
from expcc.search.unboundedness import settle
from expcc.solvers.base import Settings, Verdict

TITLE = "the continuous relaxation"


def applies(search: SearchState) -> bool:
    """Not to Ye and Xie's own algorithms, which use no conic solver for their cuts."""
    return search.context.options.method == "auto"


def run(search: SearchState) -> None:
    search.use_cones()
    has_integers = search.model.has_integers
    search.relaxation = relaxation = search.relax(search.half_clock) if has_integers else _solve(search)
    if stronger := strengthen(search, relaxation, search.half_clock):
        search.relaxation = relaxation = stronger
        search.context.say(f"found {search.prepared.findings[-1]}")
    search.ledger.prove(TITLE, relaxation.bound)
    if relaxation.verdict is Verdict.UNBOUNDED:
        settle(search)
    if has_integers and relaxation.point is not None:
        search.sizes = search.sizes_at(relaxation.point)
        find_first_point(search, relaxation.point)


def _solve(search: SearchState) -> ConicSolution:
    """The solution of a continuous model, which is its own relaxation.

    The user's solver options are Clarabel's, unless another solver is named for the cuts that may follow.
    """
    options = search.context.options
    is_own = options.solver in ("auto", "clarabel")
    search.context.say("solving with Clarabel, since the model is continuous")
    settings = Settings(verbose=options.verbose, options=options.solver_options if is_own else {})
    search.offer(solution := search.solve(search.model, search.clock, settings=settings))
    if is_own:
        left = replace(options, solver="auto" if options.solver == "auto" else "highs", solver_options={})
        search.context = replace(search.context, options=left)
    return solution
