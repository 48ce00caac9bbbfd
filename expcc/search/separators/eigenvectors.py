"""Cuts of semidefinite cones, each known by its weights."""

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
        self.cones = pool.split.psd
        self.kept = eigenvectors.diagonal(self.cones) | eigenvectors.minors(self.cones, ~self.cones.is_head)
        self.none = eigenvectors.none(self.cones)

    def usable(self, cuts: Planes) -> Planes:
        return cuts

    def rows(self, cuts: Planes) -> Rows:
        return Rows.of(self.cones.body.mixed(cuts.weights))

    def separating(self, point: Vector) -> Planes:
        return eigenvectors.separating(self.cones, self.cones.body(point), CUT_VIOLATION)

    def supporting(self, solution: ConicSolution) -> Planes:
        return eigenvectors.supporting(self.cones, solution.duals[3]) if solution.duals else self.none

    def seeds(self, seed: Seed) -> Planes:
        return self.none
