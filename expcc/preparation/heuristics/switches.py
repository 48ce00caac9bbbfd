"""A dive for models whose binaries only switch continuous variables on, under a budget.

Big-M rows make the binaries' own relaxed values useless, so the dive goes by how much each switch is
needed: switch off the least needed, solve the relaxation again, and repeat until the rest fit.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from expcc.analysis.shape import integer_rows, only_switch, switch_needs
from expcc.continuous.solve import ConicSolution
from expcc.model import Model, Vector
from expcc.preparation.dive import dive
from expcc.preparation.subproblems import Subproblems
from expcc.runtime.clock import Clock
from expcc.solvers.base import Request, Verdict
from expcc.solvers.driver import solve_linear

_IDLE_SWITCH = 1e-5  # of the greatest need: a smaller one is an interior-point solver's 0
_DROP_SHARE = 0.2  # of the switches that do not fit, in each step: a thousand take 30 steps
_FIT_SECONDS = 2.0  # for the choice of switches, which is easy unless the rows of integers are hard alone


def applies(work: Subproblems, relaxed: Vector) -> bool:
    """Never to a compile: the clock ends this dive, and a file must not depend on the clock."""
    return not work.prepared.recipe.for_a_file and only_switch(work.model)


def run(work: Subproblems, relaxed: Vector) -> None:
    clock = work.half_clock

    def least_needed_off(model: Model, point: Vector) -> Iterator[Model]:
        needs = np.nan_to_num(switch_needs(model, point))
        needs[needs <= _IDLE_SWITCH * needs.max()] = 0.0
        if clock.expired or (chosen := _best_fit(model, needs, clock)) is None:
            return
        work.solve_subproblem(chosen)
        if len(left_out := np.flatnonzero((needs > 0) & (chosen < 0.5))) and not work.is_over:
            upper = model.upper.copy()
            upper[left_out[np.argsort(needs[left_out])[: math.ceil(_DROP_SHARE * len(left_out))]]] = 0.0
            if (upper < model.upper).any():
                yield replace(model, upper=upper)

    dive(work, work.model, ConicSolution(Verdict.OPTIMAL, relaxed), least_needed_off, clock, attempts=1)


def _best_fit(model: Model, needs: Vector, clock: Clock) -> Vector | None:
    """The integers that serve the most need, under the rows that hold only integers."""
    lower, upper = (np.where(model.integer, bound, 0.0) for bound in (model.lower, model.upper))
    cost = -needs / (needs.max() or 1.0)
    integers = Model(cost, 0.0, False, lower, upper, model.integer, model.width, integer_rows(model))
    request = Request(min(_FIT_SECONDS, clock.remaining), should_stop=lambda bound: clock.interrupted)
    return solve_linear(integers, request).point
