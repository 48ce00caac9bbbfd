"""Cones that spell a convex function of one affine argument: `value >= f(argument)`.

An exponential cone with a constant y is exp or log, and one with a constant x is entropy. Two cones whose x
are variables of their own, tied by one row, are softplus. Such a curve is a plane figure, so lines bound it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.analysis.bounds import Box
from expcc.analysis.lattices import Lattices, find_lattices, is_integral, on_integers, without_fixed
from expcc.cones.functions import ENTROPY, EXP, LOG, SOFTPLUS, Function
from expcc.model import EQUAL, Affine, Indices, Mask, Model, Rows, Vector


@dataclass(frozen=True, eq=False)
class Curves:
    """All curves of one function. `to_value` and `to_argument` are expressions of the cones' `entries`."""

    function: Function
    cones: Indices  # a row for each curve: its one cone, or its two
    entries: Affine
    to_value: Affine
    to_argument: Affine
    lattices: Lattices  # of the arguments

    def __len__(self) -> int:
        return len(self.cones)

    def __getitem__(self, chosen: Indices | Mask) -> "Curves":
        parts = self.to_value[chosen], self.to_argument[chosen], self.lattices[chosen]
        return Curves(self.function, self.cones[chosen], self.entries, *parts)

    @cached_property
    def value(self) -> Affine:
        return _composed(self.to_value, self.entries)

    @cached_property
    def argument(self) -> Affine:
        return _composed(self.to_argument, self.entries)

    def lines(self, which: Indices, at: Vector, argument: Affine | None = None) -> Rows:
        """A line under each of these curves: on a lattice the secant of the step at `at`, else the tangent.

        The rows are scaled so that their violation is in z/y. `argument` may name the arguments.
        """
        f, lattices = self.function, self.lattices[which]
        with np.errstate(all="ignore"):
            cell, is_secant = lattices.cell(at), lattices.step > 0
            left, right = (np.where(is_secant, lattices.at(cell + k), at) for k in (0, 1))
            slope = np.where(is_secant, (f.value(right) - f.value(left)) / lattices.step, f.slope(at))
        argument = self.argument if argument is None else argument
        body = self.value[which] - argument[which] * slope + Affine.constants(slope * left - f.value(left))
        return Rows.of(body * (1 / f.sensitivity((left + right) / 2)))

    def domain_rows(self) -> Rows:
        """The least argument of log and entropy: 0, or the first value of the lattice."""
        if self.function.domain == -np.inf:
            return Rows.stack()
        is_lattice = self.lattices.step > 0
        least = np.where(is_lattice, self.lattices.at(np.where(is_lattice, self.lattices.first, 0.0)), 0.0)
        return Rows.of(self.argument - Affine.constants(least))


def _composed(outer: Affine, inner: Affine) -> Affine:
    mixed = inner.mixed(outer.wide(len(inner)))
    constant = mixed.constant + outer.constant  # in a softplus these may be equal logarithms
    return Affine(mixed.matrix, constant * (abs(constant) > tolerances.CONE_ROUNDING * abs(outer.constant)))


def _occurrences(model: Model, *bodies: Affine) -> Indices:
    return np.bincount(np.concatenate([body.matrix.indices for body in bodies]), minlength=model.width)


def find_curves(model: Model, box: Box) -> list[Curves]:
    """The curves of each function that has any. No cone is in two."""
    if not model.exp_count:
        return []
    entries = without_fixed(model, model.exp)
    constant = np.where(entries.lengths == 0, entries.constant, 0.0).reshape(-1, 3)
    has_y, has_x = constant[:, 1] > 0, constant[:, 0] > 0
    pairs, to_value, to_argument = _softplus_pairs(model, entries, has_y)
    is_single = ~np.isin(np.arange(model.exp_count), pairs)

    # The argument is the entry that is made of integers, or else the one whose partner is free to follow it.
    integral = is_integral(model, on_integers(model, entries)).reshape(-1, 3)
    x_follows, z_follows = (
        free_variables(model, entries[i::3] * sign)[1] != 0 for i, sign in ((0, 1), (2, -1))
    )
    x_follows &= Box(model.lower, model.upper).interval(entries[0::3])[0] <= 0
    is_log = np.where(integral[:, 0] | integral[:, 2], ~integral[:, 2], z_follows & ~x_follows)
    found: list[tuple[Function, Indices, Affine, Affine]] = [(SOFTPLUS, pairs, to_value, to_argument)]
    for f, chosen in (
        (EXP, has_y & ~has_x & ~is_log),
        (LOG, has_y & ~has_x & is_log),
        (ENTROPY, has_x & ~has_y),
    ):
        cones: Indices = np.flatnonzero(chosen & is_single)
        argument, value = (
            Affine.variables(3 * cones + i) * (1 / constant[cones, f.entries[2]]) for i in f.entries[:2]
        )
        found.append((f, cones[:, None], value * f.value_sign, argument))

    curves = []
    for f, cones, to_value, to_argument in found:
        if len(cones):
            lattices = find_lattices(model, box, _composed(to_argument, entries))
            lattices = lattices.from_zero(inclusive=f is not LOG) if f.domain == 0 else lattices
            lattices = replace(lattices, step=np.where(lattices.first < lattices.last, lattices.step, 0.0))
            curves.append(Curves(f, cones, entries, to_value, to_argument, lattices))
    return curves


def _softplus_pairs(model: Model, entries: Affine, has_y: Mask) -> tuple[Indices, Affine, Affine]:
    """The row a x1 + b x2 <= 1 turns two cones into exp(z1/y1 + log(a y1)) + exp(z2/y2 + log(b y2)) <= 1."""
    x, y, rows = entries[0::3], entries.constant[1::3], model.rows
    column, scale = x.sole_terms()
    is_own = (
        ~model.integer & (model.cost == 0) & (model.lower <= 0) & (_occurrences(model, *model.bodies) == 2)
    )
    shares = np.flatnonzero(has_y & (scale > 0) & (x.constant == 0) & is_own[column])
    cone_of = np.full(model.width, -1)
    cone_of[column[shares]] = shares

    rows = rows[(rows.body.lengths == 2) & (rows.body.constant != 0)]
    columns, constant = rows.body.matrix.indices.reshape(-1, 2), rows.body.constant
    weights = rows.body.matrix.data.reshape(-1, 2) / -constant[:, None]
    is_pair = ((cone_of[columns] >= 0) & (weights > 0) & (model.upper[columns] * weights >= 1)).all(axis=1)
    is_pair &= (rows.sense == EQUAL) | (rows.sense * constant > 0)
    pairs, weights = cone_of[columns[is_pair]], weights[is_pair]
    order = np.argsort(entries.lengths[3 * pairs + 2], axis=1, kind="stable")  # the shorter z is -t
    pairs, weights = np.take_along_axis(pairs, order, 1), np.take_along_axis(weights, order, 1)
    first, second = (
        Affine.variables(3 * cone + 2) * (1 / y[cone])
        + Affine.constants(np.log(weight / scale[cone] * y[cone]))
        for cone, weight in zip(pairs.T, weights.T, strict=True)
    )
    return pairs, first * -1.0, second - first


def share_columns(curves: Curves) -> Indices:
    """The variables u and v of each softplus. Other curves have none."""
    if curves.function is not SOFTPLUS:
        return np.zeros((len(curves), 0), dtype=int)
    return curves.entries[3 * curves.cones.ravel()].sole_terms()[0].reshape(-1, 2)


def with_shares(curves: Curves, point: Vector) -> Vector:
    """The point with u and v of each softplus set from its argument, so that they fill their row."""
    if curves.function is not SOFTPLUS:
        return point
    (column, scale), point = curves.entries[3 * curves.cones.ravel()].sole_terms(), point.copy()
    _, y, z = curves.entries(point).reshape(-1, 3)[curves.cones.ravel()].T
    with np.errstate(all="ignore"):
        slack = curves.value(point) - SOFTPLUS.value(curves.argument(point))
        point[column] = y * np.exp(z / y + np.repeat(slack, 2)) / scale
    return point


def free_variables(model: Model, values: Affine, cones: int = 1) -> tuple[Indices, Vector]:
    """In each expression, a variable that nothing but its bound and these cones keeps from lowering it.

    Gives the column and the coefficient, which is 0 where there is none.
    """
    body, sense = model.rows.body, np.repeat(model.rows.sense, model.rows.body.lengths)
    held = {}
    for direction in (-1.0, 1.0):
        is_held = model.integer | (direction * model.sign * model.cost > 0)
        is_held[body.matrix.indices[direction * sense * body.matrix.data <= 0]] = True
        held[direction] = is_held | (_occurrences(model, *model.bodies[1:]) != cones)
    terms = values.matrix.tocoo()
    free = np.flatnonzero(~np.where(terms.data > 0, held[-1.0][terms.col], held[1.0][terms.col]))[::-1]
    column, coefficient = np.zeros(len(values), dtype=int), np.zeros(len(values))
    column[terms.row[free]], coefficient[terms.row[free]] = terms.col[free], terms.data[free]
    return column, coefficient


@dataclass(frozen=True, eq=False)
class Epigraphs:
    """Curves whose value can be taken to be f(argument), since one variable in it is free to follow."""

    curves: Curves
    column: Indices
    coefficient: Vector

    def __getitem__(self, chosen: Indices | Mask) -> "Epigraphs":
        return Epigraphs(self.curves[chosen], self.column[chosen], self.coefficient[chosen])

    def tightened(self, point: Vector) -> Vector:
        """The point with each value on its curve."""
        curves, point = self.curves, point.copy()
        point[self.column] = 0.0
        with np.errstate(all="ignore"):
            exact = curves.function.value(np.maximum(curves.argument(point), curves.function.domain))
            point[self.column] = (exact - curves.value(point)) / self.coefficient
        return with_shares(curves, point)


def find_epigraphs(model: Model, box: Box, curves: Curves) -> Epigraphs:
    """The variable's own bound must lie at or below the curve."""
    column, coefficient = free_variables(model, curves.value, curves.cones.shape[1])
    own = sparse.csr_array((coefficient, (np.arange(len(curves)), column)), shape=(len(curves), model.width))
    rest = curves.value - Affine(own, np.zeros(len(curves)))
    least, _ = curves.function.range(*box.interval(curves.argument))
    bound = np.where(coefficient > 0, model.lower[column], model.upper[column])
    with np.errstate(invalid="ignore"):
        is_clear = np.isinf(bound) | (coefficient * bound + box.interval(rest)[1] <= least)
    is_own = np.zeros(model.width, dtype=bool)
    is_own[column[coefficient != 0]] = True
    return Epigraphs(curves, column, coefficient)[
        (coefficient != 0) & is_clear & ~curves.argument.has(is_own)
    ]
