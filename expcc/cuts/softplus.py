"""Softplus, t >= log(1 + exp(a)), by one set of lines in place of planes for each of its two cones.

The tangent of slope s is t >= s a - s log s - (1 - s) log(1 - s), from the asymptote t >= 0 to t >= a. With
s = sin^2(angle/2), tangents a step apart in the angle err by at most step^2/8 in t, wherever they are. So
pi/step of them hold for all a. An error in t is the same error in z/y of both cones.
"""

import numpy as np

from expcc.algebra.atoms.exponential import ENTROPY, SOFTPLUS
from expcc.analysis.curves import Curves
from expcc.cuts.grid import Grid
from expcc.cuts.placement import Spacing, graded_grid
from expcc.cuts.secants import LinedCurves, Lines, Thinned, secants
from expcc.model import Vector
from expcc.schemes.base import ERROR_ROUNDING

_FLATTEST = 18.0  # a secant beyond this argument would have a slope that solvers drop


def softplus_lines(curves: Curves, anchors: Vector, spacing: Spacing) -> LinedCurves:
    """Lines that hold for all arguments. `anchors` has a row of arguments for each solved point."""
    count, angles = len(curves), 2 * np.arcsin(np.sqrt(SOFTPLUS.slope(anchors)))
    grid = graded_grid(np.zeros(count), np.full(count, np.pi), angles, spacing, spacing.fine / 2)
    with np.errstate(divide="ignore"):
        arguments, lattices = 2 * np.log(np.tan(grid.point / 2)), curves.lattices[grid.cone]
    thinned = Thinned.of(
        grid, np.where(abs(arguments) + lattices.step > _FLATTEST, np.nan, arguments), lattices
    )
    errors = np.where(thinned.is_covered, 0.0, _gap_errors(grid))
    return LinedCurves(
        curves,
        Lines.stack(_tangents(grid[thinned.is_kept]), secants(curves, thinned.steps)),
        np.maximum.reduceat(errors, np.flatnonzero(grid.is_first)),
        (np.full(count, -np.inf), np.full(count, np.inf)),
        "of two cones (softplus), as one set of lines",
        with_secants=int(thinned.steps.is_first.sum()),
    )


def _tangents(angles: Grid) -> Lines:
    slopes = np.sin(angles.point / 2) ** 2
    return Lines(
        angles.cone, slopes, -ENTROPY.value(slopes) - ENTROPY.value(1 - slopes), np.ones(len(angles))
    )


def _gap_errors(angles: Grid) -> Vector:
    """The error between each tangent and its curve's next: it is largest where they cross."""
    lines, inner = _tangents(angles), np.flatnonzero(~angles.is_last)
    slope, intercept = lines.slopes, lines.intercepts
    inner = inner[slope[inner + 1] > slope[inner]]
    crossing = (intercept[inner] - intercept[inner + 1]) / (slope[inner + 1] - slope[inner])
    errors = np.zeros(len(angles))
    errors[inner] = np.logaddexp(0.0, crossing) - (slope[inner] * crossing + intercept[inner])
    return errors + ERROR_ROUNDING
