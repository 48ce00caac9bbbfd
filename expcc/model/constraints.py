"""Vectors of affine expressions, and the rows and cones made of them.

An `Affine` is a sparse matrix and a vector. All rows of a model are one `Affine`, and so are all cones of a
kind, so each operation here acts on all at once. The cones' mathematics is in `cones/`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from expcc import tolerances
from expcc.cones.exponential import ExponentialCones
from expcc.cones.power import PowerCones
from expcc.cones.second_order import SecondOrderCones
from expcc.runtime.arrays import Indices, Mask, Vector, freeze, runs

AT_MOST, EQUAL, AT_LEAST = -1, 0, 1


@dataclass(frozen=True, eq=False)
class Affine:
    """The vector of expressions `matrix @ x + constant`. Missing last columns are zero."""

    matrix: sparse.csr_array
    constant: Vector

    def __post_init__(self) -> None:
        matrix = self.matrix
        if matrix.data.flags.writeable:
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
        freeze(matrix.data, self.constant)

    @staticmethod
    def constants(values: ArrayLike) -> Affine:
        constant = np.array(values, dtype=float)
        return Affine(sparse.csr_array((len(constant), 0)), constant)

    @staticmethod
    def row(coefficients: Vector, constant: float) -> Affine:
        return Affine(sparse.csr_array(coefficients[None, :]), np.array([constant]))

    @staticmethod
    def variables(columns: Indices) -> Affine:
        count = len(columns)
        parts = (np.ones(count), columns.astype(np.int32), np.arange(count + 1, dtype=np.int32))
        shape = (count, int(columns.max(initial=-1)) + 1)
        return Affine(sparse.csr_array(parts, shape=shape), np.zeros(count))

    @staticmethod
    def stack(*parts: Affine) -> Affine:
        filled = [part for part in parts if len(part)]
        if len(filled) <= 1:
            return filled[0] if filled else Affine.constants([])
        width = max(part.matrix.shape[1] for part in filled)
        matrix = sparse.vstack([part.wide(width) for part in filled], format="csr")
        return Affine(matrix, np.concatenate([part.constant for part in filled]))

    @staticmethod
    def interleave(*parts: Affine) -> Affine:
        """The first expression of each part, then the second of each, and so on."""
        return Affine.stack(*parts)[np.arange(len(parts) * len(parts[0])).reshape(len(parts), -1).T.ravel()]

    def wide(self, width: int) -> sparse.csr_array:
        """The matrix with exactly this many columns."""
        m = self.matrix
        return sparse.csr_array((m.data, m.indices, m.indptr), shape=(len(self), width))

    @property
    def lengths(self) -> Indices:
        return np.diff(self.matrix.indptr)

    def sole_terms(self) -> tuple[Indices, Vector]:
        """Column and coefficient of each one-variable expression; 0 and 0.0 for the others."""
        sole = self.lengths == 1
        column, value = np.zeros(len(self), dtype=int), np.zeros(len(self))
        first = self.matrix.indptr[:-1][sole]
        column[sole], value[sole] = self.matrix.indices[first], self.matrix.data[first]
        return column, value

    def combined(self, weights: sparse.csr_array) -> Affine:
        return Affine(sparse.csr_array(weights @ self.matrix), weights @ self.constant)

    def mixed(self, weights: sparse.csr_array) -> Affine:
        """The same as `combined`, but what cancels to within rounding is exactly 0."""
        exact, sizes = (
            self.combined(weights),
            Affine(abs(self.matrix), abs(self.constant)).combined(abs(weights)),
        )
        is_left = abs(exact.matrix) > tolerances.ROUNDING * sizes.matrix
        constant = exact.constant * (abs(exact.constant) > tolerances.ROUNDING * sizes.constant)
        return Affine(sparse.csr_array(exact.matrix.multiply(is_left)), constant + 0.0)

    def in_units(self, columns: Vector) -> Affine:
        """The same expressions, of variables that are 1/`columns` times these."""
        m = self.matrix
        parts = m.data * columns[m.indices], m.indices.copy(), m.indptr.copy()
        return Affine(sparse.csr_array(parts, shape=m.shape), self.constant)

    def only(self, columns: Mask) -> Affine:
        """Without the terms of the other variables."""
        return self.in_units(columns.astype(float))

    def has(self, columns: Mask) -> Mask:
        """Which expressions have any of these variables."""
        return self.leverage(columns.astype(float)) > 0

    @cached_property
    def _sizes(self) -> sparse.csr_array:
        m = self.matrix
        return sparse.csr_array((abs(m.data), m.indices, m.indptr), shape=m.shape)

    def leverage(self, moves: Vector) -> Vector:
        """The most that each expression changes when each variable moves by so much."""
        return self._sizes @ moves[: self.matrix.shape[1]]

    def terms(self, point: Vector) -> Vector:
        """The sum of the sizes of each expression's terms."""
        return self.leverage(abs(point)) + abs(self.constant)

    def beyond_rounding(self, point: Vector) -> Vector:
        """The values, with 0 for each that is only the rounding of its terms."""
        values = self(point)
        return np.where(abs(values) < tolerances.ROUNDING * self.terms(point), 0.0, values)

    def arbitrary_point(self) -> Vector:
        """A fixed point with all terms of one order, where unlike expressions have unlike values."""
        m = self.matrix
        sizes = np.bincount(m.indices, abs(m.data), m.shape[1])
        return np.random.default_rng(0).uniform(1, 2, m.shape[1]) / np.where(sizes > 0, sizes, 1.0)

    def reduced(self, extreme: np.ufunc, values: Vector, empty: float) -> Vector:
        """For each expression, the extreme of `values`, which has an element for each nonzero."""
        result, filled = np.full(len(self), empty), self.lengths > 0
        result[filled] = extreme.reduceat(values, self.matrix.indptr[:-1][filled])
        return result

    def __len__(self) -> int:
        return len(self.constant)

    def __call__(self, point: Vector) -> Vector:
        return self.matrix @ point[: self.matrix.shape[1]] + self.constant

    def __getitem__(self, rows: Indices | Mask | slice) -> Affine:
        return Affine(self.matrix[rows], self.constant[rows])

    def __mul__(self, factor: float | NDArray[Any]) -> Affine:
        m = self.matrix
        each = np.repeat(factor, self.lengths) if np.ndim(factor) else factor
        scaled = sparse.csr_array((m.data * each, m.indices.copy(), m.indptr.copy()), shape=m.shape)
        return Affine(scaled, self.constant * factor)

    def __add__(self, other: Affine) -> Affine:
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        return Affine(self.wide(width) + other.wide(width), self.constant + other.constant)

    def __sub__(self, other: Affine) -> Affine:
        return self + other * -1.0


@dataclass(frozen=True, eq=False)
class Rows:
    """Linear rows: each expression of `body` is AT_MOST, EQUAL to or AT_LEAST zero."""

    body: Affine
    sense: Indices

    def __post_init__(self) -> None:
        freeze(self.sense)

    @staticmethod
    def of(body: Affine, sense: int = AT_LEAST) -> Rows:
        return Rows(body, np.full(len(body), sense, dtype=np.int8))

    @staticmethod
    def stack(*parts: Rows) -> Rows:
        senses = [np.zeros(0, dtype=np.int8), *(part.sense for part in parts)]
        return Rows(Affine.stack(*(part.body for part in parts)), np.concatenate(senses))

    @property
    def rhs(self) -> Vector:
        return 0.0 - self.body.constant

    @property
    def sides(self) -> tuple[Vector, Vector]:
        """The rows as `lower <= matrix @ x <= upper`."""
        rhs = self.rhs
        return np.where(self.sense == AT_MOST, -np.inf, rhs), np.where(self.sense == AT_LEAST, np.inf, rhs)

    def __len__(self) -> int:
        return len(self.sense)

    def __getitem__(self, rows: Indices | Mask | slice) -> Rows:
        return Rows(self.body[rows], self.sense[rows])


@dataclass(frozen=True, eq=False)
class SecondOrder(SecondOrderCones):
    """Consecutive runs of `body` in cones: `a >= |u|`, or if rotated `2ab >= |u|^2` with a, b >= 0.

    The entries a and b are a cone's head, and u is its tail.
    """

    body: Affine
    sizes: Indices
    rotated: Mask

    def __post_init__(self) -> None:
        freeze(self.sizes, self.rotated)

    @staticmethod
    def rotated_triples(body: Affine) -> SecondOrder:
        count = len(body) // 3
        return SecondOrder(body, np.full(count, 3), np.ones(count, dtype=bool))

    @staticmethod
    def stack(*parts: SecondOrder) -> SecondOrder:
        return SecondOrder(
            Affine.stack(*(part.body for part in parts)),
            np.concatenate([np.zeros(0, dtype=int), *(part.sizes for part in parts)]),
            np.concatenate([np.zeros(0, dtype=bool), *(part.rotated for part in parts)]),
        )

    def quadratic_terms(self) -> tuple[Indices, Indices, Indices, Vector]:
        """Cones on plain variables as `v' Q v <= 0`: cone, row, column and value of each entry of Q."""
        assert (self.body.lengths == 1).all() and not self.body.constant.any()
        (column, scale), (owner, place) = self.body.sole_terms(), runs(self.sizes)
        head = self.is_head
        partner = np.arange(len(owner)) + np.where(head & self.rotated[owner], 1 - 2 * place, 0)
        return owner, column, column[partner], np.where(head, -1.0, 1.0) * scale * scale[partner]

    def quadratic_products(self) -> tuple[Indices, Indices, Indices, Vector]:
        """The same, with the two halves of a cross term joined."""
        cone, left, right, value = self.quadratic_terms()
        keep = left <= right
        return cone[keep], left[keep], right[keep], np.where(left == right, value, 2 * value)[keep]

    def select(self, keep: Mask) -> SecondOrder:
        return SecondOrder(self.body[keep[self.owner]], self.sizes[keep], self.rotated[keep])


@dataclass(frozen=True, eq=False)
class Power(PowerCones):
    """Consecutive runs of `body` in power cones: `prod x_i^a_i >= |z|` with x >= 0.

    `weights` has an element for each entry: a_i > 0 for the heads x, which come first and sum to 1 in
    each cone, and 0 for the tail z.
    """

    body: Affine
    sizes: Indices
    weights: Vector

    def __post_init__(self) -> None:
        freeze(self.sizes, self.weights)

    @staticmethod
    def stack(*parts: Power) -> Power:
        return Power(
            Affine.stack(*(part.body for part in parts)),
            np.concatenate([np.zeros(0, dtype=int), *(part.sizes for part in parts)]),
            np.concatenate([np.zeros(0), *(part.weights for part in parts)]),
        )

    def select(self, keep: Mask) -> Power:
        entries = keep[self.owner]
        return Power(self.body[entries], self.sizes[keep], self.weights[entries])


@dataclass(frozen=True, eq=False)
class Exponential(ExponentialCones):
    """Consecutive triples (x, y, z) of `body` in exponential cones."""

    body: Affine
    sizes: Indices

    def select(self, keep: Mask) -> Exponential:
        return Exponential(self.body[np.repeat(keep, 3)], self.sizes[keep])


ConeSet = Exponential | SecondOrder | Power


def informative(rows: Rows) -> Rows:
    """Without the rows that have no variable and hold."""
    value = rows.body.constant
    return rows[(rows.body.lengths > 0) | ((value != 0) & (value * rows.sense <= 0))]


def triples_of(triples: Affine, cones: Indices) -> Affine:
    return triples[(3 * cones[:, None] + np.arange(3)).ravel()]


def plane_rows(triples: Affine, cone: Indices, coefficients: Vector, tidy: bool = False) -> Rows:
    """For each plane, the row `coefficients @ (its cone's entries) >= 0`. With `tidy`, what cancels is 0."""
    where = (3 * cone[:, None] + np.arange(3)).ravel(), np.arange(0, 3 * len(cone) + 1, 3)
    weights = sparse.csr_array((coefficients.ravel(), *where), shape=(len(cone), len(triples)))
    return Rows.of(triples.mixed(weights) if tidy else triples.combined(weights))
