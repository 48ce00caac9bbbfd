"""A whole optimisation problem: an objective, bounds, integers, rows and cones.

A model never changes. A rewrite makes a new one, which shares the arrays that stay the same.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from expcc.errors import printable
from expcc.model.affine import Affine
from expcc.model.constraints import (
    AT_LEAST,
    AT_MOST,
    EQUAL,
    ConeSet,
    Exponential,
    Power,
    Rows,
    SecondOrder,
    Semidefinite,
)
from expcc.runtime.arrays import Indices, Mask, Vector, freeze

if TYPE_CHECKING:
    from expcc.algebra.inexact import Inexact
    from expcc.model.coordinates import Coordinates


@dataclass(frozen=True, eq=False)
class Origins:
    """Where the rows and cones stand in the input: CON row i is i, and variable j is -1 - j."""

    count: int  # of CON rows
    rows: Indices
    entries: tuple[Indices, ...]  # of each kind of cone
    maps: tuple[sparse.csr_array | None, ...]  # from those entries to the model's, where they differ


class Expressions(Protocol):
    """A model as algebra, from which a reader made the rows and cones. Points are verified on it too.

    `values` always holds the original variables alone.
    """

    @property
    def count(self) -> int:
        """The number of constraints."""

    @property
    def positive(self) -> Affine:
        """What must be above 0 for the expressions to be defined, and could be held at 0 by the integers."""

    @property
    def defined(self) -> Indices:
        """The variables that an equality defines."""

    @property
    def slack_ways(self) -> Vector:
        """For each of those, 1 if the cones let it be above its definition, -1 if below, and else 0."""

    @property
    def unpriced(self) -> Indices:
        """The defined variables that the cones let stray, and that have no cost to bring them back."""

    @property
    def inexact(self) -> Inexact | None:
        """What the rows and cones leave out, if anything."""

    def gradients(self, constraints: Indices, values: Vector) -> sparse.csr_array:
        """Those of these constraints, as written."""

    def complete(self, values: Vector) -> Vector:
        """A point of the whole model, with each helper at the value of the expression that it stands for.

        An original variable that an equality defines is set to its definition.
        """

    def violations(self, values: Vector) -> Vector:
        """Each constraint's excess beyond rounding, over the sum of |x df/dx| for continuous x; at most 1."""

    def describe(self, constraint: int) -> str:
        """The constraint's name, for a message."""

    def source_of(self, cone: int) -> int:
        """The constraint from which this exponential cone was made."""


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A mixed-integer program with linear rows, and exponential, second-order, power and semidefinite cones.

    Get one from `expcc.read` or `expcc.build`. Its attributes are not part of the public API.
    """

    cost: Vector
    offset: float
    maximize: bool
    lower: Vector
    upper: Vector
    integer: Mask
    original: int  # the user's variables come first; the others are helpers
    rows: Rows = field(default_factory=Rows.stack)
    exp: Affine = field(default_factory=Affine.stack)  # triples with x >= y exp(z/y)
    soc: SecondOrder = field(default_factory=SecondOrder.stack)
    power: Power = field(default_factory=Power.none)
    psd: Semidefinite = field(default_factory=Semidefinite.none)
    origins: Origins | None = None
    names: NDArray[Any] | None = None  # the user's, as text, one for each original variable
    row_names: Sequence[str] = ()  # of the user's constraints, to which `Rows.sources` point
    start: Vector | None = None  # the user's starting values of the original variables; nan where none
    expressions: Expressions | None = None  # the model as its author wrote it, if not in cones
    coordinates: Coordinates | None = None  # in which it restates the user's model, if it does
    is_collinear: bool = False  # nearly so, in columns that get a basis only once the integers are fixed
    notes: tuple[str, ...] = ()  # what the reader has to tell the user
    header: tuple[str, ...] = ()  # comment lines for a file: what an approximation guarantees

    def __post_init__(self) -> None:
        freeze(self.cost, self.lower, self.upper, self.integer)
        assert len(self.cost) == len(self.lower) == len(self.upper) == len(self.integer) >= self.original
        assert len(self.exp) % 3 == 0 and len(self.soc.body) == self.soc.sizes.sum()
        assert all(part.matrix.shape[1] <= self.width for part in self.bodies)

    @staticmethod
    def empty() -> Model:
        none = np.zeros(0)
        return Model(none, 0.0, False, none, none, none > 0, 0)

    @property
    def width(self) -> int:
        return len(self.cost)

    @property
    def exp_count(self) -> int:
        return len(self.exp) // 3

    @property
    def has_integers(self) -> bool:
        return bool(self.integer.any())

    @cached_property
    def cones(self) -> tuple[ConeSet, ...]:
        return Exponential(self.exp, np.full(self.exp_count, 3)), self.soc, self.power, self.psd

    @property
    def used_cones(self) -> list[ConeSet]:
        """The kinds of which the model has any."""
        return [cones for cones in self.cones if len(cones)]

    @property
    def pieces(self) -> list[ConeSet]:
        """Cones in which every head rules, and that hold wherever the model's do."""
        return [cones.pieces[0] for cones in self.used_cones]

    def with_cones(self, cones: Sequence[Any]) -> Model:
        """With these in place of `cones`."""
        return replace(self, exp=cones[0].body, soc=cones[1], power=cones[2], psd=cones[3])

    def with_bodies(self, change: Callable[[Affine], Affine], **others: Any) -> Model:
        """With the same change made to the expressions of all rows and cones."""
        exp, soc, power, psd = (
            replace(cones, body=change(cones.body) if len(cones) else Affine.stack()) for cones in self.cones
        )
        rows = replace(self.rows, body=change(self.rows.body))
        kinds: dict[str, Any] = {"exp": exp.body, "soc": soc, "power": power, "psd": psd}
        return replace(self, rows=rows, **kinds, **others)

    @property
    def stated(self) -> int:
        """How many values a user's point has. In a model that was read as algebra, the helpers follow."""
        return self.original if self.expressions else self.width

    @property
    def inexact(self) -> Inexact | None:
        return self.expressions.inexact if self.expressions else None

    def stated_value(self, point: Vector) -> float:
        """The user's objective, which may be a rising function of `value`."""
        return self.inexact.objective(self.value(point)) if self.inexact else self.value(point)

    def completed(self, values: Vector) -> Vector:
        """A whole point, from the user's values, which stay as they are."""
        if self.expressions is None:
            return values
        own = values[: self.original]
        return np.append(own, self.expressions.complete(own)[self.original :])

    def name_of(self, column: int) -> str:
        """A variable's name, for a message."""
        if column >= self.original:
            return "a helper variable"
        return f"x{column}" if self.names is None else printable(self.names[column])

    def relaxed(self) -> Model:
        return replace(self, integer=np.zeros(self.width, dtype=bool))

    @property
    def bodies(self) -> tuple[Affine, ...]:
        return self.rows.body, self.exp, self.soc.body, self.power.body, self.psd.body

    @property
    def nonzeros(self) -> int:
        return sum(int(part.matrix.nnz) for part in self.bodies)

    @property
    def barrier_nonzeros(self) -> int:
        """Those of the matrix that a barrier method factorises."""
        return self.nonzeros + sum(cones.hessian_size for cones in self.used_cones)

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if self.maximize else 1.0

    def value(self, point: Vector) -> float:
        return float(self.cost @ point + self.offset)

    def movable(self, point: Vector) -> Vector:
        """What each variable's move is measured against: its absolute value, or 0 for an integer."""
        return np.where(self.integer, 0.0, abs(point))

    def bounds_as_rows(self) -> Rows:
        fixed, parts = self.lower == self.upper, []
        for sense, bound, chosen in (
            (EQUAL, self.lower, fixed),
            (AT_LEAST, self.lower, np.isfinite(self.lower) & ~fixed),
            (AT_MOST, self.upper, np.isfinite(self.upper) & ~fixed),
        ):
            parts.append(Rows.of(Affine.variables(np.flatnonzero(chosen)) - bound[chosen], sense))
        return Rows.stack(*parts)

    def with_bounds(self, chosen: Mask, lower: Vector | float, upper: Vector | float) -> Model:
        """With these bounds on the chosen variables."""
        lower, upper = np.where(chosen, lower, self.lower), np.where(chosen, upper, self.upper)
        return replace(self, lower=lower, upper=upper)

    def with_rows(self, *rows: Rows) -> Model:
        """With these rows after its own; the model itself if there are none."""
        return replace(self, rows=Rows.stack(self.rows, *rows)) if any(map(len, rows)) else self

    def with_helpers(self, lower: Vector, upper: Vector | None = None) -> tuple[Model, Affine]:
        """The model with more continuous variables, and those as expressions."""
        count = len(lower)
        grown = replace(
            self,
            cost=np.concatenate([self.cost, np.zeros(count)]),
            lower=np.concatenate([self.lower, lower]),
            upper=np.concatenate([self.upper, np.full(count, np.inf) if upper is None else upper]),
            integer=np.concatenate([self.integer, np.zeros(count, dtype=bool)]),
        )
        return grown, Affine.variables(self.width + np.arange(count))

    def with_offset_as_cost(self) -> Model:
        """With the objective's constant as the cost of a helper fixed at 1, which all readers take alike."""
        grown, _ = self.with_helpers(np.ones(1), np.ones(1))
        return replace(grown, cost=np.append(self.cost, self.offset), offset=0.0)

    def minimising(self) -> Model:
        return replace(self, cost=self.sign * self.cost, offset=self.sign * self.offset, maximize=False)

    def without_objective(self) -> Model:
        return replace(self, cost=np.zeros(self.width), offset=0.0)

    def __repr__(self) -> str:
        return (
            f"<Model: {'max' if self.maximize else 'min'}, {self.width} variables ({self.integer.sum()} "
            f"integer), {len(self.rows)} rows, {self.exp_count} EXP and {len(self.soc)} SOC cones"
            + "".join(f", {len(cones)} {cones.label.upper()} cones" for cones in self.cones[2:] if len(cones))
            + ">"
        )
