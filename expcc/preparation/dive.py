"""A first point for models whose binaries only switch continuous variables on, under a budget.

Big-M rows make the binaries' own relaxed values useless, so the dive goes by how much each switch is
needed: switch off the least needed, solve the relaxation again, and repeat until the rest fit.
"""

import math
from dataclasses import replace

import numpy as np

from expcc.analysis.shape import integer_rows, switch_needs
from expcc.model import Model, Vector
from expcc.preparation.subproblems import Subproblems
from expcc.runtime.clock import Clock
from expcc.solvers import SOLVERS
from expcc.solvers.base import Request, Settings

_IDLE_SWITCH = 1e-5  # a switch that is needed less than this share of the most needed is off
_TIME_SHARE = 0.5
_DROP_SHARE = 0.2  # of the switches that do not fit, in each step
_MOST_STEPS = 200
_FIT_SECONDS = 2.0


def dive(work: Subproblems, point: Vector) -> None:
    model, clock = work.model, Clock(_TIME_SHARE * work.clock.remaining, work.clock)
    for _ in range(_MOST_STEPS):
        needs = np.nan_to_num(switch_needs(model, point))
        needs[needs <= _IDLE_SWITCH * needs.max()] = 0.0
        if (chosen := _best_fit(model, needs, clock)) is None:
            return
        left_out = np.flatnonzero((needs > 0) & (chosen < 0.5))
        work.solve_subproblem(chosen)
        if not len(left_out) or work.is_over:
            return
        upper = model.upper.copy()
        upper[left_out[np.argsort(needs[left_out])[: math.ceil(_DROP_SHARE * len(left_out))]]] = 0.0
        model = replace(model, upper=upper)
        answer = work.solve(model, clock, attempts=1)
        if answer.point is None or clock.expired or answer.bound >= work.incumbent.value:
            return
        point = answer.point


def _best_fit(model: Model, needs: Vector, clock: Clock) -> Vector | None:
    """The integers that serve the most need, under the rows that hold only integers."""
    lower, upper = (np.where(model.integer, bound, 0.0) for bound in (model.lower, model.upper))
    cost = -needs / (needs.max() or 1.0)
    integers = Model(cost, 0.0, False, lower, upper, model.integer, model.width, integer_rows(model))
    request = Request(min(_FIT_SECONDS, clock.remaining), should_stop=lambda bound: clock.interrupted)
    return SOLVERS["highs"].load(integers, Settings(threads=1)).solve(request).point
