"""The canonical form, in which the spellings of one model agree. Structure is looked for there.

Fixed variables are constants, an equation that was split into two rows is one again, and a variable that
only names an expression is replaced by it. Columns and cones keep their places, so what is found in this form
can be used in the model as it was written.
"""

from dataclasses import replace

import numpy as np

from expcc.analysis.lattices import without_fixed
from expcc.analysis.log_sum_exps import occurrences
from expcc.model import EQUAL, Affine, Indices, Mask, Model, Rows, Vector
from expcc.rewrites.base import Rewrite
from expcc.rewrites.bounds import rows_to_bounds
from expcc.runtime.arrays import marked, summing

_LONGEST_CHAIN = 6  # names of names; each link takes a pass over the model
_MOST_FILL = 4.0  # times the nonzeros: a running sum, say, would make the form dense


def canonical(model: Model) -> Rewrite:
    """The model in canonical form. Names stay as columns, fixed at 0."""
    model = rows_to_bounds(model)
    model = model.with_bodies(lambda body: without_fixed(model, body))
    rewrite, most = Rewrite(replace(model, rows=_joined(model.rows))), _MOST_FILL * model.nonzeros
    for _ in range(_LONGEST_CHAIN):
        if (after := _without_names(rewrite.model, most)) is None:
            break
        rewrite = rewrite.followed_by(after).then(rows_to_bounds)
    model = rewrite.model
    model = model.with_bodies(lambda body: without_fixed(model, body))
    return rewrite.followed_by(replace(model, rows=model.rows.informative()))


def _joined(rows: Rows) -> Rows:
    """The rows, with each two inequalities that are the halves of an equation as that equation."""
    halves = np.flatnonzero((rows.sense != EQUAL) & (rows.body.lengths > 1))
    body = rows.body[halves]
    first = body.matrix.data[body.matrix.indptr[:-1]]
    body, way = body * (1 / first), rows.sense[halves] * np.sign(first)
    order = np.argsort(values := body(body.arbitrary_point()), kind="stable")
    is_alike = np.isclose(values[order[1:]], values[order[:-1]], atol=0.0) & (
        way[order[1:]] != way[order[:-1]]
    )
    if not is_alike.any():
        return rows
    kept, gone = order[:-1][is_alike], order[1:][is_alike]
    rest = body[kept].plus(summing(np.arange(len(kept)), len(kept), -np.ones(len(kept))), body[gone])
    is_pair = (rest.lengths == 0) & (rest.constant == 0)
    is_kept, is_gone = (marked(halves[part[is_pair]], len(rows)) for part in (kept, gone))
    return replace(rows, sense=np.where(is_kept, EQUAL, rows.sense))[is_kept | ~is_gone]


def _without_names(model: Model, most_nonzeros: float) -> Rewrite | None:
    """The model with each name replaced by its definition, and its bounds as rows; None if it has none."""
    defining, columns, coefficients = _names(model)
    if not len(columns):
        return None
    rows, width, is_named = model.rows, model.width, marked(columns, model.width)
    definitions = rows.body[defining].only(~is_named) * (-1 / coefficients)
    uses = occurrences(model, *model.bodies)
    if model.nonzeros + (uses[columns] - 2) @ definitions.lengths > most_nonzeros:
        return None

    bounds = model.with_bounds(~is_named, -np.inf, np.inf).bounds_as_rows()
    rows = Rows.stack(rows[~marked(defining, len(rows))], bounds)
    parts = Affine.row(model.cost, model.offset), rows.body, *model.bodies[1:]
    whole, ends = Affine.stack(*parts), np.cumsum([len(part) for part in parts])
    whole = whole.only(~is_named).plus(whole.wide(width)[:, columns], definitions)
    objective, body, *entries = (whole[end - len(part) : end] for part, end in zip(parts, ends, strict=True))
    after = replace(
        model.with_cones(
            [replace(cones, body=each) for cones, each in zip(model.cones, entries, strict=True)]
        ),
        cost=objective.wide(width).toarray()[0],
        offset=float(objective.constant[0]),
        rows=replace(rows, body=body),
    )
    return Rewrite.eliminating(after, columns, definitions)


def _names(model: Model) -> tuple[Indices, Indices, Vector]:
    """The rows that define a name, those variables, and their coefficients.

    A name is continuous and stands in one equation. That has two variables, or else the name is in no other
    row, and is free or the only such variable. A free variable that the objective presses against its only
    row is a name too.
    """
    rows, width = model.rows, model.width
    terms = rows.body.wide(width).tocoo()
    row, column, is_equation = terms.row, terms.col, (rows.sense == EQUAL)[terms.row]
    equations, others = (
        np.bincount(column[part], minlength=width)[column] for part in (is_equation, ~is_equation)
    )
    in_cones = marked(np.concatenate([cones.body.matrix.indices for cones in model.cones]), width)[column]
    is_continuous, is_free = ~model.integer[column], (np.isinf(model.lower) & np.isinf(model.upper))[column]

    def is_only(chosen: Mask) -> Mask:
        return chosen & (np.bincount(row, chosen, len(rows))[row] == 1)

    is_own = is_continuous & is_equation & (equations == 1)
    is_name = is_own & ((rows.body.lengths == 2)[row] | (is_free & (others == 0)))
    is_name |= is_only(is_own & (others == 0))
    is_pressed = model.sign * model.cost[column] * terms.data * rows.sense[row] > 0
    is_name |= is_pressed & is_continuous & is_free & ~in_cones & (equations + others == 1)
    found = np.flatnonzero(is_name)
    found = found[np.lexsort([key[found] for key in (in_cones, ~is_free, others)])]
    defining, first = np.unique(row[found], return_index=True)
    return defining, column[found[first]], terms.data[found[first]]
