"""Solve every public model with a published result in other units, on open solvers.

Each continuous variable, row and cone, and the objective, gets its own random factor, and each cone a random
symmetry. Exits with 1 if any status, value or bound is wrong.
"""

import argparse
import sys
import tempfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

import expcc
from expcc.model import Affine, Model, Rows, SecondOrder
from expcc.model.conic import with_rotated_recovered

CHANGES = ("columns", "rows", "cones", "objective", "exp", "rotated", "plain", "power", "psd")


def rewritten(
    model: Model, spread: float, seed: int, changes: tuple[str, ...] = CHANGES
) -> tuple[Model, float, np.ndarray]:
    """Each factor is drawn from 1/spread to spread. Also returns the objective's, and each variable's.

    The optimum, and each value of a point, is multiplied by its factor.
    """
    random = np.random.default_rng(seed)

    def factors(change: str, count: int) -> np.ndarray:
        return spread ** random.uniform(-1, 1, count) if change in changes else np.ones(count)

    columns = np.where(model.integer, 1.0, factors("columns", model.width))

    def converted(body: Affine) -> Affine:
        matrix = body.wide(model.width).copy()
        matrix.data /= columns[matrix.indices]
        return Affine(matrix, body.constant)

    x, y, z = (model.exp[i::3] for i in range(3))
    k = factors("exp", model.exp_count)
    exp = Affine.interleave(x * k, y, z + y * np.log(k)) if model.exp_count else model.exp

    soc, power = model.soc, model.power
    a, balance = soc.starts[soc.rotated], np.ones(len(soc.body))
    balance[a] = factors("rotated", len(a))
    balance[a + 1] = 1 / balance[a]
    body, rotated = soc.body * balance, soc.rotated
    if "plain" in changes and len(a):
        body, rotated = body.combined(soc.rotation() * np.sqrt(2)), np.zeros(len(soc), dtype=bool)

    heads = np.where(power.is_head, factors("power", len(power.body)), 1.0)
    means = power.body * power.entry_scales(heads)

    psd = model.psd
    matrices = psd.body * psd.entry_scales(factors("psd", len(psd.body)))

    objective = float(factors("objective", 1)[0])
    changed = replace(
        model,
        cost=model.cost * objective / columns,
        offset=model.offset * objective,
        lower=model.lower * columns,
        upper=model.upper * columns,
        rows=Rows(converted(model.rows.body) * factors("rows", len(model.rows)), model.rows.sense),
        exp=converted(exp) * np.repeat(factors("cones", model.exp_count), 3),
        soc=SecondOrder(converted(body) * factors("cones", len(soc))[soc.owner], soc.sizes, rotated),
        power=replace(power, body=converted(means) * factors("cones", len(power))[power.owner]),
        psd=replace(psd, body=converted(matrices) * factors("cones", len(psd))[psd.owner]),
    )
    return changed, objective, columns


def rescaled(
    model: Model, spread: float, seed: int, changes: tuple[str, ...] = CHANGES
) -> tuple[Model, float, np.ndarray]:
    """The same, as a reader would give it: with the rotated cones found again in their plain spelling."""
    changed, objective, columns = rewritten(model, spread, seed, changes)
    return replace(changed, soc=with_rotated_recovered(changed.soc)[0]), objective, columns


def main() -> int:
    # These are found only when this runs as a script; the tests import the functions above.
    from common import heading, name_of, published, row, solve
    from corpus import judge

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
            changed, factor, _ = rewritten(model, spread, zlib.crc32(path.name.encode(), arguments.seed))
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
