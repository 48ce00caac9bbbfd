"""CBF's matrix variables and matrix inequalities, to the columns and rows of a model and back.

The lower triangles of PSDVAR are variables after those of VAR, and those of PSDCON are rows after those of
CON. In <F, X>, an entry off the diagonal counts twice.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from expcc.cones.semidefinite import order_of, oversize, place_in_triangle, triangle
from expcc.errors import LimitError
from expcc.formats.cbf.tables import Table
from expcc.model import Affine, Indices, Mask, Model, Semidefinite, Vector, runs
from expcc.runtime.arrays import marked

_VARIABLE, _INEQUALITY = "PSDVAR", "PSDCON"
_FIELDS = {
    "OBJFCOORD": (_VARIABLE, "i", "j", "value"),
    "FCOORD": ("row", _VARIABLE, "i", "j", "value"),
    "HCOORD": (_INEQUALITY, "variable", "i", "j", "value"),
    "DCOORD": (_INEQUALITY, "i", "j", "value"),
}
ITEMS = (_VARIABLE, _INEQUALITY, *_FIELDS)


@dataclass(frozen=True)
class WithMatrices:
    """The costs and the rows with the matrices' entries added, and the orders of the matrices."""

    cost: Vector
    body: Affine
    variables: Indices
    inequalities: Indices

    def named(self, model: Model) -> Model:
        """With names such as X0[1,0] for the added variables, and PSDCON 0[1,0] for the added rows."""
        if len(own := _entry_names("X", self.variables)):
            scalars = np.char.add("x", np.arange(model.width - len(own)).astype(str))
            model = replace(model, names=np.append(scalars, own).astype(object))
        if len(own := _entry_names(f"{_INEQUALITY} ", self.inequalities)):
            model = replace(model, row_names=[""] * (len(self.body) - len(own)) + own.tolist())
        return model


def _entry_names(prefix: str, orders: Indices) -> NDArray[np.str_]:
    matrix, place = runs(triangle(orders))
    row = order_of(place)
    names = np.char.add(prefix, matrix.astype(str))
    for part in ("[", row.astype(str), ",", (place - triangle(row)).astype(str), "]"):
        names = np.char.add(names, part)
    return names


def read_matrices(tables: dict[str, Table], cost: Vector, body: Affine, max_size: int) -> WithMatrices:
    """`cost` and `body` are those of the scalar variables and rows."""
    orders = {_VARIABLE: _orders(tables[_VARIABLE], np.zeros(0, dtype=int), max_size)}
    orders[_INEQUALITY] = _orders(tables[_INEQUALITY], orders[_VARIABLE], max_size)
    sizes = {"row": len(body), "variable": len(cost)} | {kind: len(each) for kind, each in orders.items()}
    objective, f, h, d = (_entries(tables[keyword], _FIELDS[keyword], sizes, orders) for keyword in _FIELDS)
    if any(map(len, orders.values())):
        width = len(cost) + f.shape[1]
        body = Affine.stack(
            Affine(sparse.hstack([body.wide(len(cost)), f], format="csr"), body.constant),
            Affine(Affine(h.T.tocsr(), np.zeros(h.shape[1])).wide(width), d.toarray()[0]),
        )
        cost = np.append(cost, objective.toarray())
    return WithMatrices(cost, body, *orders.values())


def _orders(table: Table, before: Indices, max_size: int) -> Indices:
    orders = table.read(("order",), int(table.item.header[0]))["order"]
    table.refuse(orders < 1, "expected the order of a matrix, which is at least 1")
    if past := oversize(np.append(before, orders), max_size):
        raise LimitError(*table.error(past[0] - len(before), past[1]).args)
    return orders


def _entries(
    table: Table, fields: tuple[str, ...], sizes: dict[str, int], orders: dict[str, Indices]
) -> sparse.csr_array:
    """A column for each entry of the matrices, and a row for each value of the other index, if any."""
    where, values = table.coordinates(fields, sizes)
    index = {field: column.astype(np.int64) for field, column in zip(fields, where, strict=False)}
    i, j, kind = index.pop("i"), index.pop("j"), _VARIABLE if _VARIABLE in index else _INEQUALITY
    matrix, lengths = index.pop(kind), triangle(orders[kind])
    if (is_outside := (np.minimum(i, j) < 0) | (np.maximum(i, j) >= orders[kind][matrix])).any():
        last = orders[kind][matrix[is_outside.argmax()]] - 1
        table.refuse(is_outside, f"index out of range: expected i and j from 0 to {last} in this matrix")
    place = (np.cumsum(lengths) - lengths)[matrix] + place_in_triangle(i, j)
    other, count = next(((column, sizes[field]) for field, column in index.items()), (0 * place, 1))
    table.refuse_repeats(other * lengths.sum() + place, ", and (j, i) is (i, j)")
    with np.errstate(over="ignore"):
        values = values * np.where((i != j) & (kind == _VARIABLE), 2.0, 1.0)
    table.refuse(np.isinf(values), "expected a number whose double is finite, since it counts twice")
    return sparse.csr_array((values, (other, place)), shape=(count, lengths.sum()))


class Layout:
    """Which of a model's matrices a file has as variables, and which of its columns as scalars.

    They are variables if all that were stated so still are, and no inequality has their entries.
    """

    def __init__(self, model: Model) -> None:
        psd, is_own = model.psd, model.psd.is_variable[model.psd.owner]
        (columns, scale), shift = psd.body[is_own].sole_terms(), psd.body.constant[is_own]
        is_entry = marked(columns, model.width)
        are_variables = (scale == 1).all() and not shift.any() and (np.diff(columns) == 1).all()
        are_variables &= not (model.integer[columns].any() or psd.body[~is_own].has(is_entry).any())
        self.variables = psd.select(psd.is_variable & are_variables)
        self.inequalities = psd.select(~(psd.is_variable & are_variables))
        self.is_scalar: Mask = ~(is_entry & are_variables)

    def scalar_part(self, body: Affine) -> Affine:
        if not len(self.variables):
            return body
        return Affine(body.wide(len(self.is_scalar))[:, np.flatnonzero(self.is_scalar)], body.constant)

    def items(self, cost: Vector, parts: list[Affine]) -> Iterator[tuple[str, list[Indices | Vector]]]:
        """The coordinate lists of the matrices that have entries. `parts` are the rows of CON."""
        if len(variables := self.variables):
            columns, shares = np.flatnonzero(~self.is_scalar), np.where(variables.is_head, 1.0, 0.5)
            costed = np.flatnonzero(cost[columns])
            yield "OBJFCOORD", [*_indices(variables, costed), (cost[columns] * shares)[costed]]
            f = Affine.stack(*parts).wide(len(cost))[:, columns].tocoo()
            yield "FCOORD", [f.row, *_indices(variables, f.col), f.data * shares[f.col]]
        if len(inequalities := self.inequalities):
            body = self.scalar_part(inequalities.body)
            h, shifted = body.matrix.tocoo(), np.flatnonzero(body.constant)
            matrix, i, j = _indices(inequalities, h.row)
            yield "HCOORD", [matrix, h.col, i, j, h.data]
            yield "DCOORD", [*_indices(inequalities, shifted), body.constant[shifted]]


def _indices(matrices: Semidefinite, entries: Indices) -> list[Indices]:
    return [part[entries] for part in (matrices.owner, *matrices.coordinates)]
