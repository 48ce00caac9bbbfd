"""Branch and bound on the true cones: the last resort, and a witness that shares little with a MILP solver.

It is slow, but exact on the face, where no cut is, and it rescales each node.
"""

import heapq
import itertools
import math
from dataclasses import replace

import numpy as np

from expcc.analysis.bounds import propagate
from expcc.analysis.units import Units, within_box
from expcc.continuous.solve import ConicSolution
from expcc.model import Model
from expcc.preparation.subproblems import LARGE_INTEGER, Subproblems
from expcc.rewrites.presolve import fix_integers
from expcc.search.cut_pool import CutPool
from expcc.search.state import SearchState
from expcc.solvers.base import Request, Verdict
from expcc.solvers.driver import solve_linear

_PRUNING_SHARE = 0.5  # of the gap: a node this near the incumbent is closed, and leaves the gap closed too


class BranchAndBound:
    """Takes the newest of the nodes with the least bound, and splits its most fractional integer."""

    def __init__(self, search: SearchState) -> None:
        self.search, self.order = search, itertools.count(0, -1)
        self.nodes = [(-math.inf, next(self.order), search.model)] if search.model.has_integers else []
        self.closed = math.inf  # the least bound of a node that was not split

    def run(self, count: int) -> None:
        """Solve up to so many more nodes."""
        for _ in range(count):
            if not self.nodes or self.search.is_over:
                return
            bound, _, node = heapq.heappop(self.nodes)
            self._visit(bound, node)
            self.search.race.poll()
            least = self.nodes[0][0] if self.nodes else math.inf
            self.search.ledger.prove("branching on the true cones", min(self.closed, least))

    def _visit(self, bound: float, node: Model) -> None:
        search, ledger = self.search, self.search.ledger
        solution = search.solve(node, search.clock)
        bound = math.inf if is_empty(node, solution, search) else max(bound, solution.bound)
        point = np.clip(0.0 if solution.point is None else solution.point, node.lower, node.upper)
        is_open = node.integer & (node.lower < node.upper) & (abs(point) < 2.0**52)
        if solution.point is not None and bound < ledger.value:
            search.solve_subproblem(point)
            if abs(point[node.integer]).max(initial=0.0) >= LARGE_INTEGER:  # which the subproblem leaves free
                search.offer(search.solve(fix_integers(node, point), search.clock))
        cutoff = math.inf if ledger.point is None else ledger.value - _PRUNING_SHARE * ledger.allowance
        if bound >= cutoff or not is_open.any():
            self.closed = min(self.closed, bound)
            return
        j = int(np.where(is_open, abs(point - np.round(point)), -1.0).argmax())
        lower, upper = node.lower.copy(), node.upper.copy()
        upper[j] = min(math.floor(point[j]), node.upper[j] - 1)
        lower[j] = upper[j] + 1
        for child in (replace(node, upper=upper), replace(node, lower=lower)):
            heapq.heappush(self.nodes, (bound, next(self.order), child))


def is_empty(node: Model, solution: ConicSolution, search: Subproblems) -> bool:
    """Whether the node has no point.

    Clarabel also says "infeasible" of models with only huge points, so an LP of its certificate must agree.
    """
    if solution.verdict is not Verdict.INFEASIBLE or solution.bound == math.inf:
        return solution.bound == math.inf
    node = node.without_objective().relaxed()
    sizes = within_box(search.sizes, propagate(node, through_cones=True))
    pool = CutPool(node, Units.of(node, sizes), math.inf)
    pool.support(solution)
    return solve_linear(pool.linear, Request(search.clock.remaining)).verdict is Verdict.INFEASIBLE
