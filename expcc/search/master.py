"""One run of a solver: verify its points as they come, and stop it once it has nothing more to tell."""

import math
from dataclasses import replace

from expcc import tolerances
from expcc.continuous.solve import ConicSolution
from expcc.model import Vector
from expcc.search.state import SearchState
from expcc.solvers.base import Outcome, Request
from expcc.solvers.driver import SolverDriver

_POLISH_SHARE = 0.1  # of the time, at most, while the solver runs
_LEAST_PATIENCE = 1.0  # seconds
_RESOLVED = 2.0  # a tree whose own gap is within this many times its model's error has done its work


class MasterSolve:
    """`ceiling` caps the solver's bound: -inf if its model is not outer, or the least value cut out of it."""

    def __init__(
        self,
        search: SearchState,
        driver: SolverDriver,
        ceiling: float = math.inf,
        restarts: bool = False,
        stops_early: bool = True,
    ) -> None:
        self.search, self.driver, self.ceiling = search, driver, ceiling
        self.restarts, self.stops_early = restarts, stops_early
        self.polished: list[tuple[Vector, ConicSolution]] = []
        self.was_cut_short = False
        self._pending: Vector | None = None
        self._value, self._found_at, self._started = math.inf, 0.0, search.clock.elapsed

    def run(self, request: Request) -> Outcome:
        search = self.search
        watched = replace(
            request, seconds=search.solver_seconds, should_stop=self._should_stop, on_point=self._note
        )
        outcome = self.driver.solve(watched)
        search.solver = self.driver.solver.name
        if (point := self._pending if outcome.point is None else outcome.point) is not None:
            self._distrust_if_huge(point)
            self._polish(point)
        search.ledger.claim_bound(self, min(outcome.bound, self.ceiling))
        return outcome

    def _note(self, point: Vector) -> None:
        self._pending, self._value = point, self.driver.model.value(point)
        self._found_at = self.search.clock.elapsed

    def _distrust_if_huge(self, point: Vector) -> None:
        """There, slopes fall below a solver's tolerance, and it takes an endless rise for an optimum."""
        if abs(point / self.driver.scaling.columns).max(initial=0.0) >= tolerances.LARGEST_VALUE:
            self.ceiling = -math.inf
            self.search.ledger.withdraw(self)

    def _polish(self, point: Vector) -> None:
        self._pending = None
        self.polished.append((point, self.search.polish(point)))

    def _should_stop(self, bound: float) -> bool:
        search, ledger = self.search, self.search.ledger
        ledger.claim_bound(self, min(bound, self.ceiling))
        if self._pending is not None and not search.clock.expired:
            could_close = self._value - bound <= ledger.target * abs(self._value)
            if could_close or search.polish_seconds <= _POLISH_SHARE * search.clock.elapsed:
                self._polish(self._pending)
        self.was_cut_short = self.was_cut_short or (self.restarts and self._is_in_vain(bound))
        return search.clock.expired or (self.stops_early and ledger.is_settled) or self.was_cut_short

    def _is_in_vain(self, bound: float) -> bool:
        """The bound can never pass the tree's best value. If that is too far below the truth, refine now."""
        ledger, now = self.search.ledger, self.search.clock.elapsed
        if self._pending is not None or not self.polished:
            return False
        error = ledger.value - self._value
        if ledger.point is not None and error <= ledger.allowance:
            return False
        is_stale = now - self._found_at >= max(_LEAST_PATIENCE, self._found_at - self._started)
        return is_stale or (
            self._value - bound <= _RESOLVED * error and now - self._started >= self._started / 4
        )
