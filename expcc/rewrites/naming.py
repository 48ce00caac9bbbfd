"""Give an expression a variable of its own, defined by an equation.

Each row that approximates a cone repeats its entries, so a long entry is named first. Solvers that take
second-order cones as quadratic rows need every entry to be a plain variable.
"""

from dataclasses import replace

import numpy as np

from expcc.model import EQUAL, Affine, Mask, Model, Rows
from expcc.model.faint import faintness
from expcc.rewrites.base import Rewrite
from expcc.rewrites.scaling import keep_small_entries
from expcc.runtime.arrays import marked

_LONGEST_COPIED = 2  # terms; a name and its equation would save nothing on such an entry
_TAME = 1e2  # a coefficient off from 1 by more would compound with a scheme's own
_LEAST_IN_DEFINITION = 1e-6  # a definition is scaled up to this least coefficient, if its largest allows
_EXACT_SCALES = (0.25, 0.5, 1.0, 2.0, 4.0)  # their products are exact, and near 1


def name_arguments(model: Model, is_natural: bool = False) -> Rewrite:
    """With a name for each long or badly scaled entry of an exponential cone, so that no row copies it."""
    size = faintness(model.exp) if is_natural else np.ones(model.exp_count)
    body, is_faint = model.exp, size < 1
    if has_faint := is_faint.any():  # of such a cone, it is d and z that are named, in their own size
        ones = body.constant * np.outer(is_faint, [1.0, 1.0, 0.0]).ravel()
        body = (body - ones) * np.repeat(1 / size, 3)
    is_head = model.cones[0].is_head & np.repeat(~is_faint, 3)
    rewrite, body = named(model, body, _is_awkward(body, _LONGEST_COPIED), nonnegative=is_head)
    exp = body * np.repeat(size, 3) + ones if has_faint else body
    return rewrite.followed_by(replace(rewrite.model, exp=exp))


def name_entries(model: Model) -> Rewrite:
    """With a name for each such entry of any cone, in natural units, so that no cut copies one."""
    return name_arguments(model, is_natural=True).then(_name_norm_entries)


def _name_norm_entries(model: Model) -> Rewrite:
    soc = model.soc
    rewrite, body = named(model, soc.body, _is_awkward(soc.body, 1), nonnegative=soc.is_head)
    return rewrite.followed_by(replace(rewrite.model, soc=replace(soc, body=body)))


def _is_awkward(body: Affine, longest: int) -> Mask:
    chosen = body.lengths > longest
    short = body[~chosen]
    size = abs(short.matrix.data)
    chosen[np.repeat(np.flatnonzero(~chosen), short.lengths)[(size > _TAME) | (size < 1 / _TAME)]] = True
    return chosen


def plain_cones(model: Model) -> Rewrite:
    """The model with its second-order cones on distinct continuous variables, and its heads at least 0.

    Only then do solvers recognise the quadratic row as convex.
    """
    fixing, soc = Rewrite(model), model.soc
    if not len(soc):
        return fixing
    body, head = soc.body, soc.is_head
    if (constant := (body.lengths == 0) & ~(head & (body.constant < 0))).any():
        values, which = np.unique(body.constant[constant], return_inverse=True)
        model, fixed = model.with_helpers(values, values)
        fixing = Rewrite.with_helpers(fixing.model, model, lambda point: values)
        body = substitute(body, constant, fixed[which])
    column, scale = body.sole_terms()
    column = np.where(scale == 0, -1, column)
    is_plain = np.isin(abs(scale), _EXACT_SCALES) & (body.constant == 0)
    is_plain[is_plain] = ~model.integer[column[is_plain]]
    is_plain &= ~head | ((scale > 0) & (np.append(model.lower, 0.0)[column] >= 0))
    first = marked(np.unique(soc.owner * (model.width + 1) + column + 1, return_index=True)[1], len(body))
    rewrite, body = named(model, body, ~(is_plain & first), nonnegative=head)
    return fixing.followed_by(rewrite).followed_by(replace(rewrite.model, soc=replace(soc, body=body)))


def named(model: Model, body: Affine, chosen: Mask, nonnegative: Mask | bool) -> tuple[Rewrite, Affine]:
    """The model with a helper and an equation for each chosen expression, and `body` in terms of them."""
    if not chosen.any():
        return Rewrite(model), body
    grown, helpers = model.with_helpers(np.where((nonnegative & chosen)[chosen], 0.0, -np.inf))
    grown = grown.with_rows(keep_small_entries(Rows.of(body[chosen] - helpers, EQUAL), _LEAST_IN_DEFINITION))
    return Rewrite.with_helpers(model, grown, lambda x: body(x)[chosen]), substitute(body, chosen, helpers)


def substitute(body: Affine, chosen: Mask, replacements: Affine) -> Affine:
    """`body` with the replacements, in order, in place of the chosen expressions."""
    order = np.where(chosen, (~chosen).sum() + np.cumsum(chosen), np.cumsum(~chosen)) - 1
    return Affine.stack(body[~chosen], replacements)[order]
