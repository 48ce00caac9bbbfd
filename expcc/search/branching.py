"""Branch and bound on the true cones. It is slow, but exact on the face, where no cut is, and it rescales
each node, so it serves as the last resort and as a witness that shares little with a MILP solver.
"""

import heapq
import itertools
import math
from contextlib import closing
from dataclasses import replace

import numpy as np

from expcc.analysis.bounds import propagate
from expcc.analysis.units import Units, within_box
from expcc.continuous.solve import ConicSolution
from expcc.model import Model
from expcc.preparation.subproblems import LARGE_INTEGER
from expcc.rewrites.presolve import fix_integers
from expcc.rewrites.scaling import fit_for_a_solver
from expcc.search.master import Master
from expcc.search.state import SearchState
from expcc.solvers import SOLVERS
from expcc.solvers.base import Request, Settings, Verdict

_PRUNING_SHARE = 0.5  # of the gap


class BranchAndBound:
    """Takes the node with the least bound, and of equal ones the newest, and splits its most fractional
    integer.
    """

    def __init__(self, search: SearchState) -> None:
        self.search, self.order = search, itertools.count(0, -1)
        self.nodes = [(-math.inf, next(self.order), search.model)]
        self.closed = math.inf  # the least bound of a node that was not split

    def run(self, count: int) -> None:
        """Solve up to so many more nodes."""
        for _ in range(count):
            if not self.nodes or self.search.is_over:
                return
            bound, _, node = heapq.heappop(self.nodes)
            self._visit(bound, node)
            self.search.ledger.prove(
                "branching", min(self.closed, self.nodes[0][0] if self.nodes else math.inf)
            )

    def _visit(self, bound: float, node: Model) -> None:
        search, ledger = self.search, self.search.ledger
        solution = search.solve(node, search.clock)
        bound = math.inf if _is_empty(node, solution, search) else max(bound, solution.bound)
        point = np.clip(0.0 if solution.point is None else solution.point, node.lower, node.upper)
        is_open = node.integer & (node.lower < node.upper) & (abs(point) < 2.0**52)
        if solution.point is not None and bound < ledger.value:
            search.solve_subproblem(point)
            if abs(point[node.integer]).max(initial=0.0) >= LARGE_INTEGER:  # which the subproblem leaves free
                search.offer(search.solve(fix_integers(node, point), search.clock))
        if (
            bound >= (math.inf if ledger.point is None else ledger.value - _PRUNING_SHARE * ledger.allowance)
            or not is_open.any()
        ):
            self.closed = min(self.closed, bound)
            return
        j = int(np.where(is_open, abs(point - np.round(point)), -1.0).argmax())
        lower, upper = node.lower.copy(), node.upper.copy()
        upper[j] = min(math.floor(point[j]), node.upper[j] - 1)
        lower[j] = upper[j] + 1
        for child in (replace(node, upper=upper), replace(node, lower=lower)):
            heapq.heappush(self.nodes, (bound, next(self.order), child))


def _is_empty(node: Model, solution: ConicSolution, search: SearchState) -> bool:
    """Clarabel also says "infeasible" of models with only huge points, so an LP of its certificate's cuts
    must agree.
    """
    if solution.verdict is not Verdict.INFEASIBLE or solution.bound == math.inf:
        return solution.bound == math.inf
    node = node.without_objective().relaxed()
    master = Master(
        node, Units.of(node, within_box(search.sizes, propagate(node, through_cones=True))), math.inf
    )
    master.support(solution)
    linear = replace(master.linear, rows=fit_for_a_solver(master.linear.rows, master.bare))
    with closing(SOLVERS["highs"].load(linear, Settings(threads=1))) as session:
        return session.solve(Request(search.clock.remaining)).verdict is Verdict.INFEASIBLE
