"""Huber's loss and its one-sided kin: a square whose argument has a slack, which is paid for by the unit.

The least of w (a + k s)^2 + p |s| over s is w a^2 up to |a| = p / (2 w |k|), and its tangent from there on.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from expcc.analysis.absolutes import find_absolutes
from expcc.analysis.log_sum_exps import occurrences
from expcc.model import AT_MOST, Affine, Indices, Mask, Model, Rows, Vector
from expcc.runtime.arrays import marked


@dataclass(frozen=True, eq=False)
class Slacks:
    """The variables and functions that go, and the limits that they put on each argument."""

    columns: Indices
    rows: Indices
    limits: tuple[Vector, Vector]
    arguments: Affine
    rises: Affine  # the variables, from how far each argument is raised ...
    falls: Affine  # ... or lowered

    def filled(self, point: Vector) -> Vector:
        """The point, which has these variables at 0, with their best values."""
        at = self.arguments(point)
        move = np.clip(at, *self.limits) - at
        return point + self.rises(np.maximum(move, 0.0)) + self.falls(np.maximum(-move, 0.0))


def find_slacks(
    model: Model, rows: Rows, is_curved: Mask, arguments: Affine, weights: sparse.csr_array
) -> Slacks:
    """The slacks of squares that have these weights in `rows`: the objective, and then the rows."""
    bare, sense, functions = replace(model, rows=rows[1:]), rows.sense, rows.body
    width, uses = model.width, occurrences(model, *model.bodies[1:])
    absolutes = find_absolutes(
        replace(bare, cost=functions[:1].wide(width).toarray()[0]), uses > 0, is_curved[1:]
    )
    own_rows, is_absolute = 1 + absolutes.rows, marked(absolutes.arguments, width)
    payer, factor, pairs = np.arange(width), np.ones(width), np.zeros((width, 2), dtype=int)
    payer[absolutes.arguments], factor[absolutes.arguments] = absolutes.columns, absolutes.factors
    pairs[absolutes.arguments] = own_rows

    # A slack stands in one square and in one function: itself if it is at least 0, or else by its size.
    paid = functions.wide(width).tocoo()
    place, price, counts = np.zeros(width, dtype=int), np.zeros(width), np.bincount(paid.col, minlength=width)
    is_price = ~marked(own_rows.ravel(), len(functions))[paid.row] & (sense == AT_MOST)[paid.row]
    place[paid.col[is_price]], price[paid.col[is_price]] = paid.row[is_price], paid.data[is_price]
    is_open = ~model.integer & (model.upper == np.inf)
    is_free = (model.lower == -np.inf) & (counts == 2) & (counts[payer] == 3) & is_open[payer]
    is_slack = is_open & (uses == 1) & (price[payer] > 0)
    is_slack &= np.where(is_absolute, is_free, (model.lower == 0) & (counts == 1))

    terms, weighed = arguments.wide(width).tocoo(), weights.tocoo()
    function, weight = np.full(len(arguments), -1), np.zeros(len(arguments))
    is_once = np.bincount(weighed.col, minlength=len(arguments))[weighed.col] == 1
    function[weighed.col[is_once]], weight[weighed.col[is_once]] = weighed.row[is_once], weighed.data[is_once]
    is_found = is_slack[terms.col] & (place[payer[terms.col]] == function[terms.row])
    helps = [is_found & (is_absolute[terms.col] | (terms.data * way > 0)) for way in (1.0, -1.0)]
    is_plain = np.max([np.bincount(terms.row, each, len(arguments)) for each in helps], axis=0) == 1

    limits, moves = [], []
    for way, each in zip((1.0, -1.0), helps, strict=True):
        square, slack, k = (part[each & is_plain[terms.row]] for part in (terms.row, terms.col, terms.data))
        limits.append(np.full(len(arguments), -way * np.inf))
        limits[-1][square] = -way * price[payer[slack]] * factor[slack] / (2 * weight[square] * abs(k))
        sizes = np.append(way / k, is_absolute[slack] * factor[slack] / abs(k))
        where = np.append(slack, payer[slack]), np.tile(square, 2)
        moves.append(Affine(sparse.csr_array((sizes, where), shape=(width, len(arguments))), np.zeros(width)))
    slack = terms.col[is_found & is_plain[terms.row]]
    gone = pairs[slack[is_absolute[slack]]].ravel()
    return Slacks(np.append(slack, payer[slack]), gone, (limits[0], limits[1]), arguments, *moves)
