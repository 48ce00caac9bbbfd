"""Branch and bound on the true cones, which shares little with a MILP solver.

Each node is slow. But it is exact on the face, where no cut is, and it rescales each node.
"""

import heapq
import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from expcc.analysis.bounds import Box, propagate
from expcc.analysis.units import Units, within_box
from expcc.continuous.solve import ConicSolution
from expcc.model import Mask, Model, Vector
from expcc.preparation.heuristics import rounding
from expcc.preparation.subproblems import LARGE_INTEGER, Subproblems
from expcc.rewrites.presolve import fix_integers
from expcc.search.cut_pool import CutPool
from expcc.search.state import SearchState
from expcc.solvers.base import Request, Verdict
from expcc.solvers.driver import solve_linear

TITLE = "branching on the true cones"

_PRUNING_SHARE = 0.5  # of the gap: a node this near the incumbent is closed, and leaves the gap closed too
_WHOLE = 1e-4  # an interior-point solver leaves an integer at its bound off by less
_FIRST_ROUNDINGS, _ROUNDED_SHARE = 100, 0.1  # the nodes whose rounded point is tried: the first, and of all
_UNTRIED = 3.0  # times the mean pseudocost, for a branch that was never taken, so that it soon is


class Branch(NamedTuple):
    """The last step to a node: an integer was moved down (0) or up (1) by this distance."""

    way: int
    column: int
    distance: float


class BranchAndBound:
    """Takes the newest of the nodes with the least bound, and splits by pseudocosts."""

    def __init__(self, search: SearchState, sizes: Vector | None = None) -> None:
        self.search, self.order, model = search, itertools.count(0, -1), search.model
        self.nodes: list[tuple[float, int, Box, Branch | None]] = []
        if model.has_integers:
            self.nodes.append((-math.inf, next(self.order), Box(model.lower, model.upper), None))
        self.closed = math.inf  # the least bound of a node that was not split
        self.sizes = sizes  # of the variables, where the search's are not the best known
        self.work, self.roundings = 0.0, float(_FIRST_ROUNDINGS)  # the second are those that it has left
        self.rises, self.trials = np.zeros((2, 2, model.width))  # of the bound, per unit of each branch

    @property
    def is_done(self) -> bool:
        return not self.nodes

    @property
    def bound(self) -> float:
        return min([self.closed, *(node[0] for node in self.nodes[:1])])

    def run(self, count: int) -> None:
        """Solve up to so many more nodes."""
        for _ in range(count):
            if self.is_done or self.search.is_over:
                return
            self.visit_next()
            self.search.race.poll()
            self.search.ledger.prove(TITLE, self.bound)

    def open_nodes(self) -> list[int]:
        return [node[1] for node in sorted(self.nodes)]

    def drop(self, nodes: Iterable[int]) -> None:
        gone = set(nodes)
        self.nodes = sorted(node for node in self.nodes if node[1] not in gone)

    def visit_next(self) -> None:
        (bound, _, box, branch), search = heapq.heappop(self.nodes), self.search
        before = search.conic_work
        if bound < self._cutoff:
            self._visit(bound, replace(search.model, lower=box.lower, upper=box.upper), branch)
        else:
            self.closed = min(self.closed, bound)
        self.work += search.conic_work - before

    @property
    def _cutoff(self) -> float:
        ledger = self.search.ledger
        return math.inf if ledger.point is None else ledger.value - _PRUNING_SHARE * ledger.allowance

    def _visit(self, bound: float, node: Model, branch: Branch | None) -> None:
        ledger = self.search.ledger
        least_size = max(-ledger.value, 0.0)  # below 0, the objective's size can only grow
        solution = self.search.solve(node, self.search.clock, self.sizes, least_size=least_size)
        if branch and branch.distance > _WHOLE and math.isfinite(rise := solution.bound - bound):
            self.rises[branch[:2]] += max(rise, 0.0) / branch.distance
            self.trials[branch[:2]] += 1
        bound = math.inf if is_empty(node, solution, self.search) else max(bound, solution.bound)
        point = np.clip(0.0 if solution.point is None else solution.point, node.lower, node.upper)
        is_open = node.integer & (node.lower < node.upper) & (abs(point) < 2.0**52)
        if solution.point is not None and bound < ledger.value:
            self._round(node, point)
        if bound >= self._cutoff or not is_open.any():
            self.closed = min(self.closed, bound)
            return
        j, lower, upper = self._choice(point, is_open), node.lower.copy(), node.upper.copy()
        upper[j] = min(math.floor(point[j]), node.upper[j] - 1)
        lower[j] = upper[j] + 1
        down = Box(node.lower, upper), Branch(0, j, point[j] - upper[j])
        for child in (down, (Box(lower, node.upper), Branch(1, j, lower[j] - point[j]))):
            heapq.heappush(self.nodes, (bound, next(self.order), *child))

    def _round(self, node: Model, point: Vector) -> None:
        search, is_whole = self.search, abs(point - np.round(point))[node.integer].max() <= _WHOLE
        self.roundings += _ROUNDED_SHARE
        if not (is_whole or (self.roundings >= 1 and rounding.applies(search, point))):
            return
        self.roundings -= not is_whole
        search.solve_subproblem(point)
        if abs(point[node.integer]).max() >= LARGE_INTEGER:  # which the subproblem leaves free
            search.offer(search.solve(fix_integers(node, point), search.clock))

    def _choice(self, point: Vector, is_open: Mask) -> int:
        """By the product of the rises that are expected on the two sides."""
        mean = self.rises.sum() / max(self.trials.sum(), 1.0) or 1.0
        costs = np.where(self.trials > 0, self.rises / np.maximum(self.trials, 1.0) / mean, _UNTRIED)
        off = abs(point - np.round(point))
        scores = np.maximum(costs, _WHOLE).prod(axis=0) * off * (1 - off)
        is_fractional = is_open & (off > _WHOLE)
        return int((np.where(is_fractional, scores, -1.0) if is_fractional.any() else off + is_open).argmax())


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
