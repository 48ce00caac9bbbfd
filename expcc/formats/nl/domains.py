"""Where the file's expressions are undefined, though what the algebra made of them may not be.

`1/n >= 0.2` becomes n <= 5, and `(n^2 + n)/n` becomes n + 1. Both admit n = 0. So each argument of a
logarithm and each divisor must stay off 0, with one exception: a product or a quotient that tends to 0 is 0,
as `n log n` is, and as a perspective `s f(x/s)` is where s switches it off.

Only arguments that the integers can hold at 0 are listed. For others, the boundary changes no optimum.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from expcc.formats.nl import operators as op
from expcc.formats.nl.algebra import CONSTANT, PRODUCT, Algebra, Form, constant, lone, scaled, value_of
from expcc.formats.nl.graph import Graph
from expcc.formats.nl.identities import multiple, simplified
from expcc.formats.nl.refusal import NotConvex
from expcc.model import Mask

_LOGARITHMS, _POWERS = (op.LOG, op.LOG10), (op.POWER, op.CONSTANT_POWER)
_MAY_VANISH = (op.TIMES, op.DIVIDE, *_POWERS)


class Domains:
    """`nodes` has the form of each node, and `operands` those of its operands."""

    def __init__(
        self, graph: Graph, algebra: Algebra, nodes: list[Form], operands: list[list[Form]], integer: Mask
    ) -> None:
        self.graph, self.algebra, self.integer = graph, algebra, integer
        self.nodes, self.operands = nodes, operands

    def poles(self, is_imposed: Mask) -> Iterator[tuple[int, Form, int]]:
        """A row, an affine form that must not be 0 for it, and its sign, or 0 if the bounds show none."""
        graph, width = self.graph, self.graph.width
        users = sparse.csr_array(graph.needs()[:, width:].T)
        rows = sparse.csr_array(graph.sums.matrix[np.flatnonzero(is_imposed)][:, width:].T)
        numbers, seen = np.flatnonzero(is_imposed), set()
        for node in np.flatnonzero(np.isin(graph.code, (*_LOGARITHMS, op.DIVIDE, *_POWERS))).tolist():
            for zero, sign in self._zeros(node):
                waiting = [node]
                for user in waiting:
                    if (user, zero) in seen or self._may_vanish(user, zero):
                        continue
                    seen.add((user, zero))
                    if rows.indptr[user] < rows.indptr[user + 1]:
                        yield int(numbers[rows.indices[rows.indptr[user]]]), zero, sign
                        break
                    waiting += users.indices[users.indptr[user] : users.indptr[user + 1]].tolist()

    def _zeros(self, node: int) -> Iterator[tuple[Form, int]]:
        """The affine forms at whose 0 this node is undefined."""
        algebra, code, operands = self.algebra, self.graph.code[node], self.operands[node]
        exponent = (value_of(operands[1]) or 0.0) if code in _POWERS else -1.0
        if exponent >= 0:
            return
        argument = operands[1 if code == op.DIVIDE else 0]
        needs_positive = code in _LOGARITHMS or bool(exponent % 1)
        for base, power in algebra.sole(argument, PRODUCT) or ((argument, 1.0),):
            is_held = any(
                term in algebra.switched or (0 <= term < algebra.width and self.integer[term])
                for term, _ in base
            )
            if power > 0 and is_held and algebra.is_affine(base):
                low, high = algebra.range(base)
                if low <= 0 <= high:
                    is_positive = (needs_positive and base is argument) or power % 1
                    yield base, 1 if is_positive else algebra.sign(base)

    def _may_vanish(self, node: int, zero: Form) -> bool:
        """Whether the node is a product that could tend to 0 along with this form."""
        if self.graph.code[node] not in _MAY_VANISH:
            return False
        algebra, rest = self.algebra, []
        for term, value in simplified(algebra, self.nodes[node]):
            factors = algebra.sole(lone(term), PRODUCT) or ()
            if not any(
                power > 0 and (split := multiple(base, zero)) and not split[1] for base, power in factors
            ):
                rest.append((term, value))
        linear = tuple(entry for entry in rest if entry[0] < algebra.width)
        if split := multiple(linear, zero):
            rest = [*constant(split[1]), *rest[len(linear) :]]
        low, high = algebra.range(tuple(rest))
        return low <= 0 <= high


def as_positive(zero: Form, sign: int, integer: Mask) -> Form | None:
    """The form with the sign that it must have. A hole among the values of one integer is refused."""
    if sign:
        return scaled(zero, sign)
    (term, value), shift = zero[-1], zero[0][1] if zero[0][0] == CONSTANT else 0.0
    if len(zero) == 1 + bool(shift) and integer[term] and not shift / value % 1:
        raise NotConvex(zero, "is a divisor, and is 0 at a whole value between its bounds")
    return None
