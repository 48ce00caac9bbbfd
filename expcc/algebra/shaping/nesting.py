"""Atoms that hold other terms: the inner terms are shaped, for the side on which the atom passes them on."""

from typing import TYPE_CHECKING

from expcc.algebra.atoms import Function
from expcc.algebra.forms import DEFINED, MAX, PRODUCT, Algebra, Form, lone, scaled
from expcc.algebra.refusal import CONCAVE, Refused
from expcc.algebra.sampling import rebuilt
from expcc.algebra.shaping.extension import BOTH, first_input
from expcc.algebra.walking import is_opaque

if TYPE_CHECKING:
    from expcc.algebra.shaping.shaper import Shaper


def shared_sum(shaper: "Shaper", form: Form, side: int) -> Form | None:
    """A long defined variable gets a variable. Its form waits, since it may hold thousands of others."""
    algebra, ((term, value),) = shaper.algebra, form
    if algebra.kind(term) != DEFINED:
        return None
    side = BOTH if term in algebra.affine_sums else side if value > 0 else -side
    if (key := ("shared", term, side)) not in shaper.known:
        shaper.known[key] = variable = shaper.variable(algebra.range(lone(term)), first_input)
        shaper.postponed.append((variable[0][0], algebra.operands(term)[0], side))
    return scaled(shaper.known[key], value)


def saturation(shaper: "Shaper", form: Form, side: int) -> Form | None:
    """x y / (a x + b y) is x / b - (a / b) x^2 / (a x + b y)."""
    algebra, ((term, value),) = shaper.algebra, form
    factors = sorted(algebra.factors(term), key=lambda factor: factor[1])
    if [power for _, power in factors] != [-1, 1, 1] or not all(
        algebra.is_affine(base) for base, _ in factors
    ):
        return None
    (divisor, _), (x, _), (y, _) = factors
    if [each for each, _ in divisor] != sorted(each for each, _ in x + y) or len(divisor) != 2:
        return None
    a, b = (dict(divisor)[each[0][0]] for each in (x, y))
    return shaper.shaped(
        algebra.sum([(x, value / b), (algebra.product([(x, 2.0), (divisor, -1.0)]), -value * a / b)]), side
    )


def from_inside(shaper: "Shaper", form: Form, side: int) -> Form | None:
    algebra, ((term, value),) = shaper.algebra, form
    kind, operands = algebra.kind(term), list(algebra.operands(term))
    if kind not in (MAX, PRODUCT) and not isinstance(algebra.table.get(kind), Function):
        return None
    refusals = {}
    for i, operand in enumerate(operands):
        inner = _inner_side(algebra, term, i, side if value > 0 else -side)
        try:
            with shaper.attempt():
                shaped = operand if shaper.passes(operand, inner) else shaper.shaped(operand, inner)
                is_as_good = kind == MAX or _signs(algebra, term, shaped) == _signs(algebra, term, operand)
                if not is_as_good:
                    raise _LostSign
                operands[i] = shaped
        except _LostSign:
            operands[i] = shaper.named(operand, inner)
        except Refused as refusal:  # it may pass with the atom, as a sum of exponentials does in a logarithm
            refusals[i] = refusal
    if tuple(operands) != algebra.operands(term):
        result = _with_operands(algebra, form, operands)
        if is_opaque(algebra, form) and not is_opaque(algebra, result):  # the other rules now see all of it
            return shaper.shaped(result, side)
        if shaper.passes(result, side):
            return result
    for i in refusals:  # their advice is of use if nothing else is wrong
        operands[i] = shaper.variable(algebra.range(operands[i]), first_input)
    is_inside = refusals and shaper.passes(_with_operands(algebra, form, operands), side)
    raise next(iter(refusals.values())) if is_inside else Refused


def _with_operands(algebra: Algebra, form: Form, operands: list[Form]) -> Form:
    try:
        return scaled(rebuilt(algebra, form[0][0], operands), form[0][1])
    except (ArithmeticError, ValueError):
        raise Refused from None


class _LostSign(Refused):
    """The bounds of a shaped form no longer show what those of the original did."""


def _signs(algebra: Algebra, term: int, operand: Form) -> tuple[bool, ...]:
    low, high = algebra.range(operand)
    turn = f.least_at if isinstance(f := algebra.table[algebra.kind(term)], Function) else 0.0
    return low >= turn, high <= turn, not isinstance(f, Function) and (low > 0 or high < 0)


def _inner_side(algebra: Algebra, term: int, place: int, side: int) -> int:
    """That of an operand: the atom's own if it rises with it, and the other if it falls.

    An operand that could be outside of the domain may only be underestimated.
    """
    low, high = algebra.range(algebra.operands(term)[place])
    if isinstance(f := algebra.table[algebra.kind(term)], Function):
        way, domain = f.sign * (1 if low >= f.least_at else -1 if high <= f.least_at else 0), f.domain
    elif factors := algebra.factors(term):
        way, domain = 1 if factors[place][1] > 0 else -1, 0.0 if factors[place][1] % 1 else low
        for i, (base, power) in enumerate(factors):
            is_odd = (power - (i == place)) % 2 == 1
            has_sign = is_odd or (i == place and power < 0)
            way *= algebra.sign(base) ** (2 - is_odd) if has_sign else 1
    else:
        return side
    return way * side if low >= domain or way * side == CONCAVE else BOTH
