"""Rotated cones whose entries are nearly constant, restated so that the constants cancel.

In 2ab >= |c|^2 with a, b and c near 1, as for a mean of availabilities, a solver's tolerance hides all that
varies. For any vector k, the entries (a, b - k c + |k|^2 a / 2, c - k a) lie in the same cone. With k = c / a
at the constants, the second of them is the cone's tangent there, and holds no 1.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.model import Model, Vector


def with_sheared_cones(model: Model, magnitudes: Vector) -> Model:
    """Shear each cone whose first head stays near its constant, and whose second then shrinks far."""
    cones, body = model.soc, model.soc.body
    if not cones.rotated.any():
        return model
    a, tails = cones.starts, np.flatnonzero(~cones.is_head)
    is_chosen = cones.rotated & (body.leverage(magnitudes)[a] < body.constant[a] / 2)
    first = a[cones.owner[tails]]
    slopes = body.constant[tails] / np.where(is_chosen, body.constant[a], np.inf)[cones.owner[tails]]
    tails, first, slopes = tails[slopes != 0], first[slopes != 0], slopes[slopes != 0]
    where = np.concatenate([first + 1, first + 1, tails]), np.concatenate([tails, first, first])
    weights = sparse.csr_array((np.concatenate([-slopes, slopes**2 / 2, -slopes]), where), (len(body),) * 2)
    is_shrunk = tolerances.FAR * body.plus(weights, body).terms(magnitudes) < body.constant
    chosen = sparse.diags_array(1.0 * cones.any(is_shrunk & cones.is_head)[cones.owner])
    return replace(model, soc=replace(cones, body=body.plus(chosen @ weights, body)))
