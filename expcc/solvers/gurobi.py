"""Gurobi, through gurobipy: linear, quadratic and nonlinear rows, integers, and lazy cuts."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from expcc.errors import SolverError
from expcc.model import Model, Rows
from expcc.solvers.base import (
    LicenceError,
    Outcome,
    Request,
    Session,
    Settings,
    Verdict,
    expressions,
    finite_bound,
)
from expcc.solvers.nonlinear import nonlinear_rows
from expcc.solvers.user_options import ObjectiveOptions, blaming

_VERDICTS = {
    GRB.OPTIMAL: Verdict.OPTIMAL,
    GRB.INFEASIBLE: Verdict.INFEASIBLE,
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
_OBJECTIVE_OPTIONS = ObjectiveOptions(("cutoff", "bestobjstop", "bestbdstop"), ("mipgapabs", "poolgapabs"))
_SENSES = np.array([GRB.LESS_EQUAL, GRB.EQUAL, GRB.GREATER_EQUAL])


@contextmanager
def _translated_errors() -> Iterator[None]:
    try:
        yield
    except gurobipy.GurobiError as error:
        if cause := _REFUSALS.get(error.errno):
            raise LicenceError(
                cause.format(error), "use a full, working licence, or --solver scip"
            ) from error
        raise SolverError(f"Gurobi failed: {error}") from error


class GurobiSession(Session):
    @_translated_errors()
    def __init__(self, model: Model, settings: Settings) -> None:
        super().__init__(model, settings)
        with ExitStack() as held:  # the environment holds the licence token
            environment = held.enter_context(gurobipy.Env(params={"OutputFlag": int(settings.verbose)}))
            self.gurobi = held.enter_context(gurobipy.Model(env=environment))
            kinds = np.where(model.integer, GRB.INTEGER, GRB.CONTINUOUS)
            self.vector = self.gurobi.addMVar(model.width, model.lower, model.upper, model.cost, kinds)
            self.variables = self.vector.tolist()
            self.gurobi.ObjCon = model.offset
            self.add_rows(model.rows)
            self._add_cones(model)
            self._held = held.pop_all()

    def close(self) -> None:
        self._held.close()

    @_translated_errors()
    def add_rows(self, rows: Rows) -> None:
        if len(rows):
            self.gurobi.addMConstr(
                rows.body.wide(self.model.width).copy(), self.vector, _SENSES[rows.sense + 1], rows.rhs
            )

    @_translated_errors()
    def solve(self, request: Request) -> Outcome:
        gurobi = self.gurobi
        self._configure(request)
        if request.start is not None and self.model.has_integers:
            self.vector.Start = request.start
        self._is_stopping = False
        # What lies past a cutoff is never looked at, so no bound passes it, and "infeasible" means only that.
        self._cutoff = cutoff = gurobi.Params.Cutoff
        gurobi.optimize(lambda _, where: self._callback(request, where))
        if gurobi.Status == GRB.INTERRUPTED and not self._is_stopping:
            signal.raise_signal(signal.SIGINT)  # Gurobi takes Ctrl-C for itself
        if gurobi.Status == GRB.INF_OR_UNBD and gurobi.Params.DualReductions:
            gurobi.Params.DualReductions = 0  # now it tells which
            return self.solve(request)
        if gurobi.Status in (GRB.CUTOFF, GRB.INFEASIBLE) and cutoff < GRB.INFINITY:
            return Outcome(Verdict.STOPPED, bound=cutoff)
        verdict = _VERDICTS.get(gurobi.Status, Verdict.STOPPED)
        point = np.array(gurobi.getAttr("X", self.variables)) if gurobi.SolCount else None
        if gurobi.IsMIP and verdict in (Verdict.OPTIMAL, Verdict.STOPPED):
            return Outcome(verdict, point, min(finite_bound(getattr(gurobi, "ObjBound", -np.inf)), cutoff))
        return Outcome(verdict, point, gurobi.ObjVal if verdict is Verdict.OPTIMAL else -np.inf)

    def _callback(self, request: Request, where: int) -> None:
        gurobi, bound = self.gurobi, -np.inf
        if where == GRB.Callback.MIPSOL:
            point = np.array(gurobi.cbGetSolution(self.variables))
            # Gurobi may forget a lazy cut, so each violated one is stated every time.
            rows = request.lazy.separate(point) if request.lazy else Rows.stack()
            self._add_lazily(rows)
            if not (rows.body(point) < -gurobi.Params.FeasibilityTol).any():
                request.on_point(point)
        elif where == GRB.Callback.MIPNODE:
            if request.lazy and (proposed := request.lazy.propose()) is not None:
                gurobi.cbSetSolution(self.variables, proposed.tolist())
            is_solved = gurobi.cbGet(GRB.Callback.MIPNODE_STATUS) == GRB.OPTIMAL
            if request.lazy and request.lazy.tighten and is_solved:
                self._add_lazily(request.lazy.tighten(np.array(gurobi.cbGetNodeRel(self.variables))))
        elif where == GRB.Callback.MIP:
            bound = min(finite_bound(gurobi.cbGet(GRB.Callback.MIP_OBJBND)), self._cutoff)
        if request.should_stop(bound):
            self._is_stopping = True
            gurobi.terminate()

    def _add_lazily(self, rows: Rows) -> None:
        for columns, values, constant in expressions(rows.body):
            self.gurobi.cbLazy(gurobipy.LinExpr(values, [self.variables[j] for j in columns]) >= -constant)

    def _add_cones(self, model: Model) -> None:
        forms = [gurobipy.QuadExpr() for _ in range(len(model.soc))]
        for cone, left, right, value in zip(
            *(v.tolist() for v in model.soc.quadratic_products()), strict=True
        ):
            forms[cone].addTerms(value, self.variables[left], self.variables[right])
        for form in forms:
            self.gurobi.addQConstr(form <= 0)
        for convex, linear in nonlinear_rows(model, self.variables, gurobipy.nlfunc.exp):
            if hasattr(self.gurobi, "addNLConstr"):
                self.gurobi.addNLConstr(convex - linear, GRB.LESS_EQUAL, 0.0)
            else:  # older versions take only equations, which hide the convexity
                self.gurobi.addGenConstrNL(self.gurobi.addVar(-np.inf, 0.0), convex - linear)

    def _configure(self, request: Request) -> None:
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
            self.gurobi.setParam(name, value)
        for name, value in self.settings.options.items():
            with blaming("Gurobi", name, value):
                default, unit = self.gurobi.getParamInfo(name)[2], self.settings.objective_unit
                plain = name.replace("_", "").lower()  # Gurobi ignores case and underscores
                self.gurobi.setParam(name, _OBJECTIVE_OPTIONS.converted(plain, value, default, unit))
