"""Remove what leaves a model without interior: fixed variables, and cones held on their boundary."""

from dataclasses import dataclass, replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box, propagate
from expcc.model import EQUAL, Affine, Mask, Model, Rows, Vector
from expcc.model.verify import exp_violations, row_violations, soc_violations
from expcc.rewrites.bounds import rows_to_bounds

_MOST_ROUNDS = 8


@dataclass(frozen=True)
class Reduced:
    """A smaller continuous model, and the way back."""

    model: Model
    values: Vector  # of the fixed variables, in a full-length vector
    free: Mask
    exp_kept: Mask
    soc_kept: Mask

    def point(self, reduced: Vector) -> Vector:
        point = self.values.copy()
        point[self.free] = reduced
        return point


def presolve(model: Model) -> Reduced | None:
    """The model's continuous relaxation, reduced; None if the rows alone rule out every point."""
    exp_kept, soc_kept = np.ones(model.exp_count, dtype=bool), np.ones(len(model.soc), dtype=bool)
    for _ in range(_MOST_ROUNDS):
        box = propagate(model)
        if box.is_empty:
            return None
        fixed = _is_fixed(box)
        values = np.where(fixed, np.clip(np.clip(0.0, box.lower, box.upper), model.lower, model.upper), 0.0)
        model = replace(
            model, lower=np.where(fixed, values, model.lower), upper=np.where(fixed, values, model.upper)
        )
        rows, flat_exp, flat_soc = _flat_cones(model, box, exp_kept, soc_kept)
        if not flat_exp.any() and not flat_soc.any():
            break
        model, exp_kept, soc_kept = model.with_rows(rows), exp_kept & ~flat_exp, soc_kept & ~flat_soc

    def reduce(body: Affine) -> Affine:
        return Affine(body.wide(model.width)[:, np.flatnonzero(~fixed)], body(values))

    rows, exp, soc = (
        Rows(reduce(model.rows.body), model.rows.sense),
        reduce(model.exp),
        reduce(model.soc.body),
    )
    settled_exp = exp.lengths.reshape(-1, 3).sum(axis=1) == 0
    settled_soc = np.bincount(model.soc.owner, soc.lengths, len(model.soc)) == 0
    settled = (
        row_violations(model.rows, values)[rows.body.lengths == 0],
        exp_violations(exp.constant)[settled_exp],
        soc_violations(model.soc, values)[settled_soc],
    )
    if any((violation > tolerances.FEASIBILITY).any() for violation in settled):
        return None
    exp_kept, soc_kept, free = exp_kept & ~settled_exp, soc_kept & ~settled_soc, ~fixed
    small = Model(
        *(model.cost[free], model.value(values), model.maximize, model.lower[free], model.upper[free]),
        integer=model.integer[free],
        original=0,
        rows=rows[rows.body.lengths > 0],
        exp=exp[np.repeat(exp_kept, 3)],
        soc=replace(model.soc, body=soc).select(soc_kept),
    )
    small = replace(rows_to_bounds(small), integer=np.zeros(small.width, dtype=bool))
    return Reduced(small, values, free, exp_kept, soc_kept)


def fix_integers(model: Model, point: Vector) -> Model:
    """Values outside their bounds leave the bounds crossed, so that the model is infeasible."""
    rounded = np.round(point[: model.width]) + 0.0
    return replace(
        model,
        lower=np.where(model.integer, np.maximum(rounded, model.lower), model.lower),
        upper=np.where(model.integer, np.minimum(rounded, model.upper), model.upper),
    )


def _is_fixed(box: Box) -> Mask:
    size = np.maximum(tolerances.FIXED_FLOOR, np.minimum(abs(box.lower), abs(box.upper)))
    return np.isfinite(size) & (box.upper - box.lower <= tolerances.FIXED_WIDTH * size)


def _flat_cones(model: Model, box: Box, exp_kept: Mask, soc_kept: Mask) -> tuple[Rows, Mask, Mask]:
    """Cones that the bounds press into a face, and the linear rows that say the same."""
    zero = tolerances.FIXED_WIDTH * tolerances.FIXED_FLOOR
    x_high, y_high, _ = box.interval(model.exp)[1].reshape(-1, 3).T
    on_face = exp_kept & ((y_high <= zero) | (x_high <= 0))
    x, y, z = (model.exp[3 * np.flatnonzero(on_face) + i] for i in range(3))

    soc, head = model.soc, model.soc.is_head
    no_room = head & (box.interval(soc.body)[1] <= 0)
    flat = soc_kept & (np.bincount(soc.owner, no_room, len(soc)) > 0)
    heads, tails = soc.body[flat[soc.owner] & head], soc.body[flat[soc.owner] & ~head]
    rows = Rows.stack(Rows.of(Affine.stack(x, z * -1.0, heads)), Rows.of(Affine.stack(y, tails), EQUAL))
    return rows, on_face, flat
