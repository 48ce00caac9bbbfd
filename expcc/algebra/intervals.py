"""Interval arithmetic, for the signs that the rules of convexity ask about."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from expcc.model import Affine, Mask, Vector

Interval = tuple[float, float]
EVERYTHING: Interval = (-math.inf, math.inf)
_CANCELLED = 4e-16  # an end below this share of its terms' sizes is rounding, as in 0.3 - 0.1 x at x = 3
_SAME_END = 1e-12  # relative: two bounds that differ by less, or a bound and a whole number, are the same


def of_sum(terms: Iterable[tuple[int, float]], lower: Sequence[float], upper: Sequence[float]) -> Interval:
    """Bounds on a sum of coefficient * term, where term -1 is the constant 1."""
    low = high = low_size = high_size = 0.0
    for term, value in terms:
        least, most = (value, value) if term < 0 else (value * lower[term], value * upper[term])
        if value < 0:
            least, most = most, least
        low, low_size = low + least, low_size + abs(least)
        high, high_size = high + most, high_size + abs(most)
    return (
        0.0 if abs(low) < _CANCELLED * low_size else low if low < math.inf else -math.inf,
        0.0 if abs(high) < _CANCELLED * high_size else high if high > -math.inf else math.inf,
    )


def power(span: Interval, exponent: float) -> Interval:
    low, high = span
    if exponent % 2 == 0:
        low, high = max(low, -high, 0.0), max(-low, high)
    elif exponent % 1:  # defined from 0 on
        low, high = max(low, 0.0), max(high, 0.0)
    elif low < 0:  # odd
        if high > 0 and exponent < 0:
            return EVERYTHING
        if high > 0:
            return -_raised(-low, exponent), _raised(high, exponent)
        low, high = power((-high, -low), exponent)
        return -high, -low
    ends = _raised(low, exponent), _raised(high, exponent)
    return min(ends), max(ends)


def _raised(base: float, exponent: float) -> float:
    try:
        return math.pow(abs(base), exponent)
    except (OverflowError, ValueError):
        return math.inf


def product(spans: Iterable[Interval]) -> Interval:
    low = high = 1.0
    for span in spans:
        corners = [a * b if a and b else 0.0 for a in (low, high) for b in span]
        low, high = min(corners), max(corners)
    return low, high


def meet(spans: Iterable[Interval], is_whole: bool = False) -> Interval:
    """What the spans have in common, or their whole numbers. If nothing, the ends are in the wrong order."""
    lows, highs = zip(*spans, strict=True)
    low, high = max(lows), min(highs)
    if is_whole:
        return float(_whole_above(low)), float(0.0 - _whole_above(-high))
    return (low, low) if math.isclose(low, high, rel_tol=_SAME_END) else (low, high)


def _whole_above(end: Vector | float) -> Vector:
    with np.errstate(invalid="ignore"):
        slack = np.minimum(_SAME_END * np.maximum(np.abs(end), 1), 0.1)
        return np.where(np.isinf(end), end, np.ceil(end - slack)) + 0.0


def propagated(
    rows: Affine, lower: Vector, upper: Vector, rounds: int, is_whole: Mask
) -> tuple[Vector, Vector]:
    """Bounds that the rows `rows(x) <= 0` imply: each term is at most minus the least of the others.

    Each round passes over all rows, and carries a bound one row further. Bounds that cross, for lack of any
    point or by rounding, change places.
    """
    entries = rows.matrix.tocoo()
    row, column, value = entries.row, entries.col, entries.data

    def rounded(low: Vector, high: Vector) -> tuple[Vector, Vector]:
        return np.where(is_whole, _whole_above(low), low), np.where(is_whole, 0.0 - _whole_above(-high), high)

    lower, upper = np.sort(rounded(lower, upper), axis=0)
    for _ in range(rounds):
        least = value * np.where(value > 0, lower[column], upper[column])
        is_open = ~np.isfinite(least)
        least[is_open] = 0.0
        others = (np.bincount(row, least, len(rows)) + rows.constant)[row] - least
        sizes = (np.bincount(row, abs(least), len(rows)) + abs(rows.constant))[row]
        limit = np.where(abs(others) < _CANCELLED * sizes, 0.0, -others / value)
        holds = (np.bincount(row, is_open, len(rows))[row] == is_open) & np.isfinite(limit)
        holds &= np.where(value > 0, limit < upper[column], limit > lower[column])
        if not holds.any():
            break
        low, high = lower.copy(), upper.copy()
        np.minimum.at(high, column[holds & (value > 0)], limit[holds & (value > 0)])
        np.maximum.at(low, column[holds & (value < 0)], limit[holds & (value < 0)])
        low, high = np.clip(rounded(low, high), lower, upper)
        lower, upper = np.minimum(low, high), np.maximum(low, high)
    return lower, upper


class RowLimits:
    """The limits that a row `rows(x) <= 0` puts on its multiples, as `load <= rate` on rate - load."""

    def __init__(self, rows: Affine) -> None:
        self.rows = rows

    @cached_property
    def _by_columns(self) -> dict[bytes, list[int]]:
        matrix, found = self.rows.matrix, defaultdict(list)
        columns, ends = matrix.indices.astype(np.int64), matrix.indptr.tolist()
        for row, (start, end) in enumerate(pairwise(ends)):
            found[columns[start:end].tobytes()].append(row)
        return found

    def __call__(self, terms: Sequence[tuple[int, float]]) -> Interval:
        """Bounds on a sum of two or more variables, and perhaps the constant."""
        shift, terms = (terms[0][1], terms[1:]) if terms[0][0] < 0 else (0.0, terms)
        (low, high), matrix = EVERYTHING, self.rows.matrix
        for row in self._by_columns.get(array("q", [term for term, _ in terms]).tobytes(), ()):
            ratios = [value for _, value in terms] / matrix.data[matrix.indptr[row] : matrix.indptr[row + 1]]
            if (abs(ratios - ratios[0]) <= _CANCELLED * abs(ratios[0])).all():
                end = float(shift - ratios[0] * self.rows.constant[row])
                end = 0.0 if abs(end) < _CANCELLED * abs(shift) else end
                low, high = (low, min(high, end)) if ratios[0] > 0 else (max(low, end), high)
        return low, high
