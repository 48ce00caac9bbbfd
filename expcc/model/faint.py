"""Exponential cones that hold `1 + d`, where all that matters is a small d.

The cone (1 + d, 1, z) says z <= log(1 + d). With d and z near 1e-10, as in the logarithm of a reliability,
adding the 1 rounds their digits away, and a solver's tolerance hides the rest. Such a cone is *faint*. So d
is kept as an expression of its own. The tangent at d = 0, the *first-order row* z <= d, holds no 1, and errs
by only d/2 of d.
"""

import numpy as np

from expcc.model.affine import Affine
from expcc.model.constraints import Rows
from expcc.runtime.arrays import Indices, Vector

# Of y: a cone is faint if its d or its z stays below this. A solver's 1e-6 is then a gap's worth of either.
FAINT = 2.0**-6


def near_one(triples: Affine) -> Indices:
    """The cones whose y is a positive constant, and whose x is that constant plus variables."""
    (x, y, _), (x_length, y_length, _) = triples.constant.reshape(-1, 3).T, triples.lengths.reshape(-1, 3).T
    return np.flatnonzero((x == y) & (y > 0) & (x_length > 0) & (y_length == 0))


def deviations(triples: Affine, cones: Indices) -> tuple[Affine, Affine]:
    """d and z of these cones near one, over their y."""
    scale = 1 / triples.constant[3 * cones + 1]
    return triples[3 * cones].linear * scale, triples[3 * cones + 2] * scale


def first_order_rows(triples: Affine, cones: Indices) -> Rows:
    """The row z <= d of each of these cones near one."""
    if not len(cones):
        return Rows.stack()
    d, z = deviations(triples, cones)
    return Rows.of(d - z)


def faintness(triples: Affine, sizes: Vector | None = None) -> Vector:
    """For each faint cone, the power of two that d or z stays below; and 1 for the others.

    `sizes` are the variables' largest values. Without them, the model is taken to be in natural units, and
    since those are only estimates, both d and z must be small.
    """
    found = np.ones(len(triples) // 3)
    if len(cones := near_one(triples)):
        largest = np.ones(triples.matrix.shape[1]) if sizes is None else sizes
        d, z = (part.terms(largest) for part in deviations(triples, cones))
        size = np.maximum(d, z) if sizes is None else np.minimum(d, np.where(z > 0, z, np.inf))
        is_faint = (size > 0) & (size <= FAINT)
        found[cones[is_faint]] = np.exp2(np.ceil(np.log2(size[is_faint])))
    return found
