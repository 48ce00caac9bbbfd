"""What must be positive in a model, and not merely at least 0.

A cone is at a *pole* where a head is 0 and another entry would have to be infinite, as t in t <= log n at
n = 0. The head may be made by other cones, as in log(4 - n^2). A relative error of 1e-12 in n^2 then buys a
finite logarithm at n = 2, so no tolerance tells such a point from a true one.
"""

from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import DATA_ERROR, Box, propagated
from expcc.analysis.lattices import is_integral, on_integers, without_fixed
from expcc.cones.power import TALLEST_TOWER
from expcc.model import AT_LEAST, AT_MOST, Affine, ConeSet, Mask, Model, Rows, Vector
from expcc.runtime.arrays import marked

_DEEPEST = 6  # rows and cones between a pole and the integers that reach it

Heads = list[tuple[ConeSet, Mask]]  # some heads of each kind of cone


def must_be_positive(model: Model, box: Box) -> Affine:
    """The heads that the box lets be 0 though their cone cannot be on its face, and what lies behind them."""
    heads = _off_their_faces(model, box)
    return Affine.stack(_entries(heads), _behind(model, box, _entries(_poles(model, heads))))


def _entries(heads: Heads) -> Affine:
    return Affine.stack(*(cones.body[chosen] for cones, chosen in heads))


def _behind(model: Model, box: Box, fresh: Affine) -> Affine:
    """Expressions of integers that must be positive since these heads are: 2 - n, for log(4 - n^2).

    A positive expression of one continuous variable gives it an *open* bound, which no point attains. Open
    bounds make other expressions positive, through the rows and cones that hold those variables.
    """
    found, is_used = list[Affine](), np.zeros((2, model.width), dtype=bool)
    for _ in range(_DEEPEST):
        ends = np.where(is_used, [[-np.inf], [np.inf]], _open_bounds(model, fresh))
        if not np.isfinite(ends).any():
            break
        is_used |= np.isfinite(ends)
        by_cones = (_through_cones(cones, box, Box(*ends)) for cones in model.used_cones)
        fresh = Affine.stack(_through_rows(model.rows, Box(*ends)), *by_cones)
        found.append(fresh[is_integral(model, on_integers(model, fresh))] if len(fresh) else fresh)
    return Affine.stack(*found)


def at_poles(model: Model, point: Vector, noise: Vector) -> dict[str, Mask]:
    """For each kind that has any, the cones with a head that only a tolerance keeps off a pole.

    Such a head is within the `noise` of its variables of 0, and the point's integers leave it no room.
    """
    is_small = [
        cones.is_head & (cones.body(point) < cones.body.leverage(noise * ~model.integer))
        for cones in model.pieces
    ]
    if not any(mask.any() for mask in is_small):
        return {}
    held, found = model.with_bounds(model.integer, np.round(point), np.round(point)), {}
    poles = _poles(held, _off_their_faces(held, Box(held.lower, held.upper)))
    suspects = [(cones, is_pole & small) for (cones, is_pole), small in zip(poles, is_small, strict=True)]
    if any(mask.any() for _, mask in suspects):
        box = propagated(_unleashed(held, suspects), through_cones=True, rounding=DATA_ERROR)
        for whole, (cones, is_suspect) in zip(model.used_cones, suspects, strict=True):
            is_shut = box.interval(cones.body)[1] <= DATA_ERROR * cones.body.terms(point)
            found[whole.label] = marked(whole.pieces[1][cones.any(is_suspect & is_shut)], len(whole))
    return {label: mask for label, mask in found.items() if mask.any()}


def _unleashed(model: Model, suspects: Heads) -> Model:
    """The model with nothing to stop the other entries of these heads' cones from running off.

    A head is then shut in by the integers alone. Otherwise t <= 1e-12 would seem to leave no room for the
    share exp(u - t) <= 1 - exp(-t) of a softplus.
    """
    whole = [(cones, cones.any(is_suspect)[cones.owner]) for cones, is_suspect in suspects]
    in_cones, in_heads = (marked(_entries(part).matrix.indices, model.width) for part in (whole, suspects))
    is_loose = in_cones & ~in_heads & (model.lower < model.upper)
    rows = model.rows[~model.rows.body.has(is_loose)]
    kept = [cones.select(~cones.any(cones.body.has(is_loose))) for cones in model.cones]
    return replace(model, rows=rows).with_cones(kept).with_bounds(is_loose, -np.inf, np.inf)


def _off_their_faces(model: Model, box: Box) -> Heads:
    """The heads that the box lets be 0, of each cone with an entry that is not as its face would have it.

    That entry may be such a head of another cone.
    """
    is_positive = np.zeros(model.width + 1, dtype=bool)  # the last is spare, for what is no plain variable
    kinds = [(kind, *box.outer_interval(kind.body), kind.body.plain_columns()) for kind in model.pieces]
    for _ in range(TALLEST_TOWER):
        before, found = is_positive.sum(), []
        for cones, low, high, column in kinds:
            is_nonzero, sense = (low > 0) | (high < 0) | is_positive[column], cones.face_senses
            is_off_face = cones.any(np.where(sense == 0, is_nonzero, (sense < 0) & (low > 0)))
            is_found = cones.is_head & is_off_face[cones.owner] & (low <= 0)
            is_positive[column[is_found & (column >= 0)]] = True
            found.append((cones, is_found))
        if is_positive.sum() == before:
            break
    return found


def _poles(model: Model, positive: Heads) -> Heads:
    """Those of the positive heads whose cone has another entry that is free to run off."""
    found = []
    for cones, is_positive in positive:
        is_free = cones.body.has(~model.integer & (model.lower < model.upper))
        found.append((cones, is_positive & is_free & (cones.sums(is_free) > 1)[cones.owner]))
    return found


def _open_bounds(model: Model, positive: Affine) -> Vector:
    """The open lower bounds and the open upper bounds that these positive expressions give."""
    positive, ends = without_fixed(model, positive), np.repeat([[-np.inf], [np.inf]], model.width, axis=1)
    column, scale = positive.sole_terms()
    for extreme, end, is_side in ((np.maximum, ends[0], scale > 0), (np.minimum, ends[1], scale < 0)):
        chosen = is_side & ~model.integer[column]
        extreme.at(end, column[chosen], -positive.constant[chosen] / scale[chosen])
    return ends


def _through_rows(rows: Rows, opened: Box) -> Affine:
    """The rows' positive slacks, once their variables are put at the open bounds that loosen them."""
    rows = rows[rows.body.has(np.isfinite(opened.lower) | np.isfinite(opened.upper))]
    body = Affine.stack(rows.body[rows.sense != AT_MOST], rows.body[rows.sense != AT_LEAST] * -1.0)
    ends = opened.corner(body, is_greatest=True)
    slack = body.holding(np.isfinite(ends), ends)
    return slack[slack.lengths < body.lengths]


def _through_cones(cones: ConeSet, box: Box, opened: Box) -> Affine:
    """The positive distances of entries from their open limits.

    A cone is convex, so a limit on one of its entries is open if it would be wider without the open bounds.
    """
    is_lower, is_upper = np.isfinite(opened.lower), np.isfinite(opened.upper)

    def limits(lower: Vector | float, upper: Vector | float) -> tuple[Vector, Vector]:
        within = Box(np.where(is_lower, lower, box.lower), np.where(is_upper, upper, box.upper))
        return cones.implied_ranges(*within.outer_interval(cones.body))

    (low, high), (least, most) = limits(opened.lower, opened.upper), limits(-np.inf, np.inf)
    above, below = np.isfinite(low) & (low > least), np.isfinite(high) & (high < most)
    entries = Affine.stack(cones.body[above], cones.body[below] * -1.0)
    ends = np.append(low[above], -high[below])
    constant = entries.constant - ends
    return Affine(entries.matrix, constant * (abs(constant) > tolerances.ROUNDING * abs(ends)))
