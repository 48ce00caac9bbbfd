"""From cones to the smooth form.

A variable that only bounds a function from above, its *value*, is replaced by that function wherever it
stands. A function with no such variable is a row of its own.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from expcc.analysis.bounds import Box
from expcc.analysis.curves import free_variables
from expcc.analysis.lattices import without_fixed
from expcc.model import AT_MOST, EQUAL, Affine, Indices, Mask, Model, Rows, Vector, runs
from expcc.rewrites.base import Rewrite
from expcc.rewrites.canonical import canonical
from expcc.runtime.arrays import marked
from expcc.smooth.epigraphs import READ_KINDS, Epigraphs, find_epigraphs
from expcc.smooth.form import Part, SmoothForm
from expcc.smooth.huber import Slacks, find_slacks

_MOST_FUNCTIONS = 64  # each takes a pass over the arguments


@dataclass(frozen=True, eq=False)
class _Values:
    """The value of each epigraph, as a column and its coefficient there, which is 0 if it has none."""

    epigraphs: Epigraphs
    column: Indices
    coefficient: Vector

    @staticmethod
    def of(model: Model, epigraphs: Epigraphs, is_argument: Mask) -> "_Values":
        """A value is free to follow its function, and no bound stands in its way."""
        column, coefficient = free_variables(model, epigraphs.value, epigraphs.uses)
        lower, upper, box = model.lower[column], model.upper[column], Box(model.lower, model.upper)
        floor, cap = np.where(coefficient > 0, (lower, upper), (upper, lower))
        low, high = box.interval(epigraphs.value - Affine.variables(column) * coefficient)
        least, most = epigraphs.range(box)
        with np.errstate(invalid="ignore"):
            is_clear = np.isinf(floor) | (coefficient * floor + high <= least)
            is_clear &= np.isinf(cap) | (coefficient * cap + low >= most)
        return _Values(epigraphs, column, coefficient * (is_clear & ~is_argument[column]))

    def filled(self, point: Vector) -> Vector:
        """The point, which has the values at 0, with each on its function, and with the shares set."""
        epigraphs, has, point = self.epigraphs, self.coefficient != 0, point.copy()
        with np.errstate(all="ignore"):
            lack = epigraphs.least_values(point) - epigraphs.value(point)
        point[self.column[has]] = lack[has] / self.coefficient[has]
        return epigraphs.fill(point)


def smooth_form(whole: Model) -> SmoothForm | None:
    """That of a minimisation; or None if it has no function, too many, or a cone that is none."""
    if any(cones.label not in READ_KINDS for cones in whole.used_cones):
        return None
    model = (plain := canonical(whole)).model
    if not (found := find_epigraphs(model)):
        return None
    bodies = [body for each in found for body in (each.arguments, each.scales) if body is not None]
    is_argument = marked(np.concatenate([body.matrix.indices for body in bodies]), model.width)
    is_gone = marked(np.concatenate([each.shares for each in found]), model.width)
    values = [_Values.of(model, each, is_argument) for each in found]
    functions, parts = _substituted(model, model.rows[~model.rows.body.has(is_gone)], values)
    is_curved = marked(np.concatenate([[0], *(part.weights.tocoo().row for part in parts)]), len(functions))
    if is_curved.sum() > _MOST_FUNCTIONS:
        return None

    is_straight, slacks = ~is_curved, list[Slacks]()
    for i, part in enumerate(parts):
        is_gone[part.values[part.values >= 0]] = True
        if part.is_quadratic:
            weights = part.weights[:, runs(part.epigraphs.sizes)[0]]
            slacks.append(slack := find_slacks(model, functions, is_curved, part.arguments, weights))
            is_gone[slack.columns], is_straight[slack.rows] = True, False
            parts[i] = replace(part, limits=slack.limits)

    is_kept = ~is_gone & ((model.lower < model.upper) | model.integer)
    inner = np.flatnonzero(is_kept & is_argument)
    kept = np.append(inner, np.flatnonzero(is_kept & ~is_argument))
    functions = Rows(_on(kept, model, functions.body), functions.sense)
    rows = Rows.stack(functions[is_curved][1:], functions[is_straight].informative())
    cost, offset = functions.body[:1].matrix.toarray()[0], float(functions.body.constant[0])
    linear = Model(cost, offset, False, model.lower[kept], model.upper[kept], model.integer[kept], 0, rows)
    for i, part in enumerate(parts):
        arguments, scales = _on(inner, model, part.arguments), part.scales and _on(inner, model, part.scales)
        parts[i] = replace(part, arguments=arguments, scales=scales, weights=part.weights[is_curved])
    back = partial(_whole_point, plain, kept, [*slacks, *values])
    return SmoothForm(linear, int(is_curved.sum()) - 1, len(inner), parts, kept, back)


def _substituted(model: Model, rows: Rows, values: list[_Values]) -> tuple[Rows, list[Part]]:
    """The objective and these rows, at most or equal to 0, with the functions in place of their values.

    Returns what is linear of them, and the parts that give the rest. The rows of their own come last.
    """
    column = np.concatenate([each.column for each in values])
    coefficient = np.concatenate([each.coefficient for each in values])
    objective, own = (
        without_fixed(model, Affine.row(model.cost, model.offset)),
        np.flatnonzero(coefficient == 0),
    )
    stated = Affine.stack(objective, rows.body * np.where(rows.sense == EQUAL, 1.0, -1.0 * rows.sense))
    inverse = np.divide(1.0, coefficient, out=np.zeros(len(column)), where=coefficient != 0)
    in_stated = stated.wide(model.width)[:, column] @ sparse.diags_array(inverse)
    weights = sparse.vstack([in_stated, Affine.variables(own).wide(len(column))], format="csr")
    weights.eliminate_zeros()
    every = Affine.stack(*(each.epigraphs.value for each in values))
    linear = Affine.stack(stated, Affine.constants(np.zeros(len(own)))).plus(-weights, every)
    parts, start = [], 0
    for each in values:
        epigraphs, columns = each.epigraphs, np.where(each.coefficient != 0, each.column, -1)
        endless, own_weights = (
            np.full(len(epigraphs.arguments), np.inf),
            weights[:, start : start + len(columns)],
        )
        parts.append(
            Part(epigraphs, epigraphs.arguments, epigraphs.scales, own_weights, (-endless, endless), columns)
        )
        start += len(columns)
    return Rows(linear, np.concatenate([[AT_MOST], -abs(rows.sense), np.full(len(own), AT_MOST)])), parts


def _on(columns: Indices, model: Model, body: Affine) -> Affine:
    return Affine(body.wide(model.width)[:, columns], body.constant)


def _whole_point(plain: Rewrite, kept: Indices, followers: list[Slacks | _Values], small: Vector) -> Vector:
    point = np.where(plain.model.lower == plain.model.upper, plain.model.lower, 0.0)
    point[kept] = small
    for each in followers:
        point = each.filled(point)
    return plain.back(point)
