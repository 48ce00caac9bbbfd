"""Variables that stand for an absolute value: two rows hold u >= k |w|, and nothing else holds u up."""

from dataclasses import dataclass

import numpy as np

from expcc import tolerances
from expcc.model import EQUAL, Indices, Mask, Model, Vector
from expcc.runtime.arrays import marked


@dataclass(frozen=True)
class Absolutes:
    """At some optimum, each of `columns` is its `factor` times the absolute value of its `argument`."""

    columns: Indices
    arguments: Indices
    factors: Vector
    rows: Indices  # the two of each


def find_absolutes(model: Model, is_used: Mask, is_curved: Mask) -> Absolutes:
    """Those of a minimisation, but for variables that functions use, and rows that have functions."""
    rows, width = model.rows, model.width
    terms = rows.body.wide(width).tocoo()
    lifts = np.flatnonzero((terms.data * rows.sense[terms.row] > 0) | (rows.sense == EQUAL)[terms.row])
    is_open = ~is_used & ~model.integer & (model.cost >= 0) & (model.lower <= 0)
    is_open &= np.bincount(terms.col[lifts], minlength=width) == 2
    lifts = lifts[is_open[terms.col[lifts]]]
    lifts = lifts[np.argsort(terms.col[lifts], kind="stable")].reshape(-1, 2)
    row = terms.row[lifts]
    is_simple = (rows.body.lengths == 2) & (rows.body.constant == 0) & (rows.sense != EQUAL) & ~is_curved
    lifts, row = lifts[is_simple[row].all(axis=1)], row[is_simple[row].all(axis=1)]
    others = 2 * rows.body.matrix.indptr[row] + 1 - lifts
    argument, slope = terms.col[others], terms.data[others] / terms.data[lifts]
    fits = (argument[:, 0] == argument[:, 1]) & (
        abs(slope.sum(axis=1)) <= tolerances.ROUNDING * abs(slope[:, 0])
    )
    fits &= ~marked(terms.col[lifts[:, 0]], width)[argument[:, 0]]
    return Absolutes(terms.col[lifts[fits, 0]], argument[fits, 0], abs(slope[fits, 0]), row[fits])
