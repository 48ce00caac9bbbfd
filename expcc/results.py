"""What compile, solve and check return. `as_dict` gives the keys of the command line's JSON."""

import math
from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from expcc.model import Model, Vector
from expcc.runtime.clock import StopCause

if TYPE_CHECKING:
    from expcc.options import Options
    from expcc.runtime.context import Context

Status = Literal["optimal", "feasible", "infeasible", "unbounded", "unknown"]


class Record:
    """A result that can be JSON. Arrays and models are left out of that, as they are of the repr."""

    def as_dict(self) -> dict[str, Any]:
        """Plain data for `json.dumps`. Unknown and infinite values are None."""
        return _plain(self)


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {entry.name: _plain(getattr(value, entry.name)) for entry in fields(value) if entry.repr}
    if isinstance(value, tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True)
class Size:
    variables: int
    integers: int
    rows: int
    nonzeros: int
    exp_cones: int
    soc_cones: int
    power_cones: int = 0
    psd_cones: int = 0

    @staticmethod
    def of(model: Model) -> "Size":
        cones = model.exp_count, len(model.soc), len(model.power), len(model.psd)
        return Size(model.width, int(model.integer.sum()), len(model.rows), model.nonzeros, *cones)


@dataclass(frozen=True, eq=False)
class CompileResult(Record):
    """An approximate model, and what it guarantees. Errors and ranges are in z/y."""

    model: Model = field(repr=False)
    method: str
    side: str
    target: str
    schemes: tuple[dict[str, float], ...]  # each one's parameters, and the `cones` that it replaces
    center: str  # where the centers came from
    max_error: float  # of any cone on its own range; infinite if the rows put no limit on it
    range: tuple[float, float] | None  # what those ranges span together
    # One row (low, high) for each cone. If any range is assumed, a rewritten cone has nan.
    ranges: Vector = field(repr=False)
    ranges_proven: int
    ranges_assumed: int
    tolerance_error: float  # what the solver's own tolerance can add
    soc_error: float  # relative, in the norm of the input's second-order cones
    objective_error_estimate: float | None
    coefficients: tuple[float, float] | None  # the least and the greatest size
    read: Size
    written: Size
    notes: tuple[str, ...]
    options: "Options" = field(repr=False)
    structure: tuple[str, ...] = ()  # what `auto` found and used
    exact: bool = False  # the model has the input's optimum
    objective_scale: float = 1.0  # the model's objective is this times the input's
    objective_transform: str | None = None  # the input's objective in z, if z is what that factor multiplies
    curves: int = 0  # functions with no cones, which have lines
    curve_error: float = 0.0  # the largest of those, in its own units; infinite next to a pole
    relaxed: tuple[str, ...] = ()  # the equalities that hold on one side only
    strict_conditions: int = 0  # which an outer model takes as not strict, and an inner one with a margin
    ratio_error: float = 0.0  # `max_error` of the exponential cones alone
    relaxed_matrices: int = 0  # semidefinite cones that hold on the outer side only, with no known error
    eigenvector_cuts: int = 0  # of those
    _source: Model | None = field(default=None, repr=False)  # the input, if `model` has its matrices


@dataclass(frozen=True)
class Progress:
    seconds: float
    objective: float | None
    bound: float | None
    gap: float | None


@dataclass(frozen=True)
class Member:
    kind: str  # constraint, lower, upper, or objective for the domain of its terms
    index: int  # of the constraint or the variable
    where: str  # by the user's names


@dataclass(frozen=True)
class Conflict(Record):
    """No point meets all of these, even with every other constraint and bound left out."""

    members: tuple[Member, ...]
    minimal: bool  # without any one of them, a point was found


@dataclass(frozen=True, eq=False)
class SolveResult(Record):
    """What is known about the original model. `x` is verified on its true cones."""

    status: Status
    objective: float | None
    bound: float | None
    gap: float | None
    max_violation: float | None
    method: str
    solver: str | None
    seconds: float
    stopped_by: StopCause | None
    approximate_objective: float | None  # unchecked, of a model that was solved once ...
    approximate_status: str | None  # ... and the solver's own word on that model
    approximation: CompileResult | None
    notes: tuple[str, ...]
    x: Vector | None = field(repr=False)
    history: tuple[Progress, ...] = field(repr=False)
    model: Model = field(repr=False)  # whose variables `x` holds
    _find_duals: Callable[[], Vector | None] | None = field(default=None, repr=False)
    bound_by: str | None = None  # the strategy that proved the bound, or that there is no point
    alternatives: "tuple[SolveResult, ...]" = ()  # with `best`: the next best choices of the integers
    _find_conflict: Callable[[], Conflict | None] | None = field(default=None, repr=False)

    @staticmethod
    def unknown(model: Model, context: "Context") -> "SolveResult":
        """Of a solve that was cut short before it had anything."""
        values: dict[str, Any] = {
            entry.name: None for entry in fields(SolveResult) if entry.default is MISSING
        }
        values |= {"status": "unknown", "method": context.options.method, "model": model, "history": ()}
        values |= {"seconds": context.clock.elapsed, "stopped_by": context.clock.cause}
        values["notes"] = tuple(context.notes)
        return SolveResult(**values)

    @cached_property
    def duals(self) -> Vector | None:
        """A multiplier for each constraint, with the integers fixed; or a proof of infeasibility."""
        return self._find_duals() if self._find_duals else None

    @cached_property
    def conflict(self) -> Conflict | None:
        """If the model is infeasible, a few constraints and bounds that are so by themselves."""
        return self._find_conflict() if self._find_conflict else None


@dataclass(frozen=True)
class Violation:
    kind: str  # row, bound, integer, exp, soc, pow, psd or constraint
    where: str
    amount: float


@dataclass(frozen=True)
class Stray:
    """A cone whose z/y lies outside the range that a compile assumes for it."""

    where: str
    ratio: float
    range: tuple[float, float]


@dataclass(frozen=True, eq=False)
class CheckResult(Record):
    """A point against the true model."""

    feasible: bool
    objective: float
    max_violation: float
    violations: tuple[Violation, ...]  # the worst of each kind
    outside_count: int
    outside_range: tuple[Stray, ...]  # the farthest
    repaired: SolveResult | None
    notes: tuple[str, ...] = ()
    cleaned: int = 0  # how many values were moved, each by no more than a solver's noise
    x: Vector | None = field(default=None, repr=False)  # the point that was judged
    interval: tuple[float, float] | None = None  # with a solver's bound: the true optimum is in it
