"""Exponentials and logarithms: the atoms of the exponential cone.

    exp        t >= exp(a)              (t, 1, a)
    log        t >= -log(a)             (a, 1, -t)
    entropy    t >= a log(a)            (1, a, -t)
    softplus   t >= log(1 + exp(a))     (u, 1, -t) and (v, 1, a - t), with u + v <= 1
    log1mexp   t >= -log(1 - exp(-a))   (1 - v, 1, -t) and (v, 1, -a)
    log1p      t >= -log(1 + a)         (1 + a, 1, -t), where a is too small to be added to 1

Two more shapes have cones: t >= log sum c exp(u) is (v, 1, u + log c - t) for each u, with sum v <= 1; and
the perspective of an atom has an affine s >= 0 in place of the 1.
"""

import math

import numpy as np

from expcc.algebra import forms
from expcc.algebra.atoms.base import Function, Operator
from expcc.algebra.cones import ROWS, Inputs, Line, minus
from expcc.algebra.forms import CONSTANT, ONE, Algebra, Form, lone, scaled
from expcc.algebra.forms_to_cones import Lowering
from expcc.algebra.identities import simplified, times
from expcc.algebra.refusal import CONCAVE, CONVEX, Refused, wrong_side
from expcc.algebra.series import Series
from expcc.model import Indices, Vector


def log_sum_exps(exponents: Vector, starts: Indices) -> Vector:
    """log sum exp of each run. Its largest term is taken out, so that small ones keep their digits."""
    top = np.maximum.reduceat(exponents, starts)
    below = exponents - np.repeat(top, np.diff(starts, append=len(exponents)))
    others = np.add.reduceat(np.where(below == 0, 0.0, np.exp(below)), starts)
    return top + np.log1p(others + (np.add.reduceat(below == 0, starts, dtype=float) - 1))


def _tight_log_sum_exp(tails: Inputs) -> Vector:
    return log_sum_exps(tails.values, tails.starts)


def _log_sum_exp(lowering: Lowering, argument: Form, t: Line) -> None:
    """Add the cones of t >= log(argument), which is convex only for a sum of exponentials."""
    algebra, cones, tails = lowering.algebra, lowering.cones, []
    for term, value in simplified(algebra, argument):
        exponent = () if term == CONSTANT else algebra.sole(lone(term), forms.EXP)
        if exponent is None or value < 0:
            raise Refused(
                "must be convex here, which the rules show only for the logarithm of a sum of exponentials"
            )
        tails.append(minus((*lowering.estimate(exponent, CONVEX), (CONSTANT, math.log(value))), t))
    if not tails:
        raise Refused("is undefined")
    shares, first = [cones.helper() for _ in tails], len(cones.lines)
    for share, tail in zip(shares, tails, strict=True):
        cones.exponential((share, ONE, tail), share)
    cones.define(t, _tight_log_sum_exp, first + 2, 3)
    cones.add(ROWS, [minus(ONE, *shares)])


def lower_perspective(lowering: Lowering, f: Function, s: Form, u: Form, side: int, t: Line) -> None:
    """Add the cones of s f(u), for exp or log and an affine s of one sign.

    With f's own curvature that is the perspective of f at s u. And s log(u) is also convex if s / u is
    concave: it is then the perspective of entropy, as x log(x) and x log(x/y) are.
    """
    algebra = lowering.algebra
    if (sign := algebra.sign(s)) < 0:
        s, side, t = scaled(s, -1.0), -side, scaled(t, -1.0)
    if f is LOG and side == CONVEX:
        quotient = ONE if s == u else simplified(algebra, algebra.product([(s, 1.0), (u, -1.0)]))
        if sign or algebra.sign(quotient) > 0:  # then the logarithm's domain gives the sign
            return ENTROPY.add_cones(lowering.cones, s, t, lowering.estimate(quotient, CONCAVE))
    if not sign:
        raise Refused(f"needs bounds that show the sign of the factor before {f.name}")
    if side != f.sign:
        raise wrong_side(side * sign)
    return f.add_cones(lowering.cones, lowering.estimate(times(algebra, u, ((s, 1.0),)), side), t, s)


def _log1mexp(a: Vector) -> Vector:
    return np.where(a > 1, -np.log1p(-np.exp(-a)), -np.log(-np.expm1(-a)))


def _sigmoid(a: Vector) -> Vector:
    small = np.exp(-abs(a))
    return np.where(a >= 0, 1.0, small) / (1 + small)


def _log_of_one_plus(algebra: Algebra, a: Form) -> Form:
    return algebra.log(algebra.shifted(a, 1.0))


EXP = Function(
    forms.EXP,
    np.exp,
    np.exp,
    np.exp,
    spelling=Algebra.exp,
    entries=(2, 0, 1),
    series=Series.exp,
    sensitivity=np.exp,
    inverse=np.log,
    at_slope=np.log,
    is_steep=True,
)
LOG = Function(
    forms.LOG,
    lambda a: -np.log(a),
    lambda a: -1 / a,
    lambda a: 1 / a**2,
    CONCAVE,
    domain=0.0,
    least_at=np.inf,
    spelling=Algebra.log,
    entries=(0, 2, 1),
    other_side=_log_sum_exp,
    near_one=np.log1p,
    series=Series.log,
    at_slope=lambda s: -1 / np.minimum(s, 0.0),
)
ENTROPY = Function(
    "entropy",
    lambda a: a * np.log(np.where(a == 0, 1.0, a)),
    lambda a: 1 + np.log(a),
    lambda a: 1 / a,
    domain=0.0,
    least_at=1 / np.e,
    entries=(1, 2, 0),
    sensitivity=abs,
    at_slope=lambda s: np.exp(s - 1),
)
SOFTPLUS = Function(
    "softplus",
    lambda a: np.maximum(a, 0.0) + np.log1p(np.exp(-abs(a))),
    _sigmoid,
    lambda a: _sigmoid(a) * _sigmoid(-a),
    spelling=lambda algebra, a: _log_of_one_plus(algebra, algebra.exp(a)),
    pair=(1, 1),
    sensitivity=_sigmoid,
    inverse=lambda t: t - _log1mexp(t),
    at_slope=lambda s: np.log(s / (1 - s)),
)
LOG1MEXP = Function(
    "log1mexp",
    _log1mexp,
    lambda a: -1 / np.expm1(a),
    lambda a: 1 / (np.expm1(a) * -np.expm1(-a)),
    CONCAVE,
    domain=0.0,
    least_at=np.inf,
    spelling=lambda algebra, a: _log_of_one_plus(algebra, scaled(algebra.exp(scaled(a, -1.0)), -1.0)),
    pair=(-1, 0),
    sensitivity=lambda a: np.exp(-a),
    inverse=_log1mexp,
)
LOG1P = Function(
    "log1p",
    lambda a: -np.log1p(a),
    lambda a: -1 / (1 + a),
    lambda a: 1 / (1 + a) ** 2,
    CONCAVE,
    domain=-1.0,
    least_at=np.inf,
    spelling=_log_of_one_plus,
)
LOG10 = Function(
    "log10",
    lambda a: -np.log10(a),
    lambda a: -1 / (a * np.log(10)),
    lambda a: 1 / (a**2 * np.log(10)),
    CONCAVE,
    domain=0.0,
    least_at=np.inf,
    spelling=lambda algebra, a: scaled(algebra.log(a), 1 / math.log(10)),
)
COSH = Function(
    "cosh",
    np.cosh,
    np.sinh,
    np.cosh,
    least_at=0.0,
    spelling=lambda algebra, a: algebra.sum([(algebra.exp(a), 0.5), (algebra.exp(scaled(a, -1.0)), 0.5)]),
)
LOGISTIC = Operator(
    "logistic",
    lambda a, starts: (SOFTPLUS.slope(a), SOFTPLUS.curvature(a)),
    lambda algebra, a: algebra.product([(algebra.shifted(algebra.exp(scaled(a, -1.0)), 1.0), -1.0)]),
)
# Curves are listed in this order.
ATOMS = SOFTPLUS, LOG1MEXP, EXP, LOG, ENTROPY, LOG1P, LOG10, COSH, LOGISTIC
