"""The default solve: the relaxation, a first point, and then outer approximation until the gap closes."""

from dataclasses import replace

from expcc.continuous.solve import ConicSolution
from expcc.runtime.clock import Clock
from expcc.search.dive import dive
from expcc.search.outer_approximation import approximate_from_outside, settle
from expcc.search.state import SearchState
from expcc.solvers.base import Settings, Verdict
from expcc.solvers.driver import eligible

_RELAXATION_SHARE = 0.5  # of the time limit


def solve_default(search: SearchState) -> None:
    has_integers = search.model.has_integers
    eligible(search.context.options.solver, ("highs",), has_integers)
    if search.is_over:
        return
    search.solver = "clarabel"
    relaxation = _relax(search) if has_integers else _solve_directly(search)
    search.ledger.prove("relaxation", relaxation.bound)
    if relaxation.verdict is Verdict.UNBOUNDED:
        settle(search)
    if has_integers and relaxation.point is not None:
        search.note_sizes(relaxation.point)
        dive(search, relaxation.point)
    if not search.is_over:
        approximate_from_outside(search, relaxation, is_seeded=True)


def _relax(search: SearchState) -> ConicSolution:
    return search.solve(
        search.model, Clock(_RELAXATION_SHARE * search.clock.remaining, search.clock), attempts=2
    )


def _solve_directly(search: SearchState) -> ConicSolution:
    """The user's solver options are Clarabel's here, unless they name another solver for the fallback."""
    options = search.context.options
    own = options.solver_options if options.solver in ("auto", "clarabel") else {}
    search.context.say("solving with Clarabel, since the model is continuous")
    solution = search.solve(search.model, search.clock, settings=Settings(None, options.verbose, own))
    search.offer(solution)
    if own:
        search.context = replace(search.context, options=replace(options, solver_options={}))
    return solution
