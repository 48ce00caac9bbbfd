"""Prices for the rows of a separable form, by Dantzig and Wolfe's decomposition.

The variables are dealt into groups. A small LP mixes, for each group, the points that have minimised the
Lagrangian so far, and its duals are the next prices. The bound is the Lagrangian's, whatever the LP did.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from expcc.model import Indices, Vector
from expcc.runtime.arrays import summing
from expcc.runtime.clock import Clock
from expcc.smooth.separable import Lagrangian, Separable
from expcc.solvers.base import Request
from expcc.solvers.highs import solve_columns

_GROUPS = 200  # more take fewer rounds, and a larger LP
_MOST_ROUNDS = 100  # one row takes about ten
_SMOOTHING = 0.5  # the best prices' share in the next, which damps the LP's swings (Wentges)
_DEAREST = 1e6  # times the ratio of costs to a row's coefficients: the price of breaking that row in the LP
_KEPT_COLUMNS = 8  # for each row of the LP: those of least reduced cost


@dataclass(frozen=True)
class Priced:
    """The best Lagrangian so far with its bound and its point, and the LP's value and point."""

    lagrangian: Lagrangian
    bound: float
    best: Vector
    value: float
    mixed: Vector


def price_rounds(form: Separable, clock: Clock) -> Iterator[Priced]:
    """What is known after each round. They end if the LP fails."""
    lp, prices = _Mixtures(form), np.append(1.0, np.zeros(len(form.linear) - 1))
    mixed, found = np.zeros(len(form.integer)), None
    for _ in range(_MOST_ROUNDS):
        bound, point = (lagrangian := form.lagrangian(prices)).least(mixed)
        is_better = found is None or bound > found[1]
        found = (lagrangian, bound, point) if found is None or is_better else found
        lp.add(point)
        before = lp.value
        if not (solved := lp.solve(clock)):
            return
        mixed, duals = solved
        yield Priced(*found, lp.value, mixed)
        smoothing = _SMOOTHING if is_better or lp.value < before else 0.0
        smoothing *= found[1] > -math.inf
        prices = smoothing * found[0].prices + (1 - smoothing) * duals


class _Mixtures:
    """The LP. A variable with no bound stands in it as it is, and each row may be broken at a price."""

    def __init__(self, form: Separable) -> None:
        self.form, self.value, width, count = form, math.inf, len(form.integer), len(form.linear)
        self.is_ranged, self.group = np.isfinite(form.box.magnitudes), np.arange(width) % min(_GROUPS, width)
        self.dealing = summing(self.group, self.group.max() + 1, 1.0 * self.is_ranged).T
        self.points: list[Vector] = []
        self.columns, self.places = (
            np.zeros((count, 0)),
            np.zeros(0, dtype=int),
        )  # a place is round x groups + group
        self.loose = form.linear.wide(width)[:, ~self.is_ranged].toarray()
        sizes = abs(
            form.contributions(np.where(self.is_ranged, form.box.upper / 2 + form.box.lower / 2, 1.0))
        ).sum(axis=1)
        self.units = np.where(sizes > 0, sizes, 1.0) / self.dealing.shape[1]

    def add(self, point: Vector) -> None:
        groups = self.dealing.shape[1]
        self.places = np.append(self.places, len(self.points) * groups + np.arange(groups))
        self.columns = np.hstack([self.columns, (self.form.contributions(point) @ self.dealing).toarray()])
        self.points.append(point)

    def solve(self, clock: Clock) -> tuple[Vector, Vector] | None:
        """The mixed point, and the price of each function."""
        form, groups, count = self.form, self.dealing.shape[1], len(self.units) - 1
        breaks = np.hstack([np.vstack([np.full(count, _DEAREST), way * np.eye(count)]) for way in (1, -1)])
        matrix = np.hstack([np.hstack([self.columns, self.loose]) / self.units[:, None], breaks])
        mixing = summing(self.places % groups, groups)
        mixing.resize((groups, matrix.shape[1]))
        mixed, limits = len(self.places), -form.linear.constant[1:] / self.units[1:]
        lower = np.concatenate([np.zeros(mixed), form.box.lower[~self.is_ranged], np.zeros(2 * count)])
        upper = np.concatenate(
            [np.full(mixed, np.inf), form.box.upper[~self.is_ranged], np.full(2 * count, np.inf)]
        )
        sides = (
            np.append(np.where(form.is_equation[1:], limits, -np.inf), np.ones(groups)),
            np.append(limits, np.ones(groups)),
        )
        rows = sparse.vstack([sparse.csc_array(matrix[1:]), mixing], format="csc")
        if not (solved := solve_columns(matrix[0], rows, (lower, upper), sides, Request.within(clock))):
            return None
        shares, duals = solved
        self.value = float(matrix[0] @ shares) * self.units[0] + form.linear.constant[0]
        point = self._mixture(np.flatnonzero(shares[:mixed] > 0), shares)
        point[~self.is_ranged] = shares[mixed : mixed + self.loose.shape[1]]
        kept = np.argsort((matrix[0] - duals @ rows)[:mixed] - shares[:mixed], kind="stable")[
            : _KEPT_COLUMNS * len(duals)
        ]
        self.columns, self.places = self.columns[:, kept], self.places[kept]
        prices = -duals[:count] * self.units[0] / self.units[1:]
        return point, np.append(1.0, np.where(form.is_equation[1:], prices, np.maximum(prices, 0.0)))

    def _mixture(self, used: Indices, shares: Vector) -> Vector:
        weights = np.zeros((len(self.points), self.dealing.shape[1]))
        weights.flat[self.places[used]] = shares[used]
        return np.sum(
            [self.points[k] * weights[k, self.group] for k in np.flatnonzero(weights.any(axis=1))], axis=0
        )
