"""Expressions that take few values: on a lattice, or in the short list of a one-hot choice."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from expcc.analysis.bounds import Box
from expcc.model import AT_MOST, EQUAL, Affine, Indices, Mask, Model, Vector, runs

_FINEST_PART = 20  # a lattice's step is at least this share of the smallest coefficient
_WHOLE = 1e-13  # a multiple of the step that is this near a whole number, against its own size, is whole
_MOST_STEPS = 1e6  # in one coefficient; with more, rounding could pass for a lattice
_CELL_ROUNDING = 1e-7  # in steps
_MOST_COMBINATIONS, MOST_ENUMERATED = 4096, 500  # of the integers in an expression; and of such expressions


def without_fixed(model: Model, body: Affine) -> Affine:
    """The same expressions, with each fixed variable replaced by its value."""
    is_fixed = model.lower == model.upper
    if not is_fixed[body.matrix.indices].any():
        return body
    return Affine(body.only(~is_fixed).matrix, body(np.where(is_fixed, model.lower, 0.0)))


def on_integers(model: Model, body: Affine) -> Affine:
    """The same expressions, with each continuous variable that an equation defines by integers replaced."""
    equations = without_fixed(model, model.rows.body[model.rows.sense == EQUAL])
    column, coefficient = equations.only(~model.integer).sole_terms()
    rows = np.flatnonzero(coefficient)
    columns, first = np.unique(column[rows], return_index=True)
    body, rows = without_fixed(model, body), rows[first]
    if not len(rows):
        return body
    shares = body.wide(model.width)[:, columns] @ sparse.diags_array(-1 / coefficient[rows])
    return body.plus(shares, equations[rows])


def is_integral(model: Model, body: Affine) -> Mask:
    """Which expressions have variables, all of them integers."""
    return (body.lengths > 0) & ~body.has(~model.integer)


@dataclass(frozen=True)
class Lattices:
    """Each expression is `origin + k step` for a whole k from `first` to `last`. Step 0 is no lattice."""

    origin: Vector
    step: Vector
    first: Vector
    last: Vector

    def __getitem__(self, chosen: Indices | Mask) -> "Lattices":
        return Lattices(self.origin[chosen], self.step[chosen], self.first[chosen], self.last[chosen])

    def at(self, k: Vector) -> Vector:
        """The value at each k. One that only rounding keeps from 0 is 0."""
        value = self.origin + k * self.step
        return np.where(abs(value) < _WHOLE * abs(self.origin), 0.0, value)

    def cell(self, value: Vector) -> Vector:
        """The k of the step that holds each value, or of the nearest one."""
        k = np.floor((value - self.origin) / self.step + _CELL_ROUNDING)
        return np.maximum(np.minimum(k, self.last - 1), self.first)

    def from_zero(self, inclusive: bool) -> "Lattices":
        """Without the negative values."""
        zero = -self.origin / np.where(self.step > 0, self.step, 1.0)
        first = np.ceil(zero - _CELL_ROUNDING)
        values = self.at(first)
        first += (values < 0) | ((values == 0) & (not inclusive))
        return Lattices(self.origin, self.step, np.maximum(self.first, first), self.last)


def find_lattices(model: Model, box: Box, body: Affine) -> Lattices:
    """The lattice of each expression of integers: its step is the coefficients' greatest common divisor."""
    integral = on_integers(model, body)
    size, step = abs(integral.matrix.data), np.zeros(len(body))
    least, is_open = integral.reduced(np.minimum, size, 1.0), is_integral(model, integral)
    is_open &= integral.reduced(np.maximum, size, 1.0) <= _MOST_STEPS * least
    for parts in range(1, _FINEST_PART + 1):
        if not is_open.any():
            break
        multiples = size * np.repeat(parts / least, integral.lengths)
        misfit = integral.reduced(np.maximum, abs(multiples - np.round(multiples)) / multiples, 0.0)
        fits = is_open & (misfit <= _WHOLE)
        step[fits], is_open = least[fits] / parts, is_open & ~fits
    (low, high), (named_low, named_high) = box.interval(integral), box.interval(body)
    unit = np.where(step > 0, step, 1.0)
    first = np.ceil((np.maximum(low, named_low) - integral.constant) / unit - _CELL_ROUNDING)
    last = np.floor((np.minimum(high, named_high) - integral.constant) / unit + _CELL_ROUNDING)
    return Lattices(integral.constant, step, first, last)


def binaries(model: Model) -> Mask:
    return model.integer & (model.lower == 0) & (model.upper == 1)


def choices(model: Model) -> tuple[sparse.csr_array, Mask]:
    """Sets of binaries of which at most one is 1, a row for each; and those of which exactly one is.

    Each binary is also a set by itself.
    """
    rows, is_binary = model.rows, binaries(model)
    body = without_fixed(model, rows.body)
    with np.errstate(all="ignore"):
        shares = body.matrix.data / np.repeat(-body.constant, body.lengths)
    is_member = is_binary[body.matrix.indices] & (abs(shares - 1) <= _WHOLE)
    is_choice = body.reduced(np.minimum, 1.0 * is_member, 0.0) > 0
    is_choice &= (rows.sense == EQUAL) | (rows.sense * -np.sign(body.constant) == AT_MOST)
    sets = Affine.stack(body[is_choice], Affine.variables(np.flatnonzero(is_binary)))
    is_exact = np.append(rows.sense[is_choice] == EQUAL, np.zeros(is_binary.sum(), dtype=bool))
    return sparse.csr_array(sets.wide(model.width) != 0).astype(float), is_exact


def enumerated(model: Model, box: Box, body: Affine) -> tuple[Indices, Vector]:
    """Each value of each expression of integers with few combinations, and whose it is."""
    body = on_integers(model, body)
    column, counts = body.matrix.indices, box.upper - box.lower + 1
    with np.errstate(over="ignore", invalid="ignore"):
        combinations = body.reduced(np.multiply, counts[column], 1.0)
    is_few = is_integral(model, body) & (combinations <= _MOST_COMBINATIONS)
    owner, values = np.flatnonzero(is_few), body.constant[is_few]
    for place in range(body.lengths[is_few].max(initial=0)):
        term = body.matrix.indptr[owner] + np.minimum(place, body.lengths[owner] - 1)
        has_term = place < body.lengths[owner]
        source, step = runs(np.where(has_term, counts[column[term]], 1).astype(int))
        owner, term = owner[source], term[source]
        values = values[source] + has_term[source] * body.matrix.data[term] * (box.lower[column[term]] + step)
    return owner, np.where(abs(values) < _WHOLE * abs(body.constant[owner]), 0.0, values)
