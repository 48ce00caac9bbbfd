"""Read each cone of a model, or each group of them, as `value >= a sum of convex terms`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np

from expcc.algebra.atoms import Function
from expcc.algebra.atoms.exponential import EXP, LOG, log_sum_exps
from expcc.algebra.atoms.products import RECIPROCAL, SQRT, SQUARE
from expcc.analysis.bounds import Box
from expcc.analysis.curves import composed, find_curves, free_variables, share_columns, with_shares
from expcc.analysis.log_sum_exps import find_log_sum_exps
from expcc.model import Affine, Indices, Mask, Model, Vector, runs
from expcc.rewrites.perspective import as_sums_of_squares, constant_heads

READ_KINDS = ("exp", "soc")  # of cone


@dataclass(frozen=True, eq=False)
class Epigraphs:
    """Each `value` is at least a function of its run of `arguments`, or a sum of one for each of them.

    With `scales`, one for each argument, a term is the perspective y f(a/y). The value stands in `uses` cone
    entries. Further variables, the `shares`, only tie cones together, and `fill` sets them.
    """

    function: Function | Literal["log-sum-exp", "norm"]
    value: Affine
    arguments: Affine
    sizes: Indices
    scales: Affine | None = None
    uses: Indices | int = 1
    shares: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    fill: Callable[[Vector], Vector] = lambda point: point

    def least_values(self, point: Vector) -> Vector:
        f, a, starts = self.function, self.arguments(point), np.cumsum(self.sizes) - self.sizes
        if isinstance(f, str):
            return np.sqrt(np.add.reduceat(a**2, starts)) if f == "norm" else log_sum_exps(a, starts)
        y = np.ones(len(a)) if self.scales is None else self.scales(point)
        with np.errstate(all="ignore"):
            terms = np.where(y > 0, y * f.value(np.maximum(a / y, f.domain)), 0.0)
        return np.add.reduceat(terms, starts)

    def range(self, box: Box) -> tuple[Vector, Vector]:
        """Bounds on each function."""
        f, endless = self.function, np.full(len(self.value), np.inf)
        if not isinstance(f, str) and self.scales is None and (self.sizes == 1).all():
            return f.range(*box.interval(self.arguments))
        zero = np.zeros(len(endless))
        return zero if f in ("norm", SQUARE, EXP) else -endless, zero if f is SQRT else endless


def find_epigraphs(model: Model) -> list[Epigraphs]:
    """All cones of those kinds, of a model in canonical form."""
    found = [*_exponential(model), *_second_order(model)]
    return [each for each in found if len(each.value)]


def _one_each(f: Function, value: Affine, argument: Affine, scales: Affine | None = None) -> Epigraphs:
    return Epigraphs(f, value, argument, np.ones(len(value), dtype=int), scales)


def _exponential(model: Model) -> list[Epigraphs]:
    if not model.exp_count:
        return []
    sums, is_done = _log_sum_exps(model)
    found = [sums]
    for curves in find_curves(model, Box(model.lower, model.upper)):
        curves = curves[~is_done[curves.cones[:, 0]]]
        is_twice = bool(curves.function.pair and curves.function.pair[1])  # the value stands in both cones
        each = _one_each(curves.function, curves.value, curves.argument)
        found.append(
            replace(each, uses=1 + is_twice, shares=share_columns(curves), fill=partial(with_shares, curves))
        )
        is_done[curves.cones] = True
    x, y, z = (model.exp[3 * np.flatnonzero(~is_done) + i] for i in range(3))
    is_of_z = free_variables(model, x)[1] != 0
    found.append(_one_each(EXP, x[is_of_z], z[is_of_z], y[is_of_z]))
    return [*found, _one_each(LOG, z[~is_of_z] * -1.0, x[~is_of_z], y[~is_of_z])]


def _log_sum_exps(model: Model) -> tuple[Epigraphs, Mask]:
    """The groups of three cones or more, and their cones. The value is what all exponents lose alike."""
    groups, is_done = find_log_sum_exps(model, model.exp), np.zeros(model.exp_count, dtype=bool)
    is_coupled = np.bincount(groups.owner, model.exp.lengths[3 * groups.cones + 2] > 1, len(groups)) > 0
    groups = groups[(groups.sizes > 2) & is_coupled]  # a separable sum stays one
    exponents, owner = composed(groups.to_exponent, model.exp), groups.owner
    column, coefficient = free_variables(model, exponents[groups.starts] * -1.0, groups.sizes)
    value = Affine.variables(column) * coefficient
    arguments = exponents.plus(Affine.variables(owner).wide(len(groups)), value)
    is_done[groups.cones] = True

    def fill(point: Vector) -> Vector:
        point = point.copy()
        with np.errstate(over="ignore"):
            terms = np.exp(exponents(point))
        point[groups.shares] = terms / np.minimum(np.bincount(owner, terms), 1.0)[owner] / groups.weights
        return point

    return Epigraphs(
        "log-sum-exp", value, arguments, groups.sizes, None, groups.sizes, groups.shares, fill
    ), is_done


def _second_order(model: Model) -> list[Epigraphs]:
    """Roots and reciprocals, sums of squares, quotients of those, and norms."""
    soc, body = model.soc, model.soc.body
    if not len(soc):
        return []
    first, second, last = (body[soc.starts + place] for place in (0, soc.rotated, soc.sizes - 1))
    is_swapped = (second.lengths == 0) | (free_variables(model, first)[1] != 0)  # then the first is the value
    is_swapped &= soc.rotated & (first.lengths > 0)
    y, value = body[soc.starts + is_swapped], body[soc.starts + (soc.rotated & ~is_swapped)]
    is_triple, is_sum = soc.rotated & (soc.sizes == 3), constant_heads(soc)[0]
    is_up = free_variables(model, last * -1.0)[1] != 0
    is_root = (
        is_triple & (free_variables(model, value)[1] == 0) & (is_up | (free_variables(model, last)[1] != 0))
    )
    is_reciprocal = is_triple & ~is_sum & (last.lengths == 0) & (last.constant != 0)
    is_empty = soc.sums(~soc.is_head) == 0

    root, is_plain = last * np.where(is_up, -1.0, 1.0), is_root & is_sum
    found = [
        _one_each(SQRT, root[is_plain], (value * (2 * y.constant))[is_plain]),
        _one_each(SQRT, root[is_root & ~is_sum], value[is_root & ~is_sum] * 2.0, y[is_root & ~is_sum]),
        _one_each(
            RECIPROCAL, value[is_reciprocal] * (2 / last.constant[is_reciprocal] ** 2), y[is_reciprocal]
        ),
    ]
    is_left = ~is_root & ~is_reciprocal & ~is_empty
    sizes = soc.sizes - 1 - soc.rotated

    def tails(chosen: Mask) -> Affine:
        return body[chosen[soc.owner] & ~soc.is_head]

    squares = as_sums_of_squares(soc, soc, chosen := is_left & is_sum)
    doubled = squares.body[squares.starts + 1] * (2 * squares.body.constant[squares.starts])
    found.append(Epigraphs(SQUARE, doubled, tails(chosen), sizes[chosen]))
    chosen = is_left & ~is_sum & soc.rotated
    found.append(
        Epigraphs(
            SQUARE, value[chosen] * 2.0, tails(chosen), sizes[chosen], y[chosen][runs(sizes[chosen])[0]]
        )
    )
    chosen = is_left & ~is_sum & ~soc.rotated
    return [*found, Epigraphs("norm", value[chosen], tails(chosen), sizes[chosen])]
