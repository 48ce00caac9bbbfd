"""Clarabel: continuous models with all cones, and their duals."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.model import EQUAL, Affine, Model, Rows, Vector
from expcc.runtime.worker import Worker, WorkerDied
from expcc.solvers.base import Duals, Outcome, Request, Settings, Verdict
from expcc.solvers.dual_bound import DualCones, dual_bound
from expcc.solvers.session import Session

_CONIC_TOLERANCE = 1e-10  # in natural units; its answers are judged by their residuals
# Clarabel cannot be stopped inside a factorisation, so larger models get a process that can be killed.
_ISOLATE_FROM = 300_000  # nonzeros
_DIVERGED = 1e60  # in natural units: such a value means nothing, and its products could overflow
_DAMPING = 1e-6  # against rows of length 1: a direction that they barely see is left alone
_FAR_SLACK = 1e8  # in natural units: a row with more at 0 is divided by it, or Clarabel's steps break down
_POLL_SECONDS = 0.05  # between two looks at that process: too short for a user to notice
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
    gaps, infinity = ("tol_gap_abs", "reduced_tol_gap_abs"), np.inf

    def load(self, model: Model, held: ExitStack) -> None:
        """Clarabel keeps nothing from one run to the next, so each run loads the model."""

    def load_rows(self, rows: Rows) -> None:
        self.model = self.model.with_rows(rows)

    def tune(self, request: Request) -> None:
        self.options = _options(request, self.settings.verbose)

    def option(self, name: str) -> Any:
        return getattr(self.options, name)

    def set_option(self, name: str, value: Any) -> None:
        setattr(self.options, name, value)
        if isinstance(value, bool | str):  # Clarabel checks a choice of method only when it has a problem
            one = sparse.csc_array(np.ones((1, 1)))
            clarabel.DefaultSolver(one, [1.0], one, [1.0], [clarabel.NonnegativeConeT(1)], self.options)

    def run(self, request: Request) -> Outcome:
        if self.model.barrier_nonzeros < _ISOLATE_FROM:
            return _solve(self.model, self.options, self.should_stop)
        deadline = time.monotonic() + request.seconds
        with ThreadPoolExecutor(1) as thread, closing(Worker()) as worker:
            answer = thread.submit(worker.call, _solve_unwatched, self.model, self.settings, request.seconds)
            while wait([answer], _POLL_SECONDS).not_done:
                if time.monotonic() >= deadline or self.should_stop():
                    return Outcome(Verdict.STOPPED)
        return Outcome(Verdict.FAILED) if isinstance(answer.exception(), WorkerDied) else answer.result()


class QuadraticProgram:
    """The rows and bounds of a model, under one convex quadratic objective after another."""

    def __init__(self, model: Model) -> None:
        stated, order, self.cones = _conic_form(model)
        body = stated.combined(order)
        self.matrix, self.constant = -body.wide(model.width).tocsc(), body.constant
        self.options = _options(Request())

    def minimum(self, upper_hessian: sparse.csc_array, cost: Vector) -> Vector | None:
        problem = upper_hessian, cost, self.matrix, self.constant, self.cones
        solution = clarabel.DefaultSolver(*problem, self.options).solve()
        return np.array(solution.x) if _VERDICTS.get(str(solution.status)) is Verdict.OPTIMAL else None


def _solve_unwatched(model: Model, settings: Settings, seconds: float) -> Outcome:
    """What a worker does: the parent watches the time, and kills it."""
    session = ClarabelSession("Clarabel", model, settings)
    session.configure(Request(seconds))
    return _solve(model, session.options, session.should_stop)


def _solve(model: Model, options: clarabel.DefaultSettings, should_stop: Callable[[], bool]) -> Outcome:
    if not model.width:
        outcome = _solve(model.with_helpers(np.zeros(1), np.zeros(1))[0], options, should_stop)
        return replace(outcome, point=None if outcome.point is None else np.zeros(0))
    stated, order, cones = _conic_form(model)
    body = stated.combined(order)
    matrix, no_quadratic = body.wide(model.width), sparse.csc_array((model.width, model.width))
    solver = clarabel.DefaultSolver(no_quadratic, model.cost, -matrix.tocsc(), body.constant, cones, options)
    # From an iterate that has overflowed, the next step would panic, and Rust prints that on standard error.
    solver.set_termination_callback(lambda info: math.isnan(info.res_primal + info.res_dual) or should_stop())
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
    rows, *of_cones, _ = _by_kind(model, own)
    duals = Duals(
        rows,
        tuple(of_cones),
        prices=abs(model.cost) + abs(own) @ abs(stated.wide(model.width)),
        balance=float(abs(own) @ stated.leverage(abs(x))),
        residual=float((residual / np.maximum(1.0, body.terms(x))).max(initial=0.0)),
        primal_error=float(abs(dual) @ residual),
        dual_error=float(abs(model.cost - dual @ matrix) @ abs(x)),
        value=float(model.offset - body.constant @ dual),
    )
    if verdict is Verdict.INFEASIBLE:
        return Outcome(verdict, duals=duals)
    if verdict is not Verdict.OPTIMAL:
        return Outcome(verdict, x, duals=duals)
    dual_cones = DualCones(model, cones[0].dim, cones[1].dim)
    return Outcome(verdict, x, dual_bound(dual_cones, matrix, body.constant, x, dual, _least_norm), duals)


def _least_norm(matrix: sparse.csr_array, target: Vector) -> Vector:
    """Return the shortest u with `matrix @ u` near the target. Clarabel serves as a sparse factorisation."""
    (count, width), lengths = matrix.shape, np.sqrt(matrix.power(2).sum(axis=1))
    scales = np.divide(1.0, lengths, out=np.zeros(count), where=lengths > 0)
    size, options = abs(scales * target).max() or 1.0, _options(Request())
    rows = sparse.hstack([matrix * scales[:, None], _DAMPING * sparse.eye_array(count)], format="csc")
    options.max_iter, options.equilibrate_enable = 0, False
    options.static_regularization_constant = _DAMPING**2
    squares, cost = sparse.eye_array(width + count, format="csc"), np.zeros(width + count)
    problem = squares, cost, rows, scales * target / size, [clarabel.ZeroConeT(count)]
    return size * np.array(clarabel.DefaultSolver(*problem, options).solve().x[:width])


def _conic_form(model: Model) -> tuple[Affine, sparse.csr_array, list[Any]]:
    """The model's bodies and bounds, the map from them to Clarabel's expressions, and the cones of those.

    Clarabel has no rotated cone, and orders the exponential cone (z, y, x). It multiplies the entries off a
    matrix's diagonal by sqrt 2.
    """
    bounds, power = model.bounds_as_rows(), model.power
    body = Affine.stack(*model.bodies, bounds.body)
    rows, exp, soc, means, matrices, limits = _by_kind(model, np.arange(len(body)))
    linear, sense = np.append(rows, limits), np.append(model.rows.sense, bounds.sense)
    is_equal, slack = sense == EQUAL, body.constant[linear] * sense
    is_other = ~is_equal & (slack < tolerances.SOLVER_INFINITY)
    chosen = [linear[is_equal], linear[is_other], soc, exp.reshape(-1, 3)[:, ::-1].ravel(), means, matrices]
    signs = np.ones(sum(map(len, chosen)))
    signs[is_equal.sum() :][: is_other.sum()] = (sense / np.where(slack > _FAR_SLACK, slack, 1.0))[is_other]
    signs[len(signs) - len(matrices) :] = np.where(model.psd.is_head, 1.0, np.sqrt(2))
    order = (Affine.variables(np.concatenate(chosen)) * signs).wide(len(body))
    if model.soc.rotated.any():
        before, after = (
            sparse.eye_array(len(rows) + len(exp)),
            sparse.eye_array(len(body) - len(rows) - len(exp) - len(soc)),
        )
        order = order @ sparse.block_diag([before, model.soc.rotation(), after], format="csr")
    cones = [clarabel.ZeroConeT(len(chosen[0])), clarabel.NonnegativeConeT(len(chosen[1]))]
    cones += map(clarabel.SecondOrderConeT, model.soc.sizes.tolist())
    cones += [clarabel.ExponentialConeT()] * model.exp_count
    cones += map(_power_cone, np.split(power.weights, power.starts[1:]) if len(power) else ())
    cones += map(clarabel.PSDTriangleConeT, model.psd.orders.tolist())
    return body, order, cones


def _by_kind(model: Model, values: np.ndarray) -> list[np.ndarray]:
    """The parts that belong to the rows, to each kind of cone, and to the bounds."""
    return np.split(values, np.cumsum([len(part) for part in model.bodies]))


def _power_cone(weights: Vector) -> object:
    heads = weights[weights > 0]
    if len(heads) == len(weights):
        return clarabel.NonnegativeConeT(len(heads))
    if len(heads) == 1:
        return clarabel.SecondOrderConeT(len(weights))
    if len(weights) == 3:
        return clarabel.PowerConeT(heads[0])
    others = heads[:-1].tolist()  # Clarabel wants a sum of exactly 1
    return clarabel.GenPowerConeT([*others, 1 - sum(others)], len(weights) - len(heads))


def _options(request: Request, verbose: bool = False) -> clarabel.DefaultSettings:
    chosen = clarabel.DefaultSettings()
    chosen.verbose, chosen.time_limit = verbose, request.seconds
    chosen.max_threads = 1  # so that centers, and hence output files, are reproducible
    chosen.chordal_decomposition_enable = False  # a bound needs the whole dual, and not a completion of it
    chosen.tol_gap_abs = chosen.tol_gap_rel = chosen.tol_feas = request.tolerance or _CONIC_TOLERANCE
    return chosen
