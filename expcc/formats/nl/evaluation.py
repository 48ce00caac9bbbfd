"""The values and slopes of a graph's nodes at a point, a layer of equal operators at a time."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.formats.nl import operators as op
from expcc.formats.nl.graph import Graph, layers
from expcc.model import Affine, Indices, Vector, runs

_NEAR, _NEARER = 1e-30, 1e-60  # stand in for an operand of 0, to find a limit such as that of x log x
_SETTLED = 1e-9  # relative difference of the values at those two, below which they are the limit

# From the operands of some nodes, and where each node's start: the values, and the slope in each operand.
Rule = Callable[[Vector, Indices], tuple[Vector, Vector]]


def _unary(value: Callable[[Vector], Vector], slope: Callable[[Vector], Vector]) -> Rule:
    return lambda u, starts: (value(u), slope(u))


def _binary(rule: Callable[[Vector, Vector], tuple[Vector, Vector, Vector]]) -> Rule:
    def apply(u: Vector, starts: Indices) -> tuple[Vector, Vector]:
        value, *slopes = rule(u[0::2], u[1::2])
        return value, np.column_stack(slopes).ravel()

    return apply


def _extreme(extreme: np.ufunc, u: Vector, starts: Indices) -> tuple[Vector, Vector]:
    value, sizes = extreme.reduceat(u, starts), np.diff(starts, append=len(u))
    is_taken = u == np.repeat(value, sizes)
    return value, is_taken / np.repeat(np.add.reduceat(is_taken, starts, dtype=float), sizes)


def _piecewise(u: Vector, starts: Indices) -> tuple[Vector, Vector]:
    """Slopes and breakpoints alternate before the argument. The value is the slope's integral from 0."""
    sizes = np.diff(starts, append=len(u))
    (owner, place), last = runs(sizes), starts + sizes - 1
    low = np.where(place == 0, -np.inf, np.roll(u, 1))
    high = np.where(place == sizes[owner] - 2, np.inf, np.roll(u, -1))
    x, slope, slopes = u[last][owner], np.where(place % 2, 0.0, u), np.zeros(len(u))
    slopes[last] = np.add.reduceat(slope * ((low <= x) & (x < high)), starts)
    return np.add.reduceat(slope * (np.clip(x, low, high) - np.clip(0.0, low, high)), starts), slopes


def _unknown(u: Vector, starts: Indices) -> tuple[Vector, Vector]:
    return np.full(len(starts), np.nan), np.zeros(len(u))


_POWER = _binary(lambda a, b: (a**b, b * a ** (b - 1), a**b * np.log(a)))
_RULES: dict[int, Rule] = {
    op.DEFINED: _unary(np.positive, np.ones_like),
    op.EXP: _unary(np.exp, np.exp),
    op.LOG: _unary(np.log, np.reciprocal),
    op.LOG10: _unary(np.log10, lambda u: 1 / (u * np.log(10))),
    op.ABS: _unary(np.abs, np.sign),
    op.SQUARE: _unary(np.square, lambda u: 2 * u),
    op.SQRT: _unary(np.sqrt, lambda u: 0.5 / np.sqrt(u)),
    op.COSH: _unary(np.cosh, np.sinh),
    op.TIMES: _binary(lambda a, b: (a * b, b, a)),
    op.DIVIDE: _binary(lambda a, b: (a / b, 1 / b, -a / b / b)),
    op.LESS: _binary(lambda a, b: (np.maximum(a - b, 0.0), np.heaviside(a - b, 0), -np.heaviside(a - b, 0))),
    op.POWER: _POWER,
    op.CONSTANT_POWER: _POWER,
    op.POWER_OF_CONSTANT: _POWER,
    op.MAX: partial(_extreme, np.maximum),
    op.MIN: partial(_extreme, np.minimum),
    op.PIECEWISE: _piecewise,
}


class _Step(NamedTuple):
    rule: Rule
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
        graph, steps = self.graph, []
        first = np.cumsum(graph.arity) - graph.arity
        for layer in layers(graph.needs()[:, graph.width :]):
            for code in np.unique(graph.code[layer]).tolist():
                nodes = layer[graph.code[layer] == code]
                owner, place = runs(graph.arity[nodes])
                entries, starts = (
                    first[nodes][owner] + place,
                    np.cumsum(graph.arity[nodes]) - graph.arity[nodes],
                )
                rule = _RULES.get(code, _unknown)
                steps.append(_Step(rule, graph.width + nodes, entries, graph.operands[entries], starts))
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
        columns = np.append(values, np.zeros(len(self.graph.code)))
        for step in self._steps:
            operands = step.operands.beyond_rounding(columns)
            if zero:
                operands[(operands == 0) & (step.operands.lengths > 0)] = zero
            columns[step.columns] = step.rule(operands, step.starts)[0]
            if step.rule is _RULES[op.LOG] and (is_one := step.operands.constant == 1).any():
                rest = step.operands.matrix @ columns  # log(1 + rest) would round a small one away
                is_one &= abs(rest) < 0.5
                columns[step.columns[is_one]] = np.log1p(rest[is_one])
        return columns

    def slopes(self, columns: Vector, movable: Vector) -> tuple[sparse.csr_array, Vector]:
        """Each node's slopes in the columns that it reads; and each column's rounding error.

        A slope is the flatter of those at the ends of the range that the tolerance lets an operand reach.
        At the point itself, the slope of 1/(1 - x) near x = 1 would excuse any violation.
        """
        graph, finite = self.graph, np.where(np.isfinite(columns), columns, 0.0)
        moves = np.append(tolerances.FEASIBILITY * movable, np.zeros(len(graph.code)))
        errors, slopes = np.zeros(len(columns)), np.zeros(len(graph.operands))
        for rule, nodes, entries, operands, starts in self._steps:
            if rule is not _unknown:
                center, reach = operands.beyond_rounding(columns), operands.leverage(moves)
                below, above = rule(center - reach, starts)[1], rule(center + reach, starts)[1]
                slope = np.where((abs(below) < abs(above)) | np.isnan(above), below, above)
                slopes[entries] = slope = np.where(np.isfinite(slope), slope, 0.0)
                terms = operands.terms(finite)
                if rule is _RULES[op.LOG]:
                    terms = np.where(
                        (operands.constant == 1) & (terms < 1.5), operands.leverage(abs(finite)), terms
                    )
                error = operands.leverage(errors) + tolerances.ROUNDING * terms
                moves[nodes] = np.add.reduceat(abs(slope) * reach, starts)
                errors[nodes] = np.add.reduceat(abs(slope) * error, starts)
        return graph.by_node(slopes) @ graph.operands.matrix, errors
