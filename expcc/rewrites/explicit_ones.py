"""Cones whose z must stay near 0, spelled as (1 + d, 1, z), which `model/faint.py` can resolve.

In (r, 1, z) with a row r <= 1 - v, the small v is hidden in the difference of r and 1. If r stands nowhere
else, it may as well be at its limit. A softplus with a small value is such a cone, with a share for r.
"""

from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import propagate
from expcc.analysis.lattices import without_fixed
from expcc.analysis.log_sum_exps import occurrences
from expcc.model import EQUAL, Affine, Indices, Model, Rows, Vector
from expcc.model.faint import FAINT
from expcc.rewrites.base import Rewrite
from expcc.rewrites.naming import substitute
from expcc.runtime.arrays import marked


def with_explicit_ones(model: Model, magnitudes: Vector) -> tuple[Rewrite, int]:
    """The rewrite, and how many cones it changed. `magnitudes` are the largest values that matter."""
    entries = without_fixed(model, model.exp)
    y = np.where(entries.lengths == 0, entries.constant, 0.0)[1::3]
    cones = np.flatnonzero((y > 0) & (entries[2::3].leverage(magnitudes) <= FAINT * y))
    if not len(cones):
        return Rewrite(model), 0
    x, y, z = entries[3 * cones], y[cones], entries[3 * cones + 2]
    which, rows, columns, limits = _limited(model, x)
    # An upper bound of r must follow from its limit, and a row can give way to only one r.
    is_capped = np.isfinite(model.upper[columns])
    is_capped &= is_capped.any() and propagate(model).interval(limits)[1] > model.upper[columns]
    chosen = np.sort(np.flatnonzero(~is_capped)[np.unique(rows[~is_capped], return_index=True)[1]])
    which, rows, columns, limits = which[chosen], rows[chosen], columns[chosen], limits[chosen]
    x = substitute(x, marked(which, len(x)), limits * x.sole_terms()[1][which])
    with np.errstate(all="ignore"):
        ratio = np.log(x.constant / y)
        shift = z.constant / y - ratio
        shift[abs(shift) <= tolerances.ROUNDING * (1 + abs(ratio)) * (ratio != 0)] = 0.0
    is_plain = (model.exp.constant[3 * cones] == 1) & (y == 1) & (model.exp.lengths[3 * cones + 1] == 0)
    if not (fits := np.isfinite(ratio) & (abs(shift) <= FAINT) & (x.lengths > 0) & ~is_plain).any():
        return Rewrite(model), 0

    x, z, ones = x[fits] * (1 / x.constant[fits]), z[fits] * (1 / y[fits]), np.ones(fits.sum())
    spelled = Affine.interleave(Affine(x.matrix, ones), Affine.constants(ones), Affine(z.matrix, shift[fits]))
    rows, columns, limits = rows[fits[which]], columns[fits[which]], limits[fits[which]]
    upper = model.upper[columns]
    caps = Rows.of(Affine.constants(upper[upper < np.inf]) - limits[upper < np.inf])
    exp = substitute(model.exp, np.repeat(marked(cones[fits], model.exp_count), 3), spelled)
    after = replace(model, exp=exp, rows=Rows.stack(model.rows[~marked(rows, len(model.rows))], caps))
    return Rewrite.eliminating(after, columns, limits), len(ones)


def hidden_rows(model: Model) -> tuple[Rows, Indices]:
    """The first-order row of each cone whose x is such an r, with r at its limit; and those r.

    A point that moves r by the tolerance could break these by any share of their own size.
    """
    entries = without_fixed(model, model.exp)
    cones = np.flatnonzero((entries.lengths[1::3] == 0) & (entries.constant[1::3] > 0))
    x = entries[3 * cones]
    which, _, columns, limits = _limited(model, x)
    x, cones = limits * x.sole_terms()[1][which], cones[which]
    y, z = entries.constant[3 * cones + 1], entries[3 * cones + 2]
    is_near_one = x.constant == y
    return Rows.of(((x.linear - z) * (1 / y))[is_near_one]), columns[is_near_one]


def _limited(model: Model, x: Affine) -> tuple[Indices, Indices, Indices, Affine]:
    """The entries that are a variable r which only one row keeps from rising; the rows, r, and limits."""
    (column, scale), rows = x.sole_terms(), model.rows
    is_own = ~model.integer & (model.cost == 0) & (model.lower <= 0)
    is_own &= (occurrences(model, *model.bodies) == 2) & (occurrences(model, rows.body) == 1)
    which = np.flatnonzero((scale > 0) & (x.constant == 0) & is_own[column])
    column = column[which]
    own = rows.body.wide(model.width)[:, column].tocsc()
    row, coefficient = own.indices, own.data
    limits = (rows.body[row] - Affine.variables(column) * coefficient) * (-1 / coefficient)
    fits = (rows.sense[row] == EQUAL) | (rows.sense[row] * coefficient < 0)
    return which[fits], row[fits], column[fits], limits[fits]
