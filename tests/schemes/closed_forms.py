"""Each scheme's largest z/y at log(x/y) = w, in 50 digits and by another route than the product's.

Gauss rules for the logarithm are its Pade approximants: [N/N] for Legendre's nodes, [N+1/N] for Radau's.
"""

from functools import cache

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 50


@cache
def _pade(top, bottom):
    with mp.workdps(200):
        series = [mp.mpf(0)] + [mp.mpf((-1) ** (k + 1)) / k for k in range(1, top + bottom + 1)]
        return mp.pade(series, top, bottom) if bottom else (series, [mp.mpf(1)])


def _polynomial(coefficients, u):
    return mp.fsum(c * u**k for k, c in enumerate(coefficients))


def quadrature(w, N, s=0, side="nearest", a=1):
    if side == "inner":
        return -quadrature(-w, N - 1, s, "outer")
    d = mp.expm1(mp.mpf(w) / 2**s)
    if a != 1:
        nodes = zip(*np.polynomial.legendre.leggauss(N), strict=True)
        return mp.fsum(
            weight / 2 * a * (t := (point + 1) / 2) ** (a - 1) * d / (1 + t**a * d) for point, weight in nodes
        )
    top, bottom = _pade(N + (side == "outer"), N)
    return 2**s * _polynomial(top, d) / _polynomial(bottom, d)


def tower(w, N):
    return 2**N * mp.expm1(mp.mpf(w) / 2**N)


def taylor(w, N, s=1):
    """The right root of T(u) = exp(w/2^N), by Newton's method from the right; -inf if there is none."""
    series = [1 / mp.factorial(k) for k in range(2 * s + 1)]
    target = mp.exp(mp.mpf(w) / 2**N)
    u = min(target - 1, 2 * s * target ** (mp.mpf(1) / (2 * s)))
    for _ in range(500):
        if (slope := _polynomial(series[:-1], u)) <= 0:
            return -mp.inf
        u -= (step := (_polynomial(series, u) - target) / slope)
        if abs(step) < 1e-30:
            return 2**N * u
    raise AssertionError("no convergence")


def boundary(method, w, N, center=0, side="nearest", **parameters):
    w = mp.mpf(w) - center
    if method == "tangent":
        assert N == 1
        return center + mp.expm1(w)
    if method.startswith(("tower", "taylor")):
        return center + (tower if method.startswith("tower") else taylor)(w, N, **parameters)
    return center + quadrature(w, N, side=side, **parameters)
