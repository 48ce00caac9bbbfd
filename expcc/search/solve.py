"""Run the algorithm that the options name, and report what it established."""

from dataclasses import replace

from expcc.model import Model, Vector
from expcc.model.verify import max_violation
from expcc.options import Options
from expcc.preparation.refutation import descend, look_without_rewrites
from expcc.preparation.restatement import Restatement
from expcc.preparation.validation import REFUTED, is_outer
from expcc.results import SolveResult
from expcc.runtime.clock import Clock
from expcc.runtime.clone import end_with_parent
from expcc.runtime.context import Context
from expcc.runtime.cores import serial_algebra
from expcc.search.ledger import Ledger
from expcc.search.race import Lane, Marshal, Runner
from expcc.search.single_solve import Attempt, solve_approximation, solve_native
from expcc.search.start import try_start
from expcc.search.state import SearchState
from expcc.search.strategies import walk
from expcc.search.unboundedness import settle
from expcc.solvers import SOLVERS
from expcc.solvers.driver import check_options, eligible
from expcc.tolerances import FEASIBILITY, ZERO_SHARE

_MOST_REFUTATIONS = 3  # after so many, the solve ends with what is left
_LEAST_LOOK = 1.0  # seconds for the attempt to refute "infeasible"; or as long as the proof took


def solve_model(model: Model, context: Context, start: Vector | None = None) -> SolveResult:
    """What can be established of the model in the time given, from a user's starting point if any.

    If its point lies far from the origin, it must also hold as counted from there, or the model is solved
    again.
    """
    restated = Restatement.of(model)
    result = _solved(restated, context, start)
    if result.x is None or (nearer := restated.around(result.x)) is restated:
        return result
    holds = max_violation(nearer.model, nearer.model.completed(nearer.forth(result.x))) <= FEASIBILITY
    if holds and (result.status == "optimal" or result.stopped_by):
        return result
    again = _solved(nearer, context, result.x)
    return result if holds and again.x is None else again


def _solved(restated: Restatement, context: Context, start: Vector | None) -> SolveResult:
    """Solve the restated model. The start, and each point that is told, has the user's own values."""
    model, tell = restated.source, context.on_point
    if restated.model is model:
        return _solved_as_it_is(model, context, start)
    context.say(*(f"found {finding}" for finding in restated.findings))
    context = replace(context, on_point=lambda value, x: tell(value, model.completed(restated.back(x))))
    result = _solved_as_it_is(restated.model, context, None if start is None else restated.forth(start))
    if result.approximation:
        from expcc.compiler.pipeline import for_the_user

        result = replace(result, approximation=for_the_user(result.approximation, restated))
    return replace(result, model=model, x=None if result.x is None else restated.back(result.x))


def _solved_as_it_is(model: Model, context: Context, start: Vector | None) -> SolveResult:
    if not model.inexact:
        search, attempt = _searched(model, context, start)
        return conclude(search.ledger, attempt, search.solver, search.trouble)
    from expcc.search.refinement import Refinement

    with context.clock.catching_interrupts():
        attempt = (refinement := Refinement(model, context, _searched)).run(start)
    return conclude(refinement.ledger, attempt, refinement.last.solver if refinement.last else None)


def _searched(model: Model, context: Context, start: Vector | None) -> tuple[SearchState, Attempt]:
    attempt, is_default = Attempt(), _algorithm(context.options, model) == "auto"
    context.say(*model.notes)
    with context.clock.catching_interrupts(), context.resources, serial_algebra(len(model.psd) > 0):
        search = SearchState(model, context, reformulates=is_default and model.has_integers)
        if is_default and model.has_integers:
            search.race = Marshal(search, run_lane)
        if start is not None or model.start is not None:
            try_start(search, start)
        if not _grows_without_end(search):
            attempt = _run_until_confirmed(search, is_default)
        search.race.finish()
    return search, attempt


def run_lane(model: Model, options: Options, seconds: float, lane: Lane) -> None:
    """A worker's part in a race. All that it finds, it posts."""
    end_with_parent()
    context = Context(options, Clock(seconds))
    with context.clock.catching_interrupts(), context.resources:
        search = SearchState(model, context, reformulates=True, lane=lane)
        search.race = Runner(search)
        search.race.poll()
        _run_until_confirmed(search, is_default=True)
        search.race.finish()


def _run_until_confirmed(search: SearchState, is_default: bool) -> Attempt:
    """Run the algorithm, and again if a point shows that it had the wrong units, or refutes its result."""
    ledger, refutations = search.ledger, 0
    while True:
        if search.is_outdated:
            search.prepare_again()
        attempt = _run(search)
        search.race.poll()
        was_settled = ledger.status in ("optimal", "infeasible") and not search.is_outdated
        if was_settled and not _rewrites_survive_a_refutation(search):
            ledger.withdraw_all()
            if (recipe := search.prepared.recipe) == recipe.plain or search.clock.expired:
                search.context.say(f"warning: {REFUTED}, so no bound is claimed")
                return attempt
            search.context.say(f"warning: {REFUTED}, and the solve starts again without it")
            search.prepare_again(recipe.plain)
        elif search.is_outdated:
            ledger.withdraw_all()
            if search.clock.expired:
                return attempt
        elif ledger.is_settled or not (was_settled and is_default) or refutations == _MOST_REFUTATIONS:
            return attempt
        else:
            refutations += 1


def _rewrites_survive_a_refutation(search: SearchState) -> bool:
    """Whether the rewritten model holds the true points that a search for a better one turns up.

    A better point also makes the ledger drop each bound that it passes.
    """
    prepared = search.prepared
    if search.ledger.proof == "infeasible" and prepared.findings:
        look_without_rewrites(search, Clock(max(search.clock.elapsed, _LEAST_LOOK), search.clock))
    if (near := descend(search)) is None or not (prepared.findings or len(search.original.power)):
        return True
    return is_outer(search, search.natural, near, search.original.sign, is_narrow=True)


def _algorithm(options: Options, model: Model) -> str:
    """The method, with `auto` resolved. A solver that takes integers and the true cones needs no cuts."""
    if options.names_an_approximation:
        return "approximation"
    solver = SOLVERS.get(options.solver)
    is_conic = solver is not None and solver.exp == "cone" and not solver.misfit(True, psd=len(model.psd) > 0)
    return "native" if options.method == "auto" and is_conic else options.method


def _run(search: SearchState) -> Attempt:
    options, has_integers = search.context.options, search.model.has_integers
    if (algorithm := _algorithm(options, search.model)) in ("approximation", "native"):
        return solve_native(search) if algorithm == "native" else solve_approximation(search)
    solvers = eligible(options.solver, ("scip",), has_integers, lazy_cuts=algorithm == "branch-and-cut")
    if has_integers and len(solvers) == 1:  # with two, it is not yet known whose options they are
        check_options(search.context, solvers)
    if algorithm == "auto" and not search.is_over:  # a MILP solver takes its place once it has run
        search.solver = options.solver if has_integers and options.solver != "auto" else "clarabel"
    walk(search)
    return Attempt()


def _grows_without_end(search: SearchState) -> bool:
    """Whether the objective does, along no ray. A solver's bound is then false: it misses the slope."""
    if search.ledger.is_settled or (note := search.endless_growth()) is None:
        return False
    settle(search)
    if not search.ledger.proof:
        search.context.say(note)
    return True


def conclude(ledger: Ledger, attempt: Attempt, solver: str | None, trouble: str | None = None) -> SolveResult:
    """The report of a search, with a note on each bound that it does not use."""
    model, context = ledger.model, ledger.context
    ledger.report()
    final, point = ledger.progress(), None if ledger.proof else ledger.point
    trouble = trouble or ("the objective is a small rest of terms that cancel" if ledger.is_swamped else None)
    if trouble and ledger.awaits_witness:
        context.say(f"warning: the solver's bound is not used, since nothing confirmed it and {trouble}")
    if ledger.status == "optimal" and ledger.is_zero and not ledger.value == ledger.bound == 0:
        context.say(f"the objective counts as 0: it is below {ZERO_SHARE:g} of the terms that cancel in it")
    elif ledger.status == "optimal" and (final.gap or 0.0) > ledger.target:
        context.say("the gap counts as closed: it is within the rounding of the objective's terms")
    claim = ledger.best_claim
    return SolveResult(
        status=ledger.status,
        objective=final.objective,
        bound=final.bound,
        gap=final.gap,
        max_violation=None if point is None else max_violation(model, point),
        method=context.options.method,
        solver=solver,
        seconds=final.seconds,
        stopped_by=context.clock.cause if context.clock.interrupted or not ledger.is_settled else None,
        approximate_objective=attempt.objective,
        approximate_status=attempt.status,
        approximation=attempt.approximation,
        notes=tuple(context.notes),
        x=None if point is None else point[: model.stated],
        history=tuple(ledger.history),
        model=model,
        bound_by=claim.title if claim and not ledger.is_unbounded else None,
    )
