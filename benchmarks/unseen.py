"""Models that the default was not made for: on all cores and open solvers, beside SCIP's rows and SHOT.

    families   the sixteen in families/, and the five of fresh.py
    hard       the public models of EXPCC_HARD: minlplib/ and cblib/, with an index.csv of path and best_value
    files      SCIP on the default file of each family with integers, and HiGHS on its linear one
    scale      a separable model of 20,000 and of 200,000 terms

expcc runs alone. The peers and the files' solvers take one thread each, and run two at a time. Exits with 1
if expcc gives any wrong status, value or bound.
"""

import argparse
import collections
import gzip
import math
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import fresh
import highspy
import numpy as np
import pyomo.environ as pyo
import pyscipopt
from as_algebra import write_algebra
from common import GAP, hard, heading, listed, row, solve
from minlplib import PEERS, judge, run_peer

import expcc
from expcc.solvers.scip import IPOPT_OPTIONS

FAMILIES = Path(__file__).with_name("families")
QUICK, FILE_SECONDS = 3.0, 20.0  # seconds: for a family to count as quick; and for a solver on a file


def as_nl(path: Path, target: Path, peer: str) -> Path:
    """The peers read only plain .nl files."""
    if ".cbf" in path.name:
        write_algebra(path, target, quadratic=peer == "SCIP")
    else:
        target.write_bytes(gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes())
    return target


def race(models: dict[Path, float], limit: float, peers: list[str], folder: Path) -> int:
    """Where no optimum is known, the peers are held against expcc's, and it against none."""
    files = {(p, n): as_nl(p, folder / f"{n}{k}.nl", n) for k, p in enumerate(models) for n in peers}
    ours = {path: solve(path, limit, open_only=True, threads=None) for path in models}
    with ThreadPoolExecutor(2) as threads:
        theirs = {(p, n): threads.submit(run_peer, n, files[p, n], limit) for p in models for n in peers}
    heading(["model", *(title for name in ("expcc", *peers) for title in (name, "seconds")), "bound by"])
    counts = collections.defaultdict(collections.Counter)
    for path, optimum in models.items():
        own, sign, cells = ours[path], expcc.read(path).sign, []
        optimum = own["objective"] if math.isnan(optimum) and own["status"] == "optimal" else optimum
        for name, record in {"expcc": own, **{n: theirs[path, n].result() for n in peers}}.items():
            verdict = judge(record, sign, optimum, limit)
            tally = counts[path.parent.name if path.parent != folder else "fresh", name]
            tally.update([verdict, *["with no point"] * (record.get("objective") is None)])
            tally[f"proven in {QUICK:g} s"] += verdict == "proven" and record["wall"] <= QUICK
            cells += [verdict, f"{record['wall']:.1f}"]
        row(path.name.partition(".cbf")[0].partition(".nl")[0], *cells, own.get("bound_by"))
    print()
    for (group, name), tally in counts.items():
        print(f"{group}, {name}:", ", ".join(f"{n} {what}" for what, n in sorted(tally.items())))
    return int(any(tally["WRONG"] for (_, name), tally in counts.items() if name == "expcc"))


def solve_file(path: Path, optimum: float, target: str | None) -> float | None:
    """The solver's seconds, if it ends within the gap of the optimum. Each has its default settings."""
    compiled = expcc.compile(path, target=target)
    with tempfile.TemporaryDirectory() as folder:
        expcc.write(compiled, file := f"{folder}/model.mps")
        started = time.perf_counter()
        if target:
            highs = highspy.Highs()
            for name, value in {"output_flag": False, "time_limit": FILE_SECONDS, "threads": 1}.items():
                highs.setOptionValue(name, value)
            highs.readModel(file)
            highs.run()
            is_done, value = (
                highs.getModelStatus() == highspy.HighsModelStatus.kOptimal,
                highs.getObjectiveValue(),
            )
        else:
            scip = pyscipopt.Model()
            scip.hideOutput()
            scip.readProblem(file)
            scip.setParams(
                {"limits/time": FILE_SECONDS, "limits/gap": GAP, "nlpi/ipopt/optfile": str(IPOPT_OPTIONS)}
            )
            scip.optimize()
            is_done, value = scip.getStatus() in ("optimal", "gaplimit"), scip.getPrimalbound()
    is_right = abs(value / compiled.objective_scale - optimum) <= GAP * abs(optimum)
    return time.perf_counter() - started if is_done and is_right else None


def files() -> int:
    models = {
        path: optimum
        for path, optimum in listed(FAMILIES, "optimum").items()
        if expcc.read(path).has_integers
    }
    heading(["family", "SCIP, default file", "HiGHS, linear file"])
    with ProcessPoolExecutor(2) as pool:
        runs = {
            p: [pool.submit(solve_file, p, models[p], target) for target in (None, "linear")] for p in models
        }
        seconds = {path: [run.result() for run in pair] for path, pair in runs.items()}
    for path, pair in seconds.items():
        row(path.name.partition(".")[0], *("-" if each is None else f"{each:.1f}" for each in pair))
    print(f"\n{sum(map(any, seconds.values()))} of {len(models)} are solved")
    return 0


def write_allocation(path: Path, count: int) -> None:
    """Whole amounts n of each of many remedies, with a loss of w exp(-a n) each, under one budget."""
    random, m = np.random.default_rng(1), pyo.ConcreteModel()
    worth, rate, price = (
        random.uniform(1, 9, count),
        random.uniform(0.2, 1, count),
        random.integers(1, 10, count),
    )
    m.n = pyo.Var(range(count), domain=pyo.Integers, bounds=(0, 10))
    m.loss = pyo.Objective(expr=sum(worth[j] * pyo.exp(-rate[j] * n) for j, n in m.n.items()))
    m.budget = pyo.Constraint(expr=sum(int(price[j]) * n for j, n in m.n.items()) <= 10 * count)
    m.write(str(path))


def scale(folder: Path) -> int:
    heading(["terms", "status", "seconds", "peak MB"])
    for count in (20_000, 200_000):
        write_allocation(path := folder / "large.nl", count)
        record = solve(path, 100, open_only=True, threads=None)
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss // 1024
        row(f"{count:,}", record["status"], f"{record['wall']:.1f}", peak)
    return 0


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["families", "hard", "files", "scale"])
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--no-peers", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, peers = Path(name), [] if arguments.no_peers else list(PEERS)
        if arguments.part in ("files", "scale"):
            return files() if arguments.part == "files" else scale(folder)
        if arguments.part == "hard":
            models = hard("minlplib", "cblib")
        else:
            models = listed(FAMILIES.resolve(), "optimum") | dict.fromkeys(fresh.written(folder), math.nan)
        return race(models, arguments.time_limit, peers, folder)


if __name__ == "__main__":
    sys.exit(main())
