"""CPLEX, through its Python API: linear and quadratic rows, integers, and lazy cuts."""

import sys
from contextlib import ExitStack
from typing import Any

import cplex
import numpy as np
from cplex.callbacks import Context

from expcc import tolerances
from expcc.model import Model, Rows
from expcc.solvers.base import LicenceError, Outcome, Request, Verdict
from expcc.solvers.expressions import linear_terms, quadratic_rows
from expcc.solvers.session import Session

_VERDICTS = {  # by CPLEX's codes for an LP, and from 101 on for a MIP; every other one is numerical trouble
    **dict.fromkeys((1, 101, 102), Verdict.OPTIMAL),
    **dict.fromkeys((3, 103), Verdict.INFEASIBLE),
    **dict.fromkeys((2, 4, 118, 119), Verdict.UNBOUNDED),
    **dict.fromkeys((10, 11, 12, 13, 21, 22, 25, 104, 105, 106, 107, 108), Verdict.STOPPED),
    **dict.fromkeys((111, 112, 113, 114, 131, 132), Verdict.STOPPED),
}
_ABORTED, _EITHER = (13, 113, 114), (4, 119)  # the second: infeasible or unbounded
_REFUSALS = {1016: "the model is too large for CPLEX's licence", 32201: "CPLEX has no licence ({})"}
_SENSES = np.array(list("LEG"))
_CUTOFF = "mip.tolerances.uppercutoff"
_TARGET, _DIFFERENCE = "mip.limits.lowerobjstop", "mip.tolerances.objdifference"
_OTHER_END = {
    _CUTOFF: "mip.tolerances.lowercutoff",
    _TARGET: "mip.limits.upperobjstop",
    "simplex.limits.lowerobj": "simplex.limits.upperobj",
}


class CplexSession(Session):
    levels, gaps = (*_OTHER_END, *_OTHER_END.values()), ("mip.tolerances.absmipgap", _DIFFERENCE)
    gain_options = _DIFFERENCE, "mip.tolerances.relobjdifference"
    cutoff_option, errors = _CUTOFF, (cplex.exceptions.CplexError,)

    def load(self, model: Model, held: ExitStack) -> None:
        self.cplex = held.enter_context(cplex.Cplex())
        for kind in ("log", "results", "warning", "error"):
            getattr(self.cplex, f"set_{kind}_stream")(sys.stderr if self.settings.verbose else None)
        every = self.cplex.parameters.get_all()
        self.parameters = {str(each).removeprefix("parameters."): each for each, _ in every}
        self.columns = list(range(model.width))
        kinds = "".join(np.where(model.integer, "I", "C")) if model.has_integers else ""  # or it is a MIP
        self.cplex.variables.add(model.cost.tolist(), model.lower.tolist(), model.upper.tolist(), kinds)
        self.cplex.objective.set_offset(model.offset)
        self.load_rows(model.rows)
        for products in quadratic_rows(model, self.columns):
            values, left, right = zip(*products, strict=True)
            self.cplex.quadratic_constraints.add(quad_expr=cplex.SparseTriple(left, right, values))

    def load_rows(self, rows: Rows) -> None:
        if len(rows):
            self.cplex.linear_constraints.add(*self._as_lists(rows))

    def _as_lists(self, rows: Rows) -> tuple[list[Any], str, list[float]]:
        terms = [[columns, values] for values, columns, _ in linear_terms(rows.body, self.columns)]
        return terms, "".join(_SENSES[rows.sense + 1]), rows.rhs.tolist()

    def tune(self, request: Request) -> None:
        tolerance = request.tolerance or tolerances.SOLVER_TOLERANCE
        options = {
            "timelimit": min(request.seconds, 1e75),
            "mip.tolerances.mipgap": min(request.gap, 1.0),
            "mip.tolerances.absmipgap": 0.0,
            "mip.tolerances.integrality": tolerance,
            "simplex.tolerances.feasibility": tolerance,
            "threads": self.settings.threads or 0,
        }
        for name, value in options.items():
            self.set_option(name, value)

    def option_name(self, name: str) -> str:
        """As in the Python API or the C one. Negating the objective exchanges the ends of its range."""
        name = name.lower().removeprefix("cpxparam_").removeprefix("parameters.").replace("_", ".")
        ends = _OTHER_END | {other: end for end, other in _OTHER_END.items()}
        return ends.get(name, name) if self.settings.objective_unit < 0 else name

    def option(self, name: str) -> Any:
        return self.parameters[name].get()

    def set_option(self, name: str, value: Any) -> None:
        self.parameters[name].set(value)

    def refusal(self, error: Any) -> LicenceError | None:
        cause = _REFUSALS.get(error.args[2]) if len(error.args) > 2 else None
        return LicenceError(cause.format(str(error).strip())) if cause else None

    def run(self, request: Request) -> Outcome:
        solver, solution, is_mip = self.cplex, self.cplex.solution, self.model.has_integers
        if is_mip:
            solver.MIP_starts.delete()
            if request.start is not None:
                solver.MIP_starts.add(
                    [self.columns, request.start.tolist()], solver.MIP_starts.effort_level.auto
                )
            events = Context.id.candidate | Context.id.global_progress | Context.id.local_progress
            solver.set_callback(self, events | (Context.id.relaxation if request.lazy else 0))
        try:
            solver.solve()
        finally:
            solver.set_callback(None)
        status = solution.get_status()
        if status in _EITHER and self.option("preprocessing.presolve"):
            self.set_option("preprocessing.presolve", 0)  # without it, it tells which
            return self.run(request)
        verdict = _VERDICTS.get(status, Verdict.FAILED)
        has_point = solution.get_solution_type() != solution.type.none and solution.is_primal_feasible()
        point = np.array(solution.get_values()) if has_point else None
        if status in _ABORTED and not (has_point and solution.get_objective_value() <= self.option(_TARGET)):
            self.pass_on_ctrl_c()
        if is_mip and verdict in (Verdict.OPTIMAL, Verdict.STOPPED):
            return Outcome(verdict, point, solution.MIP.get_best_objective())
        return Outcome(verdict, point, solution.get_objective_value() if status == 1 else -np.inf)

    def invoke(self, context: Any) -> None:
        """CPLEX's callback, from any of its threads."""
        lazy = self.request.lazy
        if context.in_candidate() and context.is_candidate_point():
            point = np.array(context.get_candidate_point())
            rows, is_refused = self.judge(point, self.option("simplex.tolerances.feasibility"))
            if is_refused:
                context.reject_candidate(*self._as_lists(rows))
        elif context.in_relaxation() and lazy:
            if (proposed := lazy.propose()) is not None:
                offer, checked = [self.columns, proposed.tolist()], Context.solution_strategy.check_feasible
                context.post_heuristic_solution(offer, self.model.value(proposed), checked)
            if lazy.tighten and len(rows := lazy.tighten(np.array(context.get_relaxation_point()))):
                purge = cplex.callbacks.UserCutCallback.use_cut.purge
                context.add_user_cuts(*self._as_lists(rows), [purge] * len(rows), [False] * len(rows))
        bound = -np.inf
        if context.in_global_progress():
            bound = context.get_double_info(Context.info.best_bound)
            self.iterations = context.get_long_info(Context.info.iteration_count)
        if self.should_stop(bound):
            context.abort()
