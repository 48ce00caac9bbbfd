"""Solve Pajarito's models with semidefinite cones, as stated and in other units, on open solvers.

They are in psd/ of EXPCC_HARD. Each runs alone, on all cores. The baseline is Ye and Xie's branch and cut,
with eigenvector cuts at its own points and none from duals. Exits with 1 if any result is wrong.
"""

import argparse
import sys
import tempfile
import zlib
from collections import Counter
from pathlib import Path

from common import hard, heading, name_of, row, solve
from corpus import judge
from rescaling import rewritten

import expcc


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only the models whose names start so")
    parser.add_argument("--spread", type=float, nargs="*", default=[1e6], help="the largest factors")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--no-baseline", action="store_true")
    arguments = parser.parse_args()
    runs = {"as stated": (1.0, ""), **{f"factors up to {each:g}": (each, "") for each in arguments.spread}}
    runs |= {} if arguments.no_baseline else {"branch-and-cut": (1.0, "--method branch-and-cut")}
    counts = {title: Counter[str]() for title in runs}
    heading(["model", *runs])
    for path, optimum in hard(*(f"psd/{name}" for name in arguments.names or [""])).items():
        cells = []
        for title, (spread, options) in runs.items():
            with tempfile.TemporaryDirectory() as folder:
                file, factor = path, 1.0
                if spread != 1:
                    seed = zlib.crc32(path.name.encode(), arguments.seed)
                    changed, factor, _ = rewritten(expcc.read(path), spread, seed)
                    expcc.write(changed, file := Path(folder) / "model.cbf")
                record = solve(file, arguments.time_limit, options, open_only=True, threads=None)
            verdict = "FAILED" if record.get("error") else judge(record, factor * optimum)
            counts[title][verdict] += 1
            gap = "no point" if record.get("gap") is None else f"gap {record['gap']:.1%}"
            cells.append({"right": f"{record['wall']:.1f}", "open": gap}.get(verdict, verdict))
        row(name_of(path), *cells)
    row("proven", *(tally["right"] for tally in counts.values()))
    return int(any(tally["WRONG"] or tally["FAILED"] for tally in counts.values()))


if __name__ == "__main__":
    sys.exit(main())
