"""Each model is solved four times and compiled twice, and each result gets a verdict.

wrong       a false status, bound or value; or a file on the wrong side, with no warning
loose       a file on its side, but ten times farther than stated, with no warning
warned      a file that is either, with a warning
withdrawn   a file or a solve whose first form failed expcc's own validation
unproven    a solve that claims nothing false, and too little
unsolved    a file that SCIP does not finish, for lack of time or by an error of its own
"""

import logging
import tempfile
import traceback
import warnings
from math import inf
from pathlib import Path

import numpy as np
import pyscipopt

import expcc
import expcc.cvxpy
from tests.by_cvxpy import result_of
from tests.differential.drawing import draw
from tests.differential.enumeration import truth
from tests.differential.spec import as_cvxpy, as_nl

GAP, NOISE = 1e-4, 2e-5  # of the objective's size: what is asked for, and what solvers' tolerances may add
TIME_LIMIT = 10
FAULTS = ("wrong", "crashed", "loose")


def size_of(spec, best, point):
    """What relative errors in the objective are measured against."""
    if point is None:
        return 1.0
    return max(abs(spec.objective.line) @ abs(np.append(point, 1)), abs(best), spec.least_size)


def judge_solve(spec, best, size, result):
    scale = spec.sense * spec.objective.unit
    expected = {inf: "infeasible", -inf: "unbounded"}.get(best, "optimal")
    told = f"{result.status}, objective {result.objective}, bound {result.bound}; truth {best * scale}"
    if result.status in ("optimal", "infeasible", "unbounded") and result.status != expected:
        return "wrong", told
    if result.bound is not None and result.bound / scale > best + NOISE * size:
        return "wrong", told
    if result.objective is not None:
        value = result.objective / scale
        if value < best - NOISE * size or (
            result.status == "optimal" and value > best + (GAP + NOISE) * size
        ):
            return "wrong", told
    if any("failed its check" in note for note in result.notes):
        return "withdrawn", str(result.notes)
    return ("right", "") if result.status == expected else ("unproven", f"{told} {result.notes}")


def solved(path, has_objective=True):
    solver = pyscipopt.Model()
    solver.hideOutput()
    solver.readProblem(str(path))
    if not has_objective:
        solver.setObjective(0)
    solver.setParam("limits/time", TIME_LIMIT)
    solver.setParam("nlp/disable", True)  # its NLP solver can corrupt the heap
    solver.optimize()
    return solver


def judge_file(spec, best, size, result, path):
    try:
        solver = solved(path)
    except Exception as error:  # all of SCIP's errors have this type
        return "unsolved", f"{error} {result.notes}"
    status, scale = solver.getStatus(), spec.sense * spec.objective.unit
    in_file = scale * result.objective_scale
    if status == "inforunbd":
        status = "unbounded" if solved(path, has_objective=False).getNSols() else "infeasible"
    elif status == "infeasible" and best == -inf and solved(path, has_objective=False).getNSols():
        # With quadratic rows, SCIP can take an unbounded file for an infeasible one.
        return "unsolved", "SCIP calls it infeasible, and finds a point once it has no objective"
    if status not in ("optimal", "infeasible", "unbounded"):
        return "unsolved", status
    value = solver.getObjVal() / in_file if status == "optimal" else inf if status == "infeasible" else -inf
    return judge_value(value, best, size, result, scale)


def judge_value(value, best, size, result, scale=1.0):
    """The verdict on a file with this optimum. One that states no error only has to be on its side."""
    has_warning = any(note.startswith("warning") and "cone relaxed" not in note for note in result.notes)
    if any("failed its check" in note for note in result.notes):
        return "withdrawn", str(result.notes)
    told = (
        f"{result.side}, exact {result.exact}, estimate {result.objective_error_estimate}, "
        f"{result.ranges_assumed} assumed: file {value * scale}, truth {best * scale} {result.notes}"
    )
    above, below = value > best + NOISE * size, value < best - NOISE * size
    if (above and (result.side == "outer" or result.exact)) or (
        below and (result.side == "inner" or result.exact)
    ):
        return "warned" if has_warning else "wrong", told
    stated = max(10 * GAP * size, 10 * (result.objective_error_estimate or 0) / abs(scale))
    if value != best and not (abs(value - best) <= stated or result.relaxed_matrices):
        return "warned" if has_warning else "loose", told
    return "right", ""


def trials(spec, best, size, folder, seed):
    """Each trial's name, and a function that gives its verdict."""
    nl, file = as_nl(spec, folder / "model.nl"), folder / ("model.lp" if seed % 3 == 0 else "model.mps")

    def by_cvxpy(solver):
        result = result_of(as_cvxpy(spec), solver=solver, time_limit=TIME_LIMIT, threads=1)
        return judge_solve(spec, best, size, result)

    def by_pyomo(solver):
        return judge_solve(spec, best, size, expcc.solve(nl, solver=solver, time_limit=TIME_LIMIT, threads=1))

    def by_file(language, **options):
        if language == "cvxpy":
            result = expcc.cvxpy.write(as_cvxpy(spec), file, **options)
        else:
            expcc.write(result := expcc.compile(nl, **options), file)
        return judge_file(spec, best, size, result, file)

    for solver in ("scip", "highs"):
        yield f"solve cvxpy {solver}", lambda solver=solver: by_cvxpy(solver)
        yield f"solve pyomo {solver}", lambda solver=solver: by_pyomo(solver)
    first, second = ("cvxpy", "pyomo")[:: 1 if seed % 2 else -1]
    options = [{"side": "inner"}, {"target": "linear"}, {"side": "inner", "target": "linear"}][seed // 2 % 3]
    yield f"file {first}", lambda: by_file(first)
    yield f"file {second} {options}", lambda: by_file(second, **options)


def verdicts(seed):
    """Each trial's name, its verdict, and what was seen. None if the seed's model has no known optimum."""
    with warnings.catch_warnings(), np.errstate(all="ignore"), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore")
        logging.getLogger("pyomo").setLevel(logging.ERROR)
        spec = draw(seed)
        if not all(np.isfinite(row.line).all() for row in spec.rows) or (known := truth(spec)) is None:
            return None
        size = size_of(spec, *known)
        return [(name, *tried(trial)) for name, trial in trials(spec, known[0], size, Path(folder), seed)]


def tried(trial):
    try:
        return trial()
    except expcc.ExpccError as error:
        return "refused", str(error)
    except Exception:
        return "crashed", traceback.format_exc(-3)
