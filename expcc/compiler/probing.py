"""What a model's logic rows do to its exponential cones when integers switch.

A cone is *pinned* at the ratio p if some values of the integers force z/y >= p >= log(x/y), as when a unit is
off and its cone is (1, 1, 0). A form that is not outer must touch the cone there, or it loses those values.
"""

from dataclasses import replace

import numpy as np

from expcc.analysis.bounds import Box, propagate
from expcc.cuts.grid import Grid
from expcc.model import AT_LEAST, AT_MOST, Indices, Model, Rows, Vector

_PINNED = 1e-6  # in z/y: a cone with less room than this has none
_PIN_DIGITS = 8  # so that two probes which differ by rounding give one pin
_MOST_PROBES, _PROBED_NONZEROS = 48, 400_000  # over all probes: each is one bound propagation


def pinned_ratios(model: Model, box: Box) -> Grid:
    """The ratios at which some values of the integers pin the cones.

    The integers are probed at their lower and their upper bounds: all at once, and by halves where that
    fails. Rows of integers alone are left out, since they forbid combinations and not single values.
    """
    pins, probes = Grid(), min(_MOST_PROBES, _PROBED_NONZEROS // max(model.nonzeros, 1))
    if not (model.exp_count and probes) or box.is_empty:
        return pins
    model = replace(model, rows=model.rows[model.rows.body.leverage(np.where(model.integer, 0.0, 1.0)) > 0])
    queue = [(np.zeros(0, dtype=int), box.lower)]
    for end in (box.lower, box.upper):
        chosen = np.flatnonzero(model.integer & np.isfinite(end) & (box.lower < box.upper))
        queue += [(chosen, end)] if len(chosen) else []
    for _ in range(probes):
        if not queue:
            break
        chosen, end = queue.pop(0)
        lower, upper = box.lower.copy(), box.upper.copy()
        lower[chosen] = upper[chosen] = end[chosen]
        probed = propagate(replace(model, lower=lower, upper=upper), through_cones=True)
        if not probed.is_empty:
            pins |= _without_room(model, probed)
        elif len(chosen) > 1:
            queue += [(half, end) for half in np.array_split(chosen, 2)]
    return pins


def _without_room(model: Model, box: Box) -> Grid:
    (_, y_low, z_low), (x_high, y_high, _) = (ends.reshape(-1, 3).T for ends in box.interval(model.exp))
    with np.errstate(all="ignore"):
        least, most = z_low / np.where(z_low >= 0, y_high, y_low), np.log(x_high / y_low)
        cones = np.flatnonzero((y_low > 0) & (abs(most - least) <= _PINNED))
    return Grid.of(cones, np.round((least[cones] + most[cones]) / 2, _PIN_DIGITS) + 0.0)


def face_sizes(model: Model, box: Box) -> Vector:
    """How large x can be at a point with y = 0 and z > 0, which planes cut off only if they are steep enough.

    It is 0 where the rows leave no such point: y is positive, or z is switched off along with y.
    """
    low, high = box.interval(model.exp)
    is_open = (low[1::3] <= 0) & (high[2::3] > 0)
    if len(cones := np.flatnonzero(is_open)):
        is_open[cones] = _largest_z_when_off(model, box, cones) > 0
    return np.where(is_open, np.maximum(high[0::3], 0.0), 0.0)


def _largest_z_when_off(model: Model, box: Box, cones: Indices) -> Vector:
    """The most that z can be at y = 0. Where y is one variable, its rows with one other are bounds then."""
    y, z, width = model.exp[3 * cones + 1], model.exp[3 * cones + 2], model.width
    switch, scale = y.sole_terms()
    switch = np.where((scale != 0) & (y.constant == 0), switch, -1)
    pairs = model.rows[model.rows.body.lengths == 2]
    ties = Rows.stack(
        Rows.of(pairs.body[pairs.sense != AT_LEAST]), Rows.of(pairs.body[pairs.sense != AT_MOST] * -1.0)
    ).body  # each is at most 0
    column, a = ties.matrix.indices.astype(np.int64), ties.matrix.data
    other = column.reshape(-1, 2)[:, ::-1].ravel()
    keys, which = np.unique(2 * (other * width + column) + (a > 0), return_inverse=True)
    limits = np.full(len(keys) + 1, np.inf)  # on the variable times the sign of its coefficient
    np.minimum.at(limits, which, -np.repeat(ties.constant, 2) / abs(a))

    column, a, off = z.matrix.indices, z.matrix.data, np.repeat(switch, z.lengths)
    wanted = 2 * (off * width + column) + (a > 0)
    place = np.searchsorted(keys, wanted)
    tied = np.where(np.append(keys, [0])[place] == wanted, limits[place], np.inf)
    largest = np.minimum(tied, np.where(a > 0, box.upper[column], -box.lower[column]))
    return z.reduced(np.add, np.where(column == off, 0.0, abs(a) * largest), 0.0) + z.constant
