"""Lines for cones that spell a function of one argument: secants on a lattice, and one set for a softplus.

Where neighbouring tangents have few values of a lattice between them, the secants of those steps take their
place. They are exact at those values, tighter between them, and usually fewer.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from expcc.algebra.atoms.exponential import ENTROPY, EXP, SOFTPLUS
from expcc.analysis.curves import Curves
from expcc.analysis.lattices import Lattices
from expcc.model import Affine, Indices, Mask, Model, Rows, Vector, runs
from expcc.model.constraints import informative
from expcc.model.faint import FAINT
from expcc.rewrites.base import Rewrite
from expcc.rewrites.curves import without_curves
from expcc.rewrites.naming import name
from expcc.schemes import softplus, tangent
from expcc.schemes.tangent import Grid, Spacing

_MOST_STEPS = 3  # of a lattice, that one gap between tangents may meet and be replaced by
_FLATTEST = 18.0  # a softplus secant beyond this argument would have a slope that solvers drop


@dataclass(frozen=True)
class Secants:
    """What is left of a grid, and the steps of the lattices that stand for the rest."""

    is_kept: Mask  # for each point
    is_covered: Mask  # for each point: the gap that follows it
    steps: Grid  # each one's curve, and its whole number k

    @staticmethod
    def for_grid(grid: Grid, arguments: Vector, lattices: Lattices) -> "Secants":
        """`arguments` and `lattices` have an element for each point."""
        has_lattice = lattices.step > 0
        with np.errstate(all="ignore"):
            cell = np.where(has_lattice, lattices.cell(arguments), np.nan)
            width = abs(np.diff(cell, append=0.0)) + 1
        is_covered = has_lattice & ~grid.is_last & (width <= _MOST_STEPS)
        gap, place = runs(np.where(is_covered, width, 0).astype(int))
        steps = Grid.of(grid.cone[gap], np.minimum(cell[gap], cell[gap + 1]) + place)
        is_open = ~is_covered & ~grid.is_last
        return Secants(is_open | np.roll(is_open, 1) | (grid.is_first & grid.is_last), is_covered, steps)


def with_secants(grid: Grid, curves: Curves, count: int) -> tuple[Secants, Vector]:
    """For exp, log or entropy, among `count` cones. Also gives each secant as a plane: it is a chord."""
    f, curve_of = curves.function, np.full(count, -1)
    curve_of[curves.cones[:, 0]] = np.arange(len(curves))
    lattices, sign = curves.lattices[curve_of[grid.cone]], -1.0 if f is ENTROPY else 1.0
    lattices = replace(lattices, step=np.where(curve_of[grid.cone] < 0, 0.0, lattices.step))
    secants = Secants.for_grid(grid, grid.point if f is EXP else np.exp(sign * grid.point), lattices)
    lattices = curves.lattices[curve_of[secants.steps.cone]]
    ends = np.array([lattices.at(secants.steps.point + k) for k in (0, 1)])
    with np.errstate(divide="ignore"):
        left, right = np.sort(ends if f is EXP else sign * np.log(ends), axis=0)
    is_last = np.isinf(right)  # entropy's step from 0 ends on the face: z <= p y
    planes = tangent.chords_from(left, np.where(is_last, 1.0, right - left))
    planes[is_last] = np.column_stack([np.zeros(len(left)), left, -np.ones(len(left))])[is_last]
    return secants, planes


@dataclass(frozen=True)
class Lines:
    """The rows `value >= slope argument + intercept` that stand for some curves, each over its `scale`."""

    curves: Curves
    which: Indices
    slopes: Vector
    intercepts: Vector
    scales: Vector
    errors: Vector  # of each curve, on its span
    span: tuple[
        Vector, Vector
    ]  # of each one's argument; infinite where the lines hold for all that can occur
    finding: str
    limits: Rows = field(default_factory=Rows.stack)  # on the arguments and the values
    with_secants: int = 0  # curves, among tangents
    near_errors: Vector | float = 0.0  # around the solved points, where these are not sized by the aim

    def written(self, model: Model, gains: Vector) -> Rewrite:
        """The model with these rows. The cones keep their places, as constants."""
        curves, is_replaced = self.curves, replaced_by([self], model.exp_count)
        entries = Affine.stack(curves.value, curves.argument)
        # A helper is of no use where it would be far below 1, as the value of a faint cone is.
        is_long = (entries.lengths > 1) & (entries.reduced(np.maximum, abs(entries.matrix.data), 1.0) > FAINT)
        named, short = name(model, entries, is_long, nonnegative=np.zeros(len(entries), dtype=bool))
        body = (
            short[self.which]
            - short[len(curves) + self.which] * self.slopes
            - Affine.constants(self.intercepts)
        )
        rows = Rows.stack(Rows.of(body * (gains[curves.cones[self.which, 0]] / self.scales)), self.limits)
        lined = Rewrite.with_helpers(
            model, named.with_rows(informative(rows)), lambda point: entries(point)[is_long]
        )
        lined = lined.then(lambda after: without_curves(after, curves))
        return replace(
            lined, model=replace(lined.model, exp=model.exp * np.repeat(1.0 * ~is_replaced, 3)), kept=()
        )


def replaced_by(lines: Sequence[Lines], count: int) -> Mask:
    """Which of so many cones these lines stand for."""
    is_replaced = np.zeros(count, dtype=bool)
    for part in lines:
        is_replaced[part.curves.cones] = True
    return is_replaced


def softplus_lines(curves: Curves, anchors: Vector, spacing: Spacing) -> Lines:
    """They hold for all arguments. `anchors` has a row of arguments for each solved point."""
    count, every = len(curves), np.ones(len(curves), dtype=bool)
    ends = np.zeros(count), np.full(count, np.pi)
    grid = tangent.graded_grid(*ends, softplus.angle(anchors), spacing, spacing.fine / 2, every)
    arguments, lattices = softplus.argument(grid.point), curves.lattices[grid.cone]
    is_flat = abs(arguments) + lattices.step > _FLATTEST
    secants = Secants.for_grid(grid, np.where(is_flat, np.nan, arguments), lattices)
    errors = np.where(secants.is_covered, 0.0, softplus.gap_errors(grid))
    lattices = curves.lattices[secants.steps.cone]
    left, right = (lattices.at(secants.steps.point + k) for k in (0, 1))
    rise = (SOFTPLUS.value(right) - SOFTPLUS.value(left)) / lattices.step
    slopes, intercepts = softplus.lines(grid.point[secants.is_kept])
    return Lines(
        curves,
        np.append(grid.cone[secants.is_kept], secants.steps.cone),
        np.append(slopes, rise),
        np.append(intercepts, SOFTPLUS.value(left) - rise * left),
        np.ones(len(slopes) + len(rise)),
        np.maximum.reduceat(errors, np.flatnonzero(grid.is_first)),
        (np.full(count, -np.inf), np.full(count, np.inf)),
        "of two cones (softplus), as one set of lines",
        with_secants=int(secants.steps.is_first.sum()),
    )
