"""How far the optimum of a compiled file is from the published one: SOC rows on SCIP, linear rows on HiGHS.

Each solver reads the MPS file itself, with its default settings and a gap of 1e-6. SCIP also gets the Ipopt
option without which it crashes on large models.
"""

import argparse
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import highspy
import pyscipopt
from common import PUBLISHED_TOLERANCE, heading, name_of, published, row

import expcc
from expcc.solvers.scip import IPOPT_OPTIONS

SETTINGS = [(target, side) for target in ("soc", "linear") for side in ("outer", "inner")]
NEAR, SOLVER_GAP = 1e-3, 1e-6


def on_scip(path: str, limit: float) -> float | str:
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(path)
    model.setParams(
        {"limits/time": limit, "limits/gap": SOLVER_GAP, "nlpi/ipopt/optfile": str(IPOPT_OPTIONS)}
    )
    try:
        model.optimize()
    except Exception:  # PySCIPOpt has no narrower kind
        return "error"
    return model.getObjVal() if model.getStatus() in ("optimal", "gaplimit") else model.getStatus()


def on_highs(path: str, limit: float) -> float | str:
    model = highspy.Highs()
    model.silent()
    model.readModel(path)
    for name, value in {"time_limit": limit, "mip_rel_gap": SOLVER_GAP, "threads": 1}.items():
        model.setOptionValue(name, value)
    model.run()
    status = model.modelStatusToString(model.getModelStatus()).lower()
    return model.getObjectiveValue() if status == "optimal" else status


def measure(path: Path, optimum: float, limit: float) -> list[str]:
    cells = []
    for target, side in SETTINGS:
        if side == "inner" and cells[-1] == "time":  # the inner model is no smaller
            cells.append("not run")
            continue
        with tempfile.TemporaryDirectory() as folder:
            expcc.write(expcc.compile(path, target=target, side=side), file := f"{folder}/model.mps")
            value = (on_scip if target == "soc" else on_highs)(file, limit)
        if isinstance(value, str):
            cells.append("time" if value.startswith("time") else f"**{value}**")
            continue
        error = (value - optimum) / abs(optimum)
        is_met = -NEAR <= (error if side == "outer" else -error) <= PUBLISHED_TOLERANCE
        cells.append(f"{error:+.0e}" if is_met else f"**{error:+.1e}**")
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only models that start so")
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("-j", type=int, default=1, help="models at a time, each on one thread")
    arguments = parser.parse_args()
    names = tuple(arguments.names) or ""
    models = {
        p: v for p, v in published("mi", "cont").items() if isinstance(v, float) and p.name.startswith(names)
    }
    heading(["model", *(f"{target}, {side}" for target, side in SETTINGS)])
    table = []
    with ProcessPoolExecutor(arguments.j, multiprocessing.get_context("spawn")) as pool:
        results = pool.map(measure, models, models.values(), [arguments.time_limit] * len(models))
        for path, cells in zip(models, results, strict=True):
            row(name_of(path), *cells)
            table.append(cells)
    totals = []
    for column in zip(*table, strict=True):
        finished = [cell for cell in column if cell not in ("time", "not run")]
        totals.append(f"{sum('*' not in cell for cell in finished)} of {len(finished)}")
    row("**met, of those finished**", *totals)


if __name__ == "__main__":
    main()
