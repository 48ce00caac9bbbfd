"""The changes of units that leave a model the same, applied at random to its CBF form."""

from dataclasses import replace

import numpy as np

from expcc.model import Affine, Model, Rows, SecondOrder

CHANGES = ("columns", "rows", "cones", "objective", "exp", "rotated", "plain", "power")


def rescaled(
    model: Model, spread: float, seed: int, changes: tuple[str, ...] = CHANGES
) -> tuple[Model, float, np.ndarray]:
    """Each factor is drawn from 1/spread to spread. Also returns the objective's, and each variable's.

    The optimum, and each value of a point, is multiplied by its factor. Write the model and read it again
    to have it as a user would: only a reader recovers the rotated cones that `plain` hides.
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
    )
    return changed, objective, columns
