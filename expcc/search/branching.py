"""The last resort: branch and bound on the true cones. Slow, but exact on the face, where no cut is."""

import heapq
import itertools
import math
from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.continuous.solve import ConicSolution, solve_continuous
from expcc.model import Model
from expcc.rewrites.scaling import Scaling, keep_small_entries
from expcc.search.cut_pool import CutPool
from expcc.search.state import SearchState
from expcc.solvers import SOLVERS
from expcc.solvers.base import Request, Settings, Verdict

_MOST_NODES = 300


def branch(search: SearchState) -> None:
    ledger, order = search.ledger, itertools.count()
    nodes, closed = [(-math.inf, next(order), search.model)], math.inf
    while nodes and not search.is_over and next(order) < 3 * _MOST_NODES:
        bound, _, node = heapq.heappop(nodes)
        answer = solve_continuous(node, search.clock, ledger.target)
        bound = math.inf if _is_empty(node, answer, search) else max(bound, answer.bound)
        point = np.clip(0.0 if answer.point is None else answer.point, node.lower, node.upper)
        if answer.point is not None:
            search.polish(point)
        is_open = node.integer & (node.lower < node.upper)
        cutoff = math.inf if ledger.point is None else ledger.value - tolerances.TREE_SHARE * ledger.allowance
        is_open &= abs(point) < tolerances.LARGEST_INTEGER
        if bound >= cutoff or not is_open.any():
            closed = min(closed, bound)
        else:
            j = int(np.where(is_open, abs(point - np.round(point)), -1.0).argmax())
            lower, upper = node.lower.copy(), node.upper.copy()
            upper[j] = min(math.floor(point[j]), node.upper[j] - 1)
            lower[j] = upper[j] + 1
            for child in (replace(node, upper=upper), replace(node, lower=lower)):
                heapq.heappush(nodes, (bound, next(order), child))
        if (least := min(closed, nodes[0][0] if nodes else math.inf)) == math.inf:
            ledger.prove_infeasible()
        else:
            ledger.claim_bound("branching", least)


def _is_empty(node: Model, answer: ConicSolution, search: SearchState) -> bool:
    """Clarabel also says "infeasible" of models with only huge points, so an outer LP has to agree."""
    if answer.verdict is not Verdict.INFEASIBLE or answer.bound == math.inf:
        return answer.bound == math.inf
    outer = CutPool(node.without_objective(), Scaling.around(node, None))
    outer.support(answer)
    linear = outer.linear
    linear = replace(
        linear,
        rows=keep_small_entries(linear.rows),
        integer=np.zeros(linear.width, dtype=bool),
    )
    return (
        SOLVERS["highs"].load(linear, Settings(threads=1)).solve(Request(search.clock.remaining)).verdict
        is Verdict.INFEASIBLE
    )
