"""Model to CBF. Bounds become rows, since CBF has none."""

from typing import IO

import numpy as np

from expcc.formats.bulk import Pick, emit, first_of_each, words
from expcc.formats.comments import head_comment
from expcc.model import Model
from expcc.model.conic import CONE_NAMES, EXP, QR, ZERO, Q

_CONES = words([f"{name} " for name in CONE_NAMES])


def write_cbf(model: Model, stream: IO[bytes]) -> None:
    linear, power = [model.rows, model.bounds_as_rows()], model.power
    sense = np.concatenate([rows.sense for rows in linear])
    starts = np.flatnonzero(first_of_each(sense + ZERO))
    kinds = [sense[starts] + ZERO, np.where(model.soc.rotated, QR, Q), np.full(model.exp_count, EXP)]
    sizes = [np.diff(starts, append=len(sense)), model.soc.sizes, np.full(model.exp_count, 3)]
    parts = [*(rows.body for rows in linear), model.soc.body, model.exp, model.power.body]
    constant = np.concatenate([part.constant for part in parts])

    def item(keyword: str, *header: object) -> None:
        stream.write(f"\n{keyword}\n{' '.join(map(str, header))}\n".encode())

    version = 3 if len(power) else 2 if model.exp_count else 1  # the lowest that has these cones
    stream.write(head_comment(model.header, model, None, "#") + b"VER\n%d\n" % version)
    if len(power):  # each cone has its own group of weights
        heads = power.sums(power.is_head).astype(int)
        item("POWCONES", len(power), heads.sum())
        counts = np.repeat(heads, heads).astype(str)
        leads = np.where(first_of_each(power.owner[power.is_head]), np.char.add(counts, "\n"), "")
        lines = np.char.add(leads, power.weights[power.is_head].astype(str))
        stream.write("\n".join([*lines.tolist(), ""]).encode())
    item("OBJSENSE", "MAX" if model.maximize else "MIN")
    item("VAR", f"{model.width} 1\nF {model.width}" if model.width else "0 0")
    if len(integers := np.flatnonzero(model.integer)):
        item("INT", len(integers))
        emit(stream, integers)
    if len(constant):
        item("CON", len(constant), sum(map(len, sizes)) + len(power))
        emit(stream, Pick(_CONES, np.concatenate(kinds)), np.concatenate(sizes))
        stream.writelines(b"@%d:POW %d\n" % cone for cone in enumerate(power.sizes.tolist()))
    if len(costed := np.flatnonzero(model.cost)):
        item("OBJACOORD", len(costed))
        emit(stream, costed, model.cost[costed])
    if model.offset:
        item("OBJBCOORD", float(model.offset))
    if nonzeros := sum(part.matrix.nnz for part in parts):
        item("ACOORD", nonzeros)
        first = 0
        for part in parts:
            rows = np.repeat(np.arange(first, first + len(part), dtype=np.uint32), part.lengths)
            emit(stream, rows, part.matrix.indices, part.matrix.data)
            first += len(part)
    if len(shifted := np.flatnonzero(constant)):
        item("BCOORD", len(shifted))
        emit(stream, shifted, constant[shifted])
