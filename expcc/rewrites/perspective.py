"""On/off cones in perspective form, and big-M rows with no more slack than they need.

Where a literal fixes a curve's argument, the graph has one point P there. The cone on `entries - indicator P`
says the same at both values of the binary, and is the convex hull of the two cases (Frangioni and Gentile;
Günlük and Linderoth).
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.algebra.atoms import FUNCTIONS
from expcc.analysis.bounds import Box
from expcc.analysis.curves import Curves, find_epigraphs
from expcc.analysis.lattices import without_fixed
from expcc.analysis.log_sum_exps import constant_entries
from expcc.analysis.switches import Switches, big_m_rows, indicators
from expcc.model import Affine, Indices, Mask, Model, Rows, SecondOrder, Vector
from expcc.model.faint import faintness
from expcc.rewrites.base import Rewrite
from expcc.rewrites.disaggregation import disaggregate
from expcc.rewrites.naming import substitute

_LEAST_GAIN = 0.05  # of a big-M; a row that would gain less stays as its author wrote it
_LEAST_BIG_M = 1e-3  # of the row's other terms; a smaller one would only spread its coefficients
_SWITCHED_SHARE = 0.5  # of a sum of squares' terms must have switches, for it to be split


def with_values_bounded(model: Model, box: Box, curves: list[Curves], switches: Switches) -> Rewrite:
    """Bound each on/off curve's value by the function's largest, so that its big-M can shrink."""
    lower, upper, tighteners = model.lower.copy(), model.upper.copy(), []
    for part in curves:
        free = find_epigraphs(model, box, part[switches.fixing(part.argument)[0]])
        free = free[free.curves.value.lengths == 1]
        bound = _largest_rest(free.curves, box) / free.coefficient
        bound[~(abs(bound) < tolerances.SOLVER_INFINITY)] = np.nan
        np.fmin.at(upper, free.column, np.where(free.coefficient > 0, bound, np.nan))
        np.fmax.at(lower, free.column, np.where(free.coefficient < 0, bound, np.nan))
        tighteners.append(free.tightened)
    is_crossed = lower > upper
    lower[is_crossed], upper[is_crossed] = model.lower[is_crossed], model.upper[is_crossed]
    return Rewrite.restricting(replace(model, lower=lower, upper=upper), tighteners)


def _largest_rest(curves: Curves, box: Box) -> Vector:
    """The function's largest, less the value's constant. Rounding is given away, and alone it counts as 0."""
    (low, high), share = box.outer_interval(curves.argument), tolerances.CONE_ROUNDING
    largest = curves.function.range(low, high)[1]
    with np.errstate(invalid="ignore"):
        ends = [np.where(np.isinf(end), end, end + k * share * abs(end)) for end, k in ((low, -1), (high, 1))]
        error = curves.function.range(*ends)[1] - largest + share * abs(largest)
        rest = largest - curves.value.constant
        return np.where(np.isfinite(error) & (abs(rest) <= error), 0.0, rest + error)


def with_least_big_m(model: Model, switches: Switches) -> tuple[Model, int]:
    """Shrink each big-M to what the row's other terms can use up where the row is loose."""
    rows = big_m_rows(model)
    terms = switches.least_terms(rows.rest, rows.literal ^ 1)
    big_m = -rows.rest.reduced(np.add, terms, 0.0) - rows.tight
    rounding = tolerances.ROUNDING * (rows.rest.reduced(np.add, abs(terms), 0.0) + abs(rows.tight))
    reach = switches.box.magnitudes
    floor = _LEAST_BIG_M * rows.rest.leverage(np.where(np.isinf(reach), 0.0, reach))
    is_needless = (big_m <= rounding) & np.isfinite(big_m)
    needed = rows.tight + np.where(is_needless, 0.0, np.maximum(big_m + rounding, floor))
    chosen = rows.loose - needed > _LEAST_GAIN * (rows.loose - rows.tight)
    if not chosen.any():
        return model, 0
    literal = rows.literal[chosen]
    needed, tight = needed[chosen], rows.tight[chosen]
    at_zero, at_one = np.where(literal % 2, needed, tight), np.where(literal % 2, tight, needed)
    body = rows.rest[chosen] + Affine.variables(literal // 2) * (at_one - at_zero) + at_zero
    is_changed = np.isin(np.arange(len(model.rows)), rows.rows[chosen])
    sense = model.rows.sense
    changed = Rows(substitute(model.rows.body, is_changed, body * sense[is_changed]), sense)
    return replace(model, rows=changed), len(body)


def _less(body: Affine, entries: Indices, literals: Indices, amounts: Vector) -> Affine:
    """Subtract `amount x indicator` from these entries."""
    change = indicators(literals) * -amounts
    placing = sparse.hstack([sparse.eye_array(len(body)), Affine.variables(entries).wide(len(body)).T])
    return Affine.stack(body, change).mixed(sparse.csr_array(placing))


def curves_in_perspective(model: Model, switches: Switches) -> tuple[Model, int]:
    """Put each cone in perspective form that spells a function of an argument that a binary switches off.

    Any entry may be that argument, whichever way the curve is read elsewhere. The first that fits is taken.
    """
    exp, entries = model.exp, without_fixed(model, model.exp)
    constant, is_done = constant_entries(entries), np.zeros(model.exp_count, dtype=bool)
    is_faint = faintness(entries, switches.box.magnitudes) < 1  # all but linear, it needs its constant 1
    for (place, _, one), f in sorted((f.entries, f) for f in FUNCTIONS if f.entries):
        cones = np.flatnonzero((constant[:, one] > 0) & ~is_done & ~is_faint)
        which, literals, argument = switches.fixing(entries[3 * cones + place])
        cones, scale = cones[which], constant[cones[which], one]
        with np.errstate(all="ignore"):
            points = f.boundary(argument / scale) * scale[:, None]
            # A z that is its own constant but for rounding must leave exactly 0, or the face has no point.
            own = entries.constant[3 * cones + 2]
            is_own = abs(points[:, 2] - own) <= tolerances.CONE_ROUNDING * (abs(own) + points[:, 1])
        points[is_own, 2] = own[is_own]
        usable = np.isfinite(points).all(axis=1)
        if not usable.any():
            continue
        places = (3 * cones[usable, None] + np.arange(3)).ravel()
        exp = _less(exp, places, np.repeat(literals[usable], 3), points[usable].ravel())
        is_done[cones[usable]] = True
    return replace(model, exp=exp) if is_done.any() else model, int(is_done.sum())


def constant_heads(cones: SecondOrder) -> tuple[Mask, Indices]:
    """The rotated cones that are sums of squares, and the entry of each one's constant head."""
    is_constant = (cones.body.lengths == 0) & (cones.body.constant > 0)
    head = cones.starts + (cones.rotated & ~is_constant[cones.starts])
    return cones.rotated & is_constant[head], head


def squares_in_perspective(model: Model, switches: Switches) -> tuple[Rewrite, int]:
    """Put each square in perspective form that a binary switches off. A sum of them is split first."""

    def switched(cones: SecondOrder) -> tuple[Indices, Indices]:
        tails = np.flatnonzero(~cones.is_head & constant_heads(cones)[0][cones.owner])
        which, literals, value = switches.fixing(cones.body[tails])
        return cones.owner[tails[which[value == 0]]], literals[value == 0]

    soc = model.soc
    if not len(soc) or not len(owners := switched(soc)[0]):
        return Rewrite(model), 0
    is_long = (soc.sizes > 3) & (np.bincount(owners, minlength=len(soc)) >= _SWITCHED_SHARE * (soc.sizes - 2))
    order, head = np.arange(len(soc.body)), constant_heads(soc)[1][is_long]
    order[soc.starts[is_long]], order[head] = head, soc.starts[is_long]
    split = disaggregate(replace(model, soc=replace(soc, body=soc.body[order]).select(is_long)))
    soc = SecondOrder.stack(soc.select(~is_long), split.model.soc)
    owners, literals = switched(soc)
    is_triple = soc.sizes[owners] == 3
    head = constant_heads(soc)[1][owners[is_triple]]
    soc = replace(soc, body=_less(soc.body, head, literals[is_triple], soc.body.constant[head]))
    return replace(split, model=replace(split.model, soc=soc)), len(head)
