"""Lines for cones that spell `value >= f(argument)`, and secants where the argument is on a lattice.

The secant of one step of a lattice lies below the graph everywhere but inside that step, where the argument
never is. So it is as valid as a tangent, tighter, and exact at both ends of its step.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from expcc.analysis.curves import Curves
from expcc.analysis.lattices import Lattices
from expcc.cuts.grid import Grid
from expcc.cuts.tangents import chords
from expcc.model import Affine, Indices, Mask, Rows, Vector, runs

_MOST_STEPS = 3  # that may replace one gap between tangents: a gap as wide as two steps meets three


@dataclass(frozen=True)
class Lines:
    """The rows `value >= slope argument + intercept`, each of one curve, and divided by its `scale`."""

    which: Indices
    slopes: Vector
    intercepts: Vector
    scales: Vector

    @staticmethod
    def stack(*parts: "Lines") -> "Lines":
        return Lines(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __getitem__(self, chosen: Mask) -> "Lines":
        return Lines(self.which[chosen], self.slopes[chosen], self.intercepts[chosen], self.scales[chosen])

    def rows(self, values: Affine, arguments: Affine) -> Rows:
        body = values[self.which] - arguments[self.which] * self.slopes - self.intercepts
        return Rows.of(body * (1 / self.scales))


@dataclass(frozen=True)
class LinedCurves:
    """Curves, the lines that take their place in a file, and what the file can state of those."""

    curves: Curves
    lines: Lines
    errors: Vector  # of each curve, on its span
    span: tuple[Vector, Vector]  # of each argument; infinite where the lines hold for all that can occur
    finding: str
    limits: Rows = field(default_factory=Rows.stack)  # on the arguments and the values
    with_secants: int = 0  # how many curves have secants among tangents
    near_errors: Vector | float = 0.0  # around the solved points, where no error budget sized them


def replaced_by(lined: Sequence[LinedCurves], count: int) -> Mask:
    """Which of so many cones have lines in their place."""
    is_replaced = np.zeros(count, dtype=bool)
    for part in lined:
        is_replaced[part.curves.cones] = True
    return is_replaced


def secants(curves: Curves, steps: Grid) -> Lines:
    """The secants of these steps, each known by its number on its curve's lattice.

    They are scaled so that a violation is in z/y, which for a pair of cones is in their value.
    """
    f, lattices = curves.function, curves.lattices[steps.cone]
    left, right = lattices.at(steps.point), lattices.at(steps.point + 1)
    with np.errstate(all="ignore"):
        slopes = (f.value(right) - f.value(left)) / lattices.step
    scales = np.ones(len(steps)) if curves.is_paired else f.sensitivity((left + right) / 2)
    return Lines(steps.cone, slopes, f.value(left) - slopes * left, scales)


@dataclass(frozen=True)
class Thinned:
    """A grid of tangents, in which secants replace each gap that meets few steps of a lattice."""

    is_kept: Mask  # for each tangent
    is_covered: Mask  # for each tangent: whether secants replace the gap that follows it
    steps: Grid  # of those secants

    @staticmethod
    def of(grid: Grid, arguments: Vector, lattices: Lattices) -> "Thinned":
        """`arguments` and `lattices` have an element for each point of the grid."""
        has_lattice = lattices.step > 0
        with np.errstate(all="ignore"):
            cell = np.where(has_lattice, lattices.cell(arguments), np.nan)
            width = abs(np.diff(cell, append=0.0)) + 1
        is_covered = has_lattice & ~grid.is_last & (width <= _MOST_STEPS)
        gap, place = runs(np.where(is_covered, width, 0).astype(int))
        steps = Grid.of(grid.cone[gap], np.minimum(cell[gap], cell[gap + 1]) + place)
        is_open = ~is_covered & ~grid.is_last
        return Thinned(is_open | np.roll(is_open, 1) | (grid.is_first & grid.is_last), is_covered, steps)


def secant_planes(grid: Grid, curves: Curves, count: int) -> tuple[Thinned, Vector]:
    """A grid of ratios on `count` cones, thinned for these curves of one cone; and each secant as a chord."""
    assert curves.function.entries
    # An argument in x has the ratio log(a), one in y has -log(a), and one in z is the ratio.
    sign, curve_of = (1.0, -1.0, 0.0)[curves.function.entries[0]], np.full(count, -1)
    curve_of[curves.cones[:, 0]] = np.arange(len(curves))
    lattices = curves.lattices[curve_of[grid.cone]]
    lattices = replace(lattices, step=np.where(curve_of[grid.cone] < 0, 0.0, lattices.step))
    thinned = Thinned.of(grid, np.exp(sign * grid.point) if sign else grid.point, lattices)
    lattices = curves.lattices[curve_of[thinned.steps.cone]]
    ends = np.array([lattices.at(thinned.steps.point + k) for k in (0, 1)])
    with np.errstate(divide="ignore"):  # entropy's step from 0 ends on the face, at an infinite ratio
        return thinned, chords(*np.sort(sign * np.log(ends) if sign else ends, axis=0))
