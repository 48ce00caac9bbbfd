"""Other solvers' own file readers and solution writers."""

import importlib.util
import os
import shutil
import subprocess
import sys

import gurobipy
import highspy
import pyscipopt
import pytest


def gurobi(path, solution=None):
    with (
        gurobipy.Env(params={"OutputFlag": 0, "MIPGap": 1e-8}) as env,
        gurobipy.read(str(path), env) as model,
    ):
        model.optimize()
        if solution:
            model.write(str(solution))
        return model.ObjVal if model.Status == gurobipy.GRB.OPTIMAL else None


def scip(path, solution=None):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.setParam("limits/gap", 1e-6)
    model.optimize()
    if solution:
        model.writeBestSol(str(solution))
    return model.getObjVal() if model.getStatus() in ("optimal", "gaplimit") else None


def highs(path, solution=None, style=0):
    model = highspy.Highs()
    model.silent()
    model.setOptionValue("mip_rel_gap", 1e-8)
    assert model.readModel(str(path)) != highspy.HighsStatus.kError
    model.run()
    if solution:
        model.writeSolution(str(solution), style)
    return model.getObjectiveValue() if model.getModelStatus() == highspy.HighsModelStatus.kOptimal else None


def ibm_cplex(path, solution=None):
    with pytest.importorskip("cplex").Cplex() as model:
        for silence in (model.set_log_stream, model.set_results_stream, model.set_warning_stream):
            silence(None)
        model.read(str(path))
        model.parameters.mip.tolerances.mipgap.set(1e-8)
        model.solve()
        if solution:
            model.solution.write(str(solution))
        return model.solution.get_objective_value() if model.solution.is_primal_feasible() else None


def need(solver):
    """Skip without a solver that the test extra does not bring. Xpress and COPT stay out of this process."""
    if (program := {"cbc": "cbc", "glpk": "glpsol"}.get(solver)) and not shutil.which(program):
        pytest.skip(f"needs the program {program}")
    if (module := {"xpress": "xpress", "copt": "coptpy"}.get(solver)) and not importlib.util.find_spec(
        module
    ):
        pytest.skip(f"needs the package {module}")


def shell(command, folder=None):
    """Run a command as a user would, with this Python as `python`."""
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    settings = {"cwd": folder, "env": os.environ | {"PATH": path}, "stdin": subprocess.DEVNULL, "timeout": 60}
    return subprocess.run(command, shell=True, capture_output=True, text=True, **settings)
