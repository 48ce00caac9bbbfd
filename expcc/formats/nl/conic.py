"""A Problem as a conic Model. Every constraint is rewritten exactly, or the whole file is refused."""

import math

import numpy as np
from scipy import sparse

from expcc.errors import InputError, LimitError
from expcc.formats.nl import cones, intervals
from expcc.formats.nl.algebra import Algebra, Form, TooLarge, constant, constant_of, scaled
from expcc.formats.nl.atoms import Lowering
from expcc.formats.nl.centering import centered
from expcc.formats.nl.cones import Helpers, Line, as_affine
from expcc.formats.nl.definitions import Definitions, find_definitions
from expcc.formats.nl.domains import Domains, as_positive
from expcc.formats.nl.expressions import Original
from expcc.formats.nl.identities import simplified
from expcc.formats.nl.inequalities import undone
from expcc.formats.nl.labels import Labels
from expcc.formats.nl.quadratics import as_cone
from expcc.formats.nl.refusal import CONCAVE, CONVEX, NotConvex, Printer
from expcc.formats.nl.segments import Problem
from expcc.formats.nl.translation import nonlinear_parts
from expcc.model import (
    AT_LEAST,
    AT_MOST,
    EQUAL,
    Affine,
    Indices,
    Mask,
    Model,
    Power,
    Rows,
    SecondOrder,
    Vector,
)

# Multiplying out may take this share of the size limit, and this many terms for each one in the file.
_BUDGET_SHARE, _BUDGET_GROWTH = 0.05, 20


def conic_model(problem: Problem, labels: Labels, name: str, max_size: int) -> Model:
    budget = int(_BUDGET_SHARE * max_size) + _BUDGET_GROWTH * problem.graph.sums.matrix.nnz
    try:
        with np.errstate(all="ignore"):
            builder = _Builder(problem, Definitions.none(problem.graph), labels, name, budget)
            if len(equalities := builder.nonlinear_equalities()):
                builder = _Builder(problem, find_definitions(problem, equalities), labels, name, budget)
            return builder.model()
    except TooLarge:
        raise LimitError(
            f"{name}: the expressions multiply out to more than {budget:,} terms; raise it with --max-size"
        ) from None


def _switched(rows: Affine, integer: Mask) -> frozenset[int]:
    """The continuous variables that share a row with one integer variable and nothing else."""
    pairs = rows[rows.lengths == 2].matrix.indices.reshape(-1, 2)
    return frozenset(pairs[~integer[pairs] & integer[pairs[:, ::-1]]].tolist())


class _Builder:
    """A row's linear part stays in a matrix. Only what its nodes add goes through the algebra."""

    def __init__(
        self, problem: Problem, definitions: Definitions, labels: Labels, name: str, budget: int
    ) -> None:
        self.problem, self.definitions, self.labels, self.name = problem, definitions, labels, name
        graph = definitions.graph
        rows = graph.sums[: problem.objective + 1]
        self.linear = Affine(rows.matrix[:, : graph.width], rows.constant)
        self._require_finite(self.linear, np.arange(len(rows)))
        is_plain = rows.lengths == self.linear.lengths
        # The sides that are still to be imposed, and the objective's, which is free.
        self.lower, self.upper = np.append(problem.row_lower, -np.inf), np.append(problem.row_upper, np.inf)
        is_known = is_plain & ~is_plain.all()  # a linear model needs no signs
        above, below = is_known & (self.upper < np.inf), is_known & (self.lower > -np.inf)
        at_most_zero = Affine.stack(self._less(self.upper)[above], self._less(self.lower)[below] * -1.0)
        lower, upper = intervals.propagated(at_most_zero, problem.lower, problem.upper)
        self.algebra = Algebra(lower.tolist(), upper.tolist(), at_most_zero, budget)
        self.algebra.switched = _switched(at_most_zero, problem.integer)
        self.lowering = Lowering(self.algebra)
        curved = np.flatnonzero(~is_plain)
        fixed = np.where(problem.lower == problem.upper, problem.lower, np.nan)
        parts = nonlinear_parts(graph, curved, self.algebra, fixed)
        self.forms = dict(zip(curved.tolist(), parts.rows, strict=True))
        self.domains = Domains(graph, self.algebra, parts.nodes, parts.operands, problem.integer)
        self.slack_ways: dict[int, int] = {}  # of each defining row
        self.lines: dict[int, Line] = {}  # what each row gains

    def _less(self, limits: Vector) -> Affine:
        return Affine(self.linear.matrix, self.linear.constant - limits)

    def nonlinear_equalities(self) -> Indices:
        rows = np.array(list(self.forms), dtype=int)
        rows = rows[self.lower[rows] == self.upper[rows]].tolist()
        return np.array([row for row in rows if not self._is_affine(self.forms[row])], dtype=int)

    def _is_affine(self, form: Form) -> bool:
        return self.algebra.is_affine(simplified(self.algebra, form))

    def model(self) -> Model:
        problem, lowering = self.problem, self.lowering
        defined = dict(zip(self.definitions.rows.tolist(), self.definitions.variables.tolist(), strict=True))
        for row, form in self.forms.items():
            lowering.cones.origin = row
            try:
                if row == problem.objective:
                    side = CONCAVE if problem.maximize else CONVEX
                    self._add(row, lowering.prepared(form, side), side)
                elif row in defined:
                    self._definition(row, form, defined[row])
                else:
                    self._constraint(row, form)
                lowering.finish()
            except NotConvex as error:
                raise self._refusal(row, error) from None
        return self._assembled(Helpers(lowering.cones), self._positive())

    def _positive(self) -> dict[Form, int]:
        """What must be above 0, with a row that needs it."""
        problem, found = self.problem, {}
        is_imposed = np.append(np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper), True)
        for row, zero, sign in self.domains.poles(is_imposed) if self.forms and problem.integer.any() else ():
            try:
                if positive := as_positive(zero, sign, problem.integer):
                    found[positive] = row
            except NotConvex as error:
                raise self._refusal(row, error) from None
        return found

    def _constraint(self, row: int, form: Form) -> None:
        """Term by term where that shows it convex, and otherwise as a whole."""
        algebra, lowering = self.algebra, self.lowering
        limits = {CONVEX: float(self.upper[row]), CONCAVE: float(self.lower[row])}
        sides = [side for side, limit in limits.items() if math.isfinite(limit)]
        starts, is_indefinite = self.linear.matrix.indptr, False
        if len(sides) == 1 and (len(form) > 2 or starts[row + 1] > starts[row]):  # more than a lone atom
            if (prepared := lowering.termwise(form, sides[0])) is not None:
                self._add(row, prepared, sides[0], limits[sides[0]])
                return
            is_indefinite = True
        elif algebra.is_affine(form := simplified(algebra, form)):
            self.lines[row] = form
            return
        whole = algebra.sum([(form, 1.0), (self._linear_form(row, float(self.linear.constant[row])), 1.0)])
        if len(sides) == 2:  # one side of a range may be idle; the other keeps the domain
            low, high = algebra.range(whole)
            sides = [CONVEX] if low >= limits[CONCAVE] else [CONCAVE] if high <= limits[CONVEX] else sides
        self.lower[row], self.upper[row] = -np.inf, np.inf
        for side in sides:
            self._inequality(algebra.sum([(whole, 1.0), (constant(limits[side]), -1.0)]), side, is_indefinite)

    def _add(self, row: int, prepared: Form, side: int, limit: float = 0.0) -> None:
        """Give the row a helper for each atom."""
        shift = float(self.linear.constant[row]) - limit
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
            lowering.cone(*cone)
        else:
            line = lowering.replaced(centered(algebra, lowering.prepared(form, side), (), side), side)
            lowering.cones.add(cones.ROWS, [scaled(tuple(line), -side)])

    def _definition(self, row: int, form: Form, variable: int) -> None:
        """The variable equals the helpers' sum, so that it is right wherever they are tight."""
        side, trial = CONVEX, Lowering(self.algebra)
        if not trial.accepts(form, CONVEX) and Lowering(self.algebra).accepts(form, CONCAVE):
            side = CONCAVE
        self._add(row, prepared := self.lowering.prepared(form, side), side)
        self.lines[row] = [*self.lines[row], (variable, -1.0)]
        self.lowering.finish()
        self.lower[row] = self.upper[row] = 0.0
        self.slack_ways[row] = 0 if self.algebra.is_affine(prepared) else side
        versions = form, prepared, centered(self.algebra, prepared, (), side, always=True)
        ends = [self.algebra.range(version)[side == CONCAVE] for version in versions]
        bound = (self.problem.lower if side == CONVEX else self.problem.upper)[variable]
        if not self.algebra.is_affine(prepared) and all(side * end < side * bound for end in ends):
            kind, word = ("lower", "convex") if side == CONVEX else ("upper", "concave")
            label = self.labels.variable(variable)
            cause = f"is {word} and defines {label}, so the {kind} bound {bound:g} of {label} is not convex"
            raise NotConvex(form, f"{cause}; drop that bound, or write the equality as an inequality")

    def _refusal(self, row: int, error: NotConvex) -> InputError:
        show, outermost = Printer(self.algebra, self.labels.variable), self.lowering.outermost
        term = show(error.form)
        if outermost is not None and (outer := show(((outermost, 1.0),))) != term:
            term += f", in {outer},"
        cause = f"{self.labels.row(row)} is not shown to be convex: {term} {error.reason}"
        is_equality = (
            row < self.problem.objective and self.problem.row_lower[row] == self.problem.row_upper[row]
        )
        if is_equality and row not in self.definitions.rows:
            cause += "; an equality must be linear, unless it defines a continuous variable"
        return InputError(f"{self.name}: {cause}{self.labels.hint}")

    def _require_finite(self, rows: Affine, origins: Indices) -> None:
        if len(bad := np.flatnonzero(~np.isfinite(rows.terms(np.ones(rows.matrix.shape[1]))))):
            label = self.labels.row(int(origins[bad[0]]))
            raise InputError(f"{self.name}: {label} has a number that is too large for floating point")

    def _assembled(self, helpers: Helpers, positive: dict[Form, int]) -> Model:
        problem, width, count = self.problem, helpers.width, len(self.linear)
        gains = as_affine(list(self.lines.values()), width)
        where = np.array(list(self.lines), dtype=np.int32), np.arange(len(gains), dtype=np.int32)
        body = self.linear + gains.combined(
            sparse.csr_array((np.ones(len(gains)), where), (count, len(gains)))
        )
        self._require_finite(body, np.arange(count))
        self._require_finite(helpers.entries, np.repeat(helpers.origins, helpers.sizes))

        # Row by row, so that the file's order is kept: a range gives two.
        is_equal = self.lower == self.upper
        row, is_upper = np.nonzero(np.column_stack([self.lower > -np.inf, (self.upper < np.inf) & ~is_equal]))
        limits = np.where(is_upper, self.upper[row], self.lower[row])
        senses = np.where(is_equal[row], EQUAL, np.where(is_upper, AT_MOST, AT_LEAST)).astype(np.int8)
        rows = Rows(Affine(body.matrix[row], body.constant[row] - limits), senses)
        self._require_finite(rows.body, row)

        kinds, sizes, entries = helpers.kinds, helpers.sizes, helpers.entries
        kind, objective = np.repeat(kinds, sizes), body[problem.objective :]
        is_soc = (kinds == cones.SOC) | (kinds == cones.ROTATED)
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
            power=Power(
                entries[kind == cones.POWER],
                sizes[kinds == cones.POWER],
                helpers.weights[kind == cones.POWER],
            ),
            names=self.labels.variables,
            start=None if np.isnan(problem.start).all() else problem.start,
            expressions=Original(
                problem,
                self.definitions,
                helpers,
                objective,
                self.labels.row,
                as_affine(list(positive), len(problem.lower)),
                np.array(list(positive.values()), dtype=int),
                np.array(
                    [self.slack_ways.get(row, 0) for row in self.definitions.rows.tolist()], dtype=float
                ),
            ),
            notes=self.labels.notes,
        )
