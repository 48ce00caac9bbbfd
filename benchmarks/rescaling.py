"""Solve every public model with a published result in other units, on open solvers.

Each continuous variable, row and cone, and the objective, gets its own random factor, and each cone a random
symmetry. With --shift, each continuous variable also gets a random origin, and the default file is solved
too, by SCIP at its default tolerances. Exits with 1 if any status, value, bound or file is wrong.
"""

import argparse
import math
import sys
import tempfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import expcc
from expcc.formats.solution import read_point
from expcc.model import Affine, Model, Rows, SecondOrder
from expcc.model.conic import with_rotated_recovered

CHANGES = ("columns", "rows", "cones", "objective", "exp", "rotated", "plain", "power", "psd")
ZERO = 1e-6  # a solution's value up to this, in the published units, is taken for 0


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


def shifted(model: Model, sizes: np.ndarray, farthest: float, seed: int) -> Model:
    """With each continuous variable counted from an origin of its own, which leaves the optimum as it is.

    An origin has either sign, and is from a hundredth of `farthest` to `farthest` times the variable's size.
    """
    random = np.random.default_rng(seed)
    multiples = farthest * 0.01 ** random.random(model.width) * random.choice([-1, 1], model.width)
    origins = np.where(model.integer, 0.0, multiples * sizes)
    return model.with_bodies(
        lambda body: body - body.wide(model.width) @ origins,
        offset=model.offset - math.fsum(model.cost * origins),
        lower=model.lower + origins,
        upper=model.upper + origins,
    )


def sizes_at(model: Model, point: np.ndarray | None) -> np.ndarray:
    """Each variable's absolute value at the point.

    One that is 0 there gets 1, or less if a smaller move changes a row, a cone's entry or the objective by
    the sum of its terms. So the rounding of the shifted data is small beside each of those sums.
    """
    point = np.ones(model.width) if point is None else point
    whole = Affine.stack(*model.bodies, Affine.row(model.cost, model.offset))
    entries = abs(whole.wide(model.width)).tocoo()
    terms = (entries @ abs(point) + abs(whole.constant))[entries.row]
    counts = (terms > ZERO) & (entries.data > 0)
    moves = np.full(model.width, np.inf)
    np.minimum.at(moves, entries.col[counts], terms[counts] / entries.data[counts])
    return np.where(abs(point) > ZERO, abs(point), np.minimum(moves, 1.0))


def judge_file(record: dict[str, Any], optimum: float | str, tolerance: float) -> str:
    """The verdict on a file's optimum, as `common.solve_file` gives it."""
    if record["status"] == "failed":
        return "FAILED"
    if record["status"] not in ("optimal", "infeasible", "unbounded"):
        return "open"
    if isinstance(optimum, str) or record["status"] != "optimal":
        return "right" if record["status"] == optimum else "WRONG"
    return "right" if abs(record["objective"] - optimum) <= tolerance * abs(optimum) else "WRONG"


def main() -> int:
    # These are found only when this runs as a script; the tests import the functions above.
    from common import GAP, PUBLISHED_TOLERANCE, heading, name_of, published, row, solve, solve_file
    from corpus import judge

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only the models whose names start so")
    parser.add_argument("--spread", type=float, nargs="+", default=[1e6, 1e9], help="the largest factors")
    parser.add_argument(
        "--shift", type=float, help="the farthest origin, in its variable's sizes, as 1e7; 0 only adds files"
    )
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

    kinds = ("solve",) if arguments.shift is None else ("solve", "file")
    columns = [f"{kind}s, factors up to {spread:g}" for spread in arguments.spread for kind in kinds]

    def run(path: Path) -> list[tuple[str, float]]:
        model, seed, found = expcc.read(path), zlib.crc32(path.name.encode(), arguments.seed), []
        limit = arguments.time_limit
        with tempfile.TemporaryDirectory() as folder:
            file, solution = Path(folder) / "model.cbf", Path(folder) / "model.sol"
            if arguments.shift:
                solve(path, limit, f"--solution {solution}", open_only=True)
                point = read_point(str(solution), model).values if solution.exists() else None
                model = shifted(model, sizes_at(model, point), arguments.shift, seed)
            for spread in arguments.spread:
                changed, factor, _ = rewritten(model, spread, seed)
                optimum = optima[path] if isinstance(optima[path], str) else factor * optima[path]
                expcc.write(changed, file)
                record = solve(file, limit, arguments.options, open_only=True)
                found.append(("FAILED" if record.get("error") else judge(record, optimum), record["wall"]))
                if "file" in kinds:
                    record = solve_file(file, limit)
                    found.append((judge_file(record, optimum, GAP + PUBLISHED_TOLERANCE), record["wall"]))
        return found

    heading(["model", *(cell for column in columns for cell in (column, "seconds"))])
    table = []
    with ThreadPoolExecutor(arguments.j) as threads:
        for path, found in zip(optima, threads.map(run, optima), strict=True):
            row(name_of(path), *(cell for verdict, wall in found for cell in (verdict, f"{wall:.1f}")))
            table.append([verdict for verdict, _ in found])

    print()
    for column, verdicts in zip(columns, zip(*table, strict=True), strict=True):
        right, wrong, failed = map(verdicts.count, ("right", "WRONG", "FAILED"))
        print(f"{column}: {right} of {len(verdicts)} right, {wrong} wrong, {failed} failed")
    return int(any(verdict in ("WRONG", "FAILED") for verdicts in table for verdict in verdicts))


if __name__ == "__main__":
    sys.exit(main())
