"""Clarabel on a model's cones as they are, with none of the project's analysis."""

import math

import clarabel
import numpy as np
from scipy import sparse


class Conic:
    """The model with some of its variables held."""

    def __init__(self, model, is_held, with_bounds=True):
        self.model, self.is_held, self.cones, parts = model, is_held, [], []
        zero, nonnegative = clarabel.ZeroConeT, clarabel.NonnegativeConeT
        for sense, kind in ((0, zero), (1, nonnegative), (-1, nonnegative)):
            parts.append(model.rows.body[model.rows.sense == sense] * float(sense or 1))
            self.cones.append(kind(len(parts[-1])))
        parts.append(model.exp[np.arange(len(model.exp)).reshape(-1, 3)[:, ::-1].ravel()])
        self.cones += [clarabel.ExponentialConeT()] * model.exp_count
        for start, size, rotated in zip(model.soc.starts, model.soc.sizes, model.soc.rotated, strict=True):
            turn = np.eye(size)
            if rotated:
                turn[:2, :2] = np.array([[1, 1], [1, -1]]) / math.sqrt(2)
            parts.append(model.soc.body[start : start + size].combined(sparse.csr_array(turn)))
            self.cones.append(clarabel.SecondOrderConeT(size))
        for start, size in zip(model.power.starts, model.power.sizes, strict=True):
            weights = model.power.weights[start : start + size - 1]
            parts.append(model.power.body[start : start + size])
            self.cones.append(clarabel.GenPowerConeT([*weights[:-1], 1 - sum(weights[:-1])], 1))
        ends = np.append(-model.lower, model.upper)
        is_bound, unit = np.isfinite(ends) & with_bounds, sparse.eye_array(model.width)
        self.cones.append(nonnegative(is_bound.sum()))
        bounds = sparse.vstack([unit, -unit], format="csr")[is_bound]
        self.matrix = sparse.vstack([*(part.wide(model.width) for part in parts), bounds], format="csc")
        self.constant = np.concatenate([*(part.constant for part in parts), ends[is_bound]])

    def best(self, held):
        """The optimum and its point. Without one: an infinite value, or None if Clarabel cannot tell."""
        model, is_free = self.model, ~self.is_held
        settings, count = clarabel.DefaultSettings(), is_free.sum() + 1  # one more, so that there is one
        settings.verbose = False
        body = sparse.hstack([-self.matrix[:, is_free], sparse.csc_array((len(self.constant), 1))])
        found = clarabel.DefaultSolver(
            sparse.csc_matrix((count, count)),
            np.append(model.sign * model.cost[is_free], 0.0),
            sparse.csc_matrix(body),
            self.constant + self.matrix[:, self.is_held] @ held,
            self.cones,
            settings,
        ).solve()
        if str(found.status) != "Solved":
            way = {"PrimalInfeasible": 1, "DualInfeasible": -1}.get(str(found.status))
            return way and way * model.sign * math.inf, None
        point = np.zeros(model.width)
        point[self.is_held], point[is_free] = held, found.x[:-1]
        return model.value(point), point
