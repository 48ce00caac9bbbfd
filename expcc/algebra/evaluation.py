"""The values and slopes of a graph's nodes at a point, a layer of equal operators at a time."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.algebra.atoms import ATOMS
from expcc.algebra.forms import DEFINED
from expcc.algebra.problem import Graph, Problem, batches
from expcc.model import Affine, Indices, Mask, Vector, runs
from expcc.runtime.arrays import marked

NEAR, NEARER = 1e-30, 1e-60  # stand in for an operand of 0, to find a limit such as that of x log x
_NUDGE = 1e-12  # of a variable's value: a move that takes it off a pole, and beyond rounding
_SETTLED = 1e-9  # relative difference of the values at those two, below which they are the limit
_LONG_CHAIN = 20  # defined variables that read others: from here on, each is no longer a layer of its own
_SMALL = 0.5  # up to this distance from 1, an operand is taken without its 1


def vanishes(near: Vector, nearer: Vector) -> Mask:
    """Whether the values at those two tend to 0."""
    return np.isfinite(near) & (abs(nearer) < _SETTLED * abs(near))


class _Step(NamedTuple):
    name: str  # of its atom; the entry itself could not be pickled with the model
    columns: Indices  # of its nodes
    entries: Indices  # their operands, among all
    operands: Affine
    starts: Indices
    chain: sparse.csr_array | None  # what defined variables read of one another, which `operands` lacks


class Evaluation:
    """A column is a variable or a node, as in the graph."""

    def __init__(self, graph: Graph, problem: Problem) -> None:
        self.graph, self.problem = graph, problem

    @cached_property
    def is_chained(self) -> bool:
        return self.graph.chained_definitions >= _LONG_CHAIN

    @cached_property
    def _steps(self) -> list[_Step]:
        """The nodes whose operator is in the table. The others have no value."""
        graph, steps = self.graph, []
        first, needs = np.cumsum(graph.arity) - graph.arity, graph.needs()[:, graph.width :]
        for code, nodes in self._chained_batches(needs) if self.is_chained else batches(needs, graph.code):
            if (name := graph.names[code]) in ATOMS:
                owner, place = runs(graph.arity[nodes])
                entries, starts = first[nodes][owner] + place, np.flatnonzero(place == 0)
                operands, chain, columns = graph.operands[entries], None, graph.width + nodes
                if self.is_chained and name == DEFINED:
                    chain = operands.matrix[:, columns]
                    operands = operands.only(~marked(columns, operands.matrix.shape[1]))
                steps.append(_Step(name, columns, entries, operands, starts, chain))
        return steps

    def _chained_batches(self, needs: sparse.csr_array) -> Iterator[tuple[int, Indices]]:
        """As `batches`, but a defined variable shares its batch with those that it reads."""
        graph, entries = self.graph, needs.tocoo()
        is_link, depth = graph.is_defined[entries.row] & graph.is_defined[entries.col], [0] * len(graph.code)
        for node, read, rise in zip(
            entries.row.tolist(), entries.col.tolist(), (~is_link).tolist(), strict=True
        ):
            depth[node] = max(depth[node], depth[read] + rise)
        keys = np.array(depth) * len(graph.names) + np.where(
            graph.is_defined, graph.names.index(DEFINED), graph.code
        )
        order = np.argsort(keys, kind="stable")
        for nodes in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            yield int(graph.code[nodes[0]]), nodes

    def columns(self, values: Vector) -> Vector:
        """The value of every column. One that is undefined takes its limit, or nan if it has none.

        The first limit is that as the continuous variables move. It finds u / p to be 0 where a binary u is.
        """
        columns, problem = self._columns(values, 0.0), self.problem
        if np.isnan(columns).any():
            inward = np.where(values < problem.upper, 1.0, -1.0) * ~problem.integer
            is_zero = self._columns(values + inward * np.maximum(_NUDGE * abs(values), NEAR), 0.0) == 0
            columns = self._columns(values, 0.0, is_zero)
        if np.isnan(columns).any():
            near, nearer = self._columns(values, NEAR), self._columns(values, NEARER)
            limit = np.where(abs(nearer - near) <= _SETTLED * abs(near), nearer, np.nan)
            limit[vanishes(near, nearer)] = 0.0
            columns = np.where(np.isnan(columns) & np.isfinite(near), limit, columns)
        return columns

    def _columns(self, values: Vector, zero: float, is_zero: Mask | None = None) -> Vector:
        columns = np.append(values, np.full(len(self.graph.code), np.nan))
        for name, nodes, _, operands, starts, chain in self._steps:
            atom, at = ATOMS[name], operands.beyond_rounding(columns)
            if zero and not atom.is_flat:
                at[(at == 0) & (operands.lengths > 0)] = zero
            columns[nodes] = _summed(chain, atom.evaluate(at, starts)[0])
            if is_zero is not None:
                columns[nodes[is_zero[nodes] & np.isnan(columns[nodes])]] = 0.0
            if atom.near_one and (is_one := operands.constant == 1).any():
                rest = operands.matrix @ columns
                is_one &= abs(rest) < _SMALL
                columns[nodes[is_one]] = atom.near_one(rest[is_one])
        return columns

    def slopes(self, columns: Vector, movable: Vector) -> tuple[sparse.csr_array, Vector]:
        """Each node's slopes in the columns that it reads; and each column's rounding error.

        A slope is the flatter of those at the ends of the range that the tolerance lets an operand reach.
        At the point itself, the slope of 1/(1 - x) near x = 1 would excuse any violation.
        """
        graph, finite = self.graph, np.where(np.isfinite(columns), columns, 0.0)
        moves = np.append(tolerances.FEASIBILITY * movable, np.zeros(len(graph.code)))
        errors, slopes = np.zeros(len(columns)), np.zeros(len(graph.operands))
        for name, nodes, entries, operands, starts, chain in self._steps:
            atom, center, reach = ATOMS[name], operands.beyond_rounding(columns), operands.leverage(moves)
            below, above = (atom.evaluate(end, starts)[1] for end in (center - reach, center + reach))
            slope = np.where((abs(below) < abs(above)) | np.isnan(above), below, above)
            slopes[entries] = slope = np.where(np.isfinite(slope), slope, 0.0)
            terms = operands.terms(finite)
            if atom.near_one:
                is_one = (operands.constant == 1) & (terms < 1 + _SMALL)
                terms = np.where(is_one, operands.leverage(abs(finite)), terms)
            error = operands.leverage(errors) + tolerances.ROUNDING * terms
            sizes = None if chain is None else abs(chain)
            error += 0.0 if sizes is None else tolerances.ROUNDING * (sizes @ abs(finite[nodes]))
            moves[nodes] = _summed(sizes, np.add.reduceat(abs(slope) * reach, starts))
            errors[nodes] = _summed(sizes, np.add.reduceat(abs(slope) * error, starts))
        return graph.by_node(slopes) @ graph.operands.matrix, errors

    def leverage(self, rows: sparse.csr_array, slopes: sparse.csr_array, movable: Vector) -> Vector:
        """The sum of |x df/dx| of each row.

        The gradients of a running sum have a square of nonzeros. There each x moves the way that changes the
        rows' total most, which gives no more than that sum, and the same if their slopes agree in sign.
        """
        width = self.graph.width
        if not self.is_chained:
            return abs(self.graph.chained(rows, slopes)) @ movable
        total = rows.sum(axis=0)
        weights = _summed(slopes[:, width:].T.tocsr(), total[width:], lower=False)
        move = np.where(total[:width] + weights @ slopes[:, :width] < 0, -movable, movable)
        return abs(rows @ np.append(move, _summed(slopes[:, width:], slopes[:, :width] @ move)))


def _summed(chain: sparse.csr_array | None, own: Vector, lower: bool = True) -> Vector:
    """y = chain @ y + own, for a strictly triangular chain."""
    if chain is None or not chain.nnz:
        return own
    from scipy.sparse.linalg import spsolve_triangular

    return spsolve_triangular(
        sparse.eye_array(len(own), format="csr") - chain, own, lower, unit_diagonal=True
    )
