"""Importing this makes `SolverFactory("expcc")` a solver that knows more than the .sol file can tell.

It takes `timelimit=` and `warmstart=`, and its results have the bounds, any conflict and any alternatives.
"""

import json
import math
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from expcc._version import __version__
from expcc.errors import require

require("pyomo.environ", "pyomo")

from pyomo.common.tempfiles import TempfileManager  # noqa: E402
from pyomo.opt import SolverFactory, TerminationCondition  # noqa: E402
from pyomo.solvers.plugins.solvers.ASL import ASL  # noqa: E402

__all__: list[str] = []

_NAME = "expcc"
_START = "import sys; sys.path.append(sys.argv.pop(1)); from expcc.cli import main; sys.exit(main())"
_ENDINGS = {
    "time limit": TerminationCondition.maxTimeLimit,
    "solver limit": TerminationCondition.maxIterations,
    "interrupt": TerminationCondition.userInterrupt,
}


@SolverFactory.register(_NAME, doc="expcc, for mixed-integer convex models")
class _Solver(ASL):
    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords | {"type": _NAME})
        self.options.setdefault("solver", _NAME)

    def _default_executable(self) -> str:
        return sys.executable

    def _get_version(self) -> tuple[int, ...]:
        return (*map(int, re.findall(r"\d+", __version__)[:3]), 0)

    def warm_start_capable(self) -> bool:
        return True

    def _presolve(self, *problems: Any, **keywords: Any) -> None:
        """Pyomo's own `timelimit` would kill the solve, and lose its point."""
        options = self.options  # this solve's own copy
        if options.solver != _NAME:
            options.subsolver, options.solver = options.solver, _NAME
        for keyword, option in (("timelimit", "time_limit"), ("warmstart", "warmstart")):
            if (value := keywords.pop(keyword, None)) is not None:
                options[option] = value
        for key in [key for key, value in options.items() if isinstance(value, Mapping)]:
            if pairs := " ".join(f"{name}={value}" for name, value in options.pop(key).items()):
                options[key] = pairs
        options.update({"json": 1, "duals": options.get("duals", "dual" in keywords.get("suffixes", ()))})
        names = {} if isinstance(problems[0], str) else {"symbolic_solver_labels": True}
        super()._presolve(*problems, **names | keywords)

    def create_command_line(self, executable: str, problem_files: list[str]) -> Any:
        command = super().create_command_line(executable, problem_files)
        if executable == sys.executable:
            at = command.cmd.index(executable) + 1
            command.cmd[at:at] = ["-P", "-c", _START, str(Path(__file__).parents[1])]
        return command

    def process_output(self, code: int) -> Any:
        results, stub = super().process_output(code), self._soln_file.removesuffix(".sol")
        TempfileManager.add_tempfile(path := f"{stub}.json")
        record = json.loads(Path(path).read_text())
        for rank in range(2, len(record["alternatives"]) + 2):
            TempfileManager.add_tempfile(path := f"{stub}{rank}.sol")
            results.solution.insert(self._results_reader(path, suffixes=self._suffixes).solution(0))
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
