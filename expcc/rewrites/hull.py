"""Balas's convex hull of a choice among equations, in place of its big-M rows.

Each option k gets a copy x_k of the variables, within b_k times their bounds, and x is the sum of the copies.
Choices among inequalities alone, as in layout problems, keep their big-M rows.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from expcc.analysis.bounds import Box
from expcc.analysis.lattices import choices
from expcc.analysis.switches import BigMRows, big_m_rows
from expcc.model import EQUAL, Affine, Mask, Model, Rows
from expcc.rewrites.base import Rewrite
from expcc.runtime.arrays import runs, summing

_MOST_COPIES = 20_000  # each is a column and up to two rows, in every relaxation that is solved
_WIDEST_BOUNDS = 100.0  # times a row's own big-M; with wider bounds the hull is the worse conditioned
_SAME_ROW = 1e-9  # of their terms' sizes: two rows that sum to less are the halves of an equation


def _is_half_of_equation(rows: BigMRows) -> Mask:
    """One half of each equation: two rows under one literal, with opposite values at an arbitrary point."""
    probe = rows.rest.arbitrary_point()
    value = (rows.rest(probe) + rows.tight) / (rows.rest.terms(probe) + abs(rows.tight))
    order = np.lexsort((abs(value), rows.literal))
    is_pair = (np.diff(rows.literal[order]) == 0) & (abs(value[order][1:] + value[order][:-1]) <= _SAME_ROW)
    found = np.zeros(len(value), dtype=bool)
    found[order[1:][is_pair]] = True
    return found & (rows.rest.lengths > 1)


def with_hulls(model: Model, box: Box) -> tuple[Rewrite, int]:
    """Take the hull of each choice in which two or more options impose an equation."""
    width, rows, (sets, is_exact) = model.width, big_m_rows(model), choices(model)
    sets = sets[is_exact & (np.diff(sets.indptr) > 1)]
    choice_of = np.full(width, -1)
    choice_of[sets.indices] = runs(np.diff(sets.indptr))[0]
    binary, (low, high) = rows.literal // 2, box.interval(rows.rest)
    choice = np.where(rows.literal % 2, choice_of[binary], -1)
    choice[~(high - low <= _WIDEST_BOUNDS * (rows.loose - rows.tight))] = -1
    equated = np.unique(binary[_is_half_of_equation(rows) & (choice >= 0)])
    taken = np.flatnonzero(np.bincount(choice_of[equated], minlength=sets.shape[0]) > 1)
    chosen = np.isin(choice, taken)
    if not chosen.any():
        return Rewrite(model), 0

    terms = rows.rest[chosen].matrix.tocoo()
    shared_choice, shared = np.divmod(np.unique(choice[chosen][terms.row] * width + terms.col), width)
    owner, place = runs(np.diff(sets.indptr)[shared_choice])
    if len(owner) > _MOST_COPIES:
        return Rewrite(model), 0
    column, option = shared[owner], sets.indices[sets.indptr[shared_choice[owner]] + place]
    lower, upper = box.lower[column], box.upper[column]
    grown, copies = model.with_helpers(np.minimum(lower, 0.0), np.maximum(upper, 0.0))

    keys = (shared_choice[owner] * width + column) * width + option
    wanted = (choice[chosen][terms.row] * width + terms.col) * width + binary[chosen][terms.row]
    weights = sparse.csr_array(
        (terms.data, (terms.row, np.searchsorted(keys, wanted))), shape=(chosen.sum(), len(keys))
    )
    on = Affine.variables(option)
    hull = Rows.stack(
        Rows.of(copies.combined(summing(owner, len(shared))) - Affine.variables(shared), EQUAL),
        Rows.of(Affine.stack((copies - on * lower)[lower != 0], (on * upper - copies)[upper != 0])),
        Rows.of(copies.combined(weights) + Affine.variables(binary[chosen]) * rows.tight[chosen]),
    )
    is_kept = ~np.isin(np.arange(len(model.rows)), rows.rows[chosen & (low + rows.loose >= 0)])
    after = replace(grown, rows=Rows.stack(model.rows[is_kept], hull.informative()))
    return Rewrite.with_helpers(model, after, lambda point: point[column] * point[option]), len(taken)
