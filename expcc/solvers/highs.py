"""HiGHS, through highspy: linear rows and integers."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.errors import SolverError
from expcc.model import Model, Rows, Vector
from expcc.solvers.base import Outcome, Request, Verdict
from expcc.solvers.session import Session

_STATUS = highspy.HighsModelStatus
_VERDICTS = {
    _STATUS.kOptimal: Verdict.OPTIMAL,
    _STATUS.kInfeasible: Verdict.INFEASIBLE,
    _STATUS.kUnbounded: Verdict.UNBOUNDED,
    _STATUS.kUnboundedOrInfeasible: Verdict.UNBOUNDED,
    _STATUS.kTimeLimit: Verdict.STOPPED,
    _STATUS.kIterationLimit: Verdict.STOPPED,
    _STATUS.kSolutionLimit: Verdict.STOPPED,
    _STATUS.kObjectiveBound: Verdict.STOPPED,
    _STATUS.kObjectiveTarget: Verdict.STOPPED,
    _STATUS.kInterrupt: Verdict.STOPPED,
    _STATUS.kMemoryLimit: Verdict.STOPPED,
}
_SCALES = ("user_objective_scale", "user_bound_scale")  # under these, callbacks get rescaled values
_ITERATIONS_PER_NODE = 30  # about; a callback is told only of the nodes
_SPARSE_TUNING = {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")}
_running: list[None] = []  # an element for each run that has not ended


class HighsSession(Session):
    levels, gaps, cutoff_option = ("objective_bound", "objective_target"), ("mip_abs_gap",), "objective_bound"

    def load(self, model: Model, held: ExitStack) -> None:
        highs = self.highs = highspy.Highs()
        highs.setOptionValue("log_to_console", self.settings.verbose)
        highs.setOptionValue("output_flag", self.settings.verbose or "log_file" in self.settings.options)
        highs.setOptionValue("threads", self.settings.threads or 0)
        # A spare fixed column: HiGHS does not look at the rows of a model with none.
        width, every = model.width + 1, np.arange(model.width, dtype=np.int32)
        _check(highs.addVars(width, np.append(model.lower, 0.0), np.append(model.upper, 0.0)))
        _check(highs.changeColsCost(model.width, every, model.cost))
        _check(highs.changeColsIntegrality(model.width, every, model.integer.astype(np.uint8)))
        highs.changeObjectiveOffset(model.offset)
        self.load_rows(model.rows)

    def load_rows(self, rows: Rows) -> None:
        m = rows.body.matrix
        _check(self.highs.addRows(len(rows), *rows.sides, m.nnz, m.indptr[:-1], m.indices, m.data))

    def tune(self, request: Request) -> None:
        # An LP's time limit counts all runs of this instance; a MIP's counts only its own.
        spent = 0.0 if self.model.has_integers else self.highs.getRunTime()
        options = {"time_limit": request.seconds + spent, "mip_rel_gap": request.gap, "mip_abs_gap": 0.0}
        if tolerance := request.tolerance:
            in_an_lp = max(tolerance / 10, tolerances.TIGHTEST_SOLVER_TOLERANCE)
            options |= {"mip_feasibility_tolerance": tolerance, "primal_feasibility_tolerance": in_an_lp}
        for name, value in (options | (_SPARSE_TUNING if self.settings.shape == "sparse" else {})).items():
            self.highs.setOptionValue(name, value)

    def option(self, name: str) -> Any:
        return self.highs.getOptionValue(name)[1]

    def set_option(self, name: str, value: Any) -> None:
        if self.highs.setOptionValue(name, str(value)) != highspy.HighsStatus.kOk:
            raise ValueError(value)

    def run(self, request: Request) -> Outcome:
        highs, is_mip, width = self.highs, self.model.has_integers, self.model.width + 1
        if request.start is not None and is_mip:
            highs.setSolution(width, np.arange(width, dtype=np.int32), np.append(request.start, 0.0))
        self._is_rescaled = any(name in _SCALES for name in self.settings.options)
        if not self._is_rescaled:
            highs.cbMipImprovingSolution += lambda e: request.on_point(np.array(e.data_out.mip_solution)[:-1])
        highs.cbMipInterrupt += self._look
        for callback in () if is_mip else (highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
            callback.subscribe(lambda e: e.interrupt(self.should_stop()))
        _run(highs)

        verdict, info = _VERDICTS.get(highs.getModelStatus(), Verdict.FAILED), highs.getInfo()
        has_point = info.primal_solution_status == highspy.kSolutionStatusFeasible
        point = np.array(highs.getSolution().col_value)[:-1] if has_point else None
        optimum = info.objective_function_value if verdict is Verdict.OPTIMAL else -np.inf
        return Outcome(verdict, point, info.mip_dual_bound if is_mip else optimum)

    def _look(self, event: Any) -> None:
        self.iterations = _ITERATIONS_PER_NODE * event.data_out.mip_node_count
        event.interrupt(self.should_stop(-np.inf if self._is_rescaled else event.data_out.mip_dual_bound))


def solve_columns(
    cost: Vector,
    matrix: sparse.csc_array,
    bounds: tuple[Vector, Vector],
    sides: tuple[Vector, Vector],
    request: Request,
) -> tuple[Vector, Vector] | None:
    """The optimum and the rows' duals of a small LP in natural units, or nearly; None if it has none."""
    highs = highspy.Highs()
    for name, value in {
        "output_flag": False,
        "presolve": "off",
        "threads": 1,
        "time_limit": request.seconds,
    }.items():
        highs.setOptionValue(name, value)
    highs.addRows(matrix.shape[0], *sides, 0, [], [], [])
    highs.addCols(len(cost), cost, *bounds, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    highs.cbSimplexInterrupt += lambda event: event.interrupt(request.should_stop(-np.inf))
    _run(highs)
    if highs.getModelStatus() not in (_STATUS.kOptimal, _STATUS.kUnknown) or highs.getNumCol() != len(cost):
        return None
    solution = highs.getSolution()
    return np.array(solution.col_value), np.array(solution.row_dual)


def _run(highs: highspy.Highs) -> None:
    """Each thread has one scheduler, so a run that starts in another's callback needs a thread of its own."""
    if _running:
        with ThreadPoolExecutor(1) as thread:
            thread.submit(_run_here, highs).result()
    else:
        _run_here(highs)


def _run_here(highs: highspy.Highs) -> None:
    """HiGHS's threads outlast a run. They would fix the next run's count, and a fork would lose them."""
    highs.resetGlobalScheduler(True)
    try:
        _running.append(None)
        highs.run()
    finally:
        _running.pop()
        highs.resetGlobalScheduler(True)
        highs.clearCallbacks()


def _check(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the model: a coefficient or bound is too large; rescale it")
