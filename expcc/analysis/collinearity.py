"""Nearly collinear columns, such as the powers of a year, and a basis in which they are not.

Such variables can move far together while every expression stays nearly the same. A solver takes the slope of
that valley for 0, and calls a point optimal that is far from it. Gram and Schmidt's method leaves of each
such column only what the earlier ones lack. The earlier variables absorb the rest, and so change their
meaning.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.analysis.bounds import Box
from expcc.analysis.log_sum_exps import occurrences
from expcc.analysis.units import variable_spreads
from expcc.model import EQUAL, Affine, Indices, Mask, Model, Vector
from expcc.runtime.arrays import marked
from expcc.runtime.cores import serial_algebra

# Each is the share of a column's length that the earlier columns lack.
_COLLINEAR = 1 / tolerances.FAR  # below this, the model needs another basis
_ALIKE = 0.1  # and then each column below this is reduced
_UNRESOLVED = 2.0**-52 / tolerances.DEFAULT_GAP  # the data's rounding is a gap's worth of a smaller rest
_SUSPECT = 1e-8  # a column that depends on so small a rest may as well have lost a rest of its own
_STEP = 0.125  # of a rest: others are taken off in such steps, since an exact rest has products of mere noise
_FEWEST_ENTRIES, _MOST_COLUMNS, _MOST_ENTRIES = 3, 200, 400_000  # of a column, and of the dense block


class Basis(NamedTuple):
    """The matrix of x = basis @ w, and what it does not mend."""

    matrix: sparse.csr_array
    is_still_collinear: bool  # among variables that cannot absorb others, since binaries switch them off
    unresolved: Indices  # the variables whose column differs from others by little more than rounding


def find_basis(model: Model, box: Box) -> Basis | None:
    """Return a well-conditioned basis, or None if the model's own is one."""
    counts = occurrences(model, *model.bodies)
    entries = Affine.stack(*model.bodies[1:])
    is_mixed = marked(entries[entries.lengths > 1].matrix.indices, model.width)
    is_used = ((counts >= _FEWEST_ENTRIES) | is_mixed) & (box.lower < box.upper)
    is_used[model.stated :] = False
    room = np.where(is_used & ~model.integer, np.minimum(-box.lower, box.upper), 0.0)
    columns = np.lexsort((-counts, room <= 0, ~is_used))[: min(is_used.sum(), _MOST_COLUMNS)]
    if not (room > 0).any() or len(columns) < 2 or _looks_independent(model, columns):
        return None
    with serial_algebra():  # so that the last digits of a file do not depend on the cores
        return _basis(model, box, columns, room)


def _basis(model: Model, box: Box, columns: Indices, room: Vector) -> Basis | None:
    """Reduce these columns. Each variable has so much room on both sides of 0."""
    spreads = variable_spreads(model, box, by_cost=True)
    is_free = room > tolerances.FAR * spreads
    can_absorb = is_free & ~_may_be_switched(model)
    body = _in_natural_units(model, spreads)
    is_central = _meets_many(body.wide(model.width)[:, columns])
    order = np.lexsort((-spreads[columns], ~is_central, ~can_absorb[columns]))  # an intercept first
    columns = columns[order]
    block = _triangle(body, columns, model.width)
    steps, rests, unresolved = _reduced(block, int(can_absorb[columns].sum()))
    switched = np.flatnonzero((is_free & ~can_absorb)[columns])
    is_left = _reduced(block @ steps[:, switched], len(switched))[1] < _COLLINEAR
    if not ((is_needed := (rests < _COLLINEAR).any()) or is_left.any() or unresolved.any()):
        return None
    row, column = np.nonzero(changes := (steps - np.eye(len(columns))) * is_needed)
    values = changes[row, column] * spreads[columns[row]] / spreads[columns[column]]
    matrix = sparse.csr_array((values, (columns[row], columns[column])), shape=(model.stated,) * 2)
    matrix += sparse.eye_array(model.stated, format="csr")
    return Basis(matrix, bool(is_left.any()), columns[unresolved])


def _looks_independent(model: Model, columns: Indices) -> bool:
    """Take a quick look at the columns in the user's units, which will do if those are near 1."""
    if (costs := abs(model.cost)).max() > tolerances.FAR**2 * costs[costs > 0].min(initial=np.inf):
        return False
    body = Affine.stack(*model.bodies)
    block = _triangle(body[body.lengths > 1], columns, model.width)
    rests, lengths = abs(block.diagonal()), np.linalg.norm(block, axis=0)[: len(block)]
    is_weak = (rests < _ALIKE**2 * lengths) & (rests > tolerances.ROUNDING * lengths)
    return not is_weak.any() and abs(body.matrix.data).max() < tolerances.FAR**2


def _meets_many(block: sparse.csr_array) -> Mask:
    """Mark the columns that share rows with many others, as a fit's coefficients do."""
    met = np.diff((abs(block).T @ abs(block)).indptr)
    return np.asarray(2 * met > met.max())


def _may_be_switched(model: Model) -> Mask:
    """Mark the variables that a binary could hold at exactly 0, which a sum of coordinates never is."""
    continuous = model.rows.body.only(~model.integer)
    is_short = (continuous.lengths <= 2) & (model.rows.sense != EQUAL) & model.has_integers
    return marked(continuous[is_short].matrix.indices, model.width)


def _in_natural_units(model: Model, spreads: Vector) -> Affine:
    """Return the cones' entries, and the rows of several continuous variables, in natural units."""
    rows = model.rows.body[model.rows.body.only(~model.integer).lengths > 1]
    parts = [rows * (1 / rows.leverage(spreads))]
    for cones in model.used_cones:
        heads = np.where(cones.body.lengths > 0, cones.body.leverage(spreads), abs(cones.body.constant))
        parts.append(cones.body * (1 / cones.entry_scales(np.where(heads > 0, heads, 1.0))))
    return Affine.stack(*parts).in_units(spreads)


def _triangle(body: Affine, columns: Indices, width: int) -> Vector:
    """Return a triangular matrix with the lengths and angles of these columns, in a sample of the rows."""
    block = body.wide(width)[:, columns]
    filled = np.random.default_rng(0).permutation(np.flatnonzero(np.diff(block.indptr)))
    return np.asarray(np.linalg.qr(block[filled[: _MOST_ENTRIES // len(columns)]].toarray(), mode="r"))


def _reduced(block: Vector, absorbing: int) -> tuple[Vector, Vector, Mask]:
    """Reduce each column by those before it among the first `absorbing`.

    Return the matrix that does so, the share of each column that is left, and where that is unresolved. A
    column that depends on the others exactly stays as it is, and its share counts as 1.
    """
    count = block.shape[1]
    steps, rests, is_unresolved = np.eye(count), np.ones(count), np.zeros(count, dtype=bool)
    axes, sources = (
        np.zeros((absorbing, len(block))),
        np.zeros((absorbing, count)),
    )  # an axis is block @ source
    for k in np.flatnonzero(lengths := np.linalg.norm(block, axis=0)):
        rest, source, along = block[:, k] / lengths[k], steps[:, k] / lengths[k], np.zeros(absorbing)
        for _ in range(2):  # the second pass removes what rounding left of the axes
            along += (more := axes @ rest)
            rest = rest - more @ axes
        source, share = source - along @ sources, np.linalg.norm(rest)
        if share < tolerances.ROUNDING * (abs(source) @ lengths):  # the column is a sum of the others
            is_unresolved[k] = (abs(along[rests[:absorbing] < _SUSPECT]) > tolerances.ROUNDING).any()
            continue
        rests[k], is_unresolved[k] = share, share < _UNRESOLVED
        if share < _ALIKE:
            coarse = source + (along - np.round(along / (_STEP * share)) * _STEP * share) @ sources
            steps[:, k] = coarse / coarse[k]
        if k < absorbing:
            axes[k], sources[k] = rest / share, source / share
    return steps, rests, is_unresolved
