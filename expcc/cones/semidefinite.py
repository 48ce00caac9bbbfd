"""The semidefinite cone: symmetric matrices X with v'Xv >= 0 for every v.

A matrix's entries are its lower triangle, row by row, and the diagonal ones are its heads. Each v gives a
plane, whose weights are those of vv' with the off-diagonal ones doubled; a dual is stored in the same way.
X_ij is limited by two heads alone, X_ij^2 <= X_ii X_jj, so a head at 0 flattens only its own row. The
symmetries that are used multiply row and column i by d_i.

Matrices of one order are worked on together, as a `Stack`.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.cones.base import Cones, Supports, least_size
from expcc.runtime.arrays import Indices, Mask, Vector, marked, runs

# Each is against a diagonal of 1.
_BINDING = 1e-6  # an eigenvalue up to this holds the point
_BROKEN_MINOR = 2.0  # an entry beyond this must go most of the way to 0, and would swamp the eigenvalues
_KNOWN = 1e-11  # the widest range of an entry that counts as a constant
_SUSPECT = 1e-9  # a block with no smaller eigenvalue is not searched for null vectors
_LEAST_SIZE = 1e-290  # absolute: the inverse of a smaller product of roots could overflow


def triangle(order: Indices) -> Indices:
    """The number of entries of a matrix, and so the place at which the row of this number starts."""
    return order * (order + 1) // 2


def order_of(size: Indices) -> Indices:
    """The order of the largest matrix with no more entries, and so the row of the entry at this place."""
    return ((np.sqrt(8.0 * size + 1) - 1) // 2).astype(int)


def place_in_triangle(row: Indices, column: Indices) -> Indices:
    return triangle(np.maximum(row, column)) + np.minimum(row, column)


def oversize(orders: Indices, max_size: int) -> tuple[int, str] | None:
    """The first matrix with which they are too large together, and the words for that.

    A barrier method holds a dense block with a row and a column for each entry: about 13 n^4 bytes.
    """
    if not (is_past := np.cumsum(orders.astype(float) ** 4) > max_size).any():
        return None
    first, largest = int(is_past.argmax()), int(np.sqrt(np.sqrt(max_size)))
    others = ", with those before it," * bool(orders[first] <= largest)
    return first, (
        f"a matrix of order {orders[first]:,}{others} is past the limit: order n counts as n^4 against "
        f"--max-size, and {max_size:,} allows one of order {largest:,}"
    )


class Stack(NamedTuple):
    """The matrices of one order. `places[k, i, j]` is where entry (i, j) of matrix k stands."""

    places: Indices
    width: int  # the entries of all matrices

    @property
    def heads(self) -> Indices:
        return self.places.diagonal(axis1=1, axis2=2)

    def spectrum(self, entries: Vector) -> tuple[Vector, Vector]:
        """Each matrix's eigenvalues, rising, and its eigenvectors as rows."""
        values, vectors = np.linalg.eigh(entries[self.places])
        return values, vectors.swapaxes(1, 2)

    def planes(self, matrices: Indices, vectors: Vector) -> sparse.csr_array:
        """The weights of v'Xv, for each of these matrices with its row of `vectors`."""
        i, j = np.tril_indices(vectors.shape[1])
        weights = vectors[:, i] * vectors[:, j] * np.where(i == j, 1.0, 2.0)
        return self._rows(weights, self.places[:, i, j][matrices])

    def products(self, matrices: Indices, rows: Indices, vectors: Vector) -> sparse.csr_array:
        """The weights of one row of Xv, for each of these matrices with its row of `vectors`."""
        return self._rows(vectors, self.places[matrices, rows])

    def congruence(self, chosen: Mask, factors: Vector) -> Iterator[sparse.csr_array]:
        """Two maps of all entries: from each chosen X to the lower triangle of T X, and on to T X T'.

        Each T in `factors` is lower triangular. The weights are its own entries, so none is rounded.
        """
        places, (i, j) = self.places[chosen], np.tril_indices(factors.shape[1])
        others = sparse.diags_array(1.0 * ~marked(places.ravel(), self.width))
        for own, other in ((i, j), (j, i)):
            matrix, entry, k = np.nonzero(weights := factors[:, own])
            where = places[matrix, i[entry], j[entry]], places[matrix, other[entry], k]
            yield sparse.csr_array((weights[matrix, entry, k], where), shape=others.shape) + others

    def _rows(self, weights: Vector, places: Indices) -> sparse.csr_array:
        is_used = weights != 0
        parts = weights[is_used], places[is_used], np.append(0, np.cumsum(is_used.sum(axis=1)))
        return sparse.csr_array(parts, shape=(len(weights), self.width))


class SemidefiniteCones(Cones):
    label = "psd"

    @property
    def orders(self) -> Indices:
        return order_of(self.sizes)

    @cached_property
    def coordinates(self) -> tuple[Indices, Indices]:
        """Each entry's row and column."""
        place = runs(self.sizes)[1]
        row = order_of(place)
        return row, place - triangle(row)

    @cached_property
    def limiting(self) -> tuple[Indices, Indices]:
        """For each entry, the places of the heads in its row and in its column."""
        start, (row, column) = self.starts[self.owner], self.coordinates
        return start + triangle(row) + row, start + triangle(column) + column

    @cached_property
    def stacks(self) -> list[Stack]:
        orders, width = self.orders, int(self.sizes.sum())
        return [
            Stack(self.starts[orders == n, None, None] + place_in_triangle(*np.indices((n, n))), width)
            for n in np.unique(orders)
        ]

    def gathered(self, find: Callable[[Stack], sparse.csr_array]) -> sparse.csr_array:
        """The rows that are found for each stack, as one matrix."""
        parts = [find(stack) for stack in self.stacks]
        return parts[0] if len(parts) == 1 else sparse.vstack(parts, format="csr")

    @cached_property
    def is_head(self) -> Mask:
        return self.coordinates[0] == self.coordinates[1]

    @property
    def hessian_size(self) -> int:
        return int(triangle(self.sizes).sum())

    def on_face(self, heads: Mask) -> Mask:
        return heads[self.limiting[0]] | heads[self.limiting[1]]

    @property
    def ties(self) -> sparse.csr_array:
        count, heads = len(self.is_head), np.concatenate(self.limiting)
        where = np.tile(np.arange(count), 2), heads
        return sparse.csr_array((np.full(2 * count, 0.5), where), shape=(count, count))

    def entry_scales(self, head_sizes: Vector) -> Vector:
        roots = np.sqrt(np.where(self.is_head, head_sizes, 0.0))
        return roots[self.limiting[0]] * roots[self.limiting[1]]

    def implied_ranges(self, low: Vector, high: Vector) -> tuple[Vector, Vector]:
        """Those of the 2 x 2 minors."""
        (first, second), tops, needed = self.limiting, np.maximum(high, 0.0), np.zeros(len(low))
        least = np.where(self.is_head, 0.0, least_size(low, high))
        with np.errstate(all="ignore"):
            most = np.nan_to_num(self.entry_scales(tops), nan=0.0, posinf=np.inf)
            for own, other in ((first, second), (second, first)):
                np.maximum.at(needed, own, np.nan_to_num(least * (least / tops[other]), posinf=0.0))
        return np.where(self.is_head, needed, -most), np.where(self.is_head, np.inf, most)

    def supports(self, entries: Vector, raised: Vector) -> Supports:
        """The planes of the least eigenvectors, with the raised diagonal scaled to 1."""
        scales = self.entry_scales(np.maximum(raised, 0.0))
        is_flat = ~((scales > _LEAST_SIZE) & (scales < np.inf) & (abs(raised) <= _BROKEN_MINOR * scales))
        inverse = np.where(is_flat, 0.0, 1 / scales)
        scaled = np.where(is_flat, self.is_head, raised * inverse)
        gain = np.where(is_flat, 0.0, (raised - entries) * inverse)

        def least(stack: Stack) -> sparse.csr_array:
            values, vectors = stack.spectrum(scaled)
            is_least = values <= _BINDING + np.einsum("kvi,ki->kv", vectors**2, gain[stack.heads])
            return stack.planes(np.nonzero(is_least)[0], vectors[is_least])

        planes = self.gathered(least)
        owner = self.owner[planes.indices[planes.indptr[:-1]]]
        planes.data *= inverse[planes.indices]
        return Supports(is_flat, owner, planes)

    def shortfalls(self, entries: Vector, sizes: Vector) -> Vector:
        scaled = np.nan_to_num(entries / self.entry_scales(sizes))
        return -np.concatenate([stack.spectrum(scaled)[0][:, 0] for stack in self.stacks])

    def dependent(self, low: Vector, high: Vector, is_kept: Mask) -> tuple[Mask, sparse.csr_array] | None:
        """Where a block of constants has a null vector v, Xv = 0, so one row follows from the others.

        A design with too few experiments is such a block. This is one step of facial reduction.
        """
        with np.errstate(all="ignore"):
            scales = self.entry_scales(high)
            widths = (high - low) / scales
            is_known = is_kept & (widths <= _KNOWN) & (scales > _LEAST_SIZE) & (scales < np.inf)
            values, errors = (np.where(is_known, part, 0.0) for part in ((low + high) / 2 / scales, widths))
        is_spare, parts = np.zeros(len(low), dtype=bool), []
        for stack in self.stacks:
            places, heads = stack.places, stack.heads
            is_in = is_known[heads] & ~np.tril(~is_known[places] & is_known[heads][:, None, :]).any(axis=2)
            blocks = np.where(is_in[:, :, None] & is_in[:, None, :], values[places], np.eye(heads.shape[1]))
            suspects = np.flatnonzero(abs(np.linalg.eigvalsh(blocks)[:, 0]) <= _SUSPECT)
            for k, is_null, vectors in _null_vectors(blocks[suspects], errors[places[suspects]]):
                matrices = suspects[is_null]
                is_spare[heads[matrices, k]] = True
                vectors /= np.sqrt(np.where(is_in[matrices], high[heads[matrices]], 1.0))
                which, rows = np.nonzero(~is_in[matrices] & is_kept[heads[matrices]])
                parts.append(stack.products(matrices[which], rows, vectors[which]))
        return (self.on_face(is_spare), sparse.vstack(parts, format="csr")) if parts else None


def _null_vectors(blocks: Vector, errors: Vector) -> Iterator[tuple[int, Mask, Vector]]:
    """For each k, the blocks that have a null vector whose last nonzero is at k, and those vectors.

    This is Gram and Schmidt's method in the inner product of the block, whose diagonal is 1.
    """
    order, errors = blocks.shape[1], errors + tolerances.ROUNDING * abs(blocks)
    basis = np.tile(np.eye(order), (len(blocks), 1, 1))
    for k in range(order if len(blocks) else 0):
        v = basis[:, k]
        products = np.einsum("kvi,kij,kj->kv", basis[:, k:], blocks, v, optimize=True)
        pivot, error = products[:, 0], np.einsum("ki,kij,kj->k", abs(v), errors, abs(v))
        if (is_null := abs(pivot) <= error).any():
            is_noise = abs(v) < tolerances.NULL_VECTOR * abs(v).max(axis=1, keepdims=True)
            is_noise[:, k] = False
            yield k, is_null, np.where(is_noise, 0.0, v)[is_null]
        factors = products[:, 1:] / np.where(pivot > error, pivot, np.inf)[:, None]
        basis[:, k + 1 :] -= factors[:, :, None] * v[:, None, :]
