"""Choose each cone's scheme, or its planes, from the options and its range."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields

import numpy as np

from expcc import tolerances
from expcc.analysis.ranges import Ranges, Reach
from expcc.cones import exponential
from expcc.errors import LimitError
from expcc.model import Indices, Mask, Vector
from expcc.options import Options
from expcc.runtime.registry import registered
from expcc.schemes import METHODS, MOST_ROOTS, accuracy, polygon, tangent
from expcc.schemes.base import Scheme

TIGHT_EPS = 1e-5  # below this, the solver's tolerance must be tightened too
CENTER_LIMIT = 16.0  # centering puts exp(-c) on x, and exp(-16) = 1e-7 stays clear of what solvers drop
_SMALLEST_EPS = 1e-8
_TIGHT_TOLERANCE_SHARE = 1e-2  # of a tight eps, for the solver's tolerance
_LIFTING_SHARE = 0.25  # of eps, spent on making SOC rows linear
_SIZING_MARGIN = 1e-5  # of eps, kept back so that a stated error never passes it by rounding
_TAIL = 8.0  # in z/y: how far thinned tangents reach past an unproven end
MOST_CONES = 200  # per exponential cone, when sizing from an accuracy

Choice = tuple[Scheme, Indices, Vector]  # a scheme, its cones, and their centers


@dataclass(frozen=True)
class Group:
    """Cones that share a scheme. `levels` is that of its polygons, if it is to be made linear."""

    scheme: Scheme
    cones: Indices
    centers: Vector
    levels: int | None


@dataclass(frozen=True)
class Plan:
    """How every exponential cone is replaced, and the error of each on its range."""

    errors: Vector
    groups: list[Group] = field(default_factory=list)
    plane_cones: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    planes: Vector = field(default_factory=lambda: np.zeros((0, 3)))

    @property
    def roots(self) -> int:
        return max((group.scheme.roots for group in self.groups), default=0)

    def summary(self) -> tuple[dict[str, float], ...]:
        if len(self.planes):
            return ({"planes": len(self.planes), "cones": len(self.errors)},)
        return tuple(group.scheme.parameters | {"cones": len(group.cones)} for group in self.groups)

    def cost(self) -> tuple[int, int, int]:
        """The second-order cones, rows and nonzeros that the schemes add."""
        cones, rows, nonzeros = 0, len(self.planes), self.planes.size
        for group in self.groups:
            block, count = group.scheme.block(), len(group.cones)
            made = count * len(block.cone_entries) // 3
            rows, nonzeros = rows + count * len(block.rows), nonzeros + count * block.nonzeros
            if group.levels is None:
                cones += made
            else:
                lifted = polygon.polygon(group.levels, inner=False)
                rows, nonzeros = rows + made * len(lifted.rows), nonzeros + made * lifted.nonzeros
        return cones, rows, nonzeros


def make_plan(options: Options, reach: Reach, ranges: Ranges, centers: Vector) -> Plan:
    if options.N is None and options.accuracy < _SMALLEST_EPS:
        raise LimitError(
            f"--eps {options.accuracy:g} cannot be met: no solver holds rows more tightly than "
            f"{tolerances.TIGHTEST_SOLVER_TOLERANCE:g}, so the least is {_SMALLEST_EPS:g}"
        )
    if (
        max(-ranges.low.min(initial=0), ranges.high.max(initial=0)) > tolerances.RATIO_LIMIT
        and options.uses_tangents
    ):
        limit = tolerances.RATIO_LIMIT
        raise LimitError(
            f"tangents beyond z/y = {-limit:g}:{limit:g} need coefficients that no solver accepts; "
            "narrow --range"
        )
    if not len(centers):
        return Plan(np.zeros(0))
    plan = (
        _planes(options, ranges, centers)
        if options.uses_tangents
        else _schemes(options, reach, ranges, centers)
    )
    check_size(plan.cost()[2], options)
    return plan


def check_size(nonzeros: float, options: Options) -> None:
    if nonzeros > options.max_size:
        raise LimitError(
            f"the approximation would add {nonzeros:,.0f} nonzeros, past the limit of {options.max_size:,}; "
            "ask for less with --eps, -N or --range, or raise --max-size"
        )


def _schemes(options: Options, reach: Reach, ranges: Ranges, centers: Vector) -> Plan:
    chosen: list[Choice]
    if options.N is not None:
        check_size(options.N * len(centers), options)
        chosen = [(named_scheme(options, options.N), np.arange(len(centers)), centers)]
    else:
        chosen = _smallest(options, reach.touches_face, ranges, centers)
    errors, groups = np.zeros(len(centers)), []
    for scheme, cones, center in chosen:
        span = float((ranges.low[cones] - center).min()), float((ranges.high[cones] - center).max())
        errors[cones], levels = accuracy.error(scheme, *span), None
        if options.target == "linear":
            leak = accuracy.leak(scheme, *span)
            levels = polygon.levels_for(_LIFTING_SHARE * options.accuracy / leak)
            errors[cones] += accuracy.leaked_error(leak, polygon.polygon_error(levels))
        if options.N is None and errors[cones[0]] > options.accuracy:
            raise LimitError(
                f"--method {options.method} cannot be made linear within --eps {options.accuracy:g} on this "
                "range; use --method tangent, or a narrower --range"
            )
        groups.append(Group(scheme, cones, center, levels))
    return Plan(errors, groups)


def _smallest(options: Options, touches_face: Mask, ranges: Ranges, centers: Vector) -> list[Choice]:
    """Give each cone the first scheme that reaches over its range."""
    eps = options.accuracy * (1 - _LIFTING_SHARE * (options.target == "linear"))
    freedom = np.zeros(len(centers))
    if options.method == "auto" and options.center is None:
        freedom = np.where(ranges.proven | bool(options.range), np.inf, ranges.center_freedom)
    limit = np.maximum(CENTER_LIMIT, abs(centers))
    least, most = np.maximum(centers - freedom, -limit), np.minimum(centers + freedom, limit)
    # Where the method has the choice, a cone that can switch off must be exact there.
    needs_face = touches_face & (options.method == "auto")
    left = np.arange(len(centers))
    chosen: list[Choice] = []
    for scheme, budget in candidates(options, eps):
        below, above = accuracy.reach(scheme, budget * (1 - _SIZING_MARGIN))
        first = np.maximum(ranges.high[left] - above, least[left])
        last = np.minimum(ranges.low[left] - below, most[left])
        fits = (first <= last) & (scheme.exact_on_face | ~needs_face[left])
        if fits.any():
            chosen.append((scheme, left[fits], np.clip(centers[left[fits]], first[fits], last[fits])))
        if not len(left := left[~fits]):
            return chosen
    low, high = ranges.low[left[0]], ranges.high[left[0]]
    largest = min(METHODS[options.method].parameters.get("N", (0, MOST_CONES))[1], MOST_CONES, options.max_n)
    raise LimitError(
        f"--method {options.method} cannot meet --eps {options.accuracy:g} for z/y in {low:.4g}:{high:.4g} "
        f"with N up to {largest}; ask for less with --eps or --range"
        + ("" if options.method == "auto" else ", give -N, or use --method auto")
    )


def _planes(options: Options, ranges: Ranges, centers: Vector) -> Plan:
    side, low, high = options.chosen_side, ranges.low, ranges.high
    chords = side == "inner"
    # Lowering tangents by half of their error halves it, so `nearest` needs fewer.
    eps = options.accuracy * (1 + (side == "nearest")) * (1 - _SIZING_MARGIN)
    if options.N is None:
        step, margin = tangent.step_for(eps), np.where((high > low) & (not chords), eps, 0.0)
        cells = np.maximum(1, np.ceil((high - low + margin) / step)).astype(int)
        check_size(3.0 * cells.sum(), options)
        grid = tangent.even_grid(low - margin, high, cells, chords)
    else:
        check_size(3.0 * options.N * len(low), options)
        if chords and options.N > 1:
            grid = tangent.even_grid(low, high, np.full(len(low), options.N - 1), chords)
        else:
            grid = tangent.centered_grid(low, high, centers, options.N)
    errors = tangent.grid_errors(grid, low, high, chords)
    drop = np.where(np.isfinite(errors) & (side == "nearest"), errors / 2, 0.0)
    errors -= drop
    if options.N is None:
        grid = grid | _tail(low, ~ranges.low_proven, -1.0, step) | _tail(high, ~ranges.high_proven, 1.0, step)
    if options.N is None and options.range is None:  # a window is exact at the center that it was put around
        grid |= tangent.Grid(np.flatnonzero(~ranges.proven), np.clip(centers, low, high)[~ranges.proven])
    if chords:
        return Plan(errors, [], *tangent.chord_planes(grid))
    return Plan(errors, [], grid.cone, exponential.tangents(grid.point, drop[grid.cone]))


def _tail(end: Vector, is_open: Mask, direction: float, step: float) -> tangent.Grid:
    """Thinning points past an unproven end keep the model bounded, and roughly right, out there."""
    room = np.clip(tolerances.RATIO_LIMIT - direction * end[is_open], 0.0, _TAIL)
    return tangent.tail(np.flatnonzero(is_open), end[is_open], np.full(len(room), step), direction * room)


def named_scheme(options: Options, N: int, s: int | None = None) -> Scheme:
    method = METHODS[options.method]
    assert method.scheme
    s = (options.s or int("s" in method.parameters)) if s is None else s
    given = {"N": N, "s": s, "a": options.a or 1.0, "rule": options.chosen_side}
    kind = registered("expcc.schemes", method.scheme)
    return kind(**{parameter.name: given[parameter.name] for parameter in fields(kind)})


def candidates(options: Options, eps: float) -> Iterator[tuple[Scheme, float]]:
    """A method's schemes from the smallest up, each with what is left of eps for its own error.

    Where the split into N and s is ours to choose, the solver's tolerance counts against eps.
    """
    method = METHODS[options.method]
    if options.method != "auto" and (options.method != "log-root" or options.s):
        least, most = method.parameters["N"]
        for N in range(int(least), int(min(most, MOST_CONES, options.max_n)) + 1):
            yield named_scheme(options, N), eps
        return
    tolerance = assumed_tolerance(options.accuracy)
    for cones in range(1, MOST_CONES + 1):
        for s in range(int(options.method == "log-root"), min(cones, MOST_ROOTS)):
            if (budget := eps - 2**s * tolerance) > 0:
                yield named_scheme(options, cones - s, s), budget


def assumed_tolerance(eps: float) -> float:
    """The solver's default tolerance, unless eps leaves no room for it."""
    if eps >= TIGHT_EPS:
        return tolerances.SOLVER_TOLERANCE
    return max(eps * _TIGHT_TOLERANCE_SHARE, tolerances.TIGHTEST_SOLVER_TOLERANCE)
