"""Rows for the places where integers can hold a cone's head at 0: at a pole, or on its face.

A cone rules out a pole, such as n = 0 in log n or in 1/n, only in the limit. So no approximation does, and an
expression that was simplified may not rule it out at all. For a continuous variable that is harmless. For an
integer it is a whole new choice. The same goes for the face: in t^2 <= n, a solver's tolerance of 1e-6 lets t
be 1e-3 at n = 0.

Both are mended with a head's *gate*: an expression of integers that is never negative, and is at least 1
wherever the head is positive.
"""

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box, around_cycles, propagate
from expcc.analysis.lattices import MOST_ENUMERATED, enumerated, find_lattices, is_integral, on_integers
from expcc.analysis.switches import NO_LITERAL, Switches
from expcc.cones.power import TALLEST_TOWER
from expcc.model import Affine, Indices, Mask, Model, Rows, runs
from expcc.runtime.arrays import marked, summing


def without_poles(model: Model, box: Box, positive: Affine) -> tuple[Model, int]:
    """The model with what follows for its integers from `positive > 0`, and how many rows that took."""
    _, gates = _gates(model, box, positive)
    rows = Rows.of(Affine.stack(gates - 1.0, _off_zero(model, box, positive)))
    return model.with_rows(rows), len(rows)


def _off_zero(model: Model, box: Box, positive: Affine) -> Affine:
    """Rows that lift expressions on no lattice from 0 to their next value.

    A gate misses such a 0, where it lies above the expression's least value.
    """
    if len(positive := positive[box.outer_interval(positive)[0] < 0]):
        is_whole = is_integral(model, on_integers(model, positive))
        positive = positive[is_whole & (find_lattices(model, box, positive).step == 0)]
    if not 0 < len(positive) <= MOST_ENUMERATED:
        return Affine.stack()
    (owner, values), least = enumerated(model, box, positive), positive.terms(np.ones(model.width))
    np.minimum.at(least, owner[values > 0], values[values > 0])
    return (positive - least)[np.bincount(owner, values == 0, len(positive)) > 0]


def with_face_rows(model: Model) -> tuple[Model, int]:
    """The model with a row |e| <= (its largest size) x gate for each entry e that is 0 where a head is.

    Such an entry may be the head of another cone, which then has the same gate. The rows are counted.
    """
    if not model.has_integers or not (kinds := model.pieces):
        return model, 0
    body, box = Affine.stack(*(cones.body for cones in kinds)), propagate(model)
    firsts = np.cumsum([0, *map(len, kinds)])
    owner = np.concatenate([cones.owner + first for cones, first in zip(kinds, firsts, strict=False)])
    is_head = np.concatenate([cones.is_epigraph for cones in kinds])
    is_held = np.concatenate([cones.face_senses == 0 for cones in kinds])
    which, gates = _gates(model, box, body[is_head])
    if not len(which) or (box := propagate(model, through_cones=True)).is_empty:
        return model, 0
    # Which gates each cone has: those of its heads, and those of the cones that hold one of its heads at 0.
    column, scale = body.sole_terms()
    plain = Affine.variables(column).wide(model.width) * ((scale != 0) & (body.constant == 0))[:, None]
    heads, held = (summing(owner, firsts[-1], 1.0 * mask) @ plain for mask in (is_head, is_held))
    has_gate = own = summing(owner[is_head][which], firsts[-1])
    for _ in range(TALLEST_TOWER):
        before, has_gate = has_gate.nnz, ((own + heads @ (held.T @ has_gate)) > 0).astype(float)
        if has_gate.nnz == before:
            break
    chosen = np.flatnonzero(is_held & (body.lengths > 0))
    place, gate = has_gate[owner[chosen]].nonzero()
    entries, gates = body[chosen[place]], gates[gate]
    box = around_cycles(model, box, marked(entries.matrix.indices, model.width))
    low, high = box.outer_interval(entries)
    parts = []
    for sign, end in ((1.0, high), (-1.0, -low)):
        is_needed = (end > 0) & (end < np.inf)
        parts.append(gates[is_needed] * end[is_needed] - entries[is_needed] * sign)
    rows = Rows.of(Affine.stack(*parts))
    return model.with_rows(rows), len(rows)


def with_held_faces(model: Model) -> tuple[Model, Box]:
    """The model with the rows of each face on which the bounds hold a cone, and that model's box.

    In a tower, one cone on its face puts the next on its own.
    """
    box = propagate(model)
    kinds = [(cones, np.zeros(len(cones), dtype=bool)) for cones in model.pieces]
    for _ in range(TALLEST_TOWER):
        parts = []
        for cones, is_done in kinds:
            is_held = cones.is_head.copy()
            is_held[cones.is_head] = box.interval(cones.body[cones.is_head])[1] <= 0
            is_new = cones.any(is_held) & ~is_done
            is_done |= is_new
            chosen = is_new[cones.owner] & (cones.face_senses <= 0) & (cones.body.lengths > 0)
            parts.append(cones.face_rows[chosen])
        if box.is_empty or not len(rows := Rows.stack(*parts)):
            break
        box = propagate(model := model.with_rows(rows))
    return model, box


def _gates(model: Model, box: Box, heads: Affine) -> tuple[Indices, Affine]:
    """Those of the heads that the integers can hold at 0 or below, and the gate of each."""
    if not len(which := np.flatnonzero((box.outer_interval(heads)[0] <= 0) & (heads.lengths > 0))):
        return which, Affine.stack()
    heads = heads[which]
    lattices = find_lattices(model, box, heads).from_zero(inclusive=False)
    is_lattice = lattices.step > 0
    least = lattices[is_lattice].at(lattices.first[is_lattice])
    is_covered, covers = _covers(model, box, on_integers(model, heads[~is_lattice]))
    gates = Affine.stack(heads[is_lattice] * (1 / least), covers)
    return np.append(which[is_lattice], which[~is_lattice][is_covered]), gates


def _covers(model: Model, box: Box, heads: Affine) -> tuple[Mask, Affine]:
    """The heads that are not positive while some integers are at their bounds; and those distances.

    They are its own integers, each where its term is least, and those that switch its other variables off.
    """
    owner, column, coefficient = runs(heads.lengths)[0], heads.matrix.indices, heads.matrix.data
    is_whole = model.integer[column]
    value = box.corner(heads, is_greatest=~is_whole)
    integer, way, end = column.copy(), np.sign(coefficient) * is_whole, np.where(is_whole, value, 0.0)

    if len(terms := np.flatnonzero(~is_whole)):
        # A count that holds a variable at 0 while it is 0 itself does so just as a binary would.
        as_binaries = model.with_bounds(model.integer & (box.lower == 0), 0.0, 1.0)
        literals, fixed = Switches.of(as_binaries, box).fixing(Affine.variables(column[terms]))
        is_valid = (literals != NO_LITERAL) & ((literals % 2 == 0) | (box.upper[literals // 2] == 1))
        terms, literals = terms[is_valid], literals[is_valid]
        value[terms], integer[terms], end[terms] = fixed[is_valid], literals // 2, literals % 2
        way[terms] = 1 - 2 * end[terms]

    with np.errstate(invalid="ignore"):
        largest, size = heads.sums(coefficient * value), heads.sums(abs(coefficient * value))
        is_covered = np.isfinite(size) & (largest + heads.constant <= tolerances.ROUNDING * size)
    moves = (Affine.variables(integer) - np.where(np.isfinite(end), end, 0.0)) * way
    moved = moves.combined(summing(owner, len(heads)))
    is_covered &= moved.lengths > 0
    return is_covered, moved[is_covered]
