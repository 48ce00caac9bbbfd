"""SCIP, through PySCIPOpt: linear, quadratic and nonlinear rows, integers, and lazy cuts."""

import contextlib
import tempfile
import weakref
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_HEURTIMING, SCIP_RESULT

from expcc import tolerances
from expcc.errors import SolverError
from expcc.model import Model, Rows, Vector
from expcc.solvers.base import Outcome, Request, Shape, Verdict
from expcc.solvers.expressions import linear_terms, nonlinear_rows, quadratic_rows
from expcc.solvers.session import Session

_TIGHTEST_SCIP_TOLERANCE = 1e-7  # it may ask its LP solver for 1000 times less, and that stops at 1e-10
_BULK_ROWS = 20_000  # from here on, a file is quicker by more than it takes to import its writer
_VERDICTS = {
    "optimal": Verdict.OPTIMAL,
    "gaplimit": Verdict.OPTIMAL,
    "infeasible": Verdict.INFEASIBLE,
    "unbounded": Verdict.UNBOUNDED,
    "inforunbd": Verdict.UNBOUNDED,
    "unknown": Verdict.FAILED,
}  # every other status is a limit or an interrupt
_EVENTS = (
    SCIP_EVENTTYPE.BESTSOLFOUND
    | SCIP_EVENTTYPE.NODEFOCUSED
    | SCIP_EVENTTYPE.NODESOLVED
    | SCIP_EVENTTYPE.LPEVENT
    | SCIP_EVENTTYPE.PRESOLVEROUND
)
_LAST = -5_000_000  # a priority after integrality and all other constraints
_BETWEEN_LPS = SCIP_HEURTIMING.BEFORENODE | SCIP_HEURTIMING.DURINGLPLOOP | SCIP_HEURTIMING.AFTERLPNODE
IPOPT_OPTIONS = Path(__file__).with_name("ipopt.opt")
# In trouble, SCIP asks its LP solver for 1000 times less than the current tolerance. Below 1e-10, SoPlex
# refuses, and prints that past every message handler. These two would otherwise start from 1e-9.
_REACHABLE_TOLERANCES = {
    "constraints/nonlinear/tightenlpfeastol": False,
    "propagating/obbt/dualfeastol": _TIGHTEST_SCIP_TOLERANCE,
}
# With it, SCIP 10 can cut off the optimum of a model of three binaries and the weights of their tables.
_FAULTY = {"propagating/pseudoobj/propuseimplics": False}
_NO_RESTARTS = {"presolving/maxrestarts": 0}
_ONE_TREE = {**_NO_RESTARTS, "estimation/restarts/restartpolicy": "n"}
_CHEAP_NODES = {
    **_ONE_TREE,
    "conflict/enable": False,
    "branching/pscost/priority": 100_000,
}
# Symmetry and components are found from the rows that SCIP sees, which with lazy cuts are not all.
_FOR_LAZY_CUTS = {
    "misc/usesymmetry": 0,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
}
_TUNING: dict[Shape | None, dict[str, Any]] = {
    "sparse": {**_NO_RESTARTS, "separating/aggregation/maxroundsroot": 5, "separating/aggregation/freq": 0},
    "summed": _CHEAP_NODES,
    "dense": {
        **_CHEAP_NODES,
        "separating/maxrounds": 0,
        "separating/maxroundsroot": 0,
        "propagating/maxrounds": 0,
        "constraints/linear/propfreq": 0,
        # All other heuristics are off.
        "heuristics/pscostdiving/freq": 20,
        "heuristics/pscostdiving/freqofs": 0,
        "heuristics/rins/freq": 25,
        "heuristics/crossover/freq": 30,
    },
}


class ScipSession(Session):
    levels, gaps = ("limits/primal", "limits/dual"), ("limits/absgap",)
    has_lazy_cuts = False

    def load(self, model: Model, held: contextlib.ExitStack) -> None:
        scip = self.scip = pyscipopt.Model()
        scip.hideOutput(not self.settings.verbose)
        scip.setParams({"misc/catchctrlc": False, **_REACHABLE_TOLERANCES, **_FAULTY})
        with contextlib.suppress(KeyError):  # SCIP can be built without Ipopt
            scip.setParam("nlpi/ipopt/optfile", str(IPOPT_OPTIONS))
        is_read = len(model.rows) >= _BULK_ROWS and self._read(model)
        if not is_read:
            lower, upper = np.maximum(model.lower, -scip.infinity()), np.minimum(model.upper, scip.infinity())
            columns = (
                part.tolist() for part in (np.where(model.integer, "I", "C"), lower, upper, model.cost)
            )
            self.variables = [scip.addVar("", *column) for column in zip(*columns, strict=True)]
            scip.addObjoffset(model.offset)
        self.load_rows(Rows.stack() if is_read else model.rows)
        for products in quadratic_rows(model, self.variables):
            scip.addCons(pyscipopt.quicksum(value * left * right for value, left, right in products) <= 0)
        for j in np.unique(model.exp[1::3].matrix.indices):  # or y log y is not recognised
            scip.markDoNotAggrVar(self.variables[j])
            scip.markDoNotMultaggrVar(self.variables[j])
        for convex in nonlinear_rows(model, self.variables, pyscipopt.exp, pyscipopt.log):
            scip.addCons(convex <= 0)
        scip.includeEventhdlr(_Watcher(self), "watcher", "reports progress and stops on request")

    def _read(self, model: Model) -> bool:
        """Load the linear part through a file, if one can be had: PySCIPOpt takes rows one by one."""
        from expcc.formats.mps_writer import write_mps

        if abs(model.rows.body.matrix.data).max(initial=0.0) >= tolerances.SOLVER_INFINITY:
            return False
        columns = model.lower, model.upper, model.integer
        linear = Model(model.cost, model.offset, False, *columns, original=model.width, rows=model.rows)
        try:
            with tempfile.TemporaryDirectory() as folder:
                with open(path := Path(folder) / "master.mps", "wb") as stream:
                    write_mps(linear, stream)
                self.scip.setParam("reading/dynamicconss", False)  # as for a row that is added
                self.scip.readProblem(str(path))
        except OSError:  # as on a full disk
            self.scip.freeProb()
            self.scip.createProbBasic()
            return False
        self.variables = sorted(self.scip.getVars(), key=lambda variable: int(variable.name[1:]))
        return True

    def load_rows(self, rows: Rows) -> None:
        if (largest := abs(rows.body.matrix.data).max(initial=0.0)) >= tolerances.SOLVER_INFINITY:
            raise SolverError(f"SCIP takes no coefficient as large as {largest:.2g}; rescale the model")
        self.scip.freeTransform()
        self.add_constraints(rows)

    def add_constraints(self, rows: Rows, removable: bool = False) -> None:
        """Give SCIP these rows, before or during its search. It may take removable ones out of its LP."""
        parts = linear_terms(rows.body, self.variables)
        for (values, variables, constant), sense in zip(parts, rows.sense.tolist(), strict=True):
            sides = -constant if sense >= 0 else None, -constant if sense <= 0 else None
            self.scip.addConsLinear(variables, values, *sides, removable=removable)

    def values(self, solution: Any) -> Vector:
        return np.array([self.scip.getSolVal(solution, variable) for variable in self.variables])

    def solution(self, point: Vector) -> Any:
        solution = self.scip.createOrigSol()
        for variable, value in zip(self.variables, point.tolist(), strict=True):
            self.scip.setSolVal(solution, variable, value)
        return solution

    def tune(self, request: Request) -> None:
        scip = self.scip
        scip.freeTransform()
        scip.setParams({"limits/time": min(request.seconds, scip.infinity()), "limits/gap": request.gap})
        if request.tolerance:
            scip.setParam("numerics/feastol", max(request.tolerance, _TIGHTEST_SCIP_TOLERANCE))
        if self.settings.shape in ("dense", "summed") and not self.has_lazy_cuts:
            scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
            scip.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
        scip.setParams(_TUNING.get(self.settings.shape, {}))
        if request.lazy and not self.has_lazy_cuts:
            self.has_lazy_cuts = True
            scip.setParams(_FOR_LAZY_CUTS)
            when = {"enfopriority": _LAST, "chckpriority": _LAST, "sepafreq": 1, "needscons": False}
            scip.includeConshdlr(_LazyCuts(self, request.lazy.columns), "cones", "lazy cuts", **when)
            scip.includeHeur(_Proposals(self), "proposals", "repaired points", "Y", timingmask=_BETWEEN_LPS)

    def option(self, name: str) -> Any:
        return self.scip.getParam(name)

    def set_option(self, name: str, value: Any) -> None:
        with self.quietly():  # it prints why it refuses a value, even with its output hidden
            self.scip.setParam(name, value)

    def run(self, request: Request) -> Outcome:
        scip = self.scip
        if request.start is not None:
            scip.addSol(self.solution(request.start))
        try:
            scip.optimize()
        except Exception as error:
            if type(error) is not Exception:  # SCIP's own errors, such as trouble in an LP, have no subclass
                raise
            return Outcome(Verdict.FAILED)
        point = self.values(scip.getBestSol()) if scip.getNSols() else None
        return Outcome(_VERDICTS.get(scip.getStatus(), Verdict.STOPPED), point, scip.getDualbound())


class _Watcher(pyscipopt.Eventhdlr):
    """It is also the tree's `Frontier`.

    A dropped node is cut off once it is selected: to do so while it waits would disorder SCIP's queue.
    """

    def __init__(self, session: ScipSession) -> None:
        self.session, self.dropped = weakref.proxy(session), set[int]()

    def eventinit(self) -> None:
        self.model.catchEvent(_EVENTS, self)

    def eventinitsol(self) -> None:
        self.dropped.clear()  # a new tree numbers its nodes afresh

    def eventexec(self, event: Any) -> None:
        scip, session, kind = self.model, self.session, event.getType()
        if kind == SCIP_EVENTTYPE.NODEFOCUSED:
            if self.dropped and event.getNode().getNumber() in self.dropped:
                scip.cutoffNode(event.getNode())
            return
        if kind == SCIP_EVENTTYPE.BESTSOLFOUND:
            session.request.on_point(session.values(scip.getBestSol()))
        is_solving = scip.getStage() == pyscipopt.SCIP_STAGE.SOLVING
        session.iterations = scip.getNLPIterations() if is_solving else 0
        can_stop = is_solving or kind == SCIP_EVENTTYPE.PRESOLVEROUND
        if can_stop and session.should_stop(scip.getDualbound() if is_solving else -np.inf):
            scip.interruptSolve()
        elif kind == SCIP_EVENTTYPE.NODEBRANCHED and session.request.between_nodes:
            session.request.between_nodes(self)

    def open_nodes(self) -> list[int]:
        nodes = sorted(chain(*self.model.getOpenNodes()), key=lambda node: node.getLowerbound())
        return [number for node in nodes if (number := node.getNumber()) not in self.dropped]

    def drop(self, nodes: Iterable[int]) -> None:
        self.dropped.update(nodes)
        self.model.setParams(_ONE_TREE)


class _Proposals(pyscipopt.Heur):
    def __init__(self, session: ScipSession) -> None:
        self.session = weakref.proxy(session)

    def heurexec(self, *context: Any) -> dict[str, int]:
        lazy = self.session.request.lazy
        if not lazy or (point := lazy.propose()) is None:
            return {"result": SCIP_RESULT.DIDNOTRUN}
        is_kept = self.model.trySol(self.session.solution(point), printreason=False)
        return {"result": SCIP_RESULT.FOUNDSOL if is_kept else SCIP_RESULT.DIDNOTFIND}


class _LazyCuts(pyscipopt.Conshdlr):
    """No row may be added while a point is checked, so those found then wait for the next LP."""

    def __init__(self, session: ScipSession, columns: Sequence[int]) -> None:
        self.session = weakref.proxy(session)
        self.locked = [session.variables[j] for j in columns]
        self.waiting: list[Rows] = []

    def _refuses(self, solution: Any) -> bool:
        """Whether a cut is violated even by SCIP's own measure. For any other, it would ask forever."""
        point, lazy = self.session.values(solution), self.session.request.lazy
        if not lazy or not len(rows := lazy.separate(point)):
            return False
        self.waiting.append(rows)
        return bool((rows.body(point) < -2 * self.model.feastol() * np.maximum(1.0, abs(rows.rhs))).any())

    def _add_waiting(self) -> dict[str, int]:
        while self.waiting:
            self.session.add_constraints(self.waiting.pop(), removable=True)
        return {"result": SCIP_RESULT.CONSADDED}

    def conscheck(self, constraints: Any, solution: Any, *flags: bool) -> dict[str, int]:
        return {"result": SCIP_RESULT.INFEASIBLE if self._refuses(solution) else SCIP_RESULT.FEASIBLE}

    def conssepalp(self, *context: Any) -> dict[str, int]:
        lazy = self.session.request.lazy
        if lazy and lazy.tighten and len(rows := lazy.tighten(self.session.values(None))):
            self.waiting.append(rows)
        return self._add_waiting() if self.waiting else {"result": SCIP_RESULT.DIDNOTRUN}

    def consenfolp(self, *context: Any) -> dict[str, int]:
        return self._add_waiting() if self._refuses(None) else {"result": SCIP_RESULT.FEASIBLE}

    def consenfops(self, *context: Any) -> dict[str, int]:
        return {"result": SCIP_RESULT.SOLVELP if self._refuses(None) else SCIP_RESULT.FEASIBLE}

    def conslock(self, constraint: Any, kind: int, positive: int, negative: int) -> None:
        """Lock the cones' variables both ways, so that no dual reduction fixes one."""
        for variable in self.locked:
            self.model.addVarLocksType(variable, kind, positive + negative, positive + negative)
