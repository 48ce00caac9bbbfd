"""Questions about a form that go through all of its atoms: its variables, its domain and its lattice."""

import math
from collections.abc import Iterator
from fractions import Fraction

from expcc.algebra.forms import (
    ABS,
    CONSTANT,
    DEFINED,
    IF,
    MAX,
    OPAQUE,
    PRODUCT,
    Algebra,
    Form,
    constant_of,
    scaled,
)

_FINEST_STEP = 10_000  # the largest denominator of a ratio of two coefficients on one lattice
_SAME_NUMBER = 1e-13  # relative: what is left of two equal numbers that were computed in different ways


def terms_under(algebra: Algebra, form: Form, into_branches: bool = True) -> list[int]:
    """The variables and atoms at any depth, each after those that it holds.

    A long defined variable is not entered: it counts as one of which nothing is known.
    """
    waiting = [term for term, _ in form]
    seen = set(waiting)
    for term in waiting:
        if term >= algebra.width and algebra.kind(term) != DEFINED:
            operands = algebra.operands(term)[: None if into_branches or algebra.kind(term) != IF else 1]
            new = {inner for operand in operands for inner, _ in operand} - seen
            seen |= new
            waiting += new
    return sorted(seen - {CONSTANT})


def variables_of(algebra: Algebra, form: Form) -> list[int]:
    return [term for term in terms_under(algebra, form) if term < algebra.width]


def is_opaque(algebra: Algebra, form: Form) -> bool:
    """Whether it holds an atom of which not even the values are known."""
    return any(
        term >= algebra.width and algebra.kind(term) in (OPAQUE, DEFINED)
        for term in terms_under(algebra, form)
    )


def domain_of(algebra: Algebra, form: Form) -> Iterator[tuple[Form, int, bool]]:
    """What a form needs to be defined: forms, the sign of each or 0 for either, and whether 0 is a pole.

    The branches of an `if` need nothing until they are taken.
    """
    for term in terms_under(algebra, form, into_branches=False):
        if term < algebra.width or (kind := algebra.kind(term)) == OPAQUE:
            continue
        for base, power in algebra.factors(term):
            if power < 0 or power % 1:
                yield base, int(bool(power % 1)), power < 0
        for end, way, is_pole in algebra.table[kind].limits:
            yield scaled(algebra.shifted(algebra.operands(term)[0], -end), way), 1, is_pole


def is_total(algebra: Algebra, form: Form) -> bool:
    """Whether the bounds show the form to be defined everywhere."""
    for needed, sign, is_pole in domain_of(algebra, form):
        low, high = algebra.range(needed)
        if not (low > 0 or (low == 0 and not is_pole) or (high < 0 and not sign)):
            return False
    return True


def is_whole(algebra: Algebra, term: int) -> bool:
    """Whether the term has only whole values."""
    if term < algebra.width:
        return term == CONSTANT or term in algebra.integers
    if (kind := algebra.kind(term)) == OPAQUE:
        return False
    if kind not in (PRODUCT, MAX, ABS, IF):
        return algebra.table[kind].is_whole
    entries = (entry for operand in algebra.operands(term) for entry in operand)
    has_whole_powers = all(power > 0 and not power % 1 for _, power in algebra.factors(term))
    return has_whole_powers and all(not value % 1 and is_whole(algebra, inner) for inner, value in entries)


def lattice_of(algebra: Algebra, form: Form) -> tuple[float, float] | None:
    """(step, offset) if every value of the form is offset + k step, with k whole and 0 <= offset < step."""
    values = [value for term, value in form if term != CONSTANT]
    if not values or not all(math.isfinite(value) and is_whole(algebra, term) for term, value in form):
        return None
    if not any(value % 1 for value in values):
        step = float(math.gcd(*map(int, values)))
    else:
        least = min(map(abs, values))
        ratios = {value / least: Fraction(value / least).limit_denominator(_FINEST_STEP) for value in values}
        if not all(math.isclose(ratio, near, rel_tol=_SAME_NUMBER) for ratio, near in ratios.items()):
            return None
        step = least / math.lcm(*(near.denominator for near in ratios.values()))
    steps = constant_of(form) / step
    return step, 0.0 if math.isclose(steps, round(steps), rel_tol=_SAME_NUMBER) else steps % 1 * step


def direction_of(form: Form) -> Form:
    """The form without its constant, and with 1 as its first coefficient: the same for all its multiples."""
    terms = form[bool(form) and form[0][0] == CONSTANT :]
    return tuple((term, float(f"{value / terms[0][1]:.14g}")) for term, value in terms)
