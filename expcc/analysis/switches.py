"""Binaries that switch other variables off, through big-M rows or through a chain of rows.

A *literal* is a binary with one of its values: 2j + v stands for x_j = v.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.analysis.bounds import Box, is_resolved, round_integer_bounds
from expcc.analysis.lattices import binaries
from expcc.model import AT_LEAST, AT_MOST, EQUAL, Affine, Indices, Model, Vector
from expcc.runtime.arrays import runs, summing

NO_LITERAL = -1
_LONGEST_CHAIN = 4  # rows from a binary to what it holds: a link, an alias, an absolute value, and one more
_WORK_FLOOR, _WORK_PER_NONZERO = 30_000, 2  # nonzeros visited for each link; the shortest rows go first
_FIXED_WIDTH = 1e-13  # of their size: bounds that differ by the rounding of such a chain fix a variable
_PROGRESS = 1e-3  # of a bound: a smaller move is not passed on


def indicators(literals: Indices) -> Affine:
    """Expressions that are 1 where each literal holds, and else 0."""
    value = literals % 2
    return Affine.variables(literals // 2) * (2.0 * value - 1) + (1.0 - value)


@dataclass(frozen=True)
class BigMRows:
    """Inequalities with one binary: `rest + tight >= 0` where `literal` holds, else `rest + loose >= 0`."""

    rows: Indices
    literal: Indices
    rest: Affine  # with no constant
    tight: Vector
    loose: Vector


def big_m_rows(model: Model) -> BigMRows:
    rows, is_binary = model.rows, binaries(model)
    column, coefficient = rows.body.only(is_binary).sole_terms()
    chosen = np.flatnonzero((coefficient != 0) & (rows.sense != EQUAL) & (rows.body.lengths > 1))
    body, coefficient = rows.body[chosen] * rows.sense[chosen], (coefficient * rows.sense)[chosen]
    at_one = body.constant + coefficient
    at_one[abs(at_one) <= tolerances.ROUNDING * abs(coefficient)] = 0.0
    tight, loose = np.minimum(body.constant, at_one), np.maximum(body.constant, at_one)
    literal = 2 * column[chosen] + (coefficient < 0)
    return BigMRows(chosen, literal, body.only(~is_binary).linear, tight, loose)


@dataclass(frozen=True)
class Switches:
    """The bounds that literals imply, within the box. `keys` are literal x width + column, sorted."""

    box: Box
    keys: Indices
    lower: Vector
    upper: Vector
    depth: Indices  # the rows between the literal and the bound; 0 for the binary itself

    @staticmethod
    def of(model: Model, box: Box) -> "Switches":
        """Probing: bound propagation from each literal, for all literals at once."""
        rows, width = model.rows, model.width
        body = Affine.stack(rows.body[rows.sense != AT_MOST], rows.body[rows.sense != AT_LEAST] * -1.0)
        free = np.flatnonzero(binaries(model) & (box.lower < box.upper))
        literals = (2 * free[:, None].astype(np.int64) + np.arange(2)).ravel()
        value = 1.0 * (literals % 2)
        known = Switches(box, literals * width + literals // 2, value, value, 0 * literals)
        before = Switches(box, literals[:0], value[:0], value[:0], literals[:0])
        for depth in range(1, _LONGEST_CHAIN + 1):
            literal, row = known._affected(body, before)
            if not len(row):
                break
            before, known = known, known._tightened(body[row], literal, model, depth)
        return known

    def bounds(self, keys: Indices) -> tuple[Vector, Vector]:
        column = keys % len(self.box.lower)
        lower, upper = self.box.lower[column], self.box.upper[column]
        if len(self.keys):
            place = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
            is_known = self.keys[place] == keys
            lower[is_known], upper[is_known] = self.lower[place[is_known]], self.upper[place[is_known]]
        return lower, upper

    def _affected(self, body: Affine, before: "Switches") -> tuple[Indices, Indices]:
        """The pairs of a literal and a row, `body >= 0`, that has lost room by the latest bounds."""
        width, (lower, upper) = len(self.box.lower), before.bounds(self.keys)
        literal, column = np.divmod(self.keys, width)
        with np.errstate(invalid="ignore"):
            has_risen = self.lower - lower > _PROGRESS * abs(self.lower)
            has_fallen = upper - self.upper > _PROGRESS * abs(self.upper)
        m = body.matrix
        signed = sparse.csr_array((m.data, 2 * m.indices + (m.data > 0), m.indptr), (len(body), 2 * width))
        uses, most = signed.tocsc(), _WORK_FLOOR + _WORK_PER_NONZERO * m.nnz
        moves = np.append(2 * column[has_risen], 2 * column[has_fallen] + 1)
        literal, counts = np.append(literal[has_risen], literal[has_fallen]), np.diff(uses.indptr)[moves]
        owner, place = runs(counts * (np.cumsum(counts) <= most))
        pairs = np.unique(literal[owner] * len(body) + uses.indices[uses.indptr[moves[owner]] + place])
        literal, row = np.divmod(pairs, max(len(body), 1))
        lengths = body.lengths[row]
        work = lengths * np.bincount(row, minlength=len(body))[row]  # of the row, for all of its literals
        order = np.argsort(work, kind="stable")
        order = order[np.cumsum(lengths[order]) <= most]
        return literal[order], row[order]

    def _tightened(self, body: Affine, literals: Indices, model: Model, depth: int) -> "Switches":
        """Each term of `body >= 0` must make up what the others cannot, at their largest."""
        keys = np.repeat(literals, body.lengths) * model.width + body.matrix.indices
        lower, upper = self.bounds(keys)
        is_held, rounding = lower == upper, tolerances.ROUNDING * abs(body.constant)
        body = body.holding(is_held, lower)
        is_cancelled = abs(body.constant) <= rounding
        constant = body.constant * ~is_cancelled
        keys, lower, upper = (values[~is_held] for values in (keys, lower, upper))
        (row, _), data = runs(body.lengths), body.matrix.data
        largest = data * np.where(data > 0, upper, lower)
        is_open = np.isinf(largest)
        largest[is_open] = 0.0
        total, sizes, opened, count = (
            body.sums(1.0 * values)[row] for values in (largest, abs(largest), is_open, largest != 0)
        )
        is_alone = count == (largest != 0)  # then nothing is added up, and nothing is rounded
        room = constant[row] + np.where(is_alone, 0.0, total - largest)
        error = tolerances.ROUNDING * sizes * ~is_alone + (rounding * is_cancelled)[row]
        is_none = (abs(room) <= error) & is_resolved(data, lower, upper, error)
        bound = -np.where(is_none, 0.0, room + error) / data + 0.0

        is_new = (opened == is_open) & np.where(data > 0, bound > lower, bound < upper)
        is_lower, bound = data[is_new] > 0, bound[is_new]
        keys, place = np.unique(np.append(keys[is_new], self.keys), return_inverse=True)
        (lower, upper), new, old = self.bounds(keys), place[: len(bound)], place[len(bound) :]
        np.maximum.at(lower, new[is_lower], bound[is_lower])
        np.minimum.at(upper, new[~is_lower], bound[~is_lower])
        round_integer_bounds(lower, upper, model.integer[keys % model.width])
        depths = np.full(len(keys), depth)
        depths[old] = self.depth
        return Switches(self.box, keys, lower, upper, depths)

    def least_terms(self, body: Affine, literals: Indices) -> Vector:
        """The least value of each nonzero's term, where its expression's literal holds."""
        keys = np.repeat(literals, body.lengths).astype(np.int64) * len(self.box.lower) + body.matrix.indices
        return body.matrix.data * np.where(body.matrix.data > 0, *self.bounds(keys))

    @cached_property
    def _fixes(self) -> sparse.csr_array:
        """For each column, the literals that fix it. Each entry is 1, and a little more for a chain."""
        size, width = np.minimum(abs(self.lower), abs(self.upper)), len(self.box.lower)
        with np.errstate(invalid="ignore"):
            is_fixed = (abs(self.upper - self.lower) <= _FIXED_WIDTH * size) & np.isfinite(self.lower)
        literal, column = np.divmod(self.keys[is_fixed], width)
        weights = 1 + self.depth[is_fixed] / (2.0 * _LONGEST_CHAIN * width)
        return sparse.csr_array((weights, (column, literal)), shape=(width, 2 * width))

    def fixing(self, body: Affine, owner: Indices | None = None) -> tuple[Indices, Vector]:
        """For each expression, a literal that fixes all of its variables, or NO_LITERAL; and its value there.

        The expressions of one `owner` get one literal, or none. Of several, the nearest is taken: the others
        mostly imply it, and so hold less often.
        """
        owner = np.arange(len(body)) if owner is None else owner
        count, width = int(owner.max(initial=-1)) + 1, len(self.box.lower)
        needed = (summing(owner, count) @ abs(body.wide(width)) != 0).astype(float)
        met = (needed @ self._fixes).tocoo()
        found = np.flatnonzero(met.data >= np.diff(needed.indptr)[met.row])
        found = found[np.lexsort((met.col[found], met.data[found]))][::-1]
        literals = np.full(count, NO_LITERAL, dtype=np.int64)
        literals[met.row[found]] = met.col[found]
        is_fixed, value = literals[owner] != NO_LITERAL, np.full(len(body), np.nan)
        terms = self.least_terms(body := body[is_fixed], literals[owner][is_fixed])
        total = body.sums(terms) + body.constant
        value[is_fixed] = np.where(abs(total) <= _FIXED_WIDTH * body.sums(abs(terms)), 0.0, total)
        return literals[owner], value
