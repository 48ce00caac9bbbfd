"""Taylor series in interval arithmetic, for many arguments at once (Moore; Griewank and Walther).

Row k of a series encloses f^(k)(x) / k! for every x of its argument's interval. An interval is a *ball*: a
middle and a radius, which also takes the rounding of each step. Where f is not smooth on it, it has nan.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from expcc.model import Mask, Vector

Ball = tuple[Vector, Vector]
_ROUNDING = 2e-15  # of the sizes of a step's terms: ten roundings, or one call of a library's function


@dataclass(frozen=True)
class Series:
    middle: Vector
    radius: Vector

    @staticmethod
    def of_argument(low: Vector, high: Vector, order: int) -> "Series":
        series = Series(*np.zeros((2, order + 1, len(low))))
        series.middle[0], series.middle[1:2] = low + (high - low) / 2, 1.0
        series.radius[0] = np.maximum(high - series.middle[0], series.middle[0] - low)
        return series

    def __getitem__(self, rows: int | slice) -> Ball:
        return self.middle[rows], self.radius[rows]

    def __add__(self, other: "Series") -> "Series":
        middle = self.middle + other.middle
        return Series(middle, self.radius + other.radius + _ROUNDING * abs(middle))

    def times(self, factor: Vector | float) -> "Series":
        middle, size = self.middle * factor, np.abs(factor)
        return Series(middle, self.radius * size + _ROUNDING * abs(middle) * (size != 1))

    def plus(self, shift: Vector | float) -> "Series":
        middle, radius = self.middle.copy(), self.radius.copy()
        middle[0] += shift
        radius[0] += _ROUNDING / 10 * abs(middle[0]) * (shift != 0)  # one rounding
        return Series(middle, radius)

    def __mul__(self, other: "Series") -> "Series":
        return self._built(lambda k, done: _dot(self[: k + 1], _reversed(other, k)))

    def power(self, exponent: Vector | float) -> "Series":
        """Of a base that is not 0: from a y' = p y a'."""
        has_zero = ~(abs(self.middle[0]) > self.radius[0])
        first, inverse = (_image(lambda a, p=p: a**p, self[0], has_zero) for p in (exponent, -1.0))

        def row(k: int, done: Series) -> Ball:
            j = np.arange(1.0, k + 1)[:, None]
            total = _dot(self[1 : k + 1], _reversed(done, k - 1), (exponent * j - (k - j)) / k)
            return _dot((total[0][None], total[1][None]), inverse)

        return self._built(lambda k, done: row(k, done) if k else first)

    def integral(self, monotone: Callable[[Vector], Vector], slope: "Series") -> "Series":
        """f of this series, where f' of it is known."""
        return self._built(lambda k, done: self._chained(k, slope) if k else _image(monotone, self[0]))

    def exp(self) -> "Series":
        return self._built(lambda k, done: self._chained(k, done) if k else _image(np.exp, self[0]))

    def log(self) -> "Series":
        return self.integral(np.log, self.power(-1.0))

    def tangent(self, first: Ball, sign: float) -> "Series":
        """tan or tanh, from its first row: y' = (1 + sign y^2) a'."""
        slope = Series(np.zeros_like(self.middle), np.zeros_like(self.middle))

        def row(k: int, done: Series) -> Ball:
            square, radius = _dot(done[:k], _reversed(done, k - 1))
            slope.middle[k - 1], slope.radius[k - 1] = sign * square + (k == 1), radius + _ROUNDING * (k == 1)
            return self._chained(k, slope)

        return self._built(lambda k, done: row(k, done) if k else first)

    def image(self, monotone: Callable[[Vector], Vector], is_broken: Mask | bool = False) -> Ball:
        return _image(monotone, self[0], is_broken)

    def sine_and_cosine(self) -> tuple["Series", "Series"]:
        sine, cosine = (Series(*np.zeros((2, *self.middle.shape))) for _ in range(2))
        for series, f in ((sine, np.sin), (cosine, np.cos)):  # neither is steeper than 1
            series.middle[0], series.radius[0] = f(self.middle[0]), self.radius[0] + _ROUNDING
        for k in range(1, len(self.middle)):
            sine.middle[k], sine.radius[k] = self._chained(k, cosine)
            rise, cosine.radius[k] = self._chained(k, sine)
            cosine.middle[k] = -rise
        return sine, cosine

    def _chained(self, k: int, slope: "Series") -> Ball:
        """Row k of y, where y' = slope a'."""
        return _dot(self[1 : k + 1], _reversed(slope, k - 1), np.arange(1.0, k + 1)[:, None] / k)

    def _built(self, row: Callable[[int, "Series"], Ball]) -> "Series":
        done = Series(np.zeros_like(self.middle), np.zeros_like(self.middle))
        for k in range(len(self.middle)):
            done.middle[k], done.radius[k] = row(k, done)
        return done


def _reversed(series: Series, last: int) -> Ball:
    return series.middle[last::-1], series.radius[last::-1]


def _dot(left: Ball, right: Ball, weights: Vector | float = 1.0) -> Ball:
    a, r, (b, s) = left[0] * weights, left[1] * np.abs(weights), right
    return (a * b).sum(axis=0), (abs(a) * (s + _ROUNDING * abs(b)) + r * (abs(b) + s)).sum(axis=0)


def _image(monotone: Callable[..., Vector], ball: Ball, is_broken: Mask | bool = False) -> Ball:
    middle, radius = ball
    outward = radius + _ROUNDING / 10 * abs(middle) * (radius > 0)
    first, second = monotone(middle - outward), monotone(middle + outward)
    spread = abs(second - first) / 2 + _ROUNDING * np.maximum(abs(first), abs(second))
    return np.where(is_broken, np.nan, first / 2 + second / 2), spread
