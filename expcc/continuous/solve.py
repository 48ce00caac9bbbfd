"""Solve a true continuous model with Clarabel, and decide how much of the answer to believe.

An answer is believed when its residuals could not move the objective by a share of the gap, and its point
lies near the units that it was solved in. Otherwise the model is rescaled around that point and solved again.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box
from expcc.analysis.collinearity import find_basis
from expcc.analysis.units import Prices, Units, variable_sizes, within_box
from expcc.continuous.cleaning import cleaned
from expcc.continuous.near_one import solve_with_tangents
from expcc.model import Model, Vector
from expcc.model.coordinates import Coordinates
from expcc.model.verify import max_violation, objective_size, zero_level
from expcc.rewrites.congruence import well_conditioned
from expcc.rewrites.presolve import Reduced, presolve
from expcc.rewrites.scaling import Scaling
from expcc.runtime.clock import Clock
from expcc.solvers.base import Request, Settings, Verdict

TRUST_SHARE = 0.1  # of the gap: the most that an answer's residuals may move its value
_FAR = 1e4  # an answer whose own units are off by more gives no bound
_NOISE_LEVEL = 1e-7  # of the costs in the solver's units: a smaller objective may be a noisy 0
# Each later attempt takes shorter steps.
_ATTEMPTS: tuple[dict[str, float], ...] = (
    {},
    {"max_step_fraction": 0.9},
    {"max_step_fraction": 0.7, "min_switch_step_length": 0.01, "max_iter": 400},
    {"max_step_fraction": 0.9, "equilibrate_enable": False},
)
_MOST_RESCALINGS = 5  # besides those attempts


@dataclass(frozen=True)
class ConicSolution:
    """What a continuous solve found. A point that is not `is_accurate` still places cuts and centers."""

    verdict: Verdict
    point: Vector | None = None
    is_accurate: bool = False
    bound: float = -math.inf
    duals: tuple[Vector, ...] | None = None  # of each kind of cone; for an infeasible model, the certificate
    column_prices: Vector | None = None  # for each variable, the sum of |dual x coefficient| and |cost|
    balance: float = 0.0  # the sum of |dual x term| over all constraints: what cancels in the objective
    zero: float = 0.0  # an objective within this counts as 0
    least_size: float = 0.0  # of the objective, as far as it was solved for

    @property
    def is_solved(self) -> bool:
        return self.is_accurate and self.bound > -math.inf

    def carried(self, scaling: Scaling, back: bool = False) -> "ConicSolution":
        """The same solution of the scaled model; or `back` from there, of its source."""
        columns = scaling.columns if back else 1 / scaling.columns
        return replace(
            self,
            point=None if self.point is None else self.point * columns,
            duals=self.duals and (scaling.duals_back if back else scaling.duals_forth)(self.duals),
            column_prices=None if self.column_prices is None else self.column_prices / columns,
        )

    def prices(self, model: Model) -> Prices | None:
        if self.point is None or self.duals is None or self.column_prices is None:
            return None
        size = max(objective_size(model, self.point), self.zero, self.least_size)
        return Prices(self.column_prices, self.duals, size)


class _Aim(NamedTuple):
    gap: float
    least_size: float
    least_cost: float  # of a variable at its natural size

    def allowance(self, model: Model, point: Vector, zero: float) -> float:
        """By how much a point's value may be off: a share of the gap, or all of `zero` if it counts as 0."""
        size = max(objective_size(model, point), self.least_size)
        relative = max(self.gap * TRUST_SHARE, tolerances.LEAST_GAP) * size
        return max(relative, zero) if abs(model.value(point)) <= zero else relative


def solve_continuous(
    model: Model,
    clock: Clock,
    gap: float,
    settings: Settings | None = None,
    attempts: int = len(_ATTEMPTS),
    sizes: Vector | None = None,
    least_size: float = 0.0,
) -> ConicSolution:
    """The least point of a model with no power cone, with integrality dropped, and a bound on its value.

    `sizes` are the variables', if known. The gap is relative to the objective, or to `least_size` if that is
    more. An infinite bound is proof of infeasibility, by bound propagation.
    """
    if clock.expired:
        return ConicSolution(Verdict.STOPPED)
    reduced = presolve(model)
    if reduced is None:
        return ConicSolution(Verdict.INFEASIBLE, bound=math.inf)
    small, box = reduced.model, reduced.box
    if not small.width:
        duals, value = reduced.duals_back([np.zeros(0)] * len(model.cones)), model.value(reduced.values)
        return ConicSolution(Verdict.OPTIMAL, reduced.values, True, value, duals, abs(model.cost))
    if conditioned := well_conditioned(small, box):  # after the presolve, which tells a 0 from its rounding
        small, sizes = conditioned[0], None
        reduced = replace(reduced, model=small, congruence=conditioned[1])
    if model.is_collinear and (basis := find_basis(small, box)):
        change = Coordinates(np.zeros(small.width), basis.matrix)
        small, sizes = change.rewritten(small), None
        box = Box(*np.where(change.is_mixed, [[-np.inf], [np.inf]], [box.lower, box.upper]))
        reduced = replace(reduced, model=small, box=box, coordinates=change)
    settings = settings or Settings()
    columns = variable_sizes(small, box) if sizes is None else within_box(sizes[reduced.free], box)
    best, units = ConicSolution(Verdict.FAILED), Units.of(small, columns)
    costs = abs(model.cost) * (reduced.spread(columns) if sizes is None else sizes)
    largest_cost = float(abs(small.cost * units.columns).max())
    attempt, rescalings, aim = 0, 0, _Aim(gap, least_size, float(costs[costs > 0].min(initial=np.inf)))
    while attempt < attempts:
        options = _ATTEMPTS[attempt] | dict(settings.options)
        found = _attempt(Scaling(small, units), clock, aim, replace(settings, options=options))
        has_failed = found.verdict is Verdict.FAILED
        if has_failed and largest_cost > _FAR * units.objective and not attempt + rescalings:
            fitting = replace(units, objective=largest_cost)  # a failure's point says less than this
        elif found.point is not None:
            fitting = Units.of(small, units.columns, found.point, found.prices(small))
        else:
            by_cost = found.verdict is Verdict.UNBOUNDED  # as it looks if the optimum is far out
            is_new = not rescalings and (by_cost or sizes is not None)
            fitting = Units.of(small, variable_sizes(small, box, by_cost)) if is_new else units
        is_far = units.distance(fitting) > _FAR
        solution = _restored(model, reduced, replace(found, bound=-math.inf) if is_far else found, units)
        best = max(solution, best, key=_rank)
        if clock.expired or _closes(model, best, aim):
            break
        if is_far and rescalings < _MOST_RESCALINGS:
            rescalings += 1
        elif found.point is None and not has_failed:
            break
        else:
            attempt += 1
        units = fitting
    return best


def _rank(solution: ConicSolution) -> tuple[bool, bool, bool]:
    return solution.is_accurate, solution.bound > -math.inf, solution.verdict is not Verdict.FAILED


def _closes(model: Model, solution: ConicSolution, aim: _Aim) -> bool:
    if (point := solution.point) is None or not solution.is_accurate:
        return False
    return model.value(point) - solution.bound <= aim.allowance(model, point, solution.zero)


def _attempt(scaling: Scaling, clock: Clock, aim: _Aim, settings: Settings) -> ConicSolution:
    """One run in these units, with its accuracy and its bound judged by its residuals."""
    model, unit = scaling.source, scaling.units.objective
    settings = replace(settings, objective_unit=settings.objective_unit * unit)
    outcome = solve_with_tangents(scaling.model, settings, Request.within(clock))
    if (found := outcome.duals) is None:
        return ConicSolution(outcome.verdict)
    duals = scaling.duals_back(found.cones)
    if outcome.point is None:
        return ConicSolution(outcome.verdict, duals=duals)
    point = np.clip(outcome.point * scaling.columns, model.lower, model.upper)
    balance = unit * found.balance
    zero = zero_level(balance, aim.least_cost)
    # Small violations on many cones can add up to a value that no feasible point has.
    allowed = aim.allowance(model, point, zero) / unit if model.cost.any() else math.inf
    is_accurate = found.residual <= tolerances.SOLVER_TOLERANCE and found.primal_error <= allowed
    bound = unit * outcome.bound if found.dual_error <= allowed else -math.inf
    prices = unit * found.prices / scaling.columns
    return ConicSolution(
        outcome.verdict, point, is_accurate, bound, duals, prices, balance, zero, aim.least_size
    )


def _restored(model: Model, reduced: Reduced, found: ConicSolution, units: Units) -> ConicSolution:
    """The solution in the whole model's variables. With no integer left open, its point is cleaned."""
    duals = None if found.duals is None else reduced.duals_back(found.duals)
    if found.point is None or found.column_prices is None:
        return replace(found, duals=duals)
    small, point = reduced.model, reduced.back(found.point)
    bound = max(found.bound, reduced.box.least_value(small))
    is_accurate = found.is_accurate
    if not (model.integer & reduced.free).any():
        noise = tolerances.SOLVER_TOLERANCE * reduced.spread(np.maximum(units.columns, abs(found.point)))
        if is_accurate:
            point = cleaned(model, point, noise)
            is_accurate = max_violation(model, point) <= tolerances.FEASIBILITY
        if 0 < abs(small.cost) @ abs(found.point) <= _NOISE_LEVEL * abs(small.cost) @ units.columns:
            is_zero = (model.cost != 0) & reduced.free
            held = model.with_bounds(is_zero, 0.0, 0.0)
            zero = cleaned(held, np.where(is_zero, 0.0, point), noise, tolerances.STRICT_FEASIBILITY)
            if model.value(zero) <= bound and max_violation(model, zero) <= tolerances.STRICT_FEASIBILITY:
                point, is_accurate = zero, True
    found = replace(found, duals=duals, column_prices=reduced.spread(found.column_prices))
    return replace(found, point=point, is_accurate=is_accurate, bound=bound)
