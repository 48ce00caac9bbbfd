"""Outer approximation: solve the master problem, verify its point, cut where it was wrong, and repeat.

With cuts at the master's own points alone, this is Ye and Xie's cutting-plane method, or with lazy cuts their
branch and cut. The default also seeds tangents in advance, and cuts with the subproblems' duals, as Pajarito
does. Where the solver takes lazy cuts it does so inside the tree, so that one tree is usually enough.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

from expcc.analysis.audit import LARGEST_VALUE, Doubt, audit
from expcc.analysis.bounds import objective_row
from expcc.analysis.shape import is_dense
from expcc.analysis.units import Units
from expcc.continuous.solve import ConicSolution
from expcc.errors import SolverError
from expcc.model import Rows, Vector
from expcc.model.verify import objective_size
from expcc.preparation.subproblems import LARGE_INTEGER
from expcc.rewrites.negligible import without_negligible_terms
from expcc.search.branching import BranchAndBound
from expcc.search.exclusion import no_good
from expcc.search.master import LAZY_VIOLATION, Master
from expcc.search.master_units import master_units
from expcc.search.seeding import seed, seed_blindly
from expcc.search.state import SearchState
from expcc.search.tree import TREE_SHARE, TreeSearch, Visit
from expcc.solvers.base import LazyCuts, LicenceError, Outcome, Request, Verdict
from expcc.solvers.driver import SolverDriver, eligible

_LEAST_PROGRESS = 1e-2  # a round that closes less of the open gap is idle
_STALL_TOLERANCE = 1e-8  # asked of a solver once cuts have stalled
_POINTS_CUT = 5  # of a tree's last points
_IDLE_ROUNDS = 30  # with no new integers and no better bound
_MOST_EXCLUSIONS, _MOST_RESCALINGS = 50, 30
_MOST_FLOORS, _FLOOR_GROWTH = 30, 4.0
_FAR, _FAR_IN_A_STALL = 1e3, 10.0  # the master is rescaled when the incumbent's own units are off by more
_FIRST_NODES, _MOST_NODES = 100, 2000  # of branch and bound on the true cones
_FIRST_WORK = 200_000  # nonzeros over those first nodes: a second or two


class OuterApproximation:
    """The loop over master problems, on one solver.

    The master is built in the incumbent's own units, and again when a new incumbent is far from them. A stall
    is met by remedies, from the cheapest on.
    """

    def __init__(
        self,
        search: SearchState,
        solver: str,
        relaxation: ConicSolution | None = None,
        is_seeded: bool = False,
        lazy: bool = False,
    ) -> None:
        self.search, self.ledger, self.solver_name = search, search.ledger, solver
        self.relaxation, self.is_seeded, self.lazy = relaxation, is_seeded, lazy
        model = search.model
        open_solvers = ("scip",) if model.has_integers else ("highs", "scip")
        self.is_dense = is_dense(model)
        solvers = eligible(solver, open_solvers, model.has_integers, lazy_cuts=lazy)
        self.driver = SolverDriver(
            search.context, solvers, "dense" if self.is_dense else "sparse", search.original.sign
        )
        self.uses_duals, self.is_curved, self.relaxed_from = is_seeded, False, LARGE_INTEGER
        self.tolerance: float | None = None
        self.has_stalled = False
        self.exclusions, self.excluded_bound, self.floors, self.rescalings = Rows.stack(), math.inf, 0, 0
        self.solutions: list[ConicSolution] = []  # that the master was cut at
        self._last: Visit | None = None
        self._found_inside: list[Rows] = []
        self._far_point: Vector | None = None  # the master's last, where that was very large
        self._build(self._units())

    def run(self) -> bool:
        """Go on until this solver has said all that it can or a limit is met (True), or no remedy is left."""
        remedies, idle, seen = self._remedies(), 0, set()
        while not self._is_done():
            if (
                not self._rescale(_FAR)
                and self.is_seeded
                and self._anchor
                and self._anchor is not self._seeded
            ):
                self.driver.add_rows(self._seed_incumbent())
            before = self.ledger.bound
            try:
                tree, outcome = self._solve()
            except LicenceError:  # a limited licence may take the cuts and not the cones
                if not self.is_curved:
                    raise
                return False
            if outcome.verdict is Verdict.UNBOUNDED:
                tree, outcome = self._solve_unbounded(outcome)
            if self._is_done() or (outcome.verdict is Verdict.STOPPED and not tree.was_cut_short):
                break
            self._last = tree.visits[-1] if tree.visits else None
            is_repeat = self._last is not None and id(self._last.solution) in seen
            seen |= {id(visit.solution) for visit in tree.visits[-_POINTS_CUT:]}
            is_idle = is_repeat and not self.ledger.bound - before > self._least_progress(before)
            idle = idle + 1 if is_idle else 0
            patience = 2 if self.uses_duals and self.ledger.point is not None else _IDLE_ROUNDS
            has_moved = self._cut(tree)
            if self._rescale(_FAR):
                idle = 0
            elif (not has_moved or idle >= patience) and not next(remedies, False):
                return False
        return True

    def _is_done(self) -> bool:
        return self.search.is_over or self.ledger.is_settled_by(self.driver.solver.name)

    def _least_progress(self, before: float) -> float:
        open_gap = self.ledger.value - before
        return _LEAST_PROGRESS * open_gap if math.isfinite(open_gap) else 0.0

    @property
    def _anchor(self) -> ConicSolution | None:
        """The incumbent, unless it is so far above the bound that it says little of the optimum's units."""
        relaxation, best = self.relaxation, self.search.best
        if self.has_stalled or not relaxation or not relaxation.is_solved:
            return best
        assert relaxation.point is not None
        near = max(abs(self.ledger.bound), objective_size(self.search.model, relaxation.point))
        return best if self.ledger.size <= _FAR * near else None

    def _units(self) -> Units:
        return master_units(self.search, self._anchor, self.relaxation, self._far_point, self.relaxed_from)

    def _build(self, units: Units) -> None:
        model = without_negligible_terms(self.search.model, self.search.box, self.ledger.target)
        self.master = master = Master(model, units, self.relaxed_from, self.is_seeded and not self.is_dense)
        self._seeded: ConicSolution | None = None
        if self.relaxation:
            master.support(self.relaxation)
        if not self.relaxation or self.relaxation.point is None:
            seed_blindly(master)
        elif self.is_seeded:
            seed(master, self.relaxation, self.ledger, self.is_dense, is_first=True)
        for solution in self.solutions:
            master.support(solution)
        if self.is_seeded and self._anchor and self.solutions:
            self._seed_incumbent()
        self._load()

    def _seed_incumbent(self) -> Rows:
        """A dense model's first grid is near already, and a second would only slow each LP."""
        self._seeded = best = self.search.best
        assert best is not None
        rows = self.master.support(best)
        if self.is_dense and self._refines_inside():
            return rows
        return Rows.stack(rows, seed(self.master, best, self.ledger, self.is_dense, is_first=False))

    def _rescale(self, far: float) -> bool:
        units = self._units()
        is_coarse = self.master.units.objective > _FAR_IN_A_STALL * units.objective
        if self.rescalings == _MOST_RESCALINGS or (
            units.distance(self.master.units) <= far and not is_coarse
        ):
            return False
        self.rescalings += 1
        self._build(units)
        return True

    def _load(self, *rows: Rows) -> None:
        model = self.master.curved(self.search.best) if self.is_curved else self.master.linear
        exclusions = Rows(self.exclusions.body.in_units(self.master.scaling.columns), self.exclusions.sense)
        self.driver.load(model.with_rows(exclusions, *rows), self.master.units.objective)

    def _solve(self, is_outer: bool = True) -> tuple[TreeSearch, Outcome]:
        best, master = self._anchor, self.master
        doubt = self._audit()
        has_start = best is not None and best.point is not None and not len(self.exclusions)
        request = Request(
            gap=self.ledger.target * TREE_SHARE,
            tolerance=self.tolerance or (_STALL_TOLERANCE if doubt else None),
            start=master.rewrite.forth(best.point) if best and best.point is not None and has_start else None,
        )
        # A solver's presolve on quadratic rows is fragile.
        doubt = doubt or (
            Doubt("the bound came from second-order cones") if self.is_curved and not best else None
        )
        ceiling = self.excluded_bound if is_outer else -math.inf
        tree = TreeSearch(
            self.search, self.driver, master.rewrite.back, ceiling, doubt, restarts=self.is_seeded
        )
        if self.lazy and is_outer:
            request = replace(request, lazy=LazyCuts(master.violated, master.cut_columns.tolist()))
        elif self._refines_inside() and is_outer:
            request = replace(
                request,
                lazy=tree.lazily(partial(self._refine, tree), master.cut_columns, master.rewrite.forth),
            )
        outcome = tree.run(request)
        self.driver.add_rows(Rows.stack(*self._found_inside))
        if self._found_inside and not doubt and (late := self._audit()):
            tree.cast_doubt(late)
        self._found_inside = []
        if outcome.point is not None and is_outer:
            is_far = abs(outcome.point).max(initial=0.0) > LARGEST_VALUE / _FAR_IN_A_STALL
            self._far_point = master.rewrite.back(outcome.point) if is_far else self._far_point
        return tree, outcome

    def _audit(self) -> Doubt | None:
        bare, linear = self.master.bare, self.master.linear if self.is_curved else self.driver.model
        return audit(bare, self.search.original.name_of, linear.rows[len(bare.rows) :])

    def _refines_inside(self) -> bool:
        is_linear = bool(self.master.families) and not self.is_curved
        can = self.driver.solver.lazy_cuts and self.search.model.has_integers
        return can and is_linear and self.is_seeded and not self.has_stalled

    def _refine(self, tree: TreeSearch, point: Vector) -> Rows:
        """The cuts of the point's subproblem; and if it passes those, the ones that it violates."""
        master, solution = self.master, self.search.solve_subproblem(self.master.rewrite.back(point))
        if not tree.claims_better(point):
            return Rows.stack()
        self.solutions.append(solution)
        rows = master.support(solution)
        if self._anchor and self._anchor is not self._seeded:
            rows = Rows.stack(rows, self._seed_incumbent())
        if not (rows.body(point) < -LAZY_VIOLATION).any():
            rows = Rows.stack(rows, master.separate(point))
        self._found_inside.append(rows)
        return (
            rows if (rows.body(point) < -LAZY_VIOLATION).any() else Rows.stack(rows, master.violated(point))
        )

    def _solve_unbounded(self, outcome: Outcome) -> tuple[TreeSearch, Outcome]:
        """An unbounded master proves nothing. A floor under its objective yields a point to cut off."""
        settle(self.search)
        if self.search.is_over or self.ledger.point is None or self.floors == _MOST_FLOORS:
            return TreeSearch(self.search, self.driver, self.master.rewrite.back), outcome
        self.floors += 1
        depth = max(abs(self.ledger.value), self.master.units.objective) * _FLOOR_GROWTH**self.floors
        self._load(objective_row(self.master.bare, at_least=self.ledger.value - depth))
        tree, outcome = self._solve(is_outer=False)
        self._load()
        return tree, outcome

    def _cut(self, tree: TreeSearch) -> bool:
        """Whether any cut is new."""
        parts = []
        for visit in tree.visits[-(_POINTS_CUT if self.is_seeded else 1) :]:
            parts.append(self.master.separate(visit.point))
            self.solutions.append(visit.solution)
            if self.uses_duals:
                parts.append(self.master.support(visit.solution))
        rows = Rows.stack(*parts)
        self.driver.add_rows(rows)
        return len(rows) > 0

    def _remedies(self) -> Iterator[bool]:
        self.has_stalled, self.uses_duals, self.tolerance = True, True, _STALL_TOLERANCE
        yield True
        while self._rescale(_FAR_IN_A_STALL):
            yield True
        if (self.master.scaling.integer != self.search.model.integer).any():
            self.relaxed_from = math.inf
            self._build(self._units())
            yield True
        yield from self._exclusions()
        if self.driver.solver.soc and self.search.model.has_integers:
            self.search.context.say("tangents have stalled; changing over to second-order cones")
            solvers = eligible(self.solver_name, ("scip",), True, soc=True)
            self.driver.close()
            self.driver = SolverDriver(self.search.context, solvers, sign=self.search.original.sign)
            self.is_curved, self.tolerance = True, None
            self._load()
            yield True
            yield from self._exclusions()

    def _exclusions(self) -> Iterator[bool]:
        """Cut out binary values whose own bound is known, as on the face, where no tangent can."""
        model = self.search.model
        for _ in range(_MOST_EXCLUSIONS):
            if self._last is None or self._last.solution.bound == -math.inf:
                return
            if (row := no_good(model, self._last.point)) is None:
                return
            self.excluded_bound = min(self.excluded_bound, self._last.solution.bound)
            if self.ledger.point is not None:  # in place of the start, which may be cut out
                cutoff = self.ledger.value - TREE_SHARE * self.ledger.allowance
                row = Rows.stack(row, objective_row(model, at_most=cutoff))
                self.excluded_bound = min(self.excluded_bound, cutoff)
            self.exclusions = Rows.stack(self.exclusions, row)
            self._load()
            yield True


def approximate_from_outside(search: SearchState, relaxation: ConicSolution | None, **kind: bool) -> None:
    """Run the loop, and get a second witness if its word is in doubt or it stalls.

    Branch and bound on the true cones shares least with a MILP solver, so it is asked first, briefly.
    """
    named = search.context.options.solver
    first = OuterApproximation(
        search, "highs" if named == "clarabel" and relaxation else named, relaxation, **kind
    )
    has_stalled = not first.run()
    if search.is_over or not (has_stalled or search.ledger.awaits_witness):
        return
    tree = BranchAndBound(search)
    if search.model.has_integers:
        tree.run(min(_FIRST_NODES, _FIRST_WORK // (search.model.nonzeros + 1)))
    if not search.is_over:
        solver, context = search.solver, search.context
        search.context = context.aside(gap=context.options.gap)
        with suppress(SolverError):  # a witness that refuses the model says nothing
            OuterApproximation(
                search, "highs" if solver == "scip" else "scip", relaxation, is_seeded=True
            ).run()
        search.solver, search.context = solver, context
    if search.model.has_integers:
        tree.run(_MOST_NODES)


def settle(search: SearchState) -> None:
    """Decide "infeasible or unbounded" on the true model: look for any verified point, then for a ray."""
    if search.ledger.point is None and not search.is_over:
        blind = SearchState(search.original.without_objective(), search.context.aside(solver="highs"))
        approximate_from_outside(blind, None, is_seeded=True)
        if blind.ledger.proof:
            search.ledger.prove("no objective", math.inf)
        elif (point := blind.ledger.point) is not None:
            search.solve_subproblem(search.natural.forth(point))
    if search.ledger.point is not None and search.has_ray:
        search.ledger.is_unbounded = True
