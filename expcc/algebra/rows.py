"""The user's rows in cones. A row's linear part stays in a matrix; the rest goes through the algebra."""

import math

import numpy as np

from expcc.algebra import cones
from expcc.algebra.centering import centered
from expcc.algebra.cones import Line
from expcc.algebra.forms import Algebra, Form, constant, constant_of, scaled
from expcc.algebra.forms_to_cones import Lowering, has_curvature
from expcc.algebra.identities import simplified
from expcc.algebra.inequalities import undone
from expcc.algebra.problem import Problem
from expcc.algebra.quadratics import as_cone
from expcc.algebra.refusal import CONCAVE, CONVEX, NotConvex
from expcc.model import Affine


class RowLowering:
    """`linear` has the linear parts of the constraints and of the objective."""

    def __init__(self, problem: Problem, algebra: Algebra, linear: Affine) -> None:
        self.problem, self.algebra, self.linear, self.lowering = problem, algebra, linear, Lowering(algebra)
        self.lines: dict[int, Line] = {}  # what each row gains
        self.limits: dict[int, tuple[float, float]] = {}  # of the rows that no longer have the user's
        self.slack_ways: dict[int, int] = {}  # of the rows that define a variable

    def trial(self) -> "RowLowering":
        return RowLowering(self.problem, self.algebra, self.linear)

    def sides(self, row: int) -> dict[int, float]:
        """The curvatures that a constraint needs, each with its limit."""
        limits = {CONVEX: self.problem.row_upper.item(row), CONCAVE: self.problem.row_lower.item(row)}
        return {side: limit for side, limit in limits.items() if math.isfinite(limit)}

    def whole(self, row: int, form: Form) -> Form:
        return self.algebra.sum([(form, 1.0), (self._linear_form(row, self.linear.constant.item(row)), 1.0)])

    def binding_sides(self, row: int, whole: Form) -> dict[int, float]:
        """One side of a range may be idle. The other keeps the domain."""
        if len(sides := self.sides(row)) == 2:
            low, high = self.algebra.range(whole)
            if low >= sides[CONCAVE] or high <= sides[CONVEX]:
                del sides[CONCAVE if low >= sides[CONCAVE] else CONVEX]
        return sides

    def impose(self, row: int, form: Form, defined: int | None) -> None:
        """The objective, a constraint, or the equation that defines this variable."""
        self.lowering.cones.origin = row
        if row == self.problem.objective:
            side = CONCAVE if self.problem.maximize else CONVEX
            self._add(row, self.lowering.prepared(form, side), side)
        elif defined is None:
            self._constraint(row, form)
        else:
            is_concave = not has_curvature(self.algebra, form, CONVEX) and has_curvature(
                self.algebra, form, CONCAVE
            )
            self.define(row, form, defined, CONCAVE if is_concave else CONVEX)
        self.lowering.finish()

    def _constraint(self, row: int, form: Form) -> None:
        """Term by term where that shows it convex, and otherwise as a whole."""
        algebra, sides, is_indefinite = self.algebra, self.sides(row), False
        has_linear = self.linear.matrix.indptr[row] < self.linear.matrix.indptr[row + 1]
        if len(sides) == 1 and (len(form) > 2 or has_linear):  # more than a lone atom
            ((side, limit),) = sides.items()
            if (prepared := self.lowering.termwise(form, side)) is not None:
                self._add(row, prepared, side, limit)
                return
            is_indefinite = True
        elif algebra.is_affine(form := simplified(algebra, form)):
            self.lines[row] = form
            return
        whole, self.limits[row] = self.whole(row, form), (-np.inf, np.inf)
        for side, limit in self.binding_sides(row, whole).items():
            self.inequality(algebra.shifted(whole, -limit), side, is_indefinite)

    def _add(self, row: int, prepared: Form, side: int, limit: float = 0.0) -> None:
        """Give the row a helper for each atom."""
        shift = self.linear.constant.item(row) - limit
        if side * (shift + constant_of(prepared)) > 0:  # as it is where squares were multiplied out
            prepared = centered(self.algebra, prepared, self._linear_form(row, shift), side)
        self.lines[row] = self.lowering.replaced(prepared, side)

    def _linear_form(self, row: int, shift: float) -> Form:
        matrix = self.linear.matrix
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        terms = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
        return (*constant(shift), *terms)

    def inequality(self, form: Form, side: int, is_indefinite: bool = False) -> None:
        """Impose `side * form <= 0`, as a whole. Its quadratic part may be known to lack the curvature."""
        algebra, lowering = self.algebra, self.lowering
        form = scaled(undone(algebra, scaled(simplified(algebra, form), side)), side)
        is_indefinite = is_indefinite or lowering.termwise(form, side) is None
        if is_indefinite and (cone := as_cone(algebra, scaled(form, side))):
            lowering.cones.quadratic(*cone)
        else:
            line = lowering.replaced(centered(algebra, lowering.prepared(form, side), (), side), side)
            lowering.cones.add(cones.ROWS, [scaled(line, -side)])
        lowering.cones.mark()
        lowering.finish()

    def define(self, row: int, form: Form, variable: int, side: int, original: Form | None = None) -> None:
        """Impose that the variable equals the helpers' sum, so that it is right wherever they are tight.

        The helpers can overshoot, as can a form shaped from the `original` for one side. So a bound that
        they could meet in that way must follow from the form.
        """
        algebra, is_concave = self.algebra, side == CONCAVE
        self._add(row, prepared := self.lowering.prepared(form, side), side)
        self.lines[row] += ((variable, -1.0),)
        self.lowering.finish()
        self.limits[row] = 0.0, 0.0
        if algebra.is_affine(prepared) and original is None:
            return
        self.slack_ways[row] = side
        versions = original or form, prepared, centered(algebra, prepared, (), side, always=True)
        bound = (self.problem.upper if is_concave else self.problem.lower)[variable]
        if all(side * algebra.range(version)[is_concave] < side * bound for version in versions):
            raise NotConvex(
                form, f"defines {self.problem.name_of(variable)}, whose bound does not follow from it"
            )
