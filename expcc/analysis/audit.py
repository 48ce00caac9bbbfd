"""Whether the numbers in a model give reason to doubt what a MILP solver says of it.

The model is in natural units already, so a row whose coefficients still lie far apart, as with a huge big-M,
cannot be mended by scaling. A bound from such a model counts only once a second witness agrees.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from expcc import tolerances
from expcc.model import Affine, Model, Rows

# Each is a ratio of the largest coefficient to the least.
_BIG_M = 1e6  # an integer within the solver's tolerance of 0 then switches nothing off
_WIDE = 1e8  # the least is lost in the tolerances
_WIDE_MIXED = 1e7  # the same beside an integer, where HiGHS's presolve was seen to fail at 1.7e7
_HOPELESS = 1e13  # every solver drops it, so that two which agree prove nothing

# Past this value, slopes fall below a solver's tolerance, and it takes an endless rise for an optimum.
LARGEST_VALUE = 1e7


@dataclass(frozen=True)
class Doubt:
    """The trouble in words, and whether a second MILP solver could remove it."""

    reason: str
    is_hopeless: bool = False


COLLINEAR = Doubt("the columns of some variables that binaries switch off are nearly collinear", True)


def audit(model: Model, name: Callable[[int], str], cuts: Rows | None = None) -> Doubt | None:
    """The worst row, if it is bad enough. `name` gives a variable's name in the user's model.

    Of the `cuts`, only those with an integer of several values count: a presolve rounds their errors into
    false bounds on it. A binary's coefficient is often tiny by cancellation, and does no harm.
    """
    if model.is_collinear:
        return COLLINEAR
    if cuts is not None:
        # A term that is lost in the rounding of the constant, as a level secant's slope is, does not count.
        body, reach = cuts.body, np.maximum(-model.lower, model.upper)
        noise = tolerances.CONE_ROUNDING * np.repeat(abs(body.constant), body.lengths)
        body = body.holding(abs(body.matrix.data) * reach[body.matrix.indices] < noise, 0.0)
        model = model.with_rows(Rows.of(body[body.has(model.integer & (model.upper - model.lower > 1))]))
    body = Affine.stack(model.rows.body, Affine.row(model.cost, 0.0))
    size, column = abs(body.matrix.data), body.matrix.indices
    is_open = (model.lower < model.upper)[column]
    least = body.reduced(np.minimum, np.where(is_open, size, np.inf), np.inf)
    most = body.reduced(np.maximum, size * is_open, 0.0)
    switch = body.reduced(np.maximum, size * is_open * model.integer[column], 0.0)
    switched = body.reduced(np.maximum, size * is_open * ~model.integer[column], 0.0)
    spread = most / least
    wide = np.where((switch > 0) & (switched > 0), _WIDE_MIXED, _WIDE)
    badness = np.maximum(spread / wide, switch / np.where(switched > 0, switched, np.inf) / _BIG_M)
    badness[-1] = spread[-1] / _WIDE
    if badness[worst := int(badness.argmax())] < 1:
        return None
    row = body[worst : worst + 1].matrix
    large, small = (name(int(row.indices[at(abs(row.data))])) for at in (np.argmax, np.argmin))
    place = "the objective" if worst == len(model.rows) else "one row"
    one, other = ("one term", "another") if large == small else (f"the term of {large}", f"that of {small}")
    reason = f"in {place}, {one} is {spread[worst]:.0e} times {other}, in natural units"
    return Doubt(reason, bool(spread[:-1].max(initial=0.0) >= _HOPELESS))
