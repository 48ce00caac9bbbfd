"""What the checks of claims add to a compile and a solve: their time, over the rest of the same run.

The models are the project's own, and those of EXPCC_CORPUS and EXPCC_MINLPLIB where these are set.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from common import heading, row

import expcc
from expcc.compiler import caveats, pipeline
from expcc.preparation.subproblems import Subproblems
from expcc.search import master, solve

CHECKS = (
    (pipeline.Translation, "passes"),
    (solve, "_rewrites_survive_a_refutation"),
    (Subproblems, "endless_growth"),
    (master.Master, "_audit"),
    (caveats, "_units"),
)
spent = [0.0]


def timed(check: Callable[..., Any]) -> Callable[..., Any]:
    def run(*arguments: Any) -> Any:
        started = time.perf_counter()
        result = check(*arguments)
        result = list(result) if hasattr(result, "__next__") else result
        spent[0] += time.perf_counter() - started
        return result

    return run


def models() -> list[Path]:
    root = Path(__file__).parents[1]
    found = [*root.glob("samples/*.cbf"), *root.glob("benchmarks/applications/*.cbf.gz")]
    for variable, pattern in (("EXPCC_CORPUS", "mi/*.cbf*"), ("EXPCC_MINLPLIB", "convex/*.nl*")):
        found += Path(os.environ[variable]).glob(pattern) if variable in os.environ else ()
    return sorted(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=20)
    parser.add_argument("--each", action="store_true", help="print a line for each model")
    arguments = parser.parse_args()
    command = [sys.executable, "-c", "import expcc.compiler.pipeline, expcc.cli, clarabel, highspy"]
    start_up = min(timeit.repeat(lambda: subprocess.run(command, check=True), number=1, repeat=3))
    for owner, name in CHECKS:
        setattr(owner, name, timed(getattr(owner, name)))
    with tempfile.TemporaryDirectory() as folder:
        jobs = {
            "compile": lambda path: expcc.write(expcc.compile(path), Path(folder) / "out.mps"),
            "solve": lambda path: expcc.solve(path, time_limit=arguments.time_limit, threads=1),
        }
        heading(["job", "models", "in all", "median", "worst", "worst with start-up", "longest, in seconds"])
        for label, job in jobs.items():
            job(models()[0])  # loads the modules
            times = []
            for path in models():
                spent[0], started = 0.0, time.perf_counter()
                with suppress(expcc.InputError):
                    job(path)
                    times.append((spent[0], time.perf_counter() - started - spent[0]))
                    if arguments.each:
                        print(f"{label} {path.name}: {times[-1][0]:.3f} s on {times[-1][1]:.3f} s")
            checks, rests = zip(*times, strict=True)
            shares = [check / rest for check, rest in times]
            as_command = max(check / (rest + start_up) for check, rest in times)
            figures = sum(checks) / sum(rests), statistics.median(shares), max(shares), as_command
            row(label, len(times), *(f"{share:.1%}" for share in figures), f"{max(checks):.2f}")


if __name__ == "__main__":
    main()
