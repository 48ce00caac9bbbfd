"""Linear rows and sets of cones. All rows of a model are one `Affine`, and so are all cones of a kind.

The cones' mathematics is in `cones/`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from expcc.cones.base import Cones
from expcc.cones.exponential import ExponentialCones
from expcc.cones.power import PowerCones
from expcc.cones.second_order import SecondOrderCones
from expcc.cones.semidefinite import SemidefiniteCones
from expcc.model.affine import Affine
from expcc.runtime.arrays import Indices, Mask, Vector, freeze, runs

AT_MOST, EQUAL, AT_LEAST = -1, 0, 1


@dataclass(frozen=True, eq=False)
class Rows:
    """Linear rows: each expression of `body` is AT_MOST, EQUAL to or AT_LEAST zero."""

    body: Affine
    sense: Indices
    sources: Indices | None = None  # the user's constraint that each row states, or -1 for a helper's row

    def __post_init__(self) -> None:
        freeze(self.sense)

    @staticmethod
    def of(body: Affine, sense: int = AT_LEAST) -> Rows:
        return Rows(body, np.full(len(body), sense, dtype=np.int8))

    @staticmethod
    def stack(*parts: Rows) -> Rows:
        senses = [np.zeros(0, dtype=np.int8), *(part.sense for part in parts)]
        rows = Rows(Affine.stack(*(part.body for part in parts)), np.concatenate(senses))
        if all(part.sources is None for part in parts):
            return rows
        sources = [np.full(len(part), -1) if part.sources is None else part.sources for part in parts]
        return replace(rows, sources=np.concatenate(sources))

    @property
    def rhs(self) -> Vector:
        return 0.0 - self.body.constant

    @property
    def sides(self) -> tuple[Vector, Vector]:
        """The rows as `lower <= matrix @ x <= upper`."""
        rhs = self.rhs
        return np.where(self.sense == AT_MOST, -np.inf, rhs), np.where(self.sense == AT_LEAST, np.inf, rhs)

    def excess(self, values: Vector) -> Vector:
        """By how much each row is broken when its expression has this value; at most 0 where it holds."""
        return np.where(self.sense == EQUAL, abs(values), -self.sense * values)

    def informative(self) -> Rows:
        """Without the rows that have no variable and hold."""
        return self[(self.body.lengths > 0) | ~(self.excess(self.body.constant) <= 0)]

    def __len__(self) -> int:
        return len(self.sense)

    def __getitem__(self, rows: Indices | Mask | slice) -> Rows:
        return Rows(self.body[rows], self.sense[rows], None if self.sources is None else self.sources[rows])


@dataclass(frozen=True, eq=False)
class ConeSet(Cones):
    """Consecutive runs of `body`, of these sizes, in cones of one kind."""

    body: Affine
    sizes: Indices

    def __post_init__(self) -> None:
        freeze(*(part for part in vars(self).values() if isinstance(part, np.ndarray)))

    @property
    def face_rows(self) -> Rows:
        """For each entry, the row that holds on its cone's face."""
        return Rows(self.body, self.face_senses)

    def select(self, keep: Mask) -> Self:
        return replace(self, body=self.body[keep[self.owner]], sizes=self.sizes[keep])

    def restricted(self, entries: Mask) -> Self:
        """With these entries alone: all but those of some faces."""
        return self.select(self.any(entries))

    @property
    def pieces(self) -> tuple[ConeSet, Indices]:
        """Cones in which every head rules, and that follow from these; and the cone that each is of."""
        return self, np.arange(len(self))


class Exponential(ExponentialCones, ConeSet):
    """Triples (x, y, z) with `x >= y exp(z/y)`."""


@dataclass(frozen=True, eq=False)
class SecondOrder(SecondOrderCones, ConeSet):
    """Cones `a >= |u|`, or where `rotated`, `2ab >= |u|^2` with a, b >= 0."""

    rotated: Mask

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
        """The entries of Q's upper triangle, as the coefficients of products of two variables."""
        cone, left, right, value = self.quadratic_terms()
        keep = left <= right
        return cone[keep], left[keep], right[keep], np.where(left == right, value, 2 * value)[keep]

    def select(self, keep: Mask) -> SecondOrder:
        return SecondOrder(self.body[keep[self.owner]], self.sizes[keep], self.rotated[keep])


@dataclass(frozen=True, eq=False)
class Power(PowerCones, ConeSet):
    """Cones `prod x_i^a_i >= |z|` with x >= 0. `weights` has a_i for each x_i, and 0 for each entry of z."""

    weights: Vector

    @staticmethod
    def none() -> Power:
        return Power(Affine.stack(), np.zeros(0, dtype=int), np.zeros(0))

    def select(self, keep: Mask) -> Power:
        entries = keep[self.owner]
        return Power(self.body[entries], self.sizes[keep], self.weights[entries])


@dataclass(frozen=True, eq=False)
class Semidefinite(SemidefiniteCones, ConeSet):
    """Lower triangles of semidefinite matrices. One that `is_variable` was stated as a variable."""

    is_variable: Mask

    @staticmethod
    def none() -> Semidefinite:
        return _NO_MATRICES

    def select(self, keep: Mask) -> Semidefinite:
        return Semidefinite(self.body[keep[self.owner]], self.sizes[keep], self.is_variable[keep])

    def restricted(self, entries: Mask) -> Semidefinite:
        sizes = self.sums(entries).astype(int)
        return Semidefinite(self.body[entries], sizes[sizes > 0], np.zeros((sizes > 0).sum(), dtype=bool))

    @cached_property
    def pieces(self) -> tuple[SecondOrder, Indices]:
        """The 2 x 2 minors."""
        tails, (first, second) = np.flatnonzero(~self.is_head), self.limiting
        triples = self.body[np.column_stack([first[tails], second[tails], tails]).ravel()]
        return SecondOrder.rotated_triples(triples * np.tile([1.0, 0.5, 1.0], len(tails))), self.owner[tails]


_NO_MATRICES = Semidefinite(Affine.stack(), np.zeros(0, dtype=int), np.zeros(0, dtype=bool))


def triples_of(triples: Affine, cones: Indices) -> Affine:
    """The entries of these cones."""
    return triples[(3 * cones[:, None] + np.arange(3)).ravel()]


def plane_rows(triples: Affine, cone: Indices, coefficients: Vector, tidy: bool = False) -> Rows:
    """For each plane, the row `coefficients @ (its cone's entries) >= 0`. With `tidy`, what cancels is 0."""
    where = (3 * cone[:, None] + np.arange(3)).ravel(), np.arange(0, 3 * len(cone) + 1, 3)
    weights = sparse.csr_array((coefficients.ravel(), *where), shape=(len(cone), len(triples)))
    return Rows.of(triples.mixed(weights) if tidy else triples.combined(weights))
