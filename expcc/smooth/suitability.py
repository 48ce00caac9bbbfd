"""Whether a model's shape suits a tree of Newton steps, whose nodes are dense programs."""

from enum import Enum

import numpy as np

from expcc.analysis.shape import needs_a_tree, share_on
from expcc.model import EQUAL, Model
from expcc.smooth.form import LEAST_TERMS, SmoothForm
from expcc.smooth.recognition import smooth_form

_MOST_INTEGERS, _MOST_VARIABLES = 2000, 2000  # the second in the terms: their Hessian is a dense matrix
_FEWEST_CONES = 1000  # of a continuous model; on fewer, Clarabel takes no longer than reading the file
# The coupling rows, and the variables that no binary switches off: for a good fit, and for a plausible one.
_FEW_ROWS, _MANY_ROWS, _FEW_FREE, _MANY_FREE = 12, 40, 64, 150
_LONGEST_LINK = 12  # variables: a binary, and the group that it switches
_COUPLED = 4.0  # variables in an argument, on average; a separable sum has tight secants and perspectives


class Fit(Enum):
    NONE = "none"
    PLAUSIBLE = "plausible"
    GOOD = "good"


def is_small_enough(model: Model) -> bool:
    """A first look, which costs nothing."""
    count, terms, rows = int(model.integer.sum()), model.exp_count + len(model.soc.body), model.rows
    if not count:
        return terms >= _FEWEST_CONES
    coupling = (rows.body.lengths > 2) & (rows.sense != EQUAL) & (rows.body.only(model.integer).lengths > 1)
    return terms > 0 and needs_a_tree(model) and count <= _MOST_INTEGERS and coupling.sum() <= _MANY_ROWS


def usable_form(model: Model) -> SmoothForm | None:
    """The smooth form, unless the model's counts rule out both a tree and a long sum with integers."""
    is_long = model.has_integers and model.exp_count + (~model.soc.is_head).sum() >= LEAST_TERMS
    return smooth_form(model) if is_long or is_small_enough(model) else None


def fit_of(form: SmoothForm | None) -> Fit:
    """Short rows with a variable that no term has are taken for those of switches and of absolute values."""
    if form is None or not 0 < form.width <= _MOST_VARIABLES or not form.is_small:
        return Fit.NONE
    model, body = form.linear, form.linear.rows.body[form.curved :]
    is_short = (body.lengths == 2) | (
        (body.lengths <= _LONGEST_LINK) & (body.only(model.integer).lengths == 1)
    )
    links = body[is_short & body.has(np.arange(model.width) >= form.width)]
    rows, free = len(model.rows) - len(links), model.width - len(np.unique(links.matrix.indices))
    if not model.has_integers:
        return Fit.GOOD if form.is_long_sum and rows <= _FEW_ROWS else Fit.NONE
    if rows > _MANY_ROWS or free > _MANY_FREE:
        return Fit.NONE
    is_coupled = sum(part.arguments.matrix.nnz for part in form.parts) >= _COUPLED * form.count
    moving = free + max(form.width - free, 0) * (share_on(model) or 1.0)
    return Fit.GOOD if is_coupled and rows <= _FEW_ROWS and moving <= _FEW_FREE else Fit.PLAUSIBLE
