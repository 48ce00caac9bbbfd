"""The piecewise-linear atoms. All become `abs` or `max`, whose helpers need rows and no cone."""

from functools import partial

import numpy as np

from expcc.algebra.atoms.base import Function, Operator, binary
from expcc.algebra.cones import ROWS, ConeList, Inputs, Line, minus
from expcc.algebra.forms import ABS, DEFINED, MAX, Algebra, Form, constant, scaled, value_of
from expcc.algebra.forms_to_cones import Lowering
from expcc.algebra.intervals import Interval
from expcc.algebra.refusal import CONVEX, wrong_side
from expcc.model import Indices, Vector, runs


def _largest(rows: Inputs) -> Vector:
    """The least t with every t - u_i >= 0."""
    return np.maximum.reduceat(-rows.values, rows.starts)


def _above(cones: ConeList, pieces: list[Line], t: Line) -> None:
    cones.define(t, _largest, cones.add(ROWS, [minus(t, piece) for piece in pieces]))


def _lower_max(lowering: Lowering, pieces: tuple[Form, ...], side: int, t: Line) -> None:
    if side != CONVEX:
        raise wrong_side(side)
    _above(lowering.cones, [lowering.estimate(piece, CONVEX) for piece in pieces], t)


def _max_interval(algebra: Algebra, pieces: tuple[Form, ...]) -> Interval:
    lows, highs = zip(*map(algebra.range, pieces), strict=True)
    return max(lows), max(highs)


def _extreme(extreme: np.ufunc, u: Vector, starts: Indices) -> tuple[Vector, Vector]:
    """Operands that tie share the slope."""
    value, sizes = extreme.reduceat(u, starts), np.diff(starts, append=len(u))
    is_taken = u == np.repeat(value, sizes)
    return value, is_taken / np.repeat(np.add.reduceat(is_taken, starts, dtype=float), sizes)


def _piecewise(u: Vector, starts: Indices) -> tuple[Vector, Vector]:
    """Slopes and breakpoints alternate before the argument. The value is the slope's integral from 0."""
    sizes = np.diff(starts, append=len(u))
    (owner, place), last = runs(sizes), starts + sizes - 1
    low = np.where(place == 0, -np.inf, np.roll(u, 1))
    high = np.where(place == sizes[owner] - 2, np.inf, np.roll(u, -1))
    x, slope, slopes = u[last][owner], np.where(place % 2, 0.0, u), np.zeros(len(u))
    slopes[last] = np.add.reduceat(slope * ((low <= x) & (x < high)), starts)
    return np.add.reduceat(slope * (np.clip(x, low, high) - np.clip(0.0, low, high)), starts), slopes


def _as_hinges(algebra: Algebra, *operands: Form) -> Form:
    """A piecewise-linear term as its first slope, and one hinge for each change of slope."""
    *numbers, argument = operands
    values = [value for form in numbers if (value := value_of(form)) is not None]
    if len(values) < len(numbers):
        raise ValueError
    parts = [(argument, values[0])]
    for before, corner, after in zip(values[::2], values[1::2], values[2::2], strict=False):
        hinge = algebra.max([algebra.shifted(argument, -corner), ()])
        parts += [(hinge, after - before), (constant(max(-corner, 0.0)), before - after)]
    return algebra.sum(parts)


def _shared(algebra: Algebra, form: Form) -> Form:
    """A defined variable is its own form, unless that is too long to be copied into each that reads it."""
    if len(form) <= algebra.longest_shared:
        return form
    atom = algebra.atom(DEFINED, (form,))
    if all(term < algebra.width or term in algebra.affine_sums for term, _ in form):
        algebra.affine_sums.add(atom[0][0])
    return atom


ATOMS = (
    Function(
        ABS,
        np.abs,
        np.sign,
        np.zeros_like,
        least_at=0.0,
        spelling=Algebra.abs,
        cones=lambda cones, a, t: _above(cones, [a, scaled(a, -1.0)], t),
    ),
    Operator(
        MAX,
        partial(_extreme, np.maximum),
        lambda algebra, *pieces: algebra.max(pieces),
        interval=_max_interval,
        lower=_lower_max,
    ),
    Operator(
        "min",
        partial(_extreme, np.minimum),
        lambda algebra, *pieces: scaled(algebra.max(scaled(piece, -1.0) for piece in pieces), -1.0),
    ),
    Operator(
        "less",
        binary(lambda a, b: (np.maximum(a - b, 0.0), np.heaviside(a - b, 0), -np.heaviside(a - b, 0))),
        lambda algebra, a, b: algebra.max([algebra.sum([(a, 1.0), (b, -1.0)]), ()]),
    ),
    Operator("piecewise", _piecewise, _as_hinges),
    Operator(
        DEFINED,
        lambda u, starts: (u, np.ones_like(u)),
        _shared,
        interval=lambda algebra, operands: algebra.range(operands[0]),
    ),
)
