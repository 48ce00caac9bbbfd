"""Rewrites of whole curves: equal ones merged, and lines in place of their cones."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.analysis.bounds import Box
from expcc.analysis.curves import Curves, find_epigraphs, share_columns, with_shares
from expcc.cuts.grid import Grid
from expcc.cuts.secants import Lines, secants
from expcc.model import EQUAL, Affine, Indices, Mask, Model, Rows
from expcc.rewrites.base import Rewrite
from expcc.rewrites.naming import named
from expcc.runtime.arrays import marked, runs

_MOST_SECANTS, _MOST_ROWS = 64, 30_000  # for one curve and for all: each secant is a row of the file
_WIDEST_EXPONENT = 14.0  # the slopes of an exponential then differ by at most 1e6
_LONGEST_COPIED = 2  # terms of an argument; a longer one gets a helper, or each secant would repeat it


def without_curves(model: Model, curves: Curves) -> Rewrite:
    """Drop the cones, once rows say what they did. The way back sets the shares of each pair."""
    is_kept, is_share = ~marked(curves.cones, model.exp_count), marked(share_columns(curves), model.width)
    dropped = replace(
        model, exp=model.exp[np.repeat(is_kept, 3)], rows=model.rows[~model.rows.body.has(is_share)]
    )
    dropped = dropped.with_bounds(is_share, 0.0, 0.0)
    return Rewrite(
        dropped, lambda x: with_shares(curves, x), lambda x: np.where(is_share, 0.0, x), (is_kept,)
    )


def with_lines(model: Model, curves: Curves, lines: Lines, limits: Rows, is_named: Mask) -> Rewrite:
    """The model with lines and limits in place of the curves' cones.

    `is_named` marks those of the values, and then of the arguments, that get a helper for the lines to share.
    """
    rewrite, short = named(model, Affine.stack(curves.value, curves.argument), is_named, nonnegative=False)
    lined = rewrite.model.with_rows(Rows.stack(lines.rows(short, short[len(curves) :]), limits).informative())
    return rewrite.followed_by(without_curves(lined, curves))


def with_all_secants(model: Model, curves: Curves) -> tuple[Rewrite, int]:
    """Replace each curve on a short lattice by the secants of all its steps. That is exact."""
    lattices = curves.lattices
    steps = np.where(lattices.step > 0, lattices.last - lattices.first, np.inf)
    chosen = steps <= _MOST_SECANTS
    if curves.function.inverse:  # it decays like an exponential
        chosen &= np.where(chosen, steps, 0.0) * lattices.step <= _WIDEST_EXPONENT
        chosen &= abs(lattices.at(np.where(chosen, lattices.first, 0.0))) <= tolerances.RATIO_LIMIT
    if not chosen.any() or steps[chosen].sum() > _MOST_ROWS:
        return Rewrite(model), 0
    curves = curves[chosen]
    which, place = runs(steps[chosen].astype(int))
    lines, limits = secants(curves, Grid(which, curves.lattices.first[which] + place)), curves.domain_rows()
    if curves.function.entries and curves.function.value_sign > 0:
        limits = Rows.stack(limits, Rows.of(curves.value))  # as the cone's head; a lattice may rest on that
    is_named = np.append(np.zeros(len(curves), dtype=bool), curves.argument.lengths > _LONGEST_COPIED)
    return with_lines(model, curves, lines, limits, is_named), len(curves)


def merge_equal(model: Model, box: Box, curves: Curves) -> tuple[Rewrite, int]:
    """Keep one of the curves that have the same argument, if their values are free to follow it."""
    free = find_epigraphs(model, box, curves)
    if len(free.curves) < 2:
        return Rewrite(model), 0
    leader = _first_equal(free.curves.argument)
    if not (is_copy := leader != np.arange(len(leader))).any():
        return Rewrite(model), 0
    value = free.curves.value
    tied = model.with_rows(Rows.of(value[is_copy] - value[leader[is_copy]], EQUAL))
    merged = without_curves(tied, free.curves[is_copy])
    return Rewrite.restricting(tied, [free.tightened]).followed_by(merged), int(is_copy.sum())


def _first_equal(body: Affine) -> Indices:
    """The first expression that equals each. Sorted by value at an arbitrary point, they are neighbours."""
    count, order = len(body), np.argsort(body(body.arbitrary_point()), kind="stable")
    differences = sparse.eye_array(count - 1, count, k=1) - sparse.eye_array(count - 1, count)
    steps = body[order].mixed(sparse.csr_array(differences))
    is_new = np.append(True, (steps.lengths > 0) | (steps.constant != 0))
    leader = np.empty(count, dtype=int)
    leader[order] = np.minimum.reduceat(order, np.flatnonzero(is_new))[np.cumsum(is_new) - 1]
    return leader
