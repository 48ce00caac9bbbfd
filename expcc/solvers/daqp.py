"""DAQP (Arnström, Bemporad and Axehill): small dense quadratic programs, in microseconds."""

import daqp
import numpy as np

from expcc.model import Vector

_SOFT, _EQUATION = 8, 5  # DAQP's flags
_SETTINGS = {"primal_tol": 1e-10, "rho_soft": 1e-10, "eps_prox": 0.0}  # for a program in natural units


def quadratic_minimum(
    hessian: Vector, cost: Vector, matrix: Vector, lower: Vector, upper: Vector, soft: int
) -> tuple[Vector, Vector, bool] | None:
    """The least point of x'H x / 2 + cost x, the rows' multipliers, and whether it breaks any; or None.

    `lower` and `upper` hold for the variables, and then for the rows. If no point keeps them all, the first
    `soft` rows are penalised, and get huge multipliers.
    """
    if not (width := len(cost)):
        return cost, np.zeros(len(matrix)), False
    for is_broken in (False, True):
        flags = (_EQUATION * (lower == upper)).astype(np.int32)
        flags[width : width + soft * is_broken] = _SOFT
        point, _, status, found = daqp.solve(hessian, cost, matrix, upper, lower, flags, **_SETTINGS)
        if status > 0 and np.isfinite(point).all():
            return point, found["lam"][width:], is_broken
    return None
