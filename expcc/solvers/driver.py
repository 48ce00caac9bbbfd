"""Choose a solver, hand it a model in the form that it needs, and move on if its licence refuses."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from expcc.errors import SolverError, require
from expcc.model import Model, Rows, Vector
from expcc.rewrites.naming import plain_cones
from expcc.rewrites.scaling import Scaling, keep_small_entries
from expcc.runtime.context import Context
from expcc.solvers import SOLVERS, Solver
from expcc.solvers.base import LicenceError, Outcome, Request, Session, Settings, Shape

T = TypeVar("T")


def eligible(name: str, open_solvers: Sequence[str], integers: bool, **needs: bool) -> list[Solver]:
    """The solvers to try in turn: the one named, or else Gurobi and then an open one."""
    if name != "auto":
        if misfit := SOLVERS[name].misfit(integers, **needs):
            raise SolverError(misfit)
        require(SOLVERS[name].package, name)
        return [SOLVERS[name]]
    solvers = (SOLVERS[candidate] for candidate in ("gurobi", *open_solvers))
    return [solver for solver in solvers if solver.is_installed and not solver.misfit(integers, **needs)]


class SolverDriver:
    """Callers see their own model's variables and values, whatever the solver was given."""

    def __init__(self, context: Context, solvers: list[Solver], shape: Shape | None = None) -> None:
        options = context.options
        self.context, self.solvers, self.used = context, solvers, False
        self.settings = Settings(options.threads, options.verbose, options.solver_options, shape)
        self._session: Session | None = None
        self._reason = ""
        self._failure: Exception | None = None

    @property
    def solver(self) -> Solver:
        return self.solvers[0]

    def load(self, model: Model, scaling: Scaling | None = None) -> None:
        self.model, self._session = model, None
        self.scaling = (scaling or Scaling.around(model, None)).widened(model.width)

    def add_rows(self, rows: Rows) -> None:
        self.model = self.model.with_rows(rows)
        if self._session:
            self._session.add_rows(self._solver_rows(rows))

    def solve(self, request: Request) -> Outcome:
        """The request's seconds include loading the model."""
        deadline = self.context.clock.elapsed + request.seconds
        while True:
            try:
                self._session = session = self._session or self._open()
                seconds = max(0.0, deadline - self.context.clock.elapsed)
                outcome = session.solve(self._translated(replace(request, seconds=seconds), session))
            except LicenceError as error:
                if len(self.solvers) == 1:
                    raise
                self._reason = f", since {error.cause}"
                self.solvers, self._session, self.used = self.solvers[1:], None, False
                continue
            if self._failure:
                raise self._failure
            self._announce()
            point = None if outcome.point is None else self._true_point(outcome.point)
            return Outcome(outcome.verdict, point, outcome.bound * self.scaling.objective)

    def _open(self) -> Session:
        model = self.scaling.apply(self.model)
        model = plain_cones(model) if self.solver.soc == "quadratic" else model
        return self.solver.load(replace(model, rows=keep_small_entries(model.rows)), self.settings)

    def _translated(self, request: Request, session: Session) -> Request:
        def should_stop(bound: float) -> bool:
            if not self.used and bound > -np.inf:  # the licence has accepted the model
                self._announce()
            return self._failure is not None or request.should_stop(bound * self.scaling.objective)

        def separate(point: Vector) -> Rows:
            assert request.separate
            return self._solver_rows(request.separate(self._true_point(point)))

        start = request.start
        return replace(
            request,
            start=None
            if start is None or len(start) != session.model.width
            else start / self.scaling.columns,
            should_stop=self._guarded(should_stop, True),
            on_point=lambda point: request.on_point(self._true_point(point)),
            separate=self._guarded(separate, Rows.stack()) if request.separate else None,
        )

    def _guarded(self, callback: Callable[[Any], T], fallback: T) -> Callable[[Any], T]:
        """A solver would swallow an exception and carry on. Stop it, and raise afterwards."""

        def guarded(argument: Any) -> T:
            try:
                return callback(argument)
            except Exception as error:
                self._failure = error
                return fallback

        return guarded

    def _true_point(self, point: Vector) -> Vector:
        return point[: self.model.width] * self.scaling.columns

    def _solver_rows(self, rows: Rows) -> Rows:
        return keep_small_entries(Rows(self.scaling.body(rows.body), rows.sense))

    def _announce(self) -> None:
        if not self.used:
            self.used = True
            self.context.say(f"solving with {self.solver.title}{self._reason}")
