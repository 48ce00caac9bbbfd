"""Where the user's expressions are undefined, though what the algebra made of them may not be.

`1/n >= 0.2` becomes n <= 5, and `(n^2 + n)/n` becomes n + 1. Both admit n = 0. So each argument of a
logarithm and each divisor must stay off 0, with one exception: a product or a quotient that tends to 0 is 0,
as `n log n` is, and as a perspective `s f(x/s)` is where s switches it off.

Only arguments that the integers can hold at 0 are listed. For others, the boundary changes no optimum.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from expcc.algebra.forms import IF, PRODUCT, Algebra, Form, constant, constant_of
from expcc.algebra.graph_to_forms import Translated
from expcc.algebra.identities import multiple, simplified
from expcc.algebra.problem import Graph
from expcc.model import Indices, Mask


def poles(
    graph: Graph, algebra: Algebra, forms: Translated, integer: Mask, imposed: Indices
) -> Iterator[tuple[int, Form, int]]:
    """One of the imposed rows, an affine form that must not be 0 for it, and its sign, or 0 if unknown."""
    atoms = [algebra.table.get(graph.names[code]) for code in graph.code.tolist()]
    users = sparse.csr_array(graph.needs()[:, graph.width :].T)
    rows, seen = sparse.csr_array(graph.sums.matrix[imposed][:, graph.width :].T), set()
    reached = _rows_reached(graph, users, rows)
    for node, atom in enumerate(atoms):
        if not (atom and atom.pole and (pole := atom.pole(algebra, *forms.operands[node]))):
            continue
        for zero, sign in _zeros(algebra, *pole, integer):
            waiting = [node]
            for user in waiting:
                may_vanish = (outer := atoms[user]) and outer.may_vanish
                if (user, zero) in seen or (may_vanish and _could_vanish(algebra, forms.nodes[user], zero)):
                    continue
                if outer and outer.name == IF:  # its branches are taken case by case
                    continue
                seen.add((user, zero))
                if reached[user] >= 0:
                    yield int(imposed[reached[user]]), zero, sign
                    break
                waiting += users.indices[users.indptr[user] : users.indptr[user + 1]].tolist()


def _rows_reached(graph: Graph, users: sparse.csr_array, rows: sparse.csr_array) -> list[int]:
    """For each node, a row that reads it, itself or through defined variables alone; else -1."""
    reached = np.where(np.diff(rows.indptr) > 0, np.append(rows.indices, -1)[rows.indptr[:-1]], -1).tolist()
    read = sparse.coo_array(users.T.multiply(graph.is_defined[:, None]))
    for user, node in sorted(
        zip(read.row[read.data != 0].tolist(), read.col[read.data != 0].tolist(), strict=True), reverse=True
    ):
        reached[node] = reached[user] if reached[node] < 0 else reached[node]
    return reached


def _zeros(algebra: Algebra, argument: Form, is_positive: bool, integer: Mask) -> Iterator[tuple[Form, int]]:
    """The argument's affine factors that the integers can hold at 0, each with its sign."""
    for base, power in algebra.sole(argument, PRODUCT) or ((argument, 1.0),):
        if power < 0 or not algebra.is_affine(base):
            continue
        if any(term in algebra.switched or (term >= 0 and integer[term]) for term, _ in base):
            low, high = algebra.range(base)
            if low <= 0 <= high:
                yield base, 1 if (is_positive and base is argument) or power % 1 else algebra.sign(base)


def _could_vanish(algebra: Algebra, form: Form, zero: Form) -> bool:
    """Whether the form could tend to 0 along with `zero`. A product cannot, unless a factor can."""
    factors = algebra.sole(form, PRODUCT)
    if factors and all(_stays_off_zero(algebra, base, power, zero) for base, power in factors):
        return False
    rest = []
    for term, value in simplified(algebra, form):
        factors = algebra.factors(term)
        if not any(power > 0 and (split := multiple(base, zero)) and not split[1] for base, power in factors):
            rest.append((term, value))
    linear = tuple(entry for entry in rest if entry[0] < algebra.width)
    if split := multiple(linear, zero):
        rest = [*constant(split[1]), *rest[len(linear) :]]
    low, high = algebra.range(tuple(rest))
    return low <= 0 <= high


def _stays_off_zero(algebra: Algebra, base: Form, power: float, zero: Form) -> bool:
    """Whether base^power is not 0 where `zero` is. Its range cannot tell: that of 1/n reaches 0 far away."""
    if power < 0:
        return algebra.is_affine(base)
    (low, high), split = algebra.range(base), multiple(base, zero)
    return low > 0 or high < 0 or bool(split and split[1])


def has_hole(algebra: Algebra, zero: Form) -> bool:
    """Whether a divisor of either sign is 0 at a whole value of one integer."""
    (term, value), shift = zero[-1], constant_of(zero)
    return len(zero) == 1 + bool(shift) and term in algebra.integers and not shift / value % 1
