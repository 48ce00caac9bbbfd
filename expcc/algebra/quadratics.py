"""Quadratic parts of a sum. Their terms have no curvature one by one, so they are judged together."""

from collections import defaultdict
from typing import NamedTuple

from expcc.algebra.factoring import Squares, Symmetric, blocks, fewer, squares, squares_less_product
from expcc.algebra.forms import CONSTANT, ONE, Algebra, Factors, Form, lone, scaled
from expcc.algebra.refusal import CONVEX, NotConvex, curvature

_CANCELLED = 1e-15  # an entry below this share of the products that it sums is 0


class Product(NamedTuple):
    """The term `value * left * right` of a sum, with affine left and right."""

    term: int
    value: float
    left: Form
    right: Form


def _split(algebra: Algebra, form: Form) -> tuple[dict[Form, list[Product]], list[tuple[int, float]]]:
    """The terms that are a quadratic over a divisor (ONE if none), by divisor; and the other terms."""
    groups: dict[Form, list[Product]] = {}
    others = []
    for term, value in form:
        if (factors := algebra.factors(term)) and (parts := _quotient(algebra, factors)):
            groups.setdefault(parts[2], []).append(Product(term, value, parts[0], parts[1]))
        else:
            others.append((term, value))
    return groups, others


def as_products(algebra: Algebra, form: Form) -> list[Product] | None:
    """All terms of a quadratic polynomial as products; or None if the sum is not one."""
    groups, others = _split(algebra, form)
    if list(groups) != [ONE] or not algebra.is_affine(tuple(others)):
        return None
    return [*groups[ONE], *(Product(term, value, lone(term), ONE) for term, value in others)]


def _quotient(algebra: Algebra, factors: Factors) -> tuple[Form, Form, Form] | None:
    """(f, g, h) if the product is f g / h with affine f and g."""
    top: list[Form] = []
    bottom = ONE
    for base, power in factors:
        if power == -1 and bottom is ONE:
            bottom = base
        elif power in (1, 2) and algebra.is_affine(base):
            top += [base] * int(power)
        else:
            return None
    left, right, *_ = *top, ONE, ONE
    return (left, right, bottom) if len(top) <= 2 else None


def as_squares(algebra: Algebra, form: Form, side: int) -> Form:
    """An equal sum, whose quadratic part is squares that each have the curvature `side`."""
    parts = []
    for divisor, products in _split(algebra, form)[0].items():
        sign = side if divisor is ONE else side * algebra.sign(divisor)
        if not sign:
            continue
        found: tuple[Squares, Form] | None
        if all(p.left == p.right and p.value * sign > 0 for p in products):
            found = fewer([(p.left, p.value * sign) for p in products]), ()
            if len(found[0]) == len(products):
                continue
        else:
            found = sum_of_squares(algebra, products, sign, whole=divisor is not ONE)
        quadratic = tuple((p.term, p.value) for p in products)
        if found is None and divisor is ONE and len(products) > 1:
            kind = "positive" if side == CONVEX else "negative"
            raise NotConvex(
                quadratic, f"must be {curvature(side)} here, but its matrix is not {kind} semidefinite"
            )
        if found is not None:
            parts += [(quadratic, -1.0), (found[1], sign)]
            parts += [(algebra.product([(line, 2.0), (divisor, -1.0)]), sign * w) for line, w in found[0]]
    return algebra.sum([(form, 1.0), *parts]) if parts else form


def sum_of_squares(
    algebra: Algebra, products: list[Product], sign: int, whole: bool
) -> tuple[Squares, Form] | None:
    """sign * products as squares and an affine rest; with `whole`, as squares alone.

    The user's own squares of sums are sparser than a factor, so they are kept if the others allow it.
    """
    own = [p.left == p.right and p.value * sign > 0 and len(p.left) > 1 for p in products]
    for kept in (own, [False] * len(own))[: 1 + any(own)]:
        matrix = _matrix(algebra, [p for p, keep in zip(products, kept, strict=True) if not keep], sign)
        rest = {} if whole else matrix.pop(CONSTANT, {})
        for term in rest.keys() - {CONSTANT}:
            del matrix[term][CONSTANT]
        found = [(p.left, p.value * sign) for p, keep in zip(products, kept, strict=True) if keep]
        for block in blocks({term: row for term, row in matrix.items() if row}):
            if (part := squares(matrix, block)) is None:
                break
            found += part
        else:
            return found, tuple(sorted((t, v if t == CONSTANT else 2 * v) for t, v in rest.items()))
    return None


def as_cone(algebra: Algebra, form: Form) -> tuple[Squares, Form, Form] | None:
    """(squares, f, g) such that `form <= 0` is `squares <= f g` with f, g >= 0.

    That set has a second half, with f, g <= 0, which the bounds must rule out.
    """
    if not (parts := squares_and_heads(algebra, form)) or not (sign := _half(algebra, *parts[1:])):
        return None
    return parts[0], scaled(parts[1], sign), scaled(parts[2], sign)


def squares_and_heads(algebra: Algebra, form: Form) -> tuple[Squares, Form, Form] | None:
    """(squares, f, g) such that the form is squares - f g."""
    if not (products := as_products(algebra, form)):
        return None
    rest = [p for p in products if p.left != p.right or p.value < 0]
    if len(rest) != 1:
        return _factored(_matrix(algebra, products, 1))
    ((_, value, left, right),) = rest  # as the user wrote it
    return [(p.left, p.value) for p in products if p is not rest[0]], left, scaled(right, -value)


def _factored(matrix: Symmetric) -> tuple[Squares, Form, Form] | None:
    """(squares, f, g) with the matrix equal to squares - f g, if just one block is not semidefinite."""
    found: Squares = []
    heads = None
    for block in blocks(matrix):
        if (part := squares(matrix, block)) is None:
            if heads or not (cone := squares_less_product(matrix, block)):
                return None
            part, heads = cone[0], cone[1:]
        found += part
    return heads and (found, *heads)


def _half(algebra: Algebra, left: Form, right: Form) -> int:
    """The sign that both factors have wherever their product is at least 0, or 0 if the bounds allow both."""
    (a, b), (c, d) = algebra.range(left), algebra.range(right)
    return 1 if max(a, c) > 0 or min(a, c) >= 0 else -1 if min(b, d) < 0 or max(b, d) <= 0 else 0


def _matrix(algebra: Algebra, products: list[Product], sign: int) -> Symmetric:
    """Q with sign * products = v'Q v, where v holds the constant 1 and the variables."""
    algebra.spend(sum(len(p.left) * len(p.right) for p in products))
    sums: dict[tuple[int, int], list[float]] = defaultdict(lambda: [0.0, 0.0])
    for _, value, left, right in products:
        for i, a in left:
            for j, b in right:
                entry, part = sums[(i, j) if i < j else (j, i)], sign * value * a * b
                entry[0] += part
                entry[1] += abs(part)
    matrix: Symmetric = {}
    for (i, j), (total, size) in sums.items():
        if not abs(total) < _CANCELLED * size and total:
            matrix.setdefault(i, {})[j] = matrix.setdefault(j, {})[i] = total if i == j else total / 2
    return matrix
