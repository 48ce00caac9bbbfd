"""The smooth form: the cones and their helpers go, and the objective and a few rows gain convex terms.

A variable that only bounds a function from above, its *value*, is replaced by that function wherever it
stands. A function with no such variable is a row of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from expcc.algebra.atoms.products import SQUARE
from expcc.analysis.bounds import Box
from expcc.analysis.curves import free_variables
from expcc.analysis.lattices import without_fixed
from expcc.errors import counted
from expcc.model import AT_MOST, EQUAL, Affine, Indices, Mask, Model, Rows, Vector, runs
from expcc.rewrites.canonical import canonical
from expcc.runtime.arrays import marked
from expcc.smooth.epigraphs import Epigraphs, find_epigraphs
from expcc.smooth.huber import Slacks, find_slacks
from expcc.smooth.terms import STEEPEST, LogSumExps, Norms, Scalars, Terms

_LEAST_TERMS, _TERMS_PER_VARIABLE, _MOST_VARIABLES = 30, 3, 300  # of a long sum
_MOST_ENTRIES = 50_000_000  # 400 MB
_MOST_FUNCTIONS = 64  # each takes a pass over the arguments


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
    `domain` holds where the terms are defined. Outside of it they are continued, by tangents.
    """

    linear: Model
    curved: int
    width: int
    parts: list[Part]
    domain: Rows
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
    def is_long_sum(self) -> bool:
        """Whether it has many terms in few variables, so that little is left without the cones."""
        is_long = self.count >= max(_LEAST_TERMS, _TERMS_PER_VARIABLE * self.width)
        is_smooth = all(part.scales is None and part.epigraphs.function != "norm" for part in self.parts)
        return (
            is_long and is_smooth and 0 < self.width <= _MOST_VARIABLES and self.is_small and not self.curved
        )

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

    def hessian(self, point: Vector, among: Indices) -> Vector:
        """The objective's, in some of the terms' variables."""
        x, prices = point[: self.width], 1.0 * (np.arange(1 + self.curved) == 0)
        return np.sum([t.curvature(t.anchors(x), x, prices, among)[0] for t in self.terms], axis=0)

    def within(self, model: Model) -> Model:
        """The linear rows and `domain`, with the bounds that a copy of the whole model has."""
        linear, lower, upper = self.straight, model.lower[self.kept], model.upper[self.kept]
        return replace(linear, lower=np.maximum(linear.lower, lower), upper=np.minimum(linear.upper, upper))

    @cached_property
    def straight(self) -> Model:
        """`linear` without its curved rows, and with `domain`."""
        return replace(self.linear, rows=Rows.stack(self.linear.rows[self.curved :], self.domain))

    def settled_by(self, is_held: Mask, width: int) -> Mask:
        """These variables as columns of the whole model, and the values that follow from them alone."""
        found = [self.kept[is_held]]
        for part in self.parts:
            is_moved = np.bincount(runs(part.epigraphs.sizes)[0], part.arguments.has(~is_held)) > 0
            is_alone = (part.values >= 0) & (part.epigraphs.value.lengths == 1) & (part.scales is None)
            found.append(part.values[is_alone & ~is_moved])
        return marked(np.concatenate(found), width)


@dataclass(frozen=True, eq=False)
class _Values:
    """The value of each epigraph, as a column and its coefficient there, which is 0 if it has none."""

    column: Indices
    coefficient: Vector

    @staticmethod
    def of(model: Model, epigraphs: Epigraphs, is_argument: Mask) -> "_Values":
        """A value is free to follow its function, and no bound stands in its way."""
        column, coefficient = free_variables(model, epigraphs.value, epigraphs.uses)
        box, is_up = Box(model.lower, model.upper), coefficient > 0
        floor, cap = (
            np.where(is_up == way, model.lower[column], model.upper[column]) for way in (True, False)
        )
        low, high = box.interval(epigraphs.value - Affine.variables(column) * coefficient)
        least, most = epigraphs.range(box)
        with np.errstate(invalid="ignore"):
            is_clear = np.isinf(floor) | (coefficient * floor + high <= least)
            is_clear &= np.isinf(cap) | (coefficient * cap + low >= most)
        return _Values(column, coefficient * (is_clear & ~is_argument[column]))


def long_sum(whole: Model) -> SmoothForm | None:
    """The smooth form, if it `is_long_sum`."""
    form = smooth_form(whole) if whole.exp_count + (~whole.soc.is_head).sum() >= _LEAST_TERMS else None
    return form if form and form.is_long_sum else None


def smooth_form(whole: Model) -> SmoothForm | None:
    """That of a minimisation with no power cone; None if it has too many functions."""
    plain = canonical(whole)
    model, width = plain.model, whole.width
    if not (found := find_epigraphs(model)):
        return None
    is_argument = _columns(found, width)
    values = [_Values.of(model, each, is_argument) for each in found]
    is_share = marked(np.concatenate([each.shares for each in found]), width)
    rows = model.rows[~model.rows.body.has(is_share)]
    rows = Rows(rows.body * np.where(rows.sense == EQUAL, 1.0, -1.0 * rows.sense), -abs(rows.sense))

    # A function with no value gets a row, and a stand-in for its value there.
    value, column = Affine.stack(*(e.value for e in found)), np.concatenate([v.column for v in values])
    coefficient = np.concatenate([v.coefficient for v in values])
    is_own_row = coefficient == 0
    functions = Affine.stack(
        without_fixed(model, Affine.row(model.cost, model.offset)),
        rows.body,
        Affine.constants(np.zeros(is_own_row.sum())),
    )
    sense = np.concatenate([[AT_MOST], rows.sense, np.full(is_own_row.sum(), AT_MOST)])
    inverse = np.divide(1.0, coefficient, out=np.zeros(len(column)), where=~is_own_row)
    weights = functions.wide(width)[:, column] @ sparse.diags_array(inverse)
    places = 1 + len(rows) + np.arange(is_own_row.sum()), np.flatnonzero(is_own_row)
    weights = sparse.csr_array(
        weights + sparse.csr_array((np.ones(len(places[0])), places), shape=weights.shape)
    )
    weights.eliminate_zeros()
    is_curved = (np.diff(weights.indptr) > 0) | (np.arange(len(functions)) == 0)
    if is_curved.sum() > _MOST_FUNCTIONS:
        return None
    is_gone = is_share | marked(column[~is_own_row], width)
    functions = functions.plus(-weights, value).only(~is_gone)
    ends = np.cumsum([len(each.value) for each in found])
    parts = [
        Part(
            each,
            each.arguments,
            each.scales,
            weights[:, end - len(each.value) : end],
            _no_limits(each),
            np.where(own.coefficient != 0, own.column, -1),
        )
        for each, own, end in zip(found, values, ends, strict=True)
    ]

    is_row, slacks = np.ones(len(functions), dtype=bool), list[Slacks]()
    for i, part in enumerate(parts):
        if part.is_quadratic:
            each_weights = sparse.csr_array(part.weights[:, runs(part.epigraphs.sizes)[0]])
            slacks.append(
                slack := find_slacks(model, Rows(functions, sense), is_curved, part.arguments, each_weights)
            )
            is_gone[slack.columns], is_row[slack.rows] = True, False
            parts[i] = replace(part, arguments=part.arguments.only(~is_gone), limits=slack.limits)
    is_kept = ~is_gone & ((model.lower < model.upper) | model.integer)
    is_argument &= is_kept
    kept = np.append(np.flatnonzero(is_argument), np.flatnonzero(is_kept & ~is_argument))

    def restricted(body: Affine, count: int = len(kept)) -> Affine:
        return Affine(body.wide(width)[:, kept[:count]], body.constant)

    curved, straight = np.flatnonzero(is_curved), np.flatnonzero(~is_curved & is_row)
    objective, count = restricted(functions[:1]), int(is_argument.sum())
    rows = Rows(restricted(functions), sense)
    linear = Model(
        objective.wide(len(kept)).toarray()[0],
        float(objective.constant[0]),
        False,
        model.lower[kept],
        model.upper[kept],
        model.integer[kept],
        0,
        rows=Rows.stack(rows[curved[1:]], rows[straight].informative()),
    )
    parts = [
        replace(
            part,
            arguments=restricted(part.arguments, count),
            scales=None if part.scales is None else restricted(part.scales, count),
            weights=part.weights[curved],
        )
        for part in parts
    ]

    def back(small: Vector) -> Vector:
        point = np.where(model.lower == model.upper, model.lower, 0.0)
        point[kept] = small
        for slack in slacks:
            point = slack.filled(point)
        for each, own in zip(found, values, strict=True):
            has = own.coefficient != 0
            with np.errstate(all="ignore"):
                point[own.column[has]] = (each.least_values(point) - each.value(point))[
                    has
                ] / own.coefficient[has]
            point = each.fill(point)
        return plain.back(point)

    return SmoothForm(linear, len(curved) - 1, count, parts, _domain(parts), kept, back)


def _columns(found: list[Epigraphs], width: int) -> Mask:
    bodies = [body for each in found for body in (each.arguments, each.scales) if body is not None]
    return marked(np.concatenate([body.matrix.indices for body in bodies]), width)


def _no_limits(epigraphs: Epigraphs) -> tuple[Vector, Vector]:
    return np.full(len(epigraphs.arguments), -np.inf), np.full(len(epigraphs.arguments), np.inf)


def _domain(parts: list[Part]) -> Rows:
    bodies = [part.scales for part in parts if part.scales is not None]
    bodies += [part.arguments for part in parts if getattr(part.epigraphs.function, "domain", None) == 0]
    return Rows.of(Affine.stack(*bodies)).informative()
