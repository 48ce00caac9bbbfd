"""Norms and power means, (sum c u^q)^(1/q) with c > 0: one shape that a product of powers can have.

order      curvature  arguments   cones
q = 2      convex     |u| convex  Q (t, u...)
q > 1      convex     |u| convex  POW (r, t; u), with sum r <= t
0 < q < 1  concave    concave     POW (t, u; r), with sum r >= t: a constant elasticity of substitution
q < 0      concave    concave     POW (r, u; t), with sum r <= t: a harmonic mean, for one
"""

from functools import cache, partial

from expcc.algebra.cones import ROWS, SAME_EXPONENT, SOC, Formula, Inputs, Line, minus
from expcc.algebra.factoring import fewer
from expcc.algebra.forms import CONSTANT, ONE, Algebra, Form, scaled
from expcc.algebra.forms_to_cones import Lowering
from expcc.algebra.identities import simplified
from expcc.algebra.quadratics import as_products, sum_of_squares
from expcc.algebra.refusal import CONCAVE, Refused
from expcc.model import Vector

Parts = list[tuple[Form, float]]  # each (u, c)


def as_norm(algebra: Algebra, base: Form, power: float, side: int) -> tuple[float, Parts] | None:
    """The order and the parts, if base^power has this curvature only as a power of a norm or a mean."""
    if side == CONCAVE and not 0 < power <= 1:
        order, parts = _as_powers(algebra, base)
        return (order, parts) if order < 1 and 0 < order * power <= 1 + SAME_EXPONENT else None
    if side == CONCAVE or not 0 < power < 1 or algebra.is_affine(base):
        return None
    order, parts = _as_powers(algebra, base := simplified(algebra, base))
    if order == 2 and all(algebra.is_affine(u) for u, _ in parts):
        parts = fewer(parts)
    elif order <= 1:
        products = as_products(algebra, base)
        if not products or not (found := sum_of_squares(algebra, products, 1, whole=True)):
            raise Refused("must be convex here, which the rules show only for a root that is a norm")
        order, parts = 2.0, found[0]
    if order * power < 1 - SAME_EXPONENT:
        raise Refused(
            f"must be convex here, which the rules show only for an outer exponent of at least 1/{order:g}"
        )
    return order, parts


def _as_powers(algebra: Algebra, form: Form) -> tuple[float, Parts]:
    """q and the parts, if the sum is that of c |u|^q with c > 0; otherwise q is 0."""
    orders, parts = set(), []
    for term, value in form:
        (base, power), *more = algebra.factors(term) or ((ONE, 0.0),)
        if term != CONSTANT:
            # An even power drops the sign; and the cones of a mean keep a root's base at 0 or more.
            needs_no_sign = power % 2 == 0 if power > 1 else power % 1
            orders.add(power if not more and (needs_no_sign or algebra.sign(base) > 0) else 0.0)
        parts.append((base, value))
    return orders.pop() if len(orders) == 1 and all(value > 0 for _, value in parts) else 0.0, parts


def lower_norm(lowering: Lowering, order: float, parts: Parts, t: Line) -> None:
    """Add the cones that bound a norm by t from above, or a mean from below."""
    cones = lowering.cones
    inner = lowering.argument if order > 1 else partial(lowering.estimate, side=CONCAVE)
    lines = [scaled(inner(u), weight ** (1 / order)) for u, weight in parts]
    if order == 2:
        cones.define(t, _p_norm(order), cones.add(SOC, (t, *lines)))
        return
    if order < 1:
        cones.define(t, _p_norm(order), cones.add(ROWS, lines))
    shares, first = [cones.helper() for _ in lines], len(cones.lines)
    for share, line in zip(shares, lines, strict=True):
        if order > 1:
            cones.mean([(share, 1 / order), (t, 1 - 1 / order)], line, share)
        elif order > 0:
            cones.mean([(t, 1 - order), (line, order)], share, share)
        else:
            cones.mean([(share, 1 / (1 - order)), (line, order / (order - 1))], t, share)
    if order > 1:
        cones.define(t, _p_norm(order), first + 2, 3)
    cones.add(ROWS, [scaled(minus(t, *shares), 1 if order > 1 else -order)])


@cache  # helpers with one formula are evaluated together
def _p_norm(order: float) -> Formula:
    return partial(_tight_norm, order)


def _tight_norm(order: float, tails: Inputs) -> Vector:
    return tails.total(abs(tails.values) ** order) ** (1 / order)
