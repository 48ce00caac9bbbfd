"""The multipliers of all rows and cones of a model, with its integers fixed.

They belong to the minimisation form. With r for the multipliers of the variables' own bounds,

    at an optimum     A'y + r = c, and the dual objective is the point's;
    when infeasible   A'y + r = 0, and the dual objective is positive (Farkas).

The search's presolve keeps no way back for rows, so the whole model is solved once more here.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box, propagate
from expcc.analysis.units import Prices, Units, variable_sizes
from expcc.model import AT_LEAST, AT_MOST, Affine, Indices, Mask, Model, Vector
from expcc.model.verify import objective_size
from expcc.rewrites.presolve import fix_integers
from expcc.rewrites.scaling import Scaling
from expcc.runtime.clock import Clock
from expcc.solvers import SOLVERS
from expcc.solvers.base import Outcome, Request, Settings, Verdict

_DUAL_GAP = 1e-6  # of the objective's size: how far the duals' value and residual may be from the point's
_ATTEMPTS: tuple[dict[str, float], ...] = ({}, {"max_step_fraction": 0.8, "max_iter": 400})
_MOST_ROUNDS = 20  # of rows that become bounds


@dataclass(frozen=True)
class Multipliers:
    rows: Vector
    cones: tuple[Vector, ...]  # of each kind
    point: Vector  # the optimum that they belong to

    def reduced_costs(self, model: Model) -> Vector:
        """c - A'y."""
        pairs = zip((self.rows, *self.cones), model.bodies, strict=True)
        return model.cost - sum(duals @ body.wide(model.width) for duals, body in pairs)


class _Bounding(NamedTuple):
    """Rows that have each made one variable's bound tighter, all on the same side: 1 for the lower."""

    rows: Indices
    columns: Indices
    coefficients: Vector
    side: int


def multipliers(model: Model, point: Vector, gap: float, clock: Clock) -> Multipliers | None:
    """Those at this optimum of a minimisation; None unless their objective is the point's."""
    fixed = fix_integers(model, point).relaxed()
    small, is_row, are_cones, steps = _reduced(fixed)
    if (found := _at_optimum(small, point, gap, clock)) is None:
        return None
    entries = (is_row, *(is_kept[cones.owner] for is_kept, cones in zip(are_cones, model.cones, strict=True)))
    rows, *of_cones = whole = [np.zeros(len(chosen)) for chosen in entries]
    for target, chosen, duals in zip(whole, entries, (found.rows, *found.cones), strict=True):
        target[chosen] = duals
    found = Multipliers(rows, tuple(of_cones), np.clip(found.point, small.lower, small.upper))
    for step in reversed(steps):
        pressure = found.reduced_costs(model)[step.columns]
        rows[step.rows] += np.where(step.side * pressure > 0, pressure / step.coefficients, 0.0)
    return found


def certificate(model: Model, clock: Clock) -> Multipliers | None:
    """Those that prove a continuous model infeasible."""
    model, box = model.without_objective(), Box(model.lower, model.upper)  # propagation would empty it
    scaling = Scaling(model, Units.of(model, variable_sizes(model, box)))
    for options in _ATTEMPTS:
        outcome = _solve(scaling, options, clock)
        if outcome.verdict is Verdict.INFEASIBLE and outcome.duals:
            return _unscaled(scaling, replace(outcome, point=np.zeros(model.width)))
    return None


def _reduced(model: Model) -> tuple[Model, Mask, list[Mask], list[_Bounding]]:
    """The model without fixed variables and rows of one, what it keeps, and the rows that became bounds.

    With a switch off, x <= M u and x >= 0 leave no interior, and any large multiplier would do for them. As a
    bound, such a row gets the least one: what it is worth to relax it.
    """
    lower, upper, rows, steps = model.lower.copy(), model.upper.copy(), model.rows, list[_Bounding]()
    is_row = np.ones(len(rows), dtype=bool)

    def held(body: Affine) -> Affine:
        is_fixed = lower >= upper
        return Affine(body.only(~is_fixed).matrix, body.beyond_rounding(np.where(is_fixed, lower, 0.0)))

    for _ in range(_MOST_ROUNDS):
        body = held(rows.body)
        (column, coefficient), single = body.sole_terms(), np.flatnonzero(is_row & (body.lengths == 1))
        if not len(single):
            break
        is_row[single] = False
        column, coefficient = column[single], coefficient[single]
        value, sense = -body.constant[single] / coefficient, rows.sense[single] * np.sign(coefficient)
        for side, bounds, other in ((1, lower, AT_MOST), (-1, upper, AT_LEAST)):
            found = np.flatnonzero((sense != other) & (side * value > side * bounds[column]))
            found = found[np.argsort(-side * value[found], kind="stable")]
            found = found[np.unique(column[found], return_index=True)[1]]
            bounds[column[found]] = value[found]
            steps.append(_Bounding(single[found], column[found], coefficient[found], side))
    small = model.with_bodies(held, lower=lower, upper=np.maximum(lower, upper))  # they may cross by rounding
    is_row &= small.rows.body.lengths > 0
    are_cones = [cones.any(cones.body.lengths > 0) for cones in small.cones]
    cones = [cones.select(is_kept) for cones, is_kept in zip(small.cones, are_cones, strict=True)]
    return replace(small.with_cones(cones), rows=small.rows[is_row]), is_row, are_cones, steps


def _at_optimum(model: Model, point: Vector, gap: float, clock: Clock) -> Multipliers | None:
    """Solved for in the point's units."""
    if not model.cost[model.lower < model.upper].any():
        rows, *cones = (np.zeros(len(body)) for body in model.bodies)
        return Multipliers(rows, tuple(cones), point)
    box = propagate(model, through_cones=True)
    sizes = variable_sizes(model, Box(model.lower, model.upper) if box.is_empty else box)
    units, size = Units.of(model, sizes, point), objective_size(model, point)
    for options in _ATTEMPTS * 2:
        scaling = Scaling(model, units)
        outcome = _solve(scaling, options, clock)
        if (found := outcome.duals) is None or outcome.point is None:
            continue
        cancelling = tolerances.CANCELLATION * units.objective * found.balance
        allowed = max(gap, _DUAL_GAP) * max(size or units.objective, cancelling)
        miss = abs(units.objective * (found.value - found.dual_error) - model.value(point))
        if outcome.verdict is Verdict.OPTIMAL and miss <= allowed:
            return _unscaled(scaling, outcome)
        prices = Prices(units.objective * found.prices / units.columns, scaling.duals_back(found.cones), size)
        units = Units.of(model, sizes, point, prices)
    return None


def _solve(scaling: Scaling, options: dict[str, float], clock: Clock) -> Outcome:
    if clock.expired:
        return Outcome(Verdict.STOPPED)
    return SOLVERS["clarabel"].solve(scaling.model, Settings(options=options), Request.within(clock))


def _unscaled(scaling: Scaling, outcome: Outcome) -> Multipliers:
    assert outcome.duals and outcome.point is not None
    rows = outcome.duals.rows * scaling.units.objective / scaling.units.rows
    return Multipliers(rows, scaling.duals_back(outcome.duals.cones), scaling.rewrite.back(outcome.point))
