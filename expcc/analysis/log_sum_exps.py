"""Groups of exponential cones that spell `log sum exp(a_i) <= 0`. A softplus is a group of two.

The x of each cone is a variable of its own, its *share*, and one row limits the sum of the shares.
"""

from dataclasses import dataclass

import numpy as np

from expcc.model import EQUAL, Affine, Indices, Mask, Model, Vector, runs


@dataclass(frozen=True, eq=False)
class LogSumExps:
    """Group k is made by `rows[k]`, and has a run of `sizes[k]` in each other field."""

    rows: Indices
    sizes: Indices
    cones: Indices
    shares: Indices  # their columns
    weights: Vector  # the row is sum weight * share <= 1
    to_exponent: Affine  # a_i, as an expression of the cones' entries

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Mask) -> "LogSumExps":
        each = np.repeat(chosen, self.sizes)
        parts = self.cones[each], self.shares[each], self.weights[each], self.to_exponent[each]
        return LogSumExps(self.rows[chosen], self.sizes[chosen], *parts)

    @property
    def owner(self) -> Indices:
        return runs(self.sizes)[0]

    @property
    def starts(self) -> Indices:
        return np.cumsum(self.sizes) - self.sizes


def occurrences(model: Model, *bodies: Affine) -> Indices:
    """In how many of these expressions each variable stands."""
    return np.bincount(np.concatenate([body.matrix.indices for body in bodies]), minlength=model.width)


def constant_entries(entries: Affine) -> Vector:
    """For each exponential cone a row (x, y, z): the entries that are constant, with 0 for the others."""
    return np.where(entries.lengths == 0, entries.constant, 0.0).reshape(-1, 3)


def possible_shares(model: Model) -> Mask:
    """The continuous variables with no cost that may be 0, and stand in just two rows or cone entries."""
    return ~model.integer & (model.cost == 0) & (model.lower <= 0) & (occurrences(model, *model.bodies) == 2)


def find_log_sum_exps(model: Model, entries: Affine) -> LogSumExps:
    """All groups. `entries` are those of the exponential cones, with each fixed variable at its value."""
    x, y, rows = entries[0::3], constant_entries(entries)[:, 1], model.rows
    column, scale = x.sole_terms()
    shared = np.flatnonzero((y > 0) & (scale > 0) & (x.constant == 0))
    shared = shared[possible_shares(model)[column[shared]]]
    cone_of = np.full(model.width, -1)
    cone_of[column[shared]] = shared

    body, constant = rows.body, rows.body.constant
    is_limit = (body.lengths > 1) & (constant != 0) & ((rows.sense == EQUAL) | (rows.sense * constant > 0))
    chosen = np.flatnonzero(is_limit & ~body.has(cone_of < 0))
    body = body[chosen] * (-1 / constant[chosen])
    shares, weights = body.matrix.indices, body.matrix.data
    with np.errstate(invalid="ignore"):
        fits = (weights > 0) & (model.upper[shares] * weights >= 1)
        cones = cone_of[shares]
        shift = np.log(weights / scale[cones] * y[cones])
    to_exponent = Affine.variables(3 * cones + 2) * (1 / y[cones]) + shift
    groups = LogSumExps(chosen, body.lengths, cones, shares, weights, to_exponent)
    return groups[body.reduced(np.minimum, 1.0 * fits, 0.0) > 0]
