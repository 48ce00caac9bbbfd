"""What must be positive in a model, and not merely at least 0.

A cone is at a *pole* where a head is 0 and another entry would have to be infinite, as t in t <= log n at
n = 0. The head may be made by other cones, as in log(4 - n^2). A relative error of 1e-12 in n^2 then buys a
finite logarithm at n = 2, so no tolerance tells such a point from a true one.
"""

from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box, propagate_inexact
from expcc.analysis.lattices import is_integral, on_integers, without_fixed
from expcc.model import AT_LEAST, AT_MOST, Affine, ConeSet, Mask, Model, Rows, Vector

TALLEST_TOWER = 24
_DEEPEST = 6  # rows and cones between a pole and the integers that reach it
_NO_ROOM = 1e-11  # of a head's terms: what bound propagation gives away for rounding


def positive_heads(model: Model, box: Box) -> Affine:
    """The heads that the box lets be 0, of each cone that cannot be on its face."""
    return Affine.stack(*(cones.body[is_positive] for cones, is_positive in _off_their_faces(model, box)))


def positive_behind_poles(model: Model, box: Box) -> Affine:
    """Expressions of integers that must be positive since a pole's head is: 2 - n, for log(4 - n^2).

    A positive expression of one continuous variable gives it an *open* bound, which no point attains. Open
    bounds make other expressions positive, through the rows and cones that hold those variables.
    """
    fresh = Affine.stack(*(cones.body[is_pole] for cones, is_pole in _poles(model, box)))
    found, is_used = list[Affine](), np.zeros((2, model.width), dtype=bool)
    for _ in range(_DEEPEST):
        ends = np.where(is_used, [[-np.inf], [np.inf]], _open_bounds(model, fresh))
        if not np.isfinite(ends).any():
            break
        is_used |= np.isfinite(ends)
        fresh = Affine.stack(
            _through_rows(model.rows, Box(*ends)),
            *(_through_cones(cones, box, Box(*ends)) for cones in model.cones if len(cones)),
        )
        found.append(fresh[is_integral(model, on_integers(model, fresh))] if len(fresh) else fresh)
    return Affine.stack(*found)


def at_poles(model: Model, point: Vector, noise: Vector) -> dict[str, Mask]:
    """For each kind that has any, the cones with a head that only a tolerance keeps off a pole.

    Such a head is within the `noise` of its variables of 0, and the point's integers leave it no room.
    """
    is_small = {
        cones.label: cones.is_head & (cones.body(point) < cones.body.leverage(noise * ~model.integer))
        for cones in model.cones
        if len(cones)
    }
    if not any(mask.any() for mask in is_small.values()):
        return {}
    lower, upper = (np.where(model.integer, np.round(point), end) for end in (model.lower, model.upper))
    held, found = replace(model, lower=lower, upper=upper), {}
    suspects = [(cones, mask & is_small[cones.label]) for cones, mask in _poles(held, Box(lower, upper))]
    if any(mask.any() for _, mask in suspects):
        box = propagate_inexact(_unleashed(held, suspects))
        for cones, is_suspect in suspects:
            is_shut = box.interval(cones.body)[1] <= _NO_ROOM * cones.body.terms(point)
            found[cones.label] = cones.sums(is_suspect & is_shut) > 0
    return {label: mask for label, mask in found.items() if mask.any()}


def _unleashed(model: Model, suspects: list[tuple[ConeSet, Mask]]) -> Model:
    """With nothing to stop the other entries of these heads' cones from running off.

    A head is then shut in by the integers alone. Otherwise t <= 1e-12 would seem to leave no room for the
    share exp(u - t) <= 1 - exp(-t) of a softplus.
    """
    is_loose = np.zeros(model.width, dtype=bool)
    for cones, is_suspect in suspects:
        is_loose[cones.body[(cones.sums(is_suspect) > 0)[cones.owner]].matrix.indices] = True
    for cones, is_suspect in suspects:
        is_loose[cones.body[is_suspect].matrix.indices] = False
    is_loose &= model.lower < model.upper
    return replace(
        model,
        lower=np.where(is_loose, -np.inf, model.lower),
        upper=np.where(is_loose, np.inf, model.upper),
        rows=model.rows[~model.rows.body.has(is_loose)],
    ).with_cones([cones.select(cones.sums(cones.body.has(is_loose)) == 0) for cones in model.cones])


def _off_their_faces(model: Model, box: Box) -> list[tuple[ConeSet, Mask]]:
    """A cone is off its face if an entry that is 0 there is not. That may be the head of another cone."""
    is_positive = np.zeros(model.width, dtype=bool)
    kinds = [
        (cones, *box.outer_interval(cones.body), *cones.body.sole_terms())
        for cones in model.cones
        if len(cones)
    ]
    for _ in range(TALLEST_TOWER):
        before, found = is_positive.sum(), []
        for cones, low, high, column, scale in kinds:
            is_plain, sense = (scale != 0) & (cones.body.constant == 0), cones.face_senses
            is_nonzero = (low > 0) | (high < 0) | (is_plain & is_positive[column])
            is_off_face = cones.sums(np.where(sense == 0, is_nonzero, (sense < 0) & (low > 0))) > 0
            is_found = cones.is_head & is_off_face[cones.owner] & (low <= 0)
            is_positive[column[is_found & is_plain]] = True
            found.append((cones, is_found))
        if is_positive.sum() == before:
            break
    return found


def _poles(model: Model, box: Box) -> list[tuple[ConeSet, Mask]]:
    """Those of the positive heads whose cone has another entry that is free to run off."""
    found = []
    for cones, is_positive in _off_their_faces(model, box):
        is_free = cones.body.has(~model.integer & (model.lower < model.upper))
        found.append((cones, is_positive & is_free & (cones.sums(is_free) > 1)[cones.owner]))
    return found


def _open_bounds(model: Model, positive: Affine) -> Vector:
    """The lower ones and the upper ones that these expressions give."""
    positive, ends = without_fixed(model, positive), np.repeat([[-np.inf], [np.inf]], model.width, axis=1)
    column, scale = positive.sole_terms()
    for extreme, end, is_side in ((np.maximum, ends[0], scale > 0), (np.minimum, ends[1], scale < 0)):
        chosen = is_side & ~model.integer[column]
        extreme.at(end, column[chosen], -positive.constant[chosen] / scale[chosen])
    return ends


def _through_rows(rows: Rows, opened: Box) -> Affine:
    """A row has slack once a variable is put at the open bound that loosens it."""
    rows = rows[rows.body.has(np.isfinite(opened.lower) | np.isfinite(opened.upper))]
    body = Affine.stack(rows.body[rows.sense != AT_MOST], rows.body[rows.sense != AT_LEAST] * -1.0)
    rest = body.matrix.copy()
    most = rest.data * np.where(rest.data > 0, opened.upper[rest.indices], opened.lower[rest.indices])
    is_open = np.isfinite(most)
    rest.data[is_open] = 0.0
    slack = Affine(rest, body.constant + body.reduced(np.add, np.where(is_open, most, 0.0), 0.0))
    return slack[slack.lengths < body.lengths]


def _through_cones(cones: ConeSet, box: Box, opened: Box) -> Affine:
    """A cone is convex. So a limit on one of its entries is open if it would be wider without open bounds."""
    is_lower, is_upper = np.isfinite(opened.lower), np.isfinite(opened.upper)
    within, without = (
        Box(np.where(is_lower, lower, box.lower), np.where(is_upper, upper, box.upper)).outer_interval(
            cones.body
        )
        for lower, upper in ((opened.lower, opened.upper), (-np.inf, np.inf))
    )
    (low, high), (least, most) = cones.implied_ranges(*within), cones.implied_ranges(*without)
    above, below = np.isfinite(low) & (low > least), np.isfinite(high) & (high < most)
    entries = Affine.stack(cones.body[above], cones.body[below] * -1.0)
    ends = np.append(low[above], -high[below])
    constant = entries.constant - ends
    return Affine(entries.matrix, constant * (abs(constant) > tolerances.ROUNDING * abs(ends)))
