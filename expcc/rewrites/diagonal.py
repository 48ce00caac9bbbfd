"""A dense sum of squares gives up a square for each switched variable, which then takes its perspective.

With x* the least point, |A x + c|^2 = |R (x - x*)|^2 + sum d (x - x*)^2 + |A x* + c|^2, where R'R = A'A - D.
The rows of R are its principal axes: few of them carry most of the sum, and so few cuts are needed.

The sum may be one cone. Or each of its cones has a *value*, a variable that the objective or one row sums.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.analysis.curves import free_variables
from expcc.analysis.diagonal import LARGEST_ORDER, own_squares, stated_squares
from expcc.analysis.log_sum_exps import occurrences
from expcc.analysis.shape import share_on
from expcc.analysis.switches import NO_LITERAL, Switches
from expcc.model import Affine, Indices, Mask, Model, SecondOrder, Vector
from expcc.rewrites.base import Rewrite
from expcc.rewrites.perspective import as_sums_of_squares, constant_heads
from expcc.runtime.arrays import marked

_FEWEST_SWITCHED = 3  # with fewer, branching settles them sooner than a tighter cone would
_MOST_SPLIT, _MOST_ENTRIES = 20, 5_000_000  # sums, the longest first, and of each one's dense matrix
_LOOSE_BUDGET = 0.25  # of the binaries: if more may be on for free, most that matter are 1, and gain nothing
_LEAST_SHARE = 0.02  # of the diagonal, on average: a smaller gain is not worth twice the terms
_LEAST_GAIN = 1.25  # times the squares that the model states itself, as a factor model does
_MOST_FILL = 3.0  # times the tail's nonzeros: a sparse sum, such as one of differences, is not made dense


def with_diagonals(model: Model, view: Model, switches: Switches, first_helper: int) -> tuple[Rewrite, int]:
    """The model with each such sum split, and how many those are. `view` is its canonical form.

    A cone stays beside the new one if its value is a column before `first_helper`, which a user may read.
    """
    if (share_on(model) or 0.0) > _LOOSE_BUDGET and not model.cost[model.integer].any():
        return Rewrite(model), 0
    soc, is_sum = model.soc, constant_heads(view.soc)[0]
    is_switched = switches.fixing(Affine.variables(np.arange(model.width)))[0] != NO_LITERAL
    squares = as_sums_of_squares(soc, view.soc, is_sum)
    tails = view.soc.body[is_sum[soc.owner] & ~soc.is_head]
    if (is_mixed := (tails.lengths > 1) & tails.has(is_switched)).sum() < _FEWEST_SWITCHED:
        return Rewrite(model), 0
    heads, owner = squares.body[squares.starts + 1], squares.owner[~squares.is_head]
    group, prices, value = _groups(model, heads)
    tails = tails * np.sqrt(prices / (2 * squares.body.constant[squares.starts]))[owner]
    counts = np.bincount(group[owner], is_mixed)
    is_split, cones = np.zeros(len(squares), dtype=bool), []
    for each in np.argsort(-counts, kind="stable")[: min(_MOST_SPLIT, (counts >= _FEWEST_SWITCHED).sum())]:
        if len(split := _split(tails[group[owner] == each], is_switched)):
            head = heads.combined(sparse.csr_array(prices[None, :] * (group == each)))
            body = Affine.stack(Affine.constants([0.5]), head, split)
            cones.append(SecondOrder(body, np.array([len(body)]), np.ones(1, dtype=bool)))
            is_split |= group == each
    if not cones:
        return Rewrite(model), 0
    is_shared = is_split & (np.bincount(group)[group] > 1)
    is_gone = is_split & ~(is_shared & (np.bincount(group, value < first_helper)[group] > 0))
    is_shared &= is_gone
    soc = SecondOrder.stack(soc.select(~marked(np.flatnonzero(is_sum)[is_gone], len(soc))), *cones)
    after = replace(model, soc=soc).with_bounds(marked(value[is_shared], model.width), 0.0, np.inf)

    def back(point: Vector) -> Vector:
        """Each value takes its own squares, and an equal part of the sum's slack."""
        point, least = point.copy(), np.bincount(owner, tails(point) ** 2, len(squares))
        slack = np.bincount(group, prices * heads(point) - least) / np.maximum(np.bincount(group), 1)
        each = (least + np.maximum(slack, 0.0)[group]) / prices
        point[value[is_shared]] = each[is_shared] / heads.sole_terms()[1][is_shared]
        return point

    return Rewrite(after, back), len(cones)


def _groups(model: Model, heads: Affine) -> tuple[Indices, Vector, Indices]:
    """For each cone, the number of its sum, its head's weight there, and its value."""
    value, scale = free_variables(model, heads)
    terms, places = model.rows.body.wide(model.width).tocoo(), np.full(model.width, len(model.rows))
    weights = abs(model.cost)
    places[terms.col], weights[terms.col] = terms.row, abs(terms.data)
    is_value = (occurrences(model, model.rows.body) + (model.cost != 0) == 1) & (model.lower <= 0)
    is_value &= model.upper == np.inf
    has_value = (scale > 0) & (heads.plain_columns() >= 0) & is_value[value]
    group = np.where(has_value, places[value], len(model.rows) + 1 + np.arange(len(heads)))
    return group, np.divide(weights[value], scale, out=np.ones(len(heads)), where=has_value), value


def _split(tails: Affine, is_switched: Mask) -> Affine:
    """Expressions with the same sum of squares, among them a fair one for each switched variable; or none."""
    columns = np.unique(tails.matrix.indices)
    is_dense = len(columns) ** 2 <= _MOST_FILL * max(tails.matrix.nnz, LARGEST_ORDER)
    if not (is_dense and len(columns) <= len(tails) <= _MOST_ENTRIES // len(columns)):
        return Affine.stack()
    matrix, chosen = tails.matrix[:, columns].toarray(), is_switched[columns]
    sizes = np.linalg.norm(matrix, axis=0)
    matrix /= sizes
    d, stated = own_squares(matrix, chosen), stated_squares(matrix)
    if d[chosen].mean() < _LEAST_SHARE + _LEAST_GAIN * stated[chosen].mean():
        return Affine.stack()
    least = np.linalg.lstsq(matrix, -tails.constant)[0]
    curvatures, axes = np.linalg.eigh(matrix.T @ matrix - np.diag(d))
    factor = np.vstack([np.diag(np.sqrt(d))[d > 0], (axes * np.sqrt(np.maximum(curvatures, 0.0))).T])
    factor[abs(factor) < tolerances.ROUNDING] = 0.0
    placed = sparse.csr_array(factor * sizes) @ Affine.variables(columns).matrix
    residual = np.linalg.norm(matrix @ least + tails.constant)
    is_exact_fit = residual <= tolerances.CONE_ROUNDING * np.linalg.norm(tails.constant)
    return Affine.stack(Affine(placed, -factor @ least), Affine.constants([] if is_exact_fit else [residual]))
