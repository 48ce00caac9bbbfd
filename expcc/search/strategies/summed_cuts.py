"""Branch and cut on a smooth form: one variable stands for the whole sum, and each cut is its gradient.

The MILP has only the few variables of the sum, whatever its length, as in Ustun and Rudin's RiskSLIM.
A cut at the best point for a choice of integers settles that choice at once (Duran and Grossmann).
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.audit import audit
from expcc.continuous.newton import free_minimum
from expcc.continuous.rays import has_improving_ray
from expcc.model import Affine, Rows, Vector
from expcc.model.verify import objective_size
from expcc.preparation.heuristics import find_first_point
from expcc.rewrites.base import Rewrite
from expcc.search.state import SearchState
from expcc.search.tree import TreeSearch
from expcc.smooth.form import SmoothForm
from expcc.solvers import SOLVERS
from expcc.solvers.driver import SolverDriver, eligible

TITLE = "cuts of the summed loss"

_CUTS_BEFORE_NEWTON = 3  # at one choice of integers; most choices are ruled out by fewer
_LEAST_SLOPE = 1e-8  # of the objective's unit, for one natural unit of a variable; a smaller slope is 0
_HIGHEST_CUT = 10.0  # times the objective's size above the center; a cut farther out is needlessly steep
_STEEPEST_CUT = 1e6  # a steeper sum, such as a vanishing loss on separable data, is left to the cones
_FIRST_RISE = 1e-2  # of that size: how far up the first cuts on each axis are
_HELD = 1e-9  # in natural units: a simplex solver's value of a variable that branching has fixed
_LEAST_RISE = 10.0  # gaps; a node whose bound would rise by less gets no cut
_FARTHEST_CENTER = 1e3  # natural units; beyond, slopes that a solver takes for 0 would matter
_MOST_TREES = 3  # each in the units of a smaller incumbent; a loss that falls further is left to the cones


def applies(search: SearchState) -> bool:
    """Whether the cones are the terms of one long sum, and the solver takes lazy cuts."""
    name = search.context.options.solver
    return search.smooth is not None and (name == "auto" or SOLVERS[name].lazy_cuts)


def run(search: SearchState) -> None:
    """Relax by Newton's method, find a first point, and search a tree that is centered on the relaxation."""
    form, relaxation = search.smooth, search.relax(search.half_clock)
    if form is None or (center := relaxation.point) is None:
        return
    if not relaxation.is_accurate and has_improving_ray(search.model, search.clock):
        return  # cuts would follow the ray forever
    if not (abs(center[form.kept]).max() <= _FARTHEST_CENTER and np.isfinite(center).all()):
        return
    search.context.say(f"found {form.finding}")
    find_first_point(search, center)
    unit = math.inf
    for _ in range(_MOST_TREES):
        if search.is_over or not (unit == math.inf or 0 < search.ledger.size < unit / 2):
            return
        (cuts := SummedCuts(search, form, center)).run()
        unit = cuts.unit


class SummedCuts:
    """One tree. Its last variable is the sum, less its value at `center`, over the objective's size."""

    def __init__(self, search: SearchState, form: SmoothForm, center: Vector) -> None:
        self.search, self.form, self.center = search, form, center[form.kept]
        size = search.ledger.size if search.best else objective_size(search.model, center)
        self.unit = 2.0 ** math.floor(math.log2(size or 1.0))
        self.linear = linear = form.straight
        self.columns = columns = np.arange(form.width)
        self.own_costs = linear.cost[columns]  # these may all but cancel the sum's slopes, so they join it
        self.level = form.tangents(self.center)[0][0] + float(self.own_costs @ self.center[columns])
        cost = np.append(linear.cost, self.unit)
        cost[columns] = 0.0
        self.bare = replace(
            linear.with_helpers(np.array([-np.inf]))[0], cost=cost, offset=linear.offset + self.level
        )
        solvers = eligible(search.context.options.solver, ("scip",), True, lazy_cuts=True)
        self.driver = SolverDriver(
            search.context, solvers, "summed" if search.lane.is_tuned else None, search.original.sign
        )
        self.has_continuous = not linear.integer[columns].all()
        self.held: set[bytes] = set()  # the nodes that have had their cut
        self.seen: Counter[bytes] = Counter()  # how often each choice of integers has come up

    def run(self) -> None:
        search, form = self.search, self.form
        with np.errstate(all="ignore"):
            cuts = Rows.stack(*map(self._cut, self._first_points()))
        if not abs(cuts.body.matrix.data).max() <= _STEEPEST_CUT:
            return
        self.driver.load(self.bare.with_rows(cuts), self.unit)
        doubt = audit(self.linear, lambda column: search.original.name_of(int(form.kept[column])))
        ways = Rewrite(self.bare, lambda point: form.back(point[:-1]), self._forth)
        self.tree = tree = TreeSearch(search, self.driver, ways, doubt=doubt)
        lazy = tree.lazily(self._separate, np.append(self.columns, len(form.kept)))
        tree.run(replace(tree.request(search.best), lazy=replace(lazy, tighten=self._tighten)))
        self.driver.close()

    def _sum(self, point: Vector) -> tuple[float, Vector]:
        """The true value of the last variable, and its gradient."""
        (value,), (gradient,) = self.form.tangents(point)
        value += float(self.own_costs @ point[self.columns]) - self.level
        return value / self.unit, (gradient + self.own_costs) / self.unit

    def _forth(self, whole: Vector) -> Vector:
        point = whole[self.form.kept]
        return np.append(point, self._sum(point)[0])

    def _first_points(self) -> list[Vector]:
        """The center, and a step either way on each axis of curvature, which bounds the first LP."""
        columns, points = self.columns, [self.center]
        hessian = self.form.hessian(self.center, np.arange(len(columns)))
        curvatures, axes = np.linalg.eigh(hessian / self.unit)
        lengths = np.sqrt(2 * _FIRST_RISE / np.maximum(curvatures, tolerances.SOLVER_TOLERANCE))
        for step in (*(axes * lengths).T, *(axes * -lengths).T):
            points.append(self.center.copy())
            points[-1][columns] += step
        return points

    def _cut(self, point: Vector) -> Rows:
        """The gradient cut. A point far up is drawn toward the center; by convexity it is still cut off."""
        columns = self.columns
        point = point[: len(self.center)]
        while (expansion := self._sum(point))[0] > _HIGHEST_CUT:
            nearer = (point + self.center) / 2
            if self._sum(nearer)[0] < _HIGHEST_CUT / 4:
                break
            point = nearer
        value, gradient = expansion
        row = np.zeros(self.bare.width)
        row[columns], row[-1] = np.where(abs(gradient) < _LEAST_SLOPE, 0.0, -gradient), 1.0
        return Rows.of(Affine.row(row, -value - float(row[columns] @ point[columns])))

    def _tighten(self, point: Vector) -> Rows:
        """A node's cut: at the least sum with the variables held that are at 0, a bound or a whole value.

        The gradient vanishes in all others, so the cut is sparse, and it gives the node its true bound.
        """
        columns, linear = self.columns, self.linear
        x, is_whole = point[columns], linear.integer[columns]
        near = np.where(is_whole, np.round(x), 0.0)
        is_near = abs(x - near) <= _HELD
        is_held = is_near | (x <= linear.lower[columns]) | (x >= linear.upper[columns])
        values = np.where(is_near, near, x)
        if (key := np.where(is_held, values + 0.0, np.nan).tobytes()) in self.held or not is_held.any():
            return Rows.stack()
        self.held.add(key)
        start = self.center.copy()
        start[columns[is_held]] = values[is_held]
        enough = self.level + self.unit * point[-1] + _LEAST_RISE * self.search.ledger.target * self.unit
        best = free_minimum(self.form, self.own_costs, start, np.flatnonzero(~is_held), enough)
        return Rows.stack() if best is None else self._cut(best)

    def _separate(self, point: Vector) -> Rows:
        """An integer point's cuts: at itself, and if its integers are promising, at their best point."""
        search, form, small = self.search, self.form, point[:-1]
        key = np.round(small[form.linear.integer]).tobytes()
        self.seen[key] += 1
        is_stubborn = self.has_continuous and self.seen[key] == _CUTS_BEFORE_NEWTON
        if is_stubborn or form.value(small) < search.ledger.value:
            solution = search.solve_subproblem(form.back(small))
            if solution.point is not None and self.has_continuous:
                best = self._cut(solution.point[form.kept])
                return Rows.stack(best, self._cut(point)) if self.tree.claims_better(point) else best
        return self._cut(point) if self.tree.claims_better(point) else Rows.stack()
