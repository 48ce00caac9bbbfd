"""Tangents of second-order cones, split into rotated triples. Each is known by its slope."""

import numpy as np

from expcc.cones import second_order
from expcc.continuous.solve import ConicSolution
from expcc.cuts.grid import Grid
from expcc.model import Rows, Vector
from expcc.model.constraints import plane_rows
from expcc.search.cut_pool import CutPool
from expcc.search.separators import CUT_VIOLATION, GridSeparator

_LEAST_SLOPE = 1e-4  # a cut's coefficients are this and its inverse, and solvers resolve no more than 1e8


def applies(pool: CutPool) -> bool:
    return len(pool.split.soc) > 0


def run(pool: CutPool) -> list[GridSeparator]:
    return [Slopes(pool)]


class Slopes(GridSeparator):
    """Its first cuts bound each tail entry, and their sum, by the head."""

    def __init__(self, pool: CutPool) -> None:
        self.cones, self.triples = pool.true.soc, pool.split.soc.body
        for slopes in (even := self.cones.even_slopes(), np.ones_like(even)):
            self.kept |= Grid.each(slopes) | Grid.each(-slopes)

    def usable(self, grid: Grid) -> Grid:
        sizes = np.clip(abs(grid.point), _LEAST_SLOPE, 1 / _LEAST_SLOPE)
        return Grid.of(grid.cone, np.copysign(sizes, grid.point))

    def rows(self, grid: Grid) -> Rows:
        return plane_rows(self.triples, grid.cone, second_order.slope_planes(grid.point))

    def separating(self, point: Vector) -> Grid:
        return Grid.each(second_order.separating_slopes(self.triples(point), CUT_VIOLATION))

    def supporting(self, solution: ConicSolution) -> Grid:
        entries = None if solution.point is None else self.cones.body(solution.point)
        slope = self.cones.supporting_slopes(entries, solution.duals[1] if solution.duals else None)
        return Grid.each(slope, abs(slope) >= _LEAST_SLOPE)
