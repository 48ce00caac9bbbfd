"""A first integer point: by rounding the relaxation, by a dive, or from a short solve of a coarse model."""

from contextlib import closing
from dataclasses import replace
from itertools import count

import numpy as np

from expcc.analysis.shape import integer_rows, only_switch
from expcc.analysis.units import Units
from expcc.errors import SolverError
from expcc.model import Model, Vector
from expcc.model.verify import row_violations
from expcc.preparation.dive import dive
from expcc.preparation.subproblems import Subproblems
from expcc.rewrites.scaling import Scaling, fit_for_a_solver, minimising
from expcc.runtime.clock import Clock
from expcc.solvers import SOLVERS
from expcc.solvers.base import Outcome, Request, Settings, Verdict

PILOT_GAP = 1e-2  # of the coarse model, and of its solve
_WORK = 600_000  # nonzeros, times the steps at which the solver asks whether to go on
_MOST_STEPS = 1000
_PATIENCE = 4  # the work allowed is this many times more while there is no point


def find_first_point(work: Subproblems, relaxed: Vector, dives: bool = True) -> None:
    """Dive if the integers are switches. Otherwise round, if the rows on integers alone allow it.

    A dive is ended by the clock, so a compile, whose output must not depend on that, takes none.
    """
    model, rounded = work.model, np.round(relaxed)
    if dives and only_switch(model):
        dive(work, relaxed)
    elif not row_violations(integer_rows(model), rounded, np.zeros(len(rounded))).any():
        work.solve_subproblem(relaxed)


def pilot_solve(coarse: Model, sizes: Vector, clock: Clock, improves: bool) -> Outcome:
    """The point and the bound of a short solve of a linear model, in its units and as a minimisation.

    The solve ends by counted work, never by the clock, so the same input gives the same point. Unless it
    `improves` on it, it ends at its first point.
    """
    scaling = Scaling(minimising(coarse), Units.of(coarse, sizes))
    steps, found, model = count(), list[Vector](), scaling.model
    allowed = min(_MOST_STEPS, _WORK // max(coarse.nonzeros, 1))
    request = Request(
        clock.remaining,
        PILOT_GAP,
        should_stop=lambda bound: clock.expired or next(steps) > allowed * (improves if found else _PATIENCE),
        on_point=found.append,
    )
    model = replace(model, rows=fit_for_a_solver(model.rows, model))
    try:
        with closing(SOLVERS["highs"].load(model, Settings(threads=1, shape="sparse"))) as session:
            outcome = session.solve(request)
    except SolverError:  # its numbers are beyond HiGHS, which the compile warns of
        return Outcome(Verdict.FAILED)
    point = None if outcome.point is None else scaling.rewrite.back(outcome.point)
    return Outcome(outcome.verdict, point, scaling.units.objective * outcome.bound)
