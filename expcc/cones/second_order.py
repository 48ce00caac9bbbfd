"""The second-order cone: t >= |u|, or rotated, 2 a b >= |u|^2 with a, b >= 0.

Both are power cones, with the weights 1 and (1/2, 1/2), and take their violation, face and symmetries from
there. (a, b, u) is in the rotated cone exactly when ((a + b)/sqrt 2, (a - b)/sqrt 2, u) is in the plain one.

Cuts are made on rotated *triples*, 2 a b >= c^2. For each slope k, the cut |k| a/2 + b/|k| >= sign(k) c
touches the triple where c/a = k.
"""

import numpy as np
from scipy import sparse

from expcc.cones.base import IDLE_DUAL
from expcc.cones.power import MeanCones
from expcc.runtime.arrays import Indices, Mask, Vector, runs


class SecondOrderCones(MeanCones):
    """`rotated` says which cones have two heads."""

    label = "soc"
    rotated: Mask

    @property
    def is_head(self) -> Mask:
        owner, place = runs(self.sizes)
        return place <= self.rotated[owner]

    @property
    def exponents(self) -> Vector:
        return self.is_head / (1.0 + self.rotated[self.owner])

    @property
    def factors(self) -> Vector:
        return np.sqrt(1.0 + self.rotated)

    def rotation(self) -> sparse.csr_array:
        """The map, its own inverse, that makes each rotated cone plain."""
        a, root = self.starts[self.rotated], np.sqrt(0.5)
        return self._mixing(a, a + 1, root, root)

    def factoring(self, cones: Indices, entries: Indices) -> sparse.csr_array:
        """The map that makes plain cones rotated, by a tail entry v: t^2 - v^2 = (t + v) (t - v)."""
        t, order = self.starts[cones], np.arange(self.sizes.sum())
        order[t + 1], order[entries] = entries, t + 1
        return self._mixing(t, entries, 1.0, 0.5)[order]

    def _mixing(self, first: Indices, second: Indices, p: float, q: float) -> sparse.csr_array:
        """The map that takes these pairs (u, v) to (p (u + v), q (u - v)), and keeps the other entries."""
        diagonal = np.ones(self.sizes.sum())
        diagonal[first], diagonal[second] = p, -q
        every = np.arange(len(diagonal))
        where = np.concatenate([every, first, second]), np.concatenate([every, second, first])
        values = np.concatenate([diagonal, np.repeat([p, q], len(first))])
        return sparse.csr_array((values, where), shape=(len(every), len(every)))

    def even_slopes(self) -> Vector:
        """Each tail entry's slope where the whole tail is equal and the first head is 1."""
        return 1 / np.sqrt(np.maximum(self.sizes - 1 - self.rotated, 1))[self.owner[~self.is_head]]

    def supporting_slopes(self, entries: Vector | None, duals: Vector | None) -> Vector:
        """One slope for each tail entry, or nan. Together their cuts imply that of the cone's dual."""
        tail = ~self.is_head
        owner = self.owner[tail]
        slope = np.full(len(owner), np.nan)
        with np.errstate(all="ignore"):
            if entries is not None:
                slope = entries[tail] / entries[self.starts][owner]
            if duals is not None:
                head = duals[self.starts + self.rotated]
                is_active = head > IDLE_DUAL * abs(duals).max(initial=0.0)
                slope = np.where(is_active[owner], -duals[tail] / head[owner], slope)
        return slope


def slope_planes(slope: Vector) -> Vector:
    """Coefficients on (a, b, c) of the cuts >= 0."""
    return np.column_stack([abs(slope) / 2, 1 / abs(slope), -np.sign(slope)])


def separating_slopes(triples: Vector, violation: float) -> Vector:
    """The slope of the deepest cut on each triple that is violated by this share of c; nan for the others."""
    a, b, c = triples.reshape(-1, 3).T
    norm = np.sqrt((a - b) ** 2 + 2 * c**2)
    with np.errstate(all="ignore"):
        slope = np.where(a >= b, 2 * c / (norm + a - b), (norm + b - a) / c)
        is_violated = abs(c) * (1 - violation) > np.sqrt(2 * np.maximum(a, 0.0) * np.maximum(b, 0.0))
    return np.where(is_violated, slope, np.nan)


def least_shares(triples: Vector) -> Vector:
    """The least b of each triple, c^2 / 2a."""
    a, _, c = triples.reshape(-1, 3).T
    return np.divide(c**2, 2 * a, out=np.zeros_like(a), where=a > 0)
