"""One run of a MILP solver: verify its points as they come, and stop it once it has nothing more to tell."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from expcc import tolerances
from expcc.analysis.audit import LARGEST_VALUE, Doubt
from expcc.continuous.solve import ConicSolution
from expcc.model import Indices, Rows, Vector
from expcc.search.ledger import Claim
from expcc.search.state import SearchState
from expcc.solvers.base import LazyCuts, Outcome, Request, Verdict
from expcc.solvers.driver import SolverDriver

TREE_SHARE = 0.2  # of the gap, for the solver's own gap on a master problem
_SUBPROBLEM_SHARE = 0.1  # of the time, at most, while the solver runs
_LAZY_SHARE = 0.7  # of the gap, for a lazily refined model's error
_LEAST_PATIENCE = 1.0  # seconds
_LOOK_SECONDS = 0.01  # between two looks at the bound
_RESOLVED = 2.0  # a tree whose own gap is within this many times its model's error has done its work


@dataclass(frozen=True)
class Visit:
    """A point that a tree found, in its own variables, and the subproblem of its integers."""

    point: Vector
    solution: ConicSolution


class TreeSearch:
    """Watches a solver's branch and bound, and passes its points and its bound on to the ledger.

    `back` takes the solver's points to the search's model. `ceiling` caps its bound: -inf if its model is no
    relaxation, or the least value that was cut out of it. With `restarts`, the tree is given up once its
    model is seen to be too coarse to close the gap.
    """

    def __init__(
        self,
        search: SearchState,
        driver: SolverDriver,
        back: Callable[[Vector], Vector],
        ceiling: float = math.inf,
        doubt: Doubt | None = None,
        restarts: bool = False,
        stops_early: bool = True,
    ) -> None:
        self.search, self.driver, self.back = search, driver, back
        self.ceiling, self.doubt = -math.inf if doubt and doubt.is_hopeless else ceiling, doubt
        self.restarts, self.stops_early = restarts, stops_early
        self.visits: list[Visit] = []
        self.was_cut_short = False
        self._looked_at = self._bound = -math.inf
        self._pending: Vector | None = None
        self._value, self._found_at, self._started = math.inf, 0.0, search.clock.elapsed

    def lazily(
        self, separate: Callable[[Vector], Rows], columns: Indices, forth: Callable[[Vector], Vector]
    ) -> LazyCuts:
        """Refine inside the tree. A point that does not claim to beat the incumbent needs no cut."""
        search, proposed = self.search, [self.search.best]

        def propose() -> Vector | None:
            if search.best is proposed[0] or search.best is None or search.best.point is None:
                return None
            proposed[0] = search.best
            return forth(search.best.point)

        def cuts(point: Vector) -> Rows:
            return separate(point) if self.claims_better(point) and not search.clock.expired else Rows.stack()

        return LazyCuts(cuts, columns.tolist(), propose)

    def claims_better(self, point: Vector) -> bool:
        ledger = self.search.ledger
        return (
            ledger.point is None
            or self.driver.model.value(point) < ledger.value - _LAZY_SHARE * ledger.allowance
        )

    def can_afford_subproblem(self) -> bool:
        return self.search.subproblem_seconds <= _SUBPROBLEM_SHARE * self.search.clock.elapsed

    def run(self, request: Request) -> Outcome:
        search = self.search
        watched = replace(
            request, seconds=search.solver_seconds, should_stop=self._should_stop, on_point=self._note
        )
        outcome = self.driver.solve(watched)
        search.solver = self.driver.solver.name
        if (point := self._pending if outcome.point is None else outcome.point) is not None:
            if abs(point).max(initial=0.0) >= LARGEST_VALUE:
                self.ceiling, self.was_cut_short = -math.inf, True  # it may have stopped for this bound
                search.ledger.withdraw(self)
            self._visit(point)
        self._claim(math.inf if outcome.verdict is Verdict.INFEASIBLE else outcome.bound)
        return outcome

    def cast_doubt(self, doubt: Doubt) -> None:
        """Its bound now needs a second witness, because of cuts that came up while it ran."""
        self.doubt = doubt
        self.search.ledger.withdraw(self)
        self._claim(self._bound)

    def _claim(self, bound: float) -> None:
        """No point can refute "infeasible", so that always needs a second witness."""
        self._bound = max(self._bound, bound)
        bound, error = min(bound, self.ceiling), tolerances.SOLVER_TOLERANCE * self.driver.objective_unit
        self.search.ledger.claim(
            self, Claim(bound, self.driver.solver.name, bool(self.doubt) or bound == math.inf, error)
        )
        if self.doubt:
            self.search.trouble = self.doubt.reason

    def _note(self, point: Vector) -> None:
        self._pending, self._value = point, self.driver.model.value(point)
        self._found_at = self.search.clock.elapsed

    def _visit(self, point: Vector) -> None:
        self._pending = None
        self.visits.append(Visit(point, self.search.solve_subproblem(self.back(point))))

    def _should_stop(self, bound: float) -> bool:
        search, ledger = self.search, self.search.ledger
        if self._pending is None and search.clock.elapsed < self._looked_at + _LOOK_SECONDS:
            return search.clock.interrupted
        self._looked_at = search.clock.elapsed
        self._claim(bound)
        if self._pending is not None and not search.clock.expired:
            could_close = self._value - bound <= ledger.target * abs(self._value)
            if could_close or self.can_afford_subproblem():
                self._visit(self._pending)
        self.was_cut_short = self.was_cut_short or (self.restarts and self._is_in_vain(bound))
        is_done = self.stops_early and ledger.is_settled_by(self.driver.solver.name)
        return search.clock.expired or search.is_outdated or is_done or self.was_cut_short

    def _is_in_vain(self, bound: float) -> bool:
        """The bound can never pass the tree's best value. If that is too far below the truth, refine now."""
        ledger, now = self.search.ledger, self.search.clock.elapsed
        if self._pending is not None or not self.visits:
            return False
        error = ledger.value - self._value
        if ledger.point is not None and error <= ledger.allowance:
            return False
        is_stale = now - self._found_at >= max(_LEAST_PATIENCE, self._found_at - self._started)
        return is_stale or (
            self._value - bound <= _RESOLVED * error and now - self._started >= self._started / 4
        )
