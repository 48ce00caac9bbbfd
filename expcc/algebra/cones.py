"""The cones and rows that atoms ask for, and the value that makes each helper variable tight."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse

from expcc.algebra.forms import CONSTANT, ONE, Form, scaled
from expcc.algebra.problem import batches
from expcc.model import Affine, Indices, Vector, runs

Line = Form  # of variables and helpers, so it is affine. Its terms are in any order, and may repeat.

# The kinds of block. ROWS are at least 0, ZEROS are 0, and INPUTS are only read.
ROWS, ZEROS, INPUTS, EXP, SOC, ROTATED, POWER = range(7)
SAME_EXPONENT = 1e-14  # absolute: a sum of exponents this near its limit is on it, as 1/3 + 1/3 + 1/3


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

    def at(self, place: int) -> Vector:
        return self.values[self.starts + place]

    def total(self, values: Vector) -> Vector:
        return np.add.reduceat(values, self.starts)


# Each formula gives the tight value of a helper from its block, in which the helper itself is still 0.
Formula = Callable[[Inputs], Vector]


def _exp_head(cone: Inputs) -> Vector:
    """x = y exp(z/y); on the face y = 0 it is 0."""
    y, z = cone.at(1), cone.at(2)
    return np.where(y > 0, y * np.exp(z / y), 0.0)


def _exp_tail(cone: Inputs) -> Vector:
    """z = y log(x/y). Near x = y it is taken from x - y, whose constants cancel first."""
    x, y, i = np.maximum(cone.at(0), 0.0), cone.at(1), cone.starts
    d = ((cone.constants[i] - cone.constants[i + 1]) + (cone.rest[i] - cone.rest[i + 1])) / y
    return np.where(y > 0, y * np.where(abs(d) < 0.5, np.log1p(d), np.log(x / y)), 0.0)


def _rotated_head(cone: Inputs) -> Vector:
    """b = u^2 / 2a."""
    return np.where(cone.at(2) == 0, 0.0, cone.at(2) ** 2 / (2 * np.maximum(cone.at(0), 0.0)))


def _rotated_tail(cone: Inputs) -> Vector:
    return np.sqrt(2 * np.maximum(cone.at(0), 0.0) * np.maximum(cone.at(1), 0.0))


def _power_head(cone: Inputs) -> Vector:
    """x_1 = (|z| / prod of the other x_i^a_i)^(1 / a_1)."""
    others = cone.weights.copy()
    others[cone.starts] = 0.0
    tail = cone.total(np.where(cone.weights == 0, abs(cone.values), 0.0))
    log_others = cone.total(np.where(others > 0, others * np.log(np.maximum(cone.values, 0.0)), 0.0))
    return np.where(tail == 0, 0.0, np.exp((np.log(tail) - log_others) / cone.weights[cone.starts]))


def _power_tail(cone: Inputs) -> Vector:
    return np.multiply.reduceat(np.maximum(cone.values, 0.0) ** cone.weights, cone.starts)


def minus(line: Line, *others: Line) -> Line:
    return (*line, *[(column, -value) for other in others for column, value in other])


class ConeList:
    """Blocks of affine entries, as they are emitted. Columns from `width` on are helpers."""

    def __init__(self, width: int, helpers: int) -> None:
        self.width, self.helpers, self.origin = width, helpers, 0
        self.lines: list[Line] = []
        self.blocks: list[tuple[int, int, int]] = []  # kind, size, and the constraint that it comes from
        self.marked: list[int] = []
        self.weights: dict[int, float] = {}  # by entry, for the heads of power cones
        self.formulas: dict[Formula, list[tuple[int, float, int, int, int]]] = {}

    def helper(self) -> Line:
        self.helpers += 1
        return ((self.width + self.helpers - 1, 1.0),)

    def add(self, kind: int, lines: Sequence[Line], weights: Sequence[float] = ()) -> int:
        """Append a block, and return the number of its first entry."""
        start = len(self.lines)
        self.lines += lines
        self.blocks.append((kind, len(lines), self.origin))
        if weights:
            self.weights.update(enumerate(weights, start))
        return start

    def mark(self) -> None:
        """The last block states its constraint. The others of that origin only define helpers."""
        self.marked.append(len(self.blocks) - 1)

    def define(self, output: Line, formula: Formula, start: int, step: int = 1) -> None:
        """`output`, a multiple of one helper, is the formula on the entries `start:here:step`."""
        self.formulas.setdefault(formula, []).append((*output[0], start, len(self.lines), step))

    def exponential(self, lines: Sequence[Line], output: Line) -> None:
        """Add x >= y exp(z/y), and define `output`, which is x or z."""
        self.define(output, _exp_head if output is lines[0] else _exp_tail, self.add(EXP, lines))

    def mean(self, heads: list[tuple[Line, float]], tail: Line, output: Line) -> None:
        """Add prod head^weight >= |tail|, and define `output`, which is the tail or the first head.

        The constant 1 takes the weight that is left. Two equal weights make a rotated cone.
        """
        lines, weights = [line for line, _ in heads], [weight for _, weight in heads]
        if (total := sum(weights)) < 1 - SAME_EXPONENT:
            lines, weights, total = [*lines, ONE], [*weights, 1 - total], 1.0
        if weights == [0.5, 0.5]:
            start = self.add(ROTATED, (scaled(lines[1], 0.5), lines[0], tail))
            self.define(output, _rotated_tail if output is tail else _rotated_head, start)
        else:
            start = self.add(POWER, (*lines, tail), [weight / total for weight in weights])
            self.define(output, _power_tail if output is tail else _power_head, start)

    def quadratic(self, squares: list[tuple[Line, float]], left: Line, right: Line) -> None:
        """Add sum weight * line^2 <= left * right, with both factors at least 0."""
        tails = [scaled(line, math.sqrt(weight)) for line, weight in squares]
        is_one_term = len(left) == len(right) == 1 and left[0][0] == right[0][0]
        if not tails:
            self.add(ROWS, [left, right])
        elif is_one_term and (square := left[0][1] * right[0][1]) > 0:
            self.add(SOC, [scaled(left, math.sqrt(square) / abs(left[0][1])), *tails])
        else:
            self.add(ROTATED, [scaled(left, 0.5), right, *tails])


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
        self.sources = np.full(len(self.kinds), -1)  # the constraint that each block states, if any
        self.sources[cones.marked] = self.origins[cones.marked]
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
        steps = []
        for number, helpers in batches(needs, self._formula):
            read, owner = self._inputs(helpers)
            starts: Indices = np.flatnonzero(np.diff(owner, prepend=-1))
            steps.append((self._formulas[number], helpers, self.entries[read], self.weights[read], starts))
        return steps
