"""Variables that a nonlinear equality defines, such as z in `z = f(x)`.

No such equality is convex. But z can be replaced by f(x) wherever it occurs, and the result may be. A linear
equality that holds z becomes nonlinear in this way, and so must define a variable in turn.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from expcc.algebra.forms import DEFINED
from expcc.algebra.problem import Graph, Problem, batches
from expcc.model import Affine, Indices


@dataclass(frozen=True)
class Definitions:
    """In `graph`, each of `variables` gives way to a node, and the row that defined it is that node alone."""

    graph: Graph
    rows: Indices
    variables: Indices
    columns: Indices  # of the nodes

    @staticmethod
    def none(graph: Graph) -> "Definitions":
        return Definitions(graph, *np.zeros((3, 0), dtype=int))


def find_definitions(problem: Problem, equalities: Indices) -> Definitions:
    """A variable for each of these rows that has one to give. If the definitions form a cycle, none."""
    if not (chosen := _choose(problem, equalities)):
        return Definitions.none(problem.graph)
    graph, (variables, rows) = problem.graph, np.array(list(chosen.items())).T
    width, sums, count = graph.width, graph.sums, len(rows)
    total = sums.matrix.shape[1] + count
    own = sums.matrix[rows, variables]
    rest = sums[rows] - Affine.variables(variables) * own - problem.row_upper[rows]
    source = np.arange(len(sums) + count)
    source[rows] = len(sums) + count + np.arange(count)
    column = np.arange(total)
    column[variables] = total - count + np.arange(count)
    stacked = Affine.stack(sums, rest * (-1 / own), Affine.variables(variables))[source]
    grown = replace(
        graph,
        sums=_renumbered(stacked, column),
        names=(*graph.names, DEFINED),
        code=np.append(graph.code, np.full(count, len(graph.names))),
        first=np.append(graph.first, len(sums) + np.arange(count)),
        arity=np.append(graph.arity, np.ones(count, dtype=int)),
    )
    layers = batches(grown.needs()[:, width:], np.zeros_like(grown.code))
    order = np.concatenate([np.zeros(0, dtype=int), *(nodes for _, nodes in layers)])
    if len(order) < len(grown.code):
        return Definitions.none(graph)
    place = np.argsort(order)
    sums = _renumbered(grown.sums, np.append(np.arange(width), width + place))
    ordered = Graph(width, sums, grown.names, grown.code[order], grown.first[order], grown.arity[order])
    return Definitions(ordered, rows, variables, width + place[-count:])


def _renumbered(rows: Affine, column: Indices) -> Affine:
    matrix = rows.matrix
    parts = matrix.data.copy(), column[matrix.indices].astype(np.int32), matrix.indptr.copy()
    return Affine(sparse.csr_array(parts, shape=(len(rows), len(column))), rows.constant)


def _choose(problem: Problem, equalities: Indices) -> dict[int, int]:
    """The row of each chosen variable.

    It is continuous, and its row is linear in it. The best is in few equalities, with a cost and no bounds.
    """
    graph, width = problem.graph, problem.graph.width
    is_equality = problem.row_lower == problem.row_upper
    rows = graph.sums.matrix[: problem.objective].multiply(is_equality[:, None]).tocsr() != 0
    needs = graph.needs()
    inside = graph.chained(rows[:, width:] @ needs, needs)  # the variables under each row's nodes
    is_free = ~problem.integer & (problem.lower < problem.upper)
    candidates = sparse.csr_array((rows[:, :width] > inside).multiply(is_free[None, :]) != 0)
    users = sparse.csr_array(rows[:, :width].T)
    cost = graph.sums[problem.objective : problem.objective + 1].matrix[:, :width].toarray()[0]
    bounds = 1 * np.isfinite(problem.lower) + np.isfinite(problem.upper)
    rank = np.argsort(np.lexsort((cost == 0, bounds, np.diff(users.indptr))))

    waiting = equalities[np.argsort(np.diff(candidates.indptr)[equalities], kind="stable")].tolist()
    seen, chosen = set(waiting), {}
    for row in waiting:
        options = candidates.indices[candidates.indptr[row] : candidates.indptr[row + 1]].tolist()
        if options := [variable for variable in options if variable not in chosen]:
            variable = min(options, key=rank.__getitem__)
            chosen[variable] = row
            reached = users.indices[users.indptr[variable] : users.indptr[variable + 1]].tolist()
            waiting += [other for other in reached if other not in seen]
            seen.update(reached)
    return chosen
