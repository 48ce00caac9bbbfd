"""Choose the points at which planes touch each exponential cone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from expcc import tolerances
from expcc.analysis.ranges import Ranges
from expcc.compiler.aim import Aim
from expcc.cones import exponential
from expcc.model import Indices, Mask, Vector
from expcc.options import Options
from expcc.schemes import tangent
from expcc.schemes.tangent import Grid, Spacing

SIZING_MARGIN = 1e-5  # of eps, kept back so that a stated error never passes it by rounding
_TAIL = 8.0  # in z/y: how far thinned tangents reach past an unproven end
_SAME_ANCHOR = 0.25  # of a step: a tangent this near a solved point is as good as one at it
_SAME_CORNER = 1e-5  # in z/y: the same for a chord's end, which must keep the point feasible


@dataclass(frozen=True)
class Planes:
    """Rows on the entries of some cones. The errors are those of the same cones, in order."""

    cone: Indices
    coefficients: Vector
    errors: Vector  # on the range
    near_errors: Vector  # around the solved points


@dataclass(frozen=True)
class Layout:
    """All that decides where planes go."""

    options: Options
    ranges: Ranges
    centers: Vector
    aim: Aim
    pins: Grid  # ratios that must stay feasible
    face_ratios: Vector  # how steep the last tangent must be, to hold z down at y = 0; or -inf

    @property
    def is_lowered(self) -> Mask:
        """`nearest` lowers tangents by half of their error. That would cut off a pinned point."""
        is_lowered = np.full(len(self.centers), self.options.chosen_side == "nearest")
        is_lowered[self.pins.cone] = False
        return is_lowered

    @property
    def spacing(self) -> Spacing:
        near, drop = self.aim.near, self.aim.near * self.is_lowered
        far = self.aim.ceiling if self.options.method == "auto" else near
        fine, coarse = (tangent.step_for((eps + drop) * (1 - SIZING_MARGIN)) for eps in (near, far))
        return Spacing(fine, self.aim.growth, coarse)

    def counts(self) -> Vector:
        """About how many planes each cone needs on its range."""
        low, high, spacing = self.ranges.low, self.ranges.high, self.spacing
        center = np.clip(self.centers, low, high)
        return spacing.cells(center - low) + spacing.cells(high - center) + 1

    def planes(self, chosen: Mask, check_size: Callable[[float], None]) -> Planes:
        options, ranges, spacing = self.options, self.ranges, self.spacing
        low, high, chords = ranges.low, ranges.high, options.chosen_side == "inner"
        check_size(3.0 * (options.N * len(low) if options.N else self.counts()[chosen].sum()))
        if options.method == "auto":
            grid = tangent.graded_grid(low, high, self._anchors(), spacing, chosen)
        else:
            grid = self._even_grid()
        if chords and (options.N is None or len(self.pins)):
            grid |= self.pins.of_cones(chosen)
        errors = tangent.grid_errors(grid, low[chosen], high[chosen], chords)
        near = errors if options.N else np.minimum(errors, tangent.step_error(spacing.fine[chosen]))
        drop = np.zeros(len(low))
        drop[chosen] = np.where(np.isfinite(near) & self.is_lowered[chosen], near / 2, 0.0)
        if options.N is None:
            grid |= self._beyond(spacing.coarse).of_cones(chosen)
        if chords:
            return Planes(*tangent.chord_planes(grid), errors, near)
        rows = exponential.tangents(grid.point, drop[grid.cone])
        return Planes(grid.cone, rows, errors - drop[chosen], near - drop[chosen])

    def _anchors(self) -> Vector:
        """The solved points and the centers, in range. One that is near an end, or an earlier one, is that."""
        low, high = self.ranges.low, self.ranges.high
        same = _SAME_CORNER if self.options.chosen_side == "inner" else _SAME_ANCHOR * self.spacing.fine
        kept = [low, high]
        for anchor in np.clip([*self.aim.anchors[::-1], self.centers], low, high):
            for earlier in kept:
                anchor = np.where(abs(anchor - earlier) <= same, earlier, anchor)
            kept.append(anchor)
        return np.sort(kept[2:], axis=0)

    def _even_grid(self) -> Grid:
        """The paper's."""
        low, high, N = self.ranges.low, self.ranges.high, self.options.N
        chords = self.options.chosen_side == "inner"
        if N is None:
            step = self.spacing.fine
            margin = np.where((high > low) & (not chords), tangent.step_error(step), 0.0)
            cells = np.maximum(1, np.ceil((high - low + margin) / step)).astype(int)
            return tangent.even_grid(low - margin, high, cells, chords)
        if chords and N > 1:
            return tangent.even_grid(low, high, np.full(len(low), N - 1), chords)
        return tangent.centered_grid(low, high, self.centers, N)

    def _beyond(self, step: Vector) -> Grid:
        """Thinning points past an unproven end keep the model bounded, and roughly right, out there."""
        ranges, grid = self.ranges, Grid.empty()
        for end, is_open, direction, wanted in (
            (ranges.low, ~ranges.low_proven, -1.0, _TAIL),
            (ranges.high, ~ranges.high_proven, 1.0, np.maximum(_TAIL, self.face_ratios - ranges.high)),
        ):
            length = direction * np.clip(tolerances.RATIO_LIMIT - direction * end, 0.0, wanted)
            grid |= tangent.tail(np.flatnonzero(is_open), end[is_open], step[is_open], length[is_open])
        if self.options.method != "auto" and self.options.range is None:
            # A window is exact at the center that it was put around.
            center = np.clip(self.centers, ranges.low, ranges.high)
            grid |= Grid(np.flatnonzero(~ranges.proven), center[~ranges.proven])
        return grid
