"""Model to LP, in the dialect that Gurobi, CPLEX, SCIP, HiGHS and MOSEK all read alike."""

from typing import IO, cast

import numpy as np
import polars as pl

from expcc.formats.text import Pick, comments, constant_as_cost, emit, legend_of, numbered, variable_names
from expcc.model import Indices, Model, Vector

_LINE, _BESIDE_NAME = 200, 28  # bytes for terms, which keeps lines under 255; and of a term without its name


def write_lp(model: Model, stream: IO[bytes]) -> None:
    if model.offset or not model.width:  # Gurobi would read a bare constant as a name
        model = constant_as_cost(model)
    names = variable_names(model, "lp")
    stream.write(comments(model.header, "\\") + legend_of(model, "lp", "\\"))
    stream.write(b"Maximize\n" if model.maximize else b"Minimize\n")
    # Readers number variables as they meet them, so the objective lists all of the user's.
    is_listed = (model.cost != 0) | (np.arange(model.width) < max(model.original, 1))
    listed = np.flatnonzero(is_listed)
    label, nothing = pl.Series([" obj:"]), pl.Series([""])
    _sums(stream, label, np.array([len(listed)]), model.cost[listed], Pick(names, listed), nothing)

    stream.write(b"Subject To\n")
    _rows(model, stream, names)
    _cones(model, stream, names)
    if not len(model.rows) + len(model.soc):  # GLPK refuses a file without rows
        stream.write(f" r0: + 0 {names[0]} >= 0\n".encode())
    stream.write(b"Bounds\n")
    _bounds(model, stream, names)
    if model.has_integers:
        stream.write(b"Generals\n")
        emit(stream, "", Pick(names, np.flatnonzero(model.integer)))
    stream.write(b"End\n")


def _sums(
    stream: IO[bytes], labels: pl.Series, lengths: Indices, values: Vector, terms: Pick, endings: pl.Series
) -> None:
    """Write `label + 2 x - 3 y ending` for consecutive, nonempty runs of terms."""
    count, ends = len(lengths), np.cumsum(lengths)
    starts = ends - lengths
    lead = (values < 0).astype(np.uint32)
    lead[starts] += 2 + 2 * np.arange(count, dtype=np.uint32)
    signed = pl.concat([labels + " +", labels + " -"]).gather(np.arange(2 * count).reshape(2, -1).T.ravel())
    leads = pl.concat([pl.Series(["+", "-"]), signed], rechunk=True)

    place = np.arange(1, len(values) + 1, dtype=np.uint32) - np.repeat(starts.astype(np.uint32), lengths)
    widest = _BESIDE_NAME + cast(int, pl.Series(terms.words).str.len_bytes().max())
    tail = (place % max(1, min(4, _LINE // widest)) == 0).astype(np.uint32)
    tail[ends - 1] = 2 + np.arange(count)
    tails = pl.concat([pl.Series(["", "\n   "]), endings + "\n"], rechunk=True)
    emit(stream, Pick(leads, lead), abs(values), terms, Pick(tails, tail), end="")


def _rows(model: Model, stream: IO[bytes], names: pl.Series) -> None:
    rows, matrix = model.rows, model.rows.body.matrix
    if not len(rows):
        return
    values, columns = matrix.data, matrix.indices
    if len(empty := matrix.indptr[:-1][rows.body.lengths == 0]):  # such a row survives as `0 x0`
        values, columns = np.insert(values, empty, 0.0), np.insert(columns, empty, 0)
    endings = pl.Series(["<= ", "= ", ">= "]).gather(rows.sense + 1) + pl.Series(rows.rhs).cast(pl.String)
    labels = numbered(" r", len(rows)) + ":"
    _sums(stream, labels, np.maximum(rows.body.lengths, 1), values, Pick(names, columns), endings)


def _cones(model: Model, stream: IO[bytes], names: pl.Series) -> None:
    if not (count := len(model.soc)):
        return
    cone, left, right, value = model.soc.quadratic_products()
    products = pl.select(
        pl.when(pl.Series(left == right))
        .then(names.gather(left) + " ^2")
        .otherwise(names.gather(left) + " * " + names.gather(right))
    ).to_series()
    labels, endings = numbered(" q", count) + ": [", pl.repeat("] <= 0", count, eager=True)
    _sums(stream, labels, np.bincount(cone), value, Pick(products, np.arange(len(cone))), endings)


def _bounds(model: Model, stream: IO[bytes], names: pl.Series) -> None:
    """Every variable is listed, so that one which appears nowhere else still exists."""
    lower, upper = model.lower, model.upper
    no_lower, no_upper = lower == -np.inf, upper == np.inf

    def chosen(mask: np.ndarray) -> Pick:
        return Pick(names, np.flatnonzero(mask))

    emit(stream, "", chosen(no_lower & no_upper), "free")
    emit(stream, "", chosen(from_below := ~no_lower & no_upper), ">=", lower[from_below])
    emit(stream, "", lower[~no_upper], "<=", chosen(~no_upper), "<=", upper[~no_upper])
