"""The master problem of an outer approximation: a pool of cuts, loaded into a MILP solver.

With cuts at the master's own points alone, this is that of Ye and Xie's two algorithms. The default also
seeds cuts in advance, and cuts with the subproblems' duals, as Pajarito does. Where the solver takes lazy
cuts it does so inside the tree, so that one tree is usually enough.
"""

from dataclasses import replace
from enum import Enum, auto
from functools import partial

from expcc.analysis.audit import Doubt, audit
from expcc.analysis.bounds import objective_row
from expcc.analysis.shape import is_dense
from expcc.analysis.units import Units
from expcc.continuous.solve import ConicSolution
from expcc.model import Rows, Vector
from expcc.rewrites.negligible import without_negligible_terms
from expcc.search.cut_pool import LAZY_VIOLATION, CutPool
from expcc.search.master_units import MasterUnits
from expcc.search.separators import Seed
from expcc.search.state import SearchState
from expcc.search.tree import TreeSearch, Visit
from expcc.solvers.base import LazyCuts, Request, Shape, shortfalls
from expcc.solvers.driver import SolverDriver, eligible

_CAREFUL_TOLERANCE = 1e-8  # on rows, for a solver whose default is 1e-6
_NARROW = 1e-3  # of a cut's size: presolve may rescale a cut until a smaller violation is within tolerance


class Mode(Enum):
    """How the master problem is solved. Each stall moves on to the next."""

    QUICK = auto()
    CAREFUL = auto()  # with a tight tolerance, cuts from duals, and no cuts inside the tree
    CURVED = auto()  # with second-order cones beside the cuts


class Master:
    """`pool` is built in the units of the best point, and again when a new one is far from them."""

    def __init__(self, search: SearchState) -> None:
        self.search, self.mode, method = search, Mode.QUICK, search.context.options.method
        self.is_seeded, self.is_lazy = method == "auto", method == "branch-and-cut"
        self.is_dense, self.units = is_dense(search.model), MasterUnits(search)
        self.solutions: list[ConicSolution] = []  # of the subproblems that it was cut at
        has_integers = search.model.has_integers
        open_solvers = ("scip",) if has_integers else ("highs", "scip")
        solvers = eligible(search.context.options.solver, open_solvers, has_integers, lazy_cuts=self.is_lazy)
        shape: Shape | None = ("dense" if self.is_dense else "sparse") if search.lane.is_tuned else None
        self.driver = SolverDriver(search.context, solvers, shape, search.original.sign)
        self.build(self.units.fitting())

    @property
    def uses_duals(self) -> bool:
        return self.is_seeded or self.mode is not Mode.QUICK

    def build(self, units: Units) -> None:
        """Start a pool in these units, with the cuts of the relaxation and of every subproblem so far."""
        search, relaxation = self.search, self.search.relaxation
        model = without_negligible_terms(search.model, search.box, search.ledger.target)
        self.pool = CutPool(model, units, self.units.relaxed_from, self.is_seeded and not self.is_dense)
        self._seeded_at: ConicSolution | None = None
        self.pool.support(relaxation)
        self._seed(relaxation, is_first=True)
        for solution in self.solutions:
            self.pool.support(solution)
        if self.solutions:
            self.seed_incumbent()
        self.load()

    def rescale(self, in_a_stall: bool = False) -> bool:
        """Whether other units fit better, and the master was built again in those."""
        if units := self.units.better_than(self.pool.units, in_a_stall):
            self.build(units)
        return units is not None

    def curve(self) -> None:
        """Change over to second-order cones, which may take another solver."""
        search, self.mode = self.search, Mode.CURVED
        self.driver.close()
        solvers = eligible(search.context.options.solver, ("scip",), True, soc=True)
        self.driver = SolverDriver(search.context, solvers, sign=search.original.sign)
        self.load()

    def load(self, *rows: Rows) -> None:
        """Hand the solver the pool and these rows, in place of what it has."""
        model = self.pool.curved(self.search.best) if self.mode is Mode.CURVED else self.pool.linear
        self.driver.load(model.with_rows(*rows), self.pool.units.objective)

    def seed_incumbent(self) -> Rows:
        """The new cuts at and around an incumbent that has none yet."""
        if not self.is_seeded or (best := self.units.anchor) is None or best is self._seeded_at:
            return Rows.stack()
        self._seeded_at, rows = best, self.pool.support(best)
        if self.is_dense and self._cuts_inside:  # its first patch is near, and a second would slow each LP
            return rows
        return Rows.stack(rows, self._seed(best, is_first=False))

    def cut(self, visit: Visit) -> bool:
        """Cut off this point of the master. Returns whether any cut is new."""
        self.solutions.append(visit.solution)
        rows = self.pool.separate(visit.point)
        if self.uses_duals:
            rows = Rows.stack(rows, self.pool.support(visit.solution))
        self.driver.add_rows(rows)
        return len(rows) > 0

    def solve(self) -> TreeSearch:
        """Search its tree. The points go to the subproblems, and the bound to the ledger."""
        pool, doubt = self.pool, self._audit()
        tree, request = self._tree(doubt, is_outer=True)
        if self.is_lazy:
            request = replace(request, lazy=LazyCuts(self._violated, pool.cut_columns.tolist()))
        elif self._cuts_inside:
            request = replace(request, lazy=tree.lazily(partial(self._cut_inside, tree), pool.cut_columns))
        point = tree.run(request).point
        self.driver.add_rows(Rows.stack(*tree.division.cuts))
        if tree.division.cuts and not doubt and (late := self._audit()):
            tree.cast_doubt(late)
        if point is not None:
            self.units.note(point, pool.rewrite.back(point))
        return tree

    def solve_above(self, floor: float) -> TreeSearch:
        """Search its tree with a floor under the objective. That gives points, but no bound."""
        self.load(objective_row(self.pool.bare, at_least=floor))
        tree, request = self._tree(self._audit(), is_outer=False)
        tree.run(request)
        self.load()
        return tree

    def _tree(self, doubt: Doubt | None, is_outer: bool) -> tuple[TreeSearch, Request]:
        best, is_careful = self.units.anchor, self.mode is Mode.CAREFUL or doubt
        if self.mode is Mode.CURVED and not best:  # a solver's presolve on quadratic rows is fragile
            doubt = doubt or Doubt("the bound came from second-order cones")
        tree = TreeSearch(
            self.search, self.driver, self.pool.rewrite, is_outer, doubt, restarts=self.is_seeded
        )
        return tree, replace(tree.request(best), tolerance=_CAREFUL_TOLERANCE if is_careful else None)

    def _seed(self, solution: ConicSolution, is_first: bool) -> Rows:
        if solution.point is not None and solution.duals is None:
            return Rows.stack()
        return self.pool.seed(Seed(solution, self.search.ledger, self.is_dense, is_first))

    def _audit(self) -> Doubt | None:
        bare, linear = self.pool.bare, self.pool.linear if self.mode is Mode.CURVED else self.driver.model
        return audit(bare, self.search.original.name_of, linear.rows[len(bare.rows) :])

    @property
    def _cuts_inside(self) -> bool:
        can = self.driver.solver.lazy_cuts and self.search.model.has_integers and bool(self.pool.separators)
        return can and self.is_seeded and self.mode is Mode.QUICK

    def _violated(self, point: Vector) -> Rows:
        """The cuts that a point violates. If it does so narrowly, the subproblem of its integers is solved.

        Should the solver then lose the point's node, the verified point refutes its bound.
        """
        rows = self.pool.violated(point)
        if len(rows) and shortfalls(rows, point).max() < _NARROW:
            self.search.solve_subproblem(self.pool.rewrite.back(point))
        return rows

    def _cut_inside(self, tree: TreeSearch, point: Vector) -> Rows:
        """Lazy cuts for a point of the tree: its subproblem's, and if it passes those, what it violates."""
        pool, solution = self.pool, self.search.solve_subproblem(self.pool.rewrite.back(point))
        if not tree.claims_better(point):
            return Rows.stack()
        self.solutions.append(solution)
        rows = Rows.stack(pool.support(solution), self.seed_incumbent())
        if not _cuts_off(rows, point):
            rows = Rows.stack(rows, pool.separate(point))
        tree.division.cuts.append(rows)
        return rows if _cuts_off(rows, point) else Rows.stack(rows, pool.violated(point))


def _cuts_off(rows: Rows, point: Vector) -> bool:
    return bool((shortfalls(rows, point) > LAZY_VIOLATION).any())
