"""The convex functions of one argument that cones spell, each with its derivatives.

    exp        t >= exp(a)              (t, 1, a) in EXP
    log        t >= -log(a)             (a, 1, -t) in EXP
    entropy    t >= a log(a)            (1, a, -t) in EXP
    softplus   t >= log(1 + exp(a))     (u, 1, -t) and (v, 1, a - t) in EXP, with u + v <= 1
    square     t >= a^2 / 2             (1, t, a) in the rotated cone

A line through two points of the graph is a *secant*. It lies below the graph everywhere but between them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from expcc.runtime.arrays import Vector

Formula = Callable[[Vector], Vector]


@dataclass(frozen=True)
class Function:
    """`sensitivity` is the change of t that moves z/y by 1. `entries` are those of a, of t and of the 1."""

    name: str
    value: Formula
    slope: Formula
    curvature: Formula
    sensitivity: Formula = np.ones_like
    entries: tuple[int, int, int] = (2, 0, 1)
    domain: float = -np.inf  # the least argument
    least_at: float = -np.inf  # the argument of the least value

    @property
    def value_sign(self) -> float:
        """Of t in its entry."""
        return -1.0 if self.entries[1] == 2 else 1.0

    def boundary(self, argument: Vector) -> Vector:
        """The point of the graph as entries (x, y, z) of one exponential cone."""
        point = np.ones((len(argument), 3))
        point[:, self.entries[0]], point[:, self.entries[1]] = (
            argument,
            self.value_sign * self.value(argument),
        )
        return point

    def arguments_within(self, limit: float) -> tuple[float, float]:
        """Where |z/y| is at most the limit."""
        return (math.exp(-limit), math.exp(limit)) if self.domain == 0 else (-limit, limit)

    def range(self, low: Vector, high: Vector) -> tuple[Vector, Vector]:
        """The least and the greatest value on each interval."""
        low, high = np.maximum(low, self.domain), np.maximum(high, self.domain)
        with np.errstate(all="ignore"):
            return self.value(np.clip(self.least_at, low, high)), np.maximum(
                self.value(low), self.value(high)
            )


def _entropy(a: Vector) -> Vector:
    return a * np.log(np.where(a == 0, 1.0, a))


def _softplus(a: Vector) -> Vector:
    return np.maximum(a, 0.0) + np.log1p(np.exp(-abs(a)))


def _sigmoid(a: Vector) -> Vector:
    small = np.exp(-abs(a))
    return np.where(a >= 0, 1.0, small) / (1 + small)


EXP = Function("exp", np.exp, np.exp, np.exp, sensitivity=np.exp)
LOG = Function(
    "log",
    lambda a: -np.log(a),
    lambda a: -1 / a,
    lambda a: 1 / a**2,
    entries=(0, 2, 1),
    domain=0.0,
    least_at=np.inf,
)
ENTROPY = Function(
    "entropy",
    _entropy,
    lambda a: 1 + np.log(a),
    lambda a: 1 / a,
    sensitivity=abs,
    entries=(1, 2, 0),
    domain=0.0,
    least_at=1 / np.e,
)
SOFTPLUS = Function("softplus", _softplus, _sigmoid, lambda a: _sigmoid(a) * _sigmoid(-a))
SQUARE = Function("square", lambda a: a**2 / 2, lambda a: a, np.ones_like, least_at=0.0)
