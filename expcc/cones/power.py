"""The power cone: prod x_i^a_i >= |z| with x >= 0, for weights a > 0 that sum to 1.

Its face is where some x_i = 0, and so z = 0. Its symmetries multiply x_i by k and z by k^a_i. A point is in
the dual cone, POW*, exactly when (x_i / a_i, z) is in this one. With w >= |z| it has two exact forms:

    exponential    (x_i, w, u_i) in EXP for each i, and sum a_i u_i >= 0, since u_i <= w log(x_i / w);
    tower          for a_i = m_i / q: w is at most the geometric mean of m_i copies of each x_i and 2^L - q
                   copies of w itself, and a mean of 2^L values is a binary tree of rotated cones.
"""

import numpy as np

from expcc.cones.base import SimpleCones, least_size
from expcc.runtime.arrays import Indices, Mask, Vector

# The largest q that gets a tower. In a file, a tower needs no range and has no error, and up to here it is
# about as small as an approximation of the other form. Cuts, though, must approximate each of its cones, and
# from q = 5 on a solve is faster on the exponential form.
TOWER_IN_A_FILE, TOWER_FOR_CUTS = 1000, 4
TALLEST_TOWER = 24  # cones that a fact is passed through, from each one's tail to the next one's head
_FRACTION_ROUNDING = 4e-15  # how far a weight, which is at most 1, may be from m/q


class MeanCones(SimpleCones):
    """Cones that say `factor * prod x_i^a_i >= |z|`: power cones, and both kinds of second-order cone."""

    @property
    def factors(self) -> Vector:
        return np.ones(len(self))

    def norms(self, entries: Vector) -> Vector:
        """The norm of each tail, without overflow."""
        tail, largest = np.where(self.is_head, 0.0, abs(entries)), np.zeros(len(self))
        np.maximum.at(largest, self.owner, tail)
        return largest * np.sqrt(self.sums((tail / np.where(largest > 0, largest, 1.0)[self.owner]) ** 2))

    def means(self, entries: Vector) -> Vector:
        """The largest norm that the heads allow."""
        return self.factors * np.multiply.reduceat(abs(entries) ** self.exponents, self.starts)

    def supporting_plane(self, entries: Vector) -> Vector:
        """The weights of sum a_i g x_i / x0_i >= z0 @ z / |z0|, where g is the mean at x0."""
        owner, norms = self.owner, self.norms(entries)
        on_heads = self.exponents * self.means(entries)[owner] / entries
        return np.where(self.is_head, on_heads, -entries / np.where(norms > 0, norms, 1.0)[owner])

    def implied_ranges(self, low: Vector, high: Vector) -> tuple[Vector, Vector]:
        """The largest tail that the heads allow, and the least of each head that the least tail needs."""
        owner, head, a = self.owner, self.is_head, self.exponents
        tops = np.where(head, np.maximum(high, 0.0), 1.0)
        is_open = np.isinf(tops)
        with np.errstate(all="ignore"):
            most = np.nan_to_num(self.means(tops), nan=0.0, posinf=np.inf)[owner]
            finite = np.where(is_open | (tops == 0), 1.0, tops)
            others = self.means(finite)[owner] / finite**a  # the most that a cone's other heads give
            others[self.sums(is_open)[owner] > is_open] = np.inf
            others *= self.sums(tops == 0)[owner] == (tops == 0)
            needed = (self.norms(least_size(low, high))[owner] / others) ** (1 / a)
        return np.where(head, np.where(np.isfinite(needed), needed, 0.0), -most), np.where(head, np.inf, most)

    def range_sizes(self, ends: Vector, high: Vector) -> Vector:
        """The ends' sizes, for a head over its weight: a root of a small weight magnifies the error."""
        return abs(ends) / np.where(self.is_head, self.exponents, 1.0)


class PowerCones(MeanCones):
    """`weights` has a_i for each head, which come first in a cone, and 0 for each entry of the tail."""

    label = "pow"
    weights: Vector

    @property
    def is_head(self) -> Mask:
        return self.weights > 0

    @property
    def exponents(self) -> Vector:
        return self.weights

    def from_dual(self, is_dual: Mask) -> Vector:
        """The factors that take the entries of these cones from POW* to POW."""
        return 1 / np.where(self.is_head & is_dual[self.owner], self.weights, 1.0)

    def denominators(self, largest: int) -> Indices:
        """For each cone, the least q that makes all q a_i whole, or 0 if there is none up to `largest`."""
        distinct, which = np.unique(self.weights, return_inverse=True)
        found, owner = np.zeros(len(self), dtype=int), self.owner
        # The plain geometric mean of any number of heads is a tower too.
        for q in np.union1d(np.arange(1, largest + 1), self.sums(self.is_head).astype(int))[::-1]:
            whole = np.round(distinct * q)
            misses = (abs(distinct - whole / q) > _FRACTION_ROUNDING) | ((whole == 0) & (distinct > 0))
            if not misses[distinct > 0].all():
                found[np.bincount(owner, misses[which], len(self)) == 0] = q
        return found


def tower(owner: Indices, copies: Indices) -> tuple[Indices, Indices]:
    """The two children of each inner node, and each root, of binary trees for geometric means of 2^L values.

    Leaf i belongs to the mean `owner[i]` and stands for `copies[i]` equal values. Inner nodes are numbered
    after the leaves. A leaf joins the tree once for each binary digit of its copies, so 2^k equal values cost
    nothing.
    """
    remaining = np.bincount(owner, copies).astype(int)
    roots, children, count = np.zeros(len(remaining), dtype=int), [np.zeros((0, 2), dtype=int)], len(owner)
    nodes = means = np.zeros(0, dtype=int)
    while remaining.any():
        joining = np.flatnonzero(copies & 1)
        nodes, means = np.append(nodes, joining), np.append(means, owner[joining])
        order = np.argsort(means, kind="stable")
        nodes, means = nodes[order], means[order]
        is_root = remaining[means] == 1
        roots[means[is_root]] = nodes[is_root]
        children.append(nodes[~is_root].reshape(-1, 2))
        nodes, means = count + np.arange(len(children[-1])), means[~is_root][::2]
        count, copies, remaining = count + len(nodes), copies >> 1, remaining >> 1
    return np.vstack(children), roots
