"""Circular and hyperbolic functions. They have no cones, and count where their curvature can be proven."""

import math

import numpy as np

from expcc.algebra.atoms.base import Smooth
from expcc.algebra.intervals import EVERYTHING, Interval
from expcc.algebra.series import Series


def _sine_span(low: float, high: float) -> Interval:
    if not high - low < 2 * math.pi:
        return -1.0, 1.0
    turns = range(math.ceil(low / math.pi - 0.5), math.floor(high / math.pi - 0.5) + 1)
    values = [math.sin(low), math.sin(high), *((-1.0) ** turn for turn in turns)]
    return min(values), max(values)


def _tangent_span(low: float, high: float) -> Interval:
    is_one_branch = high - low < math.pi and math.tan(low) <= math.tan(high)
    return (math.tan(low), math.tan(high)) if is_one_branch else EVERYTHING


def _tangent(a: Series) -> Series:
    middle, radius = a[0]
    return a.tangent(a.image(np.tan, ~(abs(np.cos(middle)) > radius)), 1.0)


def _inverse_root(a: Series, sign: float) -> Series:
    """(sign (1 - a^2))^(-1/2), whose factors keep their digits near 1."""
    return (a.plus(1.0) * a.plus(-1.0)).times(-sign).power(-0.5)


def _sinh(a: Series) -> Series:
    return a.integral(np.sinh, (a.exp() + a.times(-1.0).exp()).times(0.5))


UNIT = (-1.0, 1.0)
ATOMS = (
    Smooth("sin", np.sin, np.cos, lambda a: a.sine_and_cosine()[0], turning_span=_sine_span),
    Smooth(
        "cos",
        np.cos,
        lambda a: -np.sin(a),
        lambda a: a.sine_and_cosine()[1],
        turning_span=lambda low, high: _sine_span(low + math.pi / 2, high + math.pi / 2),
    ),
    Smooth("tan", np.tan, lambda a: np.cos(a) ** -2, _tangent, turning_span=_tangent_span),
    Smooth("tanh", np.tanh, lambda a: np.cosh(a) ** -2, lambda a: a.tangent(a.image(np.tanh), -1.0)),
    Smooth("sinh", np.sinh, np.cosh, _sinh),
    Smooth(
        "atan",
        np.arctan,
        lambda a: 1 / (1 + a**2),
        lambda a: a.integral(np.arctan, (a * a).plus(1.0).power(-1.0)),
    ),
    Smooth(
        "asinh",
        np.arcsinh,
        lambda a: (1 + a**2) ** -0.5,
        lambda a: a.integral(np.arcsinh, (a * a).plus(1.0).power(-0.5)),
    ),
    Smooth(
        "asin",
        np.arcsin,
        lambda a: (1 - a**2) ** -0.5,
        lambda a: a.integral(np.arcsin, _inverse_root(a, 1.0)),
        UNIT,
    ),
    Smooth(
        "acos",
        np.arccos,
        lambda a: -((1 - a**2) ** -0.5),
        lambda a: a.integral(np.arccos, _inverse_root(a, 1.0).times(-1.0)),
        UNIT,
    ),
    Smooth(
        "acosh",
        np.arccosh,
        lambda a: (a**2 - 1) ** -0.5,
        lambda a: a.integral(np.arccosh, _inverse_root(a, -1.0)),
        (1.0, math.inf),
    ),
    Smooth(
        "atanh",
        np.arctanh,
        lambda a: 1 / (1 - a**2),
        lambda a: a.integral(np.arctanh, _inverse_root(a, 1.0).power(2.0)),
        UNIT,
    ),
)
