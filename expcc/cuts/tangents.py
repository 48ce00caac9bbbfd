"""The exponential cone by planes, and their errors: Ye and Xie's Section 5, and its inner form.

The tangent at the ratio p is `z <= exp(-p) x + (p - 1) y`, and lies outside the cone. A chord passes through
the cone's rays at two ratios, and is a tangent lowered by its own error. Errors are in z/y.
"""

import numpy as np

from expcc.cones.exponential import tangents
from expcc.cuts.grid import SAME_CUT, Grid
from expcc.model import Indices, Vector
from expcc.schemes.base import ERROR_ROUNDING


def crossing(step: Vector) -> Vector:
    """How far past the left of two tangents, `step` apart, they cross in log(x/y)."""
    h = np.maximum(step, SAME_CUT)
    return np.log(h / -np.expm1(-h))


def step_error(step: Vector) -> Vector:
    """The error between two tangents, or of a chord: a little below step^2/8."""
    return _offset_error(crossing(step))


def _offset_error(offset: Vector) -> Vector:
    """One tangent's error where log(x/y) is `offset` past it."""
    return np.expm1(offset) - offset


def step_for(error: Vector) -> Vector:
    """A step whose error is within the given one."""
    return np.sqrt(8 * error)


def chords(left: Vector, right: Vector) -> Vector:
    """Coefficients on (x, y, z) of the chords between these ratios. One up to infinity is z <= left y."""
    is_endless = np.isinf(right)
    step = np.where(is_endless, 1.0, right - left)
    planes = tangents(left + step - crossing(step), step_error(step))
    planes[is_endless] = np.column_stack([np.zeros(len(left)), left, -np.ones(len(left))])[is_endless]
    return planes


def inner_planes(grid: Grid) -> tuple[Indices, Vector]:
    """The cone and the coefficients of each facet on the rays (exp(p), 1, p), (1, 0, 0) and (0, 0, -1)."""
    first = grid[grid.is_first]
    floors = tangents(first.point, drop=first.point, z=0.0)  # x >= exp(p) y
    facets = chords(grid.point, np.where(grid.is_last, np.inf, np.roll(grid.point, -1)))
    cone = np.append(first.cone, grid.cone)
    order = np.argsort(cone, kind="stable")
    return cone[order], np.vstack([floors, facets])[order]


def grid_errors(grid: Grid, low: Vector, high: Vector, is_inner: bool) -> Vector:
    """Each cone's largest error between `low` and `high`, from a grid with no point far outside them."""
    first, last = grid.is_first, grid.is_last
    between = np.where(last, 0.0, step_error(np.where(last, 0.0, np.diff(grid.point, append=0.0))))
    errors = np.maximum.reduceat(between, np.flatnonzero(first))
    below, above = np.minimum(low - grid.point[first], 0.0), np.maximum(high - grid.point[last], 0.0)
    if is_inner:
        beyond = np.where(below < -SAME_CUT, np.inf, above)
    else:  # on the left, z/y enters the range before log(x/y) does
        with np.errstate(divide="ignore"):
            beyond = np.maximum(_offset_error(above), below - np.log1p(np.maximum(below, -1.0)))
    return np.maximum(errors, beyond) + ERROR_ROUNDING
