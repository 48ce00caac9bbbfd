"""An inequality between one atom and a constant, with the atom's outer function undone.

    exp u <= c        u <= log c            and alike for >=
    log u >= c        u >= exp c            u affine; for <= too if u >= 0
    u^p <= c          u <= c^(1/p)          u >= 0; and alike for >=, and for p < 0
    u / v <= c        u <= c v              v > 0; and alike for >=
    prod u^p >= c     sum p log u >= log c  u >= 0 and p > 0; for u v, sqrt(u v) >= sqrt(c)

The set is the same. It takes fewer cones, with smaller numbers, and it may be convex where the atom is not.
"""

import math
from typing import Any

from expcc.algebra.forms import CONSTANT, EXP, LOG, PRODUCT, Algebra, Factors, Form, constant

Inequality = tuple[Form, float, int]  # a sum, a limit and a sense: sense * (sum - limit) <= 0


def undone(algebra: Algebra, form: Form) -> Form:
    """A sum that is at most 0 just where this one is."""
    while form and not algebra.is_affine(form) and len(form) == 1 + (form[0][0] == CONSTANT):
        term, value = form[-1]
        limit = -form[0][1] / value if len(form) > 1 else 0.0
        try:
            found = _inverse(algebra, *algebra.atoms[term - algebra.width], limit, 1 if value > 0 else -1)
        except (ArithmeticError, ValueError):
            break
        if found is None or not math.isfinite(found[1]):
            break
        inner, limit, sense = found
        form = algebra.sum([(inner, sense), (constant(limit), -sense)])
    return form


def _inverse(algebra: Algebra, kind: str, inner: Any, limit: float, sense: int) -> Inequality | None:
    """The inequality `sense * (atom - limit) <= 0`, as one on an inner sum."""
    if kind == PRODUCT:
        return _of_product(algebra, inner, limit, sense)
    if kind == EXP:
        return inner, math.log(limit), sense
    if kind == LOG and algebra.is_affine(inner) and (sense < 0 or algebra.sign(inner) > 0):
        return (inner, bound, sense) if (bound := math.exp(limit)) else None
    return None


def _of_product(algebra: Algebra, factors: Factors, limit: float, sense: int) -> Inequality | None:
    if sorted(power for _, power in factors) == [-1, 1]:
        (top, _), (bottom, _) = factors if factors[0][1] > 0 else factors[::-1]
        is_positive = algebra.range(bottom)[0] > 0
        return (algebra.sum([(top, 1.0), (bottom, -limit)]), 0.0, sense) if is_positive else None
    if limit <= 0 or any(algebra.sign(base) <= 0 for base, _ in factors):
        return None
    base, power = factors[0]
    if len(factors) == 1:
        return (base, bound, sense if power > 0 else -sense) if (bound := limit ** (1 / power)) else None
    if any(p * sense > 0 for _, p in factors):
        return None
    if len(factors) > 2 or factors[1][1] != power:
        return algebra.sum([(algebra.log(u), p) for u, p in factors]), math.log(limit), sense
    if power == 0.5:
        return None
    return algebra.product([(u, 0.5) for u, _ in factors]), limit ** (0.5 / power), -1
