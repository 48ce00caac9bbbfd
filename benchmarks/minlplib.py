"""Solve MINLPLib's models with expcc, SHOT and SCIP, each on one thread, in a fresh process and to one gap.

EXPCC_MINLPLIB names a folder with convex/, nonconvex/, and an index.csv of path, sense and published_optimum.
Times are from start to exit. The peers are taken at their own word, and SHOT is told that a model is convex.
Exits with 1 if expcc gives any wrong status, value or bound.
"""

import argparse
import collections
import contextlib
import csv
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from common import GAP, PUBLISHED_TOLERANCE, geometric_mean, heading, row, solve

ZERO = 1e-6  # absolute, where the published optimum is 0; it is the peers' absolute gap too
SLOW = 1.0  # seconds: times are compared where the faster peer takes longer
OVERRUN = 30.0  # seconds past its limit, after which a peer is stopped
VERDICTS = ("proven", "open", "refused", "failed", "WRONG")
QUICK = "batch,clay,cvxnonsep_psig,ex1221,prob02,syn05"


def shot(path: str, limit: float) -> dict[str, Any]:
    import SHOTpy

    solver = SHOTpy.Solver()
    for name, value in {
        "Termination.TimeLimit": limit,
        "Termination.ObjectiveGap.Relative": GAP,
        "Termination.ObjectiveGap.Absolute": ZERO,
        "Dual.MIP.NumberOfThreads": 1,
        "Model.Convexity.AssumeConvex": True,
    }.items():
        solver.updateSetting(name, value)
    solver.setProblem(path)
    solver.solveProblem()
    statuses = {"OptimalGlobal": "optimal", "InfeasibleGlobal": "infeasible", "Unbounded": "unbounded"}
    return {
        "status": statuses.get(solver.getModelReturnStatus().name, "unknown"),
        "objective": solver.getPrimalBound() if solver.hasPrimalSolution() else None,
        "bound": solver.getGlobalDualBound(),
    }


def scip(path: str, limit: float) -> dict[str, Any]:
    import pyscipopt

    model = pyscipopt.Model()
    model.readProblem(path)
    model.setParams({"limits/time": limit, "limits/gap": GAP, "limits/absgap": ZERO})
    model.optimize()
    return {
        "status": model.getStatus().replace("gaplimit", "optimal"),
        "objective": model.getObjVal() if model.getNSols() else None,
        "bound": model.getDualbound(),
    }


PEERS = {"SHOT": shot, "SCIP": scip}


def run_peer(peer: str, path: Path, limit: float) -> dict[str, Any]:
    """A peer that crashes or overruns has found nothing."""
    with tempfile.TemporaryDirectory() as folder:
        started, answer = time.perf_counter(), Path(folder) / "answer.json"
        with contextlib.suppress(subprocess.TimeoutExpired):
            subprocess.run(
                [
                    sys.executable,
                    Path(__file__).resolve(),
                    "--time-limit",
                    str(limit),
                    "--as-peer",
                    peer,
                    path,
                ],
                capture_output=True,
                cwd=folder,
                timeout=limit + OVERRUN,
                env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            )
        record = json.loads(answer.read_text()) if answer.exists() else {"status": "crashed"}
        return record | {"wall": time.perf_counter() - started}


def judge(record: dict[str, Any], sign: int, optimum: float, limit: float) -> str:
    if "is not shown to be convex" in record.get("error", ""):
        return "refused"
    slack, value, bound = (
        PUBLISHED_TOLERANCE * abs(optimum) or ZERO,
        record.get("objective"),
        record.get("bound"),
    )
    if (
        record["status"] in ("infeasible", "unbounded")
        or (value is not None and sign * (optimum - value) > slack)
        or (bound is not None and sign * (bound - optimum) > slack)
        or (record["status"] == "optimal" and abs(value - optimum) > GAP * abs(optimum) + slack)
    ):
        return "WRONG"
    if record["status"] == "crashed" or "error" in record:
        return "failed"
    return "proven" if record["status"] == "optimal" and record["wall"] <= limit else "open"


def summarize(entries: list[dict[str, Any]], solvers: list[str], limit: float) -> None:
    print()
    for kind, names in (("convex", solvers), ("nonconvex", ["expcc"])):
        for name in names:
            verdicts = collections.Counter(entry[name][0] for entry in entries if entry["kind"] == kind)
            counts = ", ".join(f"{verdicts[word]} {word.lower()}" for word in VERDICTS)
            print(f"{name} on {verdicts.total()} {kind} models: {counts}")
    ratios = []
    for entry in entries:
        if entry["kind"] == "convex" and solvers[1:]:
            ours, *theirs = (entry[name][1] if entry[name][0] == "proven" else limit for name in solvers)
            ratios += [ours / min(theirs)] * (min(theirs) > SLOW)
    print(
        f"expcc's time over the faster peer's, on the {len(ratios)} models that take it over {SLOW:g} s "
        f"(unproven counts as {limit:g} s): {geometric_mean(ratios)}"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--only", default="", metavar="A,B", help="the models whose names start so")
    parser.add_argument("--quick", dest="only", action="store_const", const=QUICK, help="a few small models")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("-j", type=int, default=1, help="models at a time, each on one thread")
    parser.add_argument("--as-peer", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    limit, peers = arguments.time_limit, [] if arguments.no_peers else list(PEERS)
    if arguments.as_peer:
        peer, path = arguments.as_peer
        Path("answer.json").write_text(json.dumps(PEERS[peer](path, limit)))
        return 0
    if not (root := os.environ.get("EXPCC_MINLPLIB")):
        sys.exit("set EXPCC_MINLPLIB to the folder of public files; --help describes it")
    if peers and not importlib.util.find_spec("SHOTpy"):
        sys.exit("SHOT is missing: pip install --pre shotpy, or give --no-peers")
    with open(Path(root) / "index.csv") as index:
        listed = sorted(csv.DictReader(index), key=lambda line: line["path"])
    models = [line for line in listed if Path(line["path"]).name.startswith(tuple(arguments.only.split(",")))]

    def run(line: dict[str, str]) -> dict[str, Any]:
        path, sign = Path(root).resolve() / line["path"], -1 if line["sense"] == "MAX" else 1
        records = {"expcc": solve(path, limit, open_only=True)}
        records |= {peer: run_peer(peer, path, limit) for peer in peers if path.parent.name == "convex"}
        return {"name": path.stem, "kind": path.parent.name} | {
            name: (judge(record, sign, float(line["published_optimum"]), limit), record["wall"])
            for name, record in records.items()
        }

    solvers, entries = ["expcc", *peers], []
    heading(["model", *(title for name in solvers for title in (name, "seconds"))])
    with ThreadPoolExecutor(arguments.j) as threads:
        for entry in threads.map(run, models):
            cells = [(entry[name][0], f"{entry[name][1]:.1f}") if name in entry else "--" for name in solvers]
            row(entry["name"], *(cell for pair in cells for cell in pair))
            entries.append(entry)
    summarize(entries, solvers, limit)
    return int(any(entry["expcc"][0] == "WRONG" for entry in entries))


if __name__ == "__main__":
    sys.exit(main())
