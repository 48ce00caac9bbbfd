"""Special ordered sets as constraints: what a set has outside of its one or two neighbours is at most 0."""

from dataclasses import replace

import numpy as np

from expcc.algebra.forms import SOS
from expcc.algebra.problem import Graph, Problem
from expcc.model import Affine, Indices, Vector

OrderedSets = list[tuple[int, Indices]]  # each set's type, and its members in order


def grouped(numbers: Vector, weights: Vector) -> OrderedSets:
    """From each variable's set, or 0, and its weight there. A negative number is of type 2."""
    order = np.lexsort((weights, numbers))
    order = order[numbers[order] != 0]
    parts = np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(order) else []
    return [(1 + int(numbers[members[0]] < 0), members) for members in parts]


def with_sets(problem: Problem, sets: OrderedSets) -> Problem:
    if not sets:
        return problem
    graph, count = problem.graph, len(sets)
    kinds, sizes = np.array([(kind, len(members)) for kind, members in sets]).T
    nodes = Affine.variables(graph.width + len(graph.code) + np.arange(count))
    members = Affine.variables(np.concatenate([members for _, members in sets]))
    grown = Graph(
        graph.width,
        Affine.stack(graph.sums, members),
        (*graph.names, *SOS),
        np.append(graph.code, len(graph.names) + kinds - 1),
        np.append(graph.first, len(graph.sums) + np.cumsum(sizes) - sizes),
        np.append(graph.arity, sizes),
    )
    names = [f"SOS{kind}({problem.name_of(int(members[0]))}, ...)" for kind, members in sets]
    return replace(problem, graph=grown).with_rows(nodes, -np.inf, 0.0, names)
