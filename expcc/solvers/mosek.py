"""MOSEK, through its Optimizer API: all cones, and integers."""

import sys
from contextlib import ExitStack
from typing import Any

import mosek
import numpy as np

from expcc import tolerances
from expcc.model import Affine, Model, Rows, Vector
from expcc.solvers.base import LicenceError, Outcome, Request, Verdict
from expcc.solvers.session import Session

_KEYS = np.array([getattr(mosek.boundkey, key) for key in ("fr", "lo", "up", "ra", "fx")], dtype=object)
_IS_OPTIMAL = (mosek.solsta.optimal, mosek.solsta.integer_optimal)
_HAS_POINT = (*_IS_OPTIMAL, mosek.solsta.prim_feas, mosek.solsta.prim_and_dual_feas)
_PROOFS = {
    mosek.prosta.prim_infeas: Verdict.INFEASIBLE,
    mosek.prosta.prim_and_dual_infeas: Verdict.INFEASIBLE,
    mosek.prosta.dual_infeas: Verdict.UNBOUNDED,
    mosek.prosta.prim_infeas_or_unbounded: Verdict.UNBOUNDED,
}
_LIMITS = (  # any other termination without an optimum or a proof is numerical trouble
    mosek.rescode.trm_max_time,
    mosek.rescode.trm_max_iterations,
    mosek.rescode.trm_objective_range,
    mosek.rescode.trm_mio_num_relaxs,
    mosek.rescode.trm_mio_num_branches,
    mosek.rescode.trm_num_max_num_int_solutions,
    mosek.rescode.trm_user_callback,
)
_LOWER_CUT, _UPPER_CUT = "MSK_DPAR_LOWER_OBJ_CUT", "MSK_DPAR_UPPER_OBJ_CUT"
_REMEDY = (
    "put mosek.lic in ~/mosek or set MOSEKLM_LICENSE_FILE, "
    "or leave out --solver mosek to use the open solvers"
)


def _bounds(lower: Vector, upper: Vector) -> tuple[list[Any], Vector, Vector]:
    is_fixed = lower == upper
    has_lower, has_upper = (is_fixed | (end < tolerances.SOLVER_INFINITY) for end in (-lower, upper))
    keys = _KEYS[has_lower + 2 * has_upper + is_fixed].tolist()
    return keys, np.where(has_lower, lower, 0.0), np.where(has_upper, upper, 0.0)


class MosekSession(Session):
    levels, gaps = (_LOWER_CUT, _UPPER_CUT), ("MSK_DPAR_MIO_TOL_ABS_GAP",)
    cutoff_option, errors = _UPPER_CUT, (mosek.Error,)

    def load(self, model: Model, held: ExitStack) -> None:
        task = self.task = held.enter_context(mosek.Task())
        if self.settings.verbose:
            task.set_Stream(mosek.streamtype.log, sys.stderr.write)
        task.appendvars(model.width)
        task.putvarboundslice(0, model.width, *_bounds(model.lower, model.upper))
        task.putcslice(0, model.width, model.cost.copy())
        task.putcfix(model.offset)
        integers = np.flatnonzero(model.integer).astype(np.int32)
        task.putvartypelist(integers, [mosek.variabletype.type_int] * len(integers))
        self.load_rows(model.rows)
        if not len(body := Affine.stack(model.soc.body, model.exp)):  # its cones have CBF's order and factor
            return
        entries = body.matrix.tocoo(copy=True)
        task.appendafes(len(body))
        task.putafefentrylist(entries.row.astype(np.int64), entries.col.astype(np.int32), entries.data)
        task.putafegslice(0, len(body), body.constant.copy())
        domains = [
            task.appendrquadraticconedomain(size) if rotated else task.appendquadraticconedomain(size)
            for size, rotated in zip(model.soc.sizes.tolist(), model.soc.rotated, strict=True)
        ]
        task.appendaccsseq(domains + [task.appendprimalexpconedomain()] * model.exp_count, len(body), 0, None)

    def load_rows(self, rows: Rows) -> None:
        task, first, entries = self.task, self.task.getnumcon(), rows.body.matrix.tocoo(copy=True)
        task.appendcons(len(rows))
        task.putconboundslice(first, first + len(rows), *_bounds(*rows.sides))
        task.putaijlist((first + entries.row).astype(np.int32), entries.col.astype(np.int32), entries.data)

    def tune(self, request: Request) -> None:
        task, seconds = self.task, request.seconds
        task.putdouparam(mosek.dparam.optimizer_max_time, seconds if seconds < np.inf else -1.0)
        task.putdouparam(mosek.dparam.mio_tol_rel_gap, request.gap)
        task.putintparam(mosek.iparam.num_threads, self.settings.threads or 0)
        task.putintparam(mosek.iparam.cache_license, mosek.onoffkey.off)  # or it keeps the token until exit

    def option_name(self, name: str) -> str:
        """The name in capitals. Negating the objective exchanges the ends of its range."""
        ends = {_LOWER_CUT: _UPPER_CUT, _UPPER_CUT: _LOWER_CUT} if self.settings.objective_unit < 0 else {}
        return ends.get(name.upper(), name.upper())

    def option(self, name: str) -> Any:
        """MOSEK parses all but its real options from text, since their values may be names."""
        return self.task.getdouparam(self.task.isdouparname(name)) if name.startswith("MSK_DPAR_") else ""

    def set_option(self, name: str, value: Any) -> None:
        if isinstance(value, str):
            self.task.putparam(name, value)
        else:
            self.task.putdouparam(self.task.isdouparname(name), value)

    def refusal(self, error: Any) -> LicenceError | None:
        is_refused = "licens" in str(error.errno) or error.errno == mosek.rescode.err_flexlm
        return LicenceError(f"MOSEK has no valid licence ({error.errno})", _REMEDY) if is_refused else None

    def run(self, request: Request) -> Outcome:
        task, is_mip = self.task, self.model.has_integers
        task.set_Progress(lambda code: int(self.should_stop()))
        try:
            termination = task.optimize()
        finally:
            task.set_Progress(None)  # the garbage collector cannot see this reference
        unfinished = Verdict.STOPPED if termination in _LIMITS else Verdict.FAILED
        kinds = (mosek.soltype.itg,) if is_mip else (mosek.soltype.bas, mosek.soltype.itr)
        if (kind := next(filter(task.solutiondef, kinds), None)) is None:
            return Outcome(unfinished)
        if proof := _PROOFS.get(task.getprosta(kind)):
            return Outcome(proof)
        solution, bound = task.getsolsta(kind), -np.inf
        verdict = Verdict.OPTIMAL if solution in _IS_OPTIMAL else unfinished
        if is_mip and task.getintinf(mosek.iinfitem.mio_obj_bound_defined):
            bound = task.getdouinf(mosek.dinfitem.mio_obj_bound)
        elif not is_mip and verdict is Verdict.OPTIMAL:
            bound = task.getdualobj(kind)
        return Outcome(verdict, np.array(task.getxx(kind)) if solution in _HAS_POINT else None, bound)
