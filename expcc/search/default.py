"""The default solve: an outer model, accurate where the optimum can lie, refined until the gap closes."""

import math
from dataclasses import replace

from expcc.continuous.solve import ConicSolution, solve_continuous
from expcc.runtime.clock import Clock
from expcc.search.branching import branch
from expcc.search.dive import dive
from expcc.search.outer_approximation import OuterApproximation, settle
from expcc.search.seeding import TangentSeeder
from expcc.search.state import SearchState
from expcc.solvers.base import Settings, Verdict
from expcc.solvers.driver import eligible

_RELAXATION_SHARE = 0.5  # of the time limit


def solve_default(search: SearchState) -> None:
    options = search.context.options
    has_integers = search.original.has_integers
    eligible(options.solver, ("highs",), has_integers)
    relaxation = _relax(search) if has_integers else _solve_directly(search)
    if relaxation.bound == math.inf:
        search.ledger.prove_infeasible()
        return
    search.ledger.claim_bound("relaxation", relaxation.bound)
    if relaxation.verdict is Verdict.UNBOUNDED:
        settle(search)
    if has_integers and relaxation.point is not None:
        dive(search, relaxation.point)
    if (
        not search.is_over
        and not OuterApproximation(search, relaxation, TangentSeeder(search, relaxation)).run()
        and has_integers
    ):
        branch(search)


def _relax(search: SearchState) -> ConicSolution:
    search.solver = "clarabel"
    clock = Clock(_RELAXATION_SHARE * search.clock.remaining, search.clock)
    return solve_continuous(search.model, clock, search.ledger.target, attempts=2)


def _solve_directly(search: SearchState) -> ConicSolution:
    """The user's solver options are Clarabel's here, unless they name another solver for the fallback."""
    options = search.context.options
    own = options.solver_options if options.solver in ("auto", "clarabel") else {}
    search.solver = "clarabel"
    search.context.say("solving with Clarabel, since the model is continuous")
    answer = solve_continuous(
        search.plain, search.clock, search.ledger.target, Settings(None, options.verbose, own)
    )
    if answer.point is not None:
        answer = replace(answer, point=search.with_helpers(answer.point))
    search.offer(answer)
    if own:
        search.context = replace(search.context, options=replace(options, solver_options={}))
    return answer
