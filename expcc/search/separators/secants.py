"""Secants of curves whose argument is on a lattice, each known by the number of its step."""

import numpy as np

from expcc.analysis.curves import Curves
from expcc.continuous.solve import ConicSolution
from expcc.cuts.grid import Grid
from expcc.cuts.secants import secants
from expcc.model import Rows, Vector
from expcc.search.cut_pool import CutPool
from expcc.search.separators import CUT_VIOLATION, MOST_SEEDS, STEEPEST_TANGENT, GridSeparator, Seed

_OFFSETS = np.array([1.0, 2, 3, 5, 8, 13, 21, 34, 55, 89])  # of the seeded steps: every near one, then fewer
_NEAR = 2  # of those offsets, on each side, are seeded in any case


def applies(pool: CutPool) -> bool:
    return bool(pool.on_lattices)


def run(pool: CutPool) -> list[GridSeparator]:
    return [Secants(curves) for curves in pool.on_lattices]


class Secants(GridSeparator):
    """For the curves of one function."""

    def __init__(self, curves: Curves) -> None:
        self.curves, ends = curves, curves.function.arguments_within(STEEPEST_TANGENT)
        self.first, self.last = (curves.lattices.cell(np.full(len(curves), end)) for end in ends)

    def usable(self, grid: Grid) -> Grid:
        return grid.clipped(self.first, self.last)

    def rows(self, grid: Grid) -> Rows:
        return secants(self.curves, grid).rows(self.curves.value, self.curves.argument)

    def separating(self, point: Vector) -> Grid:
        grid = self.usable(self._steps(point, np.zeros(1)))
        return grid[self.rows(grid).body(point) < -CUT_VIOLATION]

    def supporting(self, solution: ConicSolution) -> Grid:
        """The steps on both sides of each argument."""
        return Grid() if solution.point is None else self._steps(solution.point, np.array([-1.0, 0.0]))

    def seeds(self, seed: Seed) -> Grid:
        entries, point = self.curves.entries, seed.solution.point
        offsets = _OFFSETS[: max(_NEAR, seed.is_first * MOST_SEEDS // (2 * len(entries) // 3))]
        point = np.zeros(entries.matrix.shape[1]) if point is None else point
        return self._steps(point, np.concatenate([-offsets[::-1], [0.0], offsets]))

    def _steps(self, point: Vector, offsets: Vector) -> Grid:
        """The steps that lie so far from the one that holds each argument."""
        return Grid.each(self.curves.lattices.cell(self.curves.argument(point))[:, None] + offsets)
