"""A bound on a `Selection` from any anchors and any prices. It needs no convergence, and trusts no solver.

It is the least of the Lagrangian over a box, with each term replaced by a tangent, and the separable part
taken exactly, as in Hazimeh, Mazumder and Saab.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from expcc.analysis.audit import LARGEST_VALUE
from expcc.analysis.bounds import DATA_ERROR, Box
from expcc.model import Vector
from expcc.smooth.form import reach_from
from expcc.smooth.selection import Selection

_FARTHEST_BOUND = 1e6  # in natural units; one beyond counts as none, or rounding would swamp the bound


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
    reach = np.where(box.magnitudes <= _FARTHEST_BOUND, np.inf, reach_from(at.point))
    found = _least(form, slopes, constants, at.prices, box, reach)
    if at.is_broken:
        rows_alone, farthest = np.append(0.0, at.prices[1:]), np.maximum(LARGEST_VALUE, reach)
        if _least(form, slopes, constants, rows_alone, box, farthest).bound > 0:
            return replace(found, bound=math.inf)
    return found


def _least(
    form: Selection, slopes: Vector, constants: Vector, prices: Vector, box: Box, reach: Vector
) -> Pricing:
    costs = prices @ slopes
    lower = np.minimum(np.maximum(box.lower, -reach), box.upper)
    upper = np.maximum(np.minimum(box.upper, reach), lower)
    size = 0.0 if form.absolute is None else prices @ form.absolute
    bend = 0.0 if form.ridge is None else prices[: form.curved] @ form.ridge
    pull = abs(costs) - size
    best = np.copysign(np.where(pull > 0, pull / (2 * bend), 0.0), -costs)
    best = np.minimum(np.maximum(best, lower), upper)
    values = best * (costs + bend * best) + size * abs(best)
    costs += np.bincount(form.switch, values[form.members], len(costs))
    values[form.members] = 0.0
    values[form.switch] = np.minimum(costs * lower, costs * upper)[form.switch]
    rounding = DATA_ERROR * abs(prices) @ (form.sizes + abs(constants))
    bound = float(values.sum() + prices @ constants - rounding)
    return Pricing(bound if bound < math.inf else -math.inf, costs, best, slopes, constants)
