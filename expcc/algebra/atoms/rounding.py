"""Whole parts and remainders, as AMPL defines them. Of a continuous argument, only floor and ceil count."""

import math

import numpy as np

from expcc.algebra.atoms.base import Flat, Operator, binary
from expcc.algebra.forms import FLOOR, Algebra, Form, constant, scaled, value_of
from expcc.algebra.intervals import Interval
from expcc.algebra.walking import lattice_of
from expcc.model import Vector
from expcc.tolerances import ROUNDING


def floor(a: Vector) -> Vector:
    """A number that is short of a whole one only by rounding, as 49 * (1/49) is, counts as that one."""
    return np.floor(a + ROUNDING * abs(a))


def _truncated(a: Vector) -> Vector:
    return np.sign(a) * floor(abs(a))


def _floor_form(algebra: Algebra, a: Form) -> Form:
    if (value := value_of(a)) is not None:
        return constant(floor(np.array(value)).item())
    is_whole = (lattice := lattice_of(algebra, a)) and not (lattice[0] % 1 or lattice[1] % 1)
    return a if is_whole else algebra.atom(FLOOR, (a,))


def _floor_interval(algebra: Algebra, operands: tuple[Form]) -> Interval:
    low, high = (
        floor(np.array(end)).item() if math.isfinite(end) else end for end in algebra.range(operands[0])
    )
    return low, high


def _remainder(a: Vector, b: Vector) -> tuple[Vector, Vector, Vector]:
    whole = _truncated(a / b)
    return np.where(abs(a - b * whole) <= ROUNDING * abs(a), 0.0, a - b * whole), np.ones_like(a), -whole


ATOMS = (
    Operator(FLOOR, Flat(lambda u, _: floor(u)), _floor_form, interval=_floor_interval, is_whole=True),
    Operator(
        "ceil",
        Flat(lambda u, _: -floor(-u)),
        lambda algebra, a: scaled(_floor_form(algebra, scaled(a, -1.0)), -1.0),
    ),
    Operator.kept("mod", binary(_remainder)),
    Operator.kept("div", Flat(lambda u, _: _truncated(u[0::2] / u[1::2]))),
    Operator.kept("trunc", Flat(lambda u, _: _truncated(u[0::2] * 10 ** u[1::2]) / 10 ** u[1::2])),
    Operator.kept("round", Flat(lambda u, _: np.round(u[0::2] * 10 ** u[1::2]) / 10 ** u[1::2])),
)
