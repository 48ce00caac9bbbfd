"""What the algorithms ask of a solver, and what they get back. Every model here is a minimisation."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, Literal

from expcc import tolerances
from expcc.errors import SolverError
from expcc.model import Affine, Model, Rows, Vector

Shape = Literal["dense", "sparse", "summed"]


class LicenceError(SolverError):
    """The solver is installed, but its licence is missing, out of reach, or too small for the model."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause}; {remedy}" if remedy else cause)
        self.cause = cause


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


@dataclass(frozen=True)
class Request:
    """One run. The solver calls the functions as it goes."""

    seconds: float = math.inf
    gap: float = tolerances.DEFAULT_GAP
    tolerance: float | None = None
    start: Vector | None = None
    should_stop: Callable[[float], bool] = lambda bound: False
    on_point: Callable[[Vector], None] = lambda point: None
    lazy: LazyCuts | None = None


@dataclass(frozen=True)
class Duals:
    """A conic solver's multipliers, and how far its residuals could move the two objectives."""

    rows: Vector
    cones: tuple[Vector, ...]  # of each kind
    prices: Vector  # for each variable, |cost| and the sum of |dual x coefficient|
    balance: float  # the sum of |dual x coefficient x variable|
    residual: float  # the largest, of a constraint
    primal_error: float
    dual_error: float


@dataclass(frozen=True)
class Outcome:
    verdict: Verdict
    point: Vector | None = None
    bound: float = -math.inf
    duals: Duals | None = None


class Session(ABC):
    """A model loaded into one solver, which stays warm while rows are added."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings = model, settings

    @abstractmethod
    def add_rows(self, rows: Rows) -> None: ...

    @abstractmethod
    def solve(self, request: Request) -> Outcome: ...

    def close(self) -> None:  # noqa: B027 (only licensed solvers hold more than memory)
        """Give back what the solver holds, such as a licence token. The session is of no use afterwards."""


def finite_bound(bound: float) -> float:
    """Each solver has its own number for "no bound yet"."""
    return bound if abs(bound) < tolerances.SOLVER_INFINITY else -math.inf


def expressions(body: Affine) -> Iterator[tuple[list[int], list[float], float]]:
    """Columns, coefficients and constant of each expression, for solvers that take them one by one."""
    starts, columns, values = (
        v.tolist() for v in (body.matrix.indptr, body.matrix.indices, body.matrix.data)
    )
    for start, end, constant in zip(starts, starts[1:], body.constant.tolist(), strict=False):
        yield columns[start:end], values[start:end], constant


def check_sizes(rows: Rows, solver: str) -> None:
    if (largest := abs(rows.body.matrix.data).max(initial=0.0)) >= tolerances.SOLVER_INFINITY:
        raise SolverError(f"{solver} takes no coefficient as large as {largest:.2g}; rescale the model")
