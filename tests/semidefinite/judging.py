"""The solves and three files of each model, with the verdicts of `tests.differential.allowance`."""

import tempfile
import warnings
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import expcc
import expcc.cvxpy
from tests.by_cvxpy import result_of
from tests.differential import judging
from tests.differential.allowance import Finding
from tests.differential.plan import TIME_LIMIT, USUAL, tried
from tests.semidefinite.models import FIELDS, draw


def trials(case, folder, seed, plan):
    spec = SimpleNamespace(sense=case.sign, objective=SimpleNamespace(unit=1.0))
    best = case.sign * case.optimum
    size = max(abs(best), case.size) if np.isfinite(best) else 1.0

    def solved(options):
        return judging.judge_solve(spec, best, size, result_of(case.problem, **options))

    def relaxed(**options):
        result = expcc.cvxpy.write(case.problem, path := folder / "model.mps", **options)
        return judging.with_doubts(judging.judge_file(spec, best, size, result, path), result, best)

    def passed_through(side):
        result = expcc.cvxpy.write(case.problem, path := folder / "model.cbf", side=side)
        answer = expcc.solve(path, solver="scip", gap=judging.NOISE / 2, time_limit=TIME_LIMIT, threads=1)
        if answer.status not in ("optimal", "infeasible"):
            return "unsolved", answer.status
        value = np.inf if answer.x is None else case.sign * answer.objective / result.objective_scale
        return judging.with_doubts(judging.judge_value(value, best, size, result), result, best)

    for group, options in plan.solves().items():
        yield group, "cvxpy", partial(solved, options)
    if plan.has_files:
        yield "files", "mps", relaxed
        yield "files", "mps linear", partial(relaxed, target="linear")
        yield "files", "cbf", partial(passed_through, ("outer", "inner")[seed // len(FIELDS) % 2])


def verdicts(seed, plan=USUAL):
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore")
        chosen = trials(draw(seed), Path(folder), seed, plan)
        return [Finding(group, name, *tried(trial)) for group, name, trial in chosen]
