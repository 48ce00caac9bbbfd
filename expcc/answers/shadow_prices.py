"""The duals of an algebraic model: the rate at which its objective moves with each constraint's limit.

They come from the multipliers of its cones, and are then checked on the expressions as written.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import spsolve

from expcc import tolerances
from expcc.algebra import cones
from expcc.algebra.problem_to_model import conic_model
from expcc.algebra.verification import Original
from expcc.analysis.bounds import propagate
from expcc.analysis.units import variable_sizes
from expcc.continuous.multipliers import Multipliers, multipliers
from expcc.cuts.proven_curves import Knots
from expcc.errors import ExpccError
from expcc.model import Model, Vector
from expcc.model.verify import objective_size
from expcc.runtime.clock import Clock

_STEP = 1e-6  # of a variable's size, for a difference quotient
_LEAST_SIZE = 1e-2  # of its natural size, for a variable near 0
_GIVE = 1e-2  # of a linear row's terms
_IMBALANCE = 2e-3  # of the terms of the Lagrangian's change: a fall by more refutes the duals
_FIRST_EPS, _LAST_EPS, _MOST_ROUNDS = 1e-3, 1e-11, 12  # for the tangents of curves
_RANDOM_STEPS, _SINGLE_STEPS = 3, 40  # in all variables at once; and in one each


def shadow_prices(model: Model, values: Vector, gap: float, clock: Clock) -> Vector | None:
    assert isinstance(model.expressions, Original)
    problem = model.expressions.problem
    if not problem.objective or (problem.integer | (problem.lower == problem.upper)).all():
        return np.zeros(problem.objective)
    for version in _versions(model, values):
        if found := _with_curves(version.minimising(), version.completed(values), gap, clock):
            with np.errstate(all="ignore"):
                duals = _Optimum(version, found).duals()
            if duals is not None:
                return duals
    return None


def _versions(model: Model, values: Vector) -> Iterator[Model]:
    """The model, after one that is shaped again from linear rows with some give.

    Shaping derives bounds and big Ms from those rows. Where they bind too, they take a part of a row's dual.
    """
    original = model.expressions
    assert isinstance(original, Original)
    if original.is_shaped and not original.origin[: model.original].any():
        problem, rows = original.problem, original.problem.graph.sums[: original.problem.objective]
        lower, upper = np.where(problem.integer, values, [problem.lower, problem.upper])
        give = _GIVE * rows.terms(np.append(values, np.zeros(len(problem.graph.code))))
        with suppress(ExpccError):
            yield conic_model(
                replace(problem, lower=lower, upper=upper, give=give), tolerances.DEFAULT_MAX_SIZE
            )
    yield model


def _with_curves(model: Model, point: Vector, gap: float, clock: Clock) -> Multipliers | None:
    """With tangents for any curves, closer and closer around the optimum."""
    if not (model.inexact and model.inexact.curves):
        return multipliers(model, point, gap, clock)
    knots = [Knots.spread(each, _FIRST_EPS, False, 0.0) for each in model.inexact.curves]
    for _ in range(_MOST_ROUNDS):
        outer = model.with_rows(*(each.tangents() for each in knots))
        if not (found := multipliers(outer, point, 1.0, clock)):  # its value is judged only at the end
            return None
        count, knots = sum(map(len, knots)), [each.around(found.point, _LAST_EPS) for each in knots]
        if sum(map(len, knots)) == count:
            break
    allowed = max(gap, _FIRST_EPS) * objective_size(model, point)
    return found if found and abs(model.value(found.point) - model.value(point)) <= allowed else None


class _Optimum:
    """An optimum, and the changes of its constraints and its objective over some small steps."""

    def __init__(self, model: Model, found: Multipliers) -> None:
        assert isinstance(model.expressions, Original)
        self.model, self.found, self.original = model, found, model.expressions
        problem, random = self.original.problem, np.random.default_rng(0)
        self.values = values = self.original.complete(found.point[: model.original])[: model.original]
        natural = variable_sizes(model, propagate(model))[: len(values)]
        sizes = _STEP * np.maximum(_LEAST_SIZE * natural, abs(values)) * ~problem.integer
        singles = random.permutation(np.flatnonzero(sizes))[:_SINGLE_STEPS, None] == np.arange(len(values))
        steps = sizes * np.vstack([random.uniform(-1, 1, (_RANDOM_STEPS, len(values))), singles])
        lower, upper = model.lower[: len(values)], model.upper[: len(values)]
        self.moved = np.clip(values + np.vstack([steps, -steps]), lower, upper)

    def duals(self) -> Vector | None:
        duals = self._of_stated_rows() * self.model.sign * self._objective_slope()
        if len(self.original.defined):
            duals = self._with_definitions(duals)
        return duals + 0.0 if np.isfinite(duals).all() and self._is_stationary(duals) else None

    def _of_stated_rows(self) -> Vector:
        """The rows and cones that state g(x) <= b may be in another form, as x <= log b is for exp(x) <= b.

        Weighted by their multipliers they are 0 on the same surface as g - b, so that near it the two are in
        proportion. That ratio is the dual, and any small step shows it.
        """
        model, original, helpers = self.model, self.original, self.original.helpers
        count, sources = original.problem.objective, model.rows.sources
        row_duals = self.found.rows[: len(model.rows)]
        assert sources is not None
        is_direct = np.arange(len(sources)) < len(sources) - helpers.sizes[helpers.kinds <= cones.ZEROS].sum()
        is_soc = (helpers.kinds == cones.SOC) | (helpers.kinds == cones.ROTATED)
        owners = 1 + np.append(np.where(is_direct, -1, sources), helpers.sources[is_soc][model.soc.owner])

        def levels(values: Vector) -> Vector:
            point = original.complete(values)
            terms = np.append(row_duals * model.rows.body(point), self.found.cones[1] * model.soc.body(point))
            return np.array(
                [np.bincount(owners, terms, count + 1)[1:], original.levels(point[: len(values)])[:-1]]
            )

        steps = self.moved.reshape(2, -1, len(self.values))[:, :_RANDOM_STEPS].reshape(-1, len(self.values))
        changes = np.array([levels(each) for each in steps]) - levels(self.values)
        changes = np.where(np.isfinite(changes).all(axis=1, keepdims=True), changes, 0.0)
        stated, written = changes[abs(changes[:, 1]).argmax(axis=0), :, np.arange(count)].T
        direct, can_move = np.bincount(sources[is_direct], row_duals[is_direct], count), written != 0
        duals = np.where(can_move, direct + stated / written, 0.0)
        duals[original.definitions.rows] = direct[original.definitions.rows]
        return duals

    def _objective_slope(self) -> float:
        """Of the user's objective in the model's."""
        model, point = self.model, self.found.point
        if not (model.inexact and model.inexact.layers):
            return 1.0
        value, step = model.value(point), _STEP * (float(abs(model.cost) @ abs(point)) or 1.0)
        return (model.inexact.objective(value + step) - model.inexact.objective(value - step)) / (2 * step)

    def _with_definitions(self, duals: Vector) -> Vector:
        """An equation that defines z is substituted, so its dual follows from stationarity in z.

        What its row has so far is the multiplier of z's bounds.
        """
        original, weights = self.original, np.append(-duals, 1.0)
        rows, slopes = original.definitions.rows, original.gradients(np.arange(len(weights)), self.values)
        weights[rows], slopes = 0.0, slopes[:, original.defined]
        duals[rows] = spsolve(slopes[rows].T.tocsc(), weights @ slopes - duals[rows])
        return duals

    def _is_stationary(self, duals: Vector) -> bool:
        """Whether no step lowers the Lagrangian. Unlike a test of gradients, that holds at a kink too."""
        original, weights = self.original, self.model.sign * np.append(-duals, 1.0)
        levels = original.levels(self.values)
        terms = np.nan_to_num(weights * (np.array([original.levels(each) for each in self.moved]) - levels))
        unit = abs(terms).sum(axis=1).max(initial=0.0) + _STEP * abs(levels[-1])
        return bool((terms.sum(axis=1) >= -_IMBALANCE * (abs(terms).sum(axis=1) + _LEAST_SIZE * unit)).all())
