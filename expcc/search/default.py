"""The default solve: the relaxation, a first point, and then outer approximation until the gap closes."""

from dataclasses import replace

import numpy as np

from expcc.continuous.rays import has_improving_ray
from expcc.continuous.solve import ConicSolution
from expcc.preparation.first_point import find_first_point
from expcc.runtime.clock import Clock
from expcc.search.outer_approximation import approximate_from_outside, settle
from expcc.search.state import SearchState
from expcc.search.summed_cuts import solve_with_summed_cuts
from expcc.solvers import SOLVERS
from expcc.solvers.base import Settings, Verdict
from expcc.solvers.driver import check_options, eligible

_RELAXATION_SHARE = 0.5  # of the time limit
_FARTHEST_CENTER = 1e3  # natural units; beyond, slopes that a solver takes for 0 would matter


def solve_default(search: SearchState) -> None:
    has_integers = search.model.has_integers
    solvers = eligible(search.context.options.solver, ("scip",), has_integers)
    if has_integers and len(solvers) == 1:  # with two, it is not yet known whose options they are
        check_options(search.context, solvers)
    if search.is_over:
        return
    named = search.context.options.solver
    search.solver = named if has_integers and named != "auto" else "clarabel"
    if search.smooth:
        _solve_smooth(search)
        if search.is_over:
            return
        search.use_cones()
    relaxation = _relax(search) if has_integers else _solve_directly(search)
    search.ledger.prove("relaxation", relaxation.bound)
    if relaxation.verdict is Verdict.UNBOUNDED:
        settle(search)
    if has_integers and relaxation.point is not None:
        search.note_sizes(relaxation.point)
        find_first_point(search, relaxation.point)
    if not search.is_over:
        approximate_from_outside(search, relaxation, is_seeded=True)


def _solve_smooth(search: SearchState) -> None:
    name = search.context.options.solver
    if name != "auto" and not SOLVERS[name].lazy_cuts:
        return
    if (center := (relaxation := _relax(search)).point) is None:
        return
    if not relaxation.is_accurate and has_improving_ray(search.model, search.clock):
        return  # cuts would follow the ray forever
    assert search.smooth
    if not (abs(center[search.smooth.kept]).max() <= _FARTHEST_CENTER and np.isfinite(center).all()):
        return
    search.context.say(
        f"found a sum of {search.smooth.count:,} terms in {len(search.smooth.loss.columns)} variables"
    )
    find_first_point(search, center)
    if not search.is_over:
        solve_with_summed_cuts(search, eligible(name, ("scip",), True, lazy_cuts=True), center)


def _relax(search: SearchState) -> ConicSolution:
    return search.relax(Clock(_RELAXATION_SHARE * search.clock.remaining, search.clock))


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
