"""The default solve: an outer model that is accurate where the optimum can lie, refined until the gap closes."""

import math
from dataclasses import replace

from expcc import tolerances
from expcc.algorithms.backend import eligible
from expcc.algorithms.branching import branch
from expcc.algorithms.clock import Clock
from expcc.algorithms.continuous import Answer, solve_continuous
from expcc.algorithms.dive import dive
from expcc.algorithms.refinement import Refinement, settle
from expcc.algorithms.search import Search
from expcc.passes.bounds import propagate
from expcc.passes.centers import binding_ratios, dual_weights
from expcc.passes.cuts import weighted_tangents
from expcc.passes.exclusion import objective_row
from expcc.passes.ranges import find_reach
from expcc.schemes.tangent import Grid
from expcc.solvers.base import Settings, Verdict
from expcc.verify import objective_size

_RELAXATION_SHARE = 0.5  # of the time limit
_EACH_SIDE = 8  # even tangents: enough for an optimum about 1 % above the relaxation
_MOST_EVEN_TANGENTS = 3000  # over all cones


def solve_certified(search: Search) -> None:
    options = search.run.options
    has_integers = bool(search.original.integer.any())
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
    if not search.is_over:
        Refinement(search, relaxation, _Guide(search, relaxation)).run()
    if has_integers and not search.is_over and not search.clock.is_nearly_up:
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
    answer = solve_continuous(search.plain, search.clock, search.ledger.target, Settings(None, options.verbose, own))
    if answer.point is not None:
        answer = replace(answer, point=search.with_helpers(answer.point))
    search.offer(answer)
    if own:
        search.run = replace(search.run, options=replace(options, solver_options={}))
    return answer


class _Guide:
    """Tangents around the relaxation at first, then around each new best point."""

    def __init__(self, search: Search, relaxation: Answer) -> None:
        self.search, self.fresh, self.seen = search, [relaxation], search.best

    def __call__(self) -> Grid:
        search, grid = self.search, Grid.empty()
        if search.best is not self.seen and search.best is not None:
            self.fresh, self.seen = [*self.fresh, search.best], search.best
        for answer in self.fresh:
            grid |= self._around(answer)
        self.fresh = []
        return grid

    def _around(self, answer: Answer) -> Grid:
        model, ledger, point, duals = self.search.model, self.search.ledger, answer.point, answer.exp_duals
        if point is None or duals is None or not model.exp_count:
            return Grid.empty()
        # Only points that beat the best one matter, which narrows the ranges.
        better = model if ledger.point is None else model.with_rows(objective_row(model, at_most=ledger.value))
        box = propagate(better)
        return weighted_tangents(
            binding_ratios(model, point, duals),
            dual_weights(model, point, duals),
            tolerances.ERROR_SHARE * max(ledger.target, tolerances.FINEST_GRID_GAP) * objective_size(model, point),
            min(_EACH_SIDE, _MOST_EVEN_TANGENTS // (2 * model.exp_count)),
            find_reach(model, propagate(model) if box.is_empty else box),
        )
