"""Monotone functions of a form: as the objective they have its optimal points, and in a row they bound it.

exp u, log u, u^p, tanh u, ...    u, where the bounds keep it in one branch
prod u^p, with each u > 0         sum p log u
prod u^p, with each u >= 0        their geometric mean, which keeps the points at which a factor is 0
"""

from collections.abc import Iterator
from functools import reduce

from expcc.algebra.atoms.base import Smooth
from expcc.algebra.forms import CONSTANT, EXP, LOG, Algebra, Form, constant_of, lone, scaled
from expcc.algebra.forms_to_cones import has_curvature
from expcc.algebra.identities import simplified
from expcc.algebra.inexact import Layer
from expcc.algebra.refusal import CONCAVE
from expcc.algebra.walking import is_total, variables_of
from expcc.tolerances import FAR

_LARGEST, _TINY = 1e30, 1e-40  # between these sizes a root is sought; a smaller one is 0
_FEW_INTEGERS, _MODERATE = 3, 1e6  # an objective of so few, with values up to this, is left to a table


def peelings(algebra: Algebra, form: Form) -> Iterator[tuple[tuple[Layer, ...], Form]]:
    """Ever more layers, each time with the form that they are a rising function of."""
    layers: tuple[Layer, ...] = ()
    while len(form) - (bool(form) and form[0][0] == CONSTANT) == 1 and not algebra.is_affine(form):
        term, scale = form[-1]
        if not (peeled := _peeled(algebra, term)):
            return
        g, inner, way, sign = peeled
        way = way if scale * sign > 0 else -way
        layers += (Layer(g, way, scale * sign, constant_of(form), algebra.range(inner)),)
        yield layers, (form := simplified(algebra, scaled(inner, way)))
        if g != EXP and len(algebra.factors(term)) > 1:  # a geometric mean
            return


def inverted(algebra: Algebra, layers: tuple[Layer, ...], inner: Form, side: int) -> Form | None:
    """The inner form less the value at which the layers are 0, by bisection; None if they never are."""

    def holds(z: float) -> bool:
        return side * reduce(lambda value, layer: layer(value), reversed(layers), z) <= 0

    inside, outside = (min(max(end, -_LARGEST), _LARGEST) for end in algebra.range(inner)[::side])
    if not holds(inside) or holds(outside):
        return None
    while (middle := inside / 2 + outside / 2) not in (inside, outside) and abs(inside - outside) > _TINY:
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return algebra.shifted(inner, -inside * (abs(inside) > _TINY))


def suits_a_table(algebra: Algebra, form: Form) -> bool:
    """Whether a file had better keep the user's own objective. Not if its constant can all but cancel."""
    variables, (least, most) = variables_of(algebra, form), sorted(map(abs, algebra.range(form)))
    is_small = len(variables) <= _FEW_INTEGERS and most <= _MODERATE and FAR * least >= abs(constant_of(form))
    return is_small and algebra.integers.issuperset(variables)


def vanishing_factor(algebra: Algebra, form: Form, side: int) -> Form | None:
    """One that can be 0, in a product that is to be large, and whose logarithm has the curvature for it."""
    factors = algebra.factors(form[-1][0]) if len(form) - bool(constant_of(form)) == 1 else ()
    if len(factors) < 2 or form[-1][1] * side > 0 or any(algebra.sign(base) <= 0 for base, _ in factors):
        return None
    logarithm = algebra.sum([(algebra.log(base), power) for base, power in factors])
    zeros = (base for base, _ in factors if not algebra.is_positive(base))
    return next(zeros, None) if has_curvature(algebra, logarithm, CONCAVE) else None


def is_a_mean(algebra: Algebra, form: Form) -> bool:
    return len(algebra.factors(form[-1][0])) > 1 if form else False


def _peeled(algebra: Algebra, term: int) -> tuple[str | float, Form, int, int] | None:
    """(g, u, way, sign) if the atom is sign * g(u), and g rises with way * u."""
    kind, operands = algebra.kind(term), algebra.operands(term)
    if not (factors := algebra.factors(term)):
        atom = algebra.table.get(kind)
        is_monotone = kind in (EXP, LOG) or (isinstance(atom, Smooth) and not atom.turning_span)
        if not (atom and is_monotone):
            return None
        if not all(way * (algebra.range(operands[0])[way < 0] - end) > 0 for end, way, _ in atom.limits):
            return None
        return kind, operands[0], -1 if kind == "acos" else 1, 1
    if len(factors) == 1 and factors[0][1] > 0 and factors[0][1] % 2 == 1:
        return factors[0][1], operands[0], 1, 1
    sign, signed = 1, list[tuple[Form, float]]()
    for base, power in factors:
        own = algebra.sign(base)
        if not own or (own < 0 and power % 1) or not (power > 0 or is_total(algebra, lone(term))):
            return None
        sign, signed = sign * (own if power % 2 == 1 else 1), [*signed, (scaled(base, own), power)]
    if len(signed) == 1:
        return signed[0][1], signed[0][0], 1 if signed[0][1] > 0 else -1, sign
    if all(algebra.is_positive(base) for base, _ in signed):
        return EXP, algebra.sum([(algebra.log(base), power) for base, power in signed]), 1, sign
    total = sum(power for _, power in signed)
    if total <= 1 or any(power < 0 for _, power in signed):
        return None
    return total, algebra.product([(base, power / total) for base, power in signed]), 1, sign
