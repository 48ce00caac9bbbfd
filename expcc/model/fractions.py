"""Fractions that were rounded when they were written, such as 0.333333333 for a third.

A constraint on integers alone has no tolerance, so three such thirds would miss 1. A reader therefore takes
the fraction itself, and all that follows sees one exact model. The evidence is in the digits alone: a long
decimal that is, within its last digit, a fraction that no decimal can state. So 0.999999999 stays as it is.
So does each constraint that has such a number, which may have been computed from the rounded ones.
"""

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.errors import counted
from expcc.model.affine import Affine
from expcc.runtime.arrays import Indices, Mask, Vector, marked, summing

_LEAST_DIGITS, _MOST_DIGITS = 7, 14  # significant ones; with more, a miss is within the arithmetic's rounding
_LARGEST_DENOMINATOR = 10_000
_COINCIDENCE = 1e-4  # about the chance that arbitrary digits pass for a fraction
_ANY_COINCIDENCE = 1e-3  # the same, for any of a model's measured numbers
_FEWEST_DECIMALS = 5  # with fewer, even a third is too likely a coincidence
_LONG_EXPRESSION = 8  # terms, from which one of them is worth trying first
_BLOCK = 2**16  # numbers at a time, to stay in the cache
_LAST_BITS = 6e-16  # of a decimal: the error of scaling it, and of a modelling layer's sum or product
_POWER_OF_TEN = 10**13  # each denominator of a decimal that ends divides this


@np.errstate(all="ignore")
def may_be_rounded(body: Affine, is_integer: Mask, is_helper: Mask) -> bool:
    """Whether an expression of such variables alone has a rounded fraction. This is a quick first look."""
    if not is_integer.any():
        return False
    is_open = ~_is_ruled_out(body, is_integer | is_helper)
    numbers = np.append(body.matrix.data[np.repeat(is_open, body.lengths)], body.constant[is_open])
    for start in range(0, len(numbers), _BLOCK):
        block = abs(numbers[start : start + _BLOCK])
        block = block[block != np.round(block, _FEWEST_DECIMALS - 1)]
        block = block[_has_digits(block / _magnitudes(block), _MOST_DIGITS)]
        if len(block) and _fractions(block[_is_long(block)])[1].any():
            return True
    return False


@np.errstate(all="ignore")
def with_fractions(
    body: Affine, owner: Indices, is_integer: Mask, is_helper: Mask
) -> tuple[Affine, tuple[str, ...]]:
    """The expressions with rounded fractions restored, and a note if there were any.

    `owner` numbers each expression's constraint, and those that share a helper count as one. A constraint is
    on integers alone if it has some, and no other variables but helpers.
    """
    uses = summing(owner, int(owner.max()) + 1) @ abs(body.wide(len(is_helper))[:, is_helper])
    links = sparse.block_array([[None, uses], [uses.T, None]], format="csr")
    count, groups = sparse.csgraph.connected_components(links, directed=False)
    owner, numbers = groups[owner], np.append(body.matrix.data, body.constant)
    is_read = marked(owner[_has_any(body, is_integer)], count)
    is_read[owner[_is_ruled_out(body, is_integer | is_helper)]] = False

    owner = np.append(np.repeat(owner, body.lengths), owner)
    places = np.flatnonzero(is_read[owner])
    places = places[_is_long(abs(numbers[places]))]
    written: Vector = abs(numbers[places])
    distinct, which = np.unique(written, return_inverse=True)
    measured = int((_fractions(distinct)[1] == 0).sum())
    chance = min(_COINCIDENCE, _ANY_COINCIDENCE / max(measured, 1))
    numerators, denominators = _fractions(distinct, chance)[:, which]
    is_read[owner[places[denominators == 0]]] = False
    exact = numerators / denominators
    misses = abs(written / exact - 1)
    if not len(chosen := np.flatnonzero(is_read[owner[places]] & (misses > tolerances.ROUNDING))):
        return body, ()
    numbers[places[chosen]] = np.copysign(exact, numbers[places])[chosen]
    worst = chosen[misses[chosen].argmax()]
    note = (
        f"restored {counted(len(chosen), 'rounded fraction')} in constraints on integers, such as "
        f"{numerators[worst]:.0f}/{denominators[worst]:.0f} for {written[worst]:.{_MOST_DIGITS}g}; "
        f"as written, those constraints may be missed by {misses[worst]:.0e} of their terms"
    )
    return body.with_coefficients(*np.split(numbers, [body.matrix.nnz])), (note,)


def _is_ruled_out(body: Affine, is_allowed: Mask) -> Mask:
    """The expressions with any other variable, and the long ones whose first term shows measured data."""
    is_out = _has_any(body, ~is_allowed)
    tried = np.flatnonzero(~is_out & (body.lengths >= _LONG_EXPRESSION))
    firsts = abs(body.matrix.data[body.matrix.indptr[tried]])
    if (is_long := _is_long(firsts)).any():
        is_out[tried[is_long]] = _fractions(firsts[is_long])[1] == 0
    return is_out


def _has_any(body: Affine, columns: Mask) -> Mask:
    """As `Affine.has`, without the copy of the matrix that it keeps."""
    return body.reduced(np.logical_or, columns[body.matrix.indices], 0.0) > 0


def _is_long(values: Vector) -> Mask:
    """Which of these values, none negative, are neither whole nor short decimals."""
    is_long = values != np.round(values)
    is_long[is_long] = ~_has_digits(values[is_long] / _magnitudes(values[is_long]), _LEAST_DIGITS - 1)
    return is_long


def _magnitudes(values: Vector) -> Vector:
    """The least power of ten above each of these positive values."""
    return 10.0 ** (np.floor(np.log10(values)) + 1)


def _has_digits(shares: Vector, digits: int) -> Mask:
    """Which values have at most so many significant digits. They are given as shares of their magnitudes."""
    scaled = shares * 10.0**digits
    return abs(scaled - np.round(scaled)) <= _LAST_BITS * scaled


def _fractions(values: Vector, chance: float = _COINCIDENCE) -> Vector:
    """A column with the numerator and denominator that each long, positive value stands for; else zeros.

    Such a fraction is one of the convergents of the value's continued fraction.
    """
    error, magnitudes = tolerances.ROUNDING * values, _magnitudes(values)
    for digits in range(_MOST_DIGITS, _LEAST_DIGITS - 1, -1):
        error = np.where(_has_digits(values / magnitudes, digits), magnitudes / 10.0**digits, error)
    found, places, rest = np.zeros((2, len(values))), np.arange(len(values)), values
    before, now = (np.repeat(np.c_[start], len(values), axis=1) for start in ([0.0, 1.0], [1.0, 0.0]))
    largest = np.minimum(np.sqrt(chance / error), _LARGEST_DENOMINATOR)
    while len(places):
        whole = np.floor(rest)
        before, now, rest = now, whole * now + before, 1 / (rest - whole)
        is_small = now[1] <= largest[places]
        is_near = is_small & (abs(now[0] / now[1] - values[places]) < error[places])
        found[:, places[is_near]] = now[:, is_near] * (_POWER_OF_TEN % now[1, is_near] != 0)
        left = np.flatnonzero(is_small & ~is_near)
        places, before, now, rest = places[left], before[:, left], now[:, left], rest[left]
    return found
