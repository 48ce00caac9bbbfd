"""What the algorithms ask of a solver, and what they get back. Every model here is a minimisation."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, Literal, Protocol

import numpy as np

from expcc import tolerances
from expcc.errors import SolverError
from expcc.model import Rows, Vector
from expcc.runtime.clock import Clock

Shape = Literal["dense", "sparse", "summed"]


class LicenceError(SolverError):
    """The solver is installed, but it is too old, or its licence is missing, out of reach or too small."""

    def __init__(self, cause: str, remedy: str = "use a full, working licence, or --solver scip") -> None:
        super().__init__(f"{cause}; {remedy}")
        self.cause, self.remedy = cause, remedy

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.cause, self.remedy)


class Verdict(Enum):
    """The solver's own word on the model that it was given."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded or infeasible"  # solvers do not reliably tell the two apart
    STOPPED = "stopped"
    FAILED = "failed"


@dataclass(frozen=True)
class Settings:
    threads: int | None = None
    verbose: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)  # the user's; they override ours
    shape: Shape | None = None  # of an outer model; the adapter applies what was measured on such models
    objective_unit: float = 1.0  # true value = unit x the solver's value; negative for a maximisation


@dataclass(frozen=True)
class LazyCuts:
    """Rows that are found while the tree is searched. A point that violates one is refused."""

    separate: Callable[[Vector], Rows]  # for an integer point; some of the rows may hold at it
    columns: Sequence[int]  # the variables that they can have
    propose: Callable[[], Vector | None] = lambda: None  # a good point, if there is a new one
    tighten: Callable[[Vector], Rows] | None = None  # for a node's fractional point


def shortfalls(cuts: Rows, point: Vector) -> Vector:
    """How far the point violates each cut, relative to the largest of 1, the cut's norm and its constant.

    A solver may divide a cut by any of these before it applies its tolerance.
    """
    body = cuts.body
    norms = np.sqrt(body.sums(body.matrix.data**2))
    return -body(point) / np.maximum(1.0, np.maximum(norms, abs(body.constant)))


class Frontier(Protocol):
    """The open nodes of a tree, between two of them."""

    def open_nodes(self) -> list[int]:
        """Their numbers, in the order of their bounds."""

    def drop(self, nodes: Iterable[int]) -> None:
        """Leave these unsearched. The solver's bound is then of the others only."""


@dataclass(frozen=True)
class Request:
    """One run. The solver calls the functions as it goes."""

    seconds: float = math.inf
    gap: float = tolerances.DEFAULT_GAP
    tolerance: float | None = None  # on rows and integers, in the solver's units; None for its default
    start: Vector | None = None
    should_stop: Callable[[float], bool] = lambda bound: False
    on_point: Callable[[Vector], None] = lambda point: None
    lazy: LazyCuts | None = None
    between_nodes: Callable[[Frontier], None] | None = None  # only a solver that can be cloned calls it

    @staticmethod
    def within(clock: Clock) -> "Request":
        """A run that ends when the clock's time is up, or at Ctrl-C."""
        return Request(clock.remaining, should_stop=lambda bound: clock.expired)


@dataclass(frozen=True)
class Duals:
    """A conic solver's multipliers, and how far its residuals could move the two objectives."""

    rows: Vector
    cones: tuple[Vector, ...]  # of each kind
    prices: Vector  # for each variable, |cost| and the sum of |dual x coefficient|
    balance: float  # the sum of |dual x coefficient x variable|
    residual: float  # the largest of a constraint, against the larger of 1 and its terms
    primal_error: float
    dual_error: float
    value: float  # of the dual objective, which is no bound while there is a residual


@dataclass(frozen=True)
class Outcome:
    verdict: Verdict
    point: Vector | None = None
    bound: float = -math.inf
    duals: Duals | None = None
