"""Identities that bring a term into a shape that the table of atoms knows.

    (u + v) s         = u s + v s           where the sum holds atoms, as in a perspective
    (u / s + c)^p s   = (u + c s)^p s^(1-p)
    s sqrt(sum u^2)   = sqrt(sum (s u)^2)   s >= 0
    s max(u, v)       = max(s u, s v)       s >= 0; abs alike
    (a u + b) / u     = a + b / u           so x / (1 + x) = 1 - 1 / (1 + x)
    (a u + b) log u   = a u log u + b log u
    exp(v) / u^p      = exp(v - p log u)    u >= 0
    log(c prod u^p)   = log c + sum p log u u >= 0
    log(a + v / u)    = log(a u + v) - log u   where that leaves one term, as for 1 - 1 / (1 + exp x)
    s log u - s log v = s log(u / v)        s, u, v >= 0

They are applied to a sum only when its cones are due, since a product under a root is better left whole.
"""

import math

from expcc.algebra.forms import ABS, CONSTANT, EXP, LOG, MAX, ONE, PRODUCT, Algebra, Factors, Form, lone

_SAME_RATIO = 1e-15  # relative difference of two quotients that is rounding


def simplified(algebra: Algebra, form: Form) -> Form:
    """An equal sum, from the identities applied to its terms until none fits."""
    width, atoms = algebra.width, algebra.atoms
    done, waiting, changed = [], list(form), False
    while waiting:
        term, value = entry = waiting.pop()
        kind, arguments = atoms[term - width] if term >= width else ("", ())
        rewritten = None
        try:
            if kind == PRODUCT and len(arguments) > 1:
                rewritten = _product(algebra, arguments)
            elif kind == LOG:
                rewritten = (_logarithm if len(arguments) == 1 else _logarithm_of_sum)(algebra, arguments)
        except (ArithmeticError, ValueError):  # a constant overflows: the term stays, and is refused
            pass
        if rewritten is None or any(inner == term for inner, _ in rewritten):
            done.append(entry)
        else:
            algebra.spend(len(rewritten) + 1)
            waiting += [(inner, factor * value) for inner, factor in rewritten]
            changed = True
    return algebra.sum([(tuple(done), 1.0)]) if changed else form


def with_relative_entropies(algebra: Algebra, form: Form) -> Form:
    """An equal sum, in which each c s log s - c s log v is one term: s log v alone has no curvature."""
    if len(form) < 2:
        return form
    logs: dict[tuple[Form, float], list[tuple[int, Form]]] = {}
    for term, value in form:
        factors = algebra.factors(term)
        if len(factors) == 2 and (pair := weighted(algebra, factors, LOG)):
            logs.setdefault((pair[0], value), []).append((term, pair[1]))
    parts = []
    for (weight, value), terms in logs.items():
        if (weight, -value) not in logs:
            continue
        own = [(term, top) for term, top in terms if (split := multiple(top, weight)) and not split[1]]
        for (term, top), (other, divisor) in zip(own, logs[weight, -value], strict=False):
            if algebra.sign(top) > 0 and algebra.sign(divisor) > 0:
                ratio = algebra.log(algebra.product([(top, 1.0), (divisor, -1.0)]))
                joined = algebra.product([(weight, 1.0), (ratio, 1.0)])
                parts += [(joined, value), (lone(term), -value), (lone(other), value)]
    return algebra.sum([(form, 1.0), *parts]) if parts else form


def weighted(algebra: Algebra, factors: Factors, kind: str) -> tuple[Form, Form] | None:
    """(s, u) if the product is s kind(u) with s affine."""
    if len(factors) == 2 and factors[0][1] == factors[1][1] == 1:
        for (weight, _), (other, _) in (factors, factors[::-1]):
            if (argument := algebra.sole(other, kind)) and algebra.is_affine(weight):
                return weight, argument
    return None


def times(algebra: Algebra, form: Form, factors: Factors) -> Form:
    """Each term of the sum, multiplied by the factors."""
    return algebra.sum([(algebra.product([(lone(term), 1.0), *factors]), value) for term, value in form])


def _product(algebra: Algebra, factors: Factors) -> Form | None:
    """The product by the first identity that fits it, or None."""
    curved = [i for i, (base, _) in enumerate(factors) if not algebra.is_affine(base)]
    if not curved:
        if len(factors) == 2 and factors[0][1] * factors[1][1] == -1 and abs(factors[0][1]) == 1:
            (top, _), (bottom, _) = factors if factors[0][1] > 0 else factors[::-1]
            if split := multiple(top, bottom):
                return algebra.sum([(ONE, split[0]), (algebra.product([(bottom, -1.0)]), split[1])])
        return None
    for i in curved:
        (base, power), others = factors[i], factors[:i] + factors[i + 1 :]
        if power == 1 and len(base) > 1 and len(curved) == 1:
            return times(algebra, base, others)
        if (inner := algebra.sole(base, EXP)) and all(p < 0 and algebra.sign(b) > 0 for b, p in others):
            return algebra.exp(algebra.sum([(inner, 1.0), *((algebra.log(b), p) for b, p in others)]))
        if power == 0.5 and [p for _, p in others] == [1] and _is_squares(algebra, base):
            weight = others[0][0]
            if len(curved) == 1 and algebra.sign(weight) > 0:
                return algebra.product([(times(algebra, base, ((weight, 2.0),)), 0.5)])
        for weight, _ in others if len(base) > 1 else ():
            if _is_divided(algebra, base, weight):
                cleared = times(algebra, base, ((weight, 1.0),))
                return algebra.product([(cleared, power), (weight, -power), *others])
    if (pair := weighted(algebra, factors, LOG)) and pair[0] == pair[1]:
        return None
    if pair and (split := multiple(*pair)) and split[1]:
        log = algebra.log(pair[1])
        return algebra.sum([(algebra.product([(pair[1], 1.0), (log, 1.0)]), split[0]), (log, split[1])])
    if (pair := weighted(algebra, factors, ABS)) and algebra.sign(pair[0]) > 0:
        return algebra.abs(times(algebra, pair[1], ((pair[0], 1.0),)))
    if (pair := weighted(algebra, factors, MAX)) and algebra.sign(pair[0]) > 0:
        pieces: tuple[Form, ...] = pair[1]  # type: ignore[assignment]
        return algebra.max([times(algebra, piece, ((pair[0], 1.0),)) for piece in pieces])
    return None


def _is_squares(algebra: Algebra, form: Form) -> bool:
    products = [algebra.factors(term) for term, _ in form if term != CONSTANT]
    return all(factors and all(abs(power) == 2 for _, power in factors) for factors in products)


def _is_divided(algebra: Algebra, form: Form, divisor: Form) -> bool:
    """Whether every term but the constant is a quotient by a power of `divisor`, which is at least 0."""
    is_common = all(
        any(base == divisor and power < 0 for base, power in algebra.factors(term))
        for term, _ in form
        if term != CONSTANT
    )
    return is_common and algebra.sign(divisor) > 0


def multiple(form: Form, unit: Form) -> tuple[float, float] | None:
    """(a, b) if form = a unit + b."""
    mine, theirs = dict(form), dict(unit)
    shift, unit_shift = mine.pop(CONSTANT, 0.0), theirs.pop(CONSTANT, 0.0)
    if mine.keys() != theirs.keys() or not mine:
        return None
    first, *ratios = (mine[term] / theirs[term] for term in mine)
    if not all(math.isclose(ratio, first, rel_tol=_SAME_RATIO) for ratio in ratios):
        return None
    cancels = math.isclose(shift, first * unit_shift, rel_tol=_SAME_RATIO)
    return first, 0.0 if cancels else shift - first * unit_shift


def _logarithm(algebra: Algebra, argument: Form) -> Form | None:
    """The logarithm of one term as a sum, or None."""
    ((_, coefficient),) = argument
    if coefficient < 0:
        return None
    shift = (ONE, math.log(coefficient))
    if inner := algebra.sole(argument, EXP):
        return algebra.sum([shift, (inner, 1.0)])
    factors = algebra.sole(argument, PRODUCT)
    if factors and all(algebra.is_affine(base) for base, _ in factors) and _product(algebra, factors):
        return None  # log(x / (1 + x)) is concave only as a whole
    if factors and all(power % 1 or algebra.sign(base) > 0 for base, power in factors):
        return algebra.sum([shift, *((algebra.log(base), power) for base, power in factors)])
    return None


def _logarithm_of_sum(algebra: Algebra, argument: Form) -> Form | None:
    """log(a + v / u) as log(a u + v) - log u, or None unless a u + v is one term."""
    for base, power in algebra.factors(argument[-1][0]):
        is_divisor = power == -1 and not algebra.is_affine(base) and _is_divided(algebra, argument, base)
        if is_divisor and len(cleared := times(algebra, argument, ((base, 1.0),))) == 1:
            return algebra.sum([(algebra.log(cleared), 1.0), (algebra.log(base), -1.0)])
    return None
