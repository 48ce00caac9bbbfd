"""The values and slopes of a graph's nodes at a point, a layer of equal operators at a time."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.algebra.atoms import ATOMS
from expcc.algebra.problem import Graph, batches
from expcc.model import Affine, Indices, Vector, runs

_NEAR, _NEARER = 1e-30, 1e-60  # stand in for an operand of 0, to find a limit such as that of x log x
_SETTLED = 1e-9  # relative difference of the values at those two, below which they are the limit
_SMALL = 0.5  # up to this distance from 1, an operand is taken without its 1


class _Step(NamedTuple):
    name: str  # of its atom; the entry itself could not be pickled with the model
    columns: Indices  # of its nodes
    entries: Indices  # their operands, among all
    operands: Affine
    starts: Indices


class Evaluation:
    """A column is a variable or a node, as in the graph."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    @cached_property
    def _steps(self) -> list[_Step]:
        """The nodes whose operator is in the table. The others have no value."""
        graph, steps = self.graph, []
        first = np.cumsum(graph.arity) - graph.arity
        for code, nodes in batches(graph.needs()[:, graph.width :], graph.code):
            if (name := graph.names[code]) in ATOMS:
                owner, place = runs(graph.arity[nodes])
                entries, starts = first[nodes][owner] + place, np.flatnonzero(place == 0)
                steps.append(_Step(name, graph.width + nodes, entries, graph.operands[entries], starts))
        return steps

    def columns(self, values: Vector) -> Vector:
        """The value of every column. One that is undefined takes its limit, or nan if it has none."""
        columns = self._columns(values, 0.0)
        if np.isnan(columns).any():
            near, nearer = self._columns(values, _NEAR), self._columns(values, _NEARER)
            limit = np.where(abs(nearer - near) <= _SETTLED * abs(near), nearer, np.nan)
            limit[abs(nearer) < _SETTLED * abs(near)] = 0.0
            columns = np.where(np.isnan(columns) & np.isfinite(near), limit, columns)
        return columns

    def _columns(self, values: Vector, zero: float) -> Vector:
        columns = np.append(values, np.full(len(self.graph.code), np.nan))
        for name, nodes, _, operands, starts in self._steps:
            atom, at = ATOMS[name], operands.beyond_rounding(columns)
            if zero:
                at[(at == 0) & (operands.lengths > 0)] = zero
            columns[nodes] = atom.evaluate(at, starts)[0]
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
        for name, nodes, entries, operands, starts in self._steps:
            atom, center, reach = ATOMS[name], operands.beyond_rounding(columns), operands.leverage(moves)
            below, above = (atom.evaluate(end, starts)[1] for end in (center - reach, center + reach))
            slope = np.where((abs(below) < abs(above)) | np.isnan(above), below, above)
            slopes[entries] = slope = np.where(np.isfinite(slope), slope, 0.0)
            terms = operands.terms(finite)
            if atom.near_one:
                is_one = (operands.constant == 1) & (terms < 1 + _SMALL)
                terms = np.where(is_one, operands.leverage(abs(finite)), terms)
            error = operands.leverage(errors) + tolerances.ROUNDING * terms
            moves[nodes] = np.add.reduceat(abs(slope) * reach, starts)
            errors[nodes] = np.add.reduceat(abs(slope) * error, starts)
        return graph.by_node(slopes) @ graph.operands.matrix, errors
