"""Choose the points at which planes touch each exponential cone."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np

from expcc import tolerances
from expcc.algebra.atoms.exponential import SOFTPLUS
from expcc.analysis.curves import Curves
from expcc.analysis.ranges import Ranges
from expcc.compiler.aim import Aim
from expcc.compiler.lines import Lines, softplus_lines, with_secants
from expcc.cones import exponential
from expcc.errors import counted
from expcc.model import Indices, Mask, Vector
from expcc.options import Options
from expcc.schemes import tangent
from expcc.schemes.base import ERROR_ROUNDING
from expcc.schemes.tangent import Grid, Spacing

SIZING_MARGIN = 1e-5  # of eps, kept back so that a stated error never passes it by rounding
_TAIL = 8.0  # in z/y: how far thinned tangents reach past an unproven end
_SAME_ANCHOR = 0.25  # of a step: a tangent this near a solved point is as good as one at it
_ANCHOR_DIGITS = 6
_SAME_CORNER = 1e-5  # in z/y: the same for a chord's end, which must keep the point feasible


@dataclass(frozen=True)
class Planes:
    """Rows on the entries of some cones, and lines for whole curves. The other cones' errors are 0."""

    cone: Indices
    coefficients: Vector
    errors: Vector  # on the range
    lines: tuple[Lines, ...] = ()
    with_secants: int = 0  # functions

    @staticmethod
    def none(count: int) -> "Planes":
        return Planes(np.zeros(0, dtype=int), np.zeros((0, 3)), np.zeros(count))

    @property
    def findings(self) -> tuple[str, ...]:
        counts = Counter({"on a lattice, with secants for tangents": self.with_secants})
        for lines in self.lines:
            counts["on a lattice, with secants for tangents"] += lines.with_secants
            counts[lines.finding] += len(lines.curves)
        return tuple(f"{counted(n, 'function')} {what}" for what, n in counts.items() if n)

    def __len__(self) -> int:
        return len(self.cone) + sum(len(lines.which) for lines in self.lines)

    def with_lines(self, more: Sequence[Lines]) -> "Planes":
        errors = self.errors.copy()
        for lines in more:
            errors[lines.curves.cones] = lines.errors[:, None]
        return replace(self, errors=errors, lines=(*self.lines, *more))


@dataclass(frozen=True)
class Layout:
    """All that decides where planes go."""

    options: Options
    ranges: Ranges
    centers: Vector
    aim: Aim
    pins: Grid  # ratios that must stay feasible
    curves: list[Curves]
    face_ratios: Vector  # how steep the last tangent must be, to hold z down at y = 0; or -inf

    @property
    def is_softplus(self) -> Mask:
        return self._among(curves.cones for curves in self.curves if curves.function is SOFTPLUS)

    @property
    def has_lattice(self) -> Mask:
        return self._among(curves.cones[curves.lattices.step > 0] for curves in self.curves)

    def _among(self, cones: Iterable[Indices]) -> Mask:
        mask = np.zeros(len(self.centers), dtype=bool)
        for part in cones:
            mask[part] = True
        return mask

    @cached_property
    def is_lowered(self) -> Mask:
        """`nearest` lowers tangents by half of their error. That would cut off a pinned point."""
        is_kept_outer = self._among([self.pins.cone]) | self.has_lattice | self.is_softplus
        return ~is_kept_outer & (self.options.chosen_side == "nearest")

    @cached_property
    def spacing(self) -> Spacing:
        near, drop = self.aim.near, self.aim.near * self.is_lowered
        far = self.aim.ceiling if self.options.method == "auto" else near
        fine, coarse = (tangent.step_for((eps + drop) * (1 - SIZING_MARGIN)) for eps in (near, far))
        return Spacing(fine, self.aim.growth, coarse)

    def counts(self) -> Vector:
        """About how many planes each cone needs on its range."""
        low, high, spacing = self.ranges.low, self.ranges.high, self.spacing
        center = np.clip(self.centers, low, high)
        counts = spacing.cells(center - low) + spacing.cells(high - center) + 1
        return np.where(self.is_softplus, spacing.cells(np.full(len(low), np.pi / 2)), counts)

    def planes(self, chosen: Mask) -> Planes:
        """The two cones of a softplus are chosen together."""
        return self._cone_planes(chosen & ~self.is_softplus).with_lines(self._softplus_lines(chosen))

    def _softplus_lines(self, chosen: Mask) -> list[Lines]:
        if not (chosen & self.is_softplus).any():
            return []
        curves = next(part[chosen[part.cones[:, 0]]] for part in self.curves if part.function is SOFTPLUS)
        anchors = [curves.argument(seen.point) for seen in self.aim.sightings[::-1]] or [
            np.zeros(len(curves))
        ]
        spacing = Spacing(*(values[curves.cones].min(axis=1) for values in astuple(self.spacing)))
        return [softplus_lines(curves, np.round(anchors, _ANCHOR_DIGITS), spacing)]

    def _cone_planes(self, chosen: Mask) -> Planes:
        if not chosen.any():
            return Planes.none(len(chosen))
        options, spacing, low, high = self.options, self.spacing, self.ranges.low, self.ranges.high
        chords = options.chosen_side == "inner"
        if options.method == "auto":
            anchors = np.array([*(seen.ratios for seen in self.aim.sightings[::-1]), self.centers])
            same = np.full(len(low), _SAME_CORNER) if chords else _SAME_ANCHOR * spacing.fine
            grid = tangent.graded_grid(low, high, anchors, spacing, same, chosen)
        else:
            grid = self._even_grid()
        if chords:
            grid |= self.pins.of_cones(chosen)
        errors = np.zeros(len(low))
        errors[chosen] = tangent.grid_errors(grid, low[chosen], high[chosen], chords)
        near = errors if options.N else np.minimum(errors, tangent.step_error(spacing.fine))
        drop = np.where(np.isfinite(near) & self.is_lowered, near / 2, 0.0)
        if options.N is None:
            grid |= self._beyond(spacing.coarse).of_cones(chosen)
        if chords:
            return Planes(*tangent.chord_planes(grid), errors)
        return self._with_secants(grid, drop, errors - drop)

    def _with_secants(self, grid: Grid, drop: Vector, errors: Vector) -> Planes:
        is_kept, cones, rows = np.ones(len(grid), dtype=bool), list[Indices](), list[Vector]()
        for curves in self.curves:
            if curves.function is not SOFTPLUS and curves.lattices.step.any():
                secants, planes = with_secants(grid, curves, len(errors))
                cones, rows, is_kept = (
                    [*cones, secants.steps.cone],
                    [*rows, planes],
                    is_kept & secants.is_kept,
                )
                is_inside = (grid.point >= self.ranges.low[grid.cone]) & (
                    grid.point < self.ranges.high[grid.cone]
                )
                has_error = self._among([grid.cone[is_inside & ~secants.is_covered]])
                errors = np.where(self._among([secants.steps.cone]) & ~has_error, ERROR_ROUNDING, errors)
        cone = np.concatenate([grid.cone[is_kept], *cones])
        tangents = exponential.tangents(grid.point[is_kept], drop[grid.cone[is_kept]])
        return Planes(cone, np.vstack([tangents, *rows]), errors, with_secants=int(self._among(cones).sum()))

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
            (ranges.low, ~ranges.low_proven, -1.0, np.clip(ranges.low - ranges.floor, 0.0, _TAIL)),
            (ranges.high, ~ranges.high_proven, 1.0, np.maximum(_TAIL, self.face_ratios - ranges.high)),
        ):
            length = direction * np.clip(tolerances.RATIO_LIMIT - direction * end, 0.0, wanted)
            grid |= tangent.tail(np.flatnonzero(is_open), end[is_open], step[is_open], length[is_open])
        if self.options.method != "auto" and self.options.range is None:
            # A window is exact at the center that it was put around.
            center = np.clip(self.centers, ranges.low, ranges.high)
            grid |= Grid(np.flatnonzero(~ranges.proven), center[~ranges.proven])
        return grid
