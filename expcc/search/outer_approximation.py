"""Outer approximation: solve the outer model, verify its point, cut where it was wrong, and repeat.

Without a guide this is Ye and Xie's cutting-plane method, or with lazy cuts their branch and cut.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import objective_row, propagate
from expcc.analysis.ranges import find_reach
from expcc.analysis.shape import is_dense
from expcc.continuous.solve import ConicSolution
from expcc.model import Rows, Vector
from expcc.model.verify import typical_cost
from expcc.rewrites.scaling import Scaling
from expcc.schemes.tangent import Grid
from expcc.search.cut_pool import CutPool
from expcc.search.cuts import found, within
from expcc.search.exclusion import no_good
from expcc.search.master import MasterSolve
from expcc.search.state import SearchState
from expcc.solvers.base import Outcome, Request, Verdict
from expcc.solvers.driver import SolverDriver, eligible

_FIRST_RATIOS = (-2.0, 0.0, 2.0)
_POINTS_CUT = 5  # of a tree's last points
_IDLE_ROUNDS = 30  # with no new integers and no better bound
_MOST_EXCLUSIONS = 50
_MOST_FLOORS, _FLOOR_GROWTH = 30, 4.0


class OuterApproximation:
    """`guide` gives further tangents before each round; a guided search also cuts with duals."""

    def __init__(
        self,
        search: SearchState,
        around: ConicSolution | None = None,
        guide: Callable[[], Grid] | None = None,
        lazy: bool = False,
    ) -> None:
        self.search, self.ledger, self.guide, self.lazy = search, search.ledger, guide, lazy
        model, named = search.model, search.context.options.solver
        self.solver_name = "highs" if named == "clarabel" and around else named  # the fallback is an LP
        open_solvers = ("scip",) if model.has_integers else ("highs", "scip")
        solvers = eligible(self.solver_name, open_solvers, model.has_integers, lazy_cuts=lazy)
        self.driver = SolverDriver(search.context, solvers, "dense" if is_dense(search.plain) else "sparse")
        self.outer = CutPool(
            model, Scaling.around(model, around.point if around and around.is_solved else None)
        )
        self.uses_duals, self.is_curved = guide is not None, False
        self.tolerance: float | None = None
        self._last: tuple[Vector, ConicSolution] | None = None
        self.exclusions, self.excluded_bound, self.floors = Rows.stack(), math.inf, 0
        if around:
            self.outer.support(around)
        if not around or around.point is None:
            reach = find_reach(model, propagate(model))
            for ratio in _FIRST_RATIOS:
                self.outer.add(within(found(np.full(model.exp_count, ratio)), reach))

    def run(self) -> bool:
        """Go on until the search is over or a limit is met (True), or no remedy for a stall is left."""
        remedies, idle, seen = self._remedies(), 0, set()
        self._load()
        while not self.search.clock.expired:
            if self.guide:
                self.driver.add_rows(self.outer.add(self.guide()))
            before = self.ledger.bound
            tree, outcome = self._solve()
            if outcome.verdict is Verdict.INFEASIBLE:
                self._conclude_empty(tree)
            elif outcome.verdict is Verdict.UNBOUNDED:
                tree, outcome = self._solve_unbounded(tree, outcome)
            if self.search.is_over or (outcome.verdict is Verdict.STOPPED and not tree.was_cut_short):
                break
            is_repeat = bool(tree.polished) and id(tree.polished[-1][1]) in seen
            seen |= {id(answer) for _, answer in tree.polished[-_POINTS_CUT:]}
            is_idle = is_repeat and not self.ledger.bound - before > self._least_progress(before)
            idle = idle + 1 if is_idle else 0
            if not self._cut(tree) or idle >= (
                2 if self.uses_duals and self.ledger.point is not None else _IDLE_ROUNDS
            ):
                self._last = tree.polished[-1] if tree.polished else None
                if not next(remedies, False):
                    return False
        return True

    def _least_progress(self, before: float) -> float:
        open_gap = self.ledger.value - before
        return tolerances.LEAST_PROGRESS * open_gap if math.isfinite(open_gap) else 0.0

    def _load(self, *rows: Rows) -> None:
        model, best = self.outer.linear, self.search.best
        if self.is_curved:
            model = self.outer.curved(best)
        self.driver.load(model.with_rows(self.exclusions, *rows), self.outer.scaling)

    def _solve(self, is_outer: bool = True) -> tuple[MasterSolve, Outcome]:
        best = self.search.best
        request = Request(
            gap=self.ledger.target * tolerances.TREE_SHARE,
            tolerance=self.tolerance,
            start=None
            if best is None or best.point is None or len(self.exclusions)
            else self.outer.lifted(best.point),
        )
        if self.lazy and is_outer:
            request = replace(
                request, separate=self.outer.lazy_cuts, cut_columns=self.outer.cut_columns.tolist()
            )
        tree = MasterSolve(
            self.search, self.driver, self.excluded_bound if is_outer else -math.inf, self.guide is not None
        )
        return tree, tree.run(request)

    def _conclude_empty(self, tree: MasterSolve) -> None:
        if self.excluded_bound < math.inf:
            self.ledger.claim_bound(tree, self.excluded_bound)
        elif self.is_curved:  # a solver's presolve on quadratic rows is too fragile to prove this alone
            settle(self.search)
        else:
            self.ledger.prove_infeasible()

    def _solve_unbounded(self, tree: MasterSolve, outcome: Outcome) -> tuple[MasterSolve, Outcome]:
        """An unbounded outer model proves nothing. A floor under its objective yields a point to cut off."""
        settle(self.search)
        if self.search.is_over or self.ledger.point is None or self.floors == _MOST_FLOORS:
            return MasterSolve(self.search, self.driver), outcome
        self.floors += 1
        depth = max(abs(self.ledger.value), typical_cost(self.search.model)) * _FLOOR_GROWTH**self.floors
        self._load(objective_row(self.search.model, at_least=self.ledger.value - depth))
        tree, outcome = self._solve(is_outer=False)
        self._load()
        return tree, outcome

    def _cut(self, tree: MasterSolve) -> bool:
        """Whether any cut is new."""
        parts = []
        for point, answer in tree.polished[-(_POINTS_CUT if self.guide else 1) :]:
            parts.append(self.outer.separate(point[: self.outer.split.width]))
            if self.uses_duals:
                parts.append(self.outer.support(answer))
        rows = Rows.stack(*parts)
        self.driver.add_rows(rows)
        return len(rows) > 0

    def _remedies(self) -> Iterator[bool]:
        """For a stall, from the cheapest on."""
        self.uses_duals, self.tolerance = True, tolerances.STALL_TOLERANCE
        around = None
        while self.search.best is not around:  # the optimum may lie at a scale that the model hides
            around = self.search.best
            assert around is not None
            self.outer.rescale(Scaling.around(self.search.model, around.point))
            self.outer.support(around)
            self._load()
            yield True
        if around is None:
            yield True
        yield from self._exclusions()
        if self.solver_name != "highs" and self.search.model.has_integers:
            self.search.context.say("tangents have stalled; changing over to second-order cones")
            self.driver = SolverDriver(
                self.search.context, eligible(self.solver_name, ("scip",), True, soc=True)
            )
            self.is_curved, self.tolerance = True, None
            self._load()
            yield True
            yield from self._exclusions()

    def _exclusions(self) -> Iterator[bool]:
        """Cut out binary values whose own bound is known, as on the face, where no tangent can."""
        for _ in range(_MOST_EXCLUSIONS):
            if self._last is None:
                return
            point, answer = self._last
            row = no_good(self.search.model, point)
            if row is None or answer.bound == -math.inf:
                return
            self.excluded_bound = min(self.excluded_bound, answer.bound)
            if self.ledger.point is not None:  # in place of the start, which may be cut out
                cutoff = self.ledger.value - tolerances.TREE_SHARE * self.ledger.allowance
                row = Rows.stack(row, objective_row(self.search.model, at_most=cutoff))
                self.excluded_bound = min(self.excluded_bound, cutoff)
            self.exclusions = Rows.stack(self.exclusions, row)
            self.driver.add_rows(row)
            yield True


def settle(search: SearchState) -> None:
    """Decide "infeasible or unbounded" on the true model: look for any verified point, then for a ray."""
    if search.ledger.point is None and not search.is_over:
        blind = SearchState(search.original.without_objective(), search.context.aside(solver="highs"))
        blind.ledger.claim_bound("no objective", 0.0)
        OuterApproximation(blind, guide=Grid.empty).run()
        if blind.ledger.proof:
            search.ledger.prove_infeasible()
        elif (point := blind.ledger.point) is not None:
            search.polish(point)
    if search.ledger.point is not None and search.has_ray:
        search.ledger.proof = "unbounded"
