"""Give each cone the smallest second-order-cone scheme that is accurate enough on its range."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from expcc import tolerances
from expcc.analysis.ranges import CENTER_FREEDOM
from expcc.compiler.requirements import SIZING_MARGIN, Requirements
from expcc.errors import LimitError
from expcc.model import Indices, Vector
from expcc.options import Options
from expcc.runtime.registry import registered
from expcc.schemes import METHODS, MOST_ROOTS, accuracy, polygon
from expcc.schemes.base import Scheme

TIGHT_EPS = 1e-5  # below this, the solver's tolerance must be tightened too
CENTER_LIMIT = 16.0  # centering puts exp(-c) on x, and exp(-16) = 1e-7 stays clear of what solvers drop
FINEST_SCHEME = 1e-6  # in z/y: solvers hold second-order cones no more tightly, so no budget asks for less
MOST_CONES = 200  # per exponential cone: where the search for a size that is accurate enough ends
_TIGHT_TOLERANCE_SHARE = 1e-2  # of a tight eps, for the solver's tolerance
_LIFTING_SHARE = 0.25  # of eps, spent on making SOC rows linear


@dataclass(frozen=True)
class Group:
    """Cones that share a scheme, and their largest error. `levels` is that of its polygons, if it has any."""

    scheme: Scheme
    cones: Indices
    centers: Vector
    error: float
    levels: int | None


def choose_schemes(needs: Requirements, cones: Indices) -> list[Group]:
    """The schemes of these cones: that of -N, or else the smallest that keep to the error budget."""
    options, budget = needs.options, needs.budget
    if not len(cones):
        return []
    centers, freedom = _centers(needs)
    # A scheme is equally accurate on its whole range. Few distinct accuracies keep the groups few.
    near = np.maximum(budget.near, min(FINEST_SCHEME, budget.ceiling))[cones]
    accuracies = budget.ceiling / np.exp2(np.ceil(np.log2(budget.ceiling / near)))
    if options.N is not None:
        return [_group(needs, named_scheme(options, options.N), cones, centers[cones], float(accuracies[0]))]
    return [
        group
        for eps in np.unique(accuracies).tolist()
        for group in _smallest(needs, eps, cones[accuracies == eps], centers, freedom)
    ]


def _centers(needs: Requirements) -> tuple[Vector, Vector]:
    """Each cone's center, and how far that may move so that a smaller scheme covers the range."""
    options, ranges, centers = needs.options, needs.ranges, needs.centers.copy()
    freedom = np.zeros(len(centers))
    if options.method == "auto" and options.center is None:
        # Away from its center, a scheme magnifies the solver's tolerance.
        widest = CENTER_FREEDOM if needs.budget.references and not options.range else np.inf
        freedom = np.where(ranges.proven | bool(options.range), widest, ranges.center_freedom)
    if options.center in (None, "relaxation", "best-scale"):
        centers = np.where(needs.is_x_constant, centers, np.clip(centers, -CENTER_LIMIT, CENTER_LIMIT))
    if options.center is None and METHODS[options.method].centered:  # a scheme touches only at its center
        pins = needs.pins[needs.pins.is_first & (abs(needs.pins.point) <= CENTER_LIMIT)]
        centers[pins.cone], freedom[pins.cone] = pins.point, 0.0
    return centers, freedom


def _group(needs: Requirements, scheme: Scheme, cones: Indices, centers: Vector, eps: float) -> Group:
    options, ranges = needs.options, needs.ranges
    span = float((ranges.low[cones] - centers).min()), float((ranges.high[cones] - centers).max())
    error, levels = accuracy.error(scheme, *span), None
    if options.target == "linear":
        leak = accuracy.leak(scheme, *span)
        levels = polygon.levels_for(_LIFTING_SHARE * eps / leak)
        error += accuracy.leaked_error(leak, polygon.polygon_error(levels))
    if options.N is None and error > max(eps, options.accuracy):
        raise LimitError(
            f"--method {options.method} cannot be made linear within --eps {options.accuracy:g} on this "
            "range; use --method tangent, or a narrower --range"
        )
    return Group(scheme, cones, centers, error, levels)


def _smallest(
    needs: Requirements, eps: float, left: Indices, centers: Vector, freedom: Vector
) -> list[Group]:
    """Give each of the cones `left` the first scheme that is within eps on its whole range."""
    options, ranges, chosen = needs.options, needs.ranges, []
    tolerance = assumed_tolerance(options.accuracy) * min(1.0, eps / options.accuracy)
    own = eps * (1 - _LIFTING_SHARE * (options.target == "linear"))
    limit = np.maximum(CENTER_LIMIT, abs(centers))
    least, most = np.maximum(centers - freedom, -limit), np.minimum(centers + freedom, limit)
    # Where the method has the choice, a cone that can switch off must be exact there.
    needs_face = np.full(len(centers), options.method == "auto") & needs.touches_face
    for scheme, budget in _candidates(options, own, tolerance):
        below, above = accuracy.reach(scheme, budget * (1 - SIZING_MARGIN))
        first = np.maximum(ranges.high[left] - above, least[left])
        last = np.minimum(ranges.low[left] - below, most[left])
        fits = (first <= last) & (scheme.exact_on_face | ~needs_face[left])
        if fits.any():
            chosen.append((scheme, left[fits], np.clip(centers[left[fits]], first[fits], last[fits])))
        if not len(left := left[~fits]):
            return [_group(needs, *choice, eps) for choice in chosen]
    low, high = ranges.low[left[0]], ranges.high[left[0]]
    raise LimitError(
        f"--method {options.method} cannot meet --eps {eps:g} for z/y in {low:.4g}:{high:.4g} "
        f"with N up to {largest_size(options, MOST_CONES)}; ask for less with --eps or --range"
        + ("" if options.method == "auto" else ", give -N, or use --method auto")
    )


def largest_size(options: Options, limit: float) -> int:
    """The largest N, up to a limit, that the method and --max-n allow."""
    return int(min(METHODS[options.method].parameters.get("N", (0, limit))[1], limit, options.max_n))


def named_scheme(options: Options, N: int, s: int | None = None) -> Scheme:
    """The scheme of the options' method, at this size."""
    method = METHODS[options.method]
    assert method.scheme
    s = (options.s or int("s" in method.parameters)) if s is None else s
    given = {"N": N, "s": s, "a": options.a or 1.0, "rule": options.chosen_side}
    kind = registered("expcc.schemes", method.scheme)
    return kind(**{parameter.name: given[parameter.name] for parameter in fields(kind)})


def _candidates(options: Options, eps: float, tolerance: float) -> Iterator[tuple[Scheme, float]]:
    """A method's schemes from the smallest up, each with what is left of eps for its own error.

    Where the split into N and s is ours to choose, the solver's tolerance counts against eps.
    """
    if options.method != "auto" and (options.method != "log-root" or options.s):
        for N in range(
            int(METHODS[options.method].parameters["N"][0]), largest_size(options, MOST_CONES) + 1
        ):
            yield named_scheme(options, N), eps
        return
    for cones in range(1, MOST_CONES + 1):
        for s in range(int(options.method == "log-root"), min(cones, MOST_ROOTS)):
            if (budget := eps - 2**s * tolerance) > 0:
                yield named_scheme(options, cones - s, s), budget


def assumed_tolerance(eps: float) -> float:
    """The solver's default tolerance, unless eps leaves no room for it."""
    if eps >= TIGHT_EPS:
        return tolerances.SOLVER_TOLERANCE
    return max(eps * _TIGHT_TOLERANCE_SHARE, tolerances.TIGHTEST_SOLVER_TOLERANCE)
