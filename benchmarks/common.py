"""What the benchmarks share: one solve in a fresh process, the public files, and tables."""

import csv
import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

PUBLISHED_TOLERANCE = 2e-5  # published optima differ among themselves by up to 1.2e-5
GAP = 1e-4
_RUN = "import sys; from expcc.cli import main; sys.exit(main())"
_OPEN_ONLY = "import sys; sys.modules.update(dict.fromkeys(['gurobipy', 'cplex', 'xpress', 'coptpy'])); "
_BY_SCIP = """
import json, sys, pyscipopt
solver = pyscipopt.Model()
solver.hideOutput()
solver.readProblem(sys.argv[1])
solver.setParams({"limits/time": float(sys.argv[2]), "nlp/disable": True})  # its NLP solver can crash
solver.optimize()
print(json.dumps([solver.getStatus(), solver.getPrimalbound()]))
"""


def solve(
    model: Path, limit: float, options: str = "", open_only: bool = False, threads: int | None = 1
) -> dict[str, Any]:
    """The command's JSON, and `wall`: its time from start to exit. With no `threads`, on all cores."""
    command = [
        sys.executable,
        "-c",
        _OPEN_ONLY * open_only + _RUN,
        str(model),
        "--solve",
        "--json",
        "-q",
    ]
    started = time.perf_counter()
    ran = subprocess.run(
        [
            *command,
            *["--threads", str(threads)] * bool(threads),
            "--time-limit",
            str(limit),
            *options.split(),
        ],
        capture_output=True,
        env=os.environ
        | (dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads)) if threads else {}),
    )
    record = json.loads(
        ran.stdout or '{"status": "unknown", "objective": null, "bound": null, "error": "crashed"}'
    )
    return record | {"wall": time.perf_counter() - started}


def solve_file(model: Path, limit: float) -> dict[str, Any]:
    """SCIP's `status` and `objective` for the model's default MPS file, which is written beside the model.

    The objective is in the model's units. The status is "failed" if expcc writes no file.
    """
    file, started = model.with_suffix(".mps"), time.perf_counter()
    command = [sys.executable, "-c", _RUN, str(model), "-o", str(file), "--json", "-q"]
    status, value = "failed", None
    if (written := subprocess.run(command, capture_output=True)).returncode == 0:
        ran = subprocess.run([sys.executable, "-c", _BY_SCIP, str(file), str(limit)], capture_output=True)
        status, value = ("unknown", 0.0) if ran.returncode else json.loads(ran.stdout.splitlines()[-1])
        value /= json.loads(written.stdout)["objective_scale"]
    return {"status": status, "objective": value, "wall": time.perf_counter() - started}


def claims_solved(record: dict[str, Any]) -> bool:
    """A baseline is taken at its own word, even where expcc does not pass its bound on."""
    return record["status"] == "optimal" or record.get("approximate_status") == "optimal"


def published(*folders: str) -> dict[Path, float | str]:
    """The files of EXPCC_CORPUS that have a published result. All of them are minimisations."""
    if not (root := os.environ.get("EXPCC_CORPUS")):
        sys.exit("set EXPCC_CORPUS to the folder of public files; docs/benchmarks.md describes it")
    with open(Path(root) / "index.csv") as index:
        rows = [
            row
            for row in csv.DictReader(index)
            if row["published_optimum"] and row["path"].startswith(folders)
        ]
    assert all(row["sense"] == "MIN" for row in rows)
    return {
        Path(root) / row["path"]: text if (text := row["published_optimum"]).isalpha() else float(text)
        for row in rows
    }


def listed(folder: Path, column: str, *parts: str) -> dict[Path, float]:
    """A column of the folder's index.csv, for the paths that start so."""
    with open(folder / "index.csv") as index:
        lines = [line for line in csv.DictReader(index) if line["path"].startswith(parts or "")]
    return {folder / line["path"]: float(line[column] or "nan") for line in lines}


def hard(*folders: str) -> dict[Path, float]:
    """The files of EXPCC_HARD, with their best published values."""
    if not (root := os.environ.get("EXPCC_HARD")):
        sys.exit("set EXPCC_HARD to the folder of public files; docs/benchmarks.md describes it")
    return listed(Path(root).resolve(), "best_value", *folders)


def name_of(path: Path) -> str:
    return path.name.partition(".cbf")[0]


def geometric_mean(values: Iterable[float]) -> str:
    listed = list(values)
    return f"{statistics.geometric_mean(listed):.2f}" if listed else "-"


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(cells: Sequence[str]) -> None:
    print()
    row(*cells)
    print("|" + "---|" * len(cells))
