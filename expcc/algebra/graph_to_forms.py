"""A graph's nodes to the normal form, each by its entry in the table of atoms."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from expcc.algebra.forms import CONSTANT, OPAQUE, Algebra, Form, scaled
from expcc.algebra.problem import IMPORTED, Graph
from expcc.algebra.refusal import NO_CONES
from expcc.model import Affine, Indices, Vector


class Translated(NamedTuple):
    rows: dict[int, Form]  # what the nodes add to each row that was asked for
    nodes: list[Form]
    operands: list[list[Form]]  # of each node


def translated(graph: Graph, rows: Indices, algebra: Algebra, fixed: Vector) -> Translated:
    """The forms of all nodes, and of these rows. A variable with a value in `fixed` counts as that value.

    A node that has no form becomes an OPAQUE atom, which is refused only if a constraint needs it.
    """
    width, operands = graph.width, graph.operands
    if not np.isnan(fixed).all():
        values = np.append(fixed, np.full(len(graph.code), np.nan))
        operands = Affine(operands.only(np.isnan(values)).matrix, operands(np.nan_to_num(values)))
    nodes: list[Form] = []
    operand_forms = []

    def resolved(form: Form) -> Form:
        if not form or form[-1][0] < width:
            return form
        if len(form) == 1:
            return scaled(nodes[form[0][0] - width], form[0][1])
        return algebra.sum([(nodes[i - width] if i >= width else ((i, 1.0),), c) for i, c in form])

    forms, end = _as_forms(operands), 0
    for code, arity in zip(graph.code.tolist(), graph.arity.tolist(), strict=True):
        start, end, name = end, end + arity, graph.names[code]
        arguments = [resolved(form) for form in forms[start:end]]
        operand_forms.append(arguments)
        try:
            if atom := algebra.table.get(name):
                nodes.append(atom.form(algebra, *arguments))
                continue
            reason = "calls an imported function" if name.startswith(IMPORTED) else NO_CONES
        except (ArithmeticError, ValueError):
            reason = "is undefined, or too large for floating point"
        nodes.append(algebra.atom(OPAQUE, (name.removeprefix(IMPORTED), tuple(arguments), reason)))

    on_nodes = graph.sums[rows].only(np.arange(width + len(nodes)) >= width).matrix
    parts = map(resolved, _as_forms(Affine(on_nodes, np.zeros(len(rows)))))
    return Translated(dict(zip(rows.tolist(), parts, strict=True)), nodes, operand_forms)


def _as_forms(rows: Affine) -> list[Form]:
    """Each row as a form whose terms are its columns."""
    matrix = sparse.hstack([sparse.csr_array(rows.constant[:, None]), rows.matrix], format="csr")
    matrix.sort_indices()
    pairs = tuple(zip((matrix.indices + CONSTANT).tolist(), matrix.data.tolist(), strict=True))
    return [pairs[start:end] for start, end in pairwise(matrix.indptr.tolist())]
