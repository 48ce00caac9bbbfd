"""Softplus, t >= log(1 + exp(a)), by one set of lines in place of planes for each of its two cones.

The tangent of slope s is t >= s a - s log s - (1 - s) log(1 - s), from the asymptote t >= 0 to t >= a. With
s = sin^2(angle/2), tangents a step apart in the angle err by at most step^2/8 in t, wherever they are. So
pi/step of them hold for all a. An error in t is the same error in z/y of both cones.
"""

import numpy as np

from expcc.algebra.atoms.exponential import ENTROPY, SOFTPLUS
from expcc.model import Vector
from expcc.schemes.base import ERROR_ROUNDING
from expcc.schemes.tangent import Grid


def angle(argument: Vector) -> Vector:
    return 2 * np.arcsin(np.sqrt(SOFTPLUS.slope(argument)))


def argument(angles: Vector) -> Vector:
    """Of the point at which each line touches; beyond any use at the asymptotes."""
    with np.errstate(divide="ignore"):
        return 2 * np.log(np.tan(angles / 2))


def lines(angles: Vector) -> tuple[Vector, Vector]:
    """Slopes and intercepts."""
    slope = np.sin(angles / 2) ** 2
    return slope, -ENTROPY.value(slope) - ENTROPY.value(1 - slope)


def gap_errors(grid: Grid) -> Vector:
    """The error between each line and its curve's next: it is largest where they cross."""
    (slope, intercept), inner = lines(grid.point), np.flatnonzero(~grid.is_last)
    inner = inner[slope[inner + 1] > slope[inner]]
    crossing = (intercept[inner] - intercept[inner + 1]) / (slope[inner + 1] - slope[inner])
    errors = np.zeros(len(grid))
    errors[inner] = np.logaddexp(0.0, crossing) - (slope[inner] * crossing + intercept[inner])
    return errors + ERROR_ROUNDING
