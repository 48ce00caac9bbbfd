"""Exact rescaling, so that a solver's absolute tolerances mean the same on every model."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from expcc import tolerances
from expcc.model import Affine, Model, Rows, Vector
from expcc.model.verify import objective_size, typical_cost


@dataclass(frozen=True)
class Scaling:
    """True variables are `columns` times the scaled ones, and true values `objective` times theirs."""

    columns: Vector
    objective: float

    @staticmethod
    def around(model: Model, point: Vector | None) -> "Scaling":
        """Bring extreme values at a point near 1, and keep costs and the objective from being tiny."""
        columns, unit = np.ones(model.width), typical_cost(model)
        if point is not None and model.cost.any():
            size, value = abs(point), objective_size(model, point)
            widest = np.exp(tolerances.RATIO_LIMIT)
            extreme = size > tolerances.FAR_FROM_ONE**2
            # A tiny variable matters if the objective is about as tiny, and made of it.
            tiny = (size < 1 / tolerances.FAR_FROM_ONE) & (
                abs(model.cost) * size > value / tolerances.FAR_FROM_ONE
            )
            columns = np.where(
                (extreme | tiny) & ~model.integer, _power_of_two(np.clip(size, 1 / widest, widest)), 1.0
            )
            unit = min(typical_cost(replace(model, cost=model.cost * columns)), value)
        return Scaling(columns, float(_power_of_two(np.array(unit))))

    def widened(self, width: int) -> "Scaling":
        return replace(self, columns=np.append(self.columns, np.ones(width - len(self.columns))))

    def body(self, body: Affine) -> Affine:
        m = body.matrix
        return Affine(
            sparse.csr_array((m.data * self.columns[m.indices], m.indices.copy(), m.indptr.copy()), m.shape),
            body.constant,
        )

    def apply(self, model: Model) -> Model:
        model = replace(
            model, cost=model.cost * self.columns / self.objective, offset=model.offset / self.objective
        )
        if (self.columns == 1).all():
            return model
        return replace(
            model,
            lower=model.lower / self.columns,
            upper=model.upper / self.columns,
            rows=Rows(self.body(model.rows.body), model.rows.sense),
            exp=self.body(model.exp),
            soc=replace(model.soc, body=self.body(model.soc.body)),
        )


def keep_small_entries(rows: Rows) -> Rows:
    """Scale up each row that has an entry which a solver would drop, as far as its largest allows."""
    matrix, filled = rows.body.matrix, rows.body.lengths > 0
    size, floor = abs(matrix.data), tolerances.SMALLEST_COEFFICIENT * tolerances.DROP_MARGIN
    if not (size < floor).any():
        return rows
    least, most = (extreme.reduceat(size, matrix.indptr[:-1][filled]) for extreme in (np.minimum, np.maximum))
    factor = np.ones(len(rows))
    factor[filled] = np.maximum(1.0, _power_of_two(np.minimum(floor / least, 1 / (floor * most))))
    return Rows(rows.body * factor, rows.sense)


def minimising(model: Model) -> Model:
    return replace(model, cost=model.sign * model.cost, offset=model.sign * model.offset, maximize=False)


def _power_of_two(size: Vector) -> Vector:
    return np.ldexp(1.0, np.frexp(size)[1] - 1)


def centered(triples: Affine, center: Vector) -> Affine:
    """(x, y, z) is in the cone exactly when (x exp(-c), y, z - c y) is: the paper's scaling and shifting."""
    if not center.any():
        return triples
    x, y, z = triples[0::3], triples[1::3], triples[2::3]
    return Affine.interleave(x * np.exp(-center), y, z - y * center)
