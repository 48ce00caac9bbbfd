"""Separators: each finds the cuts for one form of convex constraint.

Each is a file with `applies(pool)`, and `run(pool)`, which gives its `Separator`s for that `CutPool`.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from expcc.continuous.solve import ConicSolution
from expcc.cuts.grid import Grid
from expcc.model import Rows, Vector
from expcc.preparation.incumbent import Incumbent

SEPARATORS = ("tangents", "secants", "slopes")

STEEPEST_TANGENT = 12.0  # in z/y; solvers take a reduced cost below about exp(-16) for 0
CUT_VIOLATION = 1e-8  # a constraint in natural units that is violated by less gets no cut
MOST_SEEDS = 3000  # cuts that are placed in advance, over all cones; a solver's time shows none up to here


class Seed(NamedTuple):
    """Where cuts are placed in advance: around a solution with duals, or blindly if it has no point."""

    solution: ConicSolution
    incumbent: Incumbent
    is_dense: bool  # the model is; see `analysis.shape.is_dense`
    is_first: bool  # the master problem has no cuts yet


class Separator(ABC):
    """Convex constraints of one form, each of which has a cut for every value of one number.

    A `Grid` holds such numbers. Points and solutions are in the master problem's variables.
    """

    kept = Grid()

    def add(self, grid: Grid) -> Rows:
        """Keep the cuts that are new, and return their rows."""
        if not len(grid) or not len(new := self.usable(grid) - self.kept):
            return Rows.stack()
        self.kept |= new
        return self.rows(new).informative()

    @abstractmethod
    def usable(self, grid: Grid) -> Grid:
        """The nearest cuts that a solver can work with."""

    @abstractmethod
    def rows(self, grid: Grid) -> Rows: ...

    @abstractmethod
    def separating(self, point: Vector) -> Grid:
        """Cuts that a point of the master problem violates."""

    @abstractmethod
    def supporting(self, solution: ConicSolution) -> Grid:
        """Cuts that hold a subproblem's optimum in place, or that show it to be infeasible."""

    def seeds(self, seed: Seed) -> Grid:
        """Cuts that the search is likely to need, so that one tree is usually enough."""
        return Grid()
