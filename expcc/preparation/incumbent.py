"""The best point that is known. It counts only once it is verified on the original model."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from expcc import tolerances
from expcc.analysis.dependents import Dependents
from expcc.analysis.poles import at_poles
from expcc.continuous.cleaning import cleaned
from expcc.model import Indices, Mask, Model, Rows, Vector
from expcc.model.verify import max_violation, objective_size, row_violations, zero_level
from expcc.rewrites.bounds import rows_to_bounds
from expcc.rewrites.explicit_ones import hidden_rows

_ROUNDING_OF_ONE = 2.0**-52
_SQUARED_ROUNDING = 1e-27  # of the least cost: a sum of squares this small has only rounding left
_MOST_CANCELLATION = 1e5  # terms that are so many times the objective hide it in a MILP solver's tolerances


class Incumbent:
    """The best verified point. Its `value` is that of the minimisation form, and `size` gives it units."""

    def __init__(self, model: Model, gap: float) -> None:
        self.model, self.target = model, max(gap, tolerances.LEAST_GAP)
        self.point: Vector | None = None
        self.value = self.size = math.inf
        self.rounding = 0.0  # of the value, in which no double can resolve a gap
        self.least_cost = 0.0  # the least cost of one natural unit of a variable
        self.balance = 0.0  # the size of the terms that cancel in the value
        self.zero = 0.0  # the value is 0 to working precision if it is within this
        self.is_swamped = False  # the value is a small rest of the terms that cancel in it

    @cached_property
    def dependents(self) -> Dependents:
        return Dependents(rows_to_bounds(replace(self.model, expressions=None)))

    @cached_property
    def hidden(self) -> tuple[Rows, Indices]:
        """The rows that a variable near 1 hides, and those variables."""
        if self.model.exp_count > 1:
            return hidden_rows(self.dependents.model)
        return Rows.stack(), np.zeros(0, dtype=int)

    @cached_property
    def _judged(self) -> Model:
        """The model with the rows that a variable near 1 hides. Those of shares are kept by sharpening."""
        rows, columns = self.hidden
        rows = rows[~np.isin(columns, self.dependents.shares)] if len(rows) else rows
        return self.model.with_rows(rows)

    def violation(self, point: Vector) -> float:
        """The largest violation, with each function that the cones spell judged as that function."""
        model, worst = self._judged, max_violation(self._judged, point)
        if model.expressions and model is not self.model:  # here log r is a helper, and has the rounding of r
            rows = model.rows[len(self.model.rows) :]
            rows = Rows.of(rows.body + _ROUNDING_OF_ONE)
            worst = max(worst, row_violations(rows, point, model.movable(point)).max())
        return worst

    def verified(self, point: Vector, noise: Vector, tolerance: float) -> Vector | None:
        """The point without its noise, if that holds on the true model."""
        model = self._judged
        point = cleaned(model, point, noise, tolerance)
        if (sharp := self.sharpened(point)) is not point:
            point = self.sharpened(cleaned(model, sharp, noise, tolerance))
        is_whole = (point == np.round(point))[model.integer].all()
        is_true = is_whole and self.violation(point) <= tolerance
        return point if is_true and not self.poles(point, noise) else None

    def poles(self, point: Vector, noise: Vector) -> dict[str, Mask]:
        """The cones that the point has at a pole. Expressions are evaluated, and so show theirs."""
        return {} if self.model.expressions else at_poles(self.dependents.model, point, noise)

    def sharpened(self, point: Vector, limit: float = math.inf) -> Vector:
        """With each log-sum-exp that is low by at most `limit` at its value. Expressions have theirs."""
        is_spelled = self.model.exp_count > 1 and not self.model.expressions
        return self.dependents.sharpened(point, limit) if is_spelled else point

    def offer(self, point: Vector, noise: Vector, tolerance: float, balance: float = 0.0) -> bool:
        """Keep the point if it is verified and better."""
        model = self.model
        if not model.expressions and model.sign * model.value(point) >= self.value:
            return False
        found = self.verified(point, noise, tolerance)
        if found is None or not (assessed := self.assess(found))[0] < self.value:
            return False
        self.point, (self.value, self.size, self.rounding) = found, assessed
        self.weigh(balance)
        return True

    def assess(self, point: Vector) -> tuple[float, float, float]:
        """The point's value, with the size and the rounding error of that."""
        model = self.model
        rounding = tolerances.ROUNDING * float(abs(model.cost) @ abs(point))
        return model.sign * model.value(point), objective_size(model, point), rounding

    def weigh(self, balance: float) -> None:
        """Take note of the size of the terms that cancel in the value."""
        self.balance = balance = max(balance, self.least_cost * (self.value == 0))
        self.zero = zero_level(balance, self.least_cost)
        if not self.model.exp_count and len(self.model.soc) + len(
            self.model.psd
        ):  # squares vanish with their duals
            self.zero = max(self.zero, _SQUARED_ROUNDING * self.least_cost)
        self.is_swamped = balance > _MOST_CANCELLATION * self.size

    @property
    def is_zero(self) -> bool:
        return abs(self.value) <= self.zero or self.value == 0

    @property
    def allowance(self) -> float:
        """The gap that counts as closed, in the objective's units."""
        return max(self.target * abs(self.value), self.rounding, self.zero * self.is_zero)
