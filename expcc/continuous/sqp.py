"""One step of Newton's method on the relaxation of a `Selection`.

The step is a quadratic program in the variables that are switched on, or are about to be. Nothing here needs
to be right for a bound to be valid: a poor step only makes it weak.
"""

from dataclasses import dataclass, replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box
from expcc.continuous.lagrangian import Iterate, Pricing
from expcc.model import Mask, Vector
from expcc.smooth.selection import Selection
from expcc.solvers.daqp import quadratic_minimum

# Added curvature, which makes the program strictly convex: of the largest, and of the typical for a flat one.
_PROXIMAL, _PROXIMAL_IF_FLAT = 1e-10, 1e-5
_LARGEST_SCALE = 1e3  # for a far variable that is barely curved: it gets 1e6 times less of that
_MOST_ENTERING, _SPARE = 20, 4  # binaries at 0 that join a step: those that gain, and the next few
_LEAST_ON = 0.1  # a perspective's curvature is taken at no smaller z, since it is endless at 0
_WEIGHT_FACTOR = 10.0  # the most by which a row's weight changes in a step; one that is slack keeps some
_SOARING = 3.0  # times a row's weight: at a higher price, the step has ignored most of its curvature
_WIDEST_SHARE = 4.0  # a price that changes by a larger factor predicts no slopes
# A step predicts the slope in a perspective's y only to first order. So it aims for this share of the last
# reduced cost, with the sign that leads to the variable's bound.
_LEANING = 0.1
_AT_BOUND = tolerances.TIGHTEST_SOLVER_TOLERANCE  # in natural units
_BROKEN = 1e9  # times the objective's slopes: the price of a row that no variable of the step can mend


@dataclass(frozen=True)
class Step:
    """Where a step leads, and what its model says of that point."""

    iterate: Iterate
    value: float
    length: float
    stiffness: Vector  # the Hessian's diagonal; 0 for a variable that was held
    size: int  # of its program


def first_iterate(form: Selection, point: Vector) -> Iterate:
    """With no price on any row. Each curved one weighs as much as the objective's largest cost."""
    anchors = [terms.anchors(point[: form.width], is_start=True) for terms in form.terms]
    prices, weights = np.zeros(len(form.constant)), np.full(form.curved, abs(form.linear[0]).max() or 1.0)
    prices[0] = weights[0] = 1.0
    return Iterate(point, anchors, prices, weights, point[form.members])


def step(form: Selection, at: Iterate, priced: Pricing, box: Box) -> Step | None:
    """The step from this iterate within the box; None if its program fails.

    A curved row whose price soars may have no point, and a step to its tangent's 0 would then go anywhere.
    It is put into the objective for this step, at a higher price. If that goes on, so does the bound's rise.
    """
    program = _Program(form, at, priced, box)
    if not (found := program.solve(np.zeros(form.curved, dtype=bool))):
        return None
    move, prices, is_broken = found
    wanted = np.where(is_broken & (program.values[: form.curved] > 0), np.inf, prices[: form.curved])
    wanted[0] = 1.0
    if (is_soaring := wanted > _SOARING * at.weights).any():
        raised = np.minimum(np.sqrt(wanted * at.weights * _SOARING), at.weights * _WEIGHT_FACTOR**2)
        at = replace(at, weights=np.where(is_soaring, raised, at.weights))
        program = _Program(form, at, priced, box)
        if not (found := program.solve(is_soaring)):
            return None
        move, prices, is_broken = found[0], found[1], True
    point, (lower, upper) = program.point.copy(), program.bounds
    point[program.among] += move
    inner = point[: form.width]  # as the step found it, so that the tangents keep its balance
    point = np.where(point < lower + _AT_BOUND, lower, np.where(point > upper - _AT_BOUND, upper, point))
    own = prices[: form.curved]
    shares = at.weights / own
    shares[~((shares < _WIDEST_SHARE) & (shares > 1 / _WIDEST_SHARE))] = 1.0
    anchors = [t.moved(each, inner, shares) for t, each in zip(form.terms, at.anchors, strict=True)]
    weights = np.minimum(np.maximum(own, at.weights / _WEIGHT_FACTOR), at.weights * _WEIGHT_FACTOR)
    ratios = program.ratios + (point[form.members] - program.ratios * point[form.switch]) / program.on
    stiffness = np.zeros(len(point))
    stiffness[program.among] = program.hessian.diagonal()[:-1]
    iterate = Iterate(point, anchors, prices, weights, ratios, is_broken)
    return Step(iterate, program.value(move), float(abs(move).max(initial=0.0)), stiffness, len(move))


class _Program:
    """The quadratic program of a move from `point`, in the variables `among`.

    `hessian` and `cost` have a spare last place, which all other variables share.
    """

    def __init__(self, form: Selection, at: Iterate, priced: Pricing, box: Box) -> None:
        self.form, self.box, self.weights, self.slopes = form, box, at.weights, priced.slopes
        members, switch, lower, upper = form.members, form.switch, box.lower.copy(), box.upper.copy()
        lower[members] = np.minimum(lower[members] * lower[switch], lower[members] * upper[switch])
        upper[members] = np.maximum(upper[members] * lower[switch], upper[members] * upper[switch])
        self.point, self.bounds = np.minimum(np.maximum(at.point, lower), upper), (lower, upper)
        self.is_moved = self._working(priced)
        if form.absolute is not None:
            self._hold_signs(form.absolute, priced.best)
        self.among = np.flatnonzero(self.is_moved)
        count = len(self.among)
        self.place = np.where(self.is_moved, np.cumsum(self.is_moved) - 1, count)
        self.hessian, self.cost, self.offset = np.zeros((count + 1, count + 1)), np.zeros(count + 1), 0.0
        inner = self.among[self.among < form.width]
        for terms, anchors in zip(form.terms, at.anchors, strict=True):
            bend, pull = terms.curvature(anchors, self.point[: form.width], at.weights, inner)
            self.hessian[: len(inner), : len(inner)] += bend
            self.cost[: len(inner)] += pull
        ratios = np.where(at.point[switch] > 0, at.ratios, priced.best[members])
        self.ratios = np.minimum(np.maximum(ratios, box.lower[members]), box.upper[members])
        self.on = np.maximum(self.point[switch], _LEAST_ON)
        if form.ridge is not None:
            self._add_perspectives(form.ridge[:, members], at.weights)
        self.leaning = _LEANING * form.open_sides * abs(priced.reduced_costs)
        self.values = self.slopes @ self.point + priced.constants

    def _working(self, priced: Pricing) -> Mask:
        """All open variables, but for binaries that are far from leaving 0, and their members."""
        form, point, (lower, upper) = self.form, self.point, self.bounds
        is_open, is_on = lower < upper, (point != 0) | ~form.is_binary
        waiting = np.flatnonzero(is_open & ~is_on)
        costs = priced.reduced_costs[waiting]
        is_on[waiting[np.argsort(costs)[: min((costs < 0).sum(), _MOST_ENTERING) + _SPARE]]] = True
        is_on[form.members] = is_on[form.switch]
        point *= is_on
        return is_open & is_on

    def _hold_signs(self, absolute: Vector, best: Vector) -> None:
        """Each argument of an absolute value keeps its sign for this step, or takes the one that gains."""
        (lower, upper), has_size = self.bounds, absolute.any(axis=0)
        sign = np.sign(np.where(self.point != 0, self.point, best)) * has_size
        lower[(sign > 0) & (lower < 0)], upper[(sign < 0) & (upper > 0)] = 0.0, 0.0
        self.is_moved &= (sign != 0) | ~has_size
        self.slopes = self.slopes + absolute * sign

    def _add_perspectives(self, ridge: Vector, weights: Vector) -> None:
        """x^2 / z is 2 r x - r^2 z + (x - r z)^2 / z, for any ratio r."""
        form, r, self.slopes = self.form, self.ratios, self.slopes.copy()
        self.slopes[: form.curved, form.members] += 2 * ridge * r
        np.subtract.at(self.slopes[: form.curved].T, form.switch, (ridge * r**2).T)
        bend, off = 2 * (weights @ ridge) / self.on, self.point[form.members] - r * self.point[form.switch]
        x, z, count = self.place[form.members], self.place[form.switch], len(self.cost)
        self.hessian[x, x] += bend
        self.hessian[x, z] -= bend * r
        self.hessian[z, x] -= bend * r
        self.hessian.flat[:: count + 1] += np.bincount(z, bend * r**2, count)
        self.cost += np.bincount(x, bend * off, count) - np.bincount(z, bend * off * r, count)
        self.offset = float(bend @ off**2) / 2

    def _links(self) -> tuple[Vector, Vector]:
        """The rows lower z <= x <= upper z of the open switches, as a matrix and its upper limits."""
        is_linked = self.is_moved[self.form.switch]
        members, switch = self.form.members[is_linked], self.form.switch[is_linked]
        ends = np.concatenate([self.box.upper[members], self.box.lower[members]])
        chosen = np.flatnonzero(ends)
        sign, which, ends = (
            np.where(chosen < len(members), 1.0, -1.0),
            chosen % max(len(members), 1),
            ends[chosen],
        )
        members, switch, every = members[which], switch[which], np.arange(len(chosen))
        links = np.zeros((len(chosen), len(self.cost)))
        links[every, self.place[members]], links[every, self.place[switch]] = sign, -sign * ends
        return links[:, :-1], sign * (ends * self.point[switch] - self.point[members])

    def solve(self, is_priced: Mask) -> tuple[Vector, Vector, bool] | None:
        """The move, each function's price, and whether a row is broken. The rows `is_priced` may be."""
        given = np.zeros(len(self.values))
        given[: len(is_priced)], given[0] = self.weights * is_priced, 1.0
        self.cost[:-1] += given @ self.slopes[:, self.among]
        self.offset += float(given @ self.values)
        form, among, (lower, upper) = self.form, self.among, self.bounds
        matrix, (links, room), diagonal = self.slopes[:, among], self._links(), self.hessian.diagonal()[:-1]
        rows, is_flat = (
            np.flatnonzero(matrix.any(axis=1) & (given == 0)),
            (diagonal == 0) | form.is_binary[among],
        )
        typical = np.sort(diagonal[diagonal > 0])
        unit = (
            max(
                typical[len(typical) // 2] if len(typical) else 0.0,
                abs(self.cost[:-1] * is_flat).max(initial=0.0),
            )
            or 1.0
        )
        largest, is_far = diagonal.max(initial=unit), form.is_far[among]
        scales = np.where(is_far & ~is_flat, np.minimum(np.sqrt(largest / diagonal), _LARGEST_SCALE), 1.0)
        hessian = self.hessian[:-1, :-1] * np.outer(scales, scales / unit)
        proximal = _PROXIMAL * largest / unit + _PROXIMAL_IF_FLAT * is_flat
        hessian.flat[:: len(among) + 1] += proximal
        limits = -self.values[rows]
        least, most = ((end - self.point)[among] / scales for end in (lower, upper))
        low = np.concatenate([least, np.where(form.is_equation[rows], limits, -np.inf), room - np.inf])
        high = np.concatenate([most, limits, room])
        cost = (self.cost[:-1] - self.leaning[among]) * scales / unit
        limited = (np.vstack([matrix[rows], links]) * scales, low, high, len(rows))
        found = quadratic_minimum(hessian, cost, *limited)
        if found and is_far.any():
            # The added curvature leaves a slope that forfeits the bound, unless it is centered on the move.
            found = quadratic_minimum(hessian, cost - proximal * is_far * found[0], *limited) or found
        if not found:
            return None
        move, multipliers, is_broken = found
        excess = np.where(form.is_equation, self.values, np.maximum(self.values, 0.0))
        excess[given > 0], excess[rows] = 0.0, 0.0
        prices = np.sign(excess) * (abs(excess) > _AT_BOUND) * (_BROKEN * unit)
        is_broken |= bool(prices.any())
        prices[rows] = multipliers[: len(rows)] * unit
        prices += given
        return move * scales, np.where(form.is_equation, prices, np.maximum(prices, 0.0)), is_broken

    def value(self, move: Vector) -> float:
        return float(self.offset + (self.cost[:-1] + self.hessian[:-1, :-1] @ move / 2) @ move)
