"""Continuous solves of a prepared model: its relaxation, and the subproblems of fixed integers."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box
from expcc.continuous.cleaning import raised
from expcc.continuous.newton import newton
from expcc.continuous.rays import endless_direction
from expcc.continuous.solve import TRUST_SHARE, ConicSolution, solve_continuous
from expcc.model import Model, Vector
from expcc.model.verify import objective_size
from expcc.preparation.chain import Cutoff, Prepared, Recipe, prepare
from expcc.preparation.dive import dive, nearest_first
from expcc.preparation.incumbent import Incumbent
from expcc.rewrites.base import Rewrite
from expcc.rewrites.presolve import fix_integers
from expcc.runtime.clock import Clock
from expcc.smooth.form import SmoothForm
from expcc.smooth.recognition import smooth_form
from expcc.solvers.base import Verdict

LARGE_INTEGER = 2.0**16  # an integer of this size is treated as continuous, and rounded afterwards
GRACE_SECONDS = 2.0  # to verify the last point after Ctrl-C, or after a solver overran its limit
_FALL = 16.0  # each time that the objective's size falls by this factor, the units are looked at again
_OVERFLOWING = 1e150  # in natural units: a point so large, as a raised exp can be, cannot even be judged
_PER_SOLVE, _PER_ENTRY = 8.0, 0.015  # milliseconds, about; the second for each row and each entry of a cone
_PER_HESSIAN = 0.004  # the same, for each nonzero that matrices add
_MOST_PREPARATIONS = 8  # so that an objective that falls without end cannot keep a solve restarting


class Subproblems:
    """A model as it is prepared, and the best point that solving it has led to.

    `model` is the original, exactly, as a minimisation with no power cone and with its variables, rows and
    cones in natural units. Its values are still the user's. Algorithms work on it, and reach the incumbent
    through `offer`.
    """

    def __init__(
        self, incumbent: Incumbent, recipe: Recipe, clock: Clock, cutoff: Cutoff | None = None
    ) -> None:
        self.original, self.incumbent, self.clock = incumbent.model, incumbent, clock
        self.subproblem_seconds, self._preparations = 0.0, 0
        self.conic_work = 0.0  # of its solves: counted and not timed, in what take about milliseconds
        self._adopt(prepare(self.original, recipe, cutoff or Cutoff()))

    def _adopt(self, prepared: Prepared) -> None:
        self.prepared, self._preparations = prepared, self._preparations + 1
        self.best: ConicSolution | None = None  # the incumbent, in `model`'s variables and with its duals
        self.is_outdated = False  # the incumbent has shown that the model is in the wrong units
        self._subproblems: dict[bytes, ConicSolution] = {}
        self._size_looked_at = prepared.cutoff.size
        for name in ("sizes", "smooth"):
            self.__dict__.pop(name, None)
        costs = abs(prepared.model.cost) * np.where(prepared.model.integer, 1.0, prepared.sizes)
        self.incumbent.least_cost = float(costs[costs > 0].min()) if costs.any() else 0.0

    def prepare_again(self, recipe: Recipe | None = None) -> None:
        """Start afresh from the original, narrowed by the incumbent."""
        known = self.incumbent
        self._adopt(prepare(self.original, recipe or self.prepared.recipe, Cutoff(known.value, known.size)))
        if known.point is not None:
            known.weigh(self.take_up_incumbent().balance)

    def take_up_incumbent(self) -> ConicSolution:
        """Give `best` the duals of an incumbent that was found in another form. Returns its subproblem's."""
        assert self.incumbent.point is not None
        point, self.best = self.natural.forth(self.incumbent.point), None
        has_subproblem = (
            0 < self.model.integer.sum() == (abs(point[self.model.integer]) < LARGE_INTEGER).sum()
        )
        solution = self.solve_subproblem(point) if has_subproblem else ConicSolution(Verdict.STOPPED)
        self.best = self.best or (solution if solution.is_accurate else ConicSolution(Verdict.STOPPED, point))
        return solution

    @property
    def natural(self) -> Rewrite:
        return self.prepared.natural

    @property
    def model(self) -> Model:
        return self.natural.model

    @cached_property
    def sizes(self) -> Vector:
        """Of `model`'s variables: 1, but for integers."""
        return self.prepared.scaling.units.columns / self.prepared.scaling.columns

    @property
    def box(self) -> Box:
        """It holds the points of `model` that matter."""
        return self.prepared.box.in_units(self.prepared.scaling.columns)

    @property
    def original_sizes(self) -> Vector:
        return self.prepared.scaling.units.columns[: self.original.width]

    @cached_property
    def smooth(self) -> SmoothForm | None:
        """While this is set, solves are by Newton's method, which gives no bounds."""
        form = smooth_form(self.model) if self.prepared.is_smooth else None
        return form if form and form.is_long_sum else None

    @property
    def is_over(self) -> bool:
        return self.is_outdated or self.clock.expired

    @property
    def half_clock(self) -> Clock:
        """For a step that must leave time for others: a relaxation, or a primal heuristic."""
        return Clock(self.clock.remaining / 2, self.clock)

    def relax(self, clock: Clock) -> ConicSolution:
        """The continuous relaxation's solution. It mostly places cuts, so it gets few attempts."""
        return self.solve(self.model, clock, attempts=2)

    def endless_growth(self) -> str | None:
        """A warning, if the objective improves without end along no ray, as log n does."""
        prepared, original = self.prepared, self.original
        box = prepared.box
        if prepared.is_tame or box.is_empty or box.least_value(prepared.scaling.source) > -math.inf:
            return None
        if (direction := endless_direction(self.model, self.box, self.clock)) is None:
            return None
        name = original.name_of(int(abs(direction[: original.original]).argmax()))
        return f"warning: the objective looks unbounded: it improves slowly, but without end, with {name}"

    def solve(self, model: Model, clock: Clock, sizes: Vector | None = None, **options: Any) -> ConicSolution:
        """The solution of the continuous relaxation of a model that is `self.model` with other bounds."""
        self.conic_work += _PER_SOLVE + _PER_ENTRY * sum(map(len, model.bodies))
        self.conic_work += _PER_HESSIAN * (model.barrier_nonzeros - model.nonzeros)
        if not (form := self.smooth):
            sizes = self.sizes if sizes is None else sizes
            return solve_continuous(model, clock, self.incumbent.target, sizes=sizes, **options)
        start = np.zeros(model.width) if self.best is None or self.best.point is None else self.best.point
        point, has_converged = newton(form, form.within(model), start[form.kept], clock)
        if point is None:
            return ConicSolution(Verdict.FAILED)
        return ConicSolution(Verdict.OPTIMAL, form.back(point), has_converged)

    def use_cones(self) -> None:
        """Solve on the cones from now on, which gives duals and bounds."""
        if not self.smooth:
            return
        self.smooth, self._subproblems = None, {}
        if self.best and self.best.point is not None:
            solution = self.solve_subproblem(self.best.point)
            self.best = solution if solution.is_accurate else self.best

    def sizes_at(self, point: Vector) -> Vector:
        """`sizes`, with each integer's told by its value at this point."""
        return np.where(self.model.integer, np.maximum(1.0, abs(point)), self.sizes)

    def solve_subproblem(self, point: Vector) -> ConicSolution:
        """The solution of the true continuous model at the point's integers. It is offered too.

        Large integers stay free, so that the bound and the duals hold for all of their values. A dive rounds
        them.
        """
        if (solution := self._subproblems.get(self._key(point))) is None:
            is_late = self.clock.remaining < GRACE_SECONDS or self.clock.expired
            clock = Clock(GRACE_SECONDS) if is_late else Clock(parent=self.clock)
            is_large = self.model.integer & (abs(point) >= LARGE_INTEGER)
            fixed = fix_integers(self.model, point, self.model.integer & ~is_large)
            sizes = np.where(is_large, abs(point), self.sizes)
            solution = self.solve(fixed, clock, sizes=sizes)
            is_far = abs(point / sizes).max(initial=0.0) > LARGE_INTEGER
            if is_far and not solution.is_accurate and solution.bound < math.inf:
                again = self.solve(fixed, clock, sizes=np.maximum(sizes, abs(point)))
                solution = again if again.is_accurate else solution
            if is_large.any():
                self.offer(dive(self, fixed, solution, nearest_first, clock))
            self.subproblem_seconds += clock.elapsed
            if solution.verdict is not Verdict.STOPPED:
                self._subproblems[self._key(point)] = solution
            self.offer(solution)
        if solution.bound < math.inf and (not solution.is_accurate or self.incumbent.point is None):
            self.offer_unsolved(point, solution.balance)
        return solution

    def offer_unsolved(self, point: Vector, balance: float = 0.0) -> bool:
        """Offer a point as it is, but for the epigraph variables that are too low."""
        if _overflows(point):
            return False
        point = np.where(self.model.integer, np.round(point), point)
        candidates = raised(self.model, point, np.full(len(point), np.inf)), point
        is_best = any(
            self.offer(ConicSolution(Verdict.STOPPED, candidate, balance=balance)) for candidate in candidates
        )
        if self.original.expressions:  # whose helpers were set from their expressions just now
            return is_best
        return self.offer_original(self.incumbent.dependents.completed(self.natural.back(point))) or is_best

    def offer_original(self, point: Vector) -> bool:
        """Offer a point of the original model that no solver has made accurate."""
        is_best = self.incumbent.offer(point, self.noise(point), tolerances.STRICT_FEASIBILITY)
        if is_best and self.incumbent.point is not None:
            self._improved(ConicSolution(Verdict.STOPPED, self.natural.forth(self.incumbent.point)))
        return is_best

    def offer(self, solution: ConicSolution) -> bool:
        """Whether the solution's point is the new incumbent.

        One that is not accurate may lean on the tolerance to look better, so it is held to a stricter one.
        """
        if solution.point is None or _overflows(solution.point):
            return False
        tolerance = tolerances.FEASIBILITY if solution.is_accurate else tolerances.STRICT_FEASIBILITY
        if solution.balance and not solution.is_accurate:  # a violation v gains up to v times the balance
            gain = TRUST_SHARE * self.incumbent.target * objective_size(self.model, solution.point)
            tolerance = min(tolerance, gain / solution.balance)
        point = self.natural.back(solution.point)
        if is_best := self.incumbent.offer(point, self.noise(point), tolerance, solution.balance):
            self._improved(solution)
        return is_best

    def noise(self, point: Vector) -> Vector:
        """How far a solver's tolerances may have moved each value of a point of the original."""
        return tolerances.SOLVER_TOLERANCE * np.maximum(abs(point), self.original_sizes)

    def _improved(self, solution: ConicSolution) -> None:
        self.best, known = solution, self.incumbent
        if 0 < _FALL * known.size < self._size_looked_at and self._preparations < _MOST_PREPARATIONS:
            self._size_looked_at = known.size
            self.is_outdated |= self.prepared.is_narrowed_by(Cutoff(known.value, known.size), known.is_zero)

    def _key(self, point: Vector) -> bytes:
        return (np.clip(np.round(point[self.model.integer]), -LARGE_INTEGER, LARGE_INTEGER) + 0.0).tobytes()


def _overflows(point: Vector) -> bool:
    return not abs(point).max(initial=0.0) < _OVERFLOWING
