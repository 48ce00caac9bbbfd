"""Tangents of exponential cones, each known by the ratio at which it touches."""

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import objective_row, propagate
from expcc.analysis.ranges import ratio_bounds
from expcc.analysis.ratios import binding_ratios
from expcc.cones import exponential
from expcc.continuous.solve import ConicSolution
from expcc.cuts.grid import Grid
from expcc.cuts.placement import even_grid, split_budget, tail, with_floor
from expcc.cuts.tangents import step_for
from expcc.model import Rows, Vector
from expcc.model.constraints import plane_rows
from expcc.model.faint import faintness
from expcc.model.verify import objective_size
from expcc.search.cut_pool import CutPool
from expcc.search.separators import CUT_VIOLATION, MOST_SEEDS, STEEPEST_TANGENT, GridSeparator, Seed

_FARTHEST_FAINT = 1e3  # times a faint cone's size: a tangent farther out has only a huge constant to add
_BLIND_RATIOS = (-2.0, 0.0, 2.0)  # with nothing solved, these only have to keep the first master bounded
_WINDOW = 4.0  # in z/y: how far from a solved point a cone gets tangents in advance
_COVER_CELLS = 8  # of that window, for a cover: the error is then at most 1/8 in z/y
_DENSE_SIDE = 6  # even steps on each side in a dense model: enough for an optimum 1 % above the relaxation
_FINEST_STEP, _COARSEST_ERROR = 1e-3, 1 / 32  # in z/y: a step of 1e-3 errs by a tenth of a solver's tolerance
_TAIL_GROWTH = 3.0  # from step to step beyond the even ones, so that a few reach the window's end
_ERROR_SHARE = 0.9  # of the gap, for the tangents' worst error; the typical one is two thirds of that


def applies(pool: CutPool) -> bool:
    return not pool.is_on_lattice.all()


def run(pool: CutPool) -> list[GridSeparator]:
    return [Tangents(pool)]


class Tangents(GridSeparator):
    """For the cones that have no secants. A faint one is scaled up, and starts with its tangent at 0."""

    def __init__(self, pool: CutPool) -> None:
        self.model, self.is_wanted, triples = pool.true, ~pool.is_on_lattice, pool.split.exp
        size = faintness(triples)
        self.x_is_given, self.has_faint = triples.lengths[0::3] == 0, bool((size < 1).any())
        self.triples = triples * np.repeat(1 / size, 3) if self.has_faint else triples
        steepest = np.minimum(STEEPEST_TANGENT, _FARTHEST_FAINT * size)
        self.limit = np.where(self.x_is_given, tolerances.RATIO_LIMIT, steepest)
        self.kept = Grid.each(0.0 * size, self.is_wanted & (size < 1))

    def usable(self, grid: Grid) -> Grid:
        return grid.of_cones(self.is_wanted).clipped(-self.limit, self.limit)

    def rows(self, grid: Grid) -> Rows:
        return plane_rows(self.triples, grid.cone, exponential.tangents(grid.point), self.has_faint)

    def separating(self, point: Vector) -> Grid:
        first, second = exponential.separating_ratios(self.triples(point), self.x_is_given, CUT_VIOLATION)
        return Grid.each(first) | Grid.each(second)

    def supporting(self, solution: ConicSolution) -> Grid:
        entries = None if solution.point is None else self.triples(solution.point)
        duals = solution.duals[0] if solution.duals else np.zeros(len(self.triples))
        return Grid.each(exponential.supporting_ratios(entries, duals))

    def seeds(self, seed: Seed) -> Grid:
        """A fine patch around the solved point, or at first a coarse cover of each range.

        A sum over many integers stays near its relaxed value, so a dense model gets a wide patch there.
        On/off variables go anywhere, so other models get the cover, then a small patch at each incumbent.
        """
        model, point, duals = self.model, seed.solution.point, seed.solution.duals
        if point is None or duals is None:
            return Grid.each(np.tile(_BLIND_RATIOS, (model.exp_count, 1))).clipped(*self._bounds(np.inf))
        center, (low, high) = binding_ratios(model, point, duals), self._bounds(seed.incumbent.value)
        room = MOST_SEEDS // model.exp_count
        if seed.is_first and not seed.is_dense and room >= _COVER_CELLS:
            center = np.clip(center, low, high)
            window = np.maximum(low, center - _WINDOW), np.minimum(high, center + _WINDOW)
            return even_grid(*window, np.full(len(center), _COVER_CELLS), at_ends=True)
        budget = _ERROR_SHARE * seed.incumbent.target * objective_size(model, point[: model.width])
        weights = with_floor(exponential.dual_weights(model.exp(point), duals[0]))
        with np.errstate(all="ignore"):
            errors = np.fmin(split_budget(weights, budget, _COARSEST_ERROR), _COARSEST_ERROR)
        step = np.maximum(step_for(errors), _FINEST_STEP)
        side = min(_DENSE_SIDE if seed.is_dense else 1, room // 2)
        grid = Grid.each(center[:, None] + step[:, None] * np.arange(-side, side + 1))
        for sign in (-1.0, 1.0):
            grid |= tail(center + sign * side * step, step, sign * _WINDOW, _TAIL_GROWTH)
        return grid.clipped(low, high)

    def _bounds(self, incumbent: float) -> tuple[Vector, Vector]:
        """The bounds on each ratio at the points that beat the incumbent's value; no others matter."""
        better = [objective_row(self.model, at_most=incumbent)] if incumbent < np.inf else []
        box = propagate(self.model.with_rows(*better))
        bounds = ratio_bounds(self.model, propagate(self.model) if box.is_empty else box)
        return bounds.low, bounds.high
