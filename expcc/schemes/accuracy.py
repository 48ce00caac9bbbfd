"""A scheme's true error, from its own function: how large on a range, and how far within a budget.

The error of a point on a scheme's boundary is |z/y - log(x/y)|. It counts when either ratio is in range.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from expcc.model import Vector
from expcc.schemes.base import ERROR_ROUNDING, Scheme

_FARTHEST = 600.0  # exp stays finite
_SAMPLES, _ZOOMS = 257, 5  # each zoom narrows a bracket 256 times: to 1e-12 of its width in all
_LEAK_SAFETY, _LEAK_LINEAR_UP_TO = 2.0, 0.05  # the factor covers the higher orders up to this error in z/y
_SLOPE_STEP = 1e-3  # in log(x/y), for a difference quotient


def error(scheme: Scheme, low: float, high: float) -> float:
    """The largest error on a range; infinite where the rows put no limit on it."""
    if not (ends := _span(scheme, low, high)):
        return np.inf
    worst = 0.0
    for _ in range(_ZOOMS):  # the worst point is an end, unless -a makes the error swing
        w = np.linspace(*ends, _SAMPLES)
        errors = abs(scheme.log(w) - w)
        at = int(errors.argmax())
        worst, ends = max(worst, float(errors[at])), (w[max(at - 1, 0)], w[min(at + 1, _SAMPLES - 1)])
    return worst + ERROR_ROUNDING * max(1.0, abs(low), abs(high))


def leak(scheme: Scheme, low: float, high: float) -> float:
    """A bound on the further error per unit of relative error in the scheme's cones."""
    if not (ends := _span(scheme, low, high)):
        return np.inf
    w = np.linspace(*ends, _SAMPLES)
    with np.errstate(over="ignore", invalid="ignore"):
        slope = (scheme.log(w + _SLOPE_STEP) - scheme.log(w)) / _SLOPE_STEP
        moved = _LEAK_SAFETY * np.maximum(slope, 1.0) * scheme.leak(w)
    return float(np.where(np.isnan(moved), np.inf, moved).max())


def leaked_error(leak: float, cone_error: float) -> float:
    """The error in z/y from this error in the cones; infinite where it is too large for a first order."""
    return leak * cone_error if leak * cone_error <= _LEAK_LINEAR_UP_TO else np.inf


@lru_cache(maxsize=4096)
def reach(scheme: Scheme, budget: float) -> tuple[float, float]:
    """The widest range around 0 on which the error stays within the budget."""

    def toward(sign: float) -> float:
        end, _ = _first(lambda w: ~(abs(scheme.log(sign * w) - sign * w) <= budget), 0.0, _FARTHEST)
        return sign * min(end, abs(float(scheme.log(np.array([sign * end]))[0])))

    return toward(-1.0), toward(1.0)


@lru_cache(maxsize=4096)
def _span(scheme: Scheme, low: float, high: float) -> tuple[float, float] | None:
    """The values of log(x/y) at which it, or the boundary's z/y, is in the range."""
    left, _ = _first(lambda w: scheme.log(w) >= low, -_FARTHEST, _FARTHEST)
    _, right = _first(lambda w: scheme.log(w) >= high, -_FARTHEST, _FARTHEST)
    return None if max(-left, right) >= _FARTHEST else (min(low, left), max(high, right))


def _first(holds: Callable[[Vector], np.ndarray], start: float, stop: float) -> tuple[float, float]:
    """Bracket the first point at which a condition holds, or give `stop` if there is none."""
    for _ in range(_ZOOMS):
        w = np.linspace(start, stop, _SAMPLES)
        with np.errstate(over="ignore", invalid="ignore"):
            found = holds(w)
        at = int(found.argmax()) if found.any() else _SAMPLES
        start, stop = float(w[max(at - 1, 0)]), float(w[min(at, _SAMPLES - 1)])
    return start, stop
