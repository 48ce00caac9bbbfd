"""Choose each cone's scheme, or its planes, from the options, its range and the accuracy that it needs.

With no target named, `auto` takes planes where a modest number do: a search tree runs several times faster on
them than on quadratic rows. A continuous model keeps second-order cones, which suit a barrier method, unless
it needs more accuracy than a solver holds in them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields

import numpy as np

from expcc import tolerances
from expcc.algebra.atoms.exponential import SOFTPLUS
from expcc.analysis.curves import Curves
from expcc.analysis.ranges import CENTER_FREEDOM, Ranges, Reach, given_ranges
from expcc.compiler.aim import Aim
from expcc.compiler.lines import Lines, replaced_by
from expcc.compiler.planes import SIZING_MARGIN, Layout, Planes
from expcc.errors import LimitError
from expcc.model import Indices, Mask, Vector
from expcc.options import Options
from expcc.runtime.registry import registered
from expcc.schemes import METHODS, MOST_ROOTS, accuracy, polygon
from expcc.schemes.base import Scheme
from expcc.schemes.tangent import Grid

TIGHT_EPS = 1e-5  # below this, the solver's tolerance must be tightened too
CENTER_LIMIT = 16.0  # centering puts exp(-c) on x, and exp(-16) = 1e-7 stays clear of what solvers drop
_SMALLEST_EPS = 1e-8
_TIGHT_TOLERANCE_SHARE = 1e-2  # of a tight eps, for the solver's tolerance
_LIFTING_SHARE = 0.25  # of eps, spent on making SOC rows linear
MOST_PLANES, _MOST_PLANES_EACH = 40_000, 600  # that `auto` prefers to second-order cones
_MOST_FINE_PLANES = 200_000  # the same, where no scheme is as accurate as the objective needs
_LEAST_SECANT_SHARE = 0.02  # of the tangents that they replace; fewer are not hoped for
_STEEPEST_PLANE = 20.0  # in z/y, from the cone's natural ratio: the same
_GUARD_RATIO = 9.0  # in z/y, the least
_FINEST_SCHEME = 1e-6  # in z/y: the objective asks no more of second-order cones
_MOST_GAIN_LINEAR, _MOST_GAIN_SOC = 1024.0, 16.0  # by which a cone's entries are scaled up
_INNER_GAIN = 4.0  # on an inner file's side, a solver's tolerance must be a small share of the error
_WIDEST_CONES = 32
_KEPT = 1e-7  # in z/y: a point that is cut off by less is within a solver's tolerance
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
class Needs:
    """What the model asks of the approximation, besides its ranges."""

    aim: Aim
    pins: Grid  # ratios that must stay feasible
    face_sizes: Vector  # how large x can be where y = 0 and the rows let z be positive
    is_x_constant: Mask  # centering puts exp(-c) on x, which as a constant may be of any size
    has_integers: bool = False
    curves: list[Curves] = field(default_factory=list)
    lines: list[Lines] = field(default_factory=list)  # for the curves that are interpolated

    @staticmethod
    def plain(options: Options, reach: Reach) -> "Needs":
        face_sizes = np.where(reach.touches_face, np.inf, 0.0)
        return Needs(
            Aim.even(options.accuracy, len(reach.low)),
            Grid.empty(),
            face_sizes,
            np.ones(len(reach.low), dtype=bool),
        )


@dataclass(frozen=True)
class Plan:
    """How every exponential cone is replaced, and the error of each."""

    errors: Vector  # on its range
    near_errors: Vector  # around the solved points
    gains: Vector  # its entries are multiplied by this, so that a solver's tolerance counts for less
    norm_error: float  # what the input's own second-order cones may lose, if they are made linear
    groups: list[Group]
    planes: Planes
    guards: Grid  # a steep tangent for schemes on the face, where a tolerance counts as its square root

    @property
    def roots(self) -> int:
        return max((group.scheme.roots for group in self.groups), default=0)

    def summary(self) -> tuple[dict[str, float], ...]:
        schemes = tuple(group.scheme.parameters | {"cones": len(group.cones)} for group in self.groups)
        if not len(self.planes):
            return schemes
        cones = len(self.errors) - sum(len(group.cones) for group in self.groups)
        return *schemes, {"planes": len(self.planes), "cones": cones}

    def cut_off(self, pins: Grid) -> Grid:
        """The pinned ratios that a scheme does not keep. Planes keep all."""
        is_lost = np.zeros(len(pins), dtype=bool)
        for group in self.groups:
            own = np.isin(pins.cone, group.cones)
            w = pins.point[own] - group.centers[np.searchsorted(group.cones, pins.cone[own])]
            is_lost[own] = group.scheme.log(w) < w - _KEPT
        return Grid(pins.cone[is_lost], pins.point[is_lost])

    def cost(self) -> tuple[int, int, int]:
        """The second-order cones, rows and nonzeros that the schemes add."""
        cones, rows, nonzeros = 0, len(self.planes), 3 * len(self.planes)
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


def make_plan(
    options: Options, reach: Reach, ranges: Ranges, centers: Vector, needs: Needs | None = None
) -> Plan:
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
    needs, count = needs or Needs.plain(options, reach), len(centers)
    with np.errstate(divide="ignore"):
        face_ratios = np.log(needs.face_sizes / options.accuracy)
    steepest = np.where(np.isfinite(face_ratios), face_ratios, -np.inf)
    curves = needs.curves if options.method == "auto" and options.chosen_side != "inner" else []
    layout = Layout(options, ranges, centers, needs.aim, needs.pins, curves, steepest)
    is_open = ~replaced_by(needs.lines, count)
    is_linear, planes = is_open & options.uses_tangents, Planes.none(count)
    if options.uses_tangents:
        check_size(3.0 * (options.N * count if options.N else layout.counts()[is_open].sum()), options)
        planes = layout.planes(is_linear)
    elif options.method == "auto" and options.target is None and count <= MOST_PLANES:
        is_linear, planes = _planes_where_faster(layout, needs, face_ratios, is_open)
    is_linear, planes = is_linear | ~is_open, planes.with_lines(needs.lines)

    errors = planes.errors.copy()
    groups = _groups(options, reach, ranges, centers, needs, np.flatnonzero(~is_linear), errors)
    near = np.where(is_linear & (options.N is None), np.minimum(errors, needs.aim.near), errors)
    for lines in needs.lines:
        near[lines.curves.cones] = np.reshape(lines.near_errors, (-1, 1))
    is_guarded = ~is_linear & (needs.face_sizes > 0) & (options.method == "auto" and options.target is None)
    guards = Grid(np.arange(count), np.clip(ranges.high, _GUARD_RATIO, _STEEPEST_PLANE)).of_cones(is_guarded)
    gains = _gains(options, needs.aim, is_linear)
    gains[is_guarded & np.isinf(needs.face_sizes)] = _MOST_GAIN_SOC  # a free x slips past any tangent
    plan = Plan(errors, near, gains, needs.aim.norm_error, groups, planes, guards)
    check_size(plan.cost()[2], options)
    return plan


def _planes_where_faster(
    layout: Layout, needs: Needs, face_ratios: Vector, is_open: Mask
) -> tuple[Mask, Planes]:
    """Secants thin the planes out, by how much is known only once they are made."""
    counts, ranges, has_lattice = layout.counts(), layout.ranges, layout.has_lattice
    steepest = np.maximum(np.maximum(-ranges.low, ranges.high), np.where(has_lattice, 0.0, face_ratios))
    suits = ((counts <= _MOST_PLANES_EACH) | has_lattice) & (steepest <= _STEEPEST_PLANE)
    for curves in (curves for curves in layout.curves if curves.function is SOFTPLUS):
        suits[curves.cones] = (counts[curves.cones] <= _MOST_PLANES_EACH).all(axis=1, keepdims=True)
    suits &= is_open
    is_fine = bool((needs.aim.near < min(TIGHT_EPS, layout.options.accuracy)).any())
    least = counts[suits] @ np.where(has_lattice, _LEAST_SECANT_SHARE, 1.0)[suits]
    most = (
        _MOST_FINE_PLANES if (needs.aim.near < min(_FINEST_SCHEME, needs.aim.ceiling)).any() else MOST_PLANES
    )
    if (needs.has_integers or is_fine) and least <= most and len(planes := layout.planes(suits)) <= most:
        return suits, planes
    return np.zeros(len(counts), dtype=bool), Planes.none(len(counts))


def _gains(options: Options, aim: Aim, is_linear: Mask) -> Vector:
    """Where the objective asks for more than --eps, the rows are scaled up in step."""
    wanted = np.maximum(min(TIGHT_EPS * 10, options.accuracy) / aim.near, 1.0)
    if options.chosen_side == "inner" and options.N is None:
        wanted = np.maximum(wanted, _INNER_GAIN)
    return np.minimum(
        np.exp2(np.floor(np.log2(wanted))), np.where(is_linear, _MOST_GAIN_LINEAR, _MOST_GAIN_SOC)
    )


def check_size(nonzeros: float, options: Options) -> None:
    if nonzeros > options.max_size:
        raise LimitError(
            f"the approximation would add {nonzeros:,.0f} nonzeros, past the limit of {options.max_size:,}; "
            "ask for less with --eps, -N or --range, or raise --max-size"
        )


def _groups(
    options: Options,
    reach: Reach,
    ranges: Ranges,
    centers: Vector,
    needs: Needs,
    cones: Indices,
    errors: Vector,
) -> list[Group]:
    """The schemes of these cones. Their `errors` are filled in."""
    if not len(cones):
        return []
    freedom = np.zeros(len(centers))
    if options.method == "auto" and options.center is None:
        # Away from its center, a scheme magnifies the solver's tolerance.
        widest = CENTER_FREEDOM if needs.aim.sightings and not options.range else np.inf
        freedom = np.where(ranges.proven | bool(options.range), widest, ranges.center_freedom)
    if options.center in (None, "relaxation", "best-scale"):
        centers = np.where(needs.is_x_constant, centers, np.clip(centers, -CENTER_LIMIT, CENTER_LIMIT))
    if options.center is None and METHODS[options.method].centered:  # a scheme touches only at its center
        pins = needs.pins
        is_usable = pins.is_first & (abs(pins.point) <= CENTER_LIMIT)
        centers = centers.copy()
        centers[pins.cone[is_usable]], freedom[pins.cone[is_usable]] = pins.point[is_usable], 0.0
    chosen: list[Choice] = []
    accuracies = _scheme_accuracies(options, needs.aim)
    if options.N is not None:
        check_size(options.N * len(cones), options)
        chosen = [(named_scheme(options, options.N), cones, centers[cones])]
    else:
        for eps in np.unique(accuracies[cones]).tolist():
            alike = cones[accuracies[cones] == eps]
            chosen += _smallest(options, eps, alike, reach.touches_face, ranges, centers, freedom)
    groups = []
    for scheme, cones, center in chosen:
        eps = float(accuracies[cones[0]])
        span = float((ranges.low[cones] - center).min()), float((ranges.high[cones] - center).max())
        errors[cones], levels = accuracy.error(scheme, *span), None
        if options.target == "linear":
            leak = accuracy.leak(scheme, *span)
            levels = polygon.levels_for(_LIFTING_SHARE * eps / leak)
            errors[cones] += accuracy.leaked_error(leak, polygon.polygon_error(levels))
        if options.N is None and errors[cones[0]] > max(eps, options.accuracy):
            raise LimitError(
                f"--method {options.method} cannot be made linear within --eps {options.accuracy:g} on this "
                "range; use --method tangent, or a narrower --range"
            )
        groups.append(Group(scheme, cones, center, levels))
    return groups


def _scheme_accuracies(options: Options, aim: Aim) -> Vector:
    """A scheme is equally accurate on its whole range. Few distinct values keep the groups few."""
    near = np.maximum(aim.near, min(_FINEST_SCHEME, aim.ceiling))
    return aim.ceiling / np.exp2(np.ceil(np.log2(aim.ceiling / near)))


def _smallest(
    options: Options,
    eps: float,
    left: Indices,
    touches_face: Mask,
    ranges: Ranges,
    centers: Vector,
    freedom: Vector,
) -> list[Choice]:
    """Give each of these cones the first scheme that reaches over its range."""
    tolerance = assumed_tolerance(options.accuracy) * min(1.0, eps / options.accuracy)
    own = eps * (1 - _LIFTING_SHARE * (options.target == "linear"))
    limit = np.maximum(CENTER_LIMIT, abs(centers))
    least, most = np.maximum(centers - freedom, -limit), np.minimum(centers + freedom, limit)
    # Where the method has the choice, a cone that can switch off must be exact there.
    needs_face = touches_face & (options.method == "auto")
    chosen: list[Choice] = []
    for scheme, budget in candidates(options, own, tolerance):
        below, above = accuracy.reach(scheme, budget * (1 - SIZING_MARGIN))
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
        f"--method {options.method} cannot meet --eps {eps:g} for z/y in {low:.4g}:{high:.4g} "
        f"with N up to {largest}; ask for less with --eps or --range"
        + ("" if options.method == "auto" else ", give -N, or use --method auto")
    )


def error_at_size(options: Options, ranges: Ranges, centers: Vector) -> float:
    """The largest error that -N gives, with no model built. Only the cones that reach farthest count."""
    assert options.N is not None
    below, above = ranges.low - centers, ranges.high - centers
    if not options.uses_tangents:
        return accuracy.error(named_scheme(options, options.N), float(below.min()), float(above.max()))
    widest = np.argsort(below - above)[:_WIDEST_CONES]
    reach = Reach(ranges.low[widest], ranges.high[widest], *np.zeros((2, len(widest)), dtype=bool))
    plan = make_plan(options, reach, given_ranges(reach, reach.low, reach.high), centers[widest])
    return float(plan.errors.max())


def named_scheme(options: Options, N: int, s: int | None = None) -> Scheme:
    method = METHODS[options.method]
    assert method.scheme
    s = (options.s or int("s" in method.parameters)) if s is None else s
    given = {"N": N, "s": s, "a": options.a or 1.0, "rule": options.chosen_side}
    kind = registered("expcc.schemes", method.scheme)
    return kind(**{parameter.name: given[parameter.name] for parameter in fields(kind)})


def candidates(options: Options, eps: float, tolerance: float) -> Iterator[tuple[Scheme, float]]:
    """A method's schemes from the smallest up, each with what is left of eps for its own error.

    Where the split into N and s is ours to choose, the solver's tolerance counts against eps.
    """
    method = METHODS[options.method]
    if options.method != "auto" and (options.method != "log-root" or options.s):
        least, most = method.parameters["N"]
        for N in range(int(least), int(min(most, MOST_CONES, options.max_n)) + 1):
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
