"""A model restated in its natural coordinates: the first step of every solve, check and compile.

Nearly collinear columns get a well-conditioned basis, and then each variable that lies far from 0 gets an
origin. All later work, verification too, is on the restated model. Most models need neither, and stay as they
are.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box
from expcc.analysis.collinearity import find_basis
from expcc.analysis.units import looks_well_scaled
from expcc.errors import InputError, LimitError, counted
from expcc.model import Affine, Indices, Model, Vector
from expcc.model.coordinates import Coordinates
from expcc.preparation.chain import QUICK_FROM
from expcc.preparation.origins import find_origin, implied_box, kept_if_far, may_be_far, spreads_within
from expcc.runtime.arrays import marked

_WHOLE_UP_TO = 2.0**53  # a whole number below this is exact in a double


@dataclass(frozen=True, eq=False)
class Restatement:
    """The user's model `source`, and `model`, which is the same in these coordinates."""

    source: Model
    model: Model
    coordinates: Coordinates

    @staticmethod
    def of(model: Model) -> "Restatement":
        """Return the model in the coordinates that its bounds, rows and cones show."""
        found = Restatement(model, model, Coordinates.counted_from(np.zeros(model.stated)))
        if model.nonzeros >= QUICK_FROM and looks_well_scaled(model):
            return found
        found = found._conditioned()
        if may_be_far(found.model, found._box):
            found = found._counted_from(found._origin(0))
        if model.expressions and found.model is not model:  # it has new helpers, which can be far too
            found = found._counted_from(found._origin(model.original))
        return found

    @property
    def findings(self) -> list[str]:
        own = slice(self.source.original)
        shifted = int(((self.coordinates.origin != 0) & ~self.coordinates.is_mixed)[own].sum())
        found = []
        if mixed := int(self.coordinates.is_mixed[own].sum()):
            found.append(f"nearly collinear columns, with {counted(mixed, 'variable')} put in another basis")
        if shifted:
            found.append(f"{counted(shifted, 'variable')} far from 0, counted from an origin")
        return found

    def back(self, point: Vector) -> Vector:
        """Return the user's values at a point of the restated model."""
        if self.model is self.source:
            return point[: self.source.stated]
        values, source = self.coordinates.back(point), self.source
        within = np.clip(values, source.lower[: len(values)], source.upper[: len(values)])
        return np.where(abs(within - values) <= tolerances.ROUNDING * abs(values), within, values)

    def forth(self, values: Vector) -> Vector:
        """Return the user's values in the new coordinates."""
        return values if self.model is self.source else self.coordinates.forth(values)

    def around(self, values: Vector) -> "Restatement":
        """Count from near these values of the user's, if they lie far out where the data did not show it."""
        model = self.model
        point = np.pad(self.forth(values)[: model.stated], (0, model.width - model.stated))
        if self.model is self.source and abs(point).max(initial=0.0) <= tolerances.FAR:
            return self
        if not (is_far := (abs(point) > tolerances.FAR * self.spreads) & ~model.integer).any():
            return self
        steps = np.exp2(np.ceil(np.log2(self.spreads)))
        return self._counted_from(
            kept_if_far(model, is_far * (np.floor(point / steps) - 1) * steps, self.spreads)
        )

    @cached_property
    def _box(self) -> Box:
        return implied_box(self.model)

    @cached_property
    def spreads(self) -> Vector:
        return spreads_within(self.model, self._box)

    def _origin(self, first: int) -> Vector:
        """Return the origin of the variables from this one on."""
        return find_origin(self.model, self._box, self.spreads, np.arange(self.model.width) >= first)

    def _conditioned(self) -> "Restatement":
        model = self.model
        if not (basis := find_basis(model, self._box)):
            return self
        for column in basis.unresolved[:1].tolist():
            raise LimitError(
                f"the column of {model.name_of(column)} differs from a sum of other columns only in the last "
                "digits of its data; center the data before you take their powers, or leave that column out"
            )
        change = Coordinates(np.zeros(model.stated), basis.matrix)
        if change.is_changed.any() and (changed := _remade(model, change)):
            return self._with(replace(changed, is_collinear=basis.is_still_collinear), change)
        return replace(self, model=replace(model, is_collinear=True))

    def _counted_from(self, origin: Vector) -> "Restatement":
        model, change = self.model, Coordinates.counted_from(origin[: self.model.stated])
        if not origin.any():
            return self
        for column in self._blurred(origin)[:1].tolist():
            raise LimitError(
                f"{model.name_of(column)} is near {origin[column]:.3g}, and varies only in digits that its "
                "data have lost to rounding; count it from a nearer origin"
            )
        if change.is_changed.any() and (changed := _remade(model, change)):
            return self._with(changed, change)
        from expcc.algebra.restating import counted_from

        return self._with(counted_from(model, origin), change)

    def _with(self, model: Model, change: Coordinates) -> "Restatement":
        coordinates = self.coordinates.followed_by(change)
        return replace(self, model=replace(model, coordinates=coordinates), coordinates=coordinates)

    def _blurred(self, origin: Vector) -> Indices:
        """Return the variables whose origin leaves a constant with too few digits."""
        body = Affine.stack(*self.model.bodies, self.model.bounds_as_rows().body)
        rest, given = abs(body(origin)), abs(body.constant)
        is_exact = (given == np.round(given)) & (given < _WHOLE_UP_TO)
        widths = self._box.upper - self._box.lower
        moves = np.maximum(self.spreads, np.where(tolerances.FAR * widths < abs(origin), widths, 0.0))
        sizes = np.maximum(rest, body.leverage(moves))
        is_blurred = ~is_exact & (np.spacing(given) / 2 > tolerances.DEFAULT_GAP * sizes)
        is_open = (origin != 0) & (self.model.lower < self.model.upper)
        return np.flatnonzero(marked(body[is_blurred].matrix.indices, len(origin)) & is_open)


def _remade(model: Model, change: Coordinates) -> Model | None:
    """Return the model in these coordinates; None if its expressions are not shown to be convex there."""
    if not model.expressions:
        return change.rewritten(model)
    from expcc.algebra.restating import with_variables_in

    try:
        return with_variables_in(model, change)
    except (InputError, LimitError):
        return None
