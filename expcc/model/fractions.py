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
_FEWEST_DECIMALS = 5  # with fewer, even a third is more of a coincidence than that
_BLOCK = 2**16  # numbers at a time, to stay in the cache
_LAST_BITS = 4e-16  # of a decimal: the error that one sum or product of a modelling layer adds to it
_POWER_OF_TEN = 10**13  # each denominator of a decimal that ends divides this


def may_be_rounded(body: Affine, is_integer: Mask, is_helper: Mask) -> bool:
    """Whether an expression of such variables alone has a rounded fraction. This is a quick first look."""
    if not is_integer.any():
        return False
    is_open = ~_has_any(body, ~(is_integer | is_helper))
    numbers = np.append(body.matrix.data[np.repeat(is_open, body.lengths)], body.constant[is_open])
    for start in range(0, len(numbers), _BLOCK):
        block = abs(numbers[start : start + _BLOCK])
        block = block[block != np.round(block, _FEWEST_DECIMALS - 1)]
        block = block[_has_digits(block, _MOST_DIGITS)]
        if len(block) and _fractions(block[_is_long(block)])[1].any():
            return True
    return False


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
    is_read[owner[_has_any(body, ~(is_integer | is_helper))]] = False

    owner = np.append(np.repeat(owner, body.lengths), owner)
    places = np.flatnonzero(is_read[owner] & _is_long(abs(numbers)))
    written, (numerators, denominators) = abs(numbers[places]), _fractions(abs(numbers[places]))
    is_read[owner[places[denominators == 0]]] = False
    with np.errstate(all="ignore"):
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


def _has_any(body: Affine, columns: Mask) -> Mask:
    """As `Affine.has`, without the copy of the matrix that it keeps."""
    return body.reduced(np.logical_or, columns[body.matrix.indices], 0.0) > 0


def _is_long(values: Vector) -> Mask:
    """Which of these values, none negative, are neither whole nor short decimals."""
    return (values != np.round(values)) & ~_has_digits(values, _LEAST_DIGITS - 1)


def _last_digit(values: Vector, digits: int) -> Vector:
    """The unit of the last of so many significant digits."""
    return 10.0 ** (np.floor(np.log10(values)) + 1 - digits)


def _has_digits(values: Vector, digits: int) -> Mask:
    """Which of these positive values are decimals of at most so many significant digits."""
    with np.errstate(all="ignore"):
        scaled = values / _last_digit(values, digits)
        return abs(scaled - np.round(scaled)) <= _LAST_BITS * scaled


def _fractions(values: Vector) -> tuple[Vector, Vector]:
    """The numerator and denominator that each long, positive value stands for; 0 and 0 if there are none.

    Such a fraction is one of the convergents of the value's continued fraction.
    """
    values, which = np.unique(values, return_inverse=True)
    error = tolerances.ROUNDING * values
    for digits in range(_MOST_DIGITS, _LEAST_DIGITS - 1, -1):
        error = np.where(_has_digits(values, digits), _last_digit(values, digits), error)
    found, rest = np.zeros((2, len(values))), values
    before, now = np.eye(2)[::-1, :, None]
    with np.errstate(all="ignore"):
        largest = np.minimum(np.sqrt(_COINCIDENCE / error), _LARGEST_DENOMINATOR)
        while (is_open := (found[1] == 0) & (now[1] <= largest)).any():
            before, now, rest = now, np.floor(rest) * now + before, 1 / (rest % 1)
            is_near = (now[1] <= largest) & (abs(now[0] / now[1] - values) < error)
            found = np.where(is_open & is_near & (_POWER_OF_TEN % now[1] != 0), now, found)
    return found[0, which], found[1, which]
