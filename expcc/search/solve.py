"""Run the algorithm that the options name, and report what it established."""

from functools import partial

from expcc.continuous.duals import duals_of
from expcc.model import Model, Vector
from expcc.model.verify import max_violation
from expcc.preparation.refutation import descend, look_without_rewrites
from expcc.preparation.validation import REFUTED, is_outer
from expcc.results import SolveResult
from expcc.runtime.clock import Clock
from expcc.runtime.context import Context
from expcc.search.default import solve_default
from expcc.search.outer_approximation import approximate_from_outside, settle
from expcc.search.single_solve import Attempt, solve_approximation, solve_native
from expcc.search.start import try_start
from expcc.search.state import SearchState
from expcc.tolerances import ZERO_SHARE

_MOST_REFUTATIONS = 3  # after so many, the solve ends with what is left
_LEAST_LOOK = 1.0  # seconds for the attempt to refute "infeasible"; or as long as the proof took


def solve_model(model: Model, context: Context, start: Vector | None = None) -> SolveResult:
    options, attempt = context.options, Attempt()
    is_default = options.method == "auto" and options.solver != "mosek" and not options.names_an_approximation
    context.say(*model.notes)
    with context.clock.catching_interrupts(), context.resources:
        search = SearchState(model, context, reformulates=is_default and model.has_integers)
        if start is not None or model.start is not None:
            try_start(search, start)
        if not _grows_without_end(search):
            attempt = _run_until_confirmed(search, is_default)
    return conclude(search, attempt)


def _run_until_confirmed(search: SearchState, is_default: bool) -> Attempt:
    """Run the algorithm, and again if a point shows that it had the wrong units, or refutes its result."""
    ledger, refutations = search.ledger, 0
    while True:
        if search.is_outdated:
            search.prepare_again()
        attempt = _run(search)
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
    """Look for a better point, and carry the points that turn up into the model that was solved."""
    prepared = search.prepared
    if search.ledger.proof == "infeasible" and prepared.findings:
        look_without_rewrites(search, Clock(max(search.clock.elapsed, _LEAST_LOOK), search.clock))
    if (near := descend(search)) is None or not (prepared.findings or len(search.original.power)):
        return True
    return is_outer(search, search.natural, near, search.original.sign, is_narrow=True)


def _run(search: SearchState) -> Attempt:
    options = search.context.options
    if options.names_an_approximation:
        return solve_approximation(search)
    if options.method == "native" or (options.method == "auto" and options.solver == "mosek"):
        return solve_native(search)
    if options.method == "auto":
        solve_default(search)
    else:
        approximate_from_outside(search, None, lazy=options.method == "branch-and-cut")
    return Attempt()


def _grows_without_end(search: SearchState) -> bool:
    """If the objective does, along no ray, no solver's bound means anything: it takes a flat slope for 0."""
    if search.ledger.is_settled or (note := search.endless_growth()) is None:
        return False
    settle(search)
    if not search.ledger.proof:
        search.context.say(note)
    return True


def conclude(search: SearchState, attempt: Attempt) -> SolveResult:
    ledger, context = search.ledger, search.context
    ledger.report()
    final, point = ledger.progress(), None if ledger.proof else ledger.point
    is_late = context.clock.is_nearly_up and not ledger.is_settled
    trouble = search.trouble or (ledger.is_swamped and "the objective is a small rest of terms that cancel")
    if trouble and ledger.awaits_witness:
        context.say(f"warning: the solver's bound is not used, since nothing confirmed it and {trouble}")
    if ledger.status == "optimal" and ledger.is_zero and not ledger.value == ledger.bound == 0:
        context.say(f"the objective counts as 0: it is below {ZERO_SHARE:g} of the terms that cancel in it")
    model = search.original
    return SolveResult(
        status=ledger.status,
        objective=final.objective,
        bound=final.bound,
        gap=final.gap,
        max_violation=None if point is None else max_violation(search.original, point),
        method=context.options.method,
        solver=search.solver,
        seconds=final.seconds,
        stopped_by="interrupt" if context.clock.interrupted else "time limit" if is_late else None,
        approximate_objective=attempt.objective,
        approximate_status=attempt.status,
        approximation=attempt.approximation,
        notes=tuple(context.notes),
        x=None if point is None else point[: model.stated],
        history=tuple(ledger.history),
        model=search.original,
        _find_duals=partial(duals_of, model, ledger.status, point, ledger.target),
    )
