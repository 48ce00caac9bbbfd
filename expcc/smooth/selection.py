"""A smooth form as dense arrays, with what is separable set apart so that a bound can treat it exactly.

Function k, the objective or a row that is at most or equal to 0, is

    terms_k(x) + linear_k x + constant_k + absolute_k |x| + sum_j ridge_kj x_j^2 / z_j.

A *member* x_j is 0 unless its *switch*, the binary z_j, is 1. The rows that say so are its bounds here.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from expcc.analysis.absolutes import find_absolutes
from expcc.analysis.bounds import Box, propagate
from expcc.analysis.diagonal import own_squares
from expcc.analysis.lattices import binaries
from expcc.analysis.switches import NO_LITERAL, Switches
from expcc.model import EQUAL, Affine, Indices, Mask, Rows, Vector
from expcc.rewrites.base import Rewrite
from expcc.runtime.arrays import marked
from expcc.smooth.form import SmoothForm
from expcc.smooth.terms import Quadratic, Scalars, Terms

_MOST_ENTRIES = 2_000_000  # of the rows' dense matrix, which each step passes over
_FARTHEST_BOUND = 1e6  # in natural units: from one beyond, even a slope's rounding would swamp a bound


@dataclass(frozen=True, eq=False)
class Selection:
    """The first `curved` functions have terms, in the first `width` variables.

    `box` has each member's bounds while it is on. `ways` lead to the smooth form's variables.
    """

    terms: list[Terms]
    curved: int
    width: int
    count: int  # of the terms' arguments
    linear: Vector
    constant: Vector
    is_equation: Mask
    absolute: Vector | None
    ridge: Vector | None  # of the curved functions
    box: Box
    integer: Mask
    members: Indices
    switch: Indices  # of each member
    is_binary: Mask
    ways: Rewrite

    @cached_property
    def sizes(self) -> Vector:
        """Of each function's linear part, in natural units."""
        return abs(self.linear).sum(axis=1) + abs(self.constant)

    @cached_property
    def is_far(self) -> Mask:
        """Which variables have no bound on some side, or only a far one."""
        return self.box.magnitudes > _FARTHEST_BOUND

    @cached_property
    def open_sides(self) -> Vector:
        """For a variable in a perspective's y, 1 if only its upper bound is far, and -1 if only its lower."""
        is_scale = np.zeros(len(self.integer), dtype=bool)
        for terms in self.terms:
            if isinstance(terms, Scalars) and terms.scales:
                is_scale[: self.width] |= terms.scales[0].any(axis=0)
        return is_scale * (1.0 * (self.box.upper > _FARTHEST_BOUND) - (self.box.lower < -_FARTHEST_BOUND))


def selection(form: SmoothForm) -> Selection | None:
    """None if the rows are too many, or if their bounds cross."""
    model, width = form.linear, form.linear.width
    is_curved = np.arange(len(model.rows)) < form.curved
    if (box := propagate(form.straight)).is_empty:
        return None
    absolutes = find_absolutes(model, np.arange(width) < form.width, is_curved)
    is_size, is_binary = marked(absolutes.columns, width), binaries(model) & (box.lower < box.upper)
    switches = Switches.of(form.straight, box)
    members, off = _members(switches, ~is_binary & ~is_size, form.width)
    switch, is_flipped = off // 2, marked(off[off % 2 == 1] // 2, width)
    lower, upper = box.lower.copy(), box.upper.copy()
    lower[members], upper[members] = switches.bounds((off ^ 1) * width + members)
    lower[is_size], upper[is_size] = 0.0, 0.0

    rows = model.rows[~marked(absolutes.rows.ravel(), len(model.rows))]
    rows = rows[~_is_link(rows, members, switch, absolutes.columns, absolutes.arguments, width, form.curved)]
    if len(rows) * width > _MOST_ENTRIES:
        return None
    body = Affine.stack(Affine.row(model.cost, model.offset), rows.body * np.where(rows.sense > 0, -1.0, 1.0))
    linear = body.wide(width).toarray()
    constant, absolute = body.constant + linear @ is_flipped, np.zeros(linear.shape)
    np.add.at(absolute.T, absolutes.arguments, (linear[:, absolutes.columns] * absolutes.factors).T)
    linear *= np.where(is_flipped, -1.0, ~is_size)

    ridge, is_member = np.zeros((1 + form.curved, width)), marked(members, width)[: form.width]
    terms = [part.terms(form.width) for part in form.parts if not part.is_quadratic]
    for weights, own in zip(np.eye(1 + form.curved), ridge, strict=True):
        if len(squares := _squares(form, weights)):
            matrix, shift = squares.wide(form.width).toarray(), squares.constant
            own[: form.width] = own_squares(matrix, is_member)
            gram = matrix.T @ matrix - np.diag(own[: form.width])
            terms.append(Quadratic(weights[:, None], gram, shift @ matrix, float(shift @ shift)))

    def back(point: Vector) -> Vector:
        point = np.where(is_flipped, 1 - point, point)
        point[absolutes.columns] = absolutes.factors * abs(point[absolutes.arguments])
        return point

    return Selection(
        *(terms, 1 + form.curved, form.width, form.count, linear, constant),
        np.append(False, rows.sense == EQUAL),
        absolute if absolute.any() else None,
        ridge if ridge.any() else None,
        *(Box(lower, upper), model.integer, members, switch, is_binary),
        Rewrite(model, back, lambda point: np.where(is_flipped, 1 - point, point * ~is_size)),
    )


def _members(switches: Switches, is_allowed: Mask, inner: int) -> tuple[Indices, Indices]:
    """The variables that a literal holds at 0, and that are bounded otherwise; and those literals.

    A binary that switches off at 1 is flipped, unless it is among the `inner` variables of the terms.
    """
    width = len(is_allowed)
    literals, value = switches.fixing(Affine.variables(np.arange(width)))
    members = np.flatnonzero((literals != NO_LITERAL) & (value == 0) & is_allowed)
    members = members[np.isfinite(switches.bounds((literals[members] ^ 1) * width + members)).all(axis=0)]
    binary, off = np.divmod(literals[members], 2)
    is_flipped = marked(binary[(off == 1) & (binary >= inner)], width)
    members = members[is_flipped[binary] == off]
    return members, literals[members]


def _squares(form: SmoothForm, prices: Vector) -> Affine:
    """The expressions whose squares sum to the quadratic part of the priced functions."""
    parts = [part for part in form.parts if part.is_quadratic]
    weights = [np.repeat(prices @ part.weights, part.epigraphs.sizes) for part in parts]
    return Affine.stack(*((p.arguments * np.sqrt(w))[w > 0] for p, w in zip(parts, weights, strict=True)))


def _is_link(
    rows: Rows, members: Indices, switch: Indices, sizes: Indices, arguments: Indices, width: int, curved: int
) -> Mask:
    """Which rows have just a member, or its absolute value, and its switch."""
    switch_of = np.full(width, -1)
    switch_of[members] = switch
    switch_of[sizes] = switch_of[arguments]
    is_pair = (rows.body.lengths == 2) & (np.arange(len(rows)) >= curved)
    first, second = rows.body[is_pair].matrix.indices.reshape(-1, 2).T
    is_pair[is_pair] = (switch_of[first] == second) | (switch_of[second] == first)
    return is_pair
