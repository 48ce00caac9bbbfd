"""Solve every public model with a published result in other units, on open solvers.

Each continuous variable, row and cone, and the objective, gets its own random factor, and each cone a random
symmetry. Exits with 1 if any status, value or bound is wrong.
"""

import argparse
import sys
import tempfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from common import heading, name_of, published, row, solve
from corpus import judge
from unit_changes import rescaled

import expcc


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only the models whose names start so")
    parser.add_argument("--spread", type=float, nargs="+", default=[1e6, 1e9], help="the largest factors")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--time-limit", type=float, default=120)
    parser.add_argument("--options", default="", help='for expcc, as in --options="--solver highs"')
    parser.add_argument("-j", type=int, default=1, help="models at a time, each on one thread")
    arguments = parser.parse_args()
    optima = {
        path: optimum
        for path, optimum in published("mi", "cont").items()
        if path.name.startswith(tuple(arguments.names) or "")
    }

    def run(path: Path) -> list[tuple[str, float]]:
        model, optimum, found = expcc.read(path), optima[path], []
        for spread in arguments.spread:
            changed, factor, _ = rescaled(model, spread, zlib.crc32(path.name.encode(), arguments.seed))
            with tempfile.TemporaryDirectory() as folder:
                expcc.write(changed, file := Path(folder) / "model.cbf")
                record = solve(file, arguments.time_limit, arguments.options, open_only=True)
            verdict = judge(record, optimum if isinstance(optimum, str) else factor * optimum)
            found.append(("FAILED" if record.get("error") else verdict, record["wall"]))
        return found

    heading(["model", *(cell for spread in arguments.spread for cell in (f"up to {spread:g}", "seconds"))])
    table = []
    with ThreadPoolExecutor(arguments.j) as threads:
        for path, found in zip(optima, threads.map(run, optima), strict=True):
            row(name_of(path), *(cell for verdict, wall in found for cell in (verdict, f"{wall:.1f}")))
            table.append([verdict for verdict, _ in found])

    print()
    for spread, verdicts in zip(arguments.spread, zip(*table, strict=True), strict=True):
        right, wrong, failed = map(verdicts.count, ("right", "WRONG", "FAILED"))
        print(f"factors up to {spread:g}: {right} of {len(verdicts)} proven, {wrong} wrong, {failed} failed")
    return int(any(verdict in ("WRONG", "FAILED") for verdicts in table for verdict in verdicts))


if __name__ == "__main__":
    sys.exit(main())
