"""The state that every solve algorithm shares, and the step that turns integers into a verified point."""

import math
from functools import cached_property

import numpy as np

from expcc.analysis.ratios import raised_into_cones
from expcc.continuous.rays import has_improving_ray
from expcc.continuous.solve import ConicSolution, solve_continuous
from expcc.model import Model, Vector
from expcc.rewrites.bounds import bound_integers, rows_to_bounds
from expcc.rewrites.naming import name_arguments, name_norm_entries
from expcc.rewrites.presolve import fix_integers
from expcc.rewrites.scaling import Scaling, minimising
from expcc.runtime.clock import RESERVE_SHARE, Clock
from expcc.runtime.context import Context
from expcc.search.ledger import Ledger
from expcc.solvers.base import Verdict

_GRACE_SECONDS = 2.0  # to verify the last point after Ctrl-C, or after a solver overran its limit
_LEAST_RESERVE = 0.05


class SearchState:
    """`model` is the original as a minimisation, with a variable for each long entry of a cone."""

    def __init__(self, original: Model, context: Context) -> None:
        self.original, self.context, self.clock = original, context, context.clock
        self.ledger = Ledger(original, context)
        self.best: ConicSolution | None = None  # the ledger's point, with helpers and duals
        self.solver: str | None = None
        self.polish_seconds = 0.0
        self._answers: dict[bytes, ConicSolution] = {}

    @cached_property
    def plain(self) -> Model:
        return minimising(rows_to_bounds(self.original))

    @cached_property
    def model(self) -> Model:
        return name_norm_entries(name_arguments(bound_integers(self.plain)))

    @cached_property
    def has_ray(self) -> bool:
        return has_improving_ray(self.plain, self.clock)

    @property
    def is_over(self) -> bool:
        return self.ledger.is_settled or self.clock.expired

    @property
    def solver_seconds(self) -> float:
        """The time left, less what it takes to verify the solver's last point."""
        typical = self.polish_seconds / max(1, len(self._answers))
        return max(
            self.clock.remaining - 2 * typical - _LEAST_RESERVE, (1 - RESERVE_SHARE) * self.clock.remaining
        )

    def polish(self, point: Vector) -> ConicSolution:
        """Fix the point's integers, solve the true continuous model, and offer the result."""
        point = self.with_helpers(point)
        raised = raised_into_cones(self.model, point)
        if (answer := self._answers.get(self._key(point))) is None:
            clock = (
                Clock(_GRACE_SECONDS)
                if self.clock.remaining < _GRACE_SECONDS or self.clock.expired
                else Clock(parent=self.clock)
            )
            fixed = fix_integers(self.model, point)
            answer = solve_continuous(fixed, clock, self.ledger.target)
            if not answer.is_accurate and answer.bound < math.inf and self._is_extreme(raised):
                again = solve_continuous(fixed, clock, self.ledger.target, near=raised)
                answer = again if again.is_accurate else answer
            self.polish_seconds += clock.elapsed
            if answer.verdict is not Verdict.STOPPED:
                self._answers[self._key(point)] = answer
            self.offer(answer)
        # A solver's own point may lean on the tolerance to look better than it is, so it comes second.
        if not answer.is_accurate or self.ledger.point is None:
            for candidate in (raised, point):
                if self.offer(ConicSolution(answer.verdict, candidate)):
                    break
        return answer

    def offer(self, answer: ConicSolution) -> bool:
        is_best = answer.point is not None and self.ledger.offer(answer.point)
        self.best = answer if is_best else self.best
        return is_best

    def with_helpers(self, point: Vector) -> Vector:
        """The original variables of a point, and the values that follow for the named entries."""
        padded = np.append(point[: self.original.width], np.zeros(self.model.width - self.original.width))
        padded[self.original.width :] = self.model.rows.body[len(self.plain.rows) :](padded)
        return padded

    def _is_extreme(self, point: Vector) -> bool:
        return bool((Scaling.around(self.model, point).columns != 1).any())

    def _key(self, point: Vector) -> bytes:
        return (np.round(point[: self.original.width][self.original.integer]) + 0.0).tobytes()
