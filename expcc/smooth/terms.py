"""The convex terms of a few functions, with their tangents and their curvature.

Each term is expanded at an *anchor* of its own, which need not come from one point. Any anchors give valid
tangents. So Newton's method can damp each anchor by itself, and needs neither a line search nor a start
inside the domain. Where it can, an anchor moves to the slope that the step predicts: then the tangents keep
the balance that the step found, and give a bound at once.

Row k of `weights` holds the terms' weights in function k, none of them negative.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from expcc.algebra.atoms import Function
from expcc.model import Indices, Vector, runs

STEEPEST = 30.0  # in z/y; beyond it a function is continued along its tangent
_TAME = 5.0  # in z/y: where the anchors start, at most
_LONGEST_MOVE = 3.0  # in z/y: the curvature changes by e^3 over it, so a step's model says no more
_LEAST_BENT = 1e-3  # in natural units: a perspective's curvature is taken at no smaller y; at 0 it is endless
_LEAST_SCALE = 1e-9  # in natural units: stands for a y or a norm of 0


class Terms(ABC):
    """Terms of one kind, in the first variables of a point."""

    weights: Vector
    matrix: Vector

    @abstractmethod
    def anchors(self, x: Vector, is_start: bool = False) -> Any:
        """Those at which the tangents touch at x; or for a start, tame ones near them."""

    @abstractmethod
    def tangents(self, anchors: Any) -> tuple[Vector, Vector]:
        """The slopes and the constant of each function."""

    @abstractmethod
    def slope_sizes(self, anchors: Any) -> Vector:
        """Return a limit on the sum of the sizes of what makes up each of those slopes."""

    @abstractmethod
    def curvature(self, anchors: Any, x: Vector, prices: Vector, among: Indices) -> tuple[Vector, Vector]:
        """What the priced functions add to their tangents: a Hessian and a gradient, in some variables."""

    @abstractmethod
    def moved(self, anchors: Any, x: Vector, shares: Vector) -> Any:
        """The anchors after a step to x. Each function's share of it is its old price over its new one."""

    @cached_property
    def owner(self) -> Indices:
        """The function in which each term weighs most."""
        return self.weights.argmax(axis=0)

    @cached_property
    def largest(self) -> Vector:
        """The size of the largest entry in each column."""
        return abs(self.matrix).max(axis=0, initial=0.0)


@dataclass(frozen=True, eq=False)
class Quadratic(Terms):
    """x'Q x + 2 b x + c, as the one term. Its anchor is a point."""

    weights: Vector
    matrix: Vector
    linear: Vector
    constant: float

    def anchors(self, x: Vector, is_start: bool = False) -> Vector:
        return x

    def tangents(self, anchors: Vector) -> tuple[Vector, Vector]:
        half = self.matrix @ anchors
        return self.weights * (2 * (half + self.linear)), self.weights[:, 0] * (
            self.constant - half @ anchors
        )

    def slope_sizes(self, anchors: Vector) -> Vector:
        """Those of the squares that Q sums. Large anchors that cancel in them excuse nothing."""
        diagonal, squares = abs(self.matrix.diagonal()), self.constant + abs(anchors @ self.matrix @ anchors)
        return self.weights * (2 * np.sqrt(diagonal * np.maximum(squares, diagonal)))

    def curvature(self, anchors: Vector, x: Vector, prices: Vector, among: Indices) -> tuple[Vector, Vector]:
        part = self.matrix[among] * (2 * prices @ self.weights)
        return part[:, among], part @ (x - anchors)

    def moved(self, anchors: Vector, x: Vector, shares: Vector) -> Vector:
        return anchors + shares[self.owner] * (x - anchors)


@dataclass(frozen=True, eq=False)
class Scalars(Terms):
    """f(a) for each a in `matrix @ x + constant`, continued along its tangents outside of `limits`.

    With `scales`, the matrix and the constants of y, a term is the perspective y f(a/y). The anchors are a/y
    and y.
    """

    weights: Vector
    function: Function
    matrix: Vector
    constant: Vector
    limits: tuple[Vector, Vector]
    scales: tuple[Vector, Vector] | None = None

    def _arguments(self, x: Vector) -> tuple[Vector, Vector | float]:
        return self.matrix @ x + self.constant, self.scales[0] @ x + self.scales[1] if self.scales else 1.0

    def _limited(self, ratio: Vector) -> Vector:
        return np.minimum(np.maximum(ratio, self.limits[0]), self.limits[1])

    def anchors(self, x: Vector, is_start: bool = False) -> tuple[Vector, Vector | float]:
        a, y = self._arguments(x)
        y = np.where(y > _LEAST_SCALE, y, 1.0 if is_start else _LEAST_SCALE) if self.scales else y
        if not is_start:
            return a / y, y
        ratio = np.where(a > self.function.domain, a / y, 1.0)
        return self._limited(np.clip(ratio, *self.function.arguments_within(_TAME))), y

    def tangents(self, anchors: tuple[Vector, Vector | float]) -> tuple[Vector, Vector]:
        f, at = self.function, self._limited(anchors[0])
        slope = f.slope(at)
        on_a, on_y = self.weights * slope, f.value(at) - at * slope
        if not self.scales:
            return on_a @ self.matrix, on_a @ self.constant + self.weights @ on_y
        on_y = self.weights * on_y
        return on_a @ self.matrix + on_y @ self.scales[0], on_a @ self.constant + on_y @ self.scales[1]

    def slope_sizes(self, anchors: tuple[Vector, Vector | float]) -> Vector:
        f, at = self.function, self._limited(anchors[0])
        sizes = np.outer(self.weights @ abs(slope := f.slope(at)), self.largest)
        if self.scales:
            sizes += self.weights * (abs(f.value(at)) + abs(at * slope)) @ abs(self.scales[0])
        return sizes

    def _bend(self, ratio: Vector) -> Vector:
        at = self._limited(ratio)
        return self.function.curvature(at) * (at == ratio)

    def curvature(
        self, anchors: tuple[Vector, Vector | float], x: Vector, prices: Vector, among: Indices
    ) -> tuple[Vector, Vector]:
        (ratio, scale), (a, y), part = anchors, self._arguments(x), self.matrix[:, among]
        if self.scales:
            part = part - ratio[:, None] * self.scales[0][:, among]
        root = np.sqrt(prices @ self.weights * self._bend(ratio) / scale)
        part = part * root[:, None]
        return part.T @ part, (root * (a - ratio * y)) @ part

    def moved(
        self, anchors: tuple[Vector, Vector | float], x: Vector, shares: Vector
    ) -> tuple[Vector, Vector | float]:
        f, (ratio, scale), (a, y) = self.function, anchors, self._arguments(x)
        step, at = (a - ratio * y) / scale, self._limited(ratio)
        if f.at_slope:
            predicted = f.at_slope(f.slope(at) + shares[self.owner] * f.curvature(at) * step)
            new = np.where(np.isfinite(predicted) & (at == ratio), predicted, ratio + step)
        else:
            new = ratio + step
        if f.domain == 0:
            new = np.minimum(np.maximum(new, at * np.exp(-_LONGEST_MOVE)), at * np.exp(_LONGEST_MOVE))
        elif f.is_steep or f.pair:
            new = np.minimum(np.maximum(new, ratio - _LONGEST_MOVE), at + _LONGEST_MOVE)
        new = np.where((ratio - at) * (new - at) < 0, at, new)  # from a straight part, it stops at the bend
        return new, np.maximum(y, np.maximum(scale / 2, _LEAST_BENT)) if self.scales else scale


@dataclass(frozen=True, eq=False)
class Groups(Terms):
    """A function of each run of `matrix @ x + constant`. The anchors are values of those."""

    weights: Vector
    matrix: Vector
    constant: Vector
    sizes: Indices

    @cached_property
    def starts(self) -> Indices:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def group(self) -> Indices:
        return runs(self.sizes)[0]

    @cached_property
    def _each_weights(self) -> Vector:
        return self.weights[:, self.group]

    def sums(self, values: Vector) -> Vector:
        """For each element, the sum over its run."""
        return np.add.reduceat(values, self.starts)[self.group]

    @abstractmethod
    def expansion(self, anchors: Vector) -> tuple[Vector, Vector, Vector, Vector]:
        """Each element's slope s, its part of the tangent's constant, h and q.

        The second derivative along d is the sum of h (d - q s'd)^2.
        """

    def anchors(self, x: Vector, is_start: bool = False) -> Vector:
        return self.matrix @ x + self.constant

    def tangents(self, anchors: Vector) -> tuple[Vector, Vector]:
        slope, constant, _, _ = self.expansion(anchors)
        on_a = self._each_weights * slope
        return on_a @ self.matrix, on_a @ self.constant + self._each_weights @ constant

    def slope_sizes(self, anchors: Vector) -> Vector:
        return np.outer(self._each_weights @ abs(self.expansion(anchors)[0]), self.largest)

    def curvature(self, anchors: Vector, x: Vector, prices: Vector, among: Indices) -> tuple[Vector, Vector]:
        slope, _, bend, along = self.expansion(anchors)
        part = np.column_stack([self.matrix[:, among], self.anchors(x) - anchors])
        part -= along[:, None] * self.sums(slope[:, None] * part)
        part *= np.sqrt(prices @ self._each_weights * bend)[:, None]
        both = part.T @ part
        return both[:-1, :-1], both[-1, :-1]


class LogSumExps(Groups):
    def _logarithms(self, exponents: Vector) -> Vector:
        """Those of each term's share of its sum."""
        below = exponents - np.maximum.reduceat(exponents, self.starts)[self.group]
        return below - np.log(self.sums(np.exp(below)))

    def anchors(self, x: Vector, is_start: bool = False) -> Vector:
        logarithms = self._logarithms(super().anchors(x))
        return self._logarithms(np.maximum(logarithms, -_TAME)) if is_start else logarithms

    def expansion(self, anchors: Vector) -> tuple[Vector, Vector, Vector, Vector]:
        share = np.exp(anchors)
        return share, -share * anchors, share, np.ones(len(share))

    def moved(self, anchors: Vector, x: Vector, shares: Vector) -> Vector:
        step = self.matrix @ x + self.constant - anchors
        step -= self.sums(np.exp(anchors) * step)
        predicted = np.log1p(shares[self.owner][self.group] * step)
        step = np.where(np.isfinite(predicted), predicted, step)
        return self._logarithms(anchors + np.clip(step, -_LONGEST_MOVE, _LONGEST_MOVE))


class Norms(Groups):
    def expansion(self, anchors: Vector) -> tuple[Vector, Vector, Vector, Vector]:
        length = np.sqrt(self.sums(anchors**2))
        slope = anchors / np.maximum(length, _LEAST_SCALE)
        return slope, 0.0 * slope, 1 / np.where(length > _LEAST_SCALE, length, 1.0), slope

    def moved(self, anchors: Vector, x: Vector, shares: Vector) -> Vector:
        return self.anchors(x)
