"""The tower, ended by the Taylor polynomial T of degree 2s: Ye and Xie's Section 3.2.

T(u) = sum_j alpha_j (beta_j + u)^(2j)/(2j)! with all alpha_j > 0, so after N square roots

    u >= z/2^N,      r_N >= y T(u/y)

is a sum of even powers. The helper u keeps the left branch, where T turns upward, from cutting off.
"""

import decimal
import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from expcc.model import Vector
from expcc.schemes.base import Scheme
from expcc.schemes.block import INPUTS, Block, Form, total

_DIGITS = 400  # in floating point the recursion is noise by s = 34, where the paper sees negative weights
_BISECTIONS = 110  # a root near 0 keeps its digits, from a bracket 1e17 times as wide


@dataclass(frozen=True)
class Taylor(Scheme):
    s: int = 1

    def block(self) -> Block:
        (x, y, z), block = INPUTS, Block()
        root, u = block.square_roots(x, y, self.N), block.helper(-math.inf)
        block.at_least(u, 2.0**-self.N * z)
        (alpha, beta), powers = weights(self.s), []
        for j in range(1, self.s + 1):
            scale = (alpha[j] / math.factorial(2 * j)) ** (0.5 / j)
            powers.append(_even_power(block, scale * (beta[j] * y + u), y, j))
        block.at_least(root, total([alpha[0] * y, *powers]))
        return block

    def log(self, w: Vector) -> Vector:
        """The inverse of T on its right branch. Below T's minimum the rows allow no z at all."""
        target = np.expm1(w / 2.0**self.N)
        if self.s == 1:
            with np.errstate(invalid="ignore"):
                u = 2 * target / (1 + np.sqrt(1 + 2 * target))
            return np.where(target < -0.5, -np.inf, 2.0**self.N * u)
        turn = _turning_point(self.s)
        # T(u) >= 1 + u, and for u >= 0 also T(u) >= u^(2s)/(2s)!.
        highest = np.minimum(target, 2 * self.s * abs(target + 1) ** (0.5 / self.s))
        u = _bisect(2 * self.s, target, np.where(target < 0, turn, 0.0), highest)
        return np.where(target < _taylor_minus_one(2 * self.s, turn), -np.inf, 2.0**self.N * u)

    def leak(self, w: Vector) -> Vector:
        """The roots' leak and the powers': t <= r_N of degree 2j moves by j (levels + 2) (1 + t)^2."""
        root = np.exp(w / 2.0**self.N)
        count = sum(j * (j.bit_length() + 2) for j in range(1, self.s + 1))
        return super().leak(w) + 2.0**self.N * count * (1 + root) ** 2 / root


@cache
def weights(s: int) -> tuple[list[float], list[float]]:
    """alpha and beta by degree, from matching the coefficients of u^(2k) and u^(2k-1), top down."""
    with decimal.localcontext(prec=_DIGITS):
        alpha, beta = [decimal.Decimal(1)] * (s + 1), [decimal.Decimal(1)] * (s + 1)
        for k in reversed(range(s)):
            even = odd = decimal.Decimal(1)
            for j in range(k + 1, s + 1):
                even -= alpha[j] * beta[j] ** (p := 2 * (j - k)) / math.factorial(p)
                odd -= alpha[j] * beta[j] ** (p + 1) / math.factorial(p + 1)
            alpha[k], beta[k] = even, odd / even
    return list(map(float, alpha)), list(map(float, beta))


@cache
def _turning_point(s: int) -> Vector:
    """Where T is least: the root of its derivative."""
    return _bisect(2 * s - 1, np.array([-1.0]), np.array([-2.0 * s]), np.zeros(1))


def _even_power(block: Block, base: Form, y: Form, j: int) -> Form:
    """A helper t >= base^(2j)/y^(2j-1): q >= base^2/y, then q^(2^m) <= t y^(j-1) q^(2^m - j)."""
    q = block.quotient(base, y)
    if j == 1:
        return q
    t, levels = block.helper(), (j - 1).bit_length()
    carried = [t]
    for level in range(levels):  # pair up the factors whose exponent has this binary digit
        factors = carried + [form for form, power in ((y, j - 1), (q, 2**levels - j)) if power >> level & 1]
        carried = [q if level == levels - 1 else block.helper() for _ in factors[::2]]
        for a, b, mean in zip(factors[::2], factors[1::2], carried, strict=True):
            block.rotated(a, b, mean)
    return t


def _taylor_minus_one(degree: int, u: Vector) -> Vector:
    value = np.zeros_like(u)
    for k in range(degree, 0, -1):
        value = (value + 1) * u / k
    return value


def _bisect(degree: int, target: Vector, low: Vector, high: Vector) -> Vector:
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        below = _taylor_minus_one(degree, middle) < target
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return high
