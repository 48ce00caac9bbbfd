"""HiGHS, through highspy: linear rows and integers."""

import highspy
import numpy as np

from expcc import tolerances
from expcc.errors import SolverError
from expcc.model import Model, Rows
from expcc.solvers.base import Outcome, Request, Session, Settings, Shape, Verdict, finite_bound
from expcc.solvers.user_options import ObjectiveOptions, blaming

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
_OBJECTIVE_OPTIONS = ObjectiveOptions(("objective_bound", "objective_target"), ("mip_abs_gap",))
_TUNING: dict[Shape | None, dict[str, bool]] = {
    "sparse": {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")}
}


class HighsSession(Session):
    def __init__(self, model: Model, settings: Settings) -> None:
        super().__init__(model, settings)
        highs = self.highs = highspy.Highs()
        highs.setOptionValue("output_flag", settings.verbose)
        highs.setOptionValue("threads", settings.threads or 0)
        # A spare fixed column: HiGHS does not look at the rows of a model with none.
        width, every = model.width + 1, np.arange(model.width, dtype=np.int32)
        self._check(highs.addVars(width, np.append(model.lower, 0.0), np.append(model.upper, 0.0)))
        self._check(highs.changeColsCost(model.width, every, model.cost))
        self._check(highs.changeColsIntegrality(model.width, every, model.integer.astype(np.uint8)))
        highs.changeObjectiveOffset(model.offset)
        self.add_rows(model.rows)

    def add_rows(self, rows: Rows) -> None:
        m = rows.body.matrix
        self._check(self.highs.addRows(len(rows), *rows.sides, m.nnz, m.indptr[:-1], m.indices, m.data))

    def solve(self, request: Request) -> Outcome:
        highs, is_mip = self.highs, self.model.has_integers
        self._configure(request)
        # What lies past a cutoff is never looked at, so no bound passes it, and "infeasible" means only that.
        cutoff = highs.getOptionValue("objective_bound")[1]
        if request.start is not None and is_mip:
            width = self.model.width + 1
            highs.setSolution(width, np.arange(width, dtype=np.int32), np.append(request.start, 0.0))
        highs.clearCallbacks()
        highs.cbMipImprovingSolution += lambda event: request.on_point(
            np.array(event.data_out.mip_solution)[:-1]
        )
        highs.cbMipInterrupt += lambda event: event.interrupt(
            request.should_stop(min(finite_bound(event.data_out.mip_dual_bound), cutoff))
        )
        for callback in () if is_mip else (highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
            callback.subscribe(lambda event: event.interrupt(request.should_stop(-np.inf)))
        # HiGHS's threads outlast a run. They would fix the next run's count, and a fork would lose them.
        highs.resetGlobalScheduler(True)
        try:
            highs.run()
        finally:
            highs.resetGlobalScheduler(True)

        verdict, info = _VERDICTS.get(highs.getModelStatus(), Verdict.FAILED), highs.getInfo()
        has_point = info.primal_solution_status == highspy.kSolutionStatusFeasible
        point = np.array(highs.getSolution().col_value)[:-1] if has_point else None
        if verdict is Verdict.INFEASIBLE and cutoff < np.inf:
            return Outcome(Verdict.STOPPED, bound=cutoff)
        if is_mip and verdict in (Verdict.OPTIMAL, Verdict.STOPPED):
            return Outcome(verdict, point, min(finite_bound(info.mip_dual_bound), cutoff))
        return Outcome(
            verdict, point, info.objective_function_value if verdict is Verdict.OPTIMAL else -np.inf
        )

    def _configure(self, request: Request) -> None:
        # An LP's time limit counts all runs of this instance; a MIP's counts only its own.
        spent = 0.0 if self.model.has_integers else self.highs.getRunTime()
        options = {"time_limit": request.seconds + spent, "mip_rel_gap": request.gap, "mip_abs_gap": 0.0}
        if request.tolerance:
            options["mip_feasibility_tolerance"] = request.tolerance
            options["primal_feasibility_tolerance"] = max(
                request.tolerance / 10, tolerances.TIGHTEST_SOLVER_TOLERANCE
            )
        for name, value in (options | _TUNING.get(self.settings.shape, {})).items():
            self.highs.setOptionValue(name, value)
        for name, value in self.settings.options.items():
            with blaming("HiGHS", name, value):
                default = self.highs.getOptionValue(name)[1]
                given = _OBJECTIVE_OPTIONS.converted(name, value, default, self.settings.objective_unit)
                if self.highs.setOptionValue(name, str(given)) != highspy.HighsStatus.kOk:
                    raise ValueError(given)

    @staticmethod
    def _check(status: highspy.HighsStatus) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model: a coefficient or bound is too large; rescale it")
