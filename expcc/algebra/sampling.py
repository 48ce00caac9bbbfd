"""A form's values at many points at once, and a form with others in place of its variables."""

import math
from collections.abc import Mapping

import numpy as np

from expcc.algebra.atoms.logic import choice
from expcc.algebra.evaluation import NEAR, NEARER, vanishes
from expcc.algebra.forms import CONSTANT, DEFINED, IF, OPAQUE, PRODUCT, Algebra, Form, lone, value_of
from expcc.algebra.intervals import Interval
from expcc.algebra.walking import terms_under, variables_of
from expcc.model import Vector
from expcc.tolerances import ROUNDING

_UNDEFINED = "is undefined in this case"
_ANYWHERE = 0.37  # of a variable's range: a place with nothing special


def sampled(algebra: Algebra, form: Form, points: Mapping[int, Vector], zero: float = 0.0) -> Vector:
    """The values, for an array of each variable's. They are nan where the form is undefined.

    An operand of 0 is replaced by `zero`. A product that tends to 0 is 0.
    """
    count = len(next(iter(points.values()), [0]))
    values = {CONSTANT: np.ones(count), **points}

    def total(operand: Form, instead: float = 0.0) -> Vector:
        parts = np.array([value * values[term] for term, value in operand]).reshape(-1, count)
        found = parts.sum(axis=0)
        is_zero = (abs(found) < ROUNDING * abs(parts).sum(axis=0)) | (found == 0)
        return np.where(is_zero, instead * (value_of(operand) is None), found)

    for term in terms_under(algebra, form):
        if term < algebra.width:
            continue
        if (kind := algebra.kind(term)) in (OPAQUE, DEFINED):
            values[term] = np.full(count, np.nan)
            continue
        at = [total(operand, zero * (not algebra.table[kind].is_flat)) for operand in algebra.operands(term)]
        if kind == PRODUCT:
            powers = zip(at, algebra.factors(term), strict=True)
            found = np.prod([np.where((u == 0) & (p < 0), np.nan, u**p) for u, (_, p) in powers], axis=0)
            if not zero and np.isnan(found).any():
                found[np.isnan(found) & _tends_to_zero(algebra, term, points)] = 0.0
        else:
            found = algebra.table[kind].evaluate(np.array(at).T.ravel(), np.arange(count) * len(at))[0]
            for end, _, is_pole in algebra.table[kind].limits:
                found = np.where(is_pole & (at[0] == end), np.nan, found)
        values[term] = found
    return total(form)


def _tends_to_zero(algebra: Algebra, term: int, points: Mapping[int, Vector]) -> np.ndarray:
    return vanishes(*(sampled(algebra, lone(term), points, zero) for zero in (NEAR, NEARER)))


def some_finite_part(span: Interval) -> Interval:
    """The span, with each end that is missing taken to be not far from the other."""
    low, high = span
    if not math.isfinite(low):
        low = high - 10 * max(abs(high), 1) if math.isfinite(high) else -10.0
    return low, high if math.isfinite(high) else max(low, 0) + 10 * max(low, 1)


def somewhere(algebra: Algebra, variable: int, share: float = _ANYWHERE) -> float:
    """A value this far into the variable's bounds."""
    low, high = some_finite_part(algebra.range(lone(variable)))
    value = low + share * (high - low)
    return float(round(value)) if variable in algebra.integers else value


def is_undefined(algebra: Algebra, form: Form) -> bool:
    """Whether `substituted` has found it to be so everywhere."""
    atoms = (algebra.atoms[term - algebra.width] for term, _ in form if term >= algebra.width)
    return any(kind == OPAQUE and arguments[2] == _UNDEFINED for kind, arguments in atoms)


def substituted(
    algebra: Algebra, form: Form, forms: Mapping[int, Form], dropped: list[Form] | None = None
) -> Form:
    """The form with these in place of some variables. `dropped` gains each product that a 0 makes vanish."""
    new = dict(forms)

    def total(operand: Form) -> Form:
        return algebra.sum([(new.get(term, lone(term)), value) for term, value in operand])

    for term in terms_under(algebra, form):
        if term < algebra.width or not any(
            inner in new for each in algebra.operands(term) for inner, _ in each
        ):
            continue
        operands = [total(operand) for operand in algebra.operands(term)]
        try:
            new[term] = rebuilt(algebra, term, operands)
        except (ArithmeticError, ValueError):
            held = {x: value_of(forms.get(x, lone(x))) for x in variables_of(algebra, lone(term))}
            points = {x: np.array([somewhere(algebra, x) if at is None else at]) for x, at in held.items()}
            is_zero = (
                algebra.factors(term) and () in operands and _tends_to_zero(algebra, term, points).item()
            )
            # Each term gets an atom of its own, since two equal ones could cancel.
            new[term] = () if is_zero else algebra.atom(OPAQUE, (f"term {term}", (), _UNDEFINED))
            continue
        if dropped is not None and () in operands and (factors := algebra.factors(term)):
            dropped.append(
                algebra.product([(u, p) for u, (_, p) in zip(operands, factors, strict=True) if u])
            )
    return total(form)


def rebuilt(algebra: Algebra, term: int, operands: list[Form]) -> Form:
    """The atom on other operands. Where that is undefined, this raises what `math` would."""
    if (kind := algebra.kind(term)) == IF:
        return choice(algebra, *operands)
    if any(is_undefined(algebra, operand) for operand in operands):
        raise ValueError
    if kind == PRODUCT:
        return algebra.product(zip(operands, (power for _, power in algebra.factors(term)), strict=True))
    return lone(term) if kind == OPAQUE else algebra.table[kind].form(algebra, *operands)
