"""A short solve of a linear file on HiGHS, which counted work ends: the same input gives the same point."""

from itertools import count

from expcc.analysis.units import Units
from expcc.errors import SolverError
from expcc.model import Model, Vector
from expcc.rewrites.scaling import Scaling
from expcc.runtime.clock import Clock
from expcc.solvers.base import Outcome, Request, Verdict
from expcc.solvers.driver import solve_linear

PILOT_GAP = 1e-2  # of the coarse model, and of its solve: only the optimum's size is wanted
# The work allowed: the steps at which HiGHS asks whether to go on, and those times the nonzeros.
_MOST_STEPS, _WORK = 1000, 600_000
_PATIENCE = 4  # times that work, while there is no point


def pilot_solve(coarse: Model, sizes: Vector, clock: Clock, improves: bool) -> Outcome:
    """The point, and the bound of the minimisation form. Unless it `improves`, it ends at its first point."""
    scaling = Scaling(coarse.minimising(), Units.of(coarse, sizes))
    steps, found = count(), list[Vector]()
    allowed = min(_MOST_STEPS, _WORK // max(coarse.nonzeros, 1))
    request = Request(
        clock.remaining,
        PILOT_GAP,
        should_stop=lambda bound: clock.expired or next(steps) > allowed * (improves if found else _PATIENCE),
        on_point=found.append,
    )
    try:
        outcome = solve_linear(scaling.model, request, "sparse")
    except SolverError:  # its numbers are beyond HiGHS, which the compile warns of
        return Outcome(Verdict.FAILED)
    point = None if outcome.point is None else scaling.rewrite.back(outcome.point)
    return Outcome(outcome.verdict, point, scaling.units.objective * outcome.bound)
