"""Cones that spell a convex function of one affine argument: `value >= f(argument)`.

Such a *curve* is a plane figure, so lines bound it. The table of atoms says how a function is spelled: by one
cone with a constant x or y (its `entries`), or by two that say exp(a) + exp(b) <= 1 (its `pair`).

The x of those two are variables of their own, their *shares*, tied by a row. Or the two are *nested*: the x
of one is a share v, and that of the other is 1 - v.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from expcc import tolerances
from expcc.algebra.atoms import FUNCTIONS, Function
from expcc.algebra.atoms.exponential import LOG1P
from expcc.analysis.bounds import Box
from expcc.analysis.lattices import Lattices, find_lattices, is_integral, on_integers, without_fixed
from expcc.analysis.log_sum_exps import constant_entries, find_log_sum_exps, occurrences, possible_shares
from expcc.model import Affine, Indices, Mask, Model, Rows, Vector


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

    @property
    def is_paired(self) -> bool:
        return self.cones.shape[1] == 2

    @cached_property
    def value(self) -> Affine:
        return composed(self.to_value, self.entries)

    @cached_property
    def argument(self) -> Affine:
        return composed(self.to_argument, self.entries)

    def ratios(self, arguments: Vector) -> Vector:
        """z/y of each curve's cones, at a point of its graph."""
        f = self.function
        with np.errstate(all="ignore"):
            if f.entries:
                _, y, z = f.boundary(arguments).T
                return (z / y)[:, None]
            first = self.to_value.constant - f.value(arguments)
            if not f.pair:
                return first[:, None]
            second = f.pair[0] * (arguments - self.to_argument.constant)
            return np.column_stack([first, second + f.pair[1] * first if f.pair[1] else second])

    def domain_rows(self) -> Rows:
        """Rows that keep each argument in a domain that starts at 0: from there, or from its lattice on."""
        if self.function.domain == -np.inf:
            return Rows.stack()
        is_lattice = self.lattices.step > 0
        least = np.where(is_lattice, self.lattices.at(np.where(is_lattice, self.lattices.first, 0.0)), 0.0)
        return Rows.of(self.argument - least)


def composed(outer: Affine, inner: Affine) -> Affine:
    """`outer` at the values of `inner`. What cancels to within rounding is exactly 0."""
    mixed = inner.mixed(outer.wide(len(inner)))
    constant = mixed.constant + outer.constant  # in a softplus these may be equal logarithms
    return Affine(mixed.matrix, constant * (abs(constant) > tolerances.CONE_ROUNDING * abs(outer.constant)))


def find_curves(model: Model, box: Box, nested: bool = False) -> list[Curves]:
    """The curves of each function that has any. No cone is in two.

    With `nested`, two nested cones count as one curve if its argument is made of integers.
    """
    if not model.exp_count:
        return []
    entries = without_fixed(model, model.exp)
    constant = constant_entries(entries)
    found = _paired_curves(model, entries, nested)
    has_x, has_y = (constant[:, :2] > 0).T
    is_single = has_x != has_y
    for _, pairs, _, _ in found:
        is_single[pairs] = False

    # With a constant y, the argument is x or z: the one that is made of integers, or else the one whose
    # partner is free to follow it.
    integral = is_integral(model, on_integers(model, entries)).reshape(-1, 3)
    x_follows, z_follows = (
        free_variables(model, entries[i::3] * sign)[1] != 0 for i, sign in ((0, 1), (2, -1))
    )
    x_follows &= Box(model.lower, model.upper).interval(entries[0::3])[0] <= 0
    is_of_x = np.where(integral[:, 0] | integral[:, 2], ~integral[:, 2], z_follows & ~x_follows)
    place = np.where(has_x, 1, np.where(is_of_x, 0, 2))
    for f in FUNCTIONS:
        if f.entries:
            cones: Indices = np.flatnonzero(is_single & (place == f.entries[0]))
            scale = 1 / constant[cones, f.entries[2]]
            argument, value = (Affine.variables(3 * cones + i) * scale for i in f.entries[:2])
            found.append((f, cones[:, None], value * f.value_sign, argument))

    curves = []
    for f, cones, to_value, to_argument in found:
        if len(cones):
            lattices = find_lattices(model, box, composed(to_argument, entries))
            lattices = lattices.from_zero(inclusive=not f.has_pole) if f.domain == 0 else lattices
            lattices = replace(lattices, step=np.where(lattices.first < lattices.last, lattices.step, 0.0))
            curves.append(Curves(f, cones, entries, to_value, to_argument, lattices))
    return curves


def faint_curves(model: Model, cones: Indices) -> Curves:
    """These cones, which are (1 + d, 1, z) but for a factor, as functions of d."""
    x, y, z = (Affine.variables(3 * cones + i) * (1 / model.exp.constant[3 * cones + 1]) for i in range(3))
    return Curves(LOG1P, cones[:, None], model.exp, z * -1.0, x - y, Lattices(*np.zeros((4, len(cones)))))


def _paired_curves(
    model: Model, entries: Affine, nested: bool
) -> list[tuple[Function, Indices, Affine, Affine]]:
    """The curves of two cones: each function, its cones, its value and its argument.

    The cones say exp(a) + exp(b) <= 1, where a is minus the value. Those that a row ties take the first
    function of the table that has a pair, and nested ones the last whose argument is made of integers.
    """
    functions = [(f, *f.pair) for f in FUNCTIONS if f.pair]
    groups = find_log_sum_exps(model, entries)
    groups = groups[groups.sizes == 2]
    order = np.argsort(entries.lengths[3 * groups.cones + 2].reshape(-1, 2), axis=1, kind="stable")
    order += 2 * np.arange(len(groups))[:, None]  # the shorter z is a
    pairs, a, b = groups.cones[order], groups.to_exponent[order[:, 0]], groups.to_exponent[order[:, 1]]
    choice = np.zeros(len(pairs), dtype=int)
    if nested and len((inner := _nested_pairs(model, entries))[0]):
        more, c, d = inner
        fitting = np.full(len(more), -1)
        for i, (_, p, q) in enumerate(functions):
            fitting[is_integral(model, on_integers(model, composed((d - c * q) * p, entries)))] = i
        pairs, a, b = np.vstack([pairs, more]), Affine.stack(a, c), Affine.stack(b, d)
        choice = np.append(choice, fitting)
    return [
        (f, pairs[chosen], a[chosen] * -1.0, (b[chosen] - a[chosen] * q) * p)
        for i, (f, p, q) in enumerate(functions)
        if (chosen := choice == i).any()
    ]


def _nested_pairs(model: Model, entries: Affine) -> tuple[Indices, Affine, Affine]:
    """Each outer cone with its inner one, and their exponents a and b as expressions of the entries."""
    x, y = entries[0::3], constant_entries(entries)[:, 1]
    column, scale = x.sole_terms()
    is_own = (y > 0) & (possible_shares(model) & (model.upper == np.inf))[column]
    inner_of = np.full(model.width, -1)
    inner = np.flatnonzero(is_own & (scale > 0) & (x.constant == 0))
    inner_of[column[inner]] = inner
    outer = np.flatnonzero(is_own & (scale < 0) & (x.constant > 0) & (inner_of[column] >= 0))
    inner = inner_of[column[outer]]
    a, b = (
        Affine.variables(3 * cone + 2) * (1 / y[cone]) + np.log(weight * y[cone] / x.constant[outer])
        for cone, weight in ((outer, 1.0), (inner, -scale[outer] / scale[inner]))
    )
    return np.column_stack([outer, inner]), a, b


def _share_cones(curves: Curves) -> Indices:
    """The cones of pairs whose x is a multiple of one variable: both of a softplus, or the inner one."""
    cones = curves.cones.ravel() if curves.is_paired else np.zeros(0, dtype=int)
    return cones[curves.entries.constant[3 * cones] == 0]


def share_columns(curves: Curves) -> Indices:
    """The variables that only tie the two cones of a curve together."""
    return curves.entries[3 * _share_cones(curves)].sole_terms()[0]


def with_shares(curves: Curves, point: Vector) -> Vector:
    """The point with the shares set from the arguments. Those of a softplus fill their row."""
    if not (pair := curves.function.pair) or not len(cones := _share_cones(curves)):
        return point
    (column, scale), point = curves.entries[3 * cones].sole_terms(), point.copy()
    _, y, z = curves.entries(point).reshape(-1, 3)[cones].T
    with np.errstate(all="ignore"):
        slack = pair[1] * (curves.value(point) - curves.function.value(curves.argument(point)))
        point[column] = y * np.exp(z / y + np.repeat(slack, 2)[np.isin(curves.cones.ravel(), cones)]) / scale
    return point


def free_variables(model: Model, values: Affine, uses: Indices | int = 1) -> tuple[Indices, Vector]:
    """In each expression, a variable that nothing but its bound and its own cones keeps from lowering it.

    The expression stands in `uses` cone entries. Gives the column, and the coefficient or 0 if there is none.
    """
    body, sense = model.rows.body, np.repeat(model.rows.sense, model.rows.body.lengths)
    held = {}
    for direction in (-1.0, 1.0):
        is_held = model.integer | (direction * model.sign * model.cost > 0)
        is_held[body.matrix.indices[direction * sense * body.matrix.data <= 0]] = True
        held[direction] = is_held
    terms = values.matrix.tocoo()
    is_own = occurrences(model, *model.bodies[1:])[terms.col] == np.broadcast_to(uses, len(values))[terms.row]
    free = np.flatnonzero(is_own & ~np.where(terms.data > 0, held[-1.0][terms.col], held[1.0][terms.col]))[
        ::-1
    ]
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
    """The curves whose value has a free variable, with its own bound at or below the curve."""
    is_twice = bool(curves.function.pair and curves.function.pair[1])  # the value stands in both cones
    column, coefficient = free_variables(model, curves.value, 1 + is_twice)
    rest = curves.value - Affine.variables(column) * coefficient
    least, _ = curves.function.range(*box.interval(curves.argument))
    bound = np.where(coefficient > 0, model.lower[column], model.upper[column])
    with np.errstate(invalid="ignore"):
        is_clear = np.isinf(bound) | (coefficient * bound + box.interval(rest)[1] <= least)
    is_own = np.zeros(model.width, dtype=bool)
    is_own[column[coefficient != 0]] = True
    chosen = (coefficient != 0) & is_clear & ~curves.argument.has(is_own)
    return Epigraphs(curves, column, coefficient)[chosen]
