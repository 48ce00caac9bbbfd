"""Sparse products whose terms may cancel, each entry rounded once, with doubles alone.

Each product of two numbers is split into its rounded value and its error, after Dekker. The values of one sum
are then cut at a common power of two, so that their leading parts add up exactly, after Rump, Ogita
and Oishi.
"""

import numpy as np
from scipy import sparse

from expcc.runtime.arrays import Vector, runs

_HALF_OF_THE_BITS = 26


def compensated_product(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """Return `left @ right` as if it were computed with twice the digits.

    All products of two entries are held in memory at once.
    """
    entries, width = left.tocoo(), right.shape[1]
    source, place = runs(np.diff(right.indptr)[entries.col])
    partner = right.indptr[entries.col][source] + place
    keys = entries.row[source].astype(np.int64) * width + right.indices[partner]
    keys, owner = np.unique(keys, return_inverse=True)
    values, errors = _exact_products(entries.data[source], right.data[partner])
    ceiling = np.ldexp(2.0, np.frexp(np.bincount(owner, abs(values)))[1])[owner]
    leading = (ceiling + values) - ceiling
    sums = np.bincount(owner, leading) + np.bincount(owner, (values - leading) + errors)
    return sparse.csr_array((sums, np.divmod(keys, width)), shape=(left.shape[0], width), dtype=float)


def _exact_products(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    """Return the rounded products, and what the rounding took from each."""
    (a_high, a_low), (b_high, b_low), products = _halves(a), _halves(b), a * b
    return products, ((a_high * b_high - products) + a_high * b_low + a_low * b_high) + a_low * b_low


def _halves(values: Vector) -> tuple[Vector, Vector]:
    """Split each number in two, so that the product of any two such halves is exact."""
    fraction, exponent = np.frexp(values)
    high = np.ldexp(np.round(np.ldexp(fraction, _HALF_OF_THE_BITS)), exponent - _HALF_OF_THE_BITS)
    return high, values - high
