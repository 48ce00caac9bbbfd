"""What a compile knows before a scheme is chosen: the units of its file, and where each cone binds."""

from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np

from expcc import tolerances
from expcc.analysis.bounds import Box, propagate
from expcc.analysis.curves import Curves, find_curves, share_columns
from expcc.analysis.dependents import Dependents
from expcc.analysis.ranges import Ranges, Reach, given_ranges
from expcc.compiler.aim import Sighting, take_aim
from expcc.compiler.centering import Centers
from expcc.compiler.file_units import LEAST_VARIABLE, Twins
from expcc.compiler.interpolation import Interpolation
from expcc.compiler.lines import Lines, replaced_by
from expcc.compiler.logic import face_sizes, pinned_ratios
from expcc.compiler.sizing import Needs, Plan, make_plan
from expcc.model import Mask, Model, Vector
from expcc.options import Options
from expcc.preparation.chain import ANALYSED_BELOW
from expcc.preparation.subproblems import Subproblems
from expcc.rewrites.base import Rewrite
from expcc.schemes.tangent import Grid

_OPEN_MARGIN = 256.0  # a compile with other options may find sizes that are off by this factor


@dataclass(frozen=True)
class Structure:
    """What the exact reformulation did."""

    findings: tuple[str, ...]
    is_kept: Mask  # for each exponential cone before it
    whole: Reach | None = None  # of those cones, in the user's ratios

    @property
    def before(self) -> Reach | None:
        """Of the kept cones."""
        return self.whole and Reach(*(values[self.is_kept] for values in astuple(self.whole)))

    def stated(self, ranges: Ranges) -> Ranges:
        """With the cones that were rewritten. One that was merged is only as good as the one that stayed."""
        if self.whole is None:
            return ranges
        limit, is_proven = tolerances.RATIO_LIMIT, np.full(len(self.is_kept), ranges.proven.all())
        low, high = (
            np.where(is_proven, np.clip(end, -limit, limit), np.nan)
            for end in (self.whole.low, self.whole.high)
        )
        low[self.is_kept], high[self.is_kept], is_proven[self.is_kept] = (
            ranges.low,
            ranges.high,
            ranges.proven,
        )
        return Ranges(low, high, is_proven, is_proven)


@dataclass(frozen=True)
class Planner:
    """`model` is the prepared one in its file's units. Ratios count from the natural ones, `origins`."""

    work: Subproblems
    exact: Rewrite  # from the original
    structure: Structure
    columns: Vector  # the variables' units here, against the user's
    sizes: Vector  # the variables' natural sizes here
    scale: float  # of the file's objective
    origins: Vector
    box: Box
    reach: Reach
    centers: Centers
    sightings: tuple[Sighting, ...]  # of the relaxation, and then of a first integer point
    looks_infeasible: bool  # the relaxation does
    is_rounded: bool  # negligible terms were left out, which is right only for the points that matter

    @property
    def model(self) -> Model:
        return self.exact.model

    @property
    def best_point(self) -> Vector:
        """Of the original: a verified point, or else a solved one, or else one within the bounds."""
        if self.work.incumbent.point is not None:
            return self.work.incumbent.point
        inside = np.clip(0.0, self.box.lower, self.box.upper)
        with np.errstate(all="ignore"):
            return np.nan_to_num(
                self.exact.back(self.sightings[-1].point if self.sightings else inside),
                posinf=0.0,
                neginf=0.0,
            )

    @cached_property
    def is_left_open(self) -> Mask:
        """The original's variables that a file may leave at 0: the tiny, and those that spell a function."""
        original, model = self.work.original, self.model
        is_open = (self.columns * self.sizes < _OPEN_MARGIN * LEAST_VARIABLE) | (model.lower == model.upper)
        if (plain := self.work.prepared.plain).nonzeros < ANALYSED_BELOW:
            for curves in find_curves(plain, propagate(plain), nested=True):
                is_open[share_columns(curves)] = True
        tidy = self.work.incumbent.dependents
        is_open[tidy.shares] = True
        return is_open[: original.width] & ~original.integer & (tidy.model.lower < tidy.model.upper)

    @cached_property
    def twins(self) -> Twins:
        columns = np.flatnonzero(self.columns[: self.model.original] != 1)
        is_tied = (self.columns[columns] >= LEAST_VARIABLE) | (not self.work.prepared.recipe.structure)
        if not is_tied.all():  # only what `check` can fill in is left out
            is_tied |= ~self._is_filled_in[columns]
        return Twins(columns, self.columns[columns], is_tied, self.scale)

    @property
    def _is_filled_in(self) -> Mask:
        original = self.work.original
        if original.expressions:
            return np.isin(np.arange(original.width), original.expressions.defined)
        return Dependents(self.work.incumbent.dependents.model, among=self.is_left_open).is_output

    @cached_property
    def face_sizes(self) -> Vector:
        """A cone that got its face from the perspective has its argument at 0 there."""
        before = self.structure.before
        return np.where(before.touches_face if before else True, face_sizes(self.model, self.box), 0.0)

    @cached_property
    def curves(self) -> list[Curves]:
        return find_curves(self.model, self.box) if self.model.nonzeros < ANALYSED_BELOW else []

    @cached_property
    def _pins(self) -> Grid:
        return pinned_ratios(self.model, self.box)

    def pins(self, options: Options) -> Grid:
        return Grid.empty() if options.chosen_side == "outer" else self._pins

    def ranges(self, options: Options) -> Ranges:
        if options.range:
            return given_ranges(self.reach, options.range[0] - self.origins, options.range[1] - self.origins)
        return self.centers.ranges(self.reach, options, self.sightings[-1].ratios if self.sightings else None)

    def stated_ranges(self, options: Options) -> Ranges:
        """Those that a compile reports. Only lines for whole curves change them."""
        return self.plan(options)[0] if options.method == "auto" and self.curves else self.ranges(options)

    def plan(self, options: Options) -> tuple[Ranges, Plan]:
        model, ranges = self.model, self.ranges(options)
        lines = self._interpolated(options)
        is_lined = replaced_by(lines, model.exp_count)
        aim = take_aim(options, model.exp_count, tuple(seen.without(is_lined) for seen in self.sightings))
        curves = self.curves if options.method == "auto" and options.target != "soc" else []
        is_x_constant = model.exp.lengths[0::3] == 0
        needs = Needs(
            aim, self.pins(options), self.face_sizes, is_x_constant, model.has_integers, curves, lines
        )
        plan = make_plan(options, self.reach, ranges, self.centers.ratios, needs)
        for part in () if options.range else plan.planes.lines:
            ranges = self._with_span(ranges, part)
        return ranges, plan

    def _interpolated(self, options: Options) -> list[Lines]:
        model, narrow = self.model, self.work.prepared.box
        is_free = options.method == "auto" and self.work.prepared.recipe.structure and not options.range
        if not (is_free and self.curves) or self.box.is_empty:
            return []
        narrow = self.box if narrow.is_empty else narrow.in_units(self.columns)
        takes_secants = model.has_integers and options.target != "soc"
        curves = find_curves(model, self.box, nested=True) if takes_secants else []
        is_inner = options.chosen_side == "inner"
        return Interpolation(model, self.box, narrow, self.sizes, is_inner).lines(curves, self.curves)

    def _with_span(self, ranges: Ranges, lines: Lines) -> Ranges:
        """The cones of these lines have their whole reach, or else what the lines span."""
        limit, cones = tolerances.RATIO_LIMIT, lines.curves.cones
        low, high, low_proven, high_proven = (np.array(values) for values in astuple(ranges)[:4])
        low[cones], high[cones] = (
            np.clip(end[cones], -limit, limit) for end in (self.reach.low, self.reach.high)
        )
        is_cut = np.isfinite(lines.span[0]) | np.isfinite(lines.span[1])
        ends = np.clip(self.box.interval(lines.curves.argument), *lines.span)
        first, second = (
            np.clip(np.nan_to_num(lines.curves.ratios(end)), -limit, limit)[is_cut] for end in ends
        )
        low[cones[is_cut]], high[cones[is_cut]] = np.minimum(first, second), np.maximum(first, second)
        low_proven[cones] = high_proven[cones] = ~is_cut[:, None]
        return replace(ranges, low=low, high=high, low_proven=low_proven, high_proven=high_proven)
