"""A Problem as a conic Model. Every constraint is rewritten exactly, or the whole problem is refused."""

import gc
import math

import numpy as np

from expcc.algebra import cones
from expcc.algebra.atoms import ATOMS
from expcc.algebra.centering import centered
from expcc.algebra.cones import Helpers, Line, as_affine
from expcc.algebra.definitions import Definitions, find_definitions
from expcc.algebra.domains import as_positive, poles
from expcc.algebra.forms import Algebra, Form, constant, constant_of, lone, scaled
from expcc.algebra.forms_to_cones import Lowering, has_curvature
from expcc.algebra.graph_to_forms import translated
from expcc.algebra.identities import simplified
from expcc.algebra.inequalities import undone
from expcc.algebra.problem import Problem
from expcc.algebra.quadratics import as_cone
from expcc.algebra.refusal import CONCAVE, CONVEX, NotConvex, Printer, curvature
from expcc.algebra.verification import Original
from expcc.errors import InputError
from expcc.model import AT_LEAST, AT_MOST, EQUAL, Affine, Indices, Mask, Model, Power, Rows, SecondOrder
from expcc.runtime.arrays import Vector, summing

# Multiplying out may take this share of the size limit, since a term as a tuple takes far more memory than
# a nonzero; and this many terms for each one of the problem, so that sheer size is never refused.
_BUDGET_SHARE, _BUDGET_GROWTH = 0.05, 20


def conic_model(problem: Problem, max_size: int, hint: str = "") -> Model:
    """The problem in cones. A refusal ends with the front end's `hint`."""
    budget = int(_BUDGET_SHARE * max_size) + _BUDGET_GROWTH * problem.graph.sums.matrix.nnz
    was_collecting = gc.isenabled()
    gc.disable()  # it would scan millions of tuples again and again, and they form no cycle
    try:
        with np.errstate(all="ignore"):
            builder = _Builder(problem, Definitions.none(problem.graph), budget, hint)
            if len(equalities := builder.nonlinear_equalities()):
                builder = _Builder(problem, find_definitions(problem, equalities), budget, hint)
            return builder.model()
    finally:
        if was_collecting:
            gc.enable()


def _switched(rows: Affine, integer: Mask) -> frozenset[int]:
    """The continuous variables that share a row with one integer variable and nothing else."""
    pairs = rows[rows.lengths == 2].matrix.indices.reshape(-1, 2)
    return frozenset(pairs[~integer[pairs] & integer[pairs[:, ::-1]]].tolist())


class _Builder:
    """A row's linear part stays in a matrix. Only what its nodes add goes through the algebra."""

    def __init__(self, problem: Problem, definitions: Definitions, budget: int, hint: str) -> None:
        self.problem, self.definitions, self.hint = problem, definitions, hint
        graph = definitions.graph
        rows = graph.sums[: problem.objective + 1]
        self.linear = Affine(rows.matrix[:, : graph.width], rows.constant)
        self._require_finite(self.linear, np.arange(len(rows)))
        self.has_linear = self.linear.lengths > 0
        is_plain = rows.lengths == self.linear.lengths
        # The sides that are still to be imposed, and the objective's, which is free.
        self.lower, self.upper = np.append(problem.row_lower, -np.inf), np.append(problem.row_upper, np.inf)
        is_known = is_plain & ~is_plain.all()  # a linear model needs no signs
        above, below = is_known & (self.upper < np.inf), is_known & (self.lower > -np.inf)
        at_most_zero = Affine.stack(self._less(self.upper)[above], self._less(self.lower)[below] * -1.0)
        self.algebra = Algebra(ATOMS, problem.lower, problem.upper, at_most_zero, budget)
        self.algebra.switched = _switched(at_most_zero, problem.integer)
        self.lowering = Lowering(self.algebra)
        fixed = np.where(problem.lower == problem.upper, problem.lower, np.nan)
        self.forms = translated(graph, np.flatnonzero(~is_plain), self.algebra, fixed)
        self.slack_ways = dict.fromkeys(definitions.rows.tolist(), 0)  # of each defining row
        self.lines: dict[int, Line] = {}  # what each row gains

    def _less(self, limits: Vector) -> Affine:
        return Affine(self.linear.matrix, self.linear.constant - limits)

    def nonlinear_equalities(self) -> Indices:
        algebra, forms = self.algebra, self.forms.rows
        curved = np.array(list(forms), dtype=int)
        rows = curved[self.lower[curved] == self.upper[curved]].tolist()
        return np.array([row for row in rows if not algebra.is_affine(simplified(algebra, forms[row]))], int)

    def model(self) -> Model:
        problem, lowering, positive = self.problem, self.lowering, {}
        defined = dict(zip(self.definitions.rows.tolist(), self.definitions.variables.tolist(), strict=True))
        is_imposed = np.append(np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper), True)
        try:
            for row, form in self.forms.rows.items():
                lowering.cones.origin = row
                if row == problem.objective:
                    side = CONCAVE if problem.maximize else CONVEX
                    self._add(row, lowering.prepared(form, side), side)
                elif row in defined:
                    self._definition(row, form, defined[row])
                else:
                    self._constraint(row, form)
                lowering.finish()
            if self.forms.rows and problem.integer.any():
                graph, imposed = self.definitions.graph, np.flatnonzero(is_imposed)
                for row, zero, sign in poles(graph, self.algebra, self.forms, problem.integer, imposed):
                    if signed := as_positive(zero, sign, problem.integer):
                        positive[signed] = row
        except NotConvex as error:
            raise self._refusal(row, error) from None
        return self._assembled(Helpers(lowering.cones), positive)

    def _constraint(self, row: int, form: Form) -> None:
        """Impose a row: term by term where that shows it convex, and otherwise as a whole."""
        algebra, lowering = self.algebra, self.lowering
        limits = {CONVEX: self.upper.item(row), CONCAVE: self.lower.item(row)}
        sides = [side for side, limit in limits.items() if math.isfinite(limit)]
        is_indefinite = False
        if len(sides) == 1 and (len(form) > 2 or self.has_linear[row]):  # more than a lone atom
            if (prepared := lowering.termwise(form, sides[0])) is not None:
                self._add(row, prepared, sides[0], limits[sides[0]])
                return
            is_indefinite = True
        elif algebra.is_affine(form := simplified(algebra, form)):
            self.lines[row] = form
            return
        whole = algebra.sum([(form, 1.0), (self._linear_form(row, self.linear.constant.item(row)), 1.0)])
        if len(sides) == 2:  # one side of a range may be idle; the other keeps the domain
            low, high = algebra.range(whole)
            sides = [CONVEX] if low >= limits[CONCAVE] else [CONCAVE] if high <= limits[CONVEX] else sides
        self.lower[row], self.upper[row] = -np.inf, np.inf
        for side in sides:
            self._inequality(algebra.shifted(whole, -limits[side]), side, is_indefinite)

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

    def _inequality(self, form: Form, side: int, is_indefinite: bool) -> None:
        """Impose `side * form <= 0`, as a whole. Its quadratic part may be known to lack the curvature."""
        algebra, lowering = self.algebra, self.lowering
        form = scaled(undone(algebra, scaled(simplified(algebra, form), side)), side)
        is_indefinite = is_indefinite or lowering.termwise(form, side) is None
        if is_indefinite and (cone := as_cone(algebra, scaled(form, side))):
            lowering.cones.quadratic(*cone)
        else:
            line = lowering.replaced(centered(algebra, lowering.prepared(form, side), (), side), side)
            lowering.cones.add(cones.ROWS, [scaled(line, -side)])

    def _definition(self, row: int, form: Form, variable: int) -> None:
        """Impose that the variable equals the helpers' sum, so that it is right wherever they are tight.

        The helpers can overshoot. So a bound that they could meet in that way must follow from the form.
        """
        algebra = self.algebra
        is_concave = not has_curvature(algebra, form, CONVEX) and has_curvature(algebra, form, CONCAVE)
        side = CONCAVE if is_concave else CONVEX
        self._add(row, prepared := self.lowering.prepared(form, side), side)
        self.lines[row] += ((variable, -1.0),)
        self.lowering.finish()
        self.lower[row] = self.upper[row] = 0.0
        if algebra.is_affine(prepared):
            return
        self.slack_ways[row] = side
        versions = form, prepared, centered(algebra, prepared, (), side, always=True)
        kind, bounds = ("upper", self.problem.upper) if is_concave else ("lower", self.problem.lower)
        if all(side * algebra.range(version)[is_concave] < side * bounds[variable] for version in versions):
            name = self.problem.name_of(variable)
            cause = f"is {curvature(side)} and defines {name}, so the {kind} bound {bounds[variable]:g}"
            remedy = "drop that bound, or write the equality as an inequality"
            raise NotConvex(form, f"{cause} of {name} is not convex; {remedy}")

    def _refusal(self, row: int, error: NotConvex) -> InputError:
        problem, outermost = self.problem, self.lowering.outermost
        show = Printer(self.algebra, problem.name_of)
        term = show(error.form)
        if outermost is not None and (outer := show(lone(outermost))) != term:
            term += f", in {outer},"
        cause = f"{problem.describe(row)} is not shown to be convex: {term} {error.reason}"
        is_equality = row < problem.objective and problem.row_lower[row] == problem.row_upper[row]
        if is_equality and row not in self.definitions.rows:
            cause += "; an equality must be linear, unless it defines a continuous variable"
        return InputError(cause + self.hint)

    def _require_finite(self, rows: Affine, origins: Indices) -> None:
        if len(bad := np.flatnonzero(~np.isfinite(rows.terms(np.ones(rows.matrix.shape[1]))))):
            label = self.problem.describe(int(origins[bad[0]]))
            raise InputError(f"{label} has a number that is too large for floating point")

    def _assembled(self, helpers: Helpers, positive: dict[Form, int]) -> Model:
        """The finished model. `positive` holds what must be above 0, each with a row that needs it."""
        problem, width, count = self.problem, helpers.width, len(self.linear)
        gains = as_affine(list(self.lines.values()), width)
        body = self.linear + gains.combined(summing(np.array(list(self.lines), dtype=np.int32), count))
        self._require_finite(body, np.arange(count))
        self._require_finite(helpers.entries, np.repeat(helpers.origins, helpers.sizes))

        # Row by row, so that the user's order is kept: a range gives two.
        is_equal = self.lower == self.upper
        row, is_upper = np.nonzero(np.column_stack([self.lower > -np.inf, (self.upper < np.inf) & ~is_equal]))
        limits = np.where(is_upper, self.upper[row], self.lower[row])
        senses = np.where(is_equal[row], EQUAL, np.where(is_upper, AT_MOST, AT_LEAST)).astype(np.int8)
        rows = Rows(Affine(body.matrix[row], body.constant[row] - limits), senses)
        self._require_finite(rows.body, row)

        kinds, sizes, entries = helpers.kinds, helpers.sizes, helpers.entries
        kind, objective = np.repeat(kinds, sizes), body[problem.objective :]
        is_soc, is_power = (kinds == cones.SOC) | (kinds == cones.ROTATED), kind == cones.POWER
        free = np.full(width - len(problem.lower), np.inf)
        return Model(
            objective.wide(width).toarray()[0],
            float(objective.constant[0]),
            problem.maximize,
            np.append(problem.lower, -free),
            np.append(problem.upper, free),
            np.append(problem.integer, np.zeros(len(free), dtype=bool)),
            original=len(problem.lower),
            rows=Rows.stack(rows, Rows.of(entries[kind == cones.ROWS])),
            exp=entries[kind == cones.EXP],
            soc=SecondOrder(entries[np.repeat(is_soc, sizes)], sizes[is_soc], kinds[is_soc] == cones.ROTATED),
            power=Power(entries[is_power], sizes[kinds == cones.POWER], helpers.weights[is_power]),
            names=problem.names,
            start=problem.start,
            expressions=Original(
                problem,
                self.definitions,
                helpers,
                objective,
                as_affine(list(positive), len(problem.lower)),
                np.array(list(positive.values()), dtype=int),
                np.array(list(self.slack_ways.values()), dtype=float),
            ),
        )
