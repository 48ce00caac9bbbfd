"""Remove fixed variables, and turn each cone that is held on its face into linear rows.

Fixing the integers often leaves both. An interior-point solver needs points strictly inside every cone, and
without them it fails or is inaccurate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box, propagate
from expcc.model import Affine, Mask, Model, Rows, Vector
from expcc.model.verify import cone_violations, row_violations
from expcc.rewrites.bounds import rows_to_bounds

_MOST_ROUNDS = 8
_PROGRESS = 0.5  # of a bound; smaller moves seldom end in a fixed variable
_FIXED_WIDTH = 1e-11  # bounds this close, against their own size, fix a variable


@dataclass(frozen=True)
class Reduced:
    """A smaller continuous model, and the way back."""

    model: Model
    box: Box  # of its variables
    values: Vector  # of the fixed variables, in a full-length vector
    free: Mask
    kept: tuple[Mask, ...]  # the entries of each kind of cone

    def spread(self, reduced: Vector) -> Vector:
        """A full-length vector, with 0 for the fixed variables."""
        full = np.zeros(len(self.free))
        full[self.free] = reduced
        return full

    def back(self, point: Vector) -> Vector:
        return self.values + self.spread(point)

    def duals_back(self, duals: Sequence[Vector]) -> tuple[Vector, ...]:
        """With 0 for the cones that were removed."""
        full = tuple(np.zeros(len(kept)) for kept in self.kept)
        for target, kept, dual in zip(full, self.kept, duals, strict=True):
            target[kept] = dual
        return full


def presolve(model: Model) -> Reduced | None:
    """The model's continuous relaxation, reduced; None if bound propagation rules out every point."""
    kept = [np.ones(len(cones), dtype=bool) for cones in model.cones]
    integer = model.integer
    for _ in range(_MOST_ROUNDS):
        box = propagate(model, through_cones=True, progress=_PROGRESS)
        if box.is_empty:
            return None
        faces = []
        for cones, is_kept in zip(model.cones, kept, strict=True):
            if len(cones):
                is_flat = is_kept & (cones.sums(cones.is_head & (box.outer_interval(cones.body)[1] <= 0)) > 0)
                faces += [Rows(cones.body, cones.face_senses)[is_flat[cones.owner]]] if is_flat.any() else []
                is_kept &= ~is_flat
        if not faces:
            break
        model = model.with_rows(*faces)

    # A fixed value may be off by the box's width, so it is never propagated: that could rule out every point.
    size = np.minimum(abs(box.lower), abs(box.upper))
    fixed = np.isfinite(size) & (box.upper - box.lower <= _FIXED_WIDTH * size)
    values = np.where(fixed, np.clip(np.clip(0.0, box.lower, box.upper), model.lower, model.upper), 0.0)
    free, movable = np.flatnonzero(~fixed), np.where(integer, 0.0, abs(values))
    small = model.with_bodies(
        lambda body: (
            Affine(body.wide(model.width)[:, free], body.beyond_rounding(values))
            if len(body)
            else Affine.stack()
        )
    )
    is_settled = small.rows.body.lengths == 0
    worst = row_violations(model.rows, values, movable)[is_settled].max(initial=0.0)
    for cones, left, is_kept in zip(model.cones, small.cones, kept, strict=True):
        if (is_constant := cones.sums(left.body.lengths > 0) == 0).any():
            worst = max(
                worst, cone_violations(cones, values, movable, tolerances.CONE_ROUNDING)[is_constant].max()
            )
            is_kept &= ~is_constant
    if worst > tolerances.FEASIBILITY:
        return None
    remaining = [
        left if is_kept.all() else left.select(is_kept)
        for left, is_kept in zip(small.cones, kept, strict=True)
    ]
    small = Model(
        *(model.cost[free], model.value(values), model.maximize, model.lower[free], model.upper[free]),
        integer=integer[free],
        original=0,
        rows=small.rows[~is_settled],
    ).with_cones(remaining)
    entries = tuple(is_kept[cones.owner] for cones, is_kept in zip(model.cones, kept, strict=True))
    return Reduced(
        rows_to_bounds(small).relaxed(), Box(box.lower[free], box.upper[free]), values, ~fixed, entries
    )


def fix_integers(model: Model, point: Vector, chosen: Mask | None = None) -> Model:
    """Values outside their bounds leave the bounds crossed, so that the model is infeasible."""
    rounded, chosen = np.round(point[: model.width]) + 0.0, model.integer if chosen is None else chosen
    return replace(
        model,
        lower=np.where(chosen, np.maximum(rounded, model.lower), model.lower),
        upper=np.where(chosen, np.minimum(rounded, model.upper), model.upper),
    )
