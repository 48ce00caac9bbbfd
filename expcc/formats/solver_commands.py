"""The solvers that read our files: what each takes, and the command that makes it solve a file.

CBC and GLPK take no quadratic rows, and in MPS no maximisation. They refuse a file that has either.
"""

import json
import ntpath
import os
import re
import shlex
from collections.abc import Callable
from typing import NamedTuple

IS_WINDOWS = os.name == "nt"


class Run(NamedTuple):
    """What a solver is asked to do."""

    model: str
    format: str
    solution: str
    gap: float  # relative
    tolerance: float | None  # of feasibility, where the solver's default is too loose
    has_integers: bool
    ipopt_options: str | None  # a file that SCIP needs for second-order cones


class ExternalSolver(NamedTuple):
    """A solver that `--for` can name."""

    title: str
    command: Callable[[Run], str]
    formats: tuple[str, ...] = ("mps", "lp")  # the first is its default
    takes_cones: bool = True
    quadratic_cones: bool = (
        True  # it takes a cone as the quadratic row of MPS and LP, whose form is indefinite
    )
    minimises_mps: bool = False  # it takes no sense from an MPS file
    solution_suffix: str = "sol"


def shell_command(*words: str) -> str:
    """The words as a line for this system's shell: cmd.exe on Windows, and otherwise sh."""
    return " ".join(map(_quoted_for_cmd if IS_WINDOWS else shlex.quote, words))


def _quoted_for_cmd(word: str) -> str:
    """cmd.exe knows no escape between quotes. So a quote is doubled, and % stands outside them, as ^%."""
    if re.fullmatch(r"[\w.:/\\+-]+", word):
        return word
    word = re.sub(r'(\\+)(?=["%]|\Z)', r"\1\1", word)  # a program halves the backslashes before a quote
    return '"' + word.replace('"', '""').replace("%", '"^%"') + '"'


def copy_command(source: str, target: str) -> str:
    if IS_WINDOWS:
        return shell_command("copy", "/y", ntpath.normpath(source), ntpath.normpath(target))
    return shell_command("cp", source, target)


def _python(run: Run, script: str, setting: str, gap: str, tolerances: tuple[str, ...], *more: str) -> str:
    """A command for the solver's Python package. `setting` sets one parameter, given its name and value."""
    settings = [setting.format(gap, run.gap), *more]
    settings += [setting.format(name, run.tolerance) for name in tolerances if run.tolerance]
    code = script.format(model=_literal(run.model), solution=_literal(run.solution), set="; ".join(settings))
    return shell_command("python", "-c", code)


def _literal(path: str) -> str:
    """The path as a Python string, in double quotes where possible, which the shell need not escape."""
    return json.dumps(path, ensure_ascii=False) if path.isprintable() else ascii(path)


def _gurobi(run: Run) -> str:
    script = "import gurobipy; m = gurobipy.read({model}); {set}; m.optimize(); m.write({solution})"
    return _python(run, script, "m.Params.{} = {:g}", "MIPGap", ("FeasibilityTol", "BarQCPConvTol"))


def _cplex(run: Run) -> str:
    script = "import cplex; m = cplex.Cplex({model}); {set}; m.solve(); m.solution.write({solution})"
    tolerances = ("simplex.tolerances.feasibility", "barrier.qcpconvergetol")
    return _python(run, script, "m.parameters.{}.set({:g})", "mip.tolerances.mipgap", tolerances)


def _xpress(run: Run) -> str:
    script = "import xpress; m = xpress.problem(); m.readProb({model}); {set}; m.optimize(); "
    script += "m.writeSlxSol({solution})"
    return _python(run, script, "m.controls.{} = {:g}", "miprelstop", ("feastol",))


def _copt(run: Run) -> str:
    script = "import coptpy; m = coptpy.Envr().createModel(); m.read({model}); {set}; m.solve(); "
    return _python(run, script + "m.write({solution})", "m.Param.{} = {:g}", "RelGap", ("FeasTol",))


def _mosek(run: Run) -> str:
    script = "import mosek; m = mosek.Task(); m.readdata({model}); {set}; m.optimize(); "
    script += f"m.writesolution(mosek.soltype.{'itg' if run.has_integers else 'itr'}, {{solution}})"
    tolerances = ("mio_tol_feas",) if run.has_integers else ("intpnt_tol_pfeas", "intpnt_co_tol_pfeas")
    return _python(run, script, "m.putdouparam(mosek.dparam.{}, {:g})", "mio_tol_rel_gap", tolerances)


def _scip(run: Run) -> str:
    script = "import pyscipopt; m = pyscipopt.Model(); m.readProblem({model}); {set}; m.optimize(); "
    script += "m.writeBestSol({solution})"
    more = [f'm.setParam("nlpi/ipopt/optfile", {_literal(run.ipopt_options)})'] if run.ipopt_options else []
    more += ['m.setParam("propagating/pseudoobj/propuseimplics", False)'] * run.has_integers
    return _python(run, script, 'm.setParam("{}", {:g})', "limits/gap", ("numerics/feastol",), *more)


def _highs(run: Run) -> str:
    script = "import highspy; m = highspy.Highs(); m.readModel({model}); {set}; m.run(); "
    script += "m.writeSolution({solution}, 0)"
    tolerances = ("mip_feasibility_tolerance", "primal_feasibility_tolerance")
    return _python(run, script, 'm.setOptionValue("{}", {:g})', "mip_rel_gap", tolerances)


def _cbc(run: Run) -> str:
    """CBC's default increment, 1e-5, is absolute: it ends the search early where the objective is small."""
    tolerance = ["primalTolerance", f"{run.tolerance:g}"] if run.tolerance else []
    settings = ["ratioGap", f"{run.gap:g}", "increment", "0", *tolerance]
    return shell_command("cbc", run.model, *settings, "solve", "solution", run.solution)


def _glpk(run: Run) -> str:
    """glpsol has no option for the tolerance."""
    model = ["--lp" if run.format == "lp" else "--freemps", run.model]
    return shell_command("glpsol", *model, "--mipgap", f"{run.gap:g}", "-w", run.solution)


EXTERNAL_SOLVERS = {
    "gurobi": ExternalSolver("Gurobi", _gurobi),
    "cplex": ExternalSolver("CPLEX", _cplex),
    "xpress": ExternalSolver("Xpress", _xpress, solution_suffix="slx"),
    "copt": ExternalSolver("COPT", _copt, ("mps", "lp", "cbf")),
    "mosek": ExternalSolver("MOSEK", _mosek, ("cbf", "mps", "lp"), quadratic_cones=False),
    "scip": ExternalSolver("SCIP", _scip),
    "highs": ExternalSolver("HiGHS", _highs, takes_cones=False),
    "cbc": ExternalSolver("CBC", _cbc, ("lp", "mps"), takes_cones=False, minimises_mps=True),
    "glpk": ExternalSolver("GLPK", _glpk, ("lp", "mps"), takes_cones=False, minimises_mps=True),
}
