"""Cuts v'Xv >= 0 of semidefinite cones, whose heads are in natural units.

With the eigenvectors of a subproblem's dual, they imply that dual's own cut, and so its bound (Coey, Lubin
and Vielma, "Outer approximation with conic certificates").
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from expcc.analysis.bounds import Box
from expcc.cones.base import IDLE_DUAL
from expcc.cones.semidefinite import SemidefiniteCones, Stack
from expcc.cuts.grid import Grid
from expcc.model import Rows, Semidefinite
from expcc.runtime.arrays import Indices, Mask, Vector

_LEAST_COMPONENT = 1e-4  # of a vector's largest: its square is a coefficient, and solvers resolve 1e-8
_SLIGHT, _MOST_LOST = 3e-7, 5e-6  # of a cut's largest term: another at its natural size, and at its largest
_DIGITS = 7  # of a component, so that a solver's noise stays out of files


@dataclass(frozen=True)
class Planes:
    """Weights on the entries, a row for each cut. `|` and `-` are those of sets."""

    weights: sparse.csr_array

    def __len__(self) -> int:
        return int(self.weights.shape[0])

    def __or__(self, other: "Planes") -> "Planes":
        return Planes(sparse.vstack([self.weights, other.weights], format="csr"))

    def __sub__(self, other: "Planes") -> "Planes":
        own, others = self._marks(), other._marks()
        return Planes(self.weights[np.flatnonzero(np.isin(own.point, (own - others).point))])

    def of(self, entries: Mask) -> "Planes":
        """The cuts on these entries, which are those of whole matrices."""
        return Planes(self.weights[np.flatnonzero(entries[self._marks().cone])])

    def distinct(self) -> "Planes":
        return Planes(self.weights[np.sort(np.unique(self._marks().point, return_index=True)[1])])

    def _marks(self) -> Grid:
        """A number for each cut, which unlike cuts share only by chance."""
        probe = np.random.default_rng(0).uniform(1, 2, self.weights.shape[1])
        return Grid(self.weights.indices[self.weights.indptr[:-1]], self.weights @ probe)


def _planes(stack: Stack, matrices: Indices, vectors: Vector) -> sparse.csr_array:
    vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    is_lost = abs(vectors) < _LEAST_COMPONENT * abs(vectors).max(axis=1, keepdims=True)
    return stack.planes(matrices, np.where(is_lost, 0.0, np.round(vectors, _DIGITS)))


def as_rows(cones: Semidefinite, cuts: Planes, box: Box, sizes: Vector) -> Rows:
    """The cuts, with each slight term at its most lenient value in the box. `sizes` are the variables'.

    A vector that is all but at right angles to a variable's matrix leaves such a term, which would cast doubt
    on the solver's bound.
    """
    body = cones.body.mixed(cuts.weights)
    coefficients, column = abs(body.matrix.data), body.matrix.indices
    largest = np.repeat(body.reduced(np.maximum, coefficients * sizes[column], 0.0), body.lengths)
    is_slight = coefficients * sizes[column] <= _SLIGHT * largest
    is_slight &= coefficients * box.magnitudes[column] <= _MOST_LOST * largest
    return Rows.of(body.holding(is_slight, box.corner(body, is_greatest=True)))


def none(cones: SemidefiniteCones) -> Planes:
    return Planes(sparse.csr_array((0, len(cones.is_head))))


def diagonal(cones: SemidefiniteCones) -> Planes:
    return Planes(sparse.eye_array(len(cones.is_head), format="csr")[np.flatnonzero(cones.is_head)])


def minors(cones: SemidefiniteCones, chosen: Mask) -> Planes:
    """X_ii + X_jj >= 2 |X_ij| for these entries, which bounds each by the diagonal."""
    each, tails = sparse.eye_array(len(cones.is_head), format="csr"), np.flatnonzero(chosen)
    means = cones.ties[tails]
    return Planes(sparse.vstack([means + each[tails], means - each[tails]], format="csr"))


def separating(cones: SemidefiniteCones, entries: Vector, violation: float) -> Planes:
    """The cuts of the eigenvalues below minus this."""

    def negative(stack: Stack) -> sparse.csr_array:
        values, vectors = stack.spectrum(np.nan_to_num(entries))
        return _planes(stack, np.nonzero(values < -violation)[0], vectors[values < -violation])

    return Planes(cones.gathered(negative))


def supporting(cones: SemidefiniteCones, duals: Vector) -> Planes:
    """The cuts of the duals' eigenvectors."""
    least = IDLE_DUAL * abs(duals).max()

    def positive(stack: Stack) -> sparse.csr_array:
        values, vectors = stack.spectrum(np.where(cones.is_head, duals, duals / 2))
        return _planes(stack, np.nonzero(values > least)[0], vectors[values > least])

    return Planes(cones.gathered(positive))
