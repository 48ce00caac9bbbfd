"""Sums of atoms to affine expressions and cones, by the composition rule of disciplined convex programming.

A convex atom is replaced by a helper t >= atom, and a concave one by t <= atom. That is exact where a larger
(or smaller) t can only hurt (Grant, Boyd and Ye): an argument in which a convex atom increases must be
convex, and one in which it decreases concave. The *side* of a sum is the curvature that it must have.
"""

import math

from expcc.algebra.cones import ConeList, Line
from expcc.algebra.forms import OPAQUE, Algebra, Form, lone
from expcc.algebra.identities import simplified, with_relative_entropies
from expcc.algebra.quadratics import as_squares
from expcc.algebra.refusal import CONCAVE, CONVEX, NotConvex, Refused


class Lowering:
    """Replaces the atoms of sums by helpers, from the outside in, with a list of atoms that await cones."""

    def __init__(self, algebra: Algebra) -> None:
        self.algebra, self.cones = algebra, ConeList(algebra.stated, algebra.added)
        self._helpers: dict[int, Line] = {}  # by side * (term + 1)
        self._waiting: list[tuple[int, int, Line, int]] = []  # term, side, helper, and the outermost term
        self.outermost: int | None = None  # the row's own term that is being worked on

    def prepared(self, form: Form, side: int) -> Form:
        """An equal sum, whose terms can be judged one by one."""
        algebra = self.algebra
        form = simplified(algebra, form)
        for term, value in form:
            factors = algebra.factors(term)
            if factors and (len(factors) > 1 or value * side < 0 or len(factors[0][0]) > 1):
                return as_squares(algebra, with_relative_entropies(algebra, form), side)
        return form

    def estimate(self, form: Form, side: int) -> Line:
        """An affine expression that is at least a CONVEX sum, or at most a CONCAVE one, and can equal it."""
        return form if self.algebra.is_affine(form) else self.replaced(self.prepared(form, side), side)

    def argument(self, form: Form, least_at: float = 0.0) -> Line:
        """The estimate of the argument of a convex function that falls up to `least_at`, and then rises."""
        algebra = self.algebra
        if algebra.is_affine(form):
            return form
        if math.isinf(least_at):
            return self.estimate(form, CONVEX if least_at < 0 else CONCAVE)
        if algebra.is_affine(form := simplified(algebra, form)):
            return form
        if not (side := algebra.sign(algebra.shifted(form, -least_at))):
            shown = f"side of {least_at:g}" if least_at else "sign"
            raise Refused(f"needs an argument that is affine, or whose {shown} the bounds show")
        return self.estimate(form, side)

    def termwise(self, form: Form, side: int) -> Form | None:
        """The prepared sum; or None if its quadratic part lacks the curvature, and can only be a cone."""
        try:
            form = self.prepared(form, side)
        except NotConvex:
            return None
        for term, value in form:
            if factors := self.algebra.factors(term):
                powers = [power for _, power in factors]
                is_indefinite = powers == [1, 1] or (powers == [2] and value * side < 0)
                if is_indefinite and all(self.algebra.is_affine(base) for base, _ in factors):
                    return None
        return form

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
                term = helper[0][0]
            line.append((term, value))
        return tuple(line)

    def finish(self) -> None:
        """Emit the cones of every atom that has been given a helper."""
        atoms, width, table = self.algebra.atoms, self.algebra.width, self.algebra.table
        for term, side, helper, self.outermost in self._waiting:  # noqa: B020 (the list grows meanwhile)
            kind, arguments = atoms[term - width]
            try:
                if kind == OPAQUE:
                    raise Refused(arguments[2])
                table[kind].lower(self, arguments, side, helper)
            except Refused as error:
                raise NotConvex(lone(term), str(error)) from None
            except (ArithmeticError, ValueError):
                raise NotConvex(lone(term), "has constants too large for floating point") from None
        self._waiting.clear()
        self.outermost = None


def has_curvature(algebra: Algebra, form: Form, side: int) -> bool:
    """Whether the sum can be lowered on this side. The cones of the trial are thrown away."""
    trial = Lowering(algebra)
    try:
        trial.estimate(form, side)
        trial.finish()
    except NotConvex:
        return False
    return True
