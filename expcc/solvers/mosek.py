"""MOSEK, through its Optimizer API: all cones, and integers."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import mosek
import numpy as np

from expcc import tolerances
from expcc.errors import SolverError
from expcc.model import Affine, Model, Rows, Vector
from expcc.solvers.base import (
    LicenceError,
    Outcome,
    Request,
    Session,
    Settings,
    Verdict,
    finite_bound,
)
from expcc.solvers.user_options import ObjectiveOptions, blaming

_KEYS = np.array(
    [mosek.boundkey.fr, mosek.boundkey.lo, mosek.boundkey.up, mosek.boundkey.ra, mosek.boundkey.fx],
    dtype=object,
)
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
_OBJECTIVE_OPTIONS = ObjectiveOptions((_LOWER_CUT, _UPPER_CUT), ("MSK_DPAR_MIO_TOL_ABS_GAP",))


@contextmanager
def _translated_errors() -> Iterator[None]:
    try:
        yield
    except mosek.Error as error:
        if "licens" in str(error.errno) or error.errno == mosek.rescode.err_flexlm:
            raise LicenceError(
                f"MOSEK has no valid licence ({error.errno})",
                "put mosek.lic in ~/mosek or set MOSEKLM_LICENSE_FILE, "
                "or leave out --solver mosek to use the open solvers",
            ) from error
        raise SolverError(f"MOSEK failed: {error}") from error


def _bounds(lower: Vector, upper: Vector) -> tuple[list[Any], Vector, Vector]:
    has_lower, has_upper = lower > -tolerances.SOLVER_INFINITY, upper < tolerances.SOLVER_INFINITY
    keys = _KEYS[has_lower + 2 * has_upper + (lower == upper)].tolist()
    return keys, np.where(has_lower, lower, 0.0), np.where(has_upper, upper, 0.0)


class MosekSession(Session):
    @_translated_errors()
    def __init__(self, model: Model, settings: Settings) -> None:
        super().__init__(model, settings)
        with ExitStack() as held:
            task = self.task = held.enter_context(mosek.Task())
            if settings.verbose:
                task.set_Stream(mosek.streamtype.log, sys.stderr.write)
            task.appendvars(model.width)
            task.putvarboundslice(0, model.width, *_bounds(model.lower, model.upper))
            task.putcslice(0, model.width, model.cost.copy())
            task.putcfix(model.offset)
            integers = np.flatnonzero(model.integer).astype(np.int32)
            task.putvartypelist(integers, [mosek.variabletype.type_int] * len(integers))
            self.add_rows(model.rows)
            self._add_cones(model)
            self._held = held.pop_all()

    def close(self) -> None:
        self._held.close()

    @_translated_errors()
    def add_rows(self, rows: Rows) -> None:
        first, entries = self.task.getnumcon(), rows.body.matrix.tocoo(copy=True)
        self.task.appendcons(len(rows))
        self.task.putconboundslice(first, first + len(rows), *_bounds(*rows.sides))
        self.task.putaijlist(
            (first + entries.row).astype(np.int32), entries.col.astype(np.int32), entries.data
        )

    @_translated_errors()
    def solve(self, request: Request) -> Outcome:
        task, is_mip = self.task, self.model.has_integers
        self._configure(request)
        task.set_Progress(lambda code: int(request.should_stop(-np.inf)))
        try:
            termination = task.optimize()
        finally:
            task.set_Progress(None)  # the garbage collector cannot see this reference
        unfinished = Verdict.STOPPED if termination in _LIMITS else Verdict.FAILED
        kinds = (mosek.soltype.itg,) if is_mip else (mosek.soltype.bas, mosek.soltype.itr)
        if (kind := next(filter(task.solutiondef, kinds), None)) is None:
            return Outcome(unfinished)
        # What lies past a cutoff is never looked at, so no bound passes it, and "infeasible" means only that.
        cutoff = task.getdouparam(mosek.dparam.upper_obj_cut)
        if proof := _PROOFS.get(task.getprosta(kind)):
            is_cut_off = proof is Verdict.INFEASIBLE and cutoff < tolerances.SOLVER_INFINITY
            return Outcome(Verdict.STOPPED, bound=cutoff) if is_cut_off else Outcome(proof)
        solution, bound = task.getsolsta(kind), -np.inf
        verdict = Verdict.OPTIMAL if solution in _IS_OPTIMAL else unfinished
        if not is_mip:
            bound = task.getdualobj(kind) if verdict is Verdict.OPTIMAL else bound
        elif verdict is not Verdict.FAILED and task.getintinf(mosek.iinfitem.mio_obj_bound_defined):
            bound = min(finite_bound(task.getdouinf(mosek.dinfitem.mio_obj_bound)), cutoff)
        return Outcome(verdict, np.array(task.getxx(kind)) if solution in _HAS_POINT else None, bound)

    def _add_cones(self, model: Model) -> None:
        """MOSEK's cones have CBF's order and factor."""
        task, body = self.task, Affine.stack(model.soc.body, model.exp)
        if not len(body):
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

    def _configure(self, request: Request) -> None:
        task = self.task
        task.putdouparam(
            mosek.dparam.optimizer_max_time, request.seconds if request.seconds < np.inf else -1.0
        )
        task.putdouparam(mosek.dparam.mio_tol_rel_gap, request.gap)
        task.putintparam(mosek.iparam.num_threads, self.settings.threads or 0)
        task.putintparam(mosek.iparam.cache_license, mosek.onoffkey.off)  # or it keeps the token until exit
        for name, value in self.settings.options.items():
            with blaming("MOSEK", name, value):
                self._set_option(name.upper(), value)

    def _set_option(self, name: str, value: Any) -> None:
        task, unit = self.task, self.settings.objective_unit
        if unit < 0:  # negating the objective exchanges the ends of its range
            name = {_LOWER_CUT: _UPPER_CUT, _UPPER_CUT: _LOWER_CUT}.get(name, name)
        if name.startswith("MSK_DPAR_"):
            key = task.isdouparname(name)
            task.putdouparam(key, _OBJECTIVE_OPTIONS.converted(name, value, task.getdouparam(key), unit))
        else:
            task.putparam(name, str(value))
