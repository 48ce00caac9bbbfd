"""What every solve algorithm shares: the model in natural units, the ledger, and the subproblem."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box, propagate
from expcc.analysis.units import Units, variable_sizes
from expcc.cones.power import TOWER_FOR_CUTS, TOWER_IN_A_FILE
from expcc.continuous.cleaning import raised
from expcc.continuous.newton import newton
from expcc.continuous.rays import has_improving_ray
from expcc.continuous.solve import TRUST_SHARE, ConicSolution, solve_continuous
from expcc.model import Model, Vector
from expcc.model.verify import objective_size
from expcc.rewrites.bounds import bound_integers, rows_to_bounds
from expcc.rewrites.loss import smooth_form
from expcc.rewrites.power import without_power_cones
from expcc.rewrites.presolve import fix_integers
from expcc.rewrites.scaling import Scaling, minimising
from expcc.rewrites.structure import reformulate
from expcc.runtime.clock import RESERVE_SHARE, Clock
from expcc.runtime.context import Context
from expcc.search.ledger import Ledger
from expcc.search.rounding import round_in_turn
from expcc.solvers.base import Verdict

LARGE_INTEGER = 2.0**16  # an integer of this size is treated as continuous, and rounded afterwards
_GRACE_SECONDS = 2.0  # to verify the last point after Ctrl-C, or after a solver overran its limit
_LEAST_RESERVE = 0.05


class SearchState:
    """One solve in progress.

    `model` is the original, exactly, as a minimisation with no power cone and with its variables, rows and
    cones in natural units. Its values are still the user's. Algorithms work on it, and reach the ledger
    through `offer`.
    """

    def __init__(self, original: Model, context: Context, reformulates: bool = False) -> None:
        self.original, self.context, self.clock = original, context, context.clock
        self.ledger = Ledger(original, context)
        self.best: ConicSolution | None = None  # the incumbent, in `model`'s variables and with its duals
        self.solver: str | None = None
        self.trouble: str | None = None  # why a solver's bound was doubted
        self.subproblem_seconds = 0.0
        self._subproblems: dict[bytes, ConicSolution] = {}

        towers = TOWER_IN_A_FILE if context.options.method == "native" else TOWER_FOR_CUTS
        tidy = without_power_cones(minimising(rows_to_bounds(replace(original, expressions=None))), towers)
        is_smooth = reformulates and smooth_form(tidy.model) is not None
        if reformulates and not is_smooth:
            found = reformulate(tidy.model, secants=False)
            tidy = tidy.then(lambda _: found.rewrite)
            context.say(*(f"found {finding}" for finding in found.findings))
        box = propagate(tidy.model, through_cones=True)
        units = Units.of(
            tidy.model, np.ones(tidy.model.width) if box.is_empty else variable_sizes(tidy.model, box)
        )
        scaling = Scaling(tidy.model, replace(units, objective=1.0))
        self.exact = tidy.then(lambda _: scaling.rewrite).then(bound_integers)
        self.model = self.exact.model
        self.smooth = smooth_form(self.model) if is_smooth else None
        self.box = Box(box.lower / scaling.columns, box.upper / scaling.columns)
        self.original_sizes = units.columns[: original.width]
        self.sizes = units.columns / scaling.columns  # 1, but for integers
        costs = abs(self.model.cost[self.model.cost != 0])
        self.ledger.least_cost = float(costs.min()) if len(costs) else 0.0
        self.ledger.prove("bounds", math.inf if box.is_empty else self.box.least_value(self.model))

    @cached_property
    def has_ray(self) -> bool:
        return has_improving_ray(self.model, self.clock)

    @property
    def is_over(self) -> bool:
        return self.ledger.is_settled or self.clock.expired

    @property
    def solver_seconds(self) -> float:
        """The time left, less what it takes to verify the solver's last point."""
        typical = self.subproblem_seconds / max(1, len(self._subproblems))
        return max(
            self.clock.remaining - 2 * typical - _LEAST_RESERVE, (1 - RESERVE_SHARE) * self.clock.remaining
        )

    def solve(self, model: Model, clock: Clock, sizes: Vector | None = None, **options: Any) -> ConicSolution:
        """The continuous relaxation of `model`, with other bounds."""
        if not (form := self.smooth):
            return solve_continuous(
                model, clock, self.ledger.target, sizes=self.sizes if sizes is None else sizes, **options
            )
        start = (
            np.zeros(self.model.width) if self.best is None or self.best.point is None else self.best.point
        )
        point, has_converged = newton(form, form.within(model), start[form.kept], clock)
        if point is None:
            return ConicSolution(Verdict.FAILED)
        return ConicSolution(Verdict.OPTIMAL, form.back(point), has_converged)

    def use_cones(self) -> None:
        """Solve on the cones from now on, which gives duals and bounds."""
        self.smooth, self._subproblems = None, {}
        if self.best and self.best.point is not None:
            solution = self.solve_subproblem(self.best.point)
            self.best = solution if solution.is_accurate else self.best

    def note_sizes(self, point: Vector) -> None:
        """The size of an integer is best told by a value that it takes."""
        self.sizes = np.where(self.model.integer, np.maximum(1.0, abs(point)), self.sizes)

    def solve_subproblem(self, point: Vector) -> ConicSolution:
        """Fix the point's integers, solve the true continuous model, and offer the result.

        Large integers stay free, so that the bound and the duals hold for all of their values.
        """
        if (solution := self._subproblems.get(self._key(point))) is None:
            is_late = self.clock.remaining < _GRACE_SECONDS or self.clock.expired
            clock = Clock(_GRACE_SECONDS) if is_late else Clock(parent=self.clock)
            is_large = self.model.integer & (abs(point) >= LARGE_INTEGER)
            fixed = fix_integers(self.model, point, self.model.integer & ~is_large)
            sizes = np.where(is_large, abs(point), self.sizes)
            solution = self.solve(fixed, clock, sizes=sizes)
            if (
                not solution.is_accurate
                and solution.bound < math.inf
                and abs(point / sizes).max(initial=0.0) > LARGE_INTEGER
            ):
                again = self.solve(fixed, clock, sizes=np.maximum(sizes, abs(point)))
                solution = again if again.is_accurate else solution
            if is_large.any() and solution.point is not None and solution.bound < self.ledger.value:
                self.offer(round_in_turn(fixed, solution, clock, self.ledger.target))
            self.subproblem_seconds += clock.elapsed
            if solution.verdict is not Verdict.STOPPED:
                self._subproblems[self._key(point)] = solution
            self.offer(solution)
        if solution.bound < math.inf and (not solution.is_accurate or self.ledger.point is None):
            self.offer_unsolved(point, solution.balance)
        return solution

    def offer_unsolved(self, point: Vector, balance: float = 0.0) -> bool:
        """Offer a point as it is, but for the epigraph variables that are too low."""
        point = np.where(self.model.integer, np.round(point), point)
        candidates = raised(self.model, point, np.full(len(point), np.inf)), point
        return any(
            self.offer(ConicSolution(Verdict.STOPPED, candidate, balance=balance)) for candidate in candidates
        )

    def offer(self, solution: ConicSolution) -> bool:
        """A point that is not a subproblem's optimum may lean on the tolerance, so it is held to a stricter
        one.
        """
        if solution.point is None:
            return False
        tolerance = tolerances.FEASIBILITY if solution.is_accurate else tolerances.STRICT_FEASIBILITY
        if solution.balance and not solution.is_accurate:  # a violation v gains up to v times the balance
            gain = TRUST_SHARE * self.ledger.target * objective_size(self.model, solution.point)
            tolerance = min(tolerance, gain / solution.balance)
        point = self.exact.back(solution.point)
        noise = tolerances.SOLVER_TOLERANCE * np.maximum(abs(point), self.original_sizes)
        is_best = self.ledger.offer(point, noise, tolerance, solution.balance)
        self.best = solution if is_best else self.best
        return is_best

    def _key(self, point: Vector) -> bytes:
        return (np.clip(np.round(point[self.model.integer]), -LARGE_INTEGER, LARGE_INTEGER) + 0.0).tobytes()
