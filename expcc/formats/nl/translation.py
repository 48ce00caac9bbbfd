"""From the graph's operators to the algebra's few kinds of atom."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from expcc.formats.nl import operators as op
from expcc.formats.nl.algebra import CONSTANT, OPAQUE, Algebra, Form, constant, scaled, value_of
from expcc.formats.nl.graph import Graph
from expcc.model import Affine, Indices, Vector


def _power(algebra: Algebra, base: Form, exponent: Form) -> Form:
    if (power := value_of(exponent)) is not None:
        return algebra.product([(base, power)])
    if (value := value_of(base)) is not None and value > 0:
        return algebra.exp(scaled(exponent, math.log(value)))
    return algebra.atom(
        OPAQUE, ("pow", (base, exponent), "needs a constant exponent or a positive constant base")
    )


def _piecewise(algebra: Algebra, *operands: Form) -> Form:
    """Slopes and breakpoints alternate, and the value at 0 is 0: one hinge for each change of slope."""
    *numbers, argument = operands
    values = [value for form in numbers if (value := value_of(form)) is not None]
    if len(values) < len(numbers):
        raise ValueError
    parts = [(argument, values[0])]
    for before, corner, after in zip(values[::2], values[1::2], values[2::2], strict=False):
        hinge = algebra.max([algebra.sum([(argument, 1.0), (constant(corner), -1.0)]), ()])
        parts += [(hinge, after - before), (constant(max(-corner, 0.0)), before - after)]
    return algebra.sum(parts)


_RULES: dict[int, Callable[..., Form]] = {
    op.DEFINED: lambda algebra, x: x,
    op.EXP: Algebra.exp,
    op.LOG: Algebra.log,
    op.ABS: Algebra.abs,
    op.POWER: _power,
    op.CONSTANT_POWER: _power,
    op.POWER_OF_CONSTANT: _power,
    op.PIECEWISE: _piecewise,
    op.TIMES: lambda algebra, x, y: algebra.product([(x, 1.0), (y, 1.0)]),
    op.DIVIDE: lambda algebra, x, y: algebra.product([(x, 1.0), (y, -1.0)]),
    op.SQUARE: lambda algebra, x: algebra.product([(x, 2.0)]),
    op.SQRT: lambda algebra, x: algebra.product([(x, 0.5)]),
    op.LOG10: lambda algebra, x: scaled(algebra.log(x), 1 / math.log(10)),
    op.COSH: lambda algebra, x: algebra.sum([(algebra.exp(x), 0.5), (algebra.exp(scaled(x, -1.0)), 0.5)]),
    op.MAX: lambda algebra, *xs: algebra.max(xs),
    op.MIN: lambda algebra, *xs: scaled(algebra.max(scaled(x, -1.0) for x in xs), -1.0),
    op.LESS: lambda algebra, x, y: algebra.max([algebra.sum([(x, 1.0), (y, -1.0)]), ()]),
}


def forms_of(rows: Affine) -> list[Form]:
    """Each row as a form whose terms are its columns."""
    matrix = sparse.hstack([sparse.csr_array(rows.constant[:, None]), rows.matrix], format="csr")
    matrix.sort_indices()
    pairs = tuple(zip((matrix.indices + CONSTANT).tolist(), matrix.data.tolist(), strict=True))
    ends = matrix.indptr.tolist()
    return [pairs[start:end] for start, end in pairwise(ends)]


class Translated(NamedTuple):
    rows: list[Form]  # what the nodes add to each row that was asked for
    nodes: list[Form]
    operands: list[list[Form]]  # of each node


def nonlinear_parts(graph: Graph, rows: Indices, algebra: Algebra, fixed: Vector) -> Translated:
    """A variable with a value in `fixed` counts as that value."""
    width, sums, operands = graph.width, graph.sums, graph.operands
    if not np.isnan(fixed).all():
        values = np.append(fixed, np.full(len(graph.code), np.nan))
        keep = sparse.diags_array(np.isnan(values).astype(float))
        operands = Affine(sparse.csr_array(operands.matrix @ keep), operands(np.nan_to_num(values)))
    nodes: list[Form] = []
    operand_forms = []

    def resolved(form: Form) -> Form:
        if not form or form[-1][0] < width:
            return form
        if len(form) == 1:
            return scaled(nodes[form[0][0] - width], form[0][1])
        return algebra.sum([(nodes[i - width] if i >= width else ((i, 1.0),), c) for i, c in form])

    forms, end = forms_of(operands), 0
    for code, arity in zip(graph.code.tolist(), graph.arity.tolist(), strict=True):
        start, end = end, end + arity
        arguments = [resolved(form) for form in forms[start:end]]
        operand_forms.append(arguments)
        try:
            if rule := _RULES.get(code):
                nodes.append(rule(algebra, *arguments))
                continue
            reason = "calls an imported function" if code == op.CALL else "has no form in cones"
        except (ArithmeticError, ValueError):
            reason = "is undefined, or too large for floating point"
        name = graph.functions.get(len(nodes)) or op.NAMES.get(code, "text")
        nodes.append(algebra.atom(OPAQUE, (name, tuple(arguments), reason)))

    chosen = sums[rows].matrix[:, width:]
    on_nodes = sparse.csr_array(
        (chosen.data, chosen.indices + width, chosen.indptr), (len(rows), width + len(nodes))
    )
    return Translated(
        [resolved(form) for form in forms_of(Affine(on_nodes, np.zeros(len(rows))))], nodes, operand_forms
    )
