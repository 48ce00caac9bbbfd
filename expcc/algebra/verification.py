"""The model as its author wrote it: points are judged on the user's own expressions, and not on the cones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.algebra.cones import EXP, Helpers
from expcc.algebra.definitions import Definitions
from expcc.algebra.evaluation import Evaluation
from expcc.algebra.inexact import Inexact
from expcc.algebra.problem import Problem
from expcc.model import Affine, Indices, Vector


@dataclass(frozen=True, eq=False)
class Original:
    """The `Expressions` of a problem.

    The objective counts as one more constraint: its value as written must be that of `objective`.
    """

    problem: Problem
    definitions: Definitions
    helpers: Helpers
    objective: Affine
    positive: Affine
    positive_rows: Indices  # the row that each of those is for
    holes: Affine  # divisors of either sign
    hole_rows: Indices
    slack_ways: Vector
    inexact: Inexact | None
    is_shaped: bool  # then a definition need not share its helpers with the objective
    origin: Vector  # from which the model counts the problem's variables and the helpers

    @property
    def count(self) -> int:
        return self.problem.objective

    @property
    def defined(self) -> Indices:
        return self.definitions.variables

    @property
    def unpriced(self) -> Indices:
        priced = [] if self.is_shaped else self._rows[-1:].matrix.indices
        return self.defined[(self.slack_ways != 0) & ~np.isin(self.defined, priced)]

    @cached_property
    def _written(self) -> Evaluation:
        return Evaluation(self.problem.graph, self.problem)

    @cached_property
    def _substituted(self) -> Evaluation:
        return Evaluation(self.definitions.graph, self.problem)

    @cached_property
    def _rows(self) -> Affine:
        return self.problem.graph.sums[: self.problem.objective + 1]

    def _absolute(self, values: Vector) -> Vector:
        return values + self.origin[: len(values)]

    def describe(self, constraint: int) -> str:
        return self.problem.describe(constraint)

    def source_of(self, cone: int) -> int:
        return int(self.helpers.origins[self.helpers.kinds == EXP][cone])

    def complete(self, values: Vector) -> Vector:
        values = self._absolute(values)
        if len(defined := self.definitions.variables):
            with np.errstate(all="ignore"):
                found = self._substituted.columns(values)[self.definitions.columns]
            values = values.copy()
            values[defined] = np.clip(found, self.problem.lower[defined], self.problem.upper[defined])
        return self.helpers.complete(values) - self.origin

    def levels(self, values: Vector) -> Vector:
        """Those of the constraints as written, and then the objective."""
        return self._rows(self._written.columns(self._absolute(values)))

    def gradients(self, constraints: Indices, values: Vector) -> sparse.csr_array:
        with np.errstate(all="ignore"):
            columns = self._written.columns(self._absolute(values))
            slopes, _ = self._written.slopes(columns, np.zeros(len(values)))
        return self.problem.graph.chained(self._rows[constraints].matrix, slopes)

    def violations(self, values: Vector) -> Vector:
        problem, rows, absolute = self.problem, self._rows, self._absolute(values)
        with np.errstate(all="ignore"):
            columns, point = self._written.columns(absolute), self.helpers.complete(absolute)
            claimed, size = self.objective(point), self.objective.terms(point)[0]
            if self.inexact and self.inexact.layers:
                moved = self.inexact.objective(claimed[0] + tolerances.STRICT_FEASIBILITY * size)
                claimed[0] = self.inexact.objective(claimed[0])
                size = abs(moved - claimed[0]) / tolerances.STRICT_FEASIBILITY
            lower, upper = np.append(problem.row_lower, claimed), np.append(problem.row_upper, claimed)
            levels, terms = rows(columns), rows.terms(columns)
            rounding = tolerances.ROUNDING * (terms + abs(levels))
            excess = np.maximum(lower - levels, levels - upper) - rounding
            excess[-1] -= tolerances.STRICT_FEASIBILITY * (size + terms[-1])
            found = np.where(np.isfinite(levels) | ((lower == -np.inf) & (upper == np.inf)), 0.0, 1.0)
            found[-1] = max(found[-1], not np.isfinite(claimed[0]))
            if len(over := np.flatnonzero(excess > 0)):
                movable = np.where(problem.integer | (problem.lower == problem.upper), 0.0, abs(values))
                slopes, errors = self._written.slopes(columns, movable)
                excess = excess[over] - rows[over].leverage(errors)
                leverage = self._written.leverage(rows[over].matrix, slopes, movable)
                leverage[~np.isfinite(leverage)] = 0.0
                found[over] = np.where(excess <= 0, 0.0, np.fmin(excess / leverage, 1.0))
        found[self.positive_rows[self.positive.beyond_rounding(values) <= 0]] = 1.0
        found[self.hole_rows[self.holes.beyond_rounding(values) == 0]] = 1.0
        return found
