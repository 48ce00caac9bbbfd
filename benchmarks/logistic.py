"""Sparse logistic regression on the oral toxicity data, on open solvers, beside the paper's best values."""

import argparse
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from common import heading, row, solve

import expcc
from expcc.families.paper import logistic
from expcc.formats.csv.samples import read_samples

PAPER = {100: 0.4272, 200: 0.5127, 300: 0.5315, 500: 0.5466, 1000: 0.5624}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", help="the label first, then the 1024 features")
    parser.add_argument("--rows", type=int, nargs="+", default=list(PAPER), choices=PAPER)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("-j", type=int, default=1, help="solves at a time, each on one thread")
    arguments = parser.parse_args()

    def run(rows: int) -> dict[str, Any]:
        with tempfile.TemporaryDirectory() as folder:
            expcc.write(logistic(*read_samples(arguments.csv, rows)[:2]), path := Path(folder) / "model.cbf")
            return solve(path, arguments.time_limit, open_only=True)

    heading(["n", "the paper's best in 600 s", "expcc", "its bound", "seconds"])
    with ThreadPoolExecutor(arguments.j) as threads:
        for rows, record in zip(arguments.rows, threads.map(run, arguments.rows), strict=True):
            cells = ("-" if record[key] is None else f"{record[key]:.5f}" for key in ("objective", "bound"))
            row(rows, PAPER[rows], *cells, f"{record['wall']:.0f}")


if __name__ == "__main__":
    main()
