"""Two solves and three files of each model, with the verdicts of `tests.differential.judging`."""

import tempfile
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import expcc
import expcc.cvxpy
from tests.by_cvxpy import result_of
from tests.differential import judging
from tests.semidefinite.models import FIELDS, draw


def trials(case, folder, seed):
    spec = SimpleNamespace(sense=case.sign, objective=SimpleNamespace(unit=1.0))
    best = case.sign * case.optimum
    size = max(abs(best), case.size) if np.isfinite(best) else 1.0
    limits = {"time_limit": judging.TIME_LIMIT, "threads": 1}

    def solved(solver):
        return judging.judge_solve(spec, best, size, result_of(case.problem, solver=solver, **limits))

    def relaxed(**options):
        result = expcc.cvxpy.write(case.problem, path := folder / "model.mps", **options)
        return judging.judge_file(spec, best, size, result, path)

    def passed_through(side):
        result = expcc.cvxpy.write(case.problem, path := folder / "model.cbf", side=side)
        answer = expcc.solve(path, solver="scip", gap=judging.NOISE / 2, **limits)
        if answer.status not in ("optimal", "infeasible"):
            return "unsolved", answer.status
        value = np.inf if answer.x is None else case.sign * answer.objective / result.objective_scale
        return judging.judge_value(value, best, size, result)

    for solver in ("scip", "highs"):
        yield f"solve {solver}", lambda solver=solver: solved(solver)
    yield "file mps", relaxed
    yield "file mps linear", lambda: relaxed(target="linear")
    yield "file cbf", lambda: passed_through(("outer", "inner")[seed // len(FIELDS) % 2])


def verdicts(seed):
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore")
        return [(name, *judging.tried(trial)) for name, trial in trials(draw(seed), Path(folder), seed)]
