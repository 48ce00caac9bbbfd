"""Convex functions, each as a number, in CVXPY and in Pyomo."""

import math
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
from scipy.special import xlogy


@dataclass(frozen=True)
class Atom:
    """A convex function in three spellings. `signs` has, for each argument: f free, + at least 0."""

    signs: str
    number: object
    cvxpy: object
    pyomo: object
    needs_sign_rows: bool = False  # Pyomo's spelling is convex only where rows show the signs


def _over(u, v):
    return u * u / v if v else (math.inf if u else 0.0)


ATOMS = {
    "exp": Atom("f", np.exp, cp.exp, pyo.exp),
    "2^u": Atom("f", lambda u: 2.0**u, lambda u: cp.exp(math.log(2) * u), lambda u: 2**u),
    "-log": Atom("+", lambda u: -np.log(u), lambda u: -cp.log(u), lambda u: -pyo.log(u)),
    "ulogu": Atom("+", lambda u: xlogy(u, u), lambda u: -cp.entr(u), lambda u: u * pyo.log(u)),
    "softplus": Atom("f", lambda u: np.logaddexp(0, u), cp.logistic, lambda u: pyo.log(1 + pyo.exp(u))),
    "-logsigmoid": Atom(
        "f",
        lambda u: np.logaddexp(0, -u),
        lambda u: cp.logistic(-u),
        lambda u: -pyo.log(1 / (1 + pyo.exp(-u))),
    ),
    "square": Atom("f", np.square, cp.square, lambda u: u**2),
    "abs": Atom("f", abs, cp.abs, abs),
    "u^4": Atom("f", lambda u: u**4, lambda u: cp.power(u, 4), lambda u: u**4),
    "u^1.5": Atom("+", lambda u: u**1.5, lambda u: cp.power(u, 1.5), lambda u: u**1.5),
    "u^3": Atom("+", lambda u: u**3, lambda u: cp.power(u, 3), lambda u: u**3, True),
    "|u|^1.852": Atom(
        "f", lambda u: abs(u) ** 1.852, lambda u: cp.power(cp.abs(u), 1.852), lambda u: abs(u) ** 1.852
    ),
    "1/u": Atom("+", lambda u: 1 / u, cp.inv_pos, lambda u: 1 / u, True),
    "u^-0.5": Atom("+", lambda u: u**-0.5, lambda u: cp.power(u, -0.5), lambda u: u**-0.5),
    "-sqrt": Atom("+", lambda u: -np.sqrt(u), lambda u: -cp.sqrt(u), lambda u: -pyo.sqrt(u)),
    "-u^0.3": Atom("+", lambda u: -(u**0.3), lambda u: -cp.power(u, 0.3), lambda u: -(u**0.3)),
    "-u/(1+u)": Atom(
        "+", lambda u: -u / (1 + u), lambda u: cp.inv_pos(1 + u) - 1, lambda u: -u / (1 + u), True
    ),
    "uexpu": Atom("+", lambda u: u * np.exp(u), lambda u: cp.xexp(cp.pos(u)), lambda u: u * pyo.exp(u), True),
    "exp(u^2/4)": Atom(
        "f", lambda u: np.exp(u * u / 4), lambda u: cp.exp(cp.square(u) / 4), lambda u: pyo.exp(u**2 / 4)
    ),
    "-log(1-e^-u)": Atom(
        "+",
        lambda u: -np.log1p(-np.exp(-u)) if u > 1 else -np.log(-np.expm1(-u)),
        lambda u: -cp.log(1 - cp.exp(-u)),
        lambda u: -pyo.log(1 - pyo.exp(-u)),
    ),
    "norm": Atom("ff", np.hypot, lambda u, v: cp.norm(cp.hstack([u, v])), lambda u, v: pyo.sqrt(u**2 + v**2)),
    "quadratic": Atom(
        "ff",
        lambda u, v: u * u + u * v + v * v,
        lambda u, v: cp.square(u + v / 2) + 0.75 * cp.square(v),
        lambda u, v: u * u + u * v + v * v,
    ),
    "lse": Atom(
        "ff",
        np.logaddexp,
        lambda u, v: cp.log_sum_exp(cp.hstack([u, v])),
        lambda u, v: pyo.log(pyo.exp(u) + pyo.exp(v)),
    ),
    "relentr": Atom(
        "++", lambda u, v: xlogy(u, u) - xlogy(u, v), cp.rel_entr, lambda u, v: u * pyo.log(u / v), True
    ),
    "u^2/v": Atom("f+", _over, cp.quad_over_lin, lambda u, v: u**2 / v, True),
    "-geomean": Atom(
        "++",
        lambda u, v: -np.sqrt(u * v),
        lambda u, v: -cp.geo_mean(cp.hstack([u, v])),
        lambda u, v: -pyo.sqrt(u * v),
        True,
    ),
    "-shannon": Atom(
        "++",
        lambda u, v: xlogy(v, v) - xlogy(v, u + v),
        lambda u, v: cp.rel_entr(v, u + v),
        lambda u, v: -v * pyo.log(1 + u / v),
        True,
    ),
}
COMMON = ["exp", "-log", "ulogu", "softplus", "square"]
POLES = ["-log", "1/u", "u^-0.5", "-log(1-e^-u)"]  # those that are infinite at 0
ROOTS = ["-sqrt", "-u^0.3", "-geomean"]  # those whose slope is, so that they magnify rounding there
