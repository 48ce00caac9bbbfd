"""Structure that decides how a model is best solved."""

import numpy as np

from expcc.analysis.lattices import binaries
from expcc.model import EQUAL, Model, Rows, Vector

_DENSE_ROW, _DENSE_COLUMN = 15, 8  # the integers that make a row long, and the long rows for each integer
FEWEST_INTEGERS = 8  # with fewer, any MILP solver has next to no tree


def needs_a_tree(model: Model) -> bool:
    """Whether the integers are so many that work on the search could pay."""
    return bool(model.integer.sum() >= FEWEST_INTEGERS)


def is_dense(model: Model) -> bool:
    """Whether many long rows hold the same integers, as in a multidimensional knapsack.

    A solver's own cuts barely move such a bound, so it does better to spend its time on nodes.
    """
    counts = _integer_counts(model)
    return bool(counts[counts >= _DENSE_ROW].sum() >= _DENSE_COLUMN * max(1, model.integer.sum()))


def integer_rows(model: Model) -> Rows:
    """The rows that have no continuous variable."""
    return model.rows[~model.rows.body.has(~model.integer)]


def share_on(model: Model) -> float | None:
    """About what share of the binaries a budget lets differ from the rest; None if they have no budget."""
    body = integer_rows(model).body
    body = body[(2 * body.lengths > binaries(model).sum()) & (body.constant != 0)]
    shares = np.minimum(abs(body.constant) / body.sums(abs(body.matrix.data)), 1.0)
    return float(np.minimum(shares, 1 - shares).min()) if len(shares) else None


def only_switch(model: Model) -> bool:
    """Whether most integers are switches, and all have no cost, are in no cone and in no other mixed row."""
    if 2 * np.isfinite(switch_needs(model, np.zeros(model.width))).sum() <= model.integer.sum():
        return False
    counts = _integer_counts(model)
    is_mixed = (counts < model.rows.body.lengths) & (counts > np.where(model.rows.sense == EQUAL, 0, 1))
    return not (is_mixed.any() or model.cost[model.integer].any() or model.exp.has(model.integer).any())


def switch_needs(model: Model, point: Vector) -> Vector:
    """How far on each switch must be for the point's continuous values; nan for other variables.

    A switch is a binary that is the only integer of a big-M row, and loosens that row when on.
    """
    rows = model.rows
    rows = rows[(_integer_counts(model) == 1) & (rows.body.lengths > 1) & (rows.sense != EQUAL)]
    body = rows.body * rows.sense
    rest, entries = body(np.where(model.integer, 0.0, point)), body.wide(model.width).tocoo()
    links = binaries(model)[entries.col] & (entries.data > 0)
    needs = np.full(model.width, np.nan)
    np.fmax.at(needs, entries.col[links], np.maximum(0.0, -rest[entries.row[links]] / entries.data[links]))
    return needs


def _integer_counts(model: Model) -> Vector:
    return (model.rows.body.wide(model.width) != 0) @ model.integer.astype(float)
