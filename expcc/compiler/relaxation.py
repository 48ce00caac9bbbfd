"""The continuous solves that guide a compile. Their solutions are of the prepared model, in its own units."""

from expcc.continuous.solve import ConicSolution
from expcc.model import Model, Vector
from expcc.preparation.strengthening import strengthen
from expcc.preparation.subproblems import Subproblems
from expcc.runtime.clock import Clock
from expcc.runtime.context import Context
from expcc.solvers.base import Verdict

_TIME_SHARE = 0.5  # of a solve's time limit; the rest is for solving the approximation
# About what Clarabel takes on a model with little fill-in, for each row or cone entry and for each nonzero.
_SECONDS_PER_ENTRY, _SECONDS_PER_NONZERO = 4e-5, 2e-6
_FAILURES = {Verdict.INFEASIBLE: "looks infeasible", Verdict.UNBOUNDED: "looks unbounded"}


def side_clock(context: Context, seconds: float | None = None) -> Clock:
    """The clock of one such solve: so many seconds, or else --relaxation-time."""
    seconds = context.options.relaxation_time if seconds is None else seconds
    return Clock(min(seconds, _TIME_SHARE * context.clock.remaining), context.clock)


def is_affordable(model: Model, clock: Clock) -> bool:
    """Whether the time could be enough. A model that is too large, whatever its structure, is not tried."""
    entries = sum(len(body) for body in model.bodies)
    seconds = _SECONDS_PER_ENTRY * entries + _SECONDS_PER_NONZERO * model.barrier_nonzeros
    return seconds <= clock.deadline - clock.started


def solve_relaxation(work: Subproblems, context: Context, instead: str | None) -> ConicSolution:
    """The continuous relaxation's solution. If there is none, a note says why, and what is done `instead`."""
    clock = side_clock(context)
    budget = f"its budget of {clock.deadline - clock.started:.3g} s (--relaxation-time)"
    cause, verdict = f"is too large to be solved within {budget}", Verdict.FAILED
    if is_affordable(work.prepared.model, clock):
        solution = work.relax(clock)
        solution = strengthen(work, solution, clock) or solution
        if clock.expired and not solution.is_accurate:
            solution = ConicSolution(Verdict.STOPPED)
        if solution.point is not None and not work.model.has_integers and not work.offer(solution):
            work.offer_unsolved(solution.point, solution.balance)
        if solution.verdict is Verdict.OPTIMAL and solution.point is not None:
            return solution.carried(work.prepared.scaling, back=True)
        cause, verdict = _FAILURES.get(solution.verdict, "could not be solved"), solution.verdict
        if context.clock.interrupted:
            cause = "was interrupted"
        elif solution.verdict is Verdict.STOPPED:
            cause = f"was not solved within {budget}"
    if instead:
        note = f"the continuous relaxation {cause}; going on without it, {instead}"
        is_blind = context.options.sizes_by_objective and cause not in _FAILURES.values()
        context.say(f"warning: {note}, so the error in the objective is not known" if is_blind else note)
    return ConicSolution(verdict)


def subproblem(work: Subproblems, point: Vector) -> ConicSolution:
    """The true optimum at this point's integers."""
    scaling = work.prepared.scaling
    return work.solve_subproblem(point / scaling.columns).carried(scaling, back=True)
