"""On/off cones in perspective form.

Where a literal fixes a function's argument, its graph has one point P there. The cone on
`entries - indicator P` says the same at both values of the binary, and is the convex hull of the two cases
(Frangioni and Gentile; Günlük and Linderoth). The arguments are read from `view`, the canonical form.
"""

from dataclasses import replace
from typing import Literal

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.algebra.atoms import FUNCTIONS
from expcc.analysis.bounds import propagate
from expcc.analysis.curves import Curves, with_shares
from expcc.analysis.log_sum_exps import constant_entries
from expcc.analysis.switches import NO_LITERAL, Switches, indicators
from expcc.model import Affine, Indices, Mask, Model, Power, Rows, SecondOrder, Vector
from expcc.model.faint import faintness
from expcc.rewrites.base import Rewrite
from expcc.rewrites.canonical import canonical
from expcc.rewrites.disaggregation import disaggregate
from expcc.rewrites.naming import substitute
from expcc.runtime.arrays import marked

Kind = Literal["soc", "power"]  # the cones whose heads bound a norm by their mean
_SWITCHED_SHARE = 0.3  # of a sum of squares' terms must have switches; beside a diagonal, about half do


def _less(body: Affine, entries: Indices, literals: Indices, amounts: Vector) -> Affine:
    """Subtract `amount x indicator` from these entries."""
    if not len(entries):
        return body
    return body.plus(
        sparse.csr_array(Affine.variables(entries).wide(len(body)).T), indicators(literals) * -amounts
    )


def _less_points(body: Affine, starts: Indices, literals: Indices, points: Vector) -> Affine:
    """The same, for a point of each of the triples that start there."""
    return _less(body, (starts[:, None] + np.arange(3)).ravel(), np.repeat(literals, 3), points.ravel())


def curves_in_perspective(model: Model, view: Model, switches: Switches) -> tuple[Model, int]:
    """Put each exponential cone in perspective form that spells a function of a switched argument.

    Any entry may be that argument, whichever way the curve is read elsewhere. The first that fits is taken.
    """
    exp, entries = model.exp, view.exp
    constant, is_done = constant_entries(entries), np.zeros(model.exp_count, dtype=bool)
    is_faint = faintness(entries, switches.box.magnitudes) < 1  # all but linear, it needs its constant 1
    for (place, _, one), f in sorted((f.entries, f) for f in FUNCTIONS if f.entries):
        cones = np.flatnonzero((constant[:, one] > 0) & ~is_done & ~is_faint)
        (literals, argument), scale = switches.fixing(entries[3 * cones + place]), constant[cones, one]
        with np.errstate(all="ignore"):
            points = f.boundary(argument / scale) * scale[:, None]
            # A z that is its own constant but for rounding must leave exactly 0, or the face has no point.
            own = entries.constant[3 * cones + 2]
            is_own = abs(points[:, 2] - own) <= tolerances.CONE_ROUNDING * (abs(own) + points[:, 1])
        points[is_own, 2] = own[is_own]
        usable = np.isfinite(points).all(axis=1)
        exp = _less_points(exp, 3 * cones[usable], literals[usable], points[usable])
        is_done[cones[usable]] = True
    return replace(model, exp=exp) if is_done.any() else model, int(is_done.sum())


def pairs_in_perspective(model: Model, curves: Curves, switches: Switches) -> tuple[Rewrite, int]:
    """The same for functions that two cones spell. Where the literal holds, their shares are then fixed."""
    literals, argument = switches.fixing(curves.argument)
    ratios = curves.ratios(argument)
    usable = np.flatnonzero((abs(ratios) < tolerances.RATIO_LIMIT).all(axis=1))
    if not (curves.is_paired and len(usable)):
        return Rewrite(model), 0
    curves, literals, ratios = curves[usable], np.repeat(literals[usable], 2), ratios[usable].ravel()
    cones, share = curves.cones.ravel(), np.exp(ratios) * (1 - tolerances.CONE_ROUNDING)  # so that they fit
    points = (
        np.column_stack([share, np.ones(len(cones)), ratios]) * curves.entries.constant[3 * cones + 1, None]
    )
    after = replace(model, exp=_less_points(model.exp, 3 * cones, literals, points))
    return Rewrite.restricting(after, [lambda point: with_shares(curves, point)]), len(curves)


def constant_heads(cones: SecondOrder) -> tuple[Mask, Indices]:
    """The cones that bound a sum of squares, since a head is constant; and the entry of that head."""
    is_constant = (cones.body.lengths == 0) & (cones.body.constant > 0)
    head = cones.starts + (cones.rotated & ~is_constant[cones.starts])
    return is_constant[head], head


def as_sums_of_squares(cones: SecondOrder, view: SecondOrder, chosen: Mask) -> SecondOrder:
    """These cones as 2 h b >= |u|^2, with the constant h first. A plain one has b = h/2."""
    head, is_rotated = constant_heads(view)[1][chosen], cones.rotated[chosen]
    h, other = view.body.constant[head], np.where(is_rotated, 2 * cones.starts[chosen] + 1 - head, head)
    b = substitute(cones.body[other], ~is_rotated, Affine.constants(h[~is_rotated] / 2))
    tails = np.flatnonzero(chosen[cones.owner] & ~cones.is_head)
    order = np.argsort(
        np.concatenate([cones.owner[head], cones.owner[head], cones.owner[tails]]), kind="stable"
    )
    body = Affine.stack(Affine.constants(h), b, cones.body[tails])[order]
    return SecondOrder(body, cones.sizes[chosen] + ~is_rotated, np.ones(len(h), dtype=bool))


def split_squares(model: Model, view: Model, switches: Switches) -> tuple[Rewrite, int]:
    """Give each term its own cone, in the sums of squares whose terms have switches of their own."""
    soc = model.soc
    tails = np.flatnonzero(
        ~soc.is_head & (constant_heads(view.soc)[0] & (soc.sizes > 2 + soc.rotated))[soc.owner]
    )
    is_switched = switches.fixing(view.soc.body[tails])[0] != NO_LITERAL
    is_long = np.bincount(soc.owner[tails], is_switched, len(soc)) >= _SWITCHED_SHARE * soc.sums(~soc.is_head)
    if not (is_long := is_long & (soc.sizes > 2 + soc.rotated)).any():
        return Rewrite(model), 0
    split = disaggregate(replace(model, soc=as_sums_of_squares(soc, view.soc, is_long)))
    soc = SecondOrder.stack(soc.select(~is_long), split.model.soc)
    return split.followed_by(replace(split.model, soc=soc)), 0


def heads_in_perspective(kind: Kind, model: Model, view: Model, switches: Switches) -> tuple[Model, int]:
    """Put each cone of this kind in perspective form of which a literal fixes all but one head.

    Those are squares, reciprocals, quotients and norms, and powers above 1 or below 0.
    """
    cones, entries = getattr(model, kind), getattr(view, kind).body
    body, is_done = cones.body, np.zeros(len(cones), dtype=bool)
    for value in (cones.starts + (cones.sums(cones.is_head) > 1), cones.starts):  # the head that is left free
        given = np.setdiff1d(np.flatnonzero(~is_done[cones.owner]), value)
        literals, point = np.full(len(entries), NO_LITERAL), np.zeros(len(entries))
        literals[given], point[given] = switches.fixing(entries[given], cones.owner[given])
        literals[value], point[value] = np.maximum.reduceat(literals, cones.starts), 1.0
        with np.errstate(all="ignore"):
            point[value] = (cones.norms(point) / _means(cones, point)) ** (1 / cones.exponents[value])
        usable = (
            ~is_done & (literals[value] != NO_LITERAL) & np.isfinite(point[value]) & cones.any(point != 0)
        )
        places = np.flatnonzero(usable[cones.owner] & (point != 0))
        body, is_done = _less(body, places, literals[places], point[places]), is_done | usable
    return replace(model, **{kind: replace(cones, body=body)}) if is_done.any() else model, int(is_done.sum())


def roots_in_perspective(kind: Kind, model: Model, view: Model, switches: Switches) -> tuple[Rewrite, int]:
    """The same where a literal fixes all heads, as of a root. A helper stands for the largest tail."""
    cones, entries = getattr(model, kind), getattr(view, kind).body
    heads, lasts = np.flatnonzero(cones.is_head), cones.starts + cones.sizes - 1
    literals, point = np.full(len(entries), NO_LITERAL), np.ones(len(entries))
    literals[heads], point[heads] = switches.fixing(entries[heads], cones.owner[heads])
    with np.errstate(all="ignore"):
        means = _means(cones, point)
    usable = (means > 0) & (cones.sums(cones.is_head) > 1) & (cones.sums(~cones.is_head) == 1)
    if not (usable := usable & (entries.lengths[lasts] > 0)).any():
        return Rewrite(model), 0
    lasts, places = lasts[usable], np.flatnonzero(usable[cones.owner])
    (grown, roots), tails, point[lasts] = (
        model.with_helpers(np.zeros(len(lasts))),
        cones.body[lasts],
        means[usable],
    )
    body = substitute(cones.body, marked(lasts, len(entries)), roots)
    body = _less(body, places, literals[cones.starts][cones.owner[places]], point[places])
    after = replace(
        grown.with_rows(Rows.of(Affine.stack(roots - tails, roots + tails))),
        **{kind: replace(cones, body=body)},
    )

    def largest_roots(point: Vector) -> Vector:
        return _means(cones, np.maximum(cones.body(point), 0.0))[usable]

    return Rewrite.with_helpers(model, after, largest_roots), len(lasts)


def powers_in_perspective(model: Model) -> tuple[Rewrite, int]:
    """Both of those for the power cones, which must have them before they become other cones."""
    if not (len(model.power) and model.has_integers) or (box := propagate(model)).is_empty:
        return Rewrite(model), 0
    model = model.with_bounds(model.integer, box.lower, box.upper)  # a cone alone may make a switch binary
    view, switches = canonical(model).model, Switches.of(model, box)
    after, count = heads_in_perspective("power", model, view, switches)
    rewrite, more = roots_in_perspective("power", after, canonical(after).model if count else view, switches)
    return rewrite, count + more


def _means(cones: SecondOrder | Power, entries: Vector) -> Vector:
    """The largest tail that these heads allow; nan if one is negative, as they then allow none."""
    return cones.means(np.where(entries < 0, np.nan, entries))
