"""Trees to a graph. Nothing is rewritten, but that +, - and constant factors are multiplied out."""

import numpy as np
from scipy import sparse

from expcc.algebra.problem import IMPORTED, Graph
from expcc.formats.nl import operators as op
from expcc.formats.nl.records_to_trees import Trees
from expcc.model import Affine, Indices, Mask, Vector, runs

Entries = tuple[Indices, Indices, Vector]  # rows, columns and values


def build_graph(
    trees: Trees,
    rows: Indices,
    parts: list[Entries],
    sizes: tuple[int, int, int],
    functions: dict[float, str],
) -> Graph:
    """The graph whose row `rows[i]` is tree i, plus the linear terms in `parts`.

    `sizes` counts the variables, the rows, and the defined variables, whose rows are the last.
    `functions` names the imported functions, by their numbers.
    """
    width, height, defined = sizes
    is_linear, top, weight = _flatten(trees)
    operators = np.flatnonzero(~is_linear & (trees.code != op.NUMBER) & (trees.code != op.VARIABLE))
    operands = trees.operands[np.repeat(~is_linear, trees.arity)]
    # A defined variable that cancels, as in v - v, keeps its domain in a node of its own for each use.
    variables, numbers = np.flatnonzero(trees.code == op.VARIABLE), np.flatnonzero(trees.code == op.NUMBER)
    uses = variables[trees.value[variables] >= width]
    _, same = np.unique(top[uses] * (width + defined) + trees.value[uses].astype(int), return_inverse=True)
    uses, end = uses[np.bincount(same, weight[uses])[same] == 0], height + len(operands)
    variables, operators = np.setdiff1d(variables, uses, assume_unique=True), np.append(operators, uses)
    own = end + np.arange(len(uses)), trees.value[uses].astype(int), np.ones(len(uses))
    linear = [np.concatenate(field) for field in zip(*parts, own, strict=True)]
    row_of = np.zeros(len(top), dtype=np.int64)
    row_of[trees.roots], row_of[operands] = rows, height + np.arange(len(operands))

    # Tree by tree, from the last item back to the root and then to the variable that the tree defines.
    defining = np.flatnonzero(rows >= height - defined)
    defining = defining[np.argsort(rows[defining])]
    arity = trees.arity[operators] + (trees.code[operators] == op.VARIABLE)
    order = np.lexsort(
        (np.append(-operators, np.ones(defined, dtype=int)), np.append(trees.tree[operators], defining))
    )
    node = np.empty(len(order), dtype=np.int64)
    node[order] = np.arange(len(order))
    column_of_variable = np.append(np.arange(width), width + node[len(operators) :])

    terms = np.append(variables, operators)
    named = np.append(linear[1], trees.value[variables].astype(np.int64))
    where = (
        np.append(linear[0], row_of[top[terms]]).astype(np.int32),
        np.append(column_of_variable[named], width + node[: len(operators)]).astype(np.int32),
    )
    shape = (end + len(uses), width + len(node))
    matrix = sparse.csr_array((np.append(linear[2], weight[terms]), where), shape=shape)
    constant = np.bincount(row_of[top[numbers]], weight[numbers] * trees.value[numbers], shape[0])
    code = np.where(trees.code[operators] == op.VARIABLE, op.DEFINED, trees.code[operators])
    called, place = np.unique(trees.value[operators[code == op.CALL]], return_inverse=True)
    code[code == op.CALL] += place
    return Graph(
        width,
        Affine(matrix, constant.astype(float)),
        names=(*op.NAMES, *(IMPORTED + functions.get(number, "function") for number in called)),
        code=np.append(code, np.full(defined, op.DEFINED))[order],
        first=np.append(height + np.cumsum(arity) - arity, rows[defining])[order],
        arity=np.append(arity, np.ones(defined, dtype=int))[order],
    )


def _flatten(trees: Trees) -> tuple[Mask, Indices, Vector]:
    """Which items are linear operators; and for each item, the top of its sum and its factor there.

    Pointers double in each round, so a sum of depth d takes log d rounds.
    """
    code, operands = trees.code, trees.operands
    parent, position = runs(trees.arity)
    first = np.cumsum(trees.arity) - trees.arity
    is_linear = np.isin(code, (op.PLUS, op.MINUS, op.NEGATE, op.SUM))
    weight = np.ones(len(code))
    weight[operands[(code[parent] == op.NEGATE) | ((code[parent] == op.MINUS) & (position == 1))]] = -1.0
    for operator, side in ((op.TIMES, 0), (op.TIMES, 1), (op.DIVIDE, 1)):
        items = np.flatnonzero((code == operator) & ~is_linear)
        factor, other = operands[first[items] + side], operands[first[items] + 1 - side]
        scales = (code[factor] == op.NUMBER) & (trees.value[factor] != 0)  # 0 * log(x) keeps its domain
        value = trees.value[factor[scales]]
        weight[other[scales]], weight[factor[scales]] = value if operator == op.TIMES else 1 / value, 0.0
        is_linear[items[scales]] = True
    top = np.arange(len(code))
    top[operands[is_linear[parent]]] = parent[is_linear[parent]]
    while len(moving := np.flatnonzero(top[top] != top)):
        weight[moving] *= weight[top[moving]]
        top[moving] = top[top[moving]]
    return is_linear, top, weight
