"""Binaries that switch continuous variables off, through big-M rows.

A *literal* is a binary with one of its values: 2j + v stands for x_j = v.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.analysis.bounds import Box
from expcc.analysis.lattices import binaries
from expcc.model import EQUAL, Affine, Indices, Model, Vector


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

    @staticmethod
    def of(model: Model, box: Box) -> "Switches":
        """Each term of a big-M row must make up what the others cannot, at their largest."""
        rows = big_m_rows(model)
        terms = rows.rest.matrix.tocoo()
        largest = terms.data * box.corner(rows.rest, is_greatest=True)
        is_open, is_alone = np.isinf(largest), (rows.rest.lengths == 1)[terms.row]
        largest = np.where(is_open | is_alone, 0.0, largest)
        total, sizes, opened = (
            np.bincount(terms.row, values, len(rows.rows))[terms.row]
            for values in (largest, abs(largest), is_open)
        )
        bound = -(rows.tight[terms.row] + total - largest + tolerances.ROUNDING * sizes) / terms.data
        usable, keys = opened == is_open, rows.literal[terms.row] * model.width + terms.col
        keys, place = np.unique(keys[usable], return_inverse=True)
        lower, upper = box.lower[keys % model.width], box.upper[keys % model.width]
        is_lower, bound = terms.data[usable] > 0, bound[usable]
        np.maximum.at(lower, place[is_lower], bound[is_lower])
        np.minimum.at(upper, place[~is_lower], bound[~is_lower])
        return Switches(box, keys, lower, upper)

    def least_terms(self, body: Affine, literals: Indices) -> Vector:
        """The least value of each nonzero's term, where its expression's literal holds."""
        column, coefficient = body.matrix.indices, body.matrix.data
        bound = self.box.corner(body, is_greatest=False)
        if len(self.keys):
            keys = np.repeat(literals, body.lengths) * len(self.box.lower) + column
            place = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
            implied = np.where(coefficient > 0, self.lower[place], self.upper[place])
            bound = np.where(self.keys[place] == keys, implied, bound)
        return coefficient * bound

    def fixing(self, body: Affine) -> tuple[Indices, Indices, Vector]:
        """The expressions whose variables one literal all fixes; that literal; and their value there."""
        size = np.minimum(abs(self.lower), abs(self.upper))
        with np.errstate(invalid="ignore"):
            is_fixed = (abs(self.upper - self.lower) <= tolerances.ROUNDING * size) & np.isfinite(self.lower)
        width = len(self.box.lower)
        literal, column = np.divmod(self.keys[is_fixed], width)
        fixes = sparse.csr_array((np.ones(len(column)), (column, literal)), shape=(width, 2 * width))
        counts = ((body.wide(width) != 0).astype(float) @ fixes).tocoo()
        is_all = counts.data == body.lengths[counts.row]
        which, first = np.unique(counts.row[is_all], return_index=True)
        literals, body = counts.col[is_all][first].astype(np.int64), body[which]
        terms = self.least_terms(body, literals)
        value = body.sums(terms) + body.constant
        is_zero = abs(value) <= tolerances.ROUNDING * body.sums(abs(terms))
        return which, literals, np.where(is_zero, 0.0, value)
