"""Model to LP, in a dialect that each solver of `solver_commands.py` reads rightly or refuses."""

from typing import IO

import numpy as np
from pyarrow import compute

from expcc.formats.bulk import Pick, Signed, Words, chained, emit, joined, numbered, numbers, taken, words
from expcc.formats.comments import head_comment
from expcc.formats.names import row_names, variable_names
from expcc.model import Indices, Model, Vector, runs

_LINE, _NUMBER = 200, 25  # bytes for a line's terms, which keeps it under 255; and for the longest number
_MOST_TERMS = 4  # on a line


def write_lp(model: Model, stream: IO[bytes]) -> None:
    if model.offset or not model.width:  # Gurobi would read a bare constant as a name
        model = model.with_offset_as_cost()
    names = variable_names(model, "lp")
    stream.write(head_comment(model.header, model, "lp", "\\"))
    stream.write(b"Maximize\n" if model.maximize else b"Minimize\n")
    # Readers number variables as they meet them, so the objective lists all of the user's.
    is_listed = (model.cost != 0) | (np.arange(model.width) < max(model.original, 1))
    listed = np.flatnonzero(is_listed)
    _sums(stream, words([" obj: "]), np.array([len(listed)]), model.cost[listed], Pick(names, listed), "\n")

    stream.write(b"Subject To\n")
    _rows(model, stream, names)
    _cones(model, stream, names)
    if not len(model.rows) + len(model.soc):  # GLPK refuses a file without rows
        emit(stream, " r0: +0", names[:1], ">= 0")
    stream.write(b"Bounds\n")
    _bounds(model, stream, names)
    if model.has_integers:
        stream.write(b"Generals\n")
        emit(stream, "", Pick(names, np.flatnonzero(model.integer)), "")
    stream.write(b"End\n")


def _sums(
    stream: IO[bytes], labels: Words, lengths: Indices, values: Vector, terms: Pick, endings: Words | str
) -> None:
    """Write `label +2 x -3 y ending` for consecutive, nonempty runs of terms.

    All that stands between two numbers is one word: a name, a name with a line break, or a run's last name
    with the ending and the next label.
    """
    names, ends = terms.words, np.cumsum(lengths)
    closings = joined(taken(names, terms.at[ends - 1]), endings, chained(labels[1:], words([""])))
    widest = compute.max(compute.binary_length(names)).as_py()
    per_line = max(1, min(_MOST_TERMS, _LINE // (_NUMBER + widest)))
    run, line = runs((lengths - 1) // per_line)
    at = terms.at.astype(np.uint32)
    at[(ends - lengths)[run] + per_line * (line + 1) - 1] += len(names)
    at[ends - 1] = 2 * len(names) + np.arange(len(ends))
    stream.write(labels[0].as_py().encode())
    emit(stream, Signed(values), Pick(chained(names, joined(names, "\n    "), closings), at))


def _rows(model: Model, stream: IO[bytes], names: Words) -> None:
    rows, matrix = model.rows, model.rows.body.matrix
    if not len(rows):
        return
    values, columns = matrix.data, matrix.indices
    if len(empty := matrix.indptr[:-1][rows.body.lengths == 0]):  # such a row survives as `0 x0`
        values, columns = np.insert(values, empty, 0.0), np.insert(columns, empty, 0)
    endings = joined(taken(words(["<= ", "= ", ">= "]), rows.sense + 1), numbers(rows.rhs, "\n"))
    labels = joined(" ", *row_names(model, "lp", ":"), " ")
    _sums(stream, labels, np.maximum(rows.body.lengths, 1), values, Pick(names, columns), endings)


def _cones(model: Model, stream: IO[bytes], names: Words) -> None:
    """A square is `x * x`, which CBC refuses. It would take `x ^2` for a sum of two variables."""
    if not (count := len(model.soc)):
        return
    cone, left, right, value = model.soc.quadratic_products()
    products = joined(taken(names, left), "* ", taken(names, right))
    labels = joined(numbered(" q", count, ":"), " [ ")
    _sums(stream, labels, np.bincount(cone), value, Pick(products, np.arange(len(cone))), "] <= 0\n")


def _bounds(model: Model, stream: IO[bytes], names: Words) -> None:
    """Every variable is listed, so that one which appears nowhere else still exists."""
    lower, upper = model.lower, model.upper
    no_lower, no_upper = lower == -np.inf, upper == np.inf

    def chosen(mask: np.ndarray) -> Pick:
        return Pick(names, np.flatnonzero(mask))

    emit(stream, "", chosen(no_lower & no_upper), "free")
    emit(stream, "", chosen(from_below := ~no_lower & no_upper), ">=", lower[from_below])
    emit(stream, " -inf <=", chosen(from_above := no_lower & ~no_upper), "<=", upper[from_above])
    emit(stream, "", lower[both := ~no_lower & ~no_upper], "<=", chosen(both), "<=", upper[both])
