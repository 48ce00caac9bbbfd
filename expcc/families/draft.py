"""A small modelling language for the families: variables, rows, and functions as exponential cones."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from expcc.errors import InputError, LimitError
from expcc.model import AT_MOST, Affine, Model, Rows
from expcc.tolerances import DEFAULT_MAX_SIZE


def guard_size(nonzeros: int) -> None:
    if nonzeros > DEFAULT_MAX_SIZE:
        raise LimitError(f"this model would have more than {DEFAULT_MAX_SIZE:,} nonzeros")


class Draft:
    """A minimisation that is being written down."""

    def __init__(self) -> None:
        self.model = Model(np.zeros(0), 0.0, False, np.zeros(0), np.zeros(0), np.zeros(0, dtype=bool), 0)

    def finished(self) -> Model:
        """The model, in which all variables are the user's."""
        parts = [part for body in self.model.bodies for part in (body.matrix.data, body.constant)]
        if not all(np.isfinite(part).all() for part in (self.model.cost, *parts)):
            raise InputError("these data and options give a coefficient that is not a finite number")
        return replace(self.model, original=self.model.width)

    def variables(
        self, count: int, lower: float = -np.inf, upper: float = np.inf, whole: ArrayLike = False
    ) -> Affine:
        grown, added = self.model.with_helpers(np.full(count, lower, float), np.full(count, upper, float))
        self.model = replace(grown, integer=np.append(self.model.integer, np.full(count, whole)))
        return added

    def binaries(self, count: int) -> Affine:
        return self.variables(count, 0, 1, whole=True)

    def require(self, left: Affine, sense: int, right: ArrayLike) -> None:
        self.model = self.model.with_rows(Rows.of(left - constants(right, len(left)), sense))

    def minimise(self, weights: ArrayLike, terms: Affine) -> None:
        cost = np.broadcast_to(weights, len(terms)) @ terms.wide(self.model.width)
        self.model = replace(self.model, cost=self.model.cost + cost)

    def require_cones(self, x: Affine, y: Affine, z: Affine) -> None:
        self.model = replace(self.model, exp=Affine.stack(self.model.exp, Affine.interleave(x, y, z)))

    def exp(self, argument: Affine) -> Affine:
        self.require_cones(value := self.variables(len(argument)), constants(1, len(argument)), argument)
        return value

    def relative_entropy(self, argument: Affine, prior: ArrayLike) -> Affine:
        self.require_cones(constants(prior, len(argument)), argument, value := self.variables(len(argument)))
        return value * -1.0

    def softplus(self, argument: Affine) -> Affine:
        value = self.variables(len(argument))
        self.require(self.exp(value * -1.0) + self.exp(argument - value), AT_MOST, 1)
        return value

    def at_most_nonzero(self, values: Affine, count: int, largest: float) -> None:
        used = self.binaries(len(values))
        self.require(Affine.stack(values - used * largest, values * -1.0 - used * largest), AT_MOST, 0)
        self.require(total(used), AT_MOST, count)


def constants(values: ArrayLike, count: int) -> Affine:
    return Affine.constants(np.broadcast_to(values, count))


def times(matrix: object, body: Affine) -> Affine:
    return body.combined(sparse.csr_array(matrix))


def total(terms: Affine) -> Affine:
    return times(np.ones((1, len(terms))), terms)
