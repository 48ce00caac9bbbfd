"""The boxes of a Newton tree's nodes: how they are split, and tightened by rows and by reduced costs."""

import math

import numpy as np

from expcc.analysis.bounds import DATA_ERROR, Box
from expcc.continuous.lagrangian import Pricing
from expcc.model import Mask, Vector
from expcc.smooth.selection import Selection

_MOST_ROUNDS = 3  # of propagation: a full budget switches the rest off in one


class NodeBoxes:
    """A member's bounds are those while it is on, so a box that rules out its 0 has its switch at 1."""

    def __init__(self, form: Selection) -> None:
        self.form, self.switch_of = form, np.full(len(form.integer), -1)
        self.switch_of[form.members] = form.switch
        self.is_linear = form.integer & (self.switch_of < 0)  # in the Lagrangian
        if form.absolute is not None:
            self.is_linear &= ~form.absolute.any(axis=0)
        is_plain, sizes = self.is_linear & np.isfinite(form.box.magnitudes), form.box.magnitudes
        is_whole = ~form.linear[:, ~is_plain].any(axis=1) & (np.arange(len(form.linear)) >= form.curved)
        if form.absolute is not None:
            is_whole &= ~form.absolute.any(axis=1)
        both = np.column_stack([form.linear, form.constant])
        both = np.vstack([both[is_whole], -both[is_whole & form.is_equation]])
        self.columns = np.flatnonzero(both[:, :-1].any(axis=0))
        self.rows, constant = both[:, self.columns], both[:, -1]  # of integers alone, each at most its limit
        self.limits = DATA_ERROR * (abs(self.rows) @ sizes[self.columns] + abs(constant)) - constant

    def open_integers(self, box: Box) -> Mask:
        is_open = self.form.integer & (box.lower < box.upper)
        is_open[self.form.members] &= box.upper[self.form.switch] > 0
        return is_open

    def rounded(self, point: Vector, box: Box) -> Vector:
        """The nearest point of the box with whole integers, and with members that follow their switches."""
        point = np.minimum(
            np.maximum(np.where(self.form.integer, np.round(point), point), box.lower), box.upper
        )
        point[self.form.members] *= point[self.form.switch]
        return point

    def propagated(self, box: Box) -> Box | None:
        """The box, tightened by the rows of integers alone; None if they leave no point."""
        lower, upper = box.lower[self.columns], box.upper[self.columns]
        for _ in range(_MOST_ROUNDS):
            room = self.limits - np.minimum(self.rows * lower, self.rows * upper).sum(axis=1)
            if (room < 0).any():
                return None
            steps = np.floor(room[:, None] / abs(self.rows))
            if not (steps < upper - lower).any():
                break
            falls, rises = (np.where(self.rows * way > 0, steps, np.inf).min(axis=0) for way in (-1, 1))
            lower, upper = np.maximum(lower, upper - falls), np.minimum(upper, lower + rises)
            if (lower > upper).any():
                return None
            box = Box(box.lower.copy(), box.upper.copy())
            box.lower[self.columns], box.upper[self.columns] = lower, upper
        return box

    def fixed_by_cost(self, box: Box, priced: Pricing, cutoff: float) -> tuple[Box, float]:
        """The box without the values whose bound would reach the cutoff; and the least such bound."""
        costs = priced.reduced_costs
        steps = np.ceil((cutoff - priced.bound) / abs(costs))
        is_cut = self.is_linear & (steps <= box.upper - box.lower) & np.isfinite(steps)
        is_cut &= self.form.is_binary | (priced.best == np.where(costs > 0, box.lower, box.upper))
        if not is_cut.any():
            return box, math.inf
        lower = np.where(is_cut & (costs < 0), box.upper - steps + 1, box.lower)
        upper = np.where(is_cut & (costs > 0), box.lower + steps - 1, box.upper)
        return Box(lower, upper), priced.bound + float((steps * abs(costs))[is_cut].min())

    def split(self, box: Box, column: int, value: float) -> tuple[Box, Box]:
        """The boxes below and above this value of an open integer. Each is smaller."""
        lower, upper = box.lower.copy(), box.upper.copy()
        upper[column] = min(max(math.floor(value), lower[column]), upper[column] - 1)
        lower[column] = upper[column] + 1
        down, up = Box(box.lower, upper), Box(lower, box.upper)
        if (switch := self.switch_of[column]) < 0:
            return down, up
        is_below = upper[column] < 0  # the side that holds 0 keeps the points that are switched off
        on = Box(
            np.where(np.arange(len(lower)) == switch, 1.0, (down if is_below else up).lower),
            (down if is_below else up).upper,
        )
        return (on, up) if is_below else (down, on)
