"""The tangents, chords and secants that meet a file's requirements, and the errors that they leave."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from expcc import tolerances
from expcc.algebra.atoms.exponential import SOFTPLUS
from expcc.compiler.error_budget import RATIO_DIGITS
from expcc.compiler.requirements import SIZING_MARGIN, Requirements
from expcc.cones import exponential
from expcc.cuts.grid import Grid
from expcc.cuts.placement import Spacing, centered_grid, even_grid, graded_grid, tail
from expcc.cuts.secants import LinedCurves, secant_planes
from expcc.cuts.softplus import softplus_lines
from expcc.cuts.tangents import grid_errors, inner_planes, step_error, step_for
from expcc.errors import counted
from expcc.model import Indices, Mask, Vector
from expcc.schemes.base import ERROR_ROUNDING

_TAIL, _TAIL_GROWTH = 8.0, 1.5  # past an unproven end: how far tangents reach in z/y, and how they thin out
_SAME_ANCHOR = 0.25  # of a step: a tangent this near a solved point is as good as one at it
_SAME_CORNER = 1e-5  # in z/y: the same for a chord's end, which must keep the point feasible


@dataclass(frozen=True)
class Planes:
    """Rows on the entries of some cones, and lines for whole curves. The other cones' errors are 0."""

    cone: Indices
    coefficients: Vector
    errors: Vector  # on the range
    lined: tuple[LinedCurves, ...] = ()
    with_secants: int = 0  # how many of the cones have some

    @staticmethod
    def none(count: int) -> "Planes":
        return Planes(np.zeros(0, dtype=int), np.zeros((0, 3)), np.zeros(count))

    @property
    def findings(self) -> tuple[str, ...]:
        with_secants = self.with_secants + sum(part.with_secants for part in self.lined)
        counts = Counter({"on a lattice, with secants for tangents": with_secants})
        for part in self.lined:
            counts[part.finding] += len(part.curves)
        return tuple(f"{counted(n, 'function')} {what}" for what, n in counts.items() if n)

    def __len__(self) -> int:
        return len(self.cone) + sum(len(part.lines.which) for part in self.lined)

    def with_lines(self, more: Sequence[LinedCurves]) -> "Planes":
        errors = self.errors.copy()
        for part in more:
            errors[part.curves.cones] = part.errors[:, None]
        return replace(self, errors=errors, lined=(*self.lined, *more))


class Layout:
    """The spacing of each cone's planes. It tells how many there would be before any is made."""

    def __init__(self, needs: Requirements) -> None:
        self.needs, self.options, self.ranges = needs, needs.options, needs.ranges
        self.is_inner = self.options.chosen_side == "inner"
        self.softplus = next((curves for curves in needs.curves if curves.function is SOFTPLUS), None)
        self.is_softplus = self._among([self.softplus.cones] if self.softplus else [])
        self.has_lattice = self._among(curves.cones[curves.lattices.step > 0] for curves in needs.curves)
        # `nearest` lowers tangents by half of their error. That would cut off a pinned point.
        is_kept_outer = self._among([needs.pins.cone]) | self.has_lattice | self.is_softplus
        self.is_lowered = ~is_kept_outer & (self.options.chosen_side == "nearest")
        near, drop = needs.budget.near, needs.budget.near * self.is_lowered
        far = needs.budget.ceiling if self.options.method == "auto" else near
        fine, coarse = (step_for((eps + drop) * (1 - SIZING_MARGIN)) for eps in (near, far))
        self.spacing = Spacing(fine, needs.budget.growth, coarse)

    def _among(self, cones: Iterable[Indices]) -> Mask:
        mask = np.zeros(len(self.needs.centers), dtype=bool)
        for part in cones:
            mask[part] = True
        return mask

    def counts(self) -> Vector:
        """About how many planes each cone needs on its range."""
        low, high, spacing = self.ranges.low, self.ranges.high, self.spacing
        center = np.clip(self.needs.centers, low, high)
        counts = spacing.cells(center - low) + spacing.cells(high - center) + 1
        return np.where(self.is_softplus, spacing.cells(np.full(len(low), np.pi / 2)), counts)

    def planes(self, chosen: Mask) -> Planes:
        """Those of the chosen cones. The two cones of a softplus are chosen together."""
        planes = self._cone_planes(chosen & ~self.is_softplus)
        if not (self.softplus and (curves := self.softplus[chosen[self.softplus.cones[:, 0]]])):
            return planes
        anchors = [curves.argument(seen.point) for seen in self.needs.budget.references[::-1]]
        spacing = Spacing(*(values[curves.cones].min(axis=1) for values in astuple(self.spacing)))
        rounded = np.round(anchors or [np.zeros(len(curves))], RATIO_DIGITS)
        return planes.with_lines([softplus_lines(curves, rounded, spacing)])

    def _cone_planes(self, chosen: Mask) -> Planes:
        if not chosen.any():
            return Planes.none(len(chosen))
        options, spacing, low, high = self.options, self.spacing, self.ranges.low, self.ranges.high
        grid = self._graded_grid(chosen) if options.method == "auto" else self._even_grid()
        if self.is_inner:
            grid |= self.needs.pins.of_cones(chosen)
        errors = np.zeros(len(low))
        errors[chosen] = grid_errors(grid, low[chosen], high[chosen], self.is_inner)
        near = errors if options.N else np.minimum(errors, step_error(spacing.fine))
        drop = np.where(np.isfinite(near) & self.is_lowered, near / 2, 0.0)
        if options.N is None:
            grid |= self._tails().of_cones(chosen)
        if self.is_inner:
            return Planes(*inner_planes(grid), errors)
        return self._outer_planes(grid, drop, errors - drop)

    def _outer_planes(self, grid: Grid, drop: Vector, errors: Vector) -> Planes:
        """Tangents, lowered by `drop`, and secants for some. A range that secants cover has no error."""
        is_kept, cones, rows = np.ones(len(grid), dtype=bool), list[Indices](), list[Vector]()
        is_inside = (grid.point >= self.ranges.low[grid.cone]) & (grid.point < self.ranges.high[grid.cone])
        for curves in self.needs.curves:
            if not curves.is_paired and curves.lattices.step.any():
                thinned, planes = secant_planes(grid, curves, len(errors))
                cones.append(thinned.steps.cone)
                rows.append(planes)
                is_kept &= thinned.is_kept
                has_error = self._among([grid.cone[is_inside & ~thinned.is_covered]])
                errors = np.where(self._among([thinned.steps.cone]) & ~has_error, ERROR_ROUNDING, errors)
        kept = grid[is_kept]
        coefficients = np.vstack([exponential.tangents(kept.point, drop[kept.cone]), *rows])
        with_secants = int(self._among(cones).sum())
        return Planes(np.concatenate([kept.cone, *cones]), coefficients, errors, with_secants=with_secants)

    def _graded_grid(self, chosen: Mask) -> Grid:
        """Fine around the references and the center, and coarse elsewhere."""
        anchors = np.array(
            [*(seen.ratios for seen in self.needs.budget.references[::-1]), self.needs.centers]
        )
        same = np.full(len(chosen), _SAME_CORNER) if self.is_inner else _SAME_ANCHOR * self.spacing.fine
        return graded_grid(self.ranges.low, self.ranges.high, anchors, self.spacing, same, chosen)

    def _even_grid(self) -> Grid:
        """The paper's: N points on each range, or as many as the accuracy takes."""
        low, high, N = self.ranges.low, self.ranges.high, self.options.N
        if N is None:
            step = self.spacing.fine
            margin = np.where((high > low) & (not self.is_inner), step_error(step), 0.0)
            cells = np.maximum(1, np.ceil((high - low + margin) / step)).astype(int)
            return even_grid(low - margin, high, cells, self.is_inner)
        if self.is_inner and N > 1:
            return even_grid(low, high, np.full(len(low), N - 1), at_ends=True)
        return centered_grid(low, high, self.needs.centers, N)

    def _tails(self) -> Grid:
        """Thinning points past each unproven end. They keep the model bounded, and roughly right, there."""
        ranges, face_ratios, grid = self.ranges, self.needs.face_ratios, Grid()
        to_the_face = np.where(np.isfinite(face_ratios), face_ratios - ranges.high, 0.0)
        for end, is_open, direction, wanted in (
            (ranges.low, ~ranges.low_proven, -1.0, np.clip(ranges.low - ranges.floor, 0.0, _TAIL)),
            (ranges.high, ~ranges.high_proven, 1.0, np.maximum(_TAIL, to_the_face)),
        ):
            length = direction * np.clip(tolerances.RATIO_LIMIT - direction * end, 0.0, wanted)
            grid |= tail(end, self.spacing.coarse, length * is_open, _TAIL_GROWTH)
        if self.options.method != "auto" and self.options.range is None:
            # A window is exact at the center that it was put around.
            grid |= Grid.each(np.clip(self.needs.centers, ranges.low, ranges.high), ~ranges.proven)
        return grid
