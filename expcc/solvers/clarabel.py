"""Clarabel: continuous models with all cones, and their duals."""

import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import replace

import clarabel
import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.model import EQUAL, Affine, Model, Rows, Vector
from expcc.runtime.worker import Worker, WorkerDied
from expcc.solvers.base import Duals, Outcome, Request, Session, Settings, Verdict
from expcc.solvers.user_options import ObjectiveOptions, blaming

_CONIC_TOLERANCE = 1e-10  # in natural units; its answers are judged by their residuals
# Clarabel cannot be stopped inside a factorisation, so larger models get a process that can be killed.
_ISOLATE_FROM = 300_000
_DIVERGED = 1e60  # in natural units: such a value means nothing, and its products could overflow
_POLL_SECONDS = 0.05
_OBJECTIVE_OPTIONS = ObjectiveOptions(gaps=("tol_gap_abs", "reduced_tol_gap_abs"))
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


class QuadraticProgram:
    """The rows and bounds of a model, under one convex quadratic objective after another."""

    def __init__(self, model: Model) -> None:
        stated, order, self.cones = _conic_form(model)
        body = stated.combined(order)
        self.matrix, self.constant = -body.wide(model.width).tocsc(), body.constant
        self.settings = _settings(Settings(), Request())

    def minimum(self, upper_hessian: sparse.csc_array, cost: Vector) -> Vector | None:
        solution = clarabel.DefaultSolver(
            upper_hessian, cost, self.matrix, self.constant, self.cones, self.settings
        ).solve()
        return np.array(solution.x) if _VERDICTS.get(str(solution.status)) is Verdict.OPTIMAL else None


def _solve_unwatched(model: Model, settings: Settings, seconds: float) -> Outcome:
    return _solve(model, settings, Request(seconds))


def _solve(model: Model, settings: Settings, request: Request) -> Outcome:
    if not model.width:
        model, _ = model.with_helpers(np.zeros(1), np.zeros(1))
        outcome = _solve(model, settings, request)
        return replace(outcome, point=None if outcome.point is None else np.zeros(0))
    stated, order, cones = _conic_form(model)
    body = stated.combined(order)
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
    if verdict is Verdict.UNBOUNDED or not (abs(np.append(x, dual)) < _DIVERGED).all():
        return Outcome(verdict if verdict is Verdict.UNBOUNDED else Verdict.FAILED)

    # Sizes come from the model's own form: a rotated cone's plain one has large terms that only cancel.
    own, residual = dual @ order, abs(body(x) - slack)
    rows, *of_cones, _ = np.split(own, np.cumsum([len(part) for part in model.bodies]))
    duals = Duals(
        rows,
        tuple(of_cones),
        prices=abs(model.cost) + abs(own) @ abs(stated.wide(model.width)),
        balance=float(abs(own) @ stated.leverage(abs(x))),
        residual=float((residual / np.maximum(1.0, body.terms(x))).max(initial=0.0)),
        primal_error=float(abs(dual) @ residual),
        dual_error=float(abs(model.cost - dual @ matrix) @ abs(x)),
    )
    if verdict is Verdict.INFEASIBLE:
        return Outcome(verdict, duals=duals)
    bound = float(model.offset - body.constant @ dual) - duals.dual_error
    return Outcome(verdict, x, bound if verdict is Verdict.OPTIMAL else -np.inf, duals)


def _conic_form(model: Model) -> tuple[Affine, sparse.csr_array, list[object]]:
    """The model's bodies and bounds, the map from them to Clarabel's expressions, and the cones of those.

    Clarabel has no rotated cone, and orders the exponential cone (z, y, x).
    """
    bounds, power = model.bounds_as_rows(), model.power
    body = Affine.stack(*model.bodies, bounds.body)
    rows, exp, soc, means, limits = np.split(
        np.arange(len(body)), np.cumsum([len(part) for part in model.bodies])
    )
    linear, sense = np.append(rows, limits), np.append(model.rows.sense, bounds.sense)
    is_equal = sense == EQUAL
    is_other = ~is_equal & (body.constant[linear] * sense < tolerances.SOLVER_INFINITY)
    chosen = [linear[is_equal], linear[is_other], soc, exp.reshape(-1, 3)[:, ::-1].ravel(), means]
    signs = np.ones(sum(map(len, chosen)))
    signs[is_equal.sum() :][: is_other.sum()] = sense[is_other]
    order = (Affine.variables(np.concatenate(chosen)) * signs).wide(len(body))
    if model.soc.rotated.any():
        before, after = (
            sparse.eye_array(count) for count in (len(rows) + len(exp), len(means) + len(limits))
        )
        order = order @ sparse.block_diag([before, model.soc.rotation(), after], format="csr")
    cones = [clarabel.ZeroConeT(len(chosen[0])), clarabel.NonnegativeConeT(len(chosen[1]))]
    cones += [
        *map(clarabel.SecondOrderConeT, model.soc.sizes.tolist()),
        *[clarabel.ExponentialConeT()] * model.exp_count,
    ]
    cones += map(_power_cone, np.split(power.weights, power.starts[1:]) if len(power) else ())
    return body, order, cones


def _power_cone(weights: Vector) -> object:
    heads = weights[weights > 0]
    if len(heads) == len(weights):
        return clarabel.NonnegativeConeT(len(heads))
    if len(heads) == 1:
        return clarabel.SecondOrderConeT(len(weights))
    if len(weights) == 3:
        return clarabel.PowerConeT(heads[0])
    return clarabel.GenPowerConeT(
        [*heads[:-1].tolist(), 1 - sum(heads[:-1].tolist())], len(weights) - len(heads)
    )


def _settings(settings: Settings, request: Request) -> clarabel.DefaultSettings:
    chosen = clarabel.DefaultSettings()
    chosen.verbose, chosen.time_limit = settings.verbose, request.seconds
    chosen.max_threads = 1  # so that centers, and hence output files, are reproducible
    chosen.tol_gap_abs = chosen.tol_gap_rel = chosen.tol_feas = request.tolerance or _CONIC_TOLERANCE
    for name, value in settings.options.items():
        with blaming("Clarabel", name, value):
            default = getattr(chosen, name)
            setattr(chosen, name, _OBJECTIVE_OPTIONS.converted(name, value, default, settings.objective_unit))
            if isinstance(default, bool | str):
                _try_out(chosen)
    return chosen


def _try_out(chosen: clarabel.DefaultSettings) -> None:
    """Clarabel checks its choices of method only when it is given a problem."""
    one = sparse.csc_array(np.ones((1, 1)))
    clarabel.DefaultSolver(one, np.ones(1), one, np.ones(1), [clarabel.NonnegativeConeT(1)], chosen)
