"""Which variables are integers. The file tells only by their order, and two orders are in use.

Variables come in groups, each with its integers last: nonlinear in constraints and the objective (b of them),
in just one of the two, and linear. Line 5 has the counts c, o and b.

    AMPL, Pyomo and SCIP   constraints alone up to c; then the objective alone up to o
    JuMP                   c - b in constraints alone and o - b in the objective alone, in either order

JuMP's order is known by what the groups hold, where its counts or its bare header suggest it.
"""

import numpy as np

from expcc.algebra.problem import Graph
from expcc.errors import bad_line
from expcc.formats.nl.header import Header
from expcc.model import Mask


def integer_variables(header: Header, graph: Graph, is_started: bool, name: str) -> Mask:
    (c, o, b), (binary, general, *nonlinear) = header.nonlinear_variables, header.discrete
    width, groups = header.variables, [(0, b), (b, c), (c, max(c, o))]
    if b > c or max(c, o) > width:
        raise bad_line(name, 5, f"the counts of nonlinear variables do not fit the {width:,} variables")
    looks_like_jump = not header.has_comments and is_started
    has_room = (end := c + o - b) <= width - binary - general
    if b < min(c, o) and any(nonlinear[1:]) and (o <= c or looks_like_jump) and has_room:
        in_rows = _used(graph, slice(header.nonlinear_constraints))
        first = header.constraints + header.logical
        in_objective = _used(graph, slice(first, first + 1))
        for rows, objective in (((b, c), (c, end)), ((o, end), (b, o))):
            is_apart = not in_rows[slice(*objective)].any() and not in_objective[slice(*rows)].any()
            is_filled = o <= c or in_objective[o:end].any()
            if is_apart and is_filled and not (in_rows | in_objective)[end:].any():
                groups = [(0, b), rows, objective]
                break
    groups.append((max(end for _, end in groups), width))
    integer = np.zeros(width, dtype=bool)
    for (first, end), count in zip(groups, [*nonlinear, binary + general], strict=True):
        if count > end - first:
            raise bad_line(name, 7, "the counts of discrete variables do not fit those on lines 2 and 5")
        integer[end - count : end] = True
    return integer


def _used(graph: Graph, rows: slice) -> Mask:
    """The variables of these rows, at any depth."""
    is_used, needs = np.zeros(graph.sums.matrix.shape[1], dtype=bool), graph.needs()
    columns = np.unique(graph.sums.matrix[rows].indices)
    while len(columns := columns[~is_used[columns]]):
        is_used[columns] = True
        columns = np.unique(needs[columns[columns >= graph.width] - graph.width].indices)
    return is_used[: graph.width]
