"""How accurate each cone of a file must be, and where, for the objective to be within a gap.

The gap is split over the cones by their weights, as `cuts/placement.py` explains. That accuracy is needed
only near the solved points. By the relaxation's duals, a point whose ratios lie d from the relaxation's is
worse than it by about sum w d^2/2. At the optimum that sum is at most G, the first integer point's distance
from the relaxation. So an error of k d^2/2 costs the objective about k G, and the steps between planes may
grow as 2 sqrt(k) d.
"""

from dataclasses import dataclass, replace

import numpy as np

from expcc import tolerances
from expcc.analysis.ratios import central_ratios
from expcc.cones import exponential
from expcc.continuous.solve import ConicSolution
from expcc.cuts.placement import split_budget, with_floor
from expcc.model import Mask, Model, Vector
from expcc.model.verify import objective_size
from expcc.options import Options

_NEAR_SHARE, _FAR_SHARE, _NORM_SHARE = 0.7, 0.2, 0.1  # of the gap: at solved points, away, in own cones
_OWN_CONE_SHARE = 0.1  # of eps: the relative error in the norm of an input SOC that is made linear
_FINEST_EPS = 3e-8  # in z/y; rows that are scaled up by 1e3 still resolve it
_COARSEST_PER_GAP, _COARSEST_EPS = 100.0, 0.1  # in z/y, for a cone that does not move the objective
_SLOWEST_GROWTH, _FASTEST_GROWTH = 0.05, 0.5  # a step, as a share of its distance from a solved point
_UNSEEN_DISTANCE = 0.02  # of the objective: G, where no integer point is known
RATIO_DIGITS, _WEIGHT_BITS = 6, 4  # what is kept of a solver's numbers, so that its noise stays out of files


@dataclass(frozen=True)
class Reference:
    """A solved point that a file is made accurate around, and what errors cost the objective there."""

    point: Vector
    ratios: Vector
    weights: Vector  # the objective's gain per unit of error in each z/y
    norm_weight: float  # and per unit of relative error in all other cones
    objective: float
    own_size: float  # of the objective
    is_feasible: bool  # on the true cones, with whole integers
    bound: float | None  # of the search that found it, if that was cut short

    @staticmethod
    def of(
        model: Model, solution: ConicSolution, is_feasible: bool, bound: float | None = None
    ) -> "Reference":
        point, duals = solution.point, solution.duals
        assert point is not None
        weights, norm_weight = np.zeros(model.exp_count), 0.0
        if duals is not None:
            weights = exponential.dual_weights(model.exp(point), duals[0])
            others = zip(model.cones[1:], duals[1:], strict=True)
            norm_weight = sum(
                float(abs(dual * cones.body(point))[cones.is_head].sum())
                for cones, dual in others
                if len(dual)
            )
        ratios = np.round(central_ratios(model, point, duals), RATIO_DIGITS) + 0.0
        size = objective_size(model, point)
        if bound is not None:  # the optimum lies between, and a first point can be very poor
            size = max(min(size, abs(bound)), max(size, abs(bound)) / 2)
        return Reference(point, ratios, weights, norm_weight, model.value(point), size, is_feasible, bound)

    @property
    def size(self) -> float:
        """What a gap is relative to."""
        return max(self.own_size, tolerances.CANCELLATION * float(self.weights.sum()))

    def without(self, is_exact: Mask) -> "Reference":
        """With no weight on the cones that need no share of the gap."""
        return replace(self, weights=np.where(is_exact, 0.0, self.weights))


@dataclass(frozen=True)
class ErrorBudget:
    """Errors in z/y: `near` for each cone at the references, and `ceiling` anywhere on its range."""

    near: Vector
    ceiling: float
    growth: Vector  # of the steps between planes, away from the references
    references: tuple[Reference, ...]
    norm_error: float  # relative, for the input's second-order cones


def error_budget(options: Options, count: int, references: tuple[Reference, ...] = ()) -> ErrorBudget:
    """The budget of so many cones: --eps for all, unless the options size them by the objective.

    The first reference is the relaxation's, and the last is the nearest to the optimum.
    """
    eps = options.accuracy
    even = ErrorBudget(
        np.full(count, eps), eps, np.full(count, _FASTEST_GROWTH), references, _OWN_CONE_SHARE * eps
    )
    if not (references and options.sizes_by_objective and references[-1].size):
        return even
    relaxed, best = references[0], references[-1]
    gap, ceiling = min(max(options.relative_gap, tolerances.LEAST_GAP), 1.0), eps
    if options.gap is not None and options.eps is None:
        ceiling = min(max(_COARSEST_PER_GAP * gap, tolerances.DEFAULT_EPS), _COARSEST_EPS)
    budget, finest = gap * best.size, min(_FINEST_EPS, ceiling)

    norm_error = _OWN_CONE_SHARE * ceiling
    if norm_weight := max(seen.norm_weight for seen in references):
        norm_error = min(norm_error, max(_NORM_SHARE * budget / norm_weight, finest))
    weights = np.max([seen.weights for seen in references], axis=0)
    if not weights.any():
        return replace(even, norm_error=norm_error)
    weights = with_floor(weights)
    near = np.clip(_rounded_down(split_budget(weights, _NEAR_SHARE * budget, ceiling)), finest, ceiling)

    distance = abs(best.objective - relaxed.objective)
    if not best.is_feasible:
        distance = max(distance, _UNSEEN_DISTANCE * best.size)
    k = _FAR_SHARE * budget / max(distance, _FAR_SHARE * budget) * relaxed.weights / weights
    growth = _rounded_down(np.clip(2 * np.sqrt(k), _SLOWEST_GROWTH, _FASTEST_GROWTH))
    return ErrorBudget(near, ceiling, growth, references, norm_error)


def _rounded_down(values: Vector) -> Vector:
    fraction, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.floor(fraction * 2**_WEIGHT_BITS), exponent - _WEIGHT_BITS))
