"""A model whose cones are all terms of one sum in the objective, such as a regression's loss.

Where many terms depend on few variables, the cones and their helpers go. What is left is a small linear model
and a smooth function, which numpy evaluates directly.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from expcc.algebra.atoms import Function
from expcc.algebra.atoms.products import SQUARE
from expcc.analysis.bounds import Box
from expcc.analysis.curves import find_curves, find_epigraphs, free_variables, share_columns
from expcc.model import Affine, Indices, Model, Rows, Vector
from expcc.rewrites.canonical import canonical
from expcc.rewrites.perspective import constant_heads

_LEAST_TERMS, _TERMS_PER_VARIABLE = 30, 3  # with fewer, dropping the cones saves little
_MOST_VARIABLES, _MOST_ENTRIES = 300, 50_000_000  # the arguments are held as a dense matrix
_STEEPEST = 30.0  # in z/y; beyond it a function is continued along its tangent


@dataclass(frozen=True, eq=False)
class Terms:
    """sum weights f(matrix @ x + constant), with positive weights."""

    function: Function
    matrix: Vector
    constant: Vector
    weights: Vector

    def expansion(self, x: Vector) -> tuple[Vector, Vector]:
        """The arguments, and the nearest ones at which f is tame."""
        f, at = self.function, self.matrix @ x + self.constant
        low, high = f.arguments_within(_STEEPEST)
        return at, np.clip(at, low if f.domain == 0 else -np.inf, high if f.is_steep else np.inf)


@dataclass(frozen=True, eq=False)
class Loss:
    """A convex function of the variables `columns`, never above the true sum, and equal where |z/y| <= 30."""

    columns: Indices
    terms: list[Terms]

    def at(self, point: Vector) -> tuple[float, Vector]:
        """The value, and the gradient in `columns`."""
        value, gradient = 0.0, np.zeros(len(self.columns))
        for terms in self.terms:
            at, near = terms.expansion(point[self.columns])
            slopes = terms.weights * terms.function.slope(near)
            value += float(terms.weights @ terms.function.value(near) + slopes @ (at - near))
            gradient += slopes @ terms.matrix
        return value, gradient

    def hessian(self, point: Vector, among: Indices) -> Vector:
        """The second derivatives in some of `columns`, given by their places there."""
        total = np.zeros((len(among), len(among)))
        for terms in self.terms:
            curvature = terms.weights * terms.function.curvature(terms.expansion(point[self.columns])[1])
            part = terms.matrix[:, among]
            total += (part.T * curvature) @ part
        return total


@dataclass(frozen=True, eq=False)
class SmoothForm:
    """Minimise the objective of `linear` plus `loss`. `kept` are its columns in the whole model."""

    linear: Model
    loss: Loss
    kept: Indices
    back: Callable[[Vector], Vector]
    count: int  # of terms

    def value(self, point: Vector) -> float:
        return self.linear.value(point) + self.loss.at(point)[0]

    def within(self, model: Model) -> Model:
        """`linear`, with the bounds that a copy of the whole model has."""
        return replace(self.linear, lower=model.lower[self.kept], upper=model.upper[self.kept])


@dataclass(frozen=True, eq=False)
class _Sum:
    """Each value is at least its share of sum f(argument), and one variable in it is free to follow."""

    function: Function
    argument: Affine
    owner: Indices  # of each argument
    scale: Vector  # of each f
    value: Affine
    column: Indices
    coefficient: Vector


def _squares(model: Model) -> _Sum | None:
    """The second-order cones as a sum, if each is 2 h b >= |u|^2 with a constant h and a free b."""
    soc, body, (is_sum, head) = model.soc, model.soc.body, constant_heads(model.soc)
    if not (is_sum & soc.rotated).all():
        return None
    value = body[2 * soc.starts + 1 - head]  # the other head
    column, coefficient = free_variables(model, value)
    bound = np.where(coefficient > 0, model.lower[column], model.upper[column])
    with np.errstate(invalid="ignore"):
        is_clear = np.isinf(bound) | ((value.lengths == 1) & (coefficient * bound + value.constant <= 0))
    if not ((coefficient != 0) & is_clear).all():
        return None
    owner, scale = soc.owner[~soc.is_head], 0.5 / body.constant[head]
    return _Sum(SQUARE, body[~soc.is_head], owner, scale[owner], value, column, coefficient)


def smooth_form(whole: Model) -> SmoothForm | None:
    """A minimisation with no power cone as a linear model plus a loss; or None if it has another shape."""
    if whole.exp_count + (~whole.soc.is_head).sum() < _LEAST_TERMS:
        return None
    plain = canonical(whole)
    model, width = plain.model, whole.width
    box = Box(model.lower, model.upper)
    epigraphs = [find_epigraphs(model, box, curves) for curves in find_curves(model, box)]
    sums = [
        _Sum(c.function, c.argument, np.arange(len(c)), np.ones(len(c)), c.value, e.column, e.coefficient)
        for e in epigraphs
        if len(c := e.curves)
    ]
    squares = _squares(model) if len(model.soc) else None
    if sum(e.curves.cones.size for e in epigraphs) < model.exp_count or (len(model.soc) and not squares):
        return None
    sums += [squares] if squares else []

    is_value, is_share = np.zeros(width, dtype=bool), np.zeros(width, dtype=bool)
    is_value[np.concatenate([part.column for part in sums])] = True
    for free in epigraphs:
        is_share[share_columns(free.curves)] = True
    columns = np.unique(np.concatenate([part.argument.matrix.indices for part in sums]))
    count = sum(len(part.argument) for part in sums)
    if (
        count < _TERMS_PER_VARIABLE * len(columns)
        or not 0 < len(columns) <= min(_MOST_VARIABLES, _MOST_ENTRIES // count)
        or is_value[columns].any()
        or model.rows.body.has(is_value).any()
        or any((part.value.only(is_value).lengths > 1).any() or _is_capped(model, part) for part in sums)
    ):
        return None

    cost, offset, terms = model.cost.copy(), model.offset, []
    for part in sums:
        prices = model.cost[part.column] / part.coefficient
        cost, offset = cost - prices @ part.value.wide(width), offset - float(prices @ part.value.constant)
        matrix = part.argument.wide(width)[:, columns].toarray()
        terms.append(Terms(part.function, matrix, part.argument.constant, prices[part.owner] * part.scale))
    is_kept = ~is_value & ~is_share & ((model.lower < model.upper) | (whole.lower == whole.upper))
    kept, domains = np.flatnonzero(is_kept), (free.curves.domain_rows() for free in epigraphs)
    rows = Rows.stack(model.rows[~model.rows.body.has(is_share)], *domains)
    rows = Rows(Affine(rows.body.wide(width)[:, kept], rows.body.constant), rows.sense).informative()
    linear = Model(
        cost[kept], offset, False, model.lower[kept], model.upper[kept], model.integer[kept], 0, rows
    )

    def back(small: Vector) -> Vector:
        point = np.zeros(width)
        point[kept] = small
        for free in epigraphs:
            point = free.tightened(point)
        if squares:
            each = squares.scale * SQUARE.value(squares.argument(point))
            total = np.bincount(squares.owner, each, len(squares.column))
            point[squares.column] = (total - squares.value(point)) / squares.coefficient
        return plain.back(point)

    return SmoothForm(linear, Loss(np.searchsorted(kept, columns), terms), kept, back, count)


def _is_capped(model: Model, part: _Sum) -> bool:
    """Whether a bound keeps some value from rising, which is a constraint on its argument."""
    limits = np.where(part.coefficient > 0, model.upper[part.column], model.lower[part.column])
    return bool(np.isfinite(limits).any())
