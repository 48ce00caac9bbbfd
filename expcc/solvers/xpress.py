"""FICO Xpress, through its Python package: linear and quadratic rows, integers, and lazy cuts."""

import sys
import warnings
from contextlib import ExitStack
from typing import Any

import numpy as np
import xpress
from xpress import SolStatus, SolveStatus

from expcc import tolerances
from expcc.model import Model, Rows, Vector
from expcc.runtime.signals import reclaim_ctrl_c
from expcc.solvers.base import LicenceError, Outcome, Request, Verdict, shortfalls
from expcc.solvers.expressions import quadratic_rows
from expcc.solvers.session import Session, clear_of

_VERDICTS = {
    SolStatus.OPTIMAL: Verdict.OPTIMAL,
    SolStatus.INFEASIBLE: Verdict.INFEASIBLE,
    SolStatus.UNBOUNDED: Verdict.UNBOUNDED,
}
# A cut is in the columns of the presolved problem, and `presolveRow`, which would map it there, can crash.
_FOR_LAZY_CUTS = dict.fromkeys(("presolve", "miprestart", "mipdualreductions", "symmetry"), 0)
_SENSES = np.array(list("LEG"))
_CUTS_PER_ROUND = 50
_FROM_A_NODE = 0  # where a point comes from: the relaxation, and not a heuristic


class XpressSession(Session):
    levels, gaps, cutoff_option = ("mipabscutoff", "mipaddcutoff"), ("mipabsstop",), "mipabscutoff"
    gain_options = "mipaddcutoff", "miprelcutoff"
    errors = (xpress.SolverError, xpress.ModelError, xpress.InterfaceError)

    def load(self, model: Model, held: ExitStack) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xpress.LicenseWarning)  # that the licence is the community's
            held.enter_context(xpress.init())  # it counts its users, and the last gives the licence back
        problem = self.problem = xpress.problem()
        held.callback(problem.reset)
        problem.setOutputEnabled(False)
        if self.settings.verbose:
            problem.addMessageCallback(lambda _, data, text, kind: print(text or "", file=sys.stderr))
        lower, upper = (
            np.clip(ends, -xpress.infinity, xpress.infinity) for ends in (model.lower, model.upper)
        )
        problem.addCols(model.cost.copy(), [0] * (model.width + 1), [], [], lower, upper)
        integers = np.flatnonzero(model.integer).tolist()
        problem.chgColType(integers, ["I"] * len(integers))
        problem.chgObj([-1], [-model.offset])
        self.load_rows(model.rows)
        for products in quadratic_rows(model, list(range(model.width))):
            values, left, right = map(np.array, zip(*products, strict=True))
            problem.addRows(["L"], [0.0], None, [0, 0], [], [])
            halves = np.where(left == right, values, values / 2)
            problem.addQMatrix(problem.attributes.rows - 1, left, right, halves)
        problem.addPreIntsolCallback(self._candidate)
        problem.addOptnodeCallback(self._node)
        problem.addCheckTimeCallback(self._look)

    def load_rows(self, rows: Rows) -> None:
        if len(rows):
            self.problem.addRows(_SENSES[rows.sense + 1].tolist(), rows.rhs, None, *_as_lists(rows))

    def tune(self, request: Request) -> None:
        options = {
            "timelimit": min(max(request.seconds, 1e-9), 1e20),
            "miprelstop": request.gap,
            "mipabscutoff": 1e40,  # a run leaves its best value here
            "miprelcutoff": 0.0,
            "mipaddcutoff": 0.0,
            **dict.fromkeys(("miptol", "feastol"), request.tolerance or tolerances.SOLVER_TOLERANCE),
            "threads": self.settings.threads or -1,
            "callbackfrommainthread": 1,
        }
        self.problem.setControl(options)

    def option_name(self, name: str) -> str:
        return name.lower().removeprefix("xprs_")

    def option(self, name: str) -> Any:
        return self.problem.getControl(name)

    def set_option(self, name: str, value: Any) -> None:
        self.problem.setControl(name, value)

    def refusal(self, error: Any) -> LicenceError | None:
        if "too many rows and columns" in (text := " ".join(str(error).split())):
            return LicenceError("the model is too large for Xpress's licence")
        return LicenceError(f"Xpress has no licence ({text})") if "licens" in text.lower() else None

    def run(self, request: Request) -> Outcome:
        problem, facts, is_mip = self.problem, self.problem.attributes, self.model.has_integers
        if request.start is not None and is_mip:
            problem.addMipSol(request.start.tolist())
        if request.lazy:
            problem.setControl(_FOR_LAZY_CUTS)  # whatever the user has set
        self._bound, self._cuts = -np.inf, Rows.stack()
        ending, status = problem.optimize()
        verdict = _VERDICTS.get(status, Verdict.STOPPED if ending == SolveStatus.STOPPED else Verdict.FAILED)
        has_point = status in (SolStatus.OPTIMAL, SolStatus.FEASIBLE)
        point = np.array(problem.getSolution()) if has_point else None
        bound = facts.bestbound if is_mip else facts.objval if verdict is Verdict.OPTIMAL else -np.inf
        problem.postSolve()
        return Outcome(verdict, point, bound)

    def _candidate(self, node: Any, data: None, source: int, cutoff: float) -> tuple[bool, float | None]:
        """To reject a relaxation's point would drop its node. That point has had its cuts in `_node`."""
        rows, is_refused = self.judge(np.array(node.getCallbackSolution()), node.controls.feastol)
        self._cuts = Rows.stack(self._cuts, rows) if is_refused else self._cuts
        return is_refused and source != _FROM_A_NODE, None

    def _node(self, node: Any, data: None) -> int:
        self._bound, self.iterations = node.attributes.bestbound, node.attributes.simplexiter
        if lazy := self.request.lazy:
            if (proposed := lazy.propose()) is not None:
                node.addMipSol(proposed.tolist())
            point = np.array(node.getCallbackSolution())
            find = lazy.tighten if node.attributes.mipinfeas else lazy.separate
            if find and not len(self._violated(point, node)):
                self._cuts = Rows.stack(self._cuts, find(point))
            if len(rows := self._violated(point, node)):
                node.addCuts([0] * len(rows), ["G"] * len(rows), rows.rhs, *_as_lists(rows))
        return 0

    def _violated(self, point: Vector, node: Any) -> Rows:
        """Of the cuts so far. One holds only below its node, so others get it again when they need it."""
        shortfall = shortfalls(self._cuts, point)
        worst = np.argsort(-shortfall)[:_CUTS_PER_ROUND]
        return self._cuts[worst[shortfall[worst] > clear_of(node.controls.feastol)]]

    def _look(self, node: Any, data: None) -> None:
        reclaim_ctrl_c()
        if self.should_stop(self._bound):
            node.interrupt()


def _as_lists(rows: Rows) -> list[list[Any]]:
    matrix = rows.body.matrix
    return [part.tolist() for part in (matrix.indptr, matrix.indices, matrix.data)]
