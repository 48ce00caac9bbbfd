"""Branch and cut on a smooth form: the model projected on the few variables that its terms have.

One variable stands for the objective's whole sum, as in Ustun and Rudin's RiskSLIM. Each cut is the gradient
of that sum or of a row's. The cuts at the best point for a choice of integers settle that choice at once
(Duran and Grossmann).
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.analysis.audit import audit
from expcc.continuous.newton import free_minimum
from expcc.model import Affine, Rows, Vector
from expcc.model.verify import objective_size
from expcc.rewrites.base import Rewrite
from expcc.search.cut_pool import LAZY_VIOLATION
from expcc.search.state import SearchState
from expcc.search.tree import TreeSearch
from expcc.smooth.form import SmoothForm
from expcc.solvers.driver import SolverDriver, eligible

_CUTS_BEFORE_NEWTON = 3  # at one choice of integers; most choices are ruled out by fewer
_LEAST_SLOPE = 1e-8  # of a function's unit, for one natural unit of a variable; a smaller slope is 0
_HIGHEST_CUT = 10.0  # units above the center; a cut farther out is needlessly steep
_MOST_HALVINGS = 50  # of the way there, which leave rounding
_STEEPEST_CUT = 1e6  # a steeper sum, such as a vanishing loss on separable data, is left to the cones
_FIRST_RISE = 1e-2  # of a unit: how far up the first cuts on each axis are
_HELD = 1e-9  # in natural units: a simplex solver's value of a variable that branching has fixed
_LEAST_RISE = 10.0  # gaps; a node whose bound would rise by less gets no cut


class ProjectedMaster:
    """One tree. Its last variable is the sum, less its value at `center`, over the objective's size."""

    def __init__(self, search: SearchState, form: SmoothForm, center: Vector) -> None:
        self.search, self.form, self.center = search, form, center[form.kept]
        size = search.ledger.size if search.best else objective_size(search.model, center)
        self.unit = 2.0 ** math.floor(math.log2(size or 1.0))
        self.linear = linear = form.straight
        self.columns = columns = np.arange(form.width)
        self.own_costs = linear.cost[columns]  # these may all but cancel the sum's slopes, so they join it
        (sums, slopes), rows = form.tangents(self.center), form.linear.rows.body[: form.curved]
        self.level = sums[0] + float(self.own_costs @ self.center[columns])
        self.straight_parts = Affine.stack(Affine.row(self.own_costs, -self.level), rows)
        self.slopes = self.straight_parts.wide(len(form.kept)).toarray()
        sizes = abs(slopes[1:]) @ np.maximum(1.0, abs(self.center[columns])) + abs(sums[1:])
        self.units = np.append(self.unit, np.where(sizes > 0, sizes, 1.0))  # of each function
        self.is_bent = np.any([part.weights.sum(axis=1) > 0 for part in form.parts], axis=0)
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
            cuts = Rows.stack(self._cuts(self.center), *map(self._bent_cuts, self._first_points()))
        is_steep = ~(cuts.body.reduced(np.maximum, abs(cuts.body.matrix.data), 0.0) <= _STEEPEST_CUT)
        if is_steep.sum() > form.curved:  # a perspective has one flat axis, which leads through its apex
            return
        self.driver.load(self.bare.with_rows(cuts[~is_steep]), self.unit)
        doubt = audit(self.linear, lambda column: search.original.name_of(int(form.kept[column])))
        ways = Rewrite(self.bare, lambda point: form.back(point[:-1]), self._forth)
        self.tree = tree = TreeSearch(search, self.driver, ways, doubt=doubt)
        cut_columns = np.union1d(self.columns, self.straight_parts.matrix.indices)
        lazy = tree.lazily(self._separate, np.append(cut_columns, [len(form.kept)]))
        tree.run(replace(tree.request(search.best), lazy=replace(lazy, tighten=self._tighten)))
        self.driver.close()

    def _functions(self, point: Vector) -> tuple[Vector, Vector]:
        """The true values of the last variable and of the curved rows, and their gradients."""
        (sums, slopes), gradients = self.form.tangents(point), self.slopes.copy()
        gradients[:, self.columns] += slopes
        return (sums + self.straight_parts(point)) / self.units, gradients / self.units[:, None]

    def _forth(self, whole: Vector) -> Vector:
        point = whole[self.form.kept]
        return np.append(point, self._functions(point)[0][0])

    def _first_points(self) -> Vector:
        """A step either way from the center on each axis of curvature, which bounds the first LP."""
        curvatures, axes = np.linalg.eigh(self.form.hessian(self.center, self.columns, 1 / self.units))
        lengths = np.sqrt(2 * _FIRST_RISE / np.maximum(curvatures, tolerances.SOLVER_TOLERANCE))
        points = np.tile(self.center, (2 * len(lengths), 1))
        points[:, self.columns] += np.vstack([(axes * lengths).T, (axes * -lengths).T])
        return points

    def _cuts(self, point: Vector) -> Rows:
        """One for each function. A point far up is drawn toward the center; by convexity it is still cut."""
        way, share = point[: len(self.center)] - self.center, 1.0
        for halving in range(1, _MOST_HALVINGS):
            values, gradients = self._functions(point := self.center + share * way)
            is_high = not (height := values[self.is_bent].max()) <= _HIGHEST_CUT
            if not is_high and (share == 1 or height >= _HIGHEST_CUT / 4):
                break
            share += (-1 if is_high else 1) * 0.5**halving
        gradients = np.where(abs(gradients) < _LEAST_SLOPE, 0.0, gradients)
        matrix = sparse.csr_array(np.column_stack([-gradients, np.arange(len(values)) == 0]))
        return Rows.of(Affine(matrix, gradients @ point - values))

    def _bent_cuts(self, point: Vector) -> Rows:
        """A linear objective needs its cut only once."""
        return self._cuts(point) if self.is_bent[0] else self._cuts(point)[1:]

    def _broken(self, point: Vector) -> Rows:
        """The cuts at a point of the master that it breaks."""
        cuts = self._bent_cuts(point)
        return cuts[cuts.body(point) < 0]

    def _tighten(self, point: Vector) -> Rows:
        """A node's cut: at the least of the function that it breaks most, with the variables held that
        are at 0, a bound or a whole value.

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
        start, limits = point[:-1].copy(), np.append(point[-1], np.zeros(self.form.curved))
        start[columns] = np.where(is_held, values, self.center[columns])
        k = int(np.argmax(self._functions(point[:-1])[0] - limits)) if self.form.curved else 0
        enough = self.units[k] * (limits[k] + _LEAST_RISE * self.search.ledger.target)
        enough -= self.straight_parts.constant[k]
        with np.errstate(all="ignore"):
            best = free_minimum(self.form, k, self.slopes[k], start, np.flatnonzero(~is_held), enough)
        return Rows.stack() if best is None else self._cuts(best)[k : k + 1]

    def _separate(self, point: Vector) -> Rows:
        """An integer point's cuts: at itself, and if its integers are promising, at their best point."""
        search, form, small = self.search, self.form, point[:-1]
        key = np.round(small[form.linear.integer]).tobytes()
        self.seen[key] += 1
        is_stubborn = self.has_continuous and self.seen[key] == _CUTS_BEFORE_NEWTON
        values = self._functions(small)[0]
        if form.curved:
            sparse_cut = self._tighten(point)
            if sparse_cut.body(point).min(initial=0.0) < -LAZY_VIOLATION:
                return sparse_cut  # which spares a conic solve
        value = self.bare.value(np.append(small, values[0]))
        if is_stubborn or (value < search.ledger.value and (values[1:] <= tolerances.SOLVER_TOLERANCE).all()):
            solution = search.solve_subproblem(form.back(small))
            if solution.point is not None and self.has_continuous:
                best = self._bent_cuts(solution.point[form.kept])
                return Rows.stack(best, self._broken(point)) if self.tree.claims_better(point) else best
        return self._broken(point) if self.tree.claims_better(point) else Rows.stack()
