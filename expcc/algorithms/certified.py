"""The default solve: an outer model, accurate where the optimum can lie, refined until the gap closes."""

import math
from dataclasses import replace

from expcc.algorithms.backend import eligible
from expcc.algorithms.branching import branch
from expcc.algorithms.clock import Clock
from expcc.algorithms.continuous import Answer, solve_continuous
from expcc.algorithms.dive import dive
from expcc.algorithms.guide import Guide
from expcc.algorithms.refinement import Refinement, settle
from expcc.algorithms.search import Search
from expcc.solvers.base import Settings, Verdict

_RELAXATION_SHARE = 0.5  # of the time limit


def solve_certified(search: Search) -> None:
    options = search.run.options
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
        and not Refinement(search, relaxation, Guide(search, relaxation)).run()
        and has_integers
    ):
        branch(search)


def _relax(search: Search) -> Answer:
    search.solver = "clarabel"
    clock = Clock(_RELAXATION_SHARE * search.clock.remaining, search.clock)
    return solve_continuous(search.model, clock, search.ledger.target, attempts=2)


def _solve_directly(search: Search) -> Answer:
    """The user's solver options are Clarabel's here, unless they name another solver for the fallback."""
    options = search.run.options
    own = options.solver_options if options.solver in ("auto", "clarabel") else {}
    search.solver = "clarabel"
    search.run.say("solving with Clarabel, since the model is continuous")
    answer = solve_continuous(
        search.plain, search.clock, search.ledger.target, Settings(None, options.verbose, own)
    )
    if answer.point is not None:
        answer = replace(answer, point=search.with_helpers(answer.point))
    search.offer(answer)
    if own:
        search.run = replace(search.run, options=replace(options, solver_options={}))
    return answer
