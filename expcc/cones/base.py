"""What every kind of cone provides, so that drivers can loop over the kinds and hold no formula.

The cones of one kind stand side by side in one vector of entries, a run of entries for each. A cone keeps its
*heads* nonnegative, and they limit its *tail*. Where a head is 0, what it limits is flat: that is a *face*.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from expcc.runtime.arrays import Indices, Mask, Vector

IDLE_DUAL = 1e-7  # a dual below this share of the largest marks a cone with slack


class Supports(NamedTuple):
    """What holds cones at a point: the face rows of some entries, and `planes @ entries >= 0`."""

    is_flat: Mask  # for each entry
    owner: Indices  # each plane's cone
    planes: sparse.csr_array


class Cones(ABC):
    """The shapes of all cones of one kind, and their mathematics."""

    label: ClassVar[str]  # as `check` reports it
    sizes: Indices

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def starts(self) -> Indices:
        return np.cumsum(self.sizes) - self.sizes

    @property
    def owner(self) -> Indices:
        """Each entry's cone."""
        return np.repeat(np.arange(len(self)), self.sizes)

    def sums(self, values: Vector | Mask) -> Vector:
        """The sum over each cone's entries."""
        return np.bincount(self.owner, values, len(self)).astype(float)

    def any(self, entries: Mask) -> Mask:
        """Which cones have any of these entries."""
        return self.sums(entries) > 0

    def summing(self, weights: Vector) -> sparse.csr_array:
        """The matrix that gives each cone's weighted sum of its entries."""
        parts = weights, np.arange(len(weights)), np.append(0, np.cumsum(self.sizes))
        return sparse.csr_array(parts, shape=(len(self), len(weights)))

    @property
    @abstractmethod
    def is_head(self) -> Mask: ...

    @property
    def is_epigraph(self) -> Mask:
        """The entries that can always be raised without leaving the cone."""
        return self.is_head

    @property
    def is_ruling(self) -> Mask:
        """The heads that limit the whole of their cone's tail."""
        return np.zeros_like(self.is_head)

    @property
    def hessian_size(self) -> int:
        """The nonzeros that a barrier method needs for the cones, beyond a few for each entry."""
        return 0

    @abstractmethod
    def on_face(self, heads: Mask) -> Mask:
        """The entries that are flat where these heads are 0."""

    @property
    def face_senses(self) -> Indices:
        """On a face, each entry is at least 0 (1), equal to 0 (0) or at most 0 (-1)."""
        return self.is_head.astype(np.int8)

    def dependent(self, low: Vector, high: Vector, is_kept: Mask) -> tuple[Mask, sparse.csr_array] | None:
        """The kept entries that follow from others within these limits, and sums that are then 0."""
        return None

    @abstractmethod
    def supports(self, entries: Vector, raised: Vector) -> Supports:
        """Those at these entries. The planes touch at `raised`, whose epigraphs are a little higher."""

    @abstractmethod
    def shortfalls(self, entries: Vector, sizes: Vector) -> Vector:
        """How far the cones are broken, against these sizes of the entries. No head is negative."""

    @abstractmethod
    def implied_ranges(self, low: Vector, high: Vector) -> tuple[Vector, Vector]:
        """The limits that the cone puts on each entry, given those on the others. Open ends are infinite."""

    @property
    def is_solvable(self) -> Mask:
        """The entries that meet their cone's boundary at those limits."""
        return np.zeros_like(self.is_head)

    def range_sizes(self, ends: Vector, high: Vector) -> Vector:
        """What the rounding error of those limits is relative to. `high` is as above."""
        return abs(ends)

    @property
    @abstractmethod
    def ties(self) -> sparse.csr_array:
        """The map from the logs of the heads' sizes to those of all entries."""

    @abstractmethod
    def entry_scales(self, head_sizes: Vector) -> Vector:
        """The size of every entry, from those of the heads."""

    def balancing(self, head_sizes: Vector) -> sparse.csr_array:
        """The symmetry of the cones that takes heads of these sizes to 1."""
        return sparse.diags_array(1 / self.entry_scales(head_sizes), format="csr")


class SimpleCones(Cones):
    """Cones in which every head rules. They have one face, and one plane at each point that is off it."""

    @property
    @abstractmethod
    def exponents(self) -> Vector:
        """For each head, the power of k by which the tail grows when the head grows by k; 0 on the tail."""

    @abstractmethod
    def supporting_plane(self, entries: Vector) -> Vector:
        """Weights w with w @ entries >= 0 on each cone, touching it above these heads, which are positive."""

    @property
    def is_ruling(self) -> Mask:
        return self.is_head

    def on_face(self, heads: Mask) -> Mask:
        return self.any(heads)[self.owner]

    def supports(self, entries: Vector, raised: Vector) -> Supports:
        weights = self.supporting_plane(raised)
        is_flat = self.on_face((self.is_head & (entries <= 0)) | ~np.isfinite(weights))
        return Supports(is_flat, np.arange(len(self)), self.summing(np.where(is_flat, 0.0, weights)))

    def shortfalls(self, entries: Vector, sizes: Vector) -> Vector:
        """The least move of one entry that mends each broken cone."""
        low, high = self.implied_ranges(entries, entries)
        lack = np.maximum(low - entries, entries - high) / sizes
        least = np.minimum.reduceat(np.where((lack > 0) & self.is_solvable, lack, np.inf), self.starts)
        return least[least < np.inf]

    @property
    def is_solvable(self) -> Mask:
        """Epigraphs, and a lone tail."""
        return self.is_epigraph | (~self.is_head & (self.sums(~self.is_head) == 1)[self.owner])

    @property
    def ties(self) -> sparse.csr_array:
        tails = self.summing(np.where(self.is_head, 0.0, 1.0)).T @ self.summing(self.exponents)
        return sparse.diags_array(1.0 * self.is_head) + tails

    def entry_scales(self, head_sizes: Vector) -> Vector:
        logs = np.log2(np.where(self.is_head, head_sizes, 1.0))
        return np.exp2(np.where(self.is_head, logs, self.sums(self.exponents * logs)[self.owner]))


def least_size(low: Vector, high: Vector) -> Vector:
    """The least absolute value in each interval."""
    return np.maximum(np.maximum(low, -high), 0.0)
