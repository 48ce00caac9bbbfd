"""Cuts of semidefinite cones, each known by its weights."""

import numpy as np

from expcc.analysis.bounds import Box, propagate
from expcc.continuous.solve import ConicSolution
from expcc.cuts import eigenvectors
from expcc.cuts.eigenvectors import Planes
from expcc.model import Rows, Vector
from expcc.search.cut_pool import CutPool
from expcc.search.separators import CUT_VIOLATION, Seed, Separator


def applies(pool: CutPool) -> bool:
    return len(pool.split.psd) > 0


def run(pool: CutPool) -> list[Separator[Planes]]:
    return [Eigenvectors(pool)]


class Eigenvectors(Separator[Planes]):
    """Its first cuts bound each entry by the diagonal."""

    def __init__(self, pool: CutPool) -> None:
        self.cones, box = pool.split.psd, propagate(pool.split, through_cones=True)
        self.box = Box(pool.split.lower, pool.split.upper) if box.is_empty else box
        self.kept = eigenvectors.diagonal(self.cones) | eigenvectors.minors(self.cones, ~self.cones.is_head)
        self.none = eigenvectors.none(self.cones)

    def usable(self, cuts: Planes) -> Planes:
        return cuts

    def rows(self, cuts: Planes) -> Rows:
        return eigenvectors.as_rows(self.cones, cuts, self.box, np.ones(len(self.box.lower)))

    def separating(self, point: Vector) -> Planes:
        return eigenvectors.separating(self.cones, self.cones.body(point), CUT_VIOLATION)

    def supporting(self, solution: ConicSolution) -> Planes:
        return eigenvectors.supporting(self.cones, solution.duals[3]) if solution.duals else self.none

    def seeds(self, seed: Seed) -> Planes:
        return self.none
