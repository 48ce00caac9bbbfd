"""Solve the public models that have integers and a published result, with each licensed solver.

Do not publish its counts: some of these licences forbid that. It exits with 1 if any answer is wrong.
"""

import argparse
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from common import heading, name_of, published, row, solve
from corpus import judge


def verdict(path: Path, optimum: float | str, solver: str, limit: float) -> str:
    record = solve(path, limit, f"--solver {solver}")
    if "error" in record:
        return "too large" if "too large" in record["error"] else record["error"]
    return judge(record, optimum)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="*", default=["cplex", "xpress", "copt"])
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("-j", type=int, default=1, help="models at a time, each on one thread")
    arguments, models, is_wrong = parser.parse_args(), published("mi"), False
    heading(["solver", "proven", "too large for its licence", "others"])
    with ThreadPoolExecutor(arguments.j) as threads:
        for solver in arguments.solvers:
            run = partial(verdict, solver=solver, limit=arguments.time_limit)
            found = list(threads.map(run, models, models.values()))
            pairs = zip(map(name_of, models), found, strict=True)
            others = [f"{name}: {word}" for name, word in pairs if word not in ("right", "too large")]
            row(solver, found.count("right"), found.count("too large"), "; ".join(others) or "none")
            is_wrong |= "WRONG" in found
    return int(is_wrong)


if __name__ == "__main__":
    sys.exit(main())
