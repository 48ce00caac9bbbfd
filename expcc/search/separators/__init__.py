"""Separators: each finds the cuts for one form of convex constraint.

Each is a file with `applies(pool)`, and `run(pool)`, which gives its `Separator`s for that `CutPool`.
"""

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

from expcc.continuous.solve import ConicSolution
from expcc.cuts.grid import Grid
from expcc.model import Rows, Vector
from expcc.preparation.incumbent import Incumbent

SEPARATORS = ("tangents", "secants", "slopes", "eigenvectors")

STEEPEST_TANGENT = 12.0  # in z/y; solvers take a reduced cost below about exp(-16) for 0
CUT_VIOLATION = 1e-8  # a constraint in natural units that is violated by less gets no cut
MOST_SEEDS = 3000  # cuts that are placed in advance, over all cones; a solver's time shows none up to here


class Seed(NamedTuple):
    """Where cuts are placed in advance: around a solution with duals, or blindly if it has no point."""

    solution: ConicSolution
    incumbent: Incumbent
    is_dense: bool  # the model is; see `analysis.shape.is_dense`
    is_first: bool  # the master problem has no cuts yet


class CutSet(Protocol):
    def __len__(self) -> int: ...
    def __or__(self, other: Self) -> Self: ...
    def __sub__(self, other: Self) -> Self: ...


Cuts = TypeVar("Cuts", bound=CutSet)


class Separator(ABC, Generic[Cuts]):
    """Convex constraints of one form. Points and solutions are in the master problem's variables."""

    kept: Cuts

    def add(self, cuts: Cuts) -> Rows:
        """Keep the cuts that are new, and return their rows."""
        if not len(cuts) or not len(new := self.usable(cuts) - self.kept):
            return Rows.stack()
        self.kept |= new
        return self.rows(new).informative()

    @abstractmethod
    def usable(self, cuts: Cuts) -> Cuts:
        """The nearest cuts that a solver can work with."""

    @abstractmethod
    def rows(self, cuts: Cuts) -> Rows: ...

    @abstractmethod
    def separating(self, point: Vector) -> Cuts:
        """Cuts that a point of the master problem violates."""

    @abstractmethod
    def supporting(self, solution: ConicSolution) -> Cuts:
        """Cuts that hold a subproblem's optimum in place, or that show it to be infeasible."""

    @abstractmethod
    def seeds(self, seed: Seed) -> Cuts:
        """Cuts that the search is likely to need, so that one tree is usually enough."""


class GridSeparator(Separator[Grid]):
    """For constraints that each have a cut for every value of one number. A `Grid` holds such numbers."""

    kept = Grid()

    def seeds(self, seed: Seed) -> Grid:
        return Grid()
