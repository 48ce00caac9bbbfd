"""The smooth form: the cones and their helpers go, and the objective and a few rows gain convex terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from expcc.algebra.atoms.products import SQUARE
from expcc.errors import counted
from expcc.model import Affine, Indices, Mask, Model, Rows, Vector, runs
from expcc.runtime.arrays import marked
from expcc.smooth.epigraphs import Epigraphs
from expcc.smooth.terms import STEEPEST, LogSumExps, Norms, Scalars, Terms

LEAST_TERMS, _TERMS_PER_VARIABLE, _MOST_VARIABLES = 30, 3, 300  # of a long sum
_MOST_ENTRIES = 50_000_000  # 400 MB


@dataclass(frozen=True, eq=False)
class Part:
    """Epigraphs in the form's variables, with the weight of each in the objective and in the rows."""

    epigraphs: Epigraphs
    arguments: Affine
    scales: Affine | None
    weights: sparse.csr_array
    limits: tuple[Vector, Vector]  # on each argument of a square, beyond which it is straight
    values: Indices  # the column of each in the whole model; -1 if it has none

    @property
    def is_quadratic(self) -> bool:
        return self.epigraphs.function is SQUARE and self.scales is None and bool(np.isinf(self.limits).all())

    @property
    def tame_limits(self) -> tuple[Vector, Vector]:
        """The arguments beyond which a function of one is continued along its tangent."""
        if isinstance(f := self.epigraphs.function, str) or f is SQUARE:
            return self.limits
        low, high = f.arguments_within(STEEPEST)
        if f.has_pole and f.at_slope:  # its slope, too, stays within exp(STEEPEST)
            low = max(low, f.at_slope(np.array([-high])).item())
        return np.full(1, low if f.domain == 0 else -np.inf), np.full(1, high if f.is_steep else np.inf)

    def terms(self, width: int) -> Terms:
        f, sizes, weights = self.epigraphs.function, self.epigraphs.sizes, self.weights.toarray()
        matrix, constant = self.arguments.wide(width).toarray(order="F"), self.arguments.constant
        if isinstance(f, str):
            return (Norms if f == "norm" else LogSumExps)(weights, matrix, constant, sizes)
        y = self.scales
        scales = None if y is None else (y.wide(width).toarray(order="F"), y.constant)
        return Scalars(np.repeat(weights, sizes, axis=1), f, matrix, constant, self.tame_limits, scales)


@dataclass(frozen=True, eq=False)
class SmoothForm:
    """`linear`, with convex terms added to its objective and to its first `curved` rows, which are at most 0.

    The terms have its first `width` variables. `kept` are all of those, as columns of the whole model.
    Outside of its domain a term is continued, by a tangent.
    """

    linear: Model
    curved: int
    width: int
    parts: list[Part]
    kept: Indices
    back: Callable[[Vector], Vector]

    @property
    def count(self) -> int:
        """The number of arguments."""
        return sum(len(part.arguments) for part in self.parts)

    @property
    def finding(self) -> str:
        """What it is, for the user."""
        terms = sum(
            len(p.epigraphs.value if isinstance(p.epigraphs.function, str) else p.arguments)
            for p in self.parts
        )
        where = f", bounded by {counted(self.curved, 'row')}" if self.curved else ""
        return f"a sum of {counted(terms, 'term')} in {counted(self.width, 'variable')}{where}"

    @property
    def is_small(self) -> bool:
        """Whether the arguments can be held as a dense matrix, as `terms` does."""
        return self.width * self.count <= _MOST_ENTRIES

    @property
    def has_long_sums(self) -> bool:
        """Whether it has many terms in few variables, so that little is left without the cones."""
        is_long = self.count >= max(LEAST_TERMS, _TERMS_PER_VARIABLE * self.width * (self.curved or 1))
        has_norm = any(part.epigraphs.function == "norm" for part in self.parts)
        return is_long and not has_norm and 0 < self.width <= _MOST_VARIABLES and self.is_small

    @property
    def is_long_sum(self) -> bool:
        """Whether that is one smooth sum in the objective, which Newton's method minimises under rows."""
        return self.has_long_sums and not self.curved and all(part.scales is None for part in self.parts)

    @cached_property
    def terms(self) -> list[Terms]:
        return [part.terms(self.width) for part in self.parts]

    def tangents(self, point: Vector) -> tuple[Vector, Vector]:
        """The terms' values in each function, and their slopes. A value is true where |z/y| <= 30, or low."""
        x = point[: self.width]
        slopes, constants = (
            np.sum(each, axis=0) for each in zip(*(t.tangents(t.anchors(x)) for t in self.terms), strict=True)
        )
        return slopes @ x + constants, slopes

    def value(self, point: Vector) -> float:
        return self.linear.value(point) + float(self.tangents(point)[0][0])

    def hessian(self, point: Vector, among: Indices, prices: Vector | None = None) -> Vector:
        """That of the priced functions, or else of the objective, in some of the terms' variables."""
        x, prices = point[: self.width], np.eye(1 + self.curved)[0] if prices is None else prices
        return np.sum([t.curvature(t.anchors(x), x, prices, among)[0] for t in self.terms], axis=0)

    def within(self, model: Model) -> Model:
        """`straight`, with the bounds that a copy of the whole model has."""
        linear, lower, upper = self.straight, model.lower[self.kept], model.upper[self.kept]
        return replace(linear, lower=np.maximum(linear.lower, lower), upper=np.minimum(linear.upper, upper))

    @cached_property
    def straight(self) -> Model:
        """`linear` without its curved rows, and with those of the terms' domains."""
        positive = [part.scales for part in self.parts if part.scales is not None]
        positive += [p.arguments for p in self.parts if getattr(p.epigraphs.function, "domain", None) == 0]
        domain = Rows.of(Affine.stack(*positive)).informative()
        return replace(self.linear, rows=Rows.stack(self.linear.rows[self.curved :], domain))

    def settled_by(self, is_held: Mask, width: int) -> Mask:
        """These variables as columns of the whole model, and the values that follow from them alone."""
        found = [self.kept[is_held]]
        for part in self.parts:
            is_moved = np.bincount(runs(part.epigraphs.sizes)[0], part.arguments.has(~is_held)) > 0
            is_alone = (part.values >= 0) & (part.epigraphs.value.lengths == 1) & (part.scales is None)
            found.append(part.values[is_alone & ~is_moved])
        return marked(np.concatenate(found), width)
