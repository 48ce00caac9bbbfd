"""The full answer: a solve, and what further solves tell. Duals and conflicts are found when first read."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from expcc.model import Model, Vector
from expcc.results import Conflict, SolveResult
from expcc.runtime.clock import Clock
from expcc.runtime.context import Context
from expcc.search.supervision import supervised

if TYPE_CHECKING:
    from expcc.answers.statements import Statement


def answer(
    model: Model, context: Context, start: Vector | None = None, may_fork: bool = False
) -> SolveResult:
    result = supervised(model, context, start, may_fork)
    if (context.options.best or 1) > 1 and result.x is not None:
        from expcc.answers.ranking import ranked

        result = ranked(result, context)
    return _with_sequel(result, context)


def _with_sequel(result: SolveResult, context: Context) -> SolveResult:
    sequel, others = (
        Sequel(result, context),
        tuple(_with_sequel(each, context) for each in result.alternatives),
    )
    return replace(result, alternatives=others, _find_duals=sequel.duals, _find_conflict=sequel.conflict)


def with_duals_now(result: SolveResult, context: Context, seconds: float | None = None) -> SolveResult:
    """With its duals and its alternatives', as far as they are found in the time and before Ctrl-C."""
    with (clock := Clock(seconds, context.clock)).catching_interrupts():
        best, *others = (
            replace(each, _find_duals=partial(copy, Sequel(each, context).duals(clock)))
            for each in (result, *result.alternatives)
        )
    return replace(best, alternatives=tuple(others))


class Sequel:
    """It has the time that the solve left over, whenever it is asked."""

    def __init__(self, result: SolveResult, context: Context) -> None:
        self.result, self.threads, self.gap = result, context.options.threads, context.options.relative_gap
        self.seconds = 0.0 if context.clock.interrupted else context.clock.remaining

    def duals(self, clock: Clock | None = None) -> Vector | None:
        """Ctrl-C is raised, unless the caller gives a clock that is catching it."""
        from expcc.answers.duals import duals_of

        with (clock := clock or Clock(self.seconds)).deferring_interrupts():
            return None if clock.interrupted else duals_of(self.result, self.gap, clock)

    def conflict(self, stated: "Callable[[], Statement] | None" = None) -> Conflict | None:
        if self.result.status != "infeasible":
            return None
        from expcc.answers.conflict import conflict_in
        from expcc.answers.statements import statement_of

        statement = stated() if stated else statement_of(self.result.model)
        return conflict_in(statement, self.result.seconds, self.seconds, self.threads)
