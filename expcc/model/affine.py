"""A vector of affine expressions, as one sparse matrix, so that each operation acts on all at once."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from expcc import tolerances
from expcc.runtime.arrays import Indices, Mask, Vector, freeze


@dataclass(frozen=True, eq=False)
class Affine:
    """The vector of expressions `matrix @ x + constant`. Missing last columns are zero."""

    matrix: sparse.csr_array
    constant: Vector

    def __post_init__(self) -> None:
        matrix = self.matrix
        if matrix.data.flags.writeable:
            matrix.sum_duplicates()
            if not matrix.data.all():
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
            return filled[0] if filled else _NONE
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
        if m.shape[1] == width:
            return m
        return sparse.csr_array((m.data, m.indices, m.indptr), shape=(len(self), width))

    @property
    def lengths(self) -> Indices:
        return np.diff(self.matrix.indptr)

    @property
    def linear(self) -> Affine:
        """The expressions without their constants."""
        return Affine(self.matrix, np.zeros(len(self)))

    def sole_terms(self) -> tuple[Indices, Vector]:
        """Column and coefficient of each one-variable expression; 0 and 0.0 for the others."""
        sole = self.lengths == 1
        column, value = np.zeros(len(self), dtype=int), np.zeros(len(self))
        first = self.matrix.indptr[:-1][sole]
        column[sole], value[sole] = self.matrix.indices[first], self.matrix.data[first]
        return column, value

    def plain_columns(self) -> Indices:
        """The variable of each expression that is a multiple of one; -1 for the others."""
        column, value = self.sole_terms()
        return np.where((value != 0) & (self.constant == 0), column, -1)

    def combined(self, weights: sparse.csr_array) -> Affine:
        """A weighted sum of the expressions for each row of `weights`."""
        return Affine((weights @ self.matrix).tocsr(), weights @ self.constant)

    def mixed(self, weights: sparse.csr_array, rounding: float = tolerances.ROUNDING) -> Affine:
        """Weighted sums of the expressions, in which what cancels to within rounding is exactly 0."""
        exact = self.combined(weights)
        sizes = Affine(self._sizes, abs(self.constant)).combined(abs(weights))
        is_left = abs(exact.matrix) > rounding * sizes.matrix
        constant = exact.constant * (abs(exact.constant) > rounding * sizes.constant)
        return Affine(exact.matrix.multiply(is_left).tocsr(), constant + 0.0)

    def plus(self, weights: sparse.sparray, others: Affine) -> Affine:
        """`self + weights @ others`, in which what cancels to within rounding is exactly 0."""
        both = sparse.hstack([sparse.eye_array(len(self)), weights], format="csr")
        return Affine.stack(self, others).mixed(both)

    def with_coefficients(self, values: Vector, constant: Vector) -> Affine:
        """Expressions of the same variables, with one of `values` for each nonzero."""
        m = copy(self.matrix)  # on a small model, the checks of scipy's constructor are most of the time
        m.data, m.indices, m.indptr = values, m.indices.copy(), m.indptr.copy()
        return Affine(m, constant)

    def holding(self, is_held: Mask, values: Vector | float) -> Affine:
        """With some terms made constant. Each nonzero has a flag, and a value for its variable."""
        data = self.matrix.data
        constant = self.constant + self.sums(data * np.where(is_held, values, 0.0))
        return self.with_coefficients(np.where(is_held, 0.0, data), constant)

    def in_units(self, columns: Vector) -> Affine:
        """The same expressions, of variables that are 1/`columns` times these."""
        return self.with_coefficients(self.matrix.data * columns[self.matrix.indices], self.constant)

    def only(self, columns: Mask) -> Affine:
        """Without the terms of the other variables."""
        return self.in_units(columns.astype(float))

    def has(self, columns: Mask) -> Mask:
        """Which expressions have any of these variables."""
        return self.leverage(columns.astype(float)) > 0

    @cached_property
    def _sizes(self) -> sparse.csr_array:
        sizes = copy(self.matrix)
        sizes.data = abs(sizes.data)
        return sizes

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

    def sums(self, values: Vector) -> Vector:
        """For each expression, the sum of `values`, which has an element for each nonzero."""
        return self.reduced(np.add, values, 0.0)

    def __len__(self) -> int:
        return len(self.constant)

    def __call__(self, point: Vector) -> Vector:
        return self.matrix @ point[: self.matrix.shape[1]] + self.constant

    def __getitem__(self, rows: Indices | Mask | slice) -> Affine:
        if isinstance(rows, np.ndarray) and rows.dtype == bool and len(rows) == len(self) and rows.all():
            return self
        return Affine(self.matrix[rows], self.constant[rows])

    def __mul__(self, factor: float | NDArray[Any]) -> Affine:
        each = np.repeat(factor, self.lengths) if np.ndim(factor) else factor
        return self.with_coefficients(self.matrix.data * each, self.constant * factor)

    def __add__(self, other: Affine | NDArray[Any] | float) -> Affine:
        if not isinstance(other, Affine):
            return Affine(self.matrix, self.constant + other)
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        return Affine(self.wide(width) + other.wide(width), self.constant + other.constant)

    def __sub__(self, other: Affine | NDArray[Any] | float) -> Affine:
        return self + other * -1.0


_NONE = Affine.constants([])
