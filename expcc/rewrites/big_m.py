"""Big-M rows with no more slack than they need."""

from dataclasses import replace

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box
from expcc.analysis.curves import Curves, find_epigraphs
from expcc.analysis.switches import NO_LITERAL, Switches, big_m_rows
from expcc.model import Affine, Model, Vector
from expcc.rewrites.base import Rewrite
from expcc.rewrites.naming import substitute

_LEAST_GAIN = 0.05  # of a big-M; a row that would gain less stays as its author wrote it
_LEAST_BIG_M = 1e-3  # of the row's other terms; a smaller one would only spread its coefficients


def with_values_bounded(model: Model, box: Box, curves: list[Curves], switches: Switches) -> Rewrite:
    """Bound each on/off curve's value by the function's largest, so that its big-M can shrink."""
    lower, upper, tighteners = model.lower.copy(), model.upper.copy(), []
    for part in curves:
        free = find_epigraphs(model, box, part[switches.fixing(part.argument)[0] != NO_LITERAL])
        free = free[free.curves.value.lengths == 1]
        bound = _largest_rest(free.curves, box) / free.coefficient
        bound[~(abs(bound) < tolerances.SOLVER_INFINITY)] = np.nan
        np.fmin.at(upper, free.column, np.where(free.coefficient > 0, bound, np.nan))
        np.fmax.at(lower, free.column, np.where(free.coefficient < 0, bound, np.nan))
        tighteners.append(free.tightened)
    is_crossed = lower > upper
    lower[is_crossed], upper[is_crossed] = model.lower[is_crossed], model.upper[is_crossed]
    if (lower == model.lower).all() and (upper == model.upper).all():
        return Rewrite(model)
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
    changed = replace(model.rows, body=substitute(model.rows.body, is_changed, body * sense[is_changed]))
    return replace(model, rows=changed), len(body)
