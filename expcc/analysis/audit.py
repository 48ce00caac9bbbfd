"""Whether the numbers in a model give reason to doubt what a MILP solver says of it.

The model is in natural units already, so a row whose coefficients still lie far apart, as with a huge big-M,
cannot be mended by scaling. A bound from such a model counts only once a second witness agrees.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from expcc.model import Affine, Model, Vector

# Each is a ratio of the largest coefficient to the least.
_BIG_M = 1e6  # an integer within the solver's tolerance of 0 then switches nothing off
_WIDE = 1e8  # the least is lost in the tolerances
_HOPELESS = 1e13  # every solver drops it, so that two which agree prove nothing
_NEGLIGIBLE = 1e-7  # the same, of a term at its largest and the largest continuous one

# Past this value, slopes fall below a solver's tolerance, and it takes an endless rise for an optimum.
LARGEST_VALUE = 1e7


@dataclass(frozen=True)
class Doubt:
    """The trouble in words, and whether a second MILP solver could remove it."""

    reason: str
    is_hopeless: bool = False


def audit(model: Model, name: Callable[[int], str], magnitudes: Vector | None = None) -> Doubt | None:
    """The worst row, if it is bad enough. `name` gives a variable's name in the user's model.

    `magnitudes` are the largest values of the first variables. With them, a term that stays far below its
    row's tolerance does not count.
    """
    body = Affine.stack(model.rows.body, Affine.row(model.cost, 0.0))
    size, column = abs(body.matrix.data), body.matrix.indices
    is_open = (model.lower < model.upper)[column]
    if magnitudes is not None:
        reach = np.append(magnitudes, np.full(model.width - len(magnitudes), np.inf))[column]
        continuous = body.reduced(np.maximum, size * is_open * ~model.integer[column], 0.0)
        is_open = is_open & (size * reach > _NEGLIGIBLE * np.repeat(continuous, body.lengths))
    least = body.reduced(np.minimum, np.where(is_open, size, np.inf), np.inf)
    most = body.reduced(np.maximum, size * is_open, 0.0)
    switch = body.reduced(np.maximum, size * is_open * model.integer[column], 0.0)
    switched = body.reduced(np.maximum, size * is_open * ~model.integer[column], 0.0)
    spread = most / least
    badness = np.maximum(spread / _WIDE, switch / np.where(switched > 0, switched, np.inf) / _BIG_M)
    badness[-1] = spread[-1] / _WIDE
    if badness[worst := int(badness.argmax())] < 1:
        return None
    row = body[worst : worst + 1].matrix
    ends = [name(int(row.indices[at(abs(row.data))])) for at in (np.argmax, np.argmin)]
    place = "the objective" if worst == len(model.rows) else "one row"
    reason = (
        f"in {place}, the term of {ends[0]} is {spread[worst]:.0e} times that of {ends[1]}, in natural units"
    )
    return Doubt(reason, bool(spread[:-1].max(initial=0.0) >= _HOPELESS))
