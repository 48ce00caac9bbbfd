"""Rows that keep the integers away from a pole, such as n = 0 in log n or in 1/n.

A cone rules a pole out only in the limit, so no approximation does, and an expression that was simplified may
not rule it out at all. For a continuous variable that is harmless. For an integer it is a whole new choice.
"""

from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box
from expcc.analysis.lattices import binaries, find_lattices, on_integers
from expcc.analysis.switches import Switches
from expcc.model import Affine, Model, Rows, runs
from expcc.runtime.arrays import summing

_MOST_ROUNDS = 24  # the height of the tallest tower


def positive_heads(model: Model, box: Box) -> Affine:
    """The heads of each cone that cannot be on its face, since an entry that is 0 there is not.

    Such an entry may be the head of another cone, as in a tower for a power.
    """
    is_positive, found = np.zeros(model.width, dtype=bool), []
    kinds = [
        (cones, *box.interval(cones.body), *cones.body.sole_terms()) for cones in model.cones if len(cones)
    ]
    for _ in range(_MOST_ROUNDS):
        before, found = is_positive.sum(), []
        for cones, low, high, column, scale in kinds:
            is_plain, sense = (scale != 0) & (cones.body.constant == 0), cones.face_senses
            is_nonzero = (low > 0) | (high < 0) | (is_plain & is_positive[column])
            is_off_face = cones.sums(np.where(sense == 0, is_nonzero, (sense < 0) & (low > 0))) > 0
            found.append(cones.is_head & is_off_face[cones.owner] & (low <= 0))
            is_positive[column[found[-1] & is_plain]] = True
        if is_positive.sum() == before:
            break
    return Affine.stack(*(cones.body[chosen] for (cones, *_), chosen in zip(kinds, found, strict=True)))


def without_poles(model: Model, box: Box, positive: Affine) -> tuple[Model, int]:
    """The model with what follows for its integers from `positive > 0`, and how many rows that took."""
    if not len(positive := positive[box.interval(positive)[0] <= 0]):
        return model, 0
    lattices = find_lattices(model, box, positive).from_zero(inclusive=False)
    is_lattice = lattices.step > 0
    least = lattices[is_lattice].at(lattices.first[is_lattice])
    rows = Rows.stack(
        Rows.of(positive[is_lattice] - Affine.constants(least)),
        _covers(model, box, on_integers(model, positive[~is_lattice])),
    )
    return model.with_rows(rows) if len(rows) else model, len(rows)


def _covers(model: Model, box: Box, positive: Affine) -> Rows:
    """If an expression is not positive while some integers are at their bounds, one of those must leave it.

    They are its own integers, each where its term is least, and those that switch its other variables off.
    """
    owner, column, coefficient = runs(positive.lengths)[0], positive.matrix.indices, positive.matrix.data
    is_whole = model.integer[column]
    value = np.where((coefficient > 0) == is_whole, box.lower[column], box.upper[column])
    integer, way, end = column.copy(), np.sign(coefficient) * is_whole, np.where(is_whole, value, 0.0)

    # A count that holds a variable at 0 while it is 0 itself does so just as a binary would.
    is_count = model.integer & (box.lower == 0)
    as_binaries = replace(
        model, lower=np.where(is_count, 0.0, model.lower), upper=np.where(is_count, 1.0, model.upper)
    )
    if len(terms := np.flatnonzero(~is_whole)):
        which, literals, fixed = Switches.of(as_binaries, box).fixing(Affine.variables(column[terms]))
        is_valid = (literals % 2 == 0) | binaries(replace(model, lower=box.lower, upper=box.upper))[
            literals // 2
        ]
        terms, literals = terms[which[is_valid]], literals[is_valid]
        value[terms], integer[terms], end[terms] = fixed[is_valid], literals // 2, literals % 2
        way[terms] = 1 - 2 * end[terms]

    with np.errstate(invalid="ignore"):
        largest, size = (
            positive.reduced(np.add, v, 0.0) for v in (coefficient * value, abs(coefficient * value))
        )
        is_pole = np.isfinite(size) & (largest + positive.constant <= tolerances.ROUNDING * size)
    moves = (Affine.variables(integer) - Affine.constants(np.where(np.isfinite(end), end, 0.0))) * way
    moved = moves.combined(summing(owner, len(positive)))
    return Rows.of(moved - Affine.constants(np.ones(len(moved))))[is_pole & (moved.lengths > 0)]
