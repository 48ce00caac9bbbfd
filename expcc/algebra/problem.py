"""What a front end supplies: expressions as a graph of sparse matrices, with bounds and names."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from expcc.algebra.forms import DEFINED
from expcc.errors import printable
from expcc.model import Affine, Indices, Mask, Vector
from expcc.model.fractions import may_be_rounded, with_fractions
from expcc.runtime.arrays import marked, runs, summing

IMPORTED = "imported "  # before the name of a user's own function, which must not pass for an atom


@dataclass(frozen=True)
class Graph:
    """Sums of variables and nodes, where a node is a nonlinear operator on consecutive rows of `sums`.

    The columns of `sums` are the variables and then the nodes, and a node depends on earlier ones only.
    Its first rows are the constraints and then the objective.
    """

    width: int  # the number of variables
    sums: Affine
    names: tuple[str, ...]  # of the operators; one that the table of atoms lacks is refused if it is used
    code: Indices  # each node's operator, as a place in `names`
    first: Indices  # each node's first operand, as a row of `sums`
    arity: Indices

    @cached_property
    def operands(self) -> Affine:
        """Those of the first node, then of the second, and so on."""
        owner, place = runs(self.arity)
        return self.sums[self.first[owner] + place]

    def by_node(self, weights: Vector) -> sparse.csr_array:
        """The matrix that sums each node's operands with these weights."""
        return summing(runs(self.arity)[0], len(self.code), weights)

    def needs(self) -> sparse.csr_array:
        """For each node, the columns that it reads."""
        return self.by_node(np.ones(len(self.operands), dtype=bool)) @ (self.operands.matrix != 0)

    @cached_property
    def is_defined(self) -> Mask:
        """Which nodes are defined variables."""
        return np.array([name == DEFINED for name in self.names], dtype=bool)[self.code]

    @cached_property
    def chained_definitions(self) -> int:
        """How many defined variables read another, as those of a running sum do."""
        own = self.sums[self.first[self.is_defined]]
        return int(own.has(np.append(np.zeros(self.width, dtype=bool), self.is_defined)).sum())

    def chained(self, rows: sparse.csr_array, slopes: sparse.csr_array) -> sparse.csr_array:
        """Each row's gradient in the variables, by the chain rule on each node's slopes in its columns."""
        total = rows[:, : self.width]
        while (rows := rows[:, self.width :] @ slopes).nnz:
            total = total + rows[:, : self.width]
        return total


@dataclass(frozen=True)
class Problem:
    """Optimise the graph's objective, with `row_lower <= constraint <= row_upper`."""

    graph: Graph
    maximize: bool
    lower: Vector
    upper: Vector
    integer: Mask
    row_lower: Vector
    row_upper: Vector
    start: Vector | None = None  # nan for a variable that has no starting value
    names: NDArray[Any] | None = None  # of the variables
    row_names: Sequence[str] = ()  # of the constraints, and then of the objective
    give: Vector | float = 0.0  # by so much each constraint counts as looser where bounds are derived from it

    @property
    def objective(self) -> int:
        """The objective's row in the graph. Where the user gave none, that row is empty."""
        return len(self.row_lower)

    def with_binaries(self, count: int) -> "Problem":
        """With so many more variables, after its own."""
        graph, matrix = self.graph, self.graph.sums.matrix
        parts = matrix.data, matrix.indices + count * (matrix.indices >= graph.width), matrix.indptr
        sums = Affine(
            sparse.csr_array(parts, shape=(len(graph.sums), matrix.shape[1] + count)), graph.sums.constant
        )
        return replace(
            self,
            graph=replace(graph, width=graph.width + count, sums=sums),
            lower=np.append(self.lower, np.zeros(count)),
            upper=np.append(self.upper, np.ones(count)),
            integer=np.append(self.integer, np.ones(count, dtype=bool)),
            start=None,
            names=None if self.names is None else np.append(self.names, ["a helper variable"] * count),
        )

    def with_rows(
        self, rows: Affine, lower: Vector | float, upper: Vector | float, names: Sequence[str] = ()
    ) -> "Problem":
        """With more constraints, each between these limits."""
        graph, count, before = self.graph, len(rows), self.objective
        sums = Affine.stack(graph.sums[:before], rows, graph.sums[before:])
        row_names = list(self.row_names or [""] * before)
        row_names[before:before] = names or [""] * count
        return replace(
            self,
            graph=replace(graph, sums=sums, first=graph.first + count),
            row_lower=np.append(self.row_lower, np.full(count, lower)),
            row_upper=np.append(self.row_upper, np.full(count, upper)),
            row_names=row_names,
        )

    def with_fractions(self) -> tuple["Problem", tuple[str, ...]]:
        """With the rounded fractions of its constraints on integers restored, and a note if it had any."""
        if not self.integer.any():
            return self, ()
        graph, sums, count = self.graph, self.graph.sums, self.objective
        sides, (node, place) = np.append(self.row_lower, self.row_upper), runs(graph.arity)
        is_side, last = np.isfinite(sides), graph.width + len(graph.code)
        # A node is a helper, and stands with each of its operands. A further variable holds the objective.
        is_integer = marked(np.flatnonzero(self.integer), last + 1)
        is_helper = marked(np.arange(graph.width, last), last + 1)
        links = Affine.variables(np.append(graph.width + node, last))
        body = Affine.stack(sums, Affine.constants(sides[is_side]), links)
        if not may_be_rounded(body, is_integer, is_helper):
            return self, ()
        owners = np.arange(len(sums)), np.flatnonzero(is_side) % count, graph.first[node] + place, [count]
        body, notes = with_fractions(body, np.concatenate(owners), is_integer, is_helper)
        sides[is_side], body = body.constant[len(sums) : -len(links)], body[: len(sums)]
        graph = replace(graph, sums=Affine(body.wide(sums.matrix.shape[1]), body.constant))
        return replace(self, graph=graph, row_lower=sides[:count], row_upper=sides[count:]), notes

    def name_of(self, column: int) -> str:
        """A variable's name, for a message."""
        return f"x{column}" if self.names is None else printable(self.names[column])

    def describe(self, row: int) -> str:
        """A constraint or the objective, for a message."""
        name = printable(self.row_names[row]) if row < len(self.row_names) else ""
        return f"constraint {name or row}" if row < self.objective else f"the objective {name}".rstrip()


def batches(needs: sparse.csr_array, kinds: Indices) -> Iterator[tuple[int, Indices]]:
    """The items of a graph in groups of one kind, each with that kind, and needing earlier groups only.

    Row i of `needs` lists what item i needs. Items on a cycle, or that need one, are left out.
    """
    users = sparse.csr_array(needs.T)
    waiting = np.diff(needs.indptr)
    ready = np.flatnonzero(waiting == 0)
    while len(ready):
        for kind in np.unique(kinds[ready]).tolist():
            yield kind, ready[kinds[ready] == kind]
        owner, place = runs(users.indptr[ready + 1] - users.indptr[ready])
        served, counts = np.unique(users.indices[users.indptr[ready][owner] + place], return_counts=True)
        waiting[served] -= counts
        ready = served[waiting[served] == 0]
