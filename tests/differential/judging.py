"""Each model is solved and compiled, and each result gets one of the verdicts of `allowance`."""

import logging
import tempfile
import warnings
from functools import partial
from math import inf
from pathlib import Path

import numpy as np
import pyscipopt

import expcc
import expcc.cvxpy
from tests.by_cvxpy import result_of
from tests.differential.allowance import Finding
from tests.differential.drawing import draw
from tests.differential.enumeration import truth
from tests.differential.plan import TIME_LIMIT, USUAL, tried
from tests.differential.spec import as_cvxpy, as_nl, point_of

GAP, NOISE = 1e-4, 2e-5  # of the objective's size: what is asked for, and what solvers' tolerances may add
SLACK = 1e-5  # by which a point may miss a bound or a line, of 1 plus the line's continuous terms


def warnings_of(result):
    """A relaxed cone's warning is left out: it says which side a file is on, and excuses nothing."""
    return [note for note in result.notes if note.startswith("warning") and "cone relaxed" not in note]


def with_doubts(judged, result, best):
    """The verdict and what was seen, with a needless warning counted. A model with no optimum needs one."""
    is_doubted = judged[0] == "right" and np.isfinite(best) and warnings_of(result)
    return ("doubted", str(warnings_of(result))) if is_doubted else judged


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
    if result.status != expected:
        return "unproven", f"{told} {result.notes}"
    return with_doubts(("right", ""), result, best)


def fault_of_point(spec, size, result):
    """What is false about a solve's point in the model as it was drawn, if anything."""
    point, whole = point_of(spec, result), slice(spec.integers)
    if (abs(point - point.round())[whole] > SLACK).any():
        return f"{point} is not whole"
    point[whole] = point[whole].round()
    if (np.maximum(spec.lower - point, point - spec.upper) > SLACK * (1 + abs(point))).any():
        return f"{point} is out of bounds"
    moves = SLACK * np.append(abs(point) * (np.arange(len(point)) >= spec.integers), 0)

    def slack(line):
        return SLACK + abs(line) @ moves

    for number, row in enumerate(spec.rows):
        if (miss := abs(row.at(point)) if row.is_equation else row.least_near(point, slack)) > slack(
            row.line
        ):
            return f"{point} misses row {number} by {miss}"
    value = spec.objective.least_near(point, slack)
    if value > result.objective / (spec.sense * spec.objective.unit) + NOISE * size:
        return f"{point} has the value {value * spec.sense * spec.objective.unit}, not {result.objective}"
    return None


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
    has_warning = bool(warnings_of(result))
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


def trials(spec, best, size, folder, seed, plan):
    """Each trial's group and name, and a function that gives its verdict."""
    nl, file = as_nl(spec, folder / "model.nl"), folder / ("model.lp" if seed % 3 == 0 else "model.mps")
    problem = as_cvxpy(spec)

    def by_solve(language, options):
        result = result_of(problem, **options) if language == "cvxpy" else expcc.solve(nl, **options)
        fault = result.x is not None and fault_of_point(spec, size, result)
        return ("wrong", fault) if fault else judge_solve(spec, best, size, result)

    def by_file(language, **options):
        if language == "cvxpy":
            result = expcc.cvxpy.write(problem, file, **options)
        else:
            expcc.write(result := expcc.compile(nl, **options), file)
        return with_doubts(judge_file(spec, best, size, result, file), result, best)

    first, second = ("cvxpy", "pyomo")[:: 1 if seed % 2 else -1]
    for group, options in plan.solves().items():
        for language in (first, second) if plan.has_both_languages else (first,):
            yield group, language, partial(by_solve, language, options)
    if plan.has_files:
        others = [{"side": "inner"}, {"target": "linear"}, {"side": "inner", "target": "linear"}]
        options = others[seed // 2 % 3]
        yield "files", first, partial(by_file, first)
        yield "files", f"{second} {options}", partial(by_file, second, **options)


def verdicts(seed, plan=USUAL):
    """The finding on the seed's model, and then one on each of its trials."""
    with warnings.catch_warnings(), np.errstate(all="ignore"), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore")
        logging.getLogger("pyomo").setLevel(logging.ERROR)
        spec = draw(seed)
        if not all(np.isfinite(row.line).all() for row in spec.rows) or (known := truth(spec)) is None:
            return [Finding("models", "enumeration", "unknown")]
        chosen = trials(spec, known[0], size_of(spec, *known), Path(folder), seed, plan)
        found = [Finding(group, name, *tried(trial)) for group, name, trial in chosen]
        return [Finding("models", "enumeration", "right"), *found]
