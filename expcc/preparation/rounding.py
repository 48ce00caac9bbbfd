"""A primal heuristic: round some integers of a relaxed point, solve again, and go on until all are whole."""

import numpy as np

from expcc.continuous.solve import ConicSolution, solve_continuous
from expcc.model import Model
from expcc.rewrites.presolve import fix_integers
from expcc.runtime.clock import Clock
from expcc.solvers.base import Verdict

_SHARE = 0.5  # of the open integers are rounded in each step


def round_in_turn(model: Model, solution: ConicSolution, clock: Clock, gap: float) -> ConicSolution:
    """The nearest to whole go first. Where that leaves no point, one is rounded alone, either way."""
    while solution.point is not None and (is_open := model.integer & (model.lower < model.upper)).any():
        point = solution.point
        order = np.flatnonzero(is_open)[np.argsort(abs(point - np.round(point))[is_open], kind="stable")]
        other_way = np.round(point) + np.where(point > np.round(point), 1.0, -1.0)
        for values, count in ((point, int(_SHARE * len(order))), (point, 1), (other_way, 1)):
            if count:
                fixed = fix_integers(model, values, np.isin(np.arange(model.width), order[:count]))
                solution = solve_continuous(fixed, clock, gap, sizes=np.maximum(1.0, abs(point)))
                if solution.is_accurate:
                    model = fixed
                    break
        else:
            return ConicSolution(Verdict.FAILED)
    return solution
