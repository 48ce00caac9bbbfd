"""Squares that were multiplied out, put together again: x^2 - 2 a x + a^2 becomes (x - a)^2.

Multiplied out, a small residual is the difference of large terms, and a solver's tolerance on those hides it.
For any shifts s, w l^2 = w (l + s)^2 - 2 w s l - w s^2. They are chosen to cancel the linear terms.
"""

import numpy as np

from expcc.algebra.forms import CONSTANT, Algebra, Form, lone
from expcc.tolerances import ROUNDING

_LEFT_OVER = 0.01  # of the sum's constant: squares are centered if that leaves less of it
_CANCELLED = 1e-13  # of the terms that make up a linear coefficient: less is the rounding of the shifts
_LARGEST = 4_000_000  # entries of a dense least-squares problem for the shifts


def centered(algebra: Algebra, form: Form, linear: Form, side: int, always: bool = False) -> Form:
    """A sum equal to `form`, whose squares cancel the linear terms of `form + linear`.

    That is done only where it cancels the constant too, unless `always`.
    """
    squares = []
    for term, value in form:
        factors = algebra.factors(term) if value * side > 0 else ()
        if len(factors) == 1 and factors[0][1] == 2 and algebra.is_affine(factors[0][0]):
            squares.append((term, value, factors[0][0]))
    if not squares:
        return form
    own = dict(linear)
    total = dict(algebra.sum([(form, 1.0), (linear, 1.0)]))
    shifts = _shifts([(weight, line) for _, weight, line in squares], total)
    parts = []
    moved: dict[int, list[float]] = {}  # by term: the linear coefficients that the squares take over
    for (term, weight, line), shift in zip(squares, shifts, strict=True):
        if shift:
            square = algebra.product([(algebra.shifted(line, shift), 2.0)])
            parts += [(lone(term), -weight), (square, weight)]
            for column, value in (*line, (CONSTANT, shift / 2)):
                moved.setdefault(column, []).append(2 * weight * shift * value)
    before = total.get(CONSTANT, 0.0)
    if not moved or not (always or abs(before - sum(moved[CONSTANT])) < _LEFT_OVER * abs(before)):
        return form
    rest = []
    for column, values in moved.items():
        left = total.get(column, 0.0) - sum(values)
        is_left = abs(left) > (ROUNDING if column == CONSTANT else _CANCELLED) * sum(map(abs, values))
        rest.append((column, left * is_left - own.get(column, 0.0)))
    kept = tuple(entry for entry in form if entry[0] not in moved)
    return algebra.sum([(kept, 1.0), (tuple(rest), 1.0), *parts])


def _shifts(squares: list[tuple[float, Form]], linear: dict[int, float]) -> list[float]:
    """The s with sum 2 w s l nearest to the linear terms, in the units that the squares give them."""
    lines = [line[line[0][0] == CONSTANT :] for _, line in squares]
    columns = sorted({column for line in lines for column, _ in line})
    if len(columns) == len(lines) == sum(map(len, lines)):  # separable
        return [linear.get(j, 0.0) / (2 * w * a) for (w, _), ((j, a),) in zip(squares, lines, strict=True)]
    target = np.array([linear.get(column, 0.0) for column in columns])
    if not target.any() or len(lines) * len(columns) > _LARGEST:
        return [0.0] * len(lines)
    weights, matrix = np.array([weight for weight, _ in squares]), np.zeros((len(columns), len(lines)))
    for i, line in enumerate(lines):
        matrix[np.searchsorted(columns, [column for column, _ in line]), i] = [value for _, value in line]
    matrix *= 2 * weights / np.sqrt(abs(weights))
    units = abs(matrix).max(axis=1)
    matrix, target = matrix / units[:, None], target / units
    if not (np.isfinite(matrix).all() and np.isfinite(target).all()):
        return [0.0] * len(lines)
    found = np.linalg.lstsq(matrix, target)[0]
    found[abs(found) < ROUNDING * abs(found).max()] = 0.0
    return (found / np.sqrt(abs(weights))).tolist()
