"""Run the algorithm that the options name, and report what it established."""

from dataclasses import replace
from functools import partial

from expcc.continuous.duals import duals_of
from expcc.model import Model, Vector
from expcc.model.verify import max_violation
from expcc.preparation.descent import descend
from expcc.preparation.validation import REFUTED, holds
from expcc.results import SolveResult
from expcc.runtime.context import Context
from expcc.search.default import solve_default
from expcc.search.outer_approximation import approximate_from_outside, settle
from expcc.search.single_solve import Attempt, solve_approximation, solve_native
from expcc.search.start import try_start
from expcc.search.state import SearchState
from expcc.tolerances import ZERO_SHARE

_MOST_REFUTATIONS = 3  # after so many, the solve ends with what is left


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
        if was_optimal := ledger.status == "optimal" and not search.is_outdated:
            descend(search)
        if search.is_outdated:
            ledger.withdraw_all()
            if not search.clock.expired:
                continue
        if ledger.is_settled or not (was_optimal and is_default) or refutations == _MOST_REFUTATIONS:
            return attempt
        refutations += 1
        if ledger.point is not None and not holds(search.model, search.natural.forth(ledger.point)):
            search.context.say(f"warning: {REFUTED}, and the solve starts again without it")
            search.prepare_again(replace(search.prepared.recipe, structure=False, faint_cones=False))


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
