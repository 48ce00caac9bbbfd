"""The cuts of an outer approximation. Each family of constraints keeps the points at which it was touched."""

from abc import ABC, abstractmethod

import numpy as np

from expcc import tolerances
from expcc.analysis.curves import Curves
from expcc.cones import exponential, second_order
from expcc.continuous.solve import ConicSolution
from expcc.model import Affine, Mask, Rows, SecondOrder, Vector
from expcc.model.constraints import informative, plane_rows
from expcc.model.faint import faintness
from expcc.schemes.tangent import Grid

STEEPEST_TANGENT = 12.0  # in z/y; solvers take a reduced cost below about exp(-16) for 0
CUT_VIOLATION = 1e-8  # a constraint in natural units that is violated by less gets no cut
_FARTHEST_FAINT = 1e3  # times a faint cone's size: a tangent farther out has only a huge constant to add
_LEAST_SLOPE = 1e-4  # of a cut on a triple; its coefficients are this and its inverse


def found(values: Vector, wanted: Mask | bool = True) -> Grid:
    """One point for each constraint that is wanted and has a finite value."""
    chosen = np.flatnonzero(np.isfinite(values) & wanted)
    return Grid(chosen, values[chosen])


class CutFamily(ABC):
    """Convex constraints of one form, each of which has a cut for every value of one number."""

    def __init__(self) -> None:
        self.kept = Grid.empty()

    def add(self, grid: Grid) -> Rows:
        """Keep the cuts that are new, and return their rows."""
        new = self.usable(grid) - self.kept if len(grid) else grid
        self.kept = self.kept | new if len(new) else self.kept
        return self.rows(new) if len(new) else Rows.stack()

    @abstractmethod
    def usable(self, grid: Grid) -> Grid:
        """The nearest points whose cuts a solver can work with."""

    @abstractmethod
    def rows(self, grid: Grid) -> Rows: ...

    @abstractmethod
    def separating(self, point: Vector) -> Grid:
        """Cuts that a point of the master problem violates."""

    @abstractmethod
    def supporting(self, solution: ConicSolution) -> Grid:
        """Cuts that hold a subproblem's optimum in place, or that show it to be infeasible."""


class Tangents(CutFamily):
    """Exponential cones, touched at ratios. A faint one is scaled up, and starts with one at 0."""

    def __init__(self, triples: Affine, is_wanted: Mask) -> None:
        super().__init__()
        size, self.is_wanted = faintness(triples), is_wanted
        self.x_is_given, self.has_faint = triples.lengths[0::3] == 0, bool((size < 1).any())
        self.triples = triples * np.repeat(1 / size, 3) if self.has_faint else triples
        steepest = np.minimum(STEEPEST_TANGENT, _FARTHEST_FAINT * size)
        self.limit = np.where(self.x_is_given, tolerances.RATIO_LIMIT, steepest)
        self.kept = found(0.0 * size, is_wanted & (size < 1))

    def usable(self, grid: Grid) -> Grid:
        grid = grid.of_cones(self.is_wanted)
        return Grid.of(grid.cone, np.clip(grid.point, -self.limit[grid.cone], self.limit[grid.cone]))

    def rows(self, grid: Grid) -> Rows:
        return informative(
            plane_rows(self.triples, grid.cone, exponential.tangents(grid.point), self.has_faint)
        )

    def separating(self, point: Vector) -> Grid:
        first, second = exponential.separating_ratios(self.triples(point), self.x_is_given, CUT_VIOLATION)
        return found(first) | found(second)

    def supporting(self, solution: ConicSolution) -> Grid:
        entries = None if solution.point is None else self.triples(solution.point)
        return found(
            exponential.supporting_ratios(
                entries, solution.duals[0] if solution.duals else np.zeros(len(self.triples))
            )
        )


class Secants(CutFamily):
    """Curves on lattices, each step of which has a secant. A step is known by its number."""

    def __init__(self, curves: Curves) -> None:
        super().__init__()
        self.curves, self.lattices = curves, curves.lattices
        low, high = curves.function.arguments_within(STEEPEST_TANGENT)
        self.first, self.last = (self.lattices.cell(np.full(len(curves), end)) for end in (low, high))

    def usable(self, grid: Grid) -> Grid:
        return Grid.of(grid.cone, np.clip(grid.point, self.first[grid.cone], self.last[grid.cone]))

    def rows(self, grid: Grid) -> Rows:
        return informative(self.curves.lines(grid.cone, self.lattices[grid.cone].at(grid.point + 0.5)))

    def steps_at(self, point: Vector) -> Vector:
        return self.lattices.cell(self.curves.argument(point))

    def separating(self, point: Vector) -> Grid:
        grid = self.usable(found(self.steps_at(point)))
        rows = self.curves.lines(grid.cone, self.lattices[grid.cone].at(grid.point + 0.5))
        return found(grid.point, rows.body(point) < -CUT_VIOLATION)

    def supporting(self, solution: ConicSolution) -> Grid:
        """The steps on both sides."""
        if solution.point is None:
            return Grid.empty()
        steps = self.steps_at(solution.point)
        return found(steps) | found(steps - 1)


class Slopes(CutFamily):
    """Second-order cones, split into rotated triples that are touched at slopes."""

    def __init__(self, cones: SecondOrder, triples: Affine) -> None:
        super().__init__()
        self.cones, self.triples = cones, triples
        even = cones.even_slopes()  # these bound each tail entry, and their sum, by the head
        self.kept = found(even) | found(-even) | found(np.ones_like(even)) | found(-np.ones_like(even))

    def usable(self, grid: Grid) -> Grid:
        return Grid.of(
            grid.cone, np.copysign(np.clip(abs(grid.point), _LEAST_SLOPE, 1 / _LEAST_SLOPE), grid.point)
        )

    def rows(self, grid: Grid) -> Rows:
        return informative(plane_rows(self.triples, grid.cone, second_order.slope_planes(grid.point)))

    def separating(self, point: Vector) -> Grid:
        return found(second_order.separating_slopes(self.triples(point), CUT_VIOLATION))

    def supporting(self, solution: ConicSolution) -> Grid:
        entries = None if solution.point is None else self.cones.body(solution.point)
        slope = self.cones.supporting_slopes(entries, solution.duals[1] if solution.duals else None)
        return found(slope, abs(slope) >= _LEAST_SLOPE)
