"""Model to MPS, in a dialect that each solver of `solver_commands.py` reads rightly or refuses.

Fields stand in the fixed format's columns while names are short, so that readers which guess
between fixed and free format cannot guess wrong.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import IO

import numpy as np
from pyarrow.compute import ascii_rpad
from scipy import sparse

from expcc.formats.bulk import Pick, Words, chained, emit, first_of_each, joined, numbered, taken, words
from expcc.formats.comments import head_comment
from expcc.formats.names import row_names, variable_names
from expcc.model import Model

_FIELD, _INDENT = 10, "    "
_MARKER = "    MARKER    'MARKER'                 '{}'\n"


def write_mps(model: Model, stream: IO[bytes]) -> None:
    if model.maximize:  # a free helper in no row, whose bounds are there to stop CBC
        model, _ = model.with_helpers(np.array([-np.inf]))
    # The transpose is the one long step that cannot be cut into parts, so the names are made meanwhile.
    with ThreadPoolExecutor(1) as aside:
        matrix = aside.submit(_by_columns, model)
        columns = ascii_rpad(variable_names(model, "mps"), _FIELD)
        row_words, row_lines = row_names(model, "mps", " ", "\n")
        rows = ascii_rpad(chained(words(["obj "]), row_words), _FIELD)
    cones = numbered("q", len(model.soc), "\n")
    # CPLEX ignores the sense unless it has a line of its own.
    sense = b"OBJSENSE\n    MAX\n" if model.maximize else b""
    stream.write(head_comment(model.header, model, "mps", "*"))
    stream.write(b"NAME          expcc\n" + sense + b"ROWS\n N  obj\n")
    emit(stream, Pick(words([" L  ", " E  ", " G  "]), model.rows.sense + 1), row_lines)
    emit(stream, " L ", cones)
    stream.write(b"COLUMNS\n")
    _columns(model, stream, matrix.result(), columns, rows)
    stream.write(b"RHS\n")
    rhs = np.concatenate([[-model.offset], model.rows.rhs])
    emit(stream, "    rhs      ", Pick(rows, np.flatnonzero(rhs)), rhs[rhs != 0])
    stream.write(b"BOUNDS\n")
    _bounds(model, stream, columns)
    _cones(model, stream, columns, cones)
    stream.write(b"ENDATA\n")


def _by_columns(model: Model) -> sparse.csc_array:
    """The matrix of the COLUMNS section: the costs as its first row, then the model's rows."""
    body = model.rows.body.wide(model.width)
    # A variable in no row needs an entry to exist at all, so it gets its cost, even if 0.
    listed = np.flatnonzero((model.cost != 0) | (np.bincount(body.indices, minlength=model.width) == 0))
    parts = (model.cost[listed], listed.astype(np.int32), np.array([0, len(listed)], dtype=np.int32))
    return sparse.vstack([sparse.csr_array(parts, shape=(1, model.width)), body], format="csr").tocsc()


def _columns(model: Model, stream: IO[bytes], matrix: sparse.csc_array, columns: Words, rows: Words) -> None:
    # Where the kind of variable changes, the first entry's word starts with a marker line.
    switches = np.flatnonzero(np.diff(model.integer, prepend=False))
    markers = taken(words([_MARKER.format("INTEND"), _MARKER.format("INTORG")]), model.integer[switches] * 1)
    leads = chained(joined(_INDENT, columns), joined(markers, _INDENT, taken(columns, switches)))
    lead = np.repeat(np.arange(model.width, dtype=np.uint32), np.diff(matrix.indptr))
    lead[matrix.indptr[switches]] = model.width + np.arange(len(switches))
    emit(stream, Pick(leads, lead), Pick(rows, matrix.indices), matrix.data)
    if model.integer[-1:].any():
        stream.write(_MARKER.format("INTEND").encode())


def _bounds(model: Model, stream: IO[bytes], columns: Words) -> None:
    """Integers get both bounds, or they are read as binary; so do negative upper bounds."""
    lower, upper = model.lower, model.upper
    fixed, no_lower, no_upper = lower == upper, lower == -np.inf, upper == np.inf
    free = no_lower & no_upper
    if model.maximize:
        free[-1] = False
        stream.write(b"* CBC would minimise this file. It stops at a variable that has PL before MI.\n")
        emit(stream, " PL bnd      ", columns[-1:], "")
    for kind, chosen, values in (
        ("FR", free, None),
        ("FX", fixed, lower),
        ("MI", no_lower & ~free, None),
        ("LO", ~no_lower & ~fixed & ((lower != 0) | model.integer | (upper < 0)), lower),
        ("UP", ~no_upper & ~fixed, upper),
        ("PL", no_upper & ~free & model.integer, None),
    ):
        value = "" if values is None else values[chosen]
        emit(stream, f" {kind} bnd      ", Pick(columns, np.flatnonzero(chosen)), value)


def _cones(model: Model, stream: IO[bytes], columns: Words, cones: Words) -> None:
    """QCMATRIX has no factor 1/2, and holds a cross term as two halves."""
    if not len(cones):
        return
    cone, left, right, value = model.soc.quadratic_terms()
    leads = chained(words([_INDENT]), joined("QCMATRIX      ", cones, _INDENT))
    lead = Pick(leads, np.where(first_of_each(cone), cone + 1, 0))
    emit(stream, lead, Pick(columns, left), Pick(columns, right), value)
