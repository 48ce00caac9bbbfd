"""The table of atoms: each one's curvature, its monotonicity, and its cones.

A convex atom is replaced by a helper t >= atom, and a concave one by t <= atom. That is exact where a larger
(or smaller) t can only hurt, which is the composition rule of disciplined convex programming (Grant, Boyd
and Ye): an argument in which a convex atom increases must be convex, and one in which it decreases concave.

    atom                  curvature  arguments           cones
    exp u                 convex     convex              EXP (t, 1, u)
    log u                 concave    concave             EXP (u, 1, t)
    log sum c exp u       convex     convex              EXP (v, 1, u + log c - t), sum v <= 1
    s exp u               convex     s u convex          EXP (t, s, s u), for affine s >= 0
    s log u               concave    s u concave         EXP (s u, s, t)
    s log u               convex     s / u concave       EXP (s / u, s, -t): x log x, x log(x/y)
    max(u...), abs u      convex     convex; affine      rows
    prod u^p, sum p <= 1  concave    concave             POW (u..., 1; t)
    v^q / prod u^p        convex     u concave, |v| convex, and q = 0 or q >= 1 + sum p: POW (t, u..., 1; v)
    (sum c |v|^q)^(1/q)   convex     |v| convex          Q (t, v...), or POW (r, t; v) with sum r <= t
    (sum c u^q)^(1/q)     concave    concave, q < 1      POW (u, t; r) with sum r >= t; POW (u, r; t) if q < 0

A power cone with two equal weights is written as a rotated cone: squares, 1/x, x^2/y and square roots.
1 / prod u^p with uneven exponents is written as exp(-sum p log u), so that each cone has one argument.
"""

import math
from collections.abc import Callable
from typing import Any

from expcc.formats.nl import cones
from expcc.formats.nl.algebra import (
    ABS,
    CONSTANT,
    EXP,
    LOG,
    MAX,
    ONE,
    OPAQUE,
    PRODUCT,
    Algebra,
    Factors,
    Form,
    lone,
    scaled,
)
from expcc.formats.nl.cones import ConeList, Line
from expcc.formats.nl.factoring import Squares, fewer
from expcc.formats.nl.identities import simplified, times, weighted, with_relative_entropies
from expcc.formats.nl.quadratics import Product, as_squares, split, sum_of_squares
from expcc.formats.nl.refusal import CONCAVE, CONVEX, NotConvex, curvature

_SAME_EXPONENT = 1e-14  # absolute: a sum of exponents this near its limit is on it, as 1/3 + 1/3 + 1/3


class _Refused(Exception):
    """A rule does not fit its atom. The text goes on from the atom's own."""


def _wrong_side(side: int) -> _Refused:
    return _Refused(f"is {curvature(-side)}, but must be {curvature(side)} here")


def _times(line: Line, factor: float) -> Line:
    return [(column, value * factor) for column, value in line]


class Lowering:
    """Replaces the atoms of sums by helpers, from the outside in, with a list of atoms that await cones."""

    def __init__(self, algebra: Algebra) -> None:
        self.algebra, self.cones = algebra, ConeList(algebra.width)
        self._helpers: dict[int, int] = {}  # by side * term
        self._waiting: list[tuple[int, int, int, int]] = []  # term, side, helper, and the outermost term
        self.outermost: int | None = None  # the row's own term that is being worked on

    def prepared(self, form: Form, side: int) -> Form:
        """The same sum, in terms that can be judged one by one."""
        algebra = self.algebra
        form = simplified(algebra, form)
        for term, value in form:
            if term >= algebra.width:
                kind, factors = algebra.atoms[term - algebra.width]
                if kind == PRODUCT and (len(factors) > 1 or value * side < 0 or len(factors[0][0]) > 1):
                    return as_squares(algebra, with_relative_entropies(algebra, form), side)
        return form

    def estimate(self, form: Form, side: int) -> Line:
        """An affine expression that is at least a CONVEX sum, or at most a CONCAVE one, and can equal it."""
        return form if self.algebra.is_affine(form) else self.replaced(self.prepared(form, side), side)

    def termwise(self, form: Form, side: int) -> Form | None:
        """The prepared sum; or None if its quadratic part lacks the curvature, and can only be a cone."""
        try:
            form = self.prepared(form, side)
        except NotConvex:
            return None
        width, atoms = self.algebra.width, self.algebra.atoms
        for term, value in form:
            if term >= width and (atom := atoms[term - width])[0] == PRODUCT:
                powers = [power for _, power in atom[1]]
                is_indefinite = powers == [1, 1] or (powers == [2] and value * side < 0)
                if is_indefinite and all(self.algebra.is_affine(base) for base, _ in atom[1]):
                    return None
        return form

    def accepts(self, form: Form, side: int) -> bool:
        """Whether the sum has this curvature. The cones are of no use after a no."""
        try:
            self.estimate(form, side)
            self.finish()
        except NotConvex:
            return False
        return True

    def cone(self, squares: Squares, left: Form, right: Form) -> None:
        """Impose squares <= left * right, with both factors at least 0."""
        tails = [_times(line, math.sqrt(weight)) for line, weight in squares]
        if not tails:
            self.cones.add(cones.ROWS, [left, right])
        elif (
            len(left) == len(right) == 1
            and left[0][0] == right[0][0]
            and (square := left[0][1] * right[0][1]) > 0
        ):
            self.cones.add(cones.SOC, [_times(left, math.sqrt(square) / abs(left[0][1])), *tails])
        else:
            self.cones.add(cones.ROTATED, [_times(left, 0.5), right, *tails])

    def replaced(self, form: Form, side: int) -> Line:
        """A prepared sum, with a helper for each atom."""
        width, line = self.algebra.width, []
        for term, value in form:
            if term >= width:
                wanted = side if value > 0 else -side
                if (helper := self._helpers.get(key := wanted * (term + 1))) is None:
                    helper = self._helpers[key] = self.cones.helper()
                    outermost = term if self.outermost is None else self.outermost
                    self._waiting.append((term, wanted, helper, outermost))
                term = helper
            line.append((term, value))
        return line

    def finish(self) -> None:
        """Emit the cones of every atom that has been given a helper."""
        atoms, width = self.algebra.atoms, self.algebra.width
        for term, side, helper, self.outermost in self._waiting:  # noqa: B020 (the list grows meanwhile)
            kind, arguments = atoms[term - width]
            try:
                _RULES[kind](self, arguments, side, ((helper, 1.0),))
            except _Refused as error:
                raise NotConvex(lone(term), str(error)) from None
            except (ArithmeticError, ValueError):
                raise NotConvex(lone(term), "has constants too large for floating point") from None
        self._waiting.clear()
        self.outermost = None

    def magnitude(self, form: Form) -> Line:
        """An expression whose size is at least that of the sum, and can equal it."""
        if self.algebra.is_affine(form) or self.algebra.is_affine(form := simplified(self.algebra, form)):
            return form
        if not (sign := self.algebra.sign(form)):
            raise _Refused("needs an argument that is affine, or whose sign the bounds show")
        return self.estimate(form, sign)

    def _exp(self, argument: Form, side: int, t: Line) -> None:
        if side != CONVEX:
            raise _wrong_side(side)
        start = self.cones.add(cones.EXP, (t, ONE, self.estimate(argument, CONVEX)))
        self.cones.define(t, cones.exp_head, start)

    def _log(self, argument: Form, side: int, t: Line) -> None:
        if side == CONCAVE:
            start = self.cones.add(cones.EXP, (self.estimate(argument, CONCAVE), ONE, t))
            self.cones.define(t, cones.exp_tail, start)
            return
        tails = []
        for term, value in simplified(self.algebra, argument):
            exponent = () if term == CONSTANT else self.algebra.sole(lone(term), EXP)
            if exponent is None or value < 0:
                raise _Refused("must be convex here, and a logarithm is so only of a sum of exponentials")
            tails.append([*self.estimate(exponent, CONVEX), (CONSTANT, math.log(value)), *_times(t, -1)])
        if not tails:
            raise _Refused("is undefined")
        shares, first = [lone(self.cones.helper()) for _ in tails], len(self.cones.lines)
        for share, tail in zip(shares, tails, strict=True):
            self.cones.define(share, cones.exp_head, self.cones.add(cones.EXP, (share, ONE, tail)))
        self.cones.define(t, cones.log_sum_exp, first + 2, 3)
        self.cones.add(cones.ROWS, [[*ONE, *((share[0][0], -1.0) for share in shares)]])

    def _max(self, pieces: tuple[Form, ...], side: int, t: Line) -> None:
        if side != CONVEX:
            raise _wrong_side(side)
        rows = [[*t, *_times(self.estimate(piece, CONVEX), -1)] for piece in pieces]
        self.cones.define(t, cones.largest, self.cones.add(cones.ROWS, rows))

    def _abs(self, argument: Form, side: int, t: Line) -> None:
        if side != CONVEX:
            raise _wrong_side(side)
        line = self.magnitude(argument)
        self.cones.define(
            t, cones.largest, self.cones.add(cones.ROWS, [[*t, *_times(line, -1)], [*t, *line]])
        )

    def _opaque(self, arguments: tuple[str, tuple[Form, ...], str], side: int, t: Line) -> None:
        raise _Refused(arguments[2])

    def _product(self, factors: Factors, side: int, t: Line) -> None:
        base, power = factors[0]
        if len(factors) > 1:
            for kind in (EXP, LOG):
                if pair := weighted(self.algebra, factors, kind):
                    return self._perspective(kind, *pair, side, t)
        elif side == CONVEX and power == 2:
            return self._mean([(t, 0.5), (ONE, 0.5)], self.magnitude(base), t)
        elif side == CONVEX and 0 < power < 1 and not self.algebra.is_affine(base):
            return self._norm(base, power, t)
        elif side == CONCAVE and not 0 < power <= 1 and (mean := self._power_mean(base, power)):
            return self._concave_mean(base, power, *mean, t)
        return self._monomial(factors, side, t)

    def _perspective(self, kind: str, weight: Form, argument: Form, side: int, t: Line) -> None:
        algebra = self.algebra
        if (sign := algebra.sign(weight)) < 0:
            weight, side, t = scaled(weight, -1.0), -side, _times(t, -1)
        if kind == LOG and side == CONVEX:
            quotient = ONE
            if weight != argument:
                quotient = simplified(algebra, algebra.product([(weight, 1.0), (argument, -1.0)]))
            if sign or algebra.sign(quotient) > 0:  # then the logarithm's domain gives the sign
                t = _times(t, -1)
                start = self.cones.add(cones.EXP, (self.estimate(quotient, CONCAVE), weight, t))
                return self.cones.define(t, cones.exp_tail, start)
        if not sign:
            raise _Refused(f"needs bounds that show the sign of the factor before {kind}")
        if kind == EXP and side != CONVEX:
            raise _Refused("is not of a form that has the curvature needed here")
        inner = self.estimate(times(algebra, argument, ((weight, 1.0),)), side)
        start = self.cones.add(cones.EXP, (t, weight, inner) if kind == EXP else (inner, weight, t))
        return self.cones.define(t, cones.exp_head if kind == EXP else cones.exp_tail, start)

    def _monomial(self, factors: Factors, side: int, t: Line) -> None:
        algebra, asked = self.algebra, side
        above: list[tuple[Form, float]] = []
        below: list[tuple[Form, float]] = []
        is_signed = True
        for base, power in factors:
            sign = 1 if power % 1 else algebra.sign(base)  # a fractional power is defined from 0 on
            if sign < 0 and power % 2:
                side, t = -side, _times(t, -1)
            is_signed &= bool(sign) or (power > 0 and power % 2 == 0)
            (above if power > 0 else below).append((scaled(base, sign or 1), abs(power)))
        up, down = sum(p for _, p in above), sum(p for _, p in below)
        is_concave = not below and up <= 1 + _SAME_EXPONENT
        is_convex = not above or (len(above) == 1 and up >= 1 + down - _SAME_EXPONENT)
        if not is_convex and not is_concave:
            raise _Refused("is neither convex nor concave")
        if not is_signed:
            raise _Refused(
                "has a curvature only where its bases keep one sign, and the bounds do not show that"
            )
        if not (is_convex if side == CONVEX else is_concave):
            raise _wrong_side(asked)
        if side == CONCAVE:
            return self._mean([(self.estimate(base, CONCAVE), p) for base, p in above], t, t)
        if not above and len(below) > 1 and any(2 * p % 1 for _, p in below):
            return self._exp(algebra.sum([(algebra.log(base), -p) for base, p in below]), CONVEX, t)
        top, degree = above[0] if above else (ONE, 1 + down)
        if above and degree % 1 and algebra.sign(top) <= 0:
            if not algebra.is_affine(top):
                raise _Refused("needs a base that is affine, or that the bounds show to be at least 0")
            self.cones.add(cones.ROWS, [top])
        heads = [(t, 1 / degree), *((self.estimate(base, CONCAVE), p / degree) for base, p in below)]
        return self._mean(heads, self.magnitude(top), t)

    def _mean(self, heads: list[tuple[Line, float]], tail: Line, output: Line) -> None:
        """prod head^weight >= |tail|, where the constant 1 takes the weight that is left.

        `output` is the tail or the first head.
        """
        lines, weights = [line for line, _ in heads], [weight for _, weight in heads]
        if (total := sum(weights)) < 1 - _SAME_EXPONENT:
            lines, weights, total = [*lines, ONE], [*weights, 1 - total], 1.0
        if weights == [0.5, 0.5]:
            start = self.cones.add(cones.ROTATED, (_times(lines[1], 0.5), lines[0], tail))
            self.cones.define(output, cones.rotated_tail if output is tail else cones.rotated_head, start)
        else:
            start = self.cones.add(cones.POWER, (*lines, tail), [weight / total for weight in weights])
            self.cones.define(output, cones.power_tail if output is tail else cones.power_head, start)

    def _norm(self, base: Form, power: float, t: Line) -> None:
        """(sum c |v|^q)^power with 1/q <= power < 1."""
        algebra = self.algebra
        order, parts = self._powers(simplified(algebra, base))
        if order * power < 1 - _SAME_EXPONENT:
            raise _Refused(f"must be convex here, which takes an outer exponent of at least 1/{order:g}")
        if order * power > 1 + _SAME_EXPONENT:
            return self._monomial(((algebra.atom(PRODUCT, ((base, 1 / order),)), order * power),), CONVEX, t)
        tails = [_times(self.magnitude(form), weight ** (1 / order)) for form, weight in parts]
        if order == 2:
            return self.cones.define(t, cones.norm_head, self.cones.add(cones.SOC, (t, *tails)))
        shares, first = [lone(self.cones.helper()) for _ in tails], len(self.cones.lines)
        for share, tail in zip(shares, tails, strict=True):
            self._mean([(share, 1 / order), (t, 1 - 1 / order)], tail, share)
        self.cones.define(t, cones.p_norm(order), first + 2, 3)
        self.cones.add(cones.ROWS, [[*t, *((share[0][0], -1.0) for share in shares)]])
        return None

    def _power_mean(self, base: Form, power: float) -> tuple[float, list[tuple[Form, float]]] | None:
        """q, and each (u, c), if base^power is (sum c u^q)^power with q < 1, c > 0 and 0 < q power <= 1."""
        orders, parts = set(), []
        for term, value in base:
            (inner, order), *more = self.algebra.sole(lone(term), PRODUCT) or ((ONE, 0.0),)
            if term != CONSTANT:
                orders.add(order if not more and (order % 1 or self.algebra.sign(inner) > 0) else 0.0)
            parts.append((inner, value))
        fits = len(orders) == 1 and min(orders) < 1 and 0 < min(orders) * power <= 1 + _SAME_EXPONENT
        return (orders.pop(), parts) if fits and all(value > 0 for _, value in parts) else None

    def _concave_mean(
        self, base: Form, power: float, order: float, parts: list[tuple[Form, float]], t: Line
    ) -> None:
        """Such as a harmonic mean, or a utility with a constant elasticity of substitution."""
        if order * power < 1 - _SAME_EXPONENT:
            mean = self.algebra.atom(PRODUCT, ((base, 1 / order),))
            return self._monomial(((mean, order * power),), CONCAVE, t)
        lines = [_times(self.estimate(form, CONCAVE), weight ** (1 / order)) for form, weight in parts]
        self.cones.define(t, cones.p_norm(order), self.cones.add(cones.ROWS, lines))
        shares = [lone(self.cones.helper()) for _ in lines]
        for share, line in zip(shares, lines, strict=True):
            if order > 0:
                self._mean([(t, 1 - order), (line, order)], share, share)
            else:
                self._mean([(share, 1 / (1 - order)), (line, order / (order - 1))], t, share)
        self.cones.add(cones.ROWS, [_times([*t, *((share[0][0], -1.0) for share in shares)], -order)])
        return None

    def _powers(self, form: Form) -> tuple[float, list[tuple[Form, float]]]:
        """q, and each (v, c), if the sum is that of c |v|^q with q > 1 and c > 0."""
        algebra = self.algebra
        orders, parts = set(), []
        for term, value in form:
            (base, power), *more = algebra.sole(lone(term), PRODUCT) or ((ONE, 0.0),)
            if term != CONSTANT:
                fits = not more and power > 1 and (power % 2 == 0 or algebra.sign(base) > 0)
                orders.add(power if fits else 0.0)
            parts.append((base, value))
        if len(orders) == 1 and min(orders) and all(value > 0 for _, value in parts):
            is_euclidean = orders == {2} and all(algebra.is_affine(base) for base, _ in parts)
            return orders.pop(), fewer(parts) if is_euclidean else parts
        groups, others = split(algebra, form)
        if list(groups) == [ONE] and algebra.is_affine(tuple(others)):
            products = [*groups[ONE], *(Product(term, value, lone(term), ONE) for term, value in others)]
            if found := sum_of_squares(algebra, products, 1, whole=True):
                return 2.0, found[0]
        raise _Refused(
            "must be convex here, and a root is so only as a norm, such as that of a sum of squares"
        )


_RULES: dict[str, Callable[[Lowering, Any, int, Line], None]] = {
    EXP: Lowering._exp,
    LOG: Lowering._log,
    ABS: Lowering._abs,
    MAX: Lowering._max,
    PRODUCT: Lowering._product,
    OPAQUE: Lowering._opaque,
}
