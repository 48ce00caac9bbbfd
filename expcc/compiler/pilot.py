"""A first integer point, from a short solve of a coarse linear model.

The relaxation of a big-M model can be far from its optimum, in value and in which cones bind. The solve ends
by counted work, never by the clock, so the same input gives the same point. If time runs out, it is void.
"""

from contextlib import closing
from itertools import count

import numpy as np

from expcc import tolerances
from expcc.analysis.units import Units
from expcc.compiler.aim import Sighting
from expcc.continuous.solve import ConicSolution, solve_continuous
from expcc.model import Model, Vector
from expcc.rewrites.presolve import fix_integers
from expcc.rewrites.scaling import Scaling, minimising
from expcc.runtime.clock import Clock
from expcc.solvers import SOLVERS
from expcc.solvers.base import Request, Settings, Verdict

PILOT_GAP = 1e-2  # of the coarse model, and of its solve
LARGEST_PILOT = 40_000  # nonzeros of the coarse model
_WORK = 600_000  # nonzeros, times the steps at which the solver asks whether to go on
_MOST_STEPS = 1000
_PATIENCE = 4  # the work allowed is this many times more while there is no point


def first_point(model: Model, sizes: Vector, coarse: Model, clock: Clock) -> Sighting | None:
    """`coarse` is a linear outer form of the model, whose variables have these sizes."""
    coarse = minimising(coarse)
    units = Units.of(coarse, np.append(sizes, np.ones(coarse.width - model.width)))
    scaling = Scaling(coarse, units)
    steps, found = count(), list[Vector]()
    allowed = min(_MOST_STEPS, _WORK // max(coarse.nonzeros, 1))
    request = Request(
        clock.remaining,
        PILOT_GAP,
        should_stop=lambda bound: clock.expired or next(steps) > allowed * (1 if found else _PATIENCE),
        on_point=found.append,
    )
    with closing(SOLVERS["highs"].load(scaling.model, Settings(threads=1, shape="sparse"))) as session:
        outcome = session.solve(request)
    if outcome.point is None:
        return None
    point = scaling.rewrite.back(outcome.point)[: model.width]
    fixed = minimising(fix_integers(model, point))
    solution = solve_continuous(fixed, clock, tolerances.DEFAULT_GAP, attempts=2, sizes=sizes)
    if clock.expired:
        return None
    is_feasible = solution.verdict is Verdict.OPTIMAL and solution.point is not None
    seen = Sighting.of(model, solution if is_feasible else ConicSolution(Verdict.STOPPED, point), is_feasible)
    return (
        seen
        if outcome.verdict is Verdict.OPTIMAL
        else seen.short_of(model.sign * units.objective * outcome.bound)
    )
