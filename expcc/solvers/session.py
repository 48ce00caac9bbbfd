"""What all adapters share: the order of a run, the user's options, errors, and which bounds count."""

import math
import signal
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from expcc import tolerances
from expcc.errors import SolverError, UsageError, printable
from expcc.model import Model, Rows, Vector
from expcc.runtime.streams import solver_log
from expcc.solvers.base import LicenceError, Outcome, Request, Settings, Verdict, shortfalls

_TRUTH = {"true": True, "1": True, "on": True, "false": False, "0": False, "off": False}
_BAD_OPTION = (LookupError, OverflowError, TypeError, ValueError)
_streams = threading.Lock()  # two threads that divert the streams at once would not put them back


class Session(ABC):
    """A model loaded into one solver, which stays warm while rows are added.

    Callers use `add_rows`, `solve` and `close`. An adapter gives the abstract methods, and names the options
    that are in the objective's units. The user states those for their own objective, and the solver minimises
    that divided by `Settings.objective_unit`, so they are divided likewise.
    """

    levels: tuple[str, ...] = ()  # options that are values of the objective: cutoffs and targets
    gaps: tuple[str, ...] = ()  # options that are distances between two such values
    cutoff_option: str | None = None  # the level past which the solver looks at no point
    gain_options: tuple[str, ...] = ()  # by how much, and by what share, a point must beat the incumbent
    errors: tuple[type[Exception], ...] = ()  # what the solver's package raises
    iterations = 0  # of the simplex method in this run, when `should_stop` was last asked
    infinity = tolerances.SOLVER_INFINITY  # a bound of this size means "none yet"

    def __init__(self, title: str, model: Model, settings: Settings) -> None:
        self.title, self.model, self.settings = title, model, settings
        self.request, self.is_stopping, self._cutoff = Request(), False, math.inf
        self._least_gain = self._least_share = 0.0
        with self._translated_errors(), ExitStack() as held:
            self.load(model, held)
            self._held = held.pop_all()

    @abstractmethod
    def load(self, model: Model, held: ExitStack) -> None:
        """Give the solver the whole model. What must be given back, such as a licence, goes into `held`."""

    @abstractmethod
    def load_rows(self, rows: Rows) -> None:
        """Give the solver more rows."""

    @abstractmethod
    def tune(self, request: Request) -> None:
        """Set the time limit, the gap, the tolerance, and what was measured to suit `Settings.shape`."""

    @abstractmethod
    def option(self, name: str) -> Any:
        """The option's value, whose type the user's value is given. An unknown name raises an error."""

    @abstractmethod
    def set_option(self, name: str, value: Any) -> None:
        """Set one option. A bad value raises a `ValueError` or one of `errors`."""

    @abstractmethod
    def run(self, request: Request) -> Outcome:
        """The solver's verdict, point and bound, as it states them. It polls `should_stop` as it goes."""

    def option_name(self, name: str) -> str:
        """The spelling of a user's option that the methods and the lists above know."""
        return name

    def refusal(self, error: Any) -> LicenceError | None:
        """Our error for one of `errors` after which another solver may still do the job."""
        return None

    def add_rows(self, rows: Rows) -> None:
        with self._translated_errors():
            self.load_rows(rows)

    def solve(self, request: Request) -> Outcome:
        """One run's outcome, with a bound only if the run ended at an optimum or at a limit."""
        self.request, self.is_stopping = request, False
        try:
            with self._translated_errors():
                self.configure(request)
                outcome = self.run(request)
        finally:
            self.request = Request()  # its callbacks hold on to the whole search
        if outcome.verdict is Verdict.INFEASIBLE and self._cutoff < self.infinity:
            return Outcome(Verdict.STOPPED, bound=self._cutoff)  # it found no point that beats the cutoff
        has_bound = outcome.verdict in (Verdict.OPTIMAL, Verdict.STOPPED)
        return replace(outcome, bound=self._valid(outcome.bound) if has_bound else -math.inf)

    def close(self) -> None:
        """Give back what the solver holds. The session is of no use afterwards."""
        self._held.close()

    def configure(self, request: Request) -> None:
        """Set our options, and then the user's, which override them."""
        self.tune(request)
        self.set_users_options()
        self._cutoff = self.option(self.cutoff_option) if self.cutoff_option else math.inf
        if self.gain_options:
            self._least_gain, self._least_share = (abs(self.option(name)) for name in self.gain_options)

    def set_users_options(self) -> None:
        for name, value in self.settings.options.items():
            try:
                self._set_users_option(self.option_name(name), value)
            except Exception as error:  # Clarabel raises a bare one
                if type(error) is not Exception and not isinstance(error, (*self.errors, *_BAD_OPTION)):
                    raise
                given = f"{printable(name)}={printable(value)}"
                reason = f" ({printable(str(error).strip())})" if isinstance(error, self.errors) else ""
                raise UsageError(f"{self.title} does not accept --solver-option {given}{reason}") from error

    def judge(self, point: Vector, tolerance: float) -> tuple[Rows, bool]:
        """The lazy cuts for an integer point, and whether one refuses it. If not, the point is passed on.

        A solver drops the node of a refused point if it counts the cuts as met. To accept a point only
        weakens the bound, so one that misses its cuts narrowly is accepted, and those cuts are left out.
        """
        lazy = self.request.lazy
        rows = lazy.separate(point) if lazy else Rows.stack()
        if len(rows) and (shortfalls(rows, point) > clear_of(tolerance)).any():
            return rows, True
        self.request.on_point(point)
        return rows[rows.body(point) >= 0] if len(rows) else rows, False

    def pass_on_ctrl_c(self) -> None:
        """For a solver that was interrupted: unless we asked for that, it has taken Ctrl-C for itself."""
        if not self.is_stopping:
            signal.raise_signal(signal.SIGINT)

    def should_stop(self, bound: float = -math.inf) -> bool:
        """Whether to stop. That is never taken back: HiGHS would go on without the nodes that it dropped."""
        self.is_stopping = self.is_stopping or self.request.should_stop(self._valid(bound))
        return self.is_stopping

    @contextmanager
    def quietly(self) -> Iterator[None]:
        """For a short call in which the solver prints from C, whatever it was told."""
        with _streams, solver_log(self.settings.verbose):
            yield

    def _valid(self, bound: float) -> float:
        """The bound, lowered to hold for the points that a cutoff or a least gain lets the solver skip."""
        if not abs(bound) < self.infinity:
            return -math.inf
        size = max(abs(bound), abs(bound - self.model.offset))
        return min(bound - max(self._least_gain, self._least_share * size), self._cutoff)

    def _set_users_option(self, name: str, value: Any) -> None:
        try:
            present, unit = self.option(name), self.settings.objective_unit
        except AttributeError as error:  # which is how COPT and Clarabel refuse a name
            raise KeyError(name) from error
        value = _in_type_of(present, value)
        if name in self.levels:  # an infinite one is unset
            value = value / unit if abs(value) < tolerances.SOLVER_INFINITY else present
        self.set_option(name, value / abs(unit) if name in self.gaps else value)

    @contextmanager
    def _translated_errors(self) -> Iterator[None]:
        try:
            yield
        except self.errors as error:
            raise self.refusal(error) or SolverError(f"{self.title} failed: {str(error).strip()}") from error


def clear_of(tolerance: float) -> float:
    """The least of the `shortfalls` that a solver with this tolerance on rows is sure to see."""
    return 2 * max(tolerance, tolerances.SOLVER_TOLERANCE)


def _in_type_of(example: object, value: Any) -> Any:
    if isinstance(example, bool):
        return _TRUTH[str(value).lower()]
    if isinstance(example, int | float):
        number = float(value)
        if math.isnan(number) or (isinstance(example, int) and not number.is_integer()):
            raise ValueError(f"{value} is no {type(example).__name__}")
        return type(example)(value if isinstance(value, int) else number)
    return str(value) if isinstance(example, str) else value
