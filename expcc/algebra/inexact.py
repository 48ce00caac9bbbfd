"""What the cones of a model leave out. A solve must make up for it, and a file must state it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from expcc.algebra.atoms import ATOMS
from expcc.algebra.curves.proof import Proof
from expcc.algebra.intervals import Interval
from expcc.model import Affine, Indices, Mask, Vector

_CLOSE_CALL = 1e-9  # of a condition's reach


@dataclass(frozen=True, eq=False)
class ProvenCurves:
    """`value >= f(argument)` for the convex functions of one program, of which the model has no row yet.

    Where `on` is 0, the argument is `rest`, and the function is `at_rest`. For most, it is the constant 1.
    """

    proof: Proof
    value: Affine
    argument: Affine
    on: Affine
    rest: Vector
    at_rest: Vector


@dataclass(frozen=True, eq=False)
class Conditions:
    """Rows, at least 0, that tie a binary to a comparison of continuous variables.

    The user's own comparison fails on the boundary of a strict one, and beyond that of any by rounding.
    `reach` is the size of a row while it is in force, and else 0.
    """

    rows: Affine
    reach: Affine
    is_strict: Mask

    def is_close_call(self, point: Vector) -> bool:
        """Whether the point is on a strict side by so little that other arithmetic could see it otherwise."""
        beyond = self.rows.beyond_rounding(point) * np.where(self.is_strict, 1.0, -1.0)
        return bool(((beyond > 0) & (beyond < _CLOSE_CALL * self.reach(point))).any())


class Layer(NamedTuple):
    """shift + scale * g(way * z), which rises with z. g is an atom of the table, or a power."""

    g: str | float
    way: float
    scale: float
    shift: float
    domain: Interval  # of way * z

    def __call__(self, z: float) -> float:
        at = np.clip([self.way * z], *self.domain)
        with np.errstate(all="ignore"):
            value = ATOMS[self.g].evaluate(at, np.zeros(1, int))[0] if isinstance(self.g, str) else at**self.g
        return self.shift + self.scale * value.item()

    def text(self, inner: str) -> str:
        inner = inner if self.way > 0 else f"-({inner})" if " " in inner else f"-{inner}"
        base = inner if inner == "z" else f"({inner})"
        text = f"{self.g}({inner})" if isinstance(self.g, str) else f"{base}^{self.g:.15g}"
        text = {1.0: "", -1.0: "-"}.get(self.scale, f"{self.scale:.15g}*") + text
        return f"{self.shift:.15g} + {text}".replace("+ -", "- ") if self.shift else text


@dataclass(frozen=True, eq=False)
class Inexact:
    curves: tuple[ProvenCurves, ...]
    conditions: Conditions
    relaxed: Indices  # the constraints that lack a side
    lost_ways: Vector  # for each of those, 1 if it may now be too high, and else -1
    layers: tuple[Layer, ...]  # from the user's objective inward to the model's

    def objective(self, value: float) -> float:
        """The user's, from the model's."""
        for layer in reversed(self.layers):
            value = layer(value)
        return value

    @property
    def formula(self) -> str | None:
        """The user's objective as a function of the model's, z."""
        text = "z"
        for layer in reversed(self.layers):
            text = layer.text(text)
        return text if self.layers else None
