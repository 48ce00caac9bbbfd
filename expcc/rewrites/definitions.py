"""Variables that only name an expression, such as the objective or a cone's argument, are replaced by it."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from expcc.model import EQUAL, Affine, Model, Vector
from expcc.rewrites.base import Rewrite


def without_names(model: Model) -> Rewrite:
    """A free variable with one row is defined by it, if that is an equation or the objective makes it one.

    The variable keeps its place, fixed at 0.
    """
    rows, width = model.rows, model.width
    terms = rows.body.wide(width).tocoo()
    in_cones = np.zeros(width, dtype=bool)
    in_cones[np.concatenate([body.matrix.indices for body in model.bodies[1:]])] = True
    is_name = ~model.integer & np.isinf(model.lower) & np.isinf(model.upper)
    is_name &= np.bincount(terms.col, minlength=width) == 1
    is_pressed = (model.sign * model.cost[terms.col] * terms.data * rows.sense[terms.row] > 0) & ~in_cones[
        terms.col
    ]
    is_equation = ((rows.sense == EQUAL) & (rows.body.lengths > 2))[terms.row]
    found = np.flatnonzero(is_name[terms.col] & (is_equation | is_pressed))
    found = found[np.argsort(in_cones[terms.col[found]], kind="stable")]
    defining, first = np.unique(terms.row[found], return_index=True)
    if not len(defining):
        return Rewrite(model)
    columns = terms.col[found[first]]
    is_named = np.isin(np.arange(width), columns)
    definitions = rows.body[defining].only(~is_named) * (-1 / terms.data[found[first]])

    def substituted(body: Affine) -> Affine:
        if not body.has(is_named).any():
            return body
        both = sparse.hstack([sparse.eye_array(len(body)), body.wide(width)[:, columns]], format="csr")
        return Affine.stack(body.only(~is_named), definitions).mixed(both)

    def back(point: Vector) -> Vector:
        point = point.copy()
        point[columns] = definitions(point)
        return point

    objective = substituted(Affine.row(model.cost, model.offset))
    after = replace(model, rows=rows[~np.isin(np.arange(len(rows)), defining)]).with_bodies(
        substituted,
        cost=objective.wide(width).toarray()[0],
        offset=float(objective.constant[0]),
        lower=np.where(is_named, 0.0, model.lower),
        upper=np.where(is_named, 0.0, model.upper),
    )
    return Rewrite(after, back, lambda point: np.where(is_named, 0.0, point))
