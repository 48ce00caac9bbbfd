"""A model in other coordinates w, with x = origin + basis @ w.

A solver's tolerance, and verification, see six digits of each variable. In the right coordinates those are
the digits that vary: a deadline counts from the start of the shift, and a polynomial from the middle of its
data. Terms cancel in this rewrite, so each new number is computed with twice the digits and rounded once.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.model.affine import Affine
from expcc.model.program import Model
from expcc.runtime.arrays import Mask, Vector
from expcc.runtime.compensated import compensated_product

# Times its error: a constant within that error of a multiple of so large a step is that multiple.
_EVIDENT = 100.0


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

    def expressions(self, body: Affine, is_exact: bool = False) -> Affine:
        """Return the same expressions in the new coordinates. Later columns stay as they are.

        Unless the data are taken as exact, a constant loses what their rounding has evidently left in it.
        """
        width = max(len(self.origin), body.matrix.shape[1])
        origin, matrix = np.pad(self.origin, (0, width - len(self.origin))), body.wide(width)
        if self.is_mixed.any():
            rest = sparse.eye_array(width - len(self.origin))
            matrix = compensated_product(matrix, sparse.block_diag([self.basis, rest], format="csr"))
        constant = _values(body, origin)
        errors = tolerances.ROUNDING * (body.terms(origin) - abs(constant))
        return Affine(matrix, constant if is_exact else _evident(constant, errors))

    def limits(self, body: Affine, ends: Vector) -> Vector:
        """Return what these limits on the expressions are for their linear parts in the new coordinates."""
        is_finite, limits = np.isfinite(ends), ends.copy()
        limits[is_finite] = 0.0 - self.expressions(body[is_finite] - ends[is_finite]).constant
        return limits

    def rewritten(self, model: Model) -> Model:
        """Return the rows and cones in the new coordinates, which cover all of the model's variables."""
        mixed_bounds = model.with_bounds(~self.is_mixed, -np.inf, np.inf).bounds_as_rows()
        model = model.with_bounds(self.is_mixed, -np.inf, np.inf).with_rows(mixed_bounds)
        objective = self.expressions(Affine.row(model.cost, model.offset))
        variables = Affine.variables(np.arange(model.width))
        return model.with_bodies(
            self.expressions,
            cost=objective.wide(model.width).toarray()[0],
            offset=float(objective.constant[0]),
            lower=self.limits(variables, model.lower),
            upper=self.limits(variables, model.upper),
            start=None if model.start is None else self.forth(model.start),
        )


def _values(body: Affine, point: Vector) -> Vector:
    """Evaluate the expressions with twice the digits."""
    matrix = sparse.hstack([body.wide(len(point)), sparse.csr_array(body.constant[:, None])], format="csr")
    return compensated_product(matrix, sparse.csr_array(np.append(point, 1.0)[:, None])).toarray()[:, 0]


def _evident(constants: Vector, errors: Vector) -> Vector:
    """Take each constant that is a much rounder number but for its error, such as 0 or 1, as that number."""
    at = np.flatnonzero((errors > 0) & (constants != np.round(constants)))
    steps = 10.0 ** np.floor(-np.log10(_EVIDENT * errors[at]))  # in each unit
    nearest, constants = np.round(constants[at] * steps) / steps + 0.0, constants.copy()
    constants[at] = np.where(abs(nearest - constants[at]) <= errors[at], nearest, constants[at])
    return constants
