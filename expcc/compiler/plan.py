"""Decide which cones get planes and which a scheme of second-order cones, and add up the errors and the size.

With no target named, `auto` takes planes where a modest number do: a search tree runs several times faster on
them than on quadratic rows. A continuous model keeps second-order cones, which suit a barrier method, unless
it needs more accuracy than a solver holds in them.
"""

from dataclasses import dataclass

import numpy as np

from expcc import tolerances
from expcc.compiler.planes import Layout, Planes
from expcc.compiler.requirements import Requirements
from expcc.compiler.scheme_sizing import FINEST_SCHEME, TIGHT_EPS, Group, choose_schemes
from expcc.cuts.grid import Grid
from expcc.cuts.secants import replaced_by
from expcc.errors import LimitError
from expcc.model import Mask, Vector
from expcc.options import Options
from expcc.schemes import polygon

_SMALLEST_EPS = 1e-8  # ten times the tightest tolerance that solvers take
_MOST_PLANES, _MOST_PLANES_EACH = 40_000, 600  # that `auto` prefers to second-order cones
_MOST_FINE_PLANES = 200_000  # the same, where no scheme is as accurate as the objective needs
_LEAST_SECANT_SHARE = 0.02  # of the tangents that they replace; fewer are not hoped for
_STEEPEST_PLANE = 20.0  # in z/y: exp(-20) is about the least coefficient that solvers keep
_GUARD_RATIO = 9.0  # in z/y: a guard holds z below exp(-9) x = 1e-4 x on the face, or is steeper
_MOST_GAIN_LINEAR, _MOST_GAIN_SOC = 1024.0, 16.0  # on a cone's entries; a quadratic row gets the square
_INNER_GAIN = 4.0  # on an inner file's side, a solver's tolerance must be a small share of the error
_KEPT = 1e-7  # in z/y: a point that is cut off by less is within a solver's tolerance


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
        return pins[is_lost]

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


def make_plan(needs: Requirements) -> Plan:
    """The plan that meets the requirements; a `LimitError` if no solver, or --max-size, would take it."""
    options, ranges, count = needs.options, needs.ranges, len(needs.centers)
    _check_limits(needs)
    is_open, is_free = (
        ~replaced_by(needs.interpolated, count),
        options.method == "auto" and not options.target,
    )
    is_linear, planes = is_open & options.uses_tangents, Planes.none(count)
    if options.uses_tangents:
        layout = Layout(needs)
        check_size(3.0 * (options.N * count if options.N else layout.counts()[is_open].sum()), options)
        planes = layout.planes(is_linear)
    elif is_free and count <= _MOST_PLANES:
        is_linear, planes = _planes_where_faster(needs, is_open)
    is_linear, planes = is_linear | ~is_open, planes.with_lines(needs.interpolated)

    check_size((options.N or 0) * (~is_linear).sum(), options)
    errors, groups = planes.errors.copy(), choose_schemes(needs, np.flatnonzero(~is_linear))
    for group in groups:
        errors[group.cones] = group.error
    near = np.where(is_linear & (options.N is None), np.minimum(errors, needs.budget.near), errors)
    for part in needs.interpolated:
        near[part.curves.cones] = np.reshape(part.near_errors, (-1, 1))
    is_guarded = ~is_linear & (needs.face_sizes > 0) & is_free
    guards = Grid.each(np.clip(ranges.high, _GUARD_RATIO, _STEEPEST_PLANE), is_guarded)
    gains = _gains(needs, is_linear)
    gains[is_guarded & np.isinf(needs.face_sizes)] = _MOST_GAIN_SOC  # a free x slips past any tangent
    plan = Plan(errors, near, gains, needs.budget.norm_error, groups, planes, guards)
    check_size(plan.cost()[2], options)
    return plan


def _check_limits(needs: Requirements) -> None:
    options, ranges, limit = needs.options, needs.ranges, tolerances.RATIO_LIMIT
    if options.N is None and options.accuracy < _SMALLEST_EPS:
        raise LimitError(
            f"--eps {options.accuracy:g} cannot be met: no solver holds rows more tightly than "
            f"{tolerances.TIGHTEST_SOLVER_TOLERANCE:g}, so the least is {_SMALLEST_EPS:g}"
        )
    if options.uses_tangents and max(-ranges.low.min(initial=0), ranges.high.max(initial=0)) > limit:
        raise LimitError(
            f"tangents beyond z/y = {-limit:g}:{limit:g} need coefficients that no solver accepts; "
            "narrow --range"
        )


def _planes_where_faster(needs: Requirements, is_open: Mask) -> tuple[Mask, Planes]:
    """Which of the open cones get planes, and those planes; none, if they would be too many.

    Secants thin the planes out, by how much is known only once they are made.
    """
    layout, ranges, budget = Layout(needs), needs.ranges, needs.budget
    counts, has_lattice = layout.counts(), layout.has_lattice
    steepest = np.maximum(np.maximum(-ranges.low, ranges.high), np.where(has_lattice, 0.0, needs.face_ratios))
    suits = ((counts <= _MOST_PLANES_EACH) | has_lattice) & (steepest <= _STEEPEST_PLANE)
    if pairs := layout.softplus:
        suits[pairs.cones] = (counts[pairs.cones] <= _MOST_PLANES_EACH).all(axis=1, keepdims=True)
    suits &= is_open
    is_fine = bool((budget.near < min(TIGHT_EPS, needs.options.accuracy)).any())
    least = counts[suits] @ np.where(has_lattice, _LEAST_SECANT_SHARE, 1.0)[suits]
    most = _MOST_FINE_PLANES if (budget.near < min(FINEST_SCHEME, budget.ceiling)).any() else _MOST_PLANES
    if (needs.has_integers or is_fine) and least <= most and len(planes := layout.planes(suits)) <= most:
        return suits, planes
    return np.zeros(len(counts), dtype=bool), Planes.none(len(counts))


def _gains(needs: Requirements, is_linear: Mask) -> Vector:
    """The power of two that scales each cone's entries up, where the objective asks more than eps."""
    options = needs.options
    wanted = np.maximum(min(TIGHT_EPS * 10, options.accuracy) / needs.budget.near, 1.0)
    if options.chosen_side == "inner" and options.N is None:
        wanted = np.maximum(wanted, _INNER_GAIN)
    most = np.where(is_linear, _MOST_GAIN_LINEAR, _MOST_GAIN_SOC)
    return np.minimum(np.exp2(np.floor(np.log2(wanted))), most)


def check_size(nonzeros: float, options: Options) -> None:
    if nonzeros > options.max_size:
        raise LimitError(
            f"the approximation would add {nonzeros:,.0f} nonzeros, past the limit of {options.max_size:,}; "
            "ask for less with --eps, -N or --range, or raise --max-size"
        )
