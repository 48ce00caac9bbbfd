"""A few constraints and bounds of an infeasible model that have no point by themselves.

This is Chinneck's deletion filter, on groups that are halved. What is left is proven infeasible at every
step, so it may stop at any time. Integers stay integers.
"""

from collections.abc import Iterator

import numpy as np

from expcc.answers.statements import Statement
from expcc.errors import ExpccError
from expcc.model import Indices, Mask
from expcc.options import Options
from expcc.results import Conflict, Member, Status
from expcc.runtime.clock import Clock
from expcc.runtime.context import Context
from expcc.search.supervision import supervised

_LEAST_SECONDS, _PER_SOLVE = 10.0, 5.0  # it gets at most so long, or so many times the proof of infeasibility
_TRIAL_SHARE = 0.25  # of the time left, for one solve
_MOST_MEMBERS = 100  # of a conflict that is not minimal: a larger one tells nobody anything


def conflict_in(
    statement: Statement, proof_seconds: float, seconds: float, threads: int | None
) -> Conflict | None:
    clock = Clock(min(seconds, max(_LEAST_SECONDS, _PER_SOLVE * proof_seconds)))
    sieve = _Filter(statement, Options(threads=threads), clock)
    with clock.catching_interrupts():
        for group in sieve.groups():
            sieve.thin(group)
    kept = np.flatnonzero(sieve.is_kept)
    if not sieve.is_minimal and len(kept) > _MOST_MEMBERS:
        return None
    return Conflict(tuple(map(sieve.member, kept.tolist())), sieve.is_minimal)


class _Filter:
    """The candidates are the statement's parts, then the lower bounds, and then the upper ones."""

    def __init__(self, statement: Statement, options: Options, clock: Clock) -> None:
        self.statement, self.options, self.clock, model = statement, options, clock, statement.model
        self.count, self.width = len(statement.is_curved), len(statement.has_bounds)
        self.bounds = np.array([model.lower[: self.width], model.upper[: self.width]])
        self.is_stated = (np.isfinite(self.bounds) & statement.has_bounds).ravel()
        self.is_kept, self.is_minimal = np.append(np.ones(self.count, dtype=bool), self.is_stated), True

    def groups(self) -> Iterator[Indices]:
        """Bounds come last: the convexity of the rest may depend on them."""
        is_curved = self.statement.is_curved[:-1]
        yield from (np.array([self.count - 1]), np.flatnonzero(is_curved), np.flatnonzero(~is_curved))
        is_used = np.tile(self.statement.variables_of(self.is_kept[: self.count]), 2)
        yield from (self.count + np.flatnonzero(self.is_stated & chosen) for chosen in (~is_used, is_used))

    def thin(self, group: Indices, is_needed: bool = False) -> bool:
        """Drop those of the group that the conflict does not need. Returns whether that was all of them."""
        if not len(group):
            return True
        trial = self.is_kept.copy()
        trial[group] = False
        status = "feasible" if is_needed else self._status(trial)
        if status == "infeasible":
            self.is_kept = trial
        elif len(group) == 1 or self.clock.expired:
            self.is_minimal &= status != "unknown" and len(group) == 1
        else:
            first, second = np.array_split(group, 2)
            self.thin(second, is_needed=self.thin(first) and status != "unknown")
        return status == "infeasible"

    def _status(self, is_kept: Mask) -> Status:
        if self.clock.expired:
            return "unknown"
        is_gone = (self.is_stated & ~is_kept[self.count :]).reshape(2, -1)
        clock = Clock(_TRIAL_SHARE * self.clock.remaining, self.clock)
        try:
            model = self.statement.only(
                is_kept[: self.count], *np.where(is_gone, [[-np.inf], [np.inf]], self.bounds)
            )
            return supervised(model.without_objective(), Context(self.options, clock)).status
        except ExpccError:
            return "unknown"
        finally:
            if clock.interrupted:
                self.clock.interrupt()

    def member(self, candidate: int) -> Member:
        if candidate == self.count - 1:
            return Member("objective", 0, "the domain of the objective")
        if candidate < self.count:
            return Member("constraint", *self.statement.describe(candidate))
        is_upper, column = divmod(candidate - self.count, self.width)
        (kind, sense), name = (
            (("lower", ">="), ("upper", "<="))[is_upper],
            self.statement.model.name_of(column),
        )
        return Member(kind, column, f"{name} {sense} {self.bounds[is_upper, column]:.15g}")
