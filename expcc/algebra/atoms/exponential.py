"""The convex functions of one argument that cones spell, each with its derivatives.

    exp        t >= exp(a)              (t, 1, a) in EXP
    log        t >= -log(a)             (a, 1, -t) in EXP
    entropy    t >= a log(a)            (1, a, -t) in EXP
    softplus   t >= log(1 + exp(a))     (u, 1, -t) and (v, 1, a - t) in EXP, with u + v <= 1
    log1mexp   t >= -log(1 - exp(-a))   (1 - v, 1, -t) and (v, 1, -a) in EXP
    log1p      t >= -log(1 + a)         (1 + a, 1, -t) in EXP, where a is too small to be added to 1
    square     t >= a^2 / 2             (1, t, a) in the rotated cone

A line through two points of the graph is a *secant*. It lies below the graph everywhere but between them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from expcc.runtime.arrays import Indices, Vector

Formula = Callable[[Vector], Vector]


@dataclass(frozen=True)
class Function:
    """`entries` are those of a, of t and of the 1.

    An error in t counts against `sensitivity`: the change of t that moves z/y by 1, or t itself where t
    decays like an exponential.
    """

    name: str
    value: Formula
    slope: Formula
    curvature: Formula
    sensitivity: Formula = np.ones_like
    entries: tuple[int, int, int] = (2, 0, 1)
    domain: float = -np.inf  # the least argument
    least_at: float = -np.inf  # the argument of the least value
    inverse: Formula | None = None  # of a function that decays to 0 like an exponential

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


def log_sum_exps(exponents: Vector, starts: Indices) -> Vector:
    """log sum exp of each run. Its largest term is taken out, so that small ones keep their digits."""
    top = np.maximum.reduceat(exponents, starts)
    below = exponents - np.repeat(top, np.diff(starts, append=len(exponents)))
    others = np.add.reduceat(np.where(below == 0, 0.0, np.exp(below)), starts)
    return top + np.log1p(others + (np.add.reduceat(below == 0, starts, dtype=float) - 1))


def _entropy(a: Vector) -> Vector:
    return a * np.log(np.where(a == 0, 1.0, a))


def _softplus(a: Vector) -> Vector:
    return np.maximum(a, 0.0) + np.log1p(np.exp(-abs(a)))


def _log1mexp(a: Vector) -> Vector:
    return np.where(a > 1, -np.log1p(-np.exp(-a)), -np.log(-np.expm1(-a)))


def _sigmoid(a: Vector) -> Vector:
    small = np.exp(-abs(a))
    return np.where(a >= 0, 1.0, small) / (1 + small)


EXP = Function("exp", np.exp, np.exp, np.exp, sensitivity=np.exp, inverse=np.log)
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
SOFTPLUS = Function(
    "softplus",
    _softplus,
    _sigmoid,
    lambda a: _sigmoid(a) * _sigmoid(-a),
    _sigmoid,
    inverse=lambda t: t - _log1mexp(t),
)
LOG1MEXP = Function(
    "log1mexp",
    _log1mexp,
    lambda a: -1 / np.expm1(a),
    lambda a: 1 / (np.expm1(a) * -np.expm1(-a)),
    sensitivity=lambda a: np.exp(-a),
    domain=0.0,
    least_at=np.inf,
    inverse=_log1mexp,
)
LOG1P = Function(
    "log1p",
    lambda a: -np.log1p(a),
    lambda a: -1 / (1 + a),
    lambda a: 1 / (1 + a) ** 2,
    entries=(0, 2, 1),
    domain=-1.0,
    least_at=np.inf,
)
SQUARE = Function("square", lambda a: a**2 / 2, lambda a: a, np.ones_like, least_at=0.0)
