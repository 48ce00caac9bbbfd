"""What is known about the original model. Nothing else may claim a point, a bound or a status."""

import math
from typing import Literal

import numpy as np

from expcc import tolerances
from expcc.model import Model, Vector
from expcc.model.verify import max_violation, objective_size
from expcc.results import Progress, Status
from expcc.runtime.context import Context

_REPORT_SECONDS = 0.1


class Ledger:
    """Values are those of the minimisation form; only `progress` has the user's sense."""

    def __init__(self, model: Model, context: Context) -> None:
        self.model, self.context = model, context
        self.target = max(context.options.gap, tolerances.CONIC_GAP)
        self.point: Vector | None = None
        self.value, self.bound, self.size = math.inf, -math.inf, math.inf
        self.proof: Literal["infeasible", "unbounded"] | None = None
        self.history: list[Progress] = []
        self._bounds: dict[object, float] = {}
        self._reported = -math.inf

    def offer(self, point: Vector) -> bool:
        """Keep the point if it holds on the true cones and beats the best so far."""
        model, point = self.model, point[: self.model.width]
        for candidate in (np.where(model.integer, np.round(point), point) + 0.0, point):
            value = model.sign * model.value(candidate)
            if value < self.value and max_violation(model, candidate) <= tolerances.FEASIBILITY:
                self.point, self.value, self.size = candidate, value, objective_size(model, candidate)
                self._update_bound()
                self.report()
                return True
            if (candidate == point).all() or value >= self.value:
                break
        return False

    def claim_bound(self, source: object, bound: float) -> None:
        """A source, such as one search tree, holds one claim, and loses it if a verified point refutes it."""
        if bound > self._bounds.get(source, -math.inf):
            self._bounds[source] = bound
            self._update_bound()
        if self.context.clock.elapsed > self._reported + _REPORT_SECONDS:
            self.report()

    def withdraw(self, source: object) -> None:
        self._bounds.pop(source, None)
        self._update_bound()

    def prove_infeasible(self) -> None:
        if self.point is None:
            self.proof = "infeasible"

    @property
    def allowance(self) -> float:
        """The gap that counts as closed, in the objective's units."""
        return self.target * self.size

    @property
    def gap(self) -> float | None:
        if self.point is None or self.bound == -math.inf:
            return None
        return (self.value - self.bound) / objective_size(self.model, self.point, self.bound)

    @property
    def is_settled(self) -> bool:
        if self.proof:
            return True
        is_near = self.point is not None and self.value - self.bound <= self.allowance
        return is_near and (self.gap or 0.0) <= self.target

    @property
    def status(self) -> Status:
        return self.proof or (
            "optimal" if self.is_settled else "unknown" if self.point is None else "feasible"
        )

    def progress(self) -> Progress:
        value, bound = (
            self.model.sign * v + 0.0 if math.isfinite(v) and not self.proof else None
            for v in (self.value, self.bound)
        )
        return Progress(self.context.clock.elapsed, value, bound, None if self.proof else self.gap)

    def report(self) -> None:
        now, last = self.progress(), self.history[-1] if self.history else Progress(0.0, None, None, None)
        if (now.objective, now.bound) != (last.objective, last.bound):
            self.history.append(now)
        self._reported = now.seconds
        self.context.on_progress(now)

    def _update_bound(self) -> None:
        ceiling = self.value + max(tolerances.BOUND_SLACK, tolerances.TRUST_SHARE * self.target) * self.size
        standing = [bound for bound in self._bounds.values() if bound <= ceiling]
        self.bound = min(self.value, max(standing, default=-math.inf))
