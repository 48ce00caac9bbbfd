"""Sparse logistic regression on the oral toxicity data, on open solvers, beside the paper's best values.

As in the paper, a first solve gives a known solution, whose value tightens big-M for the second.
"""

import argparse
import tempfile
from pathlib import Path

from common import heading, row, solve

import expcc
from expcc.families.paper import logistic
from expcc.formats.samples_csv import read_samples

PAPER = {100: 0.4272, 200: 0.5127, 300: 0.5315, 500: 0.5466, 1000: 0.5624}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", help="the label first, then the 1024 features")
    parser.add_argument("--rows", type=int, nargs="+", default=[100, 200, 300], choices=PAPER)
    parser.add_argument("--time-limit", type=float, default=600, help="for both solves together")
    arguments = parser.parse_args()
    heading(["n", "the paper's best", "first solve", "with tighter big-M", "bound", "seconds"])
    for rows in arguments.rows:
        samples, known, records = read_samples(arguments.csv, rows)[:2], None, []
        for _ in range(2):
            with tempfile.TemporaryDirectory() as folder:
                expcc.write(logistic(*samples, known_objective=known), path := Path(folder) / "model.cbf")
                records.append(solve(path, arguments.time_limit / 2, open_only=True))
            known = records[-1]["objective"]
        values = [record["objective"] for record in records] + [records[-1]["bound"]]
        cells = ("-" if value is None else f"{value:.5f}" for value in values)
        row(rows, PAPER[rows], *cells, f"{sum(record['wall'] for record in records):.0f}")


if __name__ == "__main__":
    main()
