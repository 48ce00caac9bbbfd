"""Model to CBF. Bounds become rows, since CBF has none."""

from dataclasses import replace
from typing import IO

import numpy as np

from expcc.formats.bulk import Pick, emit, first_of_each, words
from expcc.formats.cbf.matrices import Layout
from expcc.formats.comments import head_comment
from expcc.model import Indices, Model, Vector
from expcc.model.conic import CONE_NAMES, EXP, QR, ZERO, Q

_CONES = words([f"{name} " for name in CONE_NAMES])


def write_cbf(model: Model, stream: IO[bytes]) -> None:
    linear, power = [model.rows, model.bounds_as_rows()], model.power
    sense = np.concatenate([rows.sense for rows in linear])
    starts = np.flatnonzero(first_of_each(sense + ZERO))
    kinds = [sense[starts] + ZERO, np.where(model.soc.rotated, QR, Q), np.full(model.exp_count, EXP)]
    sizes = [np.diff(starts, append=len(sense)), model.soc.sizes, np.full(model.exp_count, 3)]
    parts = [*(rows.body for rows in linear), model.soc.body, model.exp, model.power.body]
    constant, layout = np.concatenate([part.constant for part in parts]), Layout(model)
    of_matrices, parts = list(layout.items(model.cost, parts)), [layout.scalar_part(part) for part in parts]
    cost, integer = model.cost[layout.is_scalar], model.integer[layout.is_scalar]

    def item(keyword: str, *header: object) -> None:
        stream.write(f"\n{keyword}\n{' '.join(map(str, header))}\n".encode())

    def table(keyword: str, *columns: Indices | Vector) -> None:
        if len(columns[0]):
            item(keyword, len(columns[0]))
            emit(stream, *columns)

    version = 3 if len(power) else 2 if model.exp_count else 1  # the lowest that has these cones
    named = replace(model, names=None) if len(layout.variables) else model  # their names are CBF's own
    stream.write(head_comment(model.header, named, None, "#") + b"VER\n%d\n" % version)
    if len(power):  # each cone has its own group of weights
        heads = power.sums(power.is_head).astype(int)
        item("POWCONES", len(power), heads.sum())
        counts = np.repeat(heads, heads).astype(str)
        leads = np.where(first_of_each(power.owner[power.is_head]), np.char.add(counts, "\n"), "")
        lines = np.char.add(leads, power.weights[power.is_head].astype(str))
        stream.write("\n".join([*lines.tolist(), ""]).encode())
    item("OBJSENSE", "MAX" if model.maximize else "MIN")
    table("PSDVAR", layout.variables.orders)
    item("VAR", f"{len(cost)} 1\nF {len(cost)}" if len(cost) else "0 0")
    table("INT", np.flatnonzero(integer))
    table("PSDCON", layout.inequalities.orders)
    if len(constant):
        item("CON", len(constant), sum(map(len, sizes)) + len(power))
        emit(stream, Pick(_CONES, np.concatenate(kinds)), np.concatenate(sizes))
        stream.writelines(b"@%d:POW %d\n" % cone for cone in enumerate(power.sizes.tolist()))
    table("OBJACOORD", costed := np.flatnonzero(cost), cost[costed])
    if model.offset:
        item("OBJBCOORD", float(model.offset))
    if nonzeros := sum(part.matrix.nnz for part in parts):
        item("ACOORD", nonzeros)
        first = 0
        for part in parts:
            rows = np.repeat(np.arange(first, first + len(part), dtype=np.uint32), part.lengths)
            emit(stream, rows, part.matrix.indices, part.matrix.data)
            first += len(part)
    table("BCOORD", shifted := np.flatnonzero(constant), constant[shifted])
    for keyword, columns in of_matrices:
        table(keyword, *columns)
