"""Variables that only name an expression, such as the objective or a cone's argument, are replaced by it."""

from dataclasses import replace

import numpy as np

from expcc.model import EQUAL, Affine, Model
from expcc.rewrites.base import Rewrite
from expcc.runtime.arrays import marked


def without_names(model: Model) -> Rewrite:
    """The model with each free variable that one row defines replaced by its definition.

    That row is the variable's only one, and is an equation, or the objective makes it one.
    """
    rows, width = model.rows, model.width
    terms = rows.body.wide(width).tocoo()
    in_cones = marked(np.concatenate([cones.body.matrix.indices for cones in model.cones]), width)
    is_name = ~model.integer & np.isinf(model.lower) & np.isinf(model.upper)
    is_name &= np.bincount(terms.col, minlength=width) == 1
    is_pressed = model.sign * (model.cost * ~in_cones)[terms.col] * terms.data * rows.sense[terms.row] > 0
    is_equation = ((rows.sense == EQUAL) & (rows.body.lengths > 2))[terms.row]
    found = np.flatnonzero(is_name[terms.col] & (is_equation | is_pressed))
    found = found[np.argsort(in_cones[terms.col[found]], kind="stable")]
    defining, first = np.unique(terms.row[found], return_index=True)
    if not len(defining):
        return Rewrite(model)
    columns = terms.col[found[first]]
    is_named = marked(columns, width)
    definitions = rows.body[defining].only(~is_named) * (-1 / terms.data[found[first]])

    def substituted(body: Affine) -> Affine:
        if not body.has(is_named).any():
            return body
        return body.only(~is_named).plus(body.wide(width)[:, columns], definitions)

    objective = substituted(Affine.row(model.cost, model.offset))
    after = replace(model, rows=rows[~marked(defining, len(rows))]).with_bodies(
        substituted, cost=objective.wide(width).toarray()[0], offset=float(objective.constant[0])
    )
    return Rewrite.eliminating(after, columns, definitions)
