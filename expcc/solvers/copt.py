"""COPT, through coptpy: linear and quadratic rows, integers, and lazy cuts."""

import weakref
from contextlib import ExitStack, redirect_stdout
from itertools import compress
from typing import Any

import coptpy
import numpy as np
from coptpy import COPT
from scipy import sparse

from expcc import tolerances
from expcc.model import AT_LEAST, AT_MOST, EQUAL, Model, Rows
from expcc.runtime.signals import reclaim_ctrl_c
from expcc.solvers.base import LicenceError, Outcome, Request, Verdict
from expcc.solvers.expressions import linear_terms, quadratic_rows
from expcc.solvers.session import Session

_VERDICTS = {
    COPT.OPTIMAL: Verdict.OPTIMAL,
    COPT.INFEASIBLE: Verdict.INFEASIBLE,
    **dict.fromkeys((COPT.UNBOUNDED, COPT.INF_OR_UNB), Verdict.UNBOUNDED),
    **dict.fromkeys((COPT.TIMEOUT, COPT.NODELIMIT, COPT.ITERLIMIT, COPT.INTERRUPTED), Verdict.STOPPED),
    12: Verdict.STOPPED,  # at the memory limit; coptpy has no name for it
}
_INVALID, _LICENCE_ERROR = 3, 4
_LEAST_MOVE = 1e-5  # of a variable: COPT ignores a cut that only moves one bound by less
_SENSES = {AT_MOST: COPT.LESS_EQUAL, EQUAL: COPT.EQUAL, AT_LEAST: COPT.GREATER_EQUAL}
_NAMES = {name.lower(): name for name in dir(COPT.Param)}


class CoptSession(Session):
    gaps, errors = ("AbsGap",), (coptpy.CoptError,)

    def load(self, model: Model, held: ExitStack) -> None:
        # It prints a banner, and where it looks for a licence, from C and from Python, whatever is set.
        with self.quietly(), redirect_stdout(None):
            self.environment = coptpy.Envr()
            held.callback(self.environment.close)
            copt = self.copt = self.environment.createModel()
            copt.setParam("Logging", int(self.settings.verbose))
        lower, upper = (np.clip(ends, -COPT.INFINITY, COPT.INFINITY) for ends in (model.lower, model.upper))
        self.vector = copt.addMVar(model.width, lower, upper, model.cost.copy())
        self.variables = copt.getVars().getAll()
        if integers := list(compress(self.variables, model.integer)):
            copt.setVarType(integers, COPT.INTEGER)
        copt.setObjConst(model.offset)
        self.load_rows(model.rows)
        for products in quadratic_rows(model, self.variables):
            copt.addQConstr(coptpy.quicksum(value * left * right for value, left, right in products) <= 0)

    def load_rows(self, rows: Rows) -> None:
        for sense in np.unique(rows.sense).tolist():
            m = (some := rows[rows.sense == sense]).body.wide(self.model.width)
            matrix = sparse.csr_matrix(
                (m.data.copy(), m.indices.astype("i4"), m.indptr.astype("i4")), m.shape
            )
            self.copt.addMConstr(matrix, self.vector, _SENSES[sense], some.rhs)

    def tune(self, request: Request) -> None:
        tolerance = request.tolerance or tolerances.SOLVER_TOLERANCE
        options = {
            "TimeLimit": min(request.seconds, 1e20),
            "RelGap": request.gap,
            "AbsGap": 0.0,
            "IntTol": tolerance,
            "FeasTol": tolerance,
            "Threads": self.settings.threads or -1,
            "LazyConstraints": int(request.lazy is not None),
        }
        for name, value in options.items():
            self.set_option(name, value)

    def option_name(self, name: str) -> str:
        return _NAMES.get(name.lower(), name)

    def option(self, name: str) -> Any:
        return self.copt.getParam(name)

    def set_option(self, name: str, value: Any) -> None:
        _, _, _, least, most = self.copt.getParamInfo(name)
        if not least <= value <= most:  # it would go on with the old value
            raise coptpy.CoptError(_INVALID, f"it must be from {least:g} to {most:g}")
        self.copt.setParam(name, value)

    def refusal(self, error: Any) -> LicenceError | None:
        cause = "COPT has no licence, or the model is too large for it"
        return LicenceError(cause) if error.retcode == _LICENCE_ERROR else None

    def run(self, request: Request) -> Outcome:
        copt, is_mip = self.copt, self.model.has_integers
        if request.lazy:  # its presolve can lose a point that only a lazy cut makes the best
            self.set_option("Presolve", 0)
        if is_mip:
            copt.reset()  # or it takes a finished tree for finished, whatever the lazy cuts
            if request.start is not None:
                copt.setMipStart(self.variables, request.start.tolist())
                copt.loadMipStart()
            self._callback = _Callback(self)
            events = COPT.CBCONTEXT_MIPSOL | COPT.CBCONTEXT_MIPNODE | COPT.CBCONTEXT_MIPRELAX
            copt.setCallback(self._callback, events)
        try:
            copt.solve()
        finally:
            reclaim_ctrl_c()
        if copt.status == COPT.INTERRUPTED:
            self.pass_on_ctrl_c()
        verdict = _VERDICTS.get(copt.status, Verdict.FAILED)
        has_point = copt.hasmipsol if is_mip else verdict is Verdict.OPTIMAL
        point = np.array(copt.getValues()) if has_point else None
        return Outcome(verdict, point, copt.bestbnd if is_mip else copt.objval if has_point else -np.inf)


class _Callback(coptpy.CallbackBase):
    def __init__(self, session: CoptSession) -> None:
        super().__init__()
        self.session, self.tolerance = weakref.proxy(session), max(session.option("FeasTol"), _LEAST_MOVE)

    def callback(self) -> None:
        session, where = self.session, self.where()
        if where == COPT.CBCONTEXT_MIPSOL:
            rows, is_refused = session.judge(np.array(self.getSolution(session.variables)), self.tolerance)
            if is_refused:
                self._add(self.addLazyConstr, rows)
        elif where == COPT.CBCONTEXT_MIPRELAX and (lazy := session.request.lazy):
            if (proposed := lazy.propose()) is not None:
                self.setSolution(session.variables, proposed.tolist())
                self.loadSolution()
            if lazy.tighten:
                self._add(self.addUserCut, lazy.tighten(np.array(self.getRelaxSol(session.variables))))
        if session.should_stop(self.getInfo(COPT.CbInfo.BestBnd)):
            self.interrupt()

    def _add(self, add: Any, rows: Rows) -> None:
        for values, variables, constant in linear_terms(rows.body, self.session.variables):
            add(coptpy.LinExpr(variables, values), COPT.GREATER_EQUAL, -constant)
