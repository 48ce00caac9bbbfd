"""Clarabel: continuous models with all cones, and their duals."""

import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import replace

import clarabel
import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.model import EQUAL, Affine, Model, Rows
from expcc.runtime.worker import Worker, WorkerDied
from expcc.solvers.base import Duals, Outcome, Request, Session, Settings, Verdict, bad_option, like

# Clarabel cannot be stopped inside a factorisation, so larger models get a process that can be killed.
_ISOLATE_FROM = 300_000
_POLL_SECONDS = 0.05
_VERDICTS = {
    "Solved": Verdict.OPTIMAL,
    "AlmostSolved": Verdict.OPTIMAL,  # every answer is judged by its residuals anyway
    "PrimalInfeasible": Verdict.INFEASIBLE,
    "DualInfeasible": Verdict.UNBOUNDED,
    "AlmostDualInfeasible": Verdict.UNBOUNDED,
    "MaxTime": Verdict.STOPPED,
    "CallbackTerminated": Verdict.STOPPED,
}


class ClarabelSession(Session):
    def add_rows(self, rows: Rows) -> None:
        self.model = self.model.with_rows(rows)

    def solve(self, request: Request) -> Outcome:
        if self.model.nonzeros < _ISOLATE_FROM:
            return _solve(self.model, self.settings, request)
        deadline = time.monotonic() + request.seconds
        with ThreadPoolExecutor(1) as thread, closing(Worker()) as worker:
            answer = thread.submit(worker.call, _solve_unwatched, self.model, self.settings, request.seconds)
            while wait([answer], _POLL_SECONDS).not_done:
                if time.monotonic() >= deadline or request.should_stop(-np.inf):
                    return Outcome(Verdict.STOPPED)
        return Outcome(Verdict.FAILED) if isinstance(answer.exception(), WorkerDied) else answer.result()


def _solve_unwatched(model: Model, settings: Settings, seconds: float) -> Outcome:
    return _solve(model, settings, Request(seconds))


def _solve(model: Model, settings: Settings, request: Request) -> Outcome:
    if not model.width:
        model, _ = model.with_helpers(np.zeros(1), np.zeros(1))
        outcome = _solve(model, settings, request)
        return replace(outcome, point=None if outcome.point is None else np.zeros(0))
    body, cones = _conic_form(model)
    matrix, no_quadratic = body.wide(model.width), sparse.csc_array((model.width, model.width))
    solver = clarabel.DefaultSolver(
        no_quadratic, model.cost, -matrix.tocsc(), body.constant, cones, _settings(settings, request)
    )
    solver.set_termination_callback(lambda info: request.should_stop(-np.inf))
    try:
        solution = solver.solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # how Rust reports a numerical breakdown
            raise
        return Outcome(Verdict.FAILED)
    verdict = _VERDICTS.get(str(solution.status), Verdict.FAILED)
    x, slack, dual = np.array(solution.x), np.array(solution.s), np.array(solution.z)
    if verdict is Verdict.UNBOUNDED or not (np.isfinite(x).all() and np.isfinite(dual).all()):
        return Outcome(verdict if verdict is Verdict.UNBOUNDED else Verdict.FAILED)

    first_exp = len(body) - len(model.exp)
    duals = Duals(
        exp=_reversed_triples(dual[first_exp:]),
        soc=model.soc.rotation() @ dual[first_exp - len(model.soc.body) : first_exp],
        primal_error=float(abs(dual) @ abs(body(x) - slack)),
        dual_error=float(abs(model.cost - matrix.T @ dual) @ abs(x)),
    )
    if verdict is Verdict.INFEASIBLE:
        return Outcome(verdict, duals=duals)
    bound = float(model.offset - body.constant @ dual) - duals.dual_error
    return Outcome(verdict, x, bound if verdict is Verdict.OPTIMAL else -np.inf, duals)


def _conic_form(model: Model) -> tuple[Affine, list[object]]:
    """Expressions, and the cones that they lie in. Clarabel orders the exponential cone (z, y, x)."""
    rows = Rows.stack(model.rows, model.bounds_as_rows())
    rows = rows[rows.body.constant * rows.sense < tolerances.SOLVER_INFINITY]
    equal, other = rows[rows.sense == EQUAL], rows[rows.sense != EQUAL]
    soc, exp = (
        model.soc.body.combined(model.soc.rotation()),
        model.exp[_reversed_triples(np.arange(len(model.exp)))],
    )
    cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(other))]
    cones += [
        *map(clarabel.SecondOrderConeT, model.soc.sizes.tolist()),
        *[clarabel.ExponentialConeT()] * model.exp_count,
    ]
    return Affine.stack(equal.body, other.body * other.sense, soc, exp), cones


def _reversed_triples(values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, 3)[:, ::-1].ravel()


def _settings(settings: Settings, request: Request) -> clarabel.DefaultSettings:
    chosen = clarabel.DefaultSettings()
    chosen.verbose, chosen.time_limit = settings.verbose, request.seconds
    chosen.max_threads = 1  # so that centers, and hence output files, are reproducible
    chosen.tol_gap_abs = chosen.tol_gap_rel = chosen.tol_feas = (
        request.tolerance or tolerances.CONIC_TOLERANCE
    )
    for name, value in settings.options.items():
        try:
            setattr(chosen, name, like(getattr(chosen, name), value))
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
            raise bad_option("Clarabel", name, value) from error
    return chosen
