"""MOSEK, through its Optimizer API: all cones, and integers."""

import sys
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
    bad_option,
    finite_bound,
)

_KEYS = np.array(
    [mosek.boundkey.fr, mosek.boundkey.lo, mosek.boundkey.up, mosek.boundkey.ra, mosek.boundkey.fx],
    dtype=object,
)
_HAS_POINT = (
    mosek.solsta.optimal,
    mosek.solsta.integer_optimal,
    mosek.solsta.prim_feas,
    mosek.solsta.prim_and_dual_feas,
)


def _bounds(lower: Vector, upper: Vector) -> tuple[list[Any], Vector, Vector]:
    has_lower, has_upper = lower > -tolerances.SOLVER_INFINITY, upper < tolerances.SOLVER_INFINITY
    keys = _KEYS[has_lower + 2 * has_upper + (lower == upper)].tolist()
    return keys, np.where(has_lower, lower, 0.0), np.where(has_upper, upper, 0.0)


class MosekSession(Session):
    def __init__(self, model: Model, settings: Settings) -> None:
        super().__init__(model, settings)
        task = self.task = mosek.Task()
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

    def add_rows(self, rows: Rows) -> None:
        first, entries = self.task.getnumcon(), rows.body.matrix.tocoo(copy=True)
        self.task.appendcons(len(rows))
        self.task.putconboundslice(first, first + len(rows), *_bounds(*rows.sides))
        self.task.putaijlist(
            (first + entries.row).astype(np.int32), entries.col.astype(np.int32), entries.data
        )

    def solve(self, request: Request) -> Outcome:
        task, is_mip = self.task, self.model.has_integers
        self._configure(request)
        try:
            task.optimize()
        except mosek.Error as error:
            if "license" in str(error.errno):
                raise LicenceError(
                    "MOSEK has no valid licence",
                    "put mosek.lic in ~/mosek or set MOSEKLM_LICENSE_FILE, "
                    "or leave out --solver mosek to use the open solvers",
                ) from error
            raise SolverError(f"MOSEK failed: {error}") from error
        kind = mosek.soltype.itg if is_mip else mosek.soltype.itr
        if not task.solutiondef(kind):
            return Outcome(Verdict.FAILED)
        problem, solution = task.getprosta(kind), task.getsolsta(kind)
        if problem == mosek.prosta.prim_infeas:
            return Outcome(Verdict.INFEASIBLE)
        if problem in (mosek.prosta.dual_infeas, mosek.prosta.prim_infeas_or_unbounded):
            return Outcome(Verdict.UNBOUNDED)
        is_optimal, bound = solution in _HAS_POINT[:2], -np.inf
        if is_mip and task.getintinf(mosek.iinfitem.mio_obj_bound_defined):
            bound = finite_bound(task.getdouinf(mosek.dinfitem.mio_obj_bound))
        elif is_optimal and not is_mip:
            bound = task.getdualobj(kind)
        point = np.array(task.getxx(kind)) if solution in _HAS_POINT else None
        return Outcome(Verdict.OPTIMAL if is_optimal else Verdict.STOPPED, point, bound)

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
        task.set_Progress(lambda code: int(request.should_stop(-np.inf)))
        for name, value in self.settings.options.items():
            try:
                task.putparam(name, str(value))
            except mosek.Error as error:
                raise bad_option("MOSEK", name, value) from error
