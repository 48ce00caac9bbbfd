"""A bound on a `Selection` from any anchors and any prices. It needs no convergence, and trusts no solver.

It is the least of the Lagrangian over a box, with each term replaced by a tangent, and the separable part
taken exactly, as in Hazimeh, Mazumder and Saab. A variable goes as far as its box allows, so one that
has no bound leaves none, unless its reduced cost is mere rounding.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import DATA_ERROR, Box
from expcc.model import Vector
from expcc.smooth.selection import Selection


@dataclass(frozen=True)
class Iterate:
    """A point, the anchors of the terms, and the functions' prices. The objective's is 1."""

    point: Vector
    anchors: list[Any]
    prices: Vector
    weights: Vector  # the prices that the curved functions have in a Hessian
    ratios: Vector  # x / z of each member, where its square is expanded
    is_broken: bool = False  # its step could not keep the rows


@dataclass(frozen=True)
class Pricing:
    """The Lagrangian's least value in a box."""

    bound: float
    reduced_costs: Vector  # for a switch, with its members at their best
    best: Vector  # each variable's value there; a member's is that while it is on
    slopes: Vector  # of each function, but for its separable part
    constants: Vector


def price(form: Selection, at: Iterate, box: Box) -> Pricing:
    """The bound is infinite if the rows alone rule out every point."""
    slopes, constants = form.linear.copy(), form.constant.copy()
    for terms, anchors in zip(form.terms, at.anchors, strict=True):
        more, constant = terms.tangents(anchors)
        slopes[: form.curved, : form.width] += more
        constants[: form.curved] += constant
    sizes = _slope_sizes(form, at) if form.is_far.any() else np.zeros(slopes.shape)
    found = _least(form, slopes, constants, at.prices, box, sizes, at.point)
    if at.is_broken:
        rows_alone = np.append(0.0, at.prices[1:])
        if _least(form, slopes, constants, rows_alone, box, sizes, at.point).bound > 0:
            return replace(found, bound=math.inf)
    return found


def _slope_sizes(form: Selection, at: Iterate) -> Vector:
    """Return the sizes of the terms that make up each function's slopes, for the far variables."""
    sizes = abs(form.linear) if form.absolute is None else abs(form.linear) + abs(form.absolute)
    for terms, anchors in zip(form.terms, at.anchors, strict=True):
        sizes[: form.curved, : form.width] += terms.slope_sizes(anchors)
    return sizes * form.is_far


def _least(
    form: Selection, slopes: Vector, constants: Vector, prices: Vector, box: Box, sizes: Vector, near: Vector
) -> Pricing:
    costs, lower, upper = prices @ slopes, box.lower, box.upper
    size = 0.0 if form.absolute is None else prices @ form.absolute
    bend = 0.0 if form.ridge is None else prices[: form.curved] @ form.ridge
    pull = abs(costs) - size
    is_rounding = (pull <= tolerances.SLOPE_ROUNDING * (abs(prices) @ sizes)) & (bend == 0)
    best = np.copysign(np.where(pull > 0, np.where(is_rounding, near, pull / (2 * bend)), 0.0), -costs)
    best = np.minimum(np.maximum(best, lower), upper)
    values = best * (costs + bend * best) + size * abs(best)
    costs += np.bincount(form.switch, values[form.members], len(costs))
    values[form.members] = 0.0
    values[form.switch] = np.minimum(costs * lower, costs * upper)[form.switch]
    rounding = DATA_ERROR * abs(prices) @ (form.sizes + abs(constants))
    bound = float(values.sum() + prices @ constants - rounding)
    return Pricing(bound if bound < math.inf else -math.inf, costs, best, slopes, constants)
