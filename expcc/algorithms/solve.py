"""Run the algorithm that the options name, and report what it established."""

from expcc.algorithms.certified import solve_certified
from expcc.algorithms.once import Attempt, solve_approximation, solve_native
from expcc.algorithms.refinement import Refinement
from expcc.algorithms.run import Run
from expcc.algorithms.search import Search
from expcc.model import Model
from expcc.results import SolveResult
from expcc.verify import max_violation


def solve_model(model: Model, run: Run) -> SolveResult:
    options, search, attempt = run.options, Search(model, run), Attempt()
    run.say(*model.notes)
    with run.clock.catching_interrupts():
        if options.names_an_approximation:
            attempt = solve_approximation(search)
        elif options.method == "native" or (options.method == "auto" and options.solver == "mosek"):
            attempt = solve_native(search)
        elif options.method == "auto":
            solve_certified(search)
        else:
            Refinement(search, lazy=options.method == "branch-and-cut").run()
    return conclude(search, attempt)


def conclude(search: Search, attempt: Attempt) -> SolveResult:
    ledger, run = search.ledger, search.run
    ledger.report()
    final, point = ledger.progress(), None if ledger.proof else ledger.point
    is_late = run.clock.is_nearly_up and not ledger.is_settled
    return SolveResult(
        status=ledger.status,
        objective=final.objective,
        bound=final.bound,
        gap=final.gap,
        max_violation=None if point is None else max_violation(search.original, point),
        method=run.options.method,
        solver=search.solver,
        seconds=final.seconds,
        stopped_by="interrupt" if run.clock.interrupted else "time limit" if is_late else None,
        approximate_objective=attempt.objective,
        approximate_status=attempt.status,
        approximation=attempt.approximation,
        notes=tuple(run.notes),
        x=point,
        history=tuple(ledger.history),
    )
