"""A bound from a conic solver's multipliers that holds however far a variable goes.

The problem is to minimise c x with A x + b in the cones. Multipliers z in the dual cones leave the residual
r = c - z A, and prove that c x >= r x - z b. A solver's r is small, but behind a flat slope x is huge. So the
multipliers are first moved within their cones, until r is mere rounding for the variables with no near bound.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.analysis.bounds import Box
from expcc.cones.base import IDLE_DUAL
from expcc.model import Indices, Model, Vector

_NEGLIGIBLE = 1e-9  # in the objective's natural unit: a smaller charge for a residual is not worth a move
_MOST_MOVES, _BEFORE_DROPPING = 5, 2  # one is enough, unless idle multipliers have to vanish


@dataclass(frozen=True)
class DualCones:
    """The cones of the multipliers: free ones, nonnegative ones, and then the model's, in Clarabel's form."""

    model: Model
    equations: int
    inequalities: int

    def places(self) -> list[Indices]:
        """Those of the equations, of the inequalities, and of each kind of cone."""
        sizes = [self.equations, self.inequalities]
        sizes += [len(body) for body in (self.model.soc.body, self.model.exp, self.model.power.body)]
        return np.split(np.arange(sum(sizes) + len(self.model.psd.body)), np.cumsum(sizes))

    def directions(self, z: Vector, free_sizes: Vector) -> sparse.csr_array:
        """Return the moves of z, as columns, that keep it in the cones to first order.

        For a symmetric cone they are Jordan's products with z. A power cone has none. A free multiplier
        moves by its size.
        """
        free, linear, soc, exp, _, psd = self.places()
        heads = soc[self.model.soc.starts][self.model.soc.owner]
        tail, head = soc[soc != heads], heads[soc != heads]
        on_z, on_y, on_x = exp.reshape(-1, 3).T
        ratio = _ratios(z[on_z], z[on_x])
        parts = [
            *((free, free, free_sizes[free]), (linear, linear, z[linear])),
            *((soc, soc, z[heads]), (head, tail, z[tail]), (tail, head, z[tail])),
            *((on_x, on_x, z[on_x]), (on_y, on_x, z[on_z])),
            *((on_z, on_z, z[on_z]), (on_y, on_z, -z[on_z] * ratio)),
            (on_y, on_y, z[on_y] - z[on_z] * (1 - ratio)),
        ]
        for stack in self.model.psd.stacks:
            places = psd[stack.places]
            i, j, k = np.indices(places.shape[1:2] * 3).reshape(3, -1)
            factors = self._factors(places)
            products = (z[places] / factors)[:, j, k] / factors[i, j] / factors[i, k]
            parts.append((places[:, i, j].ravel(), places[:, i, k].ravel(), products.ravel()))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(len(z), len(z)))

    def inside(self, z: Vector) -> Vector:
        """Return multipliers near z that are in the cones."""
        z, (_, linear, soc, exp, _, psd), cones = z.copy(), self.places(), self.model.soc
        z[linear] = np.maximum(z[linear], 0.0)
        heads = soc[cones.starts]
        z[heads] = np.maximum(z[heads], np.sqrt(cones.sums(z[soc] ** 2 * (soc != heads[cones.owner]))))
        on_z, on_y, on_x = exp.reshape(-1, 3).T
        z[on_x] = np.maximum(z[on_x], 0.0)
        z[on_z] = np.minimum(z[on_z], 0.0) * (z[on_x] > 0)
        z[on_y] = np.maximum(z[on_y], z[on_z] * (1 - _ratios(z[on_z], z[on_x])))
        for stack in self.model.psd.stacks:
            places = psd[stack.places]
            values, vectors = np.linalg.eigh(z[places] / (factors := self._factors(places)))
            z[places] -= factors * ((vectors * np.minimum(values, 0.0)[:, None]) @ vectors.swapaxes(1, 2))
        return z

    @staticmethod
    def _factors(places: Indices) -> Vector:
        """Those by which Clarabel multiplies a matrix's entries."""
        return np.where(np.eye(places.shape[1]), 1.0, np.sqrt(2))


def _ratios(on_z: Vector, on_x: Vector) -> Vector:
    """Return the z/y at which the planes with these weights are nearest to the exponential cone."""
    with np.errstate(all="ignore"):
        return np.where(on_z < 0, np.log(-on_z) - np.log(on_x), 0.0)


def dual_bound(
    cones: DualCones,
    matrix: sparse.csr_array,
    constant: Vector,
    x: Vector,
    z: Vector,
    least_norm: Callable[[sparse.csr_array, Vector], Vector],
) -> float:
    """Return the bound of multipliers near z, or minus infinity. `least_norm` solves linear equations."""
    model, sizes, best = cones.model, abs(matrix), -np.inf
    box, largest = Box(model.lower, model.upper), sizes.max(axis=0).toarray().ravel() if len(z) else 0.0
    is_far = np.zeros(model.width, dtype=bool)
    for count in range(_MOST_MOVES + 1):
        residual = model.cost - z @ matrix
        terms = abs(model.cost) + abs(z) @ sizes
        is_rounding = abs(residual) <= tolerances.SLOPE_ROUNDING * (terms + largest)
        ends = np.where(residual > 0, box.lower, box.upper)
        ends = np.where(is_rounding, np.copysign(x, -residual), ends)
        best = max(best, float(model.offset - constant @ z + residual @ ends))
        charges = residual * (x - ends) * ~is_rounding
        if charges.sum() <= _NEGLIGIBLE or count == _MOST_MOVES:
            break
        if count == _BEFORE_DROPPING:
            z = cones.inside(z * (abs(z) > IDLE_DUAL * abs(z).max(initial=0.0)))
            continue
        is_far |= np.isinf(box.magnitudes) | (charges > _NEGLIGIBLE / model.width)
        with np.errstate(divide="ignore"):  # a free multiplier is as large as the least terms that it joins
            inverse = sizes @ (1 / (terms + tolerances.ROUNDING * largest))
        directions = cones.directions(z, 1 / np.where(inverse > 0, inverse, np.inf))
        move = least_norm((matrix.T @ directions).tocsr()[is_far], residual[is_far])
        z = cones.inside(z + directions @ move)
    return best
