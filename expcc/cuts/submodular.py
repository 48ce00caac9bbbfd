"""Cuts that hold only at whole integers: for a convex function of a sum of them, and for a norm of binaries.

Each integer counts in *steps* from one of its bounds, chosen so that all steps move the sum one way.
"""

from dataclasses import dataclass

import numpy as np

from expcc.algebra.atoms import Function
from expcc.analysis.bounds import Box
from expcc.model import Affine, Indices, Rows, Vector, runs
from expcc.runtime.arrays import summing

_FIXED_POINT_STEPS = 12  # toward the deepest cut's knot; each is a pass over the sums, and any knot is valid


@dataclass(frozen=True, eq=False)
class Sums:
    """Each `value` is at least a function of `base + way * sum(sizes * steps)`, with positive sizes."""

    value: Affine
    base: Vector
    way: Vector
    owner: Indices  # of each term
    sizes: Vector
    steps: Affine

    @staticmethod
    def of(value: Affine, argument: Affine, box: Box, way: Vector) -> "Sums":
        """For arguments that are made of integers, and that have a bound against that way."""
        owner, data = runs(argument.lengths)[0], argument.matrix.data
        start = box.corner(argument, is_greatest=way[owner] < 0)
        steps = (Affine.variables(argument.matrix.indices) - start) * (np.sign(data) * way[owner])
        return Sums(value, argument.constant + argument.sums(data * start), way, owner, abs(data), steps)

    def totals(self, values: Vector) -> Vector:
        return np.bincount(self.owner, values, len(self.base)).astype(float)

    def rows(self, constant: Vector, slopes: Vector) -> Rows:
        """`value >= constant + slopes @ steps`, for each sum whose numbers are finite."""
        is_finite = np.isfinite(constant + self.totals(slopes))
        line = self.steps.combined(
            summing(self.owner, len(constant), np.where(is_finite[self.owner], slopes, 0.0))
        )
        return Rows.of((self.value - line - np.where(is_finite, constant, 0.0))[is_finite])


def lifted_tangents(f: Function, sums: Sums, point: Vector) -> Rows:
    """The deepest of the cuts that take the tangent at a knot, and the true rise of each step that passes it.

    Beyond the knot, f less its tangent is superadditive. With the knot at 0 this is Nemhauser and Wolsey's
    row of the empty set, and with the knot past every step it is the plain tangent (Ahmed and Atamtürk lift
    so).
    """
    owner, sizes, steps = sums.owner, sums.sizes, np.maximum(sums.steps(point), 0.0)
    least, knot = np.full(len(sums.base), np.inf), sums.totals(sizes * steps)
    np.minimum.at(least, owner, sizes)
    for _ in range(_FIXED_POINT_STEPS):
        knot = np.maximum(sums.totals(np.minimum(sizes, knot[owner]) * steps), least)
    with np.errstate(all="ignore"):
        at = sums.base + sums.way * knot
        slope = np.where(at > f.domain, sums.way * f.slope(at), np.nan)
        constant, far = f.value(at) - slope * knot, sums.base[owner] + sums.way[owner] * sizes
        rises = np.where(
            (sizes > knot[owner]) & (far > f.domain), f.value(far) - constant[owner], slope[owner] * sizes
        )
        return sums.rows(constant, rises)


def greedy_rows(sums: Sums, point: Vector) -> Rows:
    """The deepest cut under the root of each sum of binaries, which is submodular.

    In the order of the point's values, each binary gets what it adds to the root of those before it. These
    rows are the convex hull (Edmonds; Atamtürk and Narayanan).
    """
    order = np.lexsort((-sums.steps(point), sums.owner))
    owner, whole = sums.owner[order], sums.base + sums.totals(sums.sizes)
    shares = sums.sizes[order] / whole[owner]  # so that no sum is lost in the rounding of those before it
    running = np.cumsum(shares) - shares
    before = sums.base[owner] / whole[owner] + running - running[np.searchsorted(owner, owner)]
    rises = np.empty(len(order))
    rises[order] = np.sqrt(whole[owner]) * shares / (np.sqrt(before + shares) + np.sqrt(before))
    return sums.rows(np.sqrt(sums.base), rises)
