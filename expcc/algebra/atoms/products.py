"""Products, quotients and powers. All become one atom, a product of powers, whose shape decides its cones.

    shape                 curvature  arguments                           cones
    prod u^p, sum p <= 1  concave    concave                             POW (u..., 1; t)
    v^q / prod u^p        convex     u concave, |v| convex,              POW (t, u..., 1; v)
                                     and q = 0 or q >= 1 + sum p
    s exp u, s log u      a perspective, in `exponential`
    (sum c u^q)^p         a power of a norm or of a mean, in `norms`

1 / prod u^p with uneven exponents is written as exp(-sum p log u), so that each cone has one argument.
"""

import math

import numpy as np

from expcc.algebra import intervals
from expcc.algebra.atoms.base import Function, Operator, Pole, binary
from expcc.algebra.atoms.exponential import EXP, LOG, lower_perspective
from expcc.algebra.atoms.norms import as_norm, lower_norm
from expcc.algebra.cones import ROWS, SAME_EXPONENT, Line
from expcc.algebra.forms import ONE, PRODUCT, Algebra, Factors, Form, scaled, value_of
from expcc.algebra.forms_to_cones import Lowering
from expcc.algebra.identities import weighted
from expcc.algebra.refusal import CONCAVE, CONVEX, Refused, wrong_side
from expcc.model import Vector


def _lower(lowering: Lowering, factors: Factors, side: int, t: Line) -> None:
    algebra, (base, power) = lowering.algebra, factors[0]
    if len(factors) > 1:
        for f in (EXP, LOG):
            if pair := weighted(algebra, factors, f.name):
                return lower_perspective(lowering, f, *pair, side, t)
    elif side == CONVEX and power == 2:
        return lowering.cones.mean([(t, 0.5), (ONE, 0.5)], lowering.argument(base), t)
    elif norm := as_norm(algebra, base, power, side):
        order, parts = norm
        if abs(order * power - 1) <= SAME_EXPONENT:
            return lower_norm(lowering, order, parts, t)
        factors = ((algebra.atom(PRODUCT, ((base, 1 / order),)), order * power),)
    return _lower_monomial(lowering, factors, side, t)


def _lower_monomial(lowering: Lowering, factors: Factors, asked: int, t: Line) -> None:
    """Each base is taken with the sign that makes it at least 0. An odd power then turns the side."""
    algebra, cones, side = lowering.algebra, lowering.cones, asked
    above: list[tuple[Form, float]] = []
    below: list[tuple[Form, float]] = []
    is_signed = True
    for base, power in factors:
        sign = 1 if power % 1 else algebra.sign(base)  # a fractional power is defined from 0 on
        if sign < 0 and power % 2:
            side, t = -side, scaled(t, -1.0)
        is_signed &= bool(sign) or (power > 0 and power % 2 == 0)
        (above if power > 0 else below).append((scaled(base, sign or 1), abs(power)))
    up, down = sum(p for _, p in above), sum(p for _, p in below)
    is_concave = not below and up <= 1 + SAME_EXPONENT
    is_convex = not above or (len(above) == 1 and up >= 1 + down - SAME_EXPONENT)
    if not is_signed and (is_convex or is_concave):
        raise Refused("needs bounds that show the sign of each factor")
    if not (is_convex if side == CONVEX else is_concave):
        raise wrong_side(asked)
    if side == CONCAVE:
        return cones.mean([(lowering.estimate(base, CONCAVE), p) for base, p in above], t, t)
    if not above and len(below) > 1 and any(2 * p % 1 for _, p in below):
        return EXP.lower(lowering, algebra.sum([(algebra.log(base), -p) for base, p in below]), CONVEX, t)
    top, degree = above[0] if above else (ONE, 1 + down)
    if above and degree % 1 and algebra.sign(top) <= 0:
        if not algebra.is_affine(top):
            raise Refused("needs a base that is affine, or that the bounds show to be at least 0")
        cones.add(ROWS, [top])
    heads = [(t, 1 / degree), *((lowering.estimate(base, CONCAVE), p / degree) for base, p in below)]
    return cones.mean(heads, lowering.argument(top), t)


def _interval(algebra: Algebra, factors: Factors) -> intervals.Interval:
    return intervals.product([intervals.power(algebra.range(base), power) for base, power in factors])


def _power(algebra: Algebra, base: Form, exponent: Form) -> Form:
    if (power := value_of(exponent)) is not None:
        return algebra.product([(base, power)])
    if (value := value_of(base)) is not None and value > 0:
        return algebra.exp(scaled(exponent, math.log(value)))
    if algebra.range(base)[0] > 0:
        return algebra.exp(algebra.product([(exponent, 1.0), (algebra.log(base), 1.0)]))
    return algebra.atom("pow", (base, exponent))


def _signed_power(algebra: Algebra, base: Form, exponent: Form) -> Form:
    """sign(a) |a|^p, which for p > 0 is max(a, 0)^p - max(-a, 0)^p."""
    power, sign = value_of(exponent), algebra.sign(base)
    if sign and (power or algebra.is_positive(scaled(base, sign))):
        return scaled(_power(algebra, scaled(base, sign), exponent), sign)
    if power and power < 0:
        return algebra.product([(base, 1.0), (algebra.product([(base, 2.0)]), (power - 1) / 2)])
    if not power:
        return algebra.atom("signpow", (base, exponent))
    parts = ((algebra.max([scaled(base, way), ()]), way) for way in (1.0, -1.0))
    return algebra.sum([(algebra.product([(part, power)]), way) for part, way in parts])


def _signed_power_and_slopes(a: Vector, b: Vector) -> tuple[Vector, Vector, Vector]:
    value = np.sign(a) * abs(a) ** b
    return value, b * abs(a) ** (b - 1), value * np.log(abs(a))


def _pole_of_power(algebra: Algebra, base: Form, exponent: Form) -> Pole | None:
    power = value_of(exponent) or 0.0
    return (base, bool(power % 1)) if power < 0 else None


SQUARE = Function(
    "square",
    np.square,
    lambda a: 2 * a,
    lambda a: np.full_like(a, 2.0),
    least_at=0.0,
    spelling=lambda algebra, a: algebra.product([(a, 2.0)]),
    at_slope=lambda s: s / 2,
)
SQRT = Function(
    "sqrt",
    lambda a: -np.sqrt(a),
    lambda a: -0.5 / np.sqrt(a),
    lambda a: 0.25 / a**1.5,
    CONCAVE,
    domain=0.0,
    least_at=np.inf,
    spelling=lambda algebra, a: algebra.product([(a, 0.5)]),
    at_slope=lambda s: 0.25 / np.minimum(s, 0.0) ** 2,
)
RECIPROCAL = Function(
    "reciprocal",
    lambda a: 1 / a,
    lambda a: -1 / a**2,
    lambda a: 2 / a**3,
    domain=0.0,
    least_at=np.inf,
    spelling=lambda algebra, a: algebra.product([(a, -1.0)]),
    at_slope=lambda s: 1 / np.sqrt(-s),
)
ATOMS = (
    Operator(
        PRODUCT,
        binary(lambda a, b: (a * b, b, a)),
        lambda algebra, a, b: algebra.product([(a, 1.0), (b, 1.0)]),
        may_vanish=True,
        interval=_interval,
        lower=_lower,
    ),
    Operator(
        "/",
        binary(lambda a, b: (a / b, 1 / b, -a / b / b)),
        lambda algebra, a, b: algebra.product([(a, 1.0), (b, -1.0)]),
        pole=lambda algebra, a, b: (b, False),
        may_vanish=True,
    ),
    Operator(
        "pow",
        binary(lambda a, b: (a**b, b * a ** (b - 1), a**b * np.log(a))),
        _power,
        pole=_pole_of_power,
        may_vanish=True,
    ),
    Operator(
        "signpow",
        binary(_signed_power_and_slopes),
        _signed_power,
        pole=lambda algebra, a, b: (a, False) if _pole_of_power(algebra, a, b) else None,
    ),
    SQUARE,
    SQRT,
    RECIPROCAL,
)
