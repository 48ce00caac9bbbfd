"""Choose a solver, hand it a model in the form that it needs, and move on if its licence refuses."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from expcc import tolerances
from expcc.errors import ExpccError, SolverError, UsageError, require
from expcc.model import Model, Rows, Vector
from expcc.rewrites.base import Rewrite
from expcc.rewrites.naming import plain_cones
from expcc.rewrites.scaling import fit_for_a_solver
from expcc.runtime.context import Context
from expcc.solvers import SOLVERS, Solver
from expcc.solvers.base import LazyCuts, LicenceError, Outcome, Request, Settings, Shape, Verdict
from expcc.solvers.licence import runs_on_a_free_licence
from expcc.solvers.session import Session

T = TypeVar("T")
_PER_CALL, _PER_ITERATION, _PER_NONZERO = (
    0.25,
    0.04,
    4e-6,
)  # the last for each iteration of the simplex method
_GAP_SLACK = 2.0  # times the gap that was asked for, since each solver has its own measure of it


def eligible(name: str, open_solvers: Sequence[str], integers: bool, **needs: bool) -> list[Solver]:
    """The solvers to try in turn: the one named, or else those that go `first`, and then these open ones."""
    if name != "auto":
        if misfit := SOLVERS[name].misfit(integers, **needs):
            raise SolverError(misfit)
        require(SOLVERS[name].package, name)
        return [SOLVERS[name]]
    solvers = [solver for solver in SOLVERS.values() if solver.first] + [SOLVERS[n] for n in open_solvers]
    return [solver for solver in solvers if solver.is_installed and not solver.misfit(integers, **needs)]


def check_options(context: Context, solvers: list[Solver]) -> None:
    """Try the user's solver options on an empty model, since the real one may never reach that solver."""
    if context.options.solver_options:
        driver, one = SolverDriver(replace(context, on_note=lambda note: None, notes=[]), solvers), np.ones(1)
        driver.load(Model(one, 0.0, False, 0 * one, one, one > 0, 1), 1.0)
        driver.solve(Request())
        driver.close()


def solve_linear(model: Model, request: Request, shape: Shape | None = None) -> Outcome:
    """HiGHS's answer to a side question. It runs on one thread, and takes none of the user's options."""
    model = replace(model, rows=fit_for_a_solver(model.rows, model))
    return SOLVERS["highs"].solve(model, Settings(threads=1, shape=shape), request)


def _finite(cuts: Rows) -> Rows:
    """Without the cuts that a solver would refuse. Leaving one out only weakens its bound."""
    is_huge = ~(abs(cuts.body.matrix.data) < tolerances.SOLVER_INFINITY)
    return cuts[cuts.body.sums(1.0 * is_huge) == 0] if is_huge.any() else cuts


def _falls_short(outcome: Outcome, model: Model, gap: float) -> bool:
    """Whether a run has ended before this gap. Solvers call a point optimal at the user's gap too."""
    if outcome.verdict is not Verdict.OPTIMAL or outcome.point is None:
        return outcome.verdict is Verdict.STOPPED
    value = model.value(outcome.point)
    return value - outcome.bound > _GAP_SLACK * gap * abs(value) + tolerances.SOLVER_TOLERANCE


class SolverDriver:
    """The first of several solvers that takes the model, on its licence, and the user's options.

    Callers see their own model's variables and values, whatever the solver was given. `sign` is -1 if the
    user's model is a maximisation.
    """

    def __init__(
        self, context: Context, solvers: list[Solver], shape: Shape | None = None, sign: float = 1.0
    ) -> None:
        options = context.options
        self.context, self.solvers, self.sign = context, solvers, sign
        self.settings = Settings(options.threads, options.verbose, options.solver_options, shape)
        self._session: Session | None = None
        self._is_announced, self._iterations = False, 0
        self._refusals: list[ExpccError] = []
        self._failure: Exception | None = None
        self._turn = threading.RLock()
        context.resources.callback(self.close)

    @property
    def solver(self) -> Solver:
        return self.solvers[0]

    def load(self, model: Model, objective_unit: float) -> None:
        """Take a minimisation in natural units. The solver gets its objective divided by this unit."""
        self.close()
        self.model, self.objective_unit = model, objective_unit
        self._per_iteration = _PER_ITERATION + _PER_NONZERO * model.nonzeros

    def close(self) -> None:
        """Free the solver and its licence. The next solve loads the model again."""
        if self._session:
            self._session.close()
        self._session = None

    def take_work(self) -> float:
        """The work since the last call, counted and not timed, in what take about milliseconds."""
        count, before = self._session.iterations if self._session else 0, self._iterations
        self._iterations = count
        return _PER_CALL + max(count - before, 0) * self._per_iteration

    def add_rows(self, rows: Rows) -> None:
        self.model = self.model.with_rows(rows)
        if self._session and len(rows):
            self._session.add_rows(fit_for_a_solver(rows, self.model))

    def solve(self, request: Request) -> Outcome:
        """One run's outcome. The request's seconds include loading the model."""
        deadline = self.context.clock.elapsed + request.seconds
        while True:
            try:
                self._session = session = self._session or self._open()
                seconds = max(0.0, deadline - self.context.clock.elapsed)
                outcome = session.solve(self._translated(replace(request, seconds=seconds)))
            except ExpccError as error:
                self._move_on(error)
                continue
            if self._failure:
                raise self._failure
            self._announce()
            point = None if outcome.point is None else self._given.back(outcome.point)
            if self.settings.options:
                is_short = _falls_short(outcome, session.model, request.gap)
                self.context.clock.met_solver_limit = is_short and not session.is_stopping
            return Outcome(outcome.verdict, point, outcome.bound * self.objective_unit)

    def _move_on(self, error: ExpccError) -> None:
        """Go to the next solver, if any. A solver that fails with the user's options has no stand-in."""
        is_refusal = isinstance(error, LicenceError | UsageError)
        if self._failure or not (is_refusal or (self.solver.first and not self.settings.options)):
            raise self._failure or error
        self._refusals.append(error)
        if len(self.solvers) == 1:
            if not isinstance(error, UsageError):
                raise error
            raise UsageError("; ".join(str(each) for each in self._refusals if isinstance(each, UsageError)))
        self.close()
        self.solvers, self._is_announced = self.solvers[1:], False

    def _open(self) -> Session:
        unit = self.objective_unit
        model = replace(self.model, cost=self.model.cost / unit, offset=self.model.offset / unit)
        self._given = plain_cones(model) if self.solver.soc == "quadratic" else Rewrite(model)
        model = replace(self._given.model, rows=fit_for_a_solver(self._given.model.rows, self._given.model))
        settings = replace(self.settings, objective_unit=self.sign * unit)
        self._is_free = runs_on_a_free_licence(self.solver, settings)
        return self.solver.load(model, settings)

    def _translated(self, request: Request) -> Request:
        """The request, with its points, rows and bounds in the terms of the model that the solver has."""
        given, start, lazy = self._given, request.start, request.lazy

        def should_stop(bound: float) -> bool:
            if bound > -np.inf:  # the licence has accepted the model
                self._announce()
            return self._failure is not None or request.should_stop(bound * self.objective_unit)

        def cutting(find: Callable[[Vector], Rows]) -> Callable[[Vector], Rows]:
            return self._guarded(
                lambda x: _finite(fit_for_a_solver(find(given.back(x)), self.model)), Rows.stack()
            )

        def propose() -> Vector | None:
            return given.forth(point) if lazy and (point := lazy.propose()) is not None else None

        if lazy:
            tighten = lazy.tighten and cutting(lazy.tighten)
            cuts = LazyCuts(cutting(lazy.separate), lazy.columns, self._guarded(propose, None), tighten)
        return replace(
            request,
            start=None if start is None or len(start) != self.model.width else given.forth(start),
            should_stop=self._guarded(should_stop, True),
            on_point=self._guarded(lambda point: request.on_point(given.back(point)), None),
            lazy=cuts if lazy else None,
            between_nodes=request.between_nodes and self._guarded(request.between_nodes, None),
        )

    def _guarded(self, callback: Callable[..., T], fallback: T) -> Callable[..., T]:
        """The callback, one thread at a time. An exception is kept for later: a solver would swallow it."""

        def guarded(*arguments: Any) -> T:
            try:
                with self._turn:
                    return callback(*arguments)
            except Exception as error:
                self._failure = error
                return fallback

        return guarded

    def _announce(self) -> None:
        if not self._is_announced:
            self._is_announced = True
            causes = ", and ".join(getattr(error, "cause", str(error)) for error in self._refusals)
            licence = " on its free, restricted licence" * self._is_free
            self.context.say(f"solving with {self.solver.title}{licence}{', since ' * bool(causes)}{causes}")
