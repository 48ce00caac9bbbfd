"""Give compiled files to SCIP's and HiGHS's own readers: is the optimum right, and how long does it take?

The solvers keep their default settings, on one thread, and their time is processor time. SCIP also gets the
Ipopt option without which it crashes on large models.
"""

import argparse
import csv
import json
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import highspy
import pyscipopt
from common import GAP, heading, name_of, published, row

from expcc.solvers.scip import IPOPT_OPTIONS

APPLICATIONS = Path(__file__).parent / "applications"
FILES = {
    "default": "",
    "linear": "--target linear",
    "inner": "--side inner",
    "inner-linear": "--side inner --target linear",
    "baseline": "",
}


class Run(NamedTuple):
    status: str  # optimal, time, or the solver's word
    error: float  # (value - optimum) / |optimum|
    seconds: float
    is_warned: bool
    has_integers: bool

    @property
    def is_met(self) -> bool:
        return self.status == "optimal" and abs(self.error) <= GAP

    def __str__(self) -> str:
        text = f"{self.error:+.1e} in {self.seconds:.2f} s" if self.status == "optimal" else self.status
        if self.is_met or self.status == "time":
            return text
        return f"{text}, warned" if self.is_warned else f"**{text}**"


def on_scip(path: str, limit: float) -> tuple[str, float]:
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(path)
    model.setParams({"timing/clocktype": 1, "limits/time": limit, "nlpi/ipopt/optfile": str(IPOPT_OPTIONS)})
    try:
        model.optimize()
    except Exception:  # PySCIPOpt has no narrower kind
        return "error", 0.0
    return model.getStatus().replace("timelimit", "time"), model.getPrimalbound()


def on_highs(path: str, limit: float) -> tuple[str, float]:
    model, deadline = highspy.Highs(), time.process_time() + limit
    model.silent()
    model.setOptionValue("threads", 1)
    model.readModel(path)
    for callback in (model.cbMipInterrupt, model.cbSimplexInterrupt, model.cbIpmInterrupt):
        callback.subscribe(lambda event: event.interrupt(time.process_time() > deadline))
    model.setOptionValue("time_limit", 4 * limit)  # by the clock, for the stages that ask no callback
    model.run()
    status = model.modelStatusToString(model.getModelStatus()).lower()
    return "time" if status.startswith(("time", "interrupt")) else status, model.getObjectiveValue()


def measure(path: Path, optimum: float, kind: str, limit: float, baseline: Path | None) -> Run:
    root = baseline if kind == "baseline" and baseline else Path(__file__).parents[1]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "expcc", str(path.resolve()), "-o", "model.mps", "--json", "-q"]
        environment = os.environ | {"PYTHONPATH": str(root.resolve())}
        ran = subprocess.run(
            [*command, *FILES[kind].split()], capture_output=True, cwd=folder, env=environment
        )
        record = json.loads(ran.stdout)
        if "error" in record:
            return Run("refused", 0.0, limit, True, False)
        started = time.process_time()
        status, value = (on_highs if "linear" in kind else on_scip)(f"{folder}/model.mps", limit)
        seconds = min(time.process_time() - started, limit) if status == "optimal" else limit
    is_warned = any(note.startswith("warning") for note in record["notes"])
    value /= record.get("objective_scale", 1.0)
    return Run(status, (value - optimum) / abs(optimum), seconds, is_warned, record["read"]["integers"] > 0)


def measure_all(
    path: Path, optimum: float, kinds: list[str], limit: float, baseline: Path | None
) -> list[Run]:
    return [measure(path, optimum, kind, limit, baseline) for kind in kinds]


def totals(kinds: list[str], table: dict[Path, list[Run]]) -> None:
    heading(
        ["file", "corpus: finished", "within 1e-4", "others warned of", "applications solved", "mean seconds"]
    )
    for i, kind in enumerate(kinds):
        corpus = [runs[i] for path, runs in table.items() if path.parent != APPLICATIONS]
        applications = [runs[i] for path, runs in table.items() if path.parent == APPLICATIONS]
        finished = [run for run in corpus if run.status != "time"]
        missed = [run for run in finished if not run.is_met]
        times = [run.seconds for run in corpus + applications if run.has_integers]
        row(
            kind,
            f"{len(finished)} of {len(corpus)}",
            len(finished) - len(missed),
            f"{sum(run.is_warned for run in missed)} of {len(missed)}",
            f"{sum(run.is_met for run in applications)} of {len(applications)}",
            f"{statistics.geometric_mean(times):.2f}" if times else "-",
        )
    print("\nThe mean is geometric, over the models with integers; an unfinished one counts as the limit.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only models that start so")
    parser.add_argument("--files", default="default,linear", help=f"some of {','.join(FILES)}")
    parser.add_argument(
        "--baseline", type=Path, help="a checkout of another version, whose default file is added"
    )
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("-j", type=int, default=1, help="models at a time")
    arguments = parser.parse_args()
    kinds = [kind for kind in arguments.files.split(",") if kind not in ("", "baseline")]
    kinds += ["baseline"] * bool(arguments.baseline)
    with open(APPLICATIONS / "index.csv") as index:
        optima = {APPLICATIONS / entry["path"]: float(entry["optimum"]) for entry in csv.DictReader(index)}
    optima |= {path: value for path, value in published("mi", "cont").items() if isinstance(value, float)}
    optima = {
        path: value for path, value in optima.items() if path.name.startswith(tuple(arguments.names) or "")
    }

    heading(["model", *kinds])
    table, run = (
        {},
        partial(measure_all, kinds=kinds, limit=arguments.time_limit, baseline=arguments.baseline),
    )
    with ProcessPoolExecutor(arguments.j, multiprocessing.get_context("spawn")) as pool:
        for path, runs in zip(optima, pool.map(run, optima, optima.values()), strict=True):
            row(name_of(path), *runs)
            table[path] = runs
    totals(kinds, table)


if __name__ == "__main__":
    main()
