"""The ratio at which each exponential cone binds, read from a point and, if known, its duals."""

import numpy as np

from expcc import tolerances
from expcc.model import Model, Vector


def ratios(triples: Vector) -> tuple[Vector, Vector]:
    """z/y and log(x/y) of each cone; nan on the face, where neither means anything."""
    x, y, z = triples.reshape(-1, 3).T
    y = np.where(y > tolerances.FACE * np.maximum(1.0, abs(z)), y, np.nan)
    with np.errstate(divide="ignore"):
        return z / y, np.log(np.maximum(x, 0.0)) - np.log(y)


def dual_ratios(duals: Vector) -> Vector:
    """A dual (u, v, w) is the tangent at log(-w/u), also on the face; nan if the cone is idle."""
    u, _, w = duals.reshape(-1, 3).T
    size, ratio = np.maximum(abs(u), abs(w)), np.full(len(u), np.nan)
    active = (u > 0) & (w < 0) & (size > tolerances.IDLE_DUAL * size.max(initial=0.0))
    ratio[active] = np.log(-w[active]) - np.log(u[active])
    return ratio


def binding_ratios(model: Model, point: Vector, duals: Vector | None = None) -> Vector:
    """A cone with slack takes the ratio nearest to its dual's, or to 0, that keeps the point feasible."""
    by_z, by_x = ratios(model.exp(point))
    guess = np.zeros(model.exp_count) if duals is None else np.nan_to_num(dual_ratios(duals))
    # Outside the cone, trust the side that an approximation did not get to choose.
    outside = np.where(model.exp.lengths[0::3] == 0, by_x, by_z)
    center = np.where(np.isnan(by_z), guess, np.where(by_z > by_x, outside, np.clip(guess, by_z, by_x)))
    return np.clip(center, -tolerances.RATIO_LIMIT, tolerances.RATIO_LIMIT)


def raised_into_cones(model: Model, point: Vector) -> Vector:
    """Raise each x that is one continuous variable to y exp(z/y). Other rows may break."""
    triples, (column, scale) = model.exp(point), model.exp[0::3].sole_terms()
    x, y, _ = triples.reshape(-1, 3).T
    lack = np.nan_to_num(y * np.exp(np.minimum(ratios(triples)[0], 2 * tolerances.RATIO_LIMIT)) - x)
    chosen = np.flatnonzero((scale > 0) & (lack > 0))
    chosen, raised = chosen[~model.integer[column[chosen]]], point.copy()
    np.maximum.at(raised, column[chosen], point[column[chosen]] + lack[chosen] / scale[chosen])
    return raised


def dual_weights(model: Model, point: Vector, duals: Vector) -> Vector:
    """How much the objective gains per unit of error in each cone's z/y."""
    return abs(duals[2::3] * model.exp(point)[1::3])
