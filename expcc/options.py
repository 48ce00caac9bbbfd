"""The options of a compile or a solve, and the rules for which fit together."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any

from expcc import tolerances
from expcc.errors import LimitError, UsageError
from expcc.formats import Format
from expcc.formats.solver_commands import EXTERNAL_SOLVERS
from expcc.schemes import METHODS, SIDES, Method
from expcc.solvers import SOLVERS

TARGETS = ("soc", "linear")
SOLVER_NAMES = ("auto", *SOLVERS)
ALGORITHMS = ("cutting-plane", "branch-and-cut", "native")
MOST_POINTS = 10_000  # each takes a solve
PILOT_N, PILOT_SECONDS = 2, 2.0  # the pilot solve only has to place the centers, so it is coarse and short


@dataclass(frozen=True)
class Options:
    """Everything that the command line can set. None means "not given"."""

    method: str = "auto"
    N: int | None = None
    s: int | None = None
    a: float | None = None
    eps: float | None = None
    range: tuple[float, float] | None = None
    side: str | None = None
    target: str | None = None
    center: str | float | os.PathLike[str] | None = None
    relaxation_time: float = 10.0
    pilot_n: int | None = None
    pilot_center: float | None = None
    pilot_time: float | None = None
    solver: str = "auto"
    gap: float | None = None
    time_limit: float | None = None
    threads: int | None = None
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    verbose: bool = False
    max_bytes: int | None = None
    max_size: int = tolerances.DEFAULT_MAX_SIZE
    max_n: int = 10_000
    for_solver: str | None = None
    best: int | None = None
    takes_matrices: bool = field(default=True, repr=False)  # the format, or the solver; not a user's to set

    @staticmethod
    def parse(keywords: Mapping[str, Any]) -> "Options":
        """The options for a user's keywords. numpy's numbers become Python's, which JSON can hold."""
        if unknown := [name for name in keywords if name not in KEYWORDS]:
            raise UsageError(f"unknown option {unknown[0]!r}; the options are {', '.join(KEYWORDS)}")
        given = {name: value for name, value in keywords.items() if value is not None}
        return Options(**given | {name: v.tolist() for name, v in given.items() if hasattr(v, "tolist")})

    def __post_init__(self) -> None:
        self._check_values()
        if self.method in ALGORITHMS:
            if given := self._given("N", "s", "a", "eps", "range", "side", "center", "target", "for_solver"):
                raise UsageError(f"{given} does not apply to --method {self.method}")
        else:
            self._check_method(METHODS[self.method])
        if self.for_solver and not EXTERNAL_SOLVERS[self.for_solver].takes_cones:
            if self.target == "soc":
                raise UsageError(f"--for {self.for_solver} takes no second-order cones; leave out --target")
            object.__setattr__(self, "target", "linear")
        if self.center != "best-scale" and (given := self._given("pilot_n", "pilot_center", "pilot_time")):
            raise UsageError(f"{given} needs --center best-scale")

    def for_compile(self) -> "Options":
        if self.method in ALGORITHMS:
            raise UsageError(f"--method {self.method} writes no model; it needs --solve and no output")
        return self

    def for_format(self, format: Format) -> "Options":
        """With a linear target by default, if the solver would not take this format's cones."""
        is_linear = self.for_solver and not (
            format.conic or EXTERNAL_SOLVERS[self.for_solver].quadratic_cones
        )
        target = self.target or ("linear" if is_linear else None)
        return replace(self, target=target, takes_matrices=format.conic)

    def keeps_matrices(self, has_integers: bool) -> bool:
        """Whether a compile passes semidefinite cones through. No `for_solver` takes them with integers."""
        return self.takes_matrices and not self.target and not (self.for_solver and has_integers)

    @property
    def accuracy(self) -> float:
        return self.eps or tolerances.DEFAULT_EPS

    @property
    def relative_gap(self) -> float:
        return tolerances.DEFAULT_GAP if self.gap is None else self.gap

    @property
    def sizes_by_objective(self) -> bool:
        """Whether a compile spends accuracy by its effect on the objective."""
        return self.N is None and (self.gap is not None or (self.method == "auto" and self.eps is None))

    @property
    def chosen_side(self) -> str:
        return self.side or METHODS[self.method].sides[0]

    @property
    def center_file(self) -> str | None:
        if not isinstance(self.center, str | os.PathLike) or self.center in ("relaxation", "best-scale"):
            return None
        return os.fspath(self.center)

    @property
    def uses_tangents(self) -> bool:
        return self.method == "tangent" or (self.method == "auto" and self.target == "linear")

    @property
    def names_an_approximation(self) -> bool:
        """Whether a solve is of one approximation, and not an algorithm on the true model."""
        if self.method == "auto":
            return bool(self._given("eps", "range", "side", "center"))
        return self.method in METHODS

    def _given(self, *names: str) -> str | None:
        return next((flag(name) for name in names if getattr(self, name) is not None), None)

    def _check_values(self) -> None:
        choices = {
            "method": (*METHODS, *ALGORITHMS),
            "side": SIDES,
            "target": TARGETS,
            "solver": SOLVER_NAMES,
            "for_solver": tuple(EXTERNAL_SOLVERS),
        }
        for name, allowed in choices.items():
            if getattr(self, name) not in (None, *allowed):
                raise UsageError(f"{flag(name)} must be one of {', '.join(allowed)}")
        for name in ("N", "s", "pilot_n", "threads", "max_bytes", "max_size", "max_n", "best"):
            value, least = getattr(self, name), 0 if name in ("N", "s") else 1
            if value is not None and not (isinstance(value, Integral) and int(value) >= least):
                raise UsageError(f"{flag(name)} must be a whole number of at least {least}")
        for name in ("a", "eps", "pilot_time"):
            if (value := getattr(self, name)) is not None and not (_is_finite(value) and value > 0):
                raise UsageError(f"{flag(name)} must be a positive number")
        for name in ("gap", "time_limit", "relaxation_time"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and float(value) >= 0):
                raise UsageError(f"{flag(name)} must be a number of at least 0")
        limit = tolerances.RATIO_LIMIT
        for name in ("center", "pilot_center"):
            value = getattr(self, name)
            is_text = name == "center" and isinstance(value, str | os.PathLike)
            if value is not None and not is_text and not (_is_finite(value) and abs(value) <= limit):
                raise UsageError(f"{flag(name)} is a value of z/y and must lie in {-limit:g}:{limit:g}")
        ends = (0, 0) if self.range is None else self.range
        is_pair = isinstance(ends, tuple | list) and len(ends) == 2
        if not (is_pair and all(map(_is_finite, ends)) and ends[0] <= ends[1]):
            raise UsageError("--range needs two finite numbers LO:HI with LO <= HI")
        if not isinstance(self.solver_options, Mapping):
            raise UsageError("solver_options must be a dict of the solver's names and values")
        if (self.best or 1) > MOST_POINTS:
            raise LimitError(f"--best {self.best} is past the limit of {MOST_POINTS:,}")
        if (order := max(self.N or 0, self.pilot_n or 0)) > self.max_n:
            raise LimitError(f"-N {order} is past the limit of {self.max_n}; raise it with --max-n")

    def _check_method(self, method: Method) -> None:
        for name in ("N", "s", "a"):
            if (value := getattr(self, name)) is None:
                continue
            if name not in method.parameters:
                takers = ", ".join(key for key, other in METHODS.items() if name in other.parameters)
                raise UsageError(f"-{name} does not apply to --method {self.method}, only to {takers}")
            least, most = method.parameters[name]
            if not least <= value <= most:
                span = f"at least {least}" if most == math.inf else f"from {least} to {most}"
                raise UsageError(f"-{name} must be {span} for --method {self.method}")
        if self.chosen_side not in method.sides:
            raise UsageError(
                f"--method {self.method} cannot give --side {self.side}, only {method.sides[0]}; "
                "auto, tangent and the log methods give every side"
            )
        if self.a not in (None, 1) and self.chosen_side != "nearest":
            raise UsageError(f"-a {self.a:g} cannot give --side {self.side}; leave -a out")
        if method.twin and self.center not in (None, 0):
            raise UsageError(f"--method {self.method} is centered at 0; use {method.twin} with --center")


KEYWORDS = tuple(option.name for option in fields(Options) if option.repr)  # those that a user can set


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def flag(name: str) -> str:
    """The command line's spelling of an option."""
    return f"-{name}" if len(name) == 1 else "--" + name.removesuffix("_solver").replace("_", "-")
