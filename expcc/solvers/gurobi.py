"""Gurobi, through gurobipy: linear, quadratic and nonlinear rows, integers, and lazy cuts."""

from contextlib import ExitStack
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from expcc.model import Model, Rows
from expcc.solvers.base import LicenceError, Outcome, Request, Verdict
from expcc.solvers.expressions import linear_terms, nonlinear_rows, quadratic_rows
from expcc.solvers.session import Session

_VERDICTS = {
    GRB.OPTIMAL: Verdict.OPTIMAL,
    GRB.INFEASIBLE: Verdict.INFEASIBLE,
    GRB.CUTOFF: Verdict.INFEASIBLE,  # as far as the cutoff
    GRB.UNBOUNDED: Verdict.UNBOUNDED,
    GRB.INF_OR_UNBD: Verdict.UNBOUNDED,
    GRB.NUMERIC: Verdict.FAILED,
    GRB.SUBOPTIMAL: Verdict.FAILED,
}  # every other status is a limit or an interrupt
_REFUSALS = {  # error codes after which another solver may still do the job
    10009: "Gurobi has no licence ({})",
    10010: "the model is too large for Gurobi's licence",
    10022: "Gurobi cannot reach its server ({})",
    10023: "Gurobi's server rejected the job ({})",
    10028: "Gurobi's cloud is not available ({})",
    10030: "Gurobi's compute server failed ({})",
    10032: "Gurobi's server refused access ({})",
}
_SENSES = np.array([GRB.LESS_EQUAL, GRB.EQUAL, GRB.GREATER_EQUAL])


class GurobiSession(Session):
    levels, gaps = ("cutoff", "bestobjstop", "bestbdstop"), ("mipgapabs", "poolgapabs")
    cutoff_option, errors = "cutoff", (gurobipy.GurobiError,)

    def load(self, model: Model, held: ExitStack) -> None:
        environment = self.environment = held.enter_context(gurobipy.Env(empty=True))
        environment.setParam("OutputFlag", 0)
        environment.setParam("LogToConsole", int(self.settings.verbose))
        self.gurobi: Any = None
        self.set_users_options()  # some, such as ThreadLimit or a server's name, can be set only now
        environment.setParam("OutputFlag", int(self.settings.verbose or bool(self.option("LogFile"))))
        environment.start()
        gurobi = self.gurobi = held.enter_context(gurobipy.Model(env=environment))
        kinds = np.where(model.integer, GRB.INTEGER, GRB.CONTINUOUS)
        self.vector = gurobi.addMVar(model.width, model.lower, model.upper, model.cost, kinds)
        self.variables = self.vector.tolist()
        gurobi.ObjCon = model.offset
        self.load_rows(model.rows)
        for products in quadratic_rows(model, self.variables):
            form = gurobipy.QuadExpr()
            form.addTerms(*zip(*products, strict=True))
            gurobi.addQConstr(form <= 0)
        for convex in nonlinear_rows(model, self.variables, gurobipy.nlfunc.exp):
            gurobi.addNLConstr(convex, GRB.LESS_EQUAL, 0.0)

    def load_rows(self, rows: Rows) -> None:
        if len(rows):
            matrix = rows.body.wide(self.model.width).copy()
            self.gurobi.addMConstr(matrix, self.vector, _SENSES[rows.sense + 1], rows.rhs)

    def tune(self, request: Request) -> None:
        options: dict[str, Any] = {
            "TimeLimit": min(request.seconds, GRB.INFINITY),
            "MIPGap": request.gap,
            "MIPGapAbs": 0.0,
            "Threads": self.settings.threads or 0,
            "LazyConstraints": int(request.lazy is not None),
        }
        if request.tolerance:
            options |= {"FeasibilityTol": request.tolerance, "IntFeasTol": request.tolerance}
        if self.settings.shape == "sparse":  # without it, Gurobi 14 can cut off the optimum of a small master
            options["NumericFocus"] = 1
        if self.settings.shape in ("dense", "summed"):  # lazy cuts need the heuristics' points
            options |= {"Cuts": 0} if request.lazy else {"Cuts": 0, "Heuristics": 0}
        for name, value in options.items():
            self.set_option(name, value)

    def option_name(self, name: str) -> str:
        return name.replace("_", "").lower()  # Gurobi ignores case and underscores

    def option(self, name: str) -> Any:
        return self.gurobi.getParamInfo(name)[2] if self.gurobi else self.environment.getParam(name)

    def set_option(self, name: str, value: Any) -> None:
        if value != self.option(name):
            (self.gurobi or self.environment).setParam(name, value)

    def refusal(self, error: Any) -> LicenceError | None:
        return LicenceError(cause.format(error)) if (cause := _REFUSALS.get(error.errno)) else None

    def run(self, request: Request) -> Outcome:
        gurobi = self.gurobi
        if request.start is not None and self.model.has_integers:
            self.vector.Start = request.start
        gurobi.optimize(lambda _, where: self._callback(request, where))
        if gurobi.Status == GRB.INTERRUPTED:
            self.pass_on_ctrl_c()
        if gurobi.Status == GRB.INF_OR_UNBD and gurobi.Params.DualReductions:
            gurobi.Params.DualReductions = 0  # without them, it tells which
            return self.run(request)
        verdict = _VERDICTS.get(gurobi.Status, Verdict.STOPPED)
        point = np.array(gurobi.getAttr("X", self.variables)) if gurobi.SolCount else None
        if gurobi.IsMIP:
            return Outcome(verdict, point, getattr(gurobi, "ObjBound", -np.inf))
        return Outcome(verdict, point, gurobi.ObjVal if verdict is Verdict.OPTIMAL else -np.inf)

    def _callback(self, request: Request, where: int) -> None:
        gurobi, lazy = self.gurobi, request.lazy
        if where == GRB.Callback.MIPSOL:
            point = np.array(gurobi.cbGetSolution(self.variables))
            # Gurobi may forget a lazy cut, so each violated one is stated every time.
            self._add_lazily(self.judge(point, gurobi.Params.FeasibilityTol)[0])
        elif where == GRB.Callback.MIPNODE and lazy:
            if (proposed := lazy.propose()) is not None:
                gurobi.cbSetSolution(self.variables, proposed.tolist())
            if lazy.tighten and gurobi.cbGet(GRB.Callback.MIPNODE_STATUS) == GRB.OPTIMAL:
                self._add_lazily(lazy.tighten(np.array(gurobi.cbGetNodeRel(self.variables))))
        elif where == GRB.Callback.MIP:
            self.iterations = int(gurobi.cbGet(GRB.Callback.MIP_ITRCNT))
        if self.should_stop(gurobi.cbGet(GRB.Callback.MIP_OBJBND) if where == GRB.Callback.MIP else -np.inf):
            gurobi.terminate()

    def _add_lazily(self, rows: Rows) -> None:
        for values, variables, constant in linear_terms(rows.body, self.variables):
            self.gurobi.cbLazy(gurobipy.LinExpr(values, variables) >= -constant)
