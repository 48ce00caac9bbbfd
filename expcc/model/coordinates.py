"""A model in other coordinates w, with x = origin + basis @ w.

A solver's tolerance, and verification, see six digits of each variable. In the right coordinates those are
the digits that vary: a deadline counts from the start of the shift, and a polynomial from the middle of its
data. Terms cancel in this rewrite, so each new number is computed with twice the digits and rounded once.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.model.affine import Affine
from expcc.model.constraints import AT_LEAST, AT_MOST
from expcc.model.program import Model
from expcc.runtime.arrays import Indices, Mask, Vector
from expcc.runtime.compensated import compensated_product

# Times its error: a constant within that error of a multiple of so large a step is that multiple.
_EVIDENT = 100.0
_GIVEN_AWAY = 0.1  # of that error, which is generous: about two units in the last place of the terms


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The change x = origin + basis @ w of a model's first variables.

    The basis has ones on its diagonal, and is triangular in some order of the variables.
    """

    origin: Vector
    basis: sparse.csr_array

    @staticmethod
    def counted_from(origin: Vector) -> "Coordinates":
        return Coordinates(origin, sparse.eye_array(len(origin), format="csr"))

    @cached_property
    def is_mixed(self) -> Mask:
        """Which variables are a sum of several coordinates, so that their bounds become rows."""
        return np.diff(self.basis.indptr) > 1

    @cached_property
    def is_changed(self) -> Mask:
        return self.is_mixed | (self.origin != 0)

    def followed_by(self, inner: "Coordinates") -> "Coordinates":
        """Return the one change that makes this one, and then `inner`."""
        return Coordinates(self.back(inner.origin), compensated_product(self.basis, inner.basis))

    def back(self, point: Vector) -> Vector:
        """Return the values of the variables at these coordinates."""
        return _values(Affine(self.basis, self.origin), point[: len(self.origin)])

    def forth(self, values: Vector) -> Vector:
        """Return the coordinates of these values. One that depends on a nan is nan."""
        values = values[: len(self.origin)]
        point = values - self.origin[: len(values)]
        if len(mixed := np.flatnonzero(self.is_mixed)):
            block, lack = (
                self.basis[mixed][:, mixed].toarray(),
                Affine(self.basis, self.origin)[mixed] - values[mixed],
            )
            for _ in range(3):  # each solve leaves a rounding error that the next one removes
                point[mixed] -= np.linalg.solve(block, _values(lack, point))
        return point

    def exactly(self, body: Affine) -> Affine:
        """Return the same expressions in the new coordinates. Later columns stay as they are."""
        width = max(len(self.origin), body.matrix.shape[1])
        matrix = body.wide(width)
        if self.is_mixed.any():
            rest = sparse.eye_array(width - len(self.origin))
            matrix = compensated_product(matrix, sparse.block_diag([self.basis, rest], format="csr"))
        return Affine(matrix, _values(body, np.pad(self.origin, (0, width - len(self.origin)))))

    def expressions(self, body: Affine, senses: Indices | int = 0) -> Affine:
        """Return the expressions in the new coordinates, without what the data's rounding leaves in them.

        A constant that is a much rounder number but for that error, such as 0 or 1, is that number. So is one
        that is round once a big M is added. Any other gives the error away if its expression has a sense, as
        a row does, so that no point is lost.
        """
        exact, origin = self.exactly(body), np.pad(self.origin, (0, body.matrix.shape[1]))
        errors = tolerances.ROUNDING * (body.terms(origin) - abs(exact.constant)) * (exact.constant % 1 != 0)
        steps = 10.0 ** np.floor(-np.log10(np.where(errors > 0, _EVIDENT * errors, 1.0)))  # in each unit
        kept = body.only(origin == 0)
        constant = exact.constant + senses * _GIVEN_AWAY * errors
        least, most = (kept.reduced(extreme, kept.matrix.data, 0.0) for extreme in (np.minimum, np.maximum))
        for big_m in (least, most, 0.0):
            rounder = np.round((exact.constant + big_m) * steps) / steps - big_m + 0.0
            constant = np.where(abs(rounder - exact.constant) <= errors, rounder, constant)
        return Affine(exact.matrix, constant)

    def limits(self, body: Affine, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """Return what these limits on the expressions are for their linear parts in the new coordinates."""
        limits, senses = np.array([lower, upper]), np.outer([AT_LEAST, AT_MOST], lower < upper)
        is_finite = np.isfinite(limits)
        distances = body[np.nonzero(is_finite)[1]] - limits[is_finite]
        limits[is_finite] = 0.0 - self.expressions(distances, senses[is_finite]).constant
        return limits[0], limits[1]

    def rewritten(self, model: Model) -> Model:
        """Return the rows and cones in the new coordinates, which cover all of the model's variables."""
        mixed_bounds = model.with_bounds(~self.is_mixed, -np.inf, np.inf).bounds_as_rows()
        model = model.with_bounds(self.is_mixed, -np.inf, np.inf).with_rows(mixed_bounds)
        objective = self.expressions(Affine.row(model.cost, model.offset))
        lower, upper = self.limits(Affine.variables(np.arange(model.width)), model.lower, model.upper)
        cones = [replace(cones, body=self.expressions(cones.body)) for cones in model.cones]
        return replace(
            model.with_cones(cones),
            cost=objective.wide(model.width).toarray()[0],
            offset=float(objective.constant[0]),
            lower=lower,
            upper=upper,
            rows=replace(model.rows, body=self.expressions(model.rows.body, model.rows.sense)),
            start=None if model.start is None else self.forth(model.start),
        )


def _values(body: Affine, point: Vector) -> Vector:
    """Evaluate the expressions with twice the digits."""
    matrix = sparse.hstack([body.wide(len(point)), sparse.csr_array(body.constant[:, None])], format="csr")
    return compensated_product(matrix, sparse.csr_array(np.append(point, 1.0)[:, None])).toarray()[:, 0]
