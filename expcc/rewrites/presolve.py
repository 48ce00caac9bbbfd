"""Remove fixed variables, and turn each cone that is held on its face into linear rows.

Fixing the integers often leaves both. An interior-point solver needs points strictly inside every cone, and
without them it fails or is inaccurate.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.analysis.bounds import Box, propagate
from expcc.model import EQUAL, Affine, ConeSet, Mask, Model, Rows, Vector
from expcc.model.coordinates import Coordinates
from expcc.model.verify import cone_violations, row_violations
from expcc.rewrites.bounds import rows_to_bounds

_MOST_ROUNDS = 8  # each puts the cones on their faces that the last one's faces force there
_PROGRESS = 0.5  # of a bound; smaller moves seldom end in a fixed variable


@dataclass(frozen=True)
class Reduced:
    """A smaller continuous model, and the way back."""

    model: Model
    box: Box  # of its variables
    values: Vector  # of the fixed variables, in a full-length vector
    free: Mask
    kept: tuple[Mask, ...]  # the entries of each kind of cone
    congruence: sparse.csr_array | None = None  # from those of the matrices to the model's
    coordinates: Coordinates | None = None  # of the free variables, if the model has others

    def spread(self, reduced: Vector) -> Vector:
        """A full-length vector, with 0 for the fixed variables."""
        full = np.zeros(len(self.free))
        full[self.free] = reduced
        return full

    def back(self, point: Vector) -> Vector:
        return self.values + self.spread(self.coordinates.back(point) if self.coordinates else point)

    def duals_back(self, duals: Sequence[Vector]) -> tuple[Vector, ...]:
        """The duals of each kind of cone, with 0 for the entries that were removed."""
        full = tuple(np.zeros(len(kept)) for kept in self.kept)
        if self.congruence is not None:
            duals = *duals[:-1], duals[-1] @ self.congruence
        for target, kept, dual in zip(full, self.kept, duals, strict=True):
            target[kept] = dual
        return full


def presolve(model: Model) -> Reduced | None:
    """The model's continuous relaxation, reduced; None if bound propagation rules out every point."""
    kept = [np.ones(len(cones.body), dtype=bool) for cones in model.cones]
    for _ in range(_MOST_ROUNDS):
        box = propagate(model, through_cones=True, progress=_PROGRESS)
        if box.is_empty:
            return None
        kinds = ((cones, is_kept) for cones, is_kept in zip(model.cones, kept, strict=True) if len(cones))
        if not (faces := [rows for cones, is_kept in kinds for rows in _faces(cones, box, is_kept)]):
            break
        model = model.with_rows(*faces)

    # A fixed value may be off by the box's width, so it is never propagated: that could rule out every point.
    fixed = box.is_fixed
    values = np.where(fixed, np.clip(np.clip(0.0, box.lower, box.upper), model.lower, model.upper), 0.0)
    free, movable = np.flatnonzero(~fixed), model.movable(values)

    def restricted(body: Affine) -> Affine:
        return Affine(body.wide(model.width)[:, free], body.beyond_rounding(values))

    small = model.with_bodies(restricted)
    is_settled = small.rows.body.lengths == 0
    worst = row_violations(model.rows, values, movable)[is_settled].max(initial=0.0)
    remaining = []
    for cones, left, is_kept in zip(model.cones, small.cones, kept, strict=True):
        if (is_constant := ~cones.any(left.body.lengths > 0)).any():
            violations = cone_violations(cones, values, movable, tolerances.CONE_ROUNDING)
            worst = max(worst, violations[is_constant].max())
            is_kept &= ~is_constant[cones.owner]
        remaining.append(left if is_kept.all() else left.restricted(is_kept))
    if worst > tolerances.FEASIBILITY:
        return None
    objective = model.cost[free], model.value(values), model.maximize
    columns = model.lower[free], model.upper[free], model.integer[free]
    small = Model(*objective, *columns, original=0, rows=small.rows[~is_settled]).with_cones(remaining)
    box = Box(box.lower[free], box.upper[free])
    return Reduced(rows_to_bounds(small).relaxed(), box, values, ~fixed, tuple(kept))


def _faces(cones: ConeSet, box: Box, is_kept: Mask) -> Iterator[Rows]:
    """The rows of the faces on which the box holds the kept entries. What they replace is kept no more."""
    low, high = box.outer_interval(cones.body)
    if (is_flat := is_kept & cones.on_face(cones.is_head & (high <= 0))).any():
        is_kept &= ~is_flat
        yield cones.face_rows[is_flat]
    if dependent := cones.dependent(low, high, is_kept):
        (is_spare, sums), column = dependent, cones.body.matrix.indices
        is_kept &= ~is_spare
        body = cones.body.holding(box.is_fixed[column], box.lower[column])
        yield Rows.of(body.mixed(sums, tolerances.NULL_VECTOR), EQUAL).informative()


def fix_integers(model: Model, point: Vector, chosen: Mask | None = None) -> Model:
    """The model with these integers, or all, at the point's values. One out of bounds leaves no point."""
    rounded, chosen = np.round(point[: model.width]) + 0.0, model.integer if chosen is None else chosen
    return model.with_bounds(chosen, np.maximum(rounded, model.lower), np.minimum(rounded, model.upper))
