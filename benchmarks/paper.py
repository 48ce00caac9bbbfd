"""Ye and Xie's packing and covering experiments: their methods, our default, and the baselines."""

import argparse
import statistics
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from common import claims_solved, geometric_mean, heading, row, solve

import expcc
from expcc.families.paper import knapsack

Record = dict[str, Any]
SLOW = 5.0  # ratios count only instances that take the baseline this many seconds
# n and p for two sets. "large" is for the race; "small" fits the 200 variables of Gurobi's free licence
# with most of the paper's second-order cones.
SIZES = {
    "large": {
        "packing binary": (100, 12),
        "packing mixed": (120, 35),
        "covering binary": (50, 10),
        "covering mixed": (110, 25),
    },
    "small": {
        "packing binary": (60, 5),
        "packing mixed": (60, 5),
        "covering binary": (40, 5),
        "covering mixed": (60, 5),
    },
}
# The paper's N of log, N and s of log-root, N and center of log-scale, N of tower, and N of tower-shift.
SETTINGS = {
    "packing binary": (20, (6, 4), (4, 2**-4), 15, 7),
    "packing mixed": (8, (6, 4), (3, 2**-4), 20, 5),
    "covering binary": (4, (3, 1), (2, 2**-1), 9, 6),
    "covering mixed": (3, (3, 1), (2, 2**-1), 12, 3),
}
RACES = [
    ("default, open", "native, SCIP"),
    ("default, Gurobi", "native, Gurobi"),
    ("default, Gurobi", "branch-and-cut"),
]


def methods(family: str, with_schemes: bool) -> dict[str, str]:
    log, (root_n, root_s), (scale_n, scale), tower, shift = SETTINGS[family]
    pilot = f"--center best-scale --pilot-n 1 --pilot-center {np.log(scale)} --pilot-time 2"
    schemes = {
        "log": f"log -N {log}",
        "log-root": f"log-root -N {root_n} -s {root_s}",
        "log-scale": f"log-scale -N {scale_n} --center {np.log(scale)}",
        "log-scale, best scale": f"log-scale -N 1 {pilot}",
        "tower": f"tower -N {tower}",
        "tower-shift": f"tower-shift -N {shift} {pilot}",
        "taylor": "taylor -N 6 -s 1",
        "taylor-shift": f"taylor-shift -N 0 -s 1 {pilot}",
        "cutting-plane": "cutting-plane",
    }
    on_gurobi = {"default, Gurobi": "auto", "branch-and-cut": "branch-and-cut", "native, Gurobi": "native"}
    return {
        "default, open": "",
        "native, SCIP": "--method native --solver scip",
        **{
            name: f"--solver gurobi --method {text}"
            for name, text in (on_gurobi | (schemes if with_schemes else {})).items()
        },
        "native, MOSEK": "--method native --solver mosek",
    }


def seconds(record: Record, limit: float) -> float:
    return record["wall"] if claims_solved(record) else limit


def method_table(family: str, runs: list[dict[str, Record]], limit: float) -> None:
    """The true gap is that of a method's own value from the best verified one, as in the paper."""
    heading([family, "solved", "true gap", "seconds", "ratio to native SCIP"])
    for name in runs[0]:
        ran = [run for run in runs if "error" not in run[name]]
        if not ran:
            row(name, "no licence" if "licence" in runs[0][name]["error"] else "failed", *"---")
            continue
        gaps = []
        for run in ran:
            best = min(record["objective"] for record in run.values() if record["objective"] is not None)
            value = run[name]["approximate_objective"] or run[name]["objective"]
            gaps.append(np.inf if value is None else abs(value - best) / abs(best))
        row(
            name,
            f"{sum(claims_solved(run[name]) for run in ran)} of {len(ran)}",
            f"{max(gaps):.0e}",
            geometric_mean(seconds(run[name], limit) for run in ran),
            geometric_mean(seconds(run[name], limit) / seconds(run["native, SCIP"], limit) for run in ran),
        )


def race_table(results: dict[str, list[dict[str, Record]]], limit: float) -> None:
    heading(["ours", "baseline", *results, "all", "instances"])
    for ours, baseline in RACES:
        ratios = [
            [
                seconds(run[ours], limit) / seconds(run[baseline], limit)
                for run in runs
                if not any("error" in run[name] for name in (ours, baseline))
                and seconds(run[baseline], limit) >= SLOW
            ]
            for runs in results.values()
        ]
        together = [ratio for family in ratios for ratio in family]
        row(ours, baseline, *map(geometric_mean, ratios), geometric_mean(together), len(together))


def draw(results: dict[str, list[dict[str, Record]]], limit: float, path: str) -> None:
    """Draw the open solvers' times. The licences of the others forbid publishing theirs."""
    from matplotlib.figure import Figure

    axes = (figure := Figure(figsize=(8, 3.8), dpi=110, layout="constrained")).subplots()
    for i, name in enumerate(RACES[0]):
        times = [
            [seconds(run[name], limit) for run in runs if "error" not in run[name]]
            for runs in results.values()
        ]
        means = [statistics.geometric_mean(family) if family else np.nan for family in times]
        axes.bar_label(
            axes.bar(np.arange(len(means)) + 0.36 * (i - 0.5), means, 0.34, label=name),
            fmt="%.1f",
            fontsize=8,
        )
    axes.set_xticks(range(len(results)), list(results))
    axes.set_ylabel(f"seconds, geometric mean (limit {limit:g})")
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize="small")
    figure.savefig(path)


def core_table(paths: dict[str, list[Path]], limit: float) -> None:
    """The default on open solvers, one solve at a time, so that it has every core."""
    heading(["family", "seconds on one thread", "on all cores", "ratio"])
    runs = {
        family: [[seconds(solve(path, limit, "", True, n), limit) for n in (1, None)] for path in files]
        for family, files in paths.items()
    }
    for family, pairs in {**runs, "all": [pair for each in runs.values() for pair in each]}.items():
        one, every = np.transpose(pairs)
        row(family, *map(geometric_mean, (one, every, every / one)))


def written(size: str, seeds: list[int], folder: Path) -> dict[str, list[Path]]:
    paths = {family: [folder / f"{family}{seed}.cbf" for seed in seeds] for family in SIZES[size]}
    for family, (n, p) in SIZES[size].items():
        for seed, path in zip(seeds, paths[family], strict=True):
            expcc.write(knapsack(*family.split(), n, p, seed=seed), path)
    return paths


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", choices=SIZES)
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103])
    parser.add_argument("--schemes", action="store_true", help="also run the paper's approximations")
    parser.add_argument("--cores", action="store_true", help="only time all cores against one thread")
    parser.add_argument("--time-limit", type=float, default=40)
    parser.add_argument("--plot", metavar="FILE")
    parser.add_argument("-j", type=int, default=1, help="solves at a time, each on one thread")
    arguments = parser.parse_args()
    limit, results = arguments.time_limit, {}
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(arguments.j) as threads:
        paths = written(arguments.size, arguments.seeds, Path(folder))
        if arguments.cores:
            core_table(paths, limit)
            return
        for family, (n, p) in SIZES[arguments.size].items():
            started = []
            for path in paths[family]:
                chosen = methods(family, arguments.schemes).items()
                started.append(
                    {name: threads.submit(solve, path, limit, text, not text) for name, text in chosen}
                )
            results[family] = [{name: future.result() for name, future in run.items()} for run in started]
            method_table(f"{family}, n={n}, p={p}", results[family], limit)
    race_table(results, limit)
    if arguments.plot:
        draw(results, limit, arguments.plot)


if __name__ == "__main__":
    main()
