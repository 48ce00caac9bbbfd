"""Rewrites of whole curves: equal ones merged, and lines in place of their cones."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.analysis.bounds import Box
from expcc.analysis.curves import Curves, find_epigraphs, share_columns, with_shares
from expcc.model import EQUAL, Affine, Indices, Model, Rows
from expcc.model.constraints import informative
from expcc.rewrites.base import Rewrite
from expcc.rewrites.naming import name
from expcc.runtime.arrays import runs

_MOST_SECANTS, _MOST_ROWS = 64, 30_000  # for one curve and for all: each secant is a row of the file
_WIDEST_EXPONENT = 14.0  # the slopes of an exponential then differ by at most 1e6
_LONGEST_COPIED = 2  # terms of an argument; a longer one gets a helper, or each secant would repeat it


def without_curves(model: Model, curves: Curves) -> Rewrite:
    """Drop the cones, once rows say what they did. The way back sets the shares of each pair."""
    is_kept = np.ones(model.exp_count, dtype=bool)
    is_kept[curves.cones] = False
    is_share = np.zeros(model.width, dtype=bool)
    is_share[share_columns(curves)] = True
    dropped = replace(
        model,
        exp=model.exp[np.repeat(is_kept, 3)],
        rows=model.rows[~model.rows.body.has(is_share)],
        lower=np.where(is_share, 0.0, model.lower),
        upper=np.where(is_share, 0.0, model.upper),
    )
    return Rewrite(
        dropped,
        lambda point: with_shares(curves, point),
        lambda point: np.where(is_share, 0.0, point),
        (is_kept,),
    )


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
    lattices = curves.lattices[which]
    is_long = curves.argument.lengths > _LONGEST_COPIED
    named, argument = name(model, curves.argument, is_long, nonnegative=np.zeros(len(curves), dtype=bool))
    rows = [curves.lines(which, lattices.at(lattices.first + place + 0.5), argument), curves.domain_rows()]
    if curves.function.entries and curves.function.value_sign > 0:
        rows.append(Rows.of(curves.value))  # the cone kept its head at 0 or more; a lattice may rest on that
    lined = named.with_rows(informative(Rows.stack(*rows)))
    grown = Rewrite.with_helpers(model, lined, lambda point: curves.argument(point)[is_long])
    return grown.followed_by(without_curves(lined, curves)), len(curves)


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
