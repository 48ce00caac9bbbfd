"""Importing this makes `SolverFactory("expcc")` a solver that knows more than the .sol file can tell.

It takes `timelimit=` and `warmstart=`, and its results have the bounds, any conflict and any alternatives.
"""

import json
import math
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from expcc._version import __version__
from expcc.errors import UsageError, require

pyo = require("pyomo.environ", "pyomo")

from pyomo.common.collections import ComponentSet  # noqa: E402
from pyomo.common.tempfiles import TempfileManager  # noqa: E402
from pyomo.opt import ReaderFactory, SolverFactory, TerminationCondition  # noqa: E402
from pyomo.solvers.plugins.solvers.ASL import ASL  # noqa: E402

__all__: list[str] = []

_NAME = "expcc"
_COPIES = "expcc_sos"  # the block that `_sets_apart` adds to a model
_START = "import sys; sys.path.append(sys.argv.pop(1)); from expcc.cli import main; sys.exit(main())"
_ENDINGS = {
    "time limit": TerminationCondition.maxTimeLimit,
    "solver limit": TerminationCondition.maxIterations,
    "interrupt": TerminationCondition.userInterrupt,
}


@SolverFactory.register(_NAME, doc="expcc, for mixed-integer convex models")
class _Solver(ASL):
    def __init__(self, **keywords: Any) -> None:
        defaults = {"executable": sys.executable, "validate": "executable" in keywords}
        super().__init__(**defaults | keywords | {"type": _NAME})
        self.options.setdefault("solver", _NAME)

    def version(self) -> tuple[int, ...]:
        return (*map(int, re.findall(r"\d+", __version__)[:3]), 0)

    def warm_start_capable(self) -> bool:
        return True

    def solve(self, model: Any, **keywords: Any) -> Any:
        """Pyomo's own `timelimit` would kill the solve, and lose its point, so it becomes an option."""
        options = dict(keywords.pop("options", {}))
        for keyword, option in (("timelimit", "time_limit"), ("warmstart", "warmstart")):
            if (value := keywords.pop(keyword, None)) is not None:
                options[option] = value
        self._imports = keywords["suffixes"] = list(keywords.get("suffixes", ()))  # Pyomo adds the model's
        if isinstance(model, str):
            return super().solve(model, options=options, **keywords)
        with _sets_apart(model):
            return super().solve(model, options=options, **{"symbolic_solver_labels": True} | keywords)

    def create_command_line(self, executable: str, problem_files: list[str]) -> Any:
        options = self.options  # this solve's own copy
        if options.solver != _NAME:
            options.subsolver, options.solver = options.solver, _NAME
        for key in [key for key, value in options.items() if isinstance(value, Mapping)]:
            if pairs := " ".join(f"{name}={value}" for name, value in options.pop(key).items()):
                options[key] = pairs
        options.update({"json": 1, "duals": options.get("duals", "dual" in self._imports)})
        self._stub = problem_files[0].removesuffix(".nl")
        command = super().create_command_line(executable, problem_files)
        if executable == sys.executable:
            at = command.cmd.index(executable) + 1
            command.cmd[at:at] = ["-P", "-c", _START, str(Path(__file__).parents[1])]
        return command

    def process_output(self, code: int) -> Any:
        results = super().process_output(code)
        TempfileManager.add_tempfile(path := f"{self._stub}.json")
        record = json.loads(Path(path).read_text())
        for rank in range(2, len(record["alternatives"]) + 2):
            TempfileManager.add_tempfile(path := f"{self._stub}{rank}.sol")
            results.solution.insert(ReaderFactory("sol")(path, suffixes=self._imports).solution(0))
        if record["alternatives"]:  # Pyomo counts from 1, and loads number 0: so the best goes last
            results.solution.insert(results.solution(1))
            results.solution.delete(0)
        way = -1.0 if record.get("sense") == "max" else 1.0
        value = way * math.inf if record["objective"] is None else record["objective"]
        bound = -way * math.inf if record["bound"] is None else record["bound"]
        results.problem.lower_bound, results.problem.upper_bound = (
            (value, bound) if way < 0 else (bound, value)
        )
        results.problem.sense = "maximize" if way < 0 else "minimize"
        results.solver.wallclock_time = record["seconds"]
        if record["status"] == "feasible" or (record["status"] == "unknown" and record["stopped_by"]):
            results.solver.termination_condition = _ENDINGS.get(
                record["stopped_by"], TerminationCondition.feasible
            )
        if record["conflict"]:
            results.solver.conflict = [member["where"] for member in record["conflict"]["members"]]
        return results


@contextmanager
def _sets_apart(model: Any) -> Iterator[None]:
    """For a while, state each SOS set over copies of its members if it shares one, or has a fixed one.

    Pyomo's .nl writer keeps one set for each variable, and fails on a fixed member. The copies stay in
    the model, deactivated, since a solution that is loaded later refers to them.
    """
    seen, shared = ComponentSet(), []
    for each in model.component_data_objects(pyo.SOSConstraint, active=True):
        if any(member in seen or member.fixed for member in each.variables):
            shared.append(each)
        seen.update(each.variables)
    if not shared:
        yield
        return
    if not hasattr(model, "add_component"):
        raise UsageError(f"the SOS set {shared[0].name} has a shared or fixed member; give it a copy of that")
    model.del_component(_COPIES)
    model.add_component(_COPIES, block := pyo.Block(range(len(shared))))
    try:
        for each, own in zip(shared, block.values(), strict=True):
            members, weights = zip(*each.get_items(), strict=True)
            own.member, own.link = pyo.Var(range(len(members))), pyo.ConstraintList()
            for copy, member in zip(own.member.values(), members, strict=True):
                copy.bounds = member.bounds
                own.link.add(copy == member)
            own.ordered = pyo.SOSConstraint(var=own.member, weights=dict(enumerate(weights)), sos=each.level)
            each.deactivate()
        yield
    finally:
        for each in shared:
            each.activate()
        block.deactivate()
