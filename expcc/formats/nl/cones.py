"""The cones and rows that atoms ask for, and the value that makes each helper variable tight."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import chain

import numpy as np
from scipy import sparse

from expcc.algebra.atoms.exponential import log_sum_exps
from expcc.formats.nl.algebra import CONSTANT
from expcc.formats.nl.graph import layers
from expcc.model import Affine, Indices, Vector, runs

Line = Sequence[tuple[int, float]]  # an affine expression: (column, coefficient), with column -1 for 1

# The kinds of block. ROWS holds expressions that are at least 0.
ROWS, EXP, SOC, ROTATED, POWER = range(5)


@dataclass(frozen=True)
class Inputs:
    """The entries from which some helpers follow: a run for each helper, with the entries' weights."""

    constants: Vector
    rest: Vector  # what the variables add, which may be too small to show in the sum
    weights: Vector
    starts: Indices

    @cached_property
    def values(self) -> Vector:
        return self.constants + self.rest

    def difference(self, first: int, second: int) -> Vector:
        i, j = self.starts + first, self.starts + second
        return (self.constants[i] - self.constants[j]) + (self.rest[i] - self.rest[j])

    def at(self, place: int) -> Vector:
        return self.values[self.starts + place]

    def total(self, values: Vector) -> Vector:
        return np.add.reduceat(values, self.starts)


# Each formula gives the tight value of a helper from its block, in which the helper itself is still 0.
Formula = Callable[[Inputs], Vector]


def exp_head(cone: Inputs) -> Vector:
    """x = y exp(z/y); on the face y = 0 it is 0."""
    y, z = cone.at(1), cone.at(2)
    return np.where(y > 0, y * np.exp(z / y), 0.0)


def exp_tail(cone: Inputs) -> Vector:
    """z = y log(x/y)."""
    x, y = np.maximum(cone.at(0), 0.0), cone.at(1)
    d = cone.difference(0, 1) / y
    return np.where(y > 0, y * np.where(abs(d) < 0.5, np.log1p(d), np.log(x / y)), 0.0)


def norm_head(cone: Inputs) -> Vector:
    return np.sqrt(cone.total(cone.values**2))


def rotated_head(cone: Inputs) -> Vector:
    """b = u^2 / 2a."""
    return np.where(cone.at(2) == 0, 0.0, cone.at(2) ** 2 / (2 * np.maximum(cone.at(0), 0.0)))


def rotated_tail(cone: Inputs) -> Vector:
    return np.sqrt(2 * np.maximum(cone.at(0), 0.0) * np.maximum(cone.at(1), 0.0))


def power_head(cone: Inputs) -> Vector:
    """x_1 = (|z| / prod of the other x_i^a_i)^(1 / a_1)."""
    others = cone.weights.copy()
    others[cone.starts] = 0.0
    tail = cone.total(np.where(cone.weights == 0, abs(cone.values), 0.0))
    log_others = cone.total(np.where(others > 0, others * np.log(np.maximum(cone.values, 0.0)), 0.0))
    return np.where(tail == 0, 0.0, np.exp((np.log(tail) - log_others) / cone.weights[cone.starts]))


def power_tail(cone: Inputs) -> Vector:
    return np.multiply.reduceat(np.maximum(cone.values, 0.0) ** cone.weights, cone.starts)


def largest(rows: Inputs) -> Vector:
    """The least t with every t - u_i >= 0."""
    return np.maximum.reduceat(-rows.values, rows.starts)


def log_sum_exp(tails: Inputs) -> Vector:
    return log_sum_exps(tails.values, tails.starts)


@cache
def p_norm(order: float) -> Formula:
    return partial(_p_norm, order)


def _p_norm(order: float, tails: Inputs) -> Vector:
    return tails.total(abs(tails.values) ** order) ** (1 / order)


class ConeList:
    """Blocks of affine entries, as they are emitted. Columns from `width` on are helpers."""

    def __init__(self, width: int) -> None:
        self.width, self.helpers, self.origin = width, 0, 0
        self.lines: list[Line] = []
        self.blocks: list[tuple[int, int, int]] = []  # kind, size, and the constraint that it comes from
        self.weights: dict[int, float] = {}  # by entry, for the heads of power cones
        self.formulas: dict[Formula, list[tuple[int, float, int, int, int]]] = {}

    def helper(self) -> int:
        self.helpers += 1
        return self.width + self.helpers - 1

    def add(self, kind: int, lines: Sequence[Line], weights: Sequence[float] = ()) -> int:
        """Append a block, and return the number of its first entry."""
        start = len(self.lines)
        self.lines += lines
        self.blocks.append((kind, len(lines), self.origin))
        if weights:
            self.weights.update(enumerate(weights, start))
        return start

    def define(self, output: Line, formula: Formula, start: int, step: int = 1) -> None:
        """`output`, a multiple of one helper, is the formula on the entries `start:here:step`."""
        self.formulas.setdefault(formula, []).append((*output[0], start, len(self.lines), step))


def as_affine(lines: Sequence[Line], width: int) -> Affine:
    sizes = np.fromiter(map(len, lines), dtype=np.int64, count=len(lines))
    flat = np.fromiter(chain.from_iterable(chain.from_iterable(lines)), dtype=float, count=2 * sizes.sum())
    rows, columns, values = runs(sizes)[0].astype(np.int32), flat[::2].astype(np.int32), flat[1::2]
    fixed = columns == CONSTANT
    matrix = sparse.csr_array((values[~fixed], (rows[~fixed], columns[~fixed])), shape=(len(lines), width))
    return Affine(matrix, np.bincount(rows[fixed], values[fixed], len(lines)).astype(float))


class Helpers:
    """The finished list as arrays. It extends a point by the value of each helper's expression."""

    def __init__(self, cones: ConeList) -> None:
        self.original, self.width = cones.width, cones.width + cones.helpers
        self.entries = as_affine(cones.lines, self.width)
        self.kinds, self.sizes, self.origins = np.array(cones.blocks, dtype=int).reshape(-1, 3).T
        self.weights = np.zeros(len(self.entries))
        self.weights[list(cones.weights)] = list(cones.weights.values())
        self._formulas = list(cones.formulas)
        self._formula = np.zeros(cones.helpers, dtype=int)
        self._slices = np.zeros((cones.helpers, 3), dtype=int)
        self._factor = np.ones(cones.helpers)
        for number, uses in enumerate(cones.formulas.values()):
            table = np.array(uses)
            i = table[:, 0].astype(int) - self.original
            self._formula[i], self._factor[i], self._slices[i] = number, table[:, 1], table[:, 2:]

    def complete(self, values: Vector) -> Vector:
        point = np.append(values, np.zeros(self.width - self.original))
        with np.errstate(all="ignore"):
            for formula, helpers, entries, weights, starts in self._steps:
                tight = formula(Inputs(entries.constant, entries.matrix @ point, weights, starts))
                point[self.original + helpers] = tight / self._factor[helpers]
        return point

    def _inputs(self, helpers: Indices) -> tuple[Indices, Indices]:
        """The entries that these helpers' formulas read, and whose each is."""
        start, end, step = self._slices[helpers].T
        owner, place = runs((end - start + step - 1) // step)
        return start[owner] + place * step[owner], owner

    @cached_property
    def _steps(self) -> list[tuple[Formula, Indices, Affine, Vector, Indices]]:
        """Groups of helpers with one formula, inner expressions first."""
        count = self.width - self.original
        read, owner = self._inputs(np.arange(count))
        found = self.entries.matrix[read][:, self.original :].tocoo()
        user, used = owner[found.row], found.col
        keep = user != used
        needs = sparse.csr_array((np.ones(keep.sum()), (user[keep], used[keep])), shape=(count, count))
        steps: list[tuple[Formula, Indices, Affine, Vector, Indices]] = []
        for layer in layers(needs):
            for number in np.unique(self._formula[layer]):
                helpers = layer[self._formula[layer] == number]
                read, owner = self._inputs(helpers)
                starts = np.flatnonzero(np.diff(owner, prepend=-1))
                steps.append(
                    (self._formulas[number], helpers, self.entries[read], self.weights[read], starts)
                )
        return steps
