"""One run of a MILP solver: verify its points as they come, and stop it once it has nothing more to tell."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

from expcc import tolerances
from expcc.analysis.audit import COLLINEAR, LARGEST_VALUE, Doubt
from expcc.continuous.solve import ConicSolution
from expcc.model import Indices, Rows, Vector
from expcc.rewrites.base import Rewrite
from expcc.search.division import Division
from expcc.search.ledger import Claim
from expcc.search.state import SearchState
from expcc.solvers.base import LazyCuts, Outcome, Request, Verdict
from expcc.solvers.driver import SolverDriver

# Of the gap: for the solver's own gap on a master problem, and for the error that lazy cuts leave in it.
# The tenth that is left is for the subproblems' residuals.
TREE_SHARE, _LAZY_SHARE = 0.2, 0.7
_SUBPROBLEM_SHARE = 0.1  # of the time, at most, for verifying points while the solver could be running
_LOOK_SECONDS = 0.01  # between two looks at the bound; solvers call back far more often
_LEAST_PATIENCE = 1.0  # seconds with no better point, before a tree that is too coarse is given up
_RESOLVED = 2.0  # a tree whose own gap is within this many times its model's error has done its work
_EXHAUSTED = (Verdict.OPTIMAL, Verdict.INFEASIBLE)


@dataclass(frozen=True)
class Visit:
    """A point that a tree found, in its own variables, and the subproblem of its integers."""

    point: Vector
    solution: ConicSolution


class TreeSearch:
    """Watches a solver's branch and bound, and passes its points and its bound on to the ledger.

    `ways` lead between the search's model and the solver's. The solver's bound counts if its model
    `is_outer`. With `restarts`, the tree is given up once that is seen to be too coarse to close the gap.
    """

    def __init__(
        self,
        search: SearchState,
        driver: SolverDriver,
        ways: Rewrite,
        is_outer: bool = True,
        doubt: Doubt | None = None,
        restarts: bool = False,
        stops_early: bool = True,
    ) -> None:
        self.search, self.driver, self.ways = search, driver, ways
        doubt = COLLINEAR if search.original.is_collinear else doubt
        self.gives_a_bound, self.doubt = is_outer and not (doubt and doubt.is_hopeless), doubt
        self.restarts, self.stops_early = restarts, stops_early
        self.visits: list[Visit] = []
        self.division = Division(search)
        self.verdict, self._is_given_up = Verdict.STOPPED, False
        self._looked_at = self._own_bound = -math.inf  # the second leaves out the parts that helpers have
        self._pending: Vector | None = None  # the solver's best point, until it is visited
        self._value, self._found_at, self._started = math.inf, 0.0, search.clock.elapsed

    @property
    def last_visit(self) -> Visit | None:
        """That of the tree's best point, if it found any. An unbounded tree's point says nothing."""
        return self.visits[-1] if self.visits and self.verdict is not Verdict.UNBOUNDED else None

    @property
    def met_a_limit(self) -> bool:
        """Whether the solver stopped for a reason that a new tree would meet too, such as a time limit."""
        return self.verdict is Verdict.STOPPED and not self._is_given_up

    def request(self, start: ConicSolution | None) -> Request:
        """The request for a master problem, which starts from this solution of the search's model."""
        point = None if start is None or start.point is None else self.ways.forth(start.point)
        return Request(gap=TREE_SHARE * self.search.ledger.target, start=point)

    def lazily(self, separate: Callable[[Vector], Rows], columns: Indices) -> LazyCuts:
        """Lazy cuts for the points that claim to beat the incumbent. Each new incumbent is proposed."""
        search, proposed = self.search, self.search.best

        def propose() -> Vector | None:
            nonlocal proposed
            is_new, proposed = search.best is not proposed, search.best
            return self.request(proposed).start if is_new else None

        def cuts(point: Vector) -> Rows:
            return separate(point) if self.claims_better(point) and not search.clock.expired else Rows.stack()

        return LazyCuts(cuts, columns.tolist(), propose)

    def claims_better(self, point: Vector) -> bool:
        """Whether the solver's value of this point is so far below the incumbent's that it needs a cut."""
        ledger, value = self.search.ledger, self.driver.model.value(point)
        return ledger.point is None or value < ledger.value - _LAZY_SHARE * ledger.allowance

    def run(self, request: Request) -> Outcome:
        """The outcome of this process's part. Only a tree with lazy cuts is divided, since it is the last."""
        division = self.division
        request = replace(
            request, seconds=self.search.solver_seconds, should_stop=self._should_stop, on_point=self._note
        )
        if request.lazy:
            request = replace(
                request, between_nodes=lambda nodes: division.between_nodes(nodes, self._own_bound)
            )
        with closing(division):
            outcome = self.driver.solve(request)
            self._take(outcome)
            division.trade(self._own_bound, not self.gives_a_bound, is_last=True)
            while division.bounds and self.verdict in _EXHAUSTED and not self._should_stop(self._own_bound):
                division.wait(_LOOK_SECONDS)
        self._claim(self._own_bound)
        return outcome

    def _take(self, outcome: Outcome) -> None:
        self.verdict, self.search.solver = outcome.verdict, self.driver.solver.name
        if (point := self._pending if outcome.point is None else outcome.point) is not None:
            if abs(point).max(initial=0.0) >= LARGEST_VALUE:
                self._void()
            self._visit(point)
        self._claim(math.inf if outcome.verdict is Verdict.INFEASIBLE else outcome.bound)

    def _void(self) -> None:
        self.gives_a_bound, self._is_given_up = False, True  # it may have stopped for this bound
        self.search.ledger.withdraw(self)

    def cast_doubt(self, doubt: Doubt) -> None:
        """Make its bound wait for a second witness, because of cuts that came up while it ran."""
        self.doubt = doubt
        self.search.ledger.withdraw(self)
        self._claim(self._own_bound)

    def _claim(self, bound: float) -> None:
        """Pass a bound to the ledger. No point can refute "infeasible", so that is always in doubt."""
        self._own_bound = max(self._own_bound, bound)
        bound = min(self._own_bound, self.division.bound)
        error = tolerances.SOLVER_TOLERANCE * self.driver.objective_unit
        if self.gives_a_bound:
            is_doubted = bool(self.doubt) or bound == math.inf
            solver, search = self.driver.solver, self.search
            search.ledger.claim(
                self, Claim(bound, solver.name, f"{search.title} on {solver.title}", is_doubted, error)
            )
        if self.doubt:
            self.search.trouble = self.doubt.reason

    def _note(self, point: Vector) -> None:
        self._pending, self._value = point, self.driver.model.value(point)
        self._found_at = self.search.clock.elapsed

    def _visit(self, point: Vector) -> None:
        self._pending = None
        self.visits.append(Visit(point, self.search.solve_subproblem(self.ways.back(point))))

    def _should_stop(self, bound: float) -> bool:
        search, ledger, clock = self.search, self.search.ledger, self.search.clock
        search.host(self.driver.take_work(), self.driver.solver)
        search.refresh()
        if self._pending is None and clock.elapsed < self._looked_at + _LOOK_SECONDS:
            return clock.interrupted
        self._looked_at = clock.elapsed
        self.division.trade(max(self._own_bound, bound), not self.gives_a_bound)
        if self.division.is_void:
            self._void()
        self._claim(bound)
        if self._pending is not None and not clock.expired:
            could_close = self._value - bound <= ledger.target * abs(self._value)
            if could_close or search.subproblem_seconds <= _SUBPROBLEM_SHARE * clock.elapsed:
                self._visit(self._pending)
        self._is_given_up |= self.restarts and self._is_too_coarse(bound)
        is_done = self.stops_early and ledger.is_settled_by(self.driver.solver.name)
        return clock.expired or search.is_outdated or is_done or self._is_given_up

    def _is_too_coarse(self, bound: float) -> bool:
        """Whether to give the tree up, and start another with more cuts.

        Its bound can never pass the value of its own best point. Where that is more than the gap below the
        incumbent, it cannot close the gap. It still runs on while it finds better points, or while its bound
        is far below them, since those points tell where to cut. A new tree costs about as much as the work
        before this one, so it gets at least a quarter of that time.
        """
        ledger, now = self.search.ledger, self.search.clock.elapsed
        error = ledger.value - self._value
        is_accurate = ledger.point is not None and error <= ledger.allowance
        if is_accurate or self._pending is not None or not self.visits:
            return False
        is_stale = now - self._found_at >= max(_LEAST_PATIENCE, self._found_at - self._started)
        is_resolved = self._value - bound <= _RESOLVED * error
        return is_stale or (is_resolved and now - self._started >= self._started / 4)
